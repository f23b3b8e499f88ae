"""The quick way through the two files that can be long: flows.csv and benefits.csv.

It checks and converts a whole column at a time, which is many times quicker than a line at a
time. It reports nothing. At the least doubt it returns None, and `folder` reads the file line by
line, and names each fault.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mbmap.files.columns import Column
from mbmap.files.sheet import Cells, KnownIds, Sheet, are_ids
from mbmap.model.arrays import Ints, ShortInts
from mbmap.model.benefits import BenefitTable
from mbmap.model.entities import ANYONE, MAX_BENEFIT, MAX_FACTOR, MAX_ID_LENGTH, Audience, Link
from mbmap.model.keys import combine
from mbmap.model.tables import Coded, FlowTable


def sound_flows(
    sheet: Sheet, links: Sequence[Link], audience_of: Callable[[Cells], Audience]
) -> FlowTable | None:
    columns = sheet.whole_columns()
    if not columns:
        return None
    names = columns["flow"].texts()
    if not are_ids(names) or len(set(names)) < len(names):
        return None
    volumes = sheet.numbers(columns["volume"], "volume", MAX_FACTOR)
    routes = _routes(columns["route"], links)
    if volumes is None or routes is None:
        return None
    if not (sheet.has("language") or sheet.has("class")):
        return FlowTable(names, volumes, *routes, Coded([ANYONE], np.zeros(len(names), np.int64)))
    empty = [""] * len(names)
    parts = (columns[name].texts() if name in columns else empty for name in ("language", "class"))
    pairs = Coded.of(zip(*parts, strict=True))
    if not are_ids({cell.casefold() for pair in pairs.distinct for cell in pair if cell}):
        return None
    audiences = (audience_of({"language": pair[0], "class": pair[1]}) for pair in pairs.distinct)
    return FlowTable(names, volumes, *routes, Coded.of(audiences).take(pairs.codes))


def _routes(cells: Column, links: Sequence[Link]) -> tuple[ShortInts, Ints] | None:
    """The steps and the lengths. None if a route is empty or broken, or names an unknown link."""
    # Any kind of space parts the ids of a route, so no route can name an id that has one.
    number = {link.id: i for i, link in enumerate(links) if len(link.id.split()) == 1}
    nodes: dict[str, int] = {}
    sources = np.array([nodes.setdefault(link.source, len(nodes)) for link in links], np.int32)
    targets = np.array([nodes.setdefault(link.target, len(nodes)) for link in links], np.int32)
    all_steps, all_lengths = [], []
    for batch in cells.batches():
        words, lengths = batch.words()
        names = _ids(words) if lengths.all() else None
        if not (names and all(map(number.__contains__, names.distinct))):
            return None
        steps = np.fromiter(map(number.__getitem__, names.distinct), np.int32).take(names.codes)
        is_joined = targets.take(steps[:-1]) == sources.take(steps[1:])
        is_joined[lengths.cumsum()[:-1] - 1] = True  # from the end of one route to the next route
        if not is_joined.all():
            return None
        all_steps.append(steps)
        all_lengths.append(lengths)
    return np.concatenate(all_steps), np.concatenate(all_lengths)


def _ids(cells: Column) -> Coded[str] | None:
    """None if a cell is too long to be an id, whatever its characters."""
    return cells.coded() if (cells.stops - cells.starts).max() <= 4 * MAX_ID_LENGTH else None


def sound_benefits(
    sheet: Sheet, messages: KnownIds | None, devices: KnownIds | None
) -> BenefitTable | None:
    columns = sheet.whole_columns()
    if not (columns and messages and devices):
        return None
    flow, message, device = (_ids(columns[name]) for name in ("flow", "message", "device"))
    event = _ids(columns["event"]) if "event" in columns else message
    if not (flow and message and device and event):
        return None
    if "" in event.distinct:  # the message stands in for it
        is_empty = event.codes == event.distinct.index("")
        codes = np.where(is_empty, len(event.distinct) + message.codes, event.codes)
        names = [name or message.distinct[0] for name in event.distinct]
        event = Coded.of([*names, *message.distinct]).take(codes)
    key = flow, message, device, event
    is_known = messages.all.issuperset(message.distinct) and devices.all.issuperset(device.distinct)
    if not (is_known and all(are_ids(column.distinct) for column in key)):
        return None
    values = sheet.numbers(columns["benefit"], "benefit", MAX_BENEFIT)
    # Different hashes prove that no line is repeated.
    hashes = np.zeros(len(flow.codes), dtype=np.uint64)
    for column in key:
        hashes = combine(hashes, column.codes.view(np.uint64))
    hashes.sort()
    if values is None or (hashes[1:] == hashes[:-1]).any():
        return None
    return BenefitTable(*key, values)

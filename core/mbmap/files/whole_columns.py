"""The quick way through the two files that can be long: flows.csv and benefits.csv.

It checks and converts a whole column at a time, which is several times quicker than a line at a
time. It reports nothing. At the least doubt it returns None, and `folder` reads the file line by
line, and names each fault.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain, repeat
from typing import TypeVar

import numpy as np

from mbmap.files.sheet import Cells, KnownIds, Sheet, are_ids
from mbmap.model.benefits import Benefit
from mbmap.model.entities import ANYONE, MAX_BENEFIT, MAX_FACTOR, Audience, Flow, Link

_Row = TypeVar("_Row", Flow, Benefit)


def sound_flows(
    sheet: Sheet, links: Sequence[Link], audience_of: Callable[[Cells], Audience]
) -> list[Flow] | None:
    columns = sheet.whole_columns()
    if not columns:
        return None
    names = columns["flow"]
    if not are_ids(names) or len(set(names)) < len(names):
        return None
    volumes = sheet.numbers(columns["volume"], "volume", MAX_FACTOR)
    routes = _routes(columns["route"], links)
    if volumes is None or routes is None:
        return None
    if not (sheet.has("language") or sheet.has("class")):
        return _rows(Flow, names, volumes, routes, [ANYONE] * len(names))
    empty = [""] * len(names)
    pairs = list(zip(columns.get("language", empty), columns.get("class", empty), strict=True))
    distinct = set(pairs)
    if not are_ids({cell.casefold() for pair in distinct for cell in pair if cell}):
        return None
    audiences = {pair: audience_of({"language": pair[0], "class": pair[1]}) for pair in distinct}
    return _rows(Flow, names, volumes, routes, map(audiences.__getitem__, pairs))


def _routes(cells: Sequence[str], links: Sequence[Link]) -> list[tuple[int, ...]] | None:
    """None if one is empty or broken, or names an unknown link."""
    number_of = {link.id: i for i, link in enumerate(links)}.__getitem__
    try:
        routes = list(map(tuple, map(map, repeat(number_of), map(str.split, cells))))
    except KeyError:
        return None
    lengths = np.fromiter(map(len, routes), np.int64, len(routes))
    if not lengths.all():
        return None
    nodes: dict[str, int] = {}
    sources = np.array([nodes.setdefault(link.source, len(nodes)) for link in links], np.int32)
    targets = np.array([nodes.setdefault(link.target, len(nodes)) for link in links], np.int32)
    steps = np.fromiter(chain.from_iterable(routes), np.int64, lengths.sum())
    is_joined = targets[steps[:-1]] == sources[steps[1:]]
    is_joined[lengths.cumsum()[:-1] - 1] = True  # from the end of one route to the next route
    return routes if is_joined.all() else None


def sound_benefits(
    sheet: Sheet, messages: KnownIds | None, devices: KnownIds | None
) -> list[Benefit] | None:
    columns = sheet.whole_columns()
    if not (columns and messages and devices):
        return None
    events = columns.get("event", columns["message"])
    if "" in events:
        events = [event or name for event, name in zip(events, columns["message"], strict=True)]
    key = columns["flow"], columns["message"], columns["device"], events
    named = [set(column) for column in key]
    if not (all(map(are_ids, named)) and named[1] <= messages.all and named[2] <= devices.all):
        return None
    values = sheet.numbers(columns["benefit"], "benefit", MAX_BENEFIT)
    # Different hashes prove that no line is repeated, and are far smaller than the lines.
    hashes = np.sort(np.fromiter(map(hash, zip(*key, strict=True)), np.int64, len(events)))
    if values is None or (hashes[1:] == hashes[:-1]).any():
        return None
    return _rows(Benefit, *key, values)


def _rows(kind: type[_Row], *columns: Iterable[object]) -> list[_Row]:
    """A named tuple for each line. Its own constructor is a Python function, and thrice as slow."""
    return list(map(tuple.__new__, repeat(kind), zip(*columns, strict=True)))

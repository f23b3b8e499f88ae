"""Writes a feed into a folder's events.csv and messages.csv, beside the user's own rows."""

import csv
import io
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

from mbmap.errors import InputError
from mbmap.files.event_facts import FACT_COLUMNS, fact_cells
from mbmap.files.folder import read_folder
from mbmap.files.formulas import guarded
from mbmap.files.sheet import Faults, Sheet
from mbmap.files.text import read_text
from mbmap.files.times import format_time
from mbmap.model.entities import Event, Message
from mbmap.model.scenario import Scenario
from mbmap_coordinator.feeds.composing import Composer, Occurrence, event_id
from mbmap_coordinator.feeds.duplicates import Incidents, duplicates
from mbmap_coordinator.feeds.matching import Match
from mbmap_coordinator.feeds.schedule import Period
from mbmap_coordinator.feeds.settings import Source
from mbmap_coordinator.feeds.template import Template

Row = dict[str, str | float]

_EVENT_COLUMNS = (
    ("event", "severity"),
    ("link", "start", "end", "denm_cause", "offset", *FACT_COLUMNS),
)
_MESSAGE_COLUMNS = ("message", "size", "events", "weight"), ("text", "language", "class", "multi")


def without_duplicates(
    scenario: Scenario, feed: str, matches: Sequence[Match], periods: Sequence[Sequence[Period]]
) -> list[Match]:
    """A record gets it as its reason if others, or rows of the folder, tell all of its periods."""
    listed = [
        [one.event for one in _occurrences(feed, match, own)]
        for match, own in zip(matches, periods, strict=True)
    ]
    events = list(chain.from_iterable(listed))
    others = [event for event in scenario.events if not event.id.startswith(f"{feed}:")]
    doubled = duplicates([*others, *events])
    # The folder's rows stay as they are, so a record gives way to one that is as grave.
    in_folder = Incidents(others)
    for event in events:
        for other in in_folder.same_as(event):
            if other.severity >= event.severity:
                doubled.setdefault(event.id, other.id)
    return [
        match._replace(
            links=(), offset_m=None, reason=f"it is the same event as {doubled[own[0].id]}"
        )
        if own and all(event.id in doubled for event in own)
        else match
        for match, own in zip(matches, listed, strict=True)
    ]


def _occurrences(feed: str, match: Match, periods: Sequence[Period]) -> list[Occurrence]:
    name = event_id(feed, match.notice.id)
    return [
        Occurrence(f"{name}@{n}" if n > 1 else name, match, period)
        for n, period in enumerate(periods if match.links else (), 1)
    ]


def write_feed(
    folder: Path,
    feed: str,
    matches: Sequence[Match],
    periods: Sequence[Sequence[Period]],
    templates: Mapping[str, Template],
    source: Source,
) -> tuple[int, int]:
    """Replaces the rows whose ids begin with the feed's name, and counts the new ones."""
    occurrences = [
        one
        for match, own in zip(matches, periods, strict=True)
        for one in _occurrences(feed, match, own)
    ]
    events = [one.event for one in occurrences]
    messages = Composer(templates, source).compose(occurrences)
    prefix = f"{feed}:"
    texts = {
        "events.csv": _Sheet(folder / "events.csv", *_EVENT_COLUMNS).replaced(
            prefix, list(map(_event_row, events))
        ),
        "messages.csv": _Sheet(folder / "messages.csv", *_MESSAGE_COLUMNS).replaced(
            prefix, list(map(_message_row, messages))
        ),
    }
    # Nothing is replaced until a copy of the folder has read back well.
    with tempfile.TemporaryDirectory(prefix=".feed-", dir=folder) as scratch:
        trial = Path(scratch)
        for path in (*folder.glob("*.csv"), *folder.glob("scenario.toml")):
            shutil.copy(path, trial)
        for name, data in texts.items():
            (trial / name).write_bytes(data)
        try:
            if _others(read_folder(trial), prefix) != _others(read_folder(folder), prefix):
                raise InputError(f"{folder}: your own rows would read differently")
        except InputError as error:
            cause = str(error).replace(scratch, str(folder))
            raise InputError(f"nothing was written, because afterwards: {cause}") from None
        for name in texts:
            (trial / name).replace(folder / name)
    return len(events), len(messages)


def _others(scenario: Scenario, prefix: str) -> list[Event | Message]:
    bodies: list[Event | Message] = [*scenario.events, *scenario.messages]
    return [body for body in bodies if not body.id.startswith(prefix)]


def _event_row(event: Event) -> Row:
    start, end = ("" if time is None else format_time(time) for time in (event.start, event.end))
    links = " ".join(map(guarded, event.links))
    return {
        "event": event.id,
        "link": links,
        "severity": event.severity,
        "start": start,
        "end": end,
        "denm_cause": event.cause or "",
        "offset": "" if event.offset_m is None else event.offset_m,
        **{
            column: cell if isinstance(cell, float) else guarded(str(cell))
            for column, cell in zip(FACT_COLUMNS, fact_cells(event.facts), strict=True)
        },
    }


def _message_row(message: Message) -> Row:
    language, vehicle_class = map(guarded, message.audience)
    return {
        "message": message.id,
        "size": message.size,
        "events": " ".join(message.events),
        "weight": message.weight,
        "text": guarded(message.text),
        "language": language,
        "class": vehicle_class,
        "multi": guarded(message.multi),
    }


class _Sheet(Sheet):
    """A file whose other lines, columns and delimiter stay as the user saved them."""

    def __init__(self, path: Path, required: Sequence[str], optional: Sequence[str]) -> None:
        self._key, self._optional, faults = required[0], optional, Faults()
        super().__init__(path, faults, required, optional)
        faults.stop_if_any()

    def _find_columns(
        self, top: list[str], required: Sequence[str], optional: Sequence[str]
    ) -> int:
        self._header = super()._find_columns(top, required, optional)
        return self._header

    def replaced(self, prefix: str, rows: Sequence[Row]) -> bytes:
        text = read_text(self.path)
        ending = next(iter(re.findall(r"\r\n?|\n", text[:10_000])), "\n")
        lines = list(io.StringIO(text, newline=""))
        lines[-1] = lines[-1].rstrip("\r\n") + ending
        starts = [number - 1 for number, _ in self._lines]
        for (_, cells), start, stop in zip(
            self._lines, starts, [*starts[1:], len(lines)], strict=False
        ):
            if cells[self._places[self._key]].strip().startswith(prefix):
                lines[start:stop] = [""] * (stop - start)

        added = [c for c in self._optional if not self.has(c) and any(r[c] != "" for r in rows)]
        heading = lines[self._header - 1].rstrip("\r\n")
        lines[self._header - 1] = self._delimiter.join([heading, *added]) + ending
        columns = {place: column for column, place in self._places.items()}
        order = [*(columns.get(place, "") for place in range(self._width)), *added]
        out = io.StringIO()
        writer = csv.writer(out, delimiter=self._delimiter, lineterminator=ending)
        writer.writerows([self._spelled(row.get(column, "")) for column in order] for row in rows)
        # Excel takes a file for UTF-8 only by its byte-order mark.
        is_plain = self.path.read_bytes() == text.encode()
        return "".join([*lines, out.getvalue()]).encode("utf-8" if is_plain else "utf-8-sig")

    def _spelled(self, value: str | float) -> str:
        spelled = str(value)
        if not isinstance(value, float):
            return spelled
        return spelled.removesuffix(".0").replace(".", "," if self._delimiter == ";" else ".")

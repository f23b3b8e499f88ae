"""What a device showed in the past, read from the audit log."""

import csv
import io
import json
import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict, cast

from mbmap.catalogue.records import Source
from mbmap.errors import InputError
from mbmap.files.formulas import guarded
from mbmap.files.times import format_time, parse_time
from mbmap.operator.status import Described
from mbmap.operator.view import CLOCK_SKEW_S
from mbmap.signs.multi import in_one_line
from mbmap_coordinator.audit.log import AUDIT_DAYS
from mbmap_coordinator.database import reading
from mbmap_coordinator.devices.session import Trouble
from mbmap_coordinator.journal import AUDIT_DELAY_S, FLOOR_EVERY_S

MAX_SPANS = 10_000
ALIVE_S = 2 * FLOOR_EVERY_S  # a coordinator that has not saved the time for so long is not running

WRITTEN_S = AUDIT_DELAY_S + 0.3  # by then, what happened is in the log

Json = dict[str, Any]


class Displayed(TypedDict):
    """All but `message` is null if the coordinator never knew the message."""

    message: str
    text: str | None
    multi: NotRequired[str]  # on a face, as it was laid out
    until: str | None
    source: Source | None
    owner: str | None
    approved_by: str | None


class Span(TypedDict):
    start: str
    end: str
    state: Literal["online", "stopped", "unseen", "lost", "unrecorded"]
    trouble: Trouble | None  # of a device that is online
    confirmed: bool  # if not, nobody knows what it showed, and `messages` are its last word
    messages: list[Displayed]
    overrides: list[Described]


class Past(TypedDict):
    device: str
    spans: list[Span]


def period(at: float, until: float | None, now: float) -> tuple[float, float, float]:
    """The part of a period that has passed, and how long to wait until the log has all of it."""
    if at > now + CLOCK_SKEW_S:
        raise InputError(f"{format_time(int(at))} is still to come")
    if until is not None and until < at:
        raise InputError("the period ends before it starts")
    end = min(at if until is None else until, now)
    return min(at, now), end, max(end + WRITTEN_S - now, 0)


def history(state: Path, device: str, start: float, end: float | None = None) -> Past:
    """The spans of time from `start` to `end`, or the one that holds `start`, ready for JSON.

    `state` is a coordinator's state folder, which may be in use.
    """
    end = start if end is None else end
    check_period(start, end)
    with reading(state) as db:
        return Past(device=device, spans=cast(list[Span], DeviceLog(db, device).spans(start, end)))


def check_period(start: float, end: float) -> None:
    if start < 0:
        raise InputError("history does not go back before 1970")
    if end < start:
        raise InputError("the period ends before it starts")


def gaps_in(db: sqlite3.Connection) -> list[tuple[float, float]]:
    """The spells that the log does not cover: before it, after it, and when nobody listened."""
    rows = db.execute("SELECT detail, time FROM audit WHERE kind = 'gap'")
    (floor,) = db.execute("SELECT floor FROM coordinator").fetchone()
    (first,) = db.execute("SELECT coalesce(min(time), ?) FROM audit", (math.inf,)).fetchone()
    return [
        (0, first),
        *((json.loads(since), to) for since, to in rows),
        (floor + ALIVE_S, math.inf),
    ]


class _Line(NamedTuple):
    """One message in one span, or a span with none."""

    device: str
    start: str
    end: str
    state: str
    message: str
    text: str
    source: str
    owner: str
    approved_by: str
    overrides: str
    confirmed: str


def _lines(past: Past) -> Iterator[_Line]:
    for span in past["spans"]:
        messages: Sequence[Mapping[str, Any]] = span["messages"] or [{}]
        for message in messages:
            name = message.get("message")
            overrides = (
                f"{o['id']} by {o['owner']}"
                for o in span["overrides"]
                if o["action"] != "pin" or name in (o["message"], None)
            )
            about = ("message", "text", "source", "owner", "approved_by")
            cells = [past["device"], span["start"], span["end"], span["state"]]
            cells += (message.get(key) or "" for key in about)
            yield _Line._make([*cells, "; ".join(overrides), "yes" if span["confirmed"] else "no"])


def as_csv(past: Past) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_Line._fields, *(map(guarded, line) for line in _lines(past))])
    return text.getvalue()


class DeviceLog:
    """One device's rows of the audit log."""

    def __init__(self, db: sqlite3.Connection, device: str) -> None:
        self._db, self._device = db, device
        if not self._last("shown", device, math.inf):
            raise InputError(
                f"the audit log, which keeps {AUDIT_DAYS} days, has no device {device!r}"
            )
        self._gaps = gaps_in(db)

    def changes(self, start: float, end: float) -> Iterator[tuple[float, Json]]:
        """What it showed at `start`, and each time up to `end` at which that became different."""
        time, last = start, None
        while time <= end:
            shown, changes_at = self._at(time)
            if (gist := _gist(shown)) != last:
                yield time, shown
            time, last = changes_at, gist

    def spans(self, start: float, end: float) -> list[Json]:
        """Each begins where the last one ends, and differs from it."""
        spans = [
            {"start": format_time(time), "end": format_time(end), **shown}
            for time, shown in islice(self.changes(start, end), MAX_SPANS + 1)
        ]
        if len(spans) > MAX_SPANS:
            raise InputError(f"that period has over {MAX_SPANS:,} changes: ask for less")
        for earlier, later in pairwise(spans):
            earlier["end"] = later["start"]
        return spans

    def _at(self, time: float) -> tuple[Json, float]:
        """What was shown, and the next moment at which that may differ."""
        moments = [self._next("shown", self._device, time), *(t for gap in self._gaps for t in gap)]
        noted_at, row = self._last("shown", self._device, time) or (time, None)
        shown: Json = {"state": "unrecorded", "trouble": None, "messages": [], "overrides": []}
        if row:
            if not any(since <= time < to for since, to in self._gaps):
                shown["state"], shown["trouble"] = row["state"], row.get("trouble")
            for name in row["messages"]:
                # A device that is out of touch goes on with the text that it last heard.
                heard_at = time if row["state"] == "online" else noted_at
                _, message = self._last("message", name, heard_at) or (0, None)
                moments.append(self._next("message", name, time))
                if message and name in row.get("until", ()):
                    message["until"] = row["until"][name]
                if message is None:  # the device named one that this coordinator never knew
                    unknown = dict.fromkeys(("text", "until", "source", "owner", "approved_by"))
                    shown["messages"].append({"message": name, **unknown})
                elif time < message["until"]:
                    moments.append(message["until"])
                    until = format_time(message["until"])
                    shown["messages"].append({"message": name, **message, "until": until})
                else:
                    continue
                _add_words(shown["messages"][-1], row.get("words", {}).get(name))
            for override in row["overrides"]:  # one may have lapsed while nobody was listening
                if time < (lapses := parse_time(override["end"]) + 1):  # `end` is in whole seconds
                    moments.append(lapses)
                    shown["overrides"].append(override)
        shown["confirmed"] = shown["state"] == "online" and shown["trouble"] not in (
            "failed",
            "held",
        )
        return shown, min(moment for moment in moments if moment > time)

    def _last(self, kind: str, subject: str, time: float) -> tuple[float, Any] | None:
        row = self._db.execute(
            "SELECT time, detail FROM audit WHERE kind = ? AND subject = ? AND time <= ?"
            " ORDER BY time DESC, number DESC LIMIT 1",
            (kind, subject, time),
        ).fetchone()
        return (row[0], json.loads(row[1])) if row else None

    def _next(self, kind: str, subject: str, time: float) -> float:
        (found,) = self._db.execute(
            "SELECT min(time) FROM audit WHERE kind = ? AND subject = ? AND time > ?",
            (kind, subject, time),
        ).fetchone()
        return math.inf if found is None else float(found)


def _add_words(displayed: Json, multi: str | None) -> None:
    """The text is what the sign confirmed: its own words, or those from before an edit."""
    is_worded = displayed.pop("worded", False)
    if multi:
        displayed["multi"] = multi
        text = in_one_line(multi)
        if is_worded or displayed["text"] is None or _letters(text) != _letters(displayed["text"]):
            displayed["text"] = text


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


def _gist(shown: Json) -> Json:
    """Renewing an event changes nothing that a driver sees."""
    return shown | {"messages": [message | {"until": None} for message in shown["messages"]]}

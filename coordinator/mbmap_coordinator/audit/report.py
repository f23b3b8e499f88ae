"""The report on a period, from the audit log: what was shown, events, and availability."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import msgspec
from msgspec import Struct

from mbmap.catalogue.records import DAY_S
from mbmap.errors import InputError
from mbmap.model.entities import Event
from mbmap_coordinator.audit.events import RESTATE_EVERY_S, LoggedEvent
from mbmap_coordinator.audit.history import DeviceLog, Json, check_period, gaps_in
from mbmap_coordinator.database import reading
from mbmap_coordinator.explain.stand_ins import stand_in

MAX_SHOWINGS = 200_000
LEAST_SHOWING_S = 0.5  # a shorter one is only a change on its way to the device
RESTATED_WITHIN_S = 60.0  # an event that comes later than this after a restart is a new one


class Showing(Struct):
    """One text on one device, for as long within the period as the device confirmed it."""

    device: str
    place: str
    start: float
    end: float
    text: str
    source: str
    owner: str
    approved_by: str
    overrides: str  # a pin or a critical mark that held it there
    message: str


class Outcome(Struct):
    """An event that was active in the period. `start` is when the coordinator first had it so."""

    event: str
    title: str
    source: str
    owner: str
    severity: float
    start: float
    end: float | None  # None if it outlasted the period
    upstream: int  # devices
    first_device: str | None
    seconds_to_sign: float | None
    why_untold: str


class Availability(Struct):
    """One device's seconds in each state. `share` is working, of all but the unrecorded."""

    device: str
    place: str
    share: float | None
    working_s: float = 0.0
    failed_s: float = 0.0
    lost_s: float = 0.0
    held_s: float = 0.0
    stopped_s: float = 0.0
    other_s: float = 0.0  # not yet heard of, not ready, or in shadow mode
    unrecorded_s: float = 0.0


class PeriodReport(Struct):
    start: float
    end: float
    unrecorded_s: float  # when this coordinator was not listening
    shown: list[Showing]
    events: list[Outcome]
    devices: list[Availability]
    events_dropped_before: float | None = None  # only if the period may lack some


def report(state: Path, start: float, end: float) -> PeriodReport:
    """`state` is a coordinator's state folder, which may be in use."""
    check_period(start, end)
    if start == end:
        raise InputError("the period is empty")
    with reading(state) as db:
        gaps = gaps_in(db)
        found = PeriodReport(start, end, _within(gaps, start, end), [], [], [])
        for device, place in _devices(db, start, end).items():
            _add_device(found, DeviceLog(db, device), device, place)
        seen = (one for one in found.shown if one.end - one.start >= LEAST_SHOWING_S)
        found.shown = sorted(seen, key=lambda showing: (showing.start, showing.device))
        found.events = _outcomes([*_lives(db, gaps, end)], start)
        for (detail,) in db.execute("SELECT detail FROM audit WHERE kind = 'dropped'"):
            if start < float(detail) + RESTATE_EVERY_S:
                found.events_dropped_before = float(detail)
    return found


def _within(gaps: list[tuple[float, float]], start: float, end: float) -> float:
    """Gaps may overlap."""
    total = 0.0
    for since, to in sorted(gaps):
        total += max(min(to, end) - max(since, start), 0)
        start = max(start, to)
    return total


def _devices(db: sqlite3.Connection, start: float, end: float) -> dict[str, str]:
    """With their places. The log restates each daily, so a removed one drops out."""
    rows = "SELECT DISTINCT subject FROM audit WHERE kind = 'shown' AND time BETWEEN ? AND ?"
    devices = sorted(device for (device,) in db.execute(rows, (start - 2 * DAY_S, end)))
    rows = "SELECT subject, detail FROM audit WHERE kind = 'place' AND time <= ? ORDER BY time"
    places = dict(db.execute(rows, (end,)))
    return {d: json.loads(places[d])["place"] if d in places else "" for d in devices}


def _add_device(found: PeriodReport, log: DeviceLog, device: str, place: str) -> None:
    seconds = defaultdict[str, float](float)
    showing: dict[tuple[str, ...], Showing] = {}
    changes = chain(log.changes(found.start, found.end), [(found.end, {})])
    for (start, shown), (end, _) in pairwise(changes):
        seconds[_column_of(shown)] += end - start
        before, showing = showing, {}
        for message in shown["messages"] if shown["confirmed"] else ():
            cells = _cells(message, shown["overrides"])
            if cells not in before:
                before[cells] = Showing(device, place, start, end, *cells)
                found.shown.append(before[cells])
            showing[cells] = before[cells]
            showing[cells].end = end
        if len(found.shown) > MAX_SHOWINGS:
            raise InputError(f"that period has over {MAX_SHOWINGS:,} showings: ask for less")
    recorded_s = sum(value for name, value in seconds.items() if name != "unrecorded_s")
    share = seconds["working_s"] / recorded_s if recorded_s else None
    found.devices.append(Availability(device, place, share, **seconds))


def _column_of(shown: Json) -> str:
    state = shown["trouble"] or shown["state"]
    if state in ("failed", "lost", "held", "stopped", "unrecorded"):
        return f"{state}_s"
    return "working_s" if state == "online" else "other_s"


def _cells(message: Json, overrides: list[Json]) -> tuple[str, str, str, str, str, str]:
    name = message["message"]
    holding = (
        f"{'pinned' if one['action'] == 'pin' else 'marked critical'} by {one['owner']}"
        for one in overrides
        if one["action"] == "critical" or (one["action"], one["message"]) == ("pin", name)
    )
    source, owner, approver = (message[key] or "" for key in ("source", "owner", "approved_by"))
    return message["text"] or name, source, owner, approver, "; ".join(holding), name


@dataclass
class _Life:
    """One spell for which an event was active, with the last that was logged of it."""

    logged: LoggedEvent
    start: float
    had_message: bool
    end: float | None = None
    told: tuple[float, str] | None = None  # when and where first

    def meets(self, other: "_Life") -> bool:
        return all(a.end is None or b.start < a.end for a, b in ((self, other), (other, self)))


def _lives(db: sqlite3.Connection, gaps: list[tuple[float, float]], end: float) -> Iterator[_Life]:
    """An event that is not stated again after a restart ended while nobody was listening."""
    decode = msgspec.json.Decoder(LoggedEvent | None).decode
    living: dict[str, _Life] = {}
    doubtful: dict[str, _Life] = {}
    restated_at = 0.0
    rows = (
        "SELECT time, kind, subject, detail FROM audit"
        " WHERE kind IN ('event', 'told', 'restated') AND time <= ? ORDER BY number"
    )
    for time, kind, name, detail in db.execute(rows, (end,)):
        if kind == "restated":
            last_heard = min([time, *(since for since, to in gaps if to == time)])
            for life in living.values():
                life.end = max(last_heard, life.start)
            living, doubtful, restated_at = {}, doubtful | living, time
        elif kind == "told":
            if name in living and not living[name].told:
                living[name].told = time, json.loads(detail)
        elif (logged := decode(detail)) is None:
            if name in living:
                living.pop(name).end = time
        else:
            earlier = doubtful.pop(name, None)
            if earlier and logged.since < restated_at + RESTATED_WITHIN_S:
                living[name], earlier.end = earlier, None
            elif name not in living:
                living[name] = _Life(logged, logged.since, logged.has_message)
                yield living[name]
            living[name].logged = logged
            living[name].had_message |= logged.has_message


def _outcomes(lives: list[_Life], start: float) -> list[Outcome]:
    lives = [life for life in lives if life.end is None or start < life.end]
    told_on: dict[str, list[_Life]] = {}
    for life in lives:
        for link in life.logged.event.links if life.told else ():
            told_on.setdefault(link, []).append(life)
    outcomes = []
    for life in sorted(lives, key=lambda life: life.start):
        logged, event = life.logged, life.logged.event
        outcomes.append(
            Outcome(
                *(event.id, logged.title, logged.source, logged.owner, event.severity),
                start=life.start,
                end=life.end,
                upstream=logged.upstream,
                first_device=life.told[1] if life.told else None,
                seconds_to_sign=max(life.told[0] - life.start, 0) if life.told else None,
                why_untold="" if life.told else _why_untold(life, told_on),
            )
        )
    return outcomes


def _why_untold(life: _Life, told_on: dict[str, list[_Life]]) -> str:
    event = life.logged.event
    if not life.logged.upstream:
        return "No device stands before it."
    if not life.had_message:
        return "It had no text, or none that was approved."
    near = (other for link in event.links[:1] for other in told_on.get(link, ()))
    titles: dict[Event, str] = {o.logged.event: o.logged.title for o in near if o.meets(life)}
    if other := stand_in(event, titles):
        return f"Told in its place: {titles[other]}."
    if not life.logged.is_in_reach:
        return "Every sign before it is too far off for such an event."
    return "A device could have told it, and none did."

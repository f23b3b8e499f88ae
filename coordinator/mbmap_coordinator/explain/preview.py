"""What devices would show of an event, for an operator to read before it is sent."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from mbmap.catalogue.records import Record
from mbmap.engine.constraints import Rules
from mbmap.model.entities import Event, Message
from mbmap.model.event_index import EventIndex
from mbmap.signs.multi import lines_of
from mbmap_coordinator.explain.prospects import obstacle_on, why_never_shown
from mbmap_coordinator.explain.snapshot import FleetSnapshot

# "must": a warning, a critical event or a pin. "may": the plan chooses among these.
Chance = Literal["must", "may", "offline", "misfit", "banned"]
_ORDER: tuple[Chance, ...] = ("must", "may", "offline", "misfit", "banned")


class Reading(Struct):
    """Devices that would read alike. Those that it does not fit have no `pages`."""

    chance: Chance
    pages: list[list[str]]
    devices: list[str]


class Preview(Struct):
    """`warning` says why no device will show it, if none will."""

    severity: float
    readings: list[Reading]
    warning: str


def preview(now: FleetSnapshot, name: str, records: Sequence[Record]) -> Preview:
    """As of the event's start, if the fleet took these records."""
    sent = (r.body for r in records if r.key == ("event", name) and isinstance(r.body, Event))
    event = next(sent, None) or now.event(name)
    then = now.supposing(records, max(now.time, event.start or 0))
    messages = [message for message in then.active.messages if message.events == (name,)]
    index = EventIndex([event], messages)
    rules = Rules(then.overrides, index.events, index.messages)
    groups: dict[tuple[Chance, str], Reading] = {}
    for device in then.scenario.outlooks:
        if found := _reading(then, device, index, rules):
            key = found.chance, repr(found.pages)
            groups.setdefault(key, Reading(found.chance, found.pages, [])).devices.append(device)
    readings = sorted(groups.values(), key=lambda r: (_ORDER.index(r.chance), -len(r.devices)))
    will_show = any(reading.chance in ("must", "may") for reading in readings)
    return Preview(event.severity, readings, "" if will_show else why_never_shown(then, name))


def pages_on(snapshot: FleetSnapshot, device: str, message: Message) -> list[list[str]]:
    """The lines that drivers would read there of an active message, if it fits."""
    output = snapshot.outlook_of(device).output
    size = output.size_of(message, snapshot.events)
    if size is None or size > output.room:
        return []
    multi = output.multi_of(message, snapshot.events)
    if output.face and not multi:
        multi = "[np]".join(output.face.pages_for(message))
    return lines_of(multi) if multi else [[message.text or message.id]]


def _reading(then: FleetSnapshot, device: str, index: EventIndex, rules: Rules) -> Reading | None:
    obstacle = obstacle_on(then, device, index, rules)
    if obstacle == "misfit":
        is_ahead = then.is_ahead_of(device, index.events[0])
        return Reading("misfit", [], [device]) if is_ahead else None
    if obstacle not in ("", "banned", "offline"):
        return None
    constraints = then.constraints(device)
    forced = [m for m in index.messages if constraints and m.id in constraints.forced]
    offered = then.outlook_of(device).output.offers(index.messages, index.by_id)
    by_weight = (then.messages[m.id] for m in sorted(offered, key=lambda m: -m.weight))
    pages = next(filter(None, (pages_on(then, device, m) for m in (*forced, *by_weight))), [])
    if obstacle == "banned":
        return Reading("banned", pages, [device])
    if device not in then.working:
        return Reading("offline", pages, [device])
    return Reading("must" if forced else "may", pages, [device])

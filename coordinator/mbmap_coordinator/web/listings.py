"""The devices and the catalogue, with what `mbmap status` leaves out, and the IRIS feed."""

from msgspec import Struct, field

from mbmap.catalogue.records import Source
from mbmap.files.times import format_time
from mbmap.model.entities import Event, Message
from mbmap.protocol.payloads import Report
from mbmap.roadside import Shown
from mbmap.signs.multi import Face, feed_line, lines_of
from mbmap_coordinator.explain.snapshot import FleetSnapshot


class ListedDevice(Struct):
    """`pages` holds the lines that drivers see. Only a sign has a `width`, and wraps them."""

    id: str
    link: str | None
    capacity: int
    used: int
    width: int | None
    pages: list[list[str]]


class ListedEvent(Struct):
    id: str
    links: tuple[str, ...]
    severity: float
    start: str | None
    end: str | None
    source: Source
    owner: str
    is_active: bool = field(name="counts")


class ListedMessage(Struct):
    id: str
    text: str
    size: int
    events: tuple[str, ...]
    is_active: bool = field(name="counts")


class Listing(Struct):
    """What is active or still to come. `counts` is true of what is active."""

    events: list[ListedEvent]
    messages: list[ListedMessage]


def devices(snapshot: FleetSnapshot) -> list[ListedDevice]:
    fleet, listed = snapshot.fleet, []
    for device in snapshot.scenario.devices:
        report = snapshot.online.get(device.id)
        records = (fleet.catalogue.get(("message", m)) for m in (report.messages if report else ()))
        shown = [record.body for record in records if record and isinstance(record.body, Message)]
        face = report.face if report else None
        capacity, used = device.capacity, sum(message.size for message in shown)
        pages = [[message.text or message.id] for message in shown]
        if report and face:
            # An agent of the first release does not say how it has laid them out.
            pages = lines_of(report.multi or face.lay_out({m.id: m.text for m in shown})[0])
        if device.face and report and report.generation > 1:
            capacity, used = device.face.pages, len(pages)
        width = face.width if face else None
        listed.append(ListedDevice(device.id, device.link, capacity, used, width, pages))
    return listed


def listing(snapshot: FleetSnapshot) -> Listing:
    catalogue, time, now = snapshot.catalogue, snapshot.time, snapshot.active
    live = [record for record in catalogue if not record.ended and time < record.expiry]
    events = [
        ListedEvent(
            id=event.id,
            links=event.links,
            severity=event.severity,
            start=None if event.start is None else format_time(event.start),
            end=None if event.end is None else format_time(event.end),
            source=record.source,
            owner=record.owner,
            is_active=event.is_active_at(time),
        )
        for record in live
        if isinstance(event := record.body, Event)
    ]
    names = {event.id for event in events}
    messages = [
        ListedMessage(m.id, m.text, m.size, m.events, m.id in now.expiries)
        for record in live
        if isinstance(m := record.body, Message) and m.events and names.issuperset(m.events)
    ]
    return Listing(events, messages)


def iris_feed(snapshot: FleetSnapshot) -> str:
    """A line for each device: what it has confirmed, less what has ended or been banned since."""
    lines = []
    for device in snapshot.scenario.outlooks:
        report = snapshot.online.get(device)
        face = (report and report.face) or Face()
        shown = _still_shown(snapshot, device, report) if report else []
        lines.append(feed_line(device, face, shown)[0])
    return "".join(lines)


def _still_shown(snapshot: FleetSnapshot, device: str, report: Report) -> list[Shown]:
    """The most urgent first, since a device that has no face may carry more than fits IRIS's."""
    overrides = [override for override in snapshot.overrides if override.binds(device)]
    critical = {override.event for override in overrides}
    pinned = {override.message for override in overrides if override.action == "pin"}
    found = []
    for name in dict.fromkeys((*report.messages, *report.words)):
        record = snapshot.catalogue.get(("message", name))
        if not (record and isinstance(message := record.body, Message)) or record.ended:
            continue
        until = snapshot.active.expiries.get(name)
        if until is None and name not in report.messages:
            until = _start_of(snapshot, message)  # advance notice
        if until is None or any(override.bans(device, name) for override in overrides):
            continue
        events = filter(None, map(snapshot.events.get, message.events))
        rank = critical.isdisjoint(message.events), name not in pinned
        worth = message.weight * sum(event.severity for event in events)
        multi = report.words.get(name, message.multi)
        shown = Shown(id=name, text=message.text, size=0, until=until, multi=multi)
        found.append(((*rank, -worth, name), shown))
    return [shown for _, shown in sorted(found, key=lambda pair: pair[0])]


def _start_of(snapshot: FleetSnapshot, message: Message) -> float | None:
    """Of its event, if that is still to come."""
    record = snapshot.catalogue.get(("event", "".join(message.events[:1])))
    if record and not record.ended and isinstance(event := record.body, Event):
        return event.start if snapshot.time < (event.start or 0) else None
    return None

"""The devices and the catalogue, with what `mbmap status` leaves out, and the IRIS feed."""

import re
from collections.abc import Mapping

from msgspec import Struct, field

from mbmap.catalogue.records import Source
from mbmap.files.times import format_time
from mbmap.model.entities import Event, Message
from mbmap.signs.multi import Face, feed_line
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
        texts = {message.id: message.text for message in shown}
        pages = _pages(face, texts) if face else [[text or name] for name, text in texts.items()]
        used, width = sum(message.size for message in shown), face.width if face else None
        listed.append(ListedDevice(device.id, device.link, device.capacity, used, width, pages))
    return listed


def _pages(face: Face, texts: Mapping[str, str]) -> list[list[str]]:
    """Reads the very MULTI text that the sign was sent."""
    plain = {"[[": "[", "]]": "]", "[nl]": "\n", "[np]": "\f"}
    text = re.sub("|".join(map(re.escape, plain)), lambda m: plain[m[0]], face.lay_out(texts)[0])
    return [page.split("\n") for page in text.split("\f") if page]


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
        texts = {
            name: snapshot.messages[name].text
            for name in (report.messages if report else ())
            if name in snapshot.messages
            if not any(override.bans(device, name) for override in snapshot.overrides)
        }
        face = (report and report.face) or Face()
        lines.append(feed_line(device, face, texts, snapshot.active.expiries)[0])
    return "".join(lines)

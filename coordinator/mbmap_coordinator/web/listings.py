"""The devices and the catalogue, with what `mbmap status` leaves out."""

import re
from collections.abc import Mapping

from msgspec import Struct

from mbmap.catalogue.active import active_set
from mbmap.catalogue.records import Source
from mbmap.catalogue.replica import Catalogue
from mbmap.files.times import format_time
from mbmap.model.entities import Event, Message
from mbmap.model.scenario import Scenario
from mbmap.operator.view import FleetView
from mbmap.signs.multi import Face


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
    counts: bool


class ListedMessage(Struct):
    id: str
    text: str
    size: int
    events: tuple[str, ...]
    counts: bool


class Listing(Struct):
    """What is on or still to come. Only what `counts` may be carried now."""

    events: list[ListedEvent]
    messages: list[ListedMessage]


def devices(scenario: Scenario, fleet: FleetView, time: float) -> list[ListedDevice]:
    online, listed = fleet.online(time), []
    for device in scenario.devices:
        report = online.get(device.id)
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


def listing(catalogue: Catalogue, time: float) -> Listing:
    now = active_set(catalogue, time)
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
            counts=event.is_active_at(time),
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

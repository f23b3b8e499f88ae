"""The devices and the catalogue, with what `mbmap status` leaves out, and the IRIS feed."""

from collections.abc import Callable
from typing import Literal

from msgspec import Struct, field

from mbmap.catalogue.records import Source, Verdict, verdict_key
from mbmap.errors import InputError
from mbmap.files.times import format_time
from mbmap.model.entities import Event, Message
from mbmap.model.facts import Facts
from mbmap.protocol.payloads import Report
from mbmap.roadside import Shown
from mbmap.signs.multi import Face, feed_line, in_one_line, lines_of
from mbmap.signs.wording import describe
from mbmap_coordinator.explain.preview import pages_on
from mbmap_coordinator.explain.prospects import words_of
from mbmap_coordinator.explain.snapshot import FleetSnapshot

MAX_FEED_TEXTS = 2000


class ListedDevice(Struct):
    """`pages` holds the lines that drivers see. Only a sign has a `width`, and wraps them."""

    id: str
    link: str | None
    capacity: int
    used: int
    width: int | None
    pages: list[list[str]]
    offset: float | None
    is_sign: bool
    working: bool  # it can show what it is told to
    tells: list[str]  # the events ahead that its messages tell
    texts: dict[str, str]  # the words of each message that it shows, advance notice too


class ListedEvent(Struct):
    id: str
    links: tuple[str, ...]
    severity: float
    start: str | None
    end: str | None
    source: Source
    owner: str
    is_active: bool = field(name="counts")
    facts: Facts | None  # as they were stated
    description: str  # of the facts, with the link's names
    offset: float | None


class ListedMessage(Struct):
    id: str
    text: str
    size: int
    events: tuple[str, ...]
    is_active: bool = field(name="counts")
    source: Source
    worded: bool  # each sign words the event's facts
    spare: bool  # a feed's sentence, in a fleet of signs that word the facts instead


class Listing(Struct):
    """What is active or still to come. `counts` is true of what is active."""

    events: list[ListedEvent]
    messages: list[ListedMessage]


class FeedText(Struct):
    """One text, under one of the messages that have it. `words` are signs' MULTI for it."""

    message: str
    text: str
    events: list[str]
    state: Literal["pending", "approved", "rejected"]
    owner: str | None
    words: list[str]
    readings: list[str]  # the same, each in one line


class Choice(Struct):
    """`text` is empty if the device cannot show the message."""

    message: str
    text: str


def devices(snapshot: FleetSnapshot) -> list[ListedDevice]:
    fleet, listed, working = snapshot.fleet, [], set(snapshot.working)
    tells: dict[str, list[str]] = {}
    for event, carriers in snapshot.carriers.items():
        for name in carriers:
            tells.setdefault(name, []).append(event)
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
        texts = {message.id: message.text or message.id for message in shown}
        texts |= {m: in_one_line(multi) for m, multi in report.words.items()} if report else {}
        listed.append(
            ListedDevice(
                *(device.id, device.link, capacity, used, width, pages),
                offset=device.offset_m,
                is_sign=device.face is not None,
                working=device.id in working,
                tells=tells.get(device.id, []),
                texts=texts,
            )
        )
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
            facts=event.facts,
            description=describe(facts) if (facts := snapshot.facts_of(event)) else "",
            offset=event.offset_m,
        )
        for record in live
        if isinstance(event := record.body, Event)
    ]
    names, spare = {event.id for event in events}, _test_for_spares(snapshot)
    messages = [
        ListedMessage(
            m.id, m.text, m.size, m.events, m.id in now.expiries, record.source, m.worded, spare(m)
        )
        for record in live
        if isinstance(m := record.body, Message) and m.events and names.issuperset(m.events)
    ]
    return Listing(events, messages)


def _test_for_spares(snapshot: FleetSnapshot) -> Callable[[Message], bool]:
    has_only_signs = all(device.face for device in snapshot.scenario.devices) and all(
        report.generation > 1 for report in snapshot.online.values()
    )

    def is_spare(message: Message) -> bool:
        if not (has_only_signs and message.is_composed) or message.multi:
            return False
        told = (snapshot.event(name).facts for name in message.events)
        return any(facts and facts.what != "alert" for facts in told)

    return is_spare


def feed_texts(snapshot: FleetSnapshot) -> list[FeedText]:
    """Those that some device could show, the soonest first."""
    catalogue, listed, found = snapshot.catalogue, listing(snapshot), dict[str, FeedText]()
    rank = {e.id: ("" if e.is_active else e.start or "", -e.severity) for e in listed.events}
    fed = (m for m in listed.messages if m.source == "feed" and not m.spare)
    for message in sorted(fed, key=lambda m: max(map(rank.__getitem__, m.events))):
        if message.text in found:
            found[message.text].events += message.events
            continue
        record = catalogue.get(verdict_key(message.text))
        verdict = record.body if record and not record.ended else None
        if len(found) >= MAX_FEED_TEXTS or not (verdict or catalogue.needs_approval):
            continue
        words = words_of(snapshot, message.id)
        readings = list(map(in_one_line, words))
        text = FeedText(
            message.id, message.text, [*message.events], "pending", None, words, readings
        )
        if record and isinstance(verdict, Verdict):
            if not verdict.approved:
                text.state, text.owner = "rejected", record.owner
            elif {*verdict.words}.issuperset(words) or not catalogue.needs_approval:
                text.state, text.owner = "approved", record.owner
        if words or not message.worded or verdict:
            found[message.text] = text
    return list(found.values())


def choices(snapshot: FleetSnapshot, device: str) -> list[Choice]:
    if device not in snapshot.scenario.outlooks:
        raise InputError(f"unknown device {device!r}")
    ahead = {event.id for event in snapshot.active.events if snapshot.is_ahead_of(device, event)}
    rows = snapshot.matrix.rows[device]
    about = (m for m in snapshot.active.messages if not ahead.isdisjoint(m.events))
    return [
        Choice(message.id, " // ".join(map(" / ".join, pages_on(snapshot, device, message))))
        for message in sorted(about, key=lambda m: -float(rows.cover([m.id]) @ rows.volumes))
    ]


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

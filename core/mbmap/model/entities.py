"""Devices, links, flows, events and messages, with the limits that hold wherever they come from."""

from collections.abc import Iterable
from hashlib import blake2b
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

from mbmap.model.facts import Direction, Facts, LinkKind
from mbmap.signs.multi import Face
from mbmap.signs.wording import describe

MAX_ID_LENGTH = 200
MAX_TEXT_LENGTH = 10_000
MAX_PAYLOAD_LENGTH = 2302  # the most that one V2X frame holds
MAX_SIZE = 10**15  # twice this is still exact in a float64
MAX_FACTOR = 1e15  # of a volume, a severity, a travel time or a lead factor
MAX_BENEFIT = 1e250  # leaves room to add benefits up
MAX_TIME = 253_402_214_400.0  # the last day of the year 9999
WORDED_SUFFIX = "@sign"

Id = Annotated[str, Meta(min_length=1, max_length=MAX_ID_LENGTH)]
Size = Annotated[int, Meta(ge=0, le=MAX_SIZE)]
Factor = Annotated[float, Meta(ge=0, le=MAX_FACTOR)]
Chance = Annotated[float, Meta(ge=0, lt=1)]
Time = Annotated[float, Meta(ge=-MAX_TIME, le=MAX_TIME)]  # seconds since 1970, UTC


class Audience(NamedTuple):
    """Who travels in a flow, or whom a message is meant for. An empty part matches anyone."""

    language: Annotated[str, Meta(max_length=MAX_ID_LENGTH)] = ""
    vehicle_class: Annotated[str, Meta(max_length=MAX_ID_LENGTH)] = ""

    def suits(self, other: "Audience") -> bool:
        return all(a == b or not (a and b) for a, b in zip(self, other, strict=True))


ANYONE = Audience()


class Scope(Struct, frozen=True, omit_defaults=True):
    """Where an event is told that lies on no link: an alert, or a standing message."""

    area: tuple[float, float, float, float] | None = None  # west, south, east, north; or everywhere
    is_standing: bool = False  # only on a sign that has nothing else to say
    link: Id | None = None  # instead of an area: only on the devices of this link

    def covers(self, position: tuple[float, float] | None) -> bool:
        if self.area is None or position is None:
            return self.area is None
        west, south, east, north = self.area
        return west <= position[0] <= east and south <= position[1] <= north


class Device(Struct, frozen=True):
    id: Id
    capacity: Size
    link: Id | None = None  # None in a problem folder
    miss: Chance = 0.0  # that a passing traveller takes in nothing from it
    face: Face | None = None  # a device with a face is a sign
    offset_m: Factor | None = None  # from the start of its link


class Event(Struct, frozen=True, gc=False, omit_defaults=True, tag="event", tag_field="kind"):
    id: Id
    links: tuple[Id, ...] = ()
    severity: Factor = 1.0
    start: Time | None = None
    end: Time | None = None
    cause: Annotated[int, Meta(ge=0, le=255)] = 0  # ETSI's cause code, for a DENM
    facts: Facts | None = None
    offset_m: Factor | None = None  # from the start of its first link
    scope: Scope | None = None

    def is_active_at(self, time: float) -> bool:
        started = self.start is None or self.start <= time
        return started and (self.end is None or time < self.end)


class Message(Struct, frozen=True, gc=False, omit_defaults=True, tag="message", tag_field="kind"):
    id: Id
    size: Size
    events: tuple[Id, ...]
    weight: Annotated[float, Meta(gt=0, le=1)] = 1.0
    text: Annotated[str, Meta(max_length=MAX_TEXT_LENGTH)] = ""
    audience: Audience = ANYONE
    payload: Annotated[bytes, Meta(max_length=MAX_PAYLOAD_LENGTH)] = b""  # as the user encoded it
    # The rest concerns signs alone.
    worded: bool = False  # a sign words the event's facts for itself, and does not use the text
    multi: Annotated[str, Meta(max_length=MAX_TEXT_LENGTH)] = ""  # from a template that has tags
    roads: Literal["own", "any"] | None = None  # on whose signs it may stand; None for the usual
    approved: tuple[str, ...] | None = None  # the only MULTI that signs may show of it

    @property
    def is_composed(self) -> bool:
        """Whether a feed's template made it, as its id shows: EVENT~template."""
        return bool(self.events) and self.id.startswith(self.events[0]) and "~" in self.id


def worded_messages(events: Iterable[Event]) -> list[Message]:
    """For each event that has facts, the message that signs word. Nothing else has room for it."""
    messages = []
    for event in events:
        if facts := event.facts:
            name = event.id
            if len(name + WORDED_SUFFIX) > MAX_ID_LENGTH:
                name = f"{name[:150]}_{blake2b(name.encode(), digest_size=8).hexdigest()}"
            text = f"{describe(facts)} ({event.id})"
            audience = Audience(vehicle_class=(facts.only or "").casefold()[:MAX_ID_LENGTH])
            name += WORDED_SUFFIX
            messages.append(Message(name, MAX_SIZE, (event.id,), 1.0, text, audience, worded=True))
    return messages


class Link(NamedTuple):
    id: str
    source: str
    target: str
    travel_s: float
    road: str = ""  # as signed: I-94. For a ramp, the road that it leaves or joins
    direction: Direction | None = None
    kind: LinkKind | None = None
    place: str = ""  # the cross street or exit at its start
    length_m: float | None = None
    lanes: int | None = None


class Flow(NamedTuple):
    id: str
    volume: float  # vehicles an hour
    route: tuple[int, ...]  # indices into the links
    audience: Audience = ANYONE

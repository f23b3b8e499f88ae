"""Devices, links, flows, events and messages, with the limits that hold wherever they come from."""

from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from mbmap.model.facts import Direction, Facts, LinkKind
from mbmap.signs.multi import Face

MAX_ID_LENGTH = 200
MAX_TEXT_LENGTH = 10_000
MAX_PAYLOAD_LENGTH = 2302  # the most that one V2X frame holds
MAX_SIZE = 10**15  # twice this is still exact in a float64
MAX_FACTOR = 1e15  # of a volume, a severity, a travel time or a lead factor
MAX_BENEFIT = 1e250  # leaves room to add benefits up
MAX_TIME = 253_402_214_400.0  # the last day of the year 9999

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

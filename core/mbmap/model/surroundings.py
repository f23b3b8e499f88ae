"""What a device must know to act on what it senses, and on what its neighbours say they sense."""

from hashlib import blake2b
from typing import Annotated

from msgspec import Meta, Struct

from mbmap.model.entities import MAX_FACTOR, MAX_ID_LENGTH, Event, Factor, Id, Message
from mbmap.model.facts import Facts, Name

SENSED = "sensed"  # the feed that sensed events belong to
MAX_NAME_LENGTH = MAX_ID_LENGTH - 40  # leaves room for what is put around it
MAX_SWITCHES = 100  # on one device
MAX_NEIGHBOURS = 16
FROM_COUNTS = ("volume", "speed", "occupancy")  # the inputs that a device's counts give

Value = Annotated[float, Meta(ge=-MAX_FACTOR, le=MAX_FACTOR)]


def sensed_id(name: str) -> str:
    if len(name) > MAX_NAME_LENGTH:
        name = f"{name[: MAX_NAME_LENGTH - 17]}_{blake2b(name.encode(), digest_size=8).hexdigest()}"
    return f"{SENSED}:{name}"


def queue_behind(event: str) -> str:
    """The id of the queue that an incident has caused."""
    return sensed_id(f"queue-behind-{event}")


class Switch(Struct, frozen=True, omit_defaults=True):
    """An event of the folder that is active only while one device's input says so."""

    event: Event
    messages: tuple[Message, ...]
    device: Id
    input: Id
    on: Value = 1.0
    off: Value = 0.0
    hold_s: Factor | None = None  # for how long a value is believed

    def is_on_at(self, value: float, was_on: bool) -> bool:
        """Between the two thresholds it stays as it was."""
        if self.on > self.off:
            return value >= self.on or (was_on and value > self.off)
        return value <= self.on or (was_on and value < self.off)


class QueueSite(Struct, frozen=True, omit_defaults=True):
    """Where a queue lies, from its tail to its head."""

    links: Annotated[tuple[Id, ...], Meta(min_length=1)]
    offset_m: Factor  # of its tail, along the first link
    facts: Facts
    place: Name = ""  # the last one before its tail
    beyond: tuple[Id, ...] = ()  # the links just past its head, where its cause may lie


class Surroundings(Struct, frozen=True, omit_defaults=True):
    """The part of an outlook that serves sensing."""

    free_kmh: Factor  # on the device's own link
    # The next devices downstream, each with where a queue lies that it sees.
    neighbours: dict[Id, QueueSite] = {}
    switches: tuple[Switch, ...] = ()  # its own, and others' whose events concern it
    has_listeners: bool = False  # another device's outlook names it

    def switches_of(self, device: str) -> list[Switch]:
        return [switch for switch in self.switches if switch.device == device]

"""Which of an event's messages a rule posts on a device, and how large each is there."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec import structs

from mbmap.model.arrays import Ints
from mbmap.model.entities import Audience, Device, Message
from mbmap.model.sign import Sign
from mbmap_lab.replay.day import Day

# Of an event's messages for one audience, the first in this order is posted.
WORDINGS: dict[str, Callable[[Message], tuple[float, ...]]] = {
    "fullest": lambda message: (-message.weight, message.size),
    "briefest": lambda message: (message.size / message.weight,),
    "broadest": lambda message: (message.size / message.weight / len(message.events),),
}
# On which roads a sign tells of events: any, as far as its style lets mbmap's, or its own.
ROADS = ("any", "style", "own")


class Manner(NamedTuple):
    """The part of a rule's setting that says what is posted, and not where."""

    wording: str
    roads: str = "any"


class Posts:
    """A day's messages as the rules post them. A sign words them by the code that mbmap uses.

    A version is one event with the messages that it has for a while. Version 0 has none.
    """

    def __init__(self, day: Day) -> None:
        scenario = day.scenario
        self._events = {event.id: event for event in scenario.events}
        outputs = {d.id: scenario.outlooks[d.id].output for d in scenario.devices if d.face}
        self._signs = {name: own for name, own in outputs.items() if isinstance(own, Sign)}

        numbers: dict[tuple[str, tuple[Message, ...]], int] = {("", ()): 0}
        columns = {name: column for column, name in enumerate(self._events)}
        self.versions: Ints = np.zeros(day.active.shape, dtype=np.int64)  # per moment and event
        for moment, event_index in enumerate(day.event_indexes):
            tellers: dict[str, list[Message]] = {}
            for message in event_index.messages:
                for event in message.events:
                    tellers.setdefault(event, []).append(message)
            for event, own in tellers.items():
                version = numbers.setdefault((event, tuple(own)), len(numbers))
                self.versions[moment, columns[event]] = version
        self._versions = list(numbers)
        self._on_others = cache(self._written)
        self._on_sign = cache(self._worded)
        # Signs have one text for an event, unless someone has written others for them.
        is_written = any(m.multi or not m.is_composed for m in scenario.messages)
        has_choice = is_written or len(self._signs) < len(scenario.devices)
        self.wordings = (*WORDINGS,) if has_choice else ("fullest",)

    def room(self, device: Device) -> int:
        return self._signs[device.id].room if device.face else device.capacity

    def on(self, device: Device, version: int, manner: Manner) -> Sequence[Message]:
        """A message for each audience, with the size that it has on this device."""
        if device.face:
            return self._on_sign(device.id, version, manner)
        return self._on_others(version, manner.wording)

    def _written(self, version: int, wording: str) -> Sequence[Message]:
        """What a device without a face posts."""
        return _chosen((m for m in self._versions[version][1] if not m.worded), wording)

    def _worded(self, device: str, version: int, manner: Manner) -> Sequence[Message]:
        sign, (event, messages) = self._signs[device], self._versions[version]
        if manner.roads == "own" and sign.own_road.isdisjoint(self._events[event].links):
            return []
        if manner.roads != "style":
            messages = tuple(structs.replace(m, roads="any") for m in messages)
        return _chosen(sign.offers(messages, self._events), manner.wording)


def _chosen(messages: Iterable[Message], wording: str) -> list[Message]:
    chosen: dict[Audience, Message] = {}
    for message in sorted(messages, key=WORDINGS[wording]):
        chosen.setdefault(message.audience, message)
    return list(chosen.values())

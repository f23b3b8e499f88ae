"""Benefits given directly, as in a problem folder, and one device's share of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
from msgspec import UNSET, Struct, UnsetType, structs

from mbmap.model.arrays import Floats, Keys, group_sums, stable_order
from mbmap.model.entities import MAX_BENEFIT, Chance, Device, Event, Message, Size
from mbmap.model.event_index import EventIndex
from mbmap.model.keys import combine, keys_of, locate
from mbmap.model.plain_output import PlainOutput
from mbmap.model.rows import Model, Rows
from mbmap.signs.multi import Face


class Benefit(NamedTuple):
    """One line of benefits.csv: what a flow gains about an event from a message on a device."""

    flow: str
    message: str
    device: str
    event: str
    value: float


class BenefitOutlook(Struct, frozen=True, eq=False, dict=True, tag="benefits", tag_field="kind"):
    """One device's benefits. Each array has an item per benefit; ids are given as keys."""

    capacity: Size
    flows: Keys
    messages: Keys
    events: Keys
    values: Floats
    miss: Chance = 0.0
    face: Face | UnsetType = UNSET  # of its output. Never sent: see `fitted_to`
    retired: bool | UnsetType = UNSET  # the device has left the folder

    def __post_init__(self) -> None:
        if not len(self.flows) == len(self.messages) == len(self.events) == len(self.values):
            raise ValueError("the outlook's arrays differ in length")
        if self.values.max(initial=0) > MAX_BENEFIT:
            raise ValueError("a benefit is too large")

    def fitted_to(self, face: Face | None) -> Self:
        """The outlook of a device whose agent reports this face."""
        return structs.replace(self, face=face) if face else self

    def as_first_released(self) -> Self:
        return self

    @property
    def output(self) -> PlainOutput:
        return PlainOutput(self.capacity, self.face or None)

    def rows(self, event_index: EventIndex, model: Model, volumes: Floats | None = None) -> Rows:
        """This device's rows. Given benefits include their volumes, so `volumes` has no effect."""
        if self.face:
            offers = self.output.offers(event_index.messages, event_index.by_id)
            event_index = event_index.with_only(offers)
        found, messages = locate(self.messages, event_index.message_keys)
        subjects = self.events if model == "extended" else self.messages
        keys, columns = np.unique(combine(self.flows, subjects)[found], return_inverse=True)
        span = max(len(keys), 1)
        cells, cell_of = np.unique(messages * span + columns, return_inverse=True)
        entries = cells // span, cells % span, group_sums(cell_of, self.values[found], len(cells))
        return Rows.of_entries(
            model, self.capacity, event_index, entries, keys, np.ones(len(keys)), self.miss
        )

    def reach(self, event_index: EventIndex) -> set[str]:
        """The events that some flow would gain from hearing of here."""
        _, events = locate(self.events[self.values > 0], event_index.event_keys)
        return {event_index.events[event].id for event in np.unique(events)}

    def concerns(self, event: Event) -> bool:
        """False if the event cannot be worth anything here."""
        return int(keys_of([event.id])[0]) in self._event_keys

    @cached_property
    def _event_keys(self) -> frozenset[int]:
        return frozenset(self.events.tolist())


@dataclass(frozen=True, eq=False)
class Benefits:
    """The traffic of a problem folder, which has benefits in place of roads and flows."""

    entries: Sequence[Benefit]

    def only(self, flows: Iterable[str]) -> Self:
        kept = set(flows)
        return replace(self, entries=[entry for entry in self.entries if entry.flow in kept])

    def catalogue(self, messages: Sequence[Message]) -> tuple[list[Event], list[Message]]:
        """The events that the benefits name, and the messages with the events that each tells."""
        told: dict[str, list[str]] = {message.id: [] for message in messages}
        pairs = dict.fromkeys(map(attrgetter("message", "event"), self.entries))
        for message, event in pairs:
            told[message].append(event)
        events = dict.fromkeys(event for _, event in pairs)
        messages = [structs.replace(m, events=tuple(told[m.id])) for m in messages]
        return [Event(event) for event in events], messages

    def outlooks(self, devices: Sequence[Device]) -> dict[str, BenefitOutlook]:
        def keys(field: str) -> Keys:
            return keys_of(map(attrgetter(field), self.entries))

        flows, messages, events = keys("flow"), keys("message"), keys("event")
        values = np.fromiter(map(attrgetter("value"), self.entries), np.float64)
        found, owners = locate(keys("device"), keys_of(device.id for device in devices))
        order = found.nonzero()[0][stable_order(owners)]
        stops = np.bincount(owners, minlength=len(devices)).cumsum()
        return {
            device.id: BenefitOutlook(
                device.capacity, flows[own], messages[own], events[own], values[own], device.miss
            )
            for device, own in zip(devices, np.split(order, stops), strict=False)
        }

"""Benefits given directly, as in a problem folder, and one device's share of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np
from msgspec import UNSET, Struct, UnsetType, structs

from mbmap.model.arrays import Floats, Keys, group_sums, stable_order
from mbmap.model.entities import MAX_BENEFIT, Chance, Device, Event, Message, Size
from mbmap.model.event_index import EventIndex
from mbmap.model.keys import combine, keys_of, locate, numbered
from mbmap.model.plain_output import PlainOutput
from mbmap.model.rows import Model, Rows
from mbmap.model.tables import Coded, Table
from mbmap.signs.multi import Face


class Benefit(NamedTuple):
    """One line of benefits.csv: what a flow gains about an event from a message on a device."""

    flow: str
    message: str
    device: str
    event: str
    value: float


@dataclass(frozen=True, eq=False)
class BenefitTable(Table[Benefit]):
    _LINE = Benefit

    flows: Coded[str]
    messages: Coded[str]
    devices: Coded[str]
    events: Coded[str]
    values: Floats

    @classmethod
    def of(cls, entries: Sequence[Benefit]) -> Self:
        if isinstance(entries, cls):
            return entries
        flows, messages, devices, events = (Coded.of(map(itemgetter(i), entries)) for i in range(4))
        values = np.fromiter(map(itemgetter(4), entries), np.float64, len(entries))
        return cls(flows, messages, devices, events, values)

    def __len__(self) -> int:
        return len(self.values)

    def _fields(self) -> Iterable[Iterable[object]]:
        return self.flows, self.messages, self.devices, self.events, self.values.tolist()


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
        found, messages = event_index.locate_messages(self.messages)
        subjects = self.events if model == "extended" else self.messages
        keys, columns = numbered(combine(self.flows, subjects)[found])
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

    @cached_property
    def _table(self) -> BenefitTable:
        return BenefitTable.of(self.entries)

    def only(self, flows: Iterable[str]) -> Self:
        kept = set(flows)
        return replace(self, entries=[entry for entry in self.entries if entry.flow in kept])

    def catalogue(self, messages: Sequence[Message]) -> tuple[list[Event], list[Message]]:
        """The events that the benefits name, and the messages with the events that each tells."""
        told: dict[str, list[str]] = {message.id: [] for message in messages}
        table = self._table
        codes = table.messages.codes * len(table.events.distinct) + table.events.codes
        firsts = np.sort(np.unique(codes, return_index=True)[1])
        pairs = list(zip(table.messages.take(firsts), table.events.take(firsts), strict=True))
        for message, event in pairs:
            told[message].append(event)
        events = dict.fromkeys(event for _, event in pairs)
        messages = [structs.replace(m, events=tuple(told[m.id])) for m in messages]
        return [Event(event) for event in events], messages

    def outlooks(self, devices: Sequence[Device]) -> dict[str, BenefitOutlook]:
        table, number = self._table, {device.id: i for i, device in enumerate(devices)}
        # The lines of any other device come last, and are left over.
        numbers = [number.get(name, len(devices)) for name in table.devices.distinct]
        owners = np.array(numbers, dtype=np.int64)[table.devices.codes]
        order = stable_order(owners)
        flows, messages, events = (
            keys_of(column.distinct)[column.codes]
            for column in (table.flows, table.messages, table.events)
        )
        stops = np.bincount(owners, minlength=len(devices)).cumsum()
        return {
            device.id: BenefitOutlook(
                device.capacity,
                flows[own],
                messages[own],
                events[own],
                table.values[own],
                device.miss,
            )
            for device, own in zip(devices, np.split(order, stops), strict=False)
        }

"""Everything that a folder holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from msgspec import structs

from mbmap.model.benefits import BenefitOutlook, Benefits
from mbmap.model.entities import Device, Event, Message, worded_messages
from mbmap.model.event_index import EventIndex
from mbmap.model.hourly_demand import HourlyDemand, Period
from mbmap.model.matrix import Matrix
from mbmap.model.network import Roads
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.rows import Model, Rows
from mbmap.model.sign import Policy
from mbmap.model.surroundings import Switch
from mbmap.signs.style import built_in

Outlook = RoadOutlook | BenefitOutlook


@dataclass(frozen=True, eq=False)
class Scenario:
    """Devices, events, messages and traffic, with the outlooks and matrices that follow."""

    devices: Sequence[Device]  # in the order of a round
    events: Sequence[Event]
    messages: Sequence[Message]
    traffic: Roads | Benefits
    reading_cost: float = 0.0  # of one vehicle passing one message
    style: str = "mutcd"  # in which signs word events
    hourly: HourlyDemand | None = None
    policy: Policy | None = None  # for signs; None for the built-in `style` and nothing more
    guessed_volumes: bool = False  # so a count anywhere says how busy all the roads are
    edited: float = 0.0  # when its folder's files last changed; 0 if that is not known
    switches: Sequence[Switch] = ()  # their events and messages are not among those above
    travel_times: bool = False  # whether idle signs show them
    _matrices: dict[Model, Matrix] = field(default_factory=dict, init=False, repr=False)

    def switched_on(self) -> Self:
        """With the switches' events and messages among the others, as its files have them."""
        events = [*self.events, *(switch.event for switch in self.switches)]
        messages = [*self.messages, *(own for switch in self.switches for own in switch.messages)]
        return replace(self, events=events, messages=messages) if self.switches else self

    def at(self, time: float) -> Self:
        """The same, with the events that are active at this time and the demand of its hour."""
        events, traffic = [event for event in self.events if event.is_active_at(time)], self.traffic
        if self.hourly and isinstance(traffic, Roads):
            traffic = replace(traffic, flows=self.hourly.flows_at(time, traffic.flows))
        return replace(self, events=events, traffic=traffic)

    def in_period(self, period: Period) -> Self:
        """With the demand of one of `hourly`'s hours. Its outlooks differ in volumes alone."""
        assert self.hourly
        assert isinstance(self.traffic, Roads)
        flows = self.hourly.flows_in(period, self.traffic.flows)
        volume = {flow.id: flow.volume for flow in flows}
        other = replace(self, traffic=replace(self.traffic, flows=flows))
        vars(other)["outlooks"] = {
            name: structs.replace(own, volumes=np.fromiter(map(volume.get, own.flow_ids), float))
            for name, own in self.outlooks.items()
            if isinstance(own, RoadOutlook)
        }
        return other

    @cached_property
    def has_signs(self) -> bool:
        return any(device.face for device in self.devices)

    @cached_property
    def all_messages(self) -> Sequence[Message]:
        """The folder's own messages, and those that its signs word from events' facts."""
        return [*self.messages, *worded_messages(self.events)] if self.has_signs else self.messages

    @cached_property
    def outlooks(self) -> Mapping[str, Outlook]:
        if isinstance(self.traffic, Benefits):
            return self.traffic.outlooks(self.devices)
        policy = (self.policy or Policy(built_in(self.style))) if self.has_signs else None
        outlooks = self.traffic.outlooks(self.devices, policy)
        settings = {"reading_cost": self.reading_cost, "is_guessed": self.guessed_volumes}
        if settings := {key: value for key, value in settings.items() if value}:
            return {name: structs.replace(own, **settings) for name, own in outlooks.items()}
        return outlooks

    @cached_property
    def event_index(self) -> EventIndex:
        return EventIndex(self.events, self.all_messages)

    def matrix(self, model: Model = "extended") -> Matrix:
        """The merged matrix. The extended model's is the objective."""
        if model not in self._matrices:
            rows = {name: self._rows(own, model) for name, own in self.outlooks.items()}
            self._matrices[model] = Matrix(rows)
        return self._matrices[model]

    def _rows(self, outlook: Outlook, model: Model) -> Rows:
        rows = outlook.rows(self.event_index, model)
        if isinstance(outlook, RoadOutlook) and (warnings := outlook.warnings(self.event_index)):
            return rows.constrained([warnings[0].id], (), rows.capacity - warnings[0].size)
        return rows

"""Every device's rows, rebuilt only where events, messages, volumes or overrides have changed."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from mbmap.engine.constraints import Constraints
from mbmap.model.arrays import Floats, Ints
from mbmap.model.demand import Rates, fit_volumes
from mbmap.model.entities import Event, Message
from mbmap.model.event_index import EventIndex
from mbmap.model.matrix import Matrix
from mbmap.model.network import Roads
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.rows import Model, Rows
from mbmap.model.scenario import Scenario

LEAST_VOLUME_CHANGE = 0.01  # less is the fit's own noise, and would touch every device


class FleetRows:
    """A cache of rows. Each setter drops those of the devices that its change touches."""

    def __init__(self, scenario: Scenario) -> None:
        self._outlooks = scenario.outlooks
        self._flows = scenario.traffic.flows if isinstance(scenario.traffic, Roads) else ()
        self._prior: Floats = np.array([flow.volume for flow in self._flows], dtype=np.float64)
        self._volumes = self._prior
        self._rates: Mapping[str, Rates] = {}
        self._event_index = EventIndex((), ())
        self._rows: dict[str, dict[Model, Rows]] = {device: {} for device in self._outlooks}
        self._matrices: dict[Model, Matrix] = {}
        self._constraints: Mapping[str, Constraints] = {}

    @property
    def event_index(self) -> EventIndex:
        return self._event_index

    @property
    def volumes(self) -> Floats:
        """Per flow of the folder."""
        return self._volumes

    def volumes_at(self, device: str) -> Floats:
        """Per flow of a device's outlook."""
        return self._volumes[self._flow_numbers[device]]

    def announce(self, events: Iterable[Event], messages: Iterable[Message]) -> None:
        old, new = self._event_index, EventIndex(events, messages)
        changed = {event.id for event in {*old.events} ^ {*new.events}}
        touched = {*old.messages} ^ {*new.messages}
        touched.update(m for m in new.messages if not changed.isdisjoint(m.events))
        names = {name for message in touched for name in message.events}
        told = [event for event in {*old.events, *new.events} if event.id in names]
        for device, outlook in self._outlooks.items():
            if any(map(outlook.concerns, told)):
                self._rows[device].clear()
        self._event_index = new

    def measure(self, rates: Mapping[str, Rates]) -> None:
        """Fit the flows' volumes to what all devices have counted."""
        if rates == self._rates or not self._flows:
            return
        measured = [
            (self._flow_numbers[device][flows], rate)
            for device, own in rates.items()
            if isinstance(outlook := self._outlooks[device], RoadOutlook)
            for flows, rate in own.measured(outlook)
        ]
        fitted, held = fit_volumes(self._prior, measured), self._volumes
        changed = np.abs(fitted - held) > LEAST_VOLUME_CHANGE * held * (fitted != self._prior)
        self._rates, self._volumes = rates, np.where(changed, fitted, held)
        for device, flows in self._flow_numbers.items():
            if changed[flows].any():
                self._rows[device].clear()

    def constrain(self, constraints: Mapping[str, Constraints]) -> None:
        for device in {*constraints, *self._constraints}:
            if constraints.get(device) != self._constraints.get(device):
                self._rows[device].clear()
        self._constraints = constraints

    def matrix(self, model: Model, devices: Iterable[str]) -> Matrix:
        """The matrix of these devices: the very same object while none of their rows changes."""
        rows = {device: self._rows_of(device, model) for device in devices}
        if model not in self._matrices or self._matrices[model].rows != rows:
            self._matrices[model] = Matrix(rows)
        return self._matrices[model]

    def _rows_of(self, device: str, model: Model) -> Rows:
        built = self._rows[device]
        if model not in built:
            counted = self._volumes is not self._prior
            volumes = self.volumes_at(device) if counted else None
            built[model] = self._outlooks[device].rows(self._event_index, model, volumes)
            if constraints := self._constraints.get(device):
                built[model] = constraints.applied_to(built[model])
        return built[model]

    @cached_property
    def _flow_numbers(self) -> dict[str, Ints]:
        """For each device, the folder's number of each flow in its outlook."""
        number = {flow.id: i for i, flow in enumerate(self._flows)}
        return {
            device: np.array([number[flow] for flow in outlook.flow_ids], dtype=np.int64)
            for device, outlook in self._outlooks.items()
            if isinstance(outlook, RoadOutlook)
        }

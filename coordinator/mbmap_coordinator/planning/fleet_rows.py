"""Every device's rows, rebuilt only where events, messages, volumes or overrides have changed."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from mbmap.engine.constraints import Constraints
from mbmap.model.arrays import Floats, Ints
from mbmap.model.demand import FULL_ROAD, Rates, fit_volumes
from mbmap.model.entities import Event, Message
from mbmap.model.event_index import EventIndex
from mbmap.model.matrix import Matrix
from mbmap.model.network import Roads
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.rows import Model, Rows
from mbmap.model.scenario import Outlook, Scenario
from mbmap.protocol.payloads import Report
from mbmap.signs.multi import Face

LEAST_VOLUME_CHANGE = 0.01  # less is the fit's own noise, and would touch every device

Body = TypeVar("Body", Event, Message)


class AgentOutput(NamedTuple):
    """What a report says about the rows that its agent builds."""

    face: Face | None = None
    is_first_release: bool = False  # it cannot word, and fits nothing to its face

    @classmethod
    def of(cls, report: Report | None) -> "AgentOutput":
        return cls(report.face, report.generation == 1) if report else cls()

    def applied_to(self, outlook: Outlook) -> Outlook:
        return (
            outlook.as_first_released() if self.is_first_release else outlook.fitted_to(self.face)
        )


class FleetRows:
    """A cache of rows. Each setter drops those of the devices that its change touches."""

    def __init__(self, scenario: Scenario) -> None:
        self._sent, self._outlooks = scenario.outlooks, dict(scenario.outlooks)
        self._outputs: Mapping[str, AgentOutput] = {}
        self._flows = scenario.traffic.flows if isinstance(scenario.traffic, Roads) else ()
        self._links = scenario.traffic.links if isinstance(scenario.traffic, Roads) else ()
        self._prior: Floats = np.array([flow.volume for flow in self._flows], dtype=np.float64)
        self._volumes, self._is_guessed = self._prior, scenario.guessed_volumes
        self._rates: Mapping[str, Rates] = {}
        self._link_volumes: Mapping[str, float] = {}
        self._event_index = EventIndex((), ())
        self._rows: dict[str, dict[Model, Rows]] = {device: {} for device in self._outlooks}
        self._matrices: dict[Model, Matrix] = {}
        self._constraints: Mapping[str, Constraints] = {}
        self._shed: Mapping[str, frozenset[str]] = {}
        self._events: dict[str, Event] = {}
        self._messages: dict[str, Message] = {}

    @property
    def event_index(self) -> EventIndex:
        return self._event_index

    @property
    def volumes(self) -> Floats:
        """Per flow of the folder."""
        return self._volumes

    @property
    def has_own_volumes(self) -> bool:
        return not self._rates and bool((self._volumes == self._prior).all())

    def volumes_at(self, device: str) -> Floats:
        """Per flow of a device's outlook."""
        return self._volumes[self._flow_numbers[device]]

    def outlook_of(self, device: str) -> Outlook:
        """As its agent uses it."""
        return self._outlooks[device]

    def fit(self, outputs: Mapping[str, AgentOutput]) -> None:
        """A device that is not named keeps what was last known of it."""
        for device, output in outputs.items():
            if output != self._outputs.get(device, AgentOutput()):
                self._outlooks[device] = output.applied_to(self._sent[device])
                self._rows[device].clear()
        self._outputs = {**self._outputs, **outputs}

    def announce(self, events: Iterable[Event], messages: Iterable[Message]) -> None:
        new_events, new_messages = {e.id: e for e in events}, {m.id: m for m in messages}
        changed, retold = _changed(self._events, new_events), _changed(self._messages, new_messages)
        if not (changed or retold):
            return
        names = {event.id for event in changed}
        retold += (m for m in new_messages.values() if not names.isdisjoint(m.events))
        others = {name for message in retold for name in message.events} - names
        changed += filter(None, map(new_events.get, others))
        for device, outlook in self._outlooks.items():
            if any(map(outlook.concerns, changed)):
                self._rows[device].clear()
        self._events, self._messages = new_events, new_messages
        self._event_index = EventIndex(new_events.values(), new_messages.values())

    def shed(self, shed: Mapping[str, frozenset[str]]) -> None:
        """Leave out, for each device, the events that it has not been sent."""
        for device in {*shed, *self._shed}:
            if shed.get(device) != self._shed.get(device):
                self._rows[device].clear()
        self._shed = shed

    def measure(self, rates: Mapping[str, Rates], link_volumes: Mapping[str, float]) -> None:
        """Fit the flows' volumes to what all devices and detectors have counted."""
        if (rates, link_volumes) == (self._rates, self._link_volumes) or not self._flows:
            return
        measured = [
            (self._flow_numbers[device][flows], rate)
            for device, own in rates.items()
            if isinstance(outlook := self._outlooks[device], RoadOutlook)
            for flows, rate in own.measured(outlook)
        ]
        on_links = ((self._flows_on.get(link), rate) for link, rate in link_volumes.items())
        measured += ((flows, rate) for flows, rate in on_links if flows is not None)
        self._link_volumes = link_volumes
        prior = self._prior * self._level(rates) if self._is_guessed else self._prior
        fitted, held = fit_volumes(prior, measured), self._volumes
        changed = np.abs(fitted - held) > LEAST_VOLUME_CHANGE * held * (fitted != self._prior)
        self._rates, self._volumes = rates, np.where(changed, fitted, held)
        for device, flows in self._flow_numbers.items():
            if changed[flows].any():
                self._rows[device].clear()

    def _level(self, rates: Mapping[str, Rates]) -> float:
        """How many times as busy as the guess the site is, by the devices that count it all."""
        totals = {name: own.total for name, own in rates.items() if own.total is not None}
        guessed = sum(float(self._prior[self._flow_numbers[name]].sum()) for name in totals)
        counted = sum(min(total, FULL_ROAD) for total in totals.values())
        return counted / guessed if counted and guessed else 1.0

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
            if shed := self._shed.get(device):
                told = enumerate(map(self._messages.__getitem__, built[model].messages))
                kept = [row for row, message in told if shed.isdisjoint(message.events)]
                built[model] = built[model].only(np.array(kept, dtype=np.int64))
            if constraints := self._constraints.get(device):
                built[model] = constraints.applied_to(built[model])
        return built[model]

    @cached_property
    def _flows_on(self) -> dict[str, Ints]:
        """The numbers of the flows on each link that has any."""
        found = defaultdict(list)
        for number, flow in enumerate(self._flows):
            for link in flow.route:
                found[link].append(number)
        return {self._links[link].id: np.array(flows) for link, flows in found.items()}

    @cached_property
    def _flow_numbers(self) -> dict[str, Ints]:
        """For each device, the folder's number of each flow in its outlook."""
        number = {flow.id: i for i, flow in enumerate(self._flows)}
        return {
            device: np.array([number[flow] for flow in outlook.flow_ids], dtype=np.int64)
            for device, outlook in self._outlooks.items()
            if isinstance(outlook, RoadOutlook)
        }


def _changed(old: Mapping[str, Body], new: Mapping[str, Body]) -> list[Body]:
    """Both forms of each that differs. Most are the very same object, which is quick to see."""
    return [
        body
        for ours, theirs in ((old, new), (new, old))
        for name, body in ours.items()
        if (other := theirs.get(name)) is not body and other != body
    ]

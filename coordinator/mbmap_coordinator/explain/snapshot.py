"""A fleet at one moment, as far as explaining it needs."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Self

from mbmap.catalogue.active import ActiveSet, active_set, in_force
from mbmap.catalogue.records import Record
from mbmap.catalogue.replica import Catalogue
from mbmap.engine.constraints import Constraints, Rules
from mbmap.model.entities import Event, Message
from mbmap.model.matrix import Assignment, Matrix
from mbmap.model.network import Roads
from mbmap.model.overrides import Override
from mbmap.model.scenario import Scenario
from mbmap.operator.view import FleetView
from mbmap.protocol.payloads import Report
from mbmap_coordinator.planning.fleet_rows import FleetRows


class FleetSnapshot:
    """Making one only copies. The work is done when first needed, so that may be in a thread."""

    def __init__(
        self,
        scenario: Scenario,
        records: Iterable[Record],
        online: Mapping[str, Report],
        time: float,
        algorithm: str | None,
        rows: FleetRows | None = None,
    ) -> None:
        """`rows` saves work from one scene to the next. Only one at a time may use it."""
        self.scenario, self.time, self._records, self._rows = scenario, time, tuple(records), rows
        self.algorithm = algorithm  # the leader's
        self.online = {d.id: online[d.id] for d in scenario.devices if d.id in online}
        self.carried: Assignment = {d: report.messages for d, report in self.online.items()}
        self.roads = scenario.traffic if isinstance(scenario.traffic, Roads) else None

    @classmethod
    def of(
        cls, fleet: FleetView, scenario: Scenario, time: float, rows: FleetRows | None = None
    ) -> Self:
        leader = fleet.leader(time)
        algorithm = leader.algorithm if leader else None
        return cls(scenario, fleet.catalogue, fleet.online(time), time, algorithm, rows)

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue(self._records)

    @cached_property
    def active(self) -> ActiveSet:
        return active_set(self._records, self.time)

    @cached_property
    def events(self) -> dict[str, Event]:
        return {event.id: event for event in self.active.events}

    @cached_property
    def messages(self) -> dict[str, Message]:
        return {message.id: message for message in self.active.messages}

    @cached_property
    def overrides(self) -> tuple[Override, ...]:
        return in_force(self._records, self.time)

    @cached_property
    def rules(self) -> Rules:
        return Rules(self.overrides, self.active.events, self.active.messages)

    def constraints(self, device: str, rules: Rules | None = None) -> Constraints | None:
        unshowable = self.online[device].unshowable if device in self.online else ()
        return (rules or self.rules).on(device, self.scenario.outlooks[device], unshowable)

    @cached_property
    def rows(self) -> FleetRows:
        """Free of overrides, and with the volumes that devices have counted."""
        rows = self._rows or FleetRows(self.scenario)
        rows.announce(self.active.events, self.active.messages)
        rows.measure({device: report.rates for device, report in self.online.items()})
        return rows

    @cached_property
    def matrix(self) -> Matrix:
        return self.rows.matrix("extended", self.scenario.outlooks)

"""The coordinator's one view of its fleet, which the console, questions and metrics all read."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from msgspec import structs

from mbmap.catalogue.active import ActiveSet, active_set
from mbmap.catalogue.records import Record
from mbmap.engine.constraints import Constraints, Rules
from mbmap.errors import InputError
from mbmap.geo.locating import Location, Locator
from mbmap.model.entities import Event, Link, Message
from mbmap.model.facts import Facts, Whereabouts
from mbmap.model.matrix import Assignment, Matrix
from mbmap.model.network import Roads
from mbmap.model.scenario import Outlook, Scenario
from mbmap.model.sign import Sign
from mbmap.model.stretch import located_on
from mbmap.operator.view import FleetView
from mbmap.signs.multi import in_one_line
from mbmap_coordinator.devices.session import trouble_of
from mbmap_coordinator.planning.fleet_rows import AgentOutput, FleetRows

MAX_REMEMBERED = 64

T = TypeVar("T")


class FleetSnapshot:
    """A fleet at one moment. Heavy parts are worked out when first needed.

    It shares the machine's catalogue, and so is good only until the next step. `detached` gives
    one that a thread may keep.
    """

    def __init__(
        self,
        scenario: Scenario,
        fleet: FleetView,
        time: float,
        active: ActiveSet | None = None,
        state_folder: Path | None = None,
        link_volumes: Mapping[str, float] | None = None,
        twins: Mapping[str, str] | None = None,
    ) -> None:
        self._link_volumes = link_volumes or {}  # as detectors count them
        self.scenario, self.fleet, self.time = scenario, fleet, time
        self.state_folder = state_folder  # where the audit log is
        self.twins = twins or {}  # the feeds' duplicates, each with the event that is told for it
        self.catalogue = fleet.catalogue
        self.active = active_set(fleet.catalogue, time) if active is None else active
        self.overrides = self.active.overrides
        leader, online = fleet.leader(time), fleet.online(time)
        self.algorithm = leader.algorithm if leader else None
        self.online = {d.id: online[d.id] for d in scenario.devices if d.id in online}
        self.carried: Assignment = {d: report.messages for d, report in self.online.items()}
        self.roads = scenario.traffic if isinstance(scenario.traffic, Roads) else None
        self._rows: FleetRows | None = None
        self._outlooks: dict[str, Outlook] = {}
        self._answers: dict[Hashable, Any] = {}

    def detached(self, rows: FleetRows) -> "FleetSnapshot":
        """`rows` saves work from one snapshot to the next. Only one at a time may use it."""
        fleet = replace(self.fleet, catalogue=self.catalogue.copy())
        copy = FleetSnapshot(
            self.scenario,
            fleet,
            self.time,
            self.active,
            self.state_folder,
            self._link_volumes,
            self.twins,
        )
        copy._rows = rows
        return copy

    @cached_property
    def gist(self) -> object:
        """Equal for two snapshots that give the same answers, whatever heartbeats lie between."""
        reports = {
            device: structs.replace(report, serial=0, uptime_s=0, time=None, beat=0)
            for device, report in self.online.items()
        }
        given = self.algorithm, self._link_volumes, self.twins
        return self.catalogue.revisions, self.active, reports, given

    def locate(self, where: Whereabouts) -> Location:
        if self.roads is None:
            raise InputError("this fleet runs a problem folder, which has no roads")
        return Locator(self.roads).locate(where)

    def answer(self, question: Callable[..., T], *about: str) -> T:
        """`question(self, *about)`, worked out once."""
        key = question, *about
        if key not in self._answers:
            if len(self._answers) >= MAX_REMEMBERED:
                self._answers.clear()
            self._answers[key] = question(self, *about)
        found: T = self._answers[key]
        return found

    @cached_property
    def events(self) -> dict[str, Event]:
        return {event.id: event for event in self.active.events}

    @cached_property
    def messages(self) -> dict[str, Message]:
        return {message.id: message for message in self.active.messages}

    @cached_property
    def rules(self) -> Rules:
        return Rules(self.overrides, self.active.events, self.active.messages)

    def event(self, name: str) -> Event:
        """Whether or not it is active."""
        record = self.catalogue.get(("event", name))
        if record is None or not isinstance(record.body, Event):
            raise InputError(f"unknown event {name!r}")
        return record.body

    def first_link(self, links: Sequence[str]) -> Link | None:
        return self.roads.link_named.get(links[0]) if self.roads and links else None

    def facts_of(self, event: Event) -> Facts | None:
        """With what its first link says of the road, the place and the lanes."""
        if event.facts and (link := self.first_link(event.links)):
            return located_on(event.facts, link, event.offset_m or 0)
        return event.facts

    def outlook_of(self, device: str) -> Outlook:
        """As its agent uses it: fitted to the face that it reports."""
        if device not in self._outlooks:
            output = AgentOutput.of(self.online.get(device))
            self._outlooks[device] = output.applied_to(self.scenario.outlooks[device])
        return self._outlooks[device]

    def text_on(self, device: str, message: Message) -> str:
        """The words that drivers read there, or would."""
        if not message.worded:
            return message.text
        multi = self.online[device].words.get(message.id) if device in self.online else None
        if not multi and message.events[0] in self.events:
            multi = self.outlook_of(device).output.multi_of(message, self.events)
        return in_one_line(multi) if multi else message.text

    @cached_property
    def working(self) -> list[str]:
        """The devices that can show what they are told to."""
        return [device for device, report in self.online.items() if not trouble_of(report)]

    def is_ahead_of(self, device: str, event: Event) -> bool:
        return is_ahead(self.outlook_of(device), event)

    @cached_property
    def carriers(self) -> dict[str, dict[str, list[str]]]:
        """By event, the devices that tell it and their messages.

        A message may tell several events, or be pinned anywhere. It counts only for those ahead.
        """
        found: dict[str, dict[str, list[str]]] = {}
        for device, names in self.carried.items():
            for message in filter(None, map(self.messages.get, names)):
                for event in message.events:
                    if self.is_ahead_of(device, self.events[event]):
                        found.setdefault(event, {}).setdefault(device, []).append(message.id)
        return found

    def supposing(self, records: Iterable[Record], time: float) -> "FleetSnapshot":
        """The fleet at that time, if it took these records and its devices stayed as they are."""
        catalogue = self.catalogue.copy()
        catalogue.merge(records, limited=False)
        active = active_set(catalogue, time)
        fleet = replace(self.fleet, catalogue=catalogue)
        other = FleetSnapshot(self.scenario, fleet, self.time, active)
        other._outlooks = self._outlooks
        return other

    def constraints(self, device: str, rules: Rules | None = None) -> Constraints | None:
        unshowable = self.online[device].unshowable if device in self.online else ()
        return (rules or self.rules).on(device, self.outlook_of(device), unshowable)

    @cached_property
    def rows(self) -> FleetRows:
        """Free of overrides, and with the volumes that devices have counted."""
        rows = self._rows or FleetRows(self.scenario)
        rows.fit({device: AgentOutput.of(report) for device, report in self.online.items()})
        rows.announce(self.active.events, self.active.messages)
        rates = {device: report.rates for device, report in self.online.items()}
        rows.measure(rates, self._link_volumes)
        return rows

    @cached_property
    def matrix(self) -> Matrix:
        return self.rows.matrix("extended", self.scenario.outlooks)


def is_ahead(outlook: Outlook, event: Event) -> bool:
    """Whether those who pass a device may be bound for an event."""
    if not outlook.concerns(event):
        return False
    return not (isinstance(output := outlook.output, Sign) and output.has_passed(event))

"""A whole simulated fleet, with an operator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec

from mbmap.catalogue.feed_list import FeedList
from mbmap.catalogue.records import STOP_KEY, Key, Record
from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import Device
from mbmap.model.matrix import Assignment
from mbmap.model.scenario import Scenario
from mbmap.operator.status import status_of
from mbmap.operator.view import FleetView
from mbmap.protocol import topics
from mbmap.protocol.clock import EARLIEST
from mbmap.protocol.codec import decode, encode
from mbmap.protocol.machine import Effect, Input, Publish, Received
from mbmap.protocol.payloads import Count, Epoch, Question, Records, Stored
from mbmap_agent.machine import Agent
from mbmap_agent.outputs.controller import PLAIN, Display
from mbmap_agent.state import replica
from mbmap_coordinator import database
from mbmap_coordinator.feeds.polling import Feed
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.box import Box
from mbmap_lab.simulator.network import Network, Timeline

LEASE_S = 4.0

Witness = Callable[[list[Input], list[Effect]], None]


class AgentBox(Box):
    """A device, with its disk and its sign."""

    def __init__(self, device: Device, world: "World") -> None:
        super().__init__(device.id, world.timeline, world.network)
        self.device, self.kind = device, world.agent_kind
        self.disk = replica.Saved()
        self.capabilities = PLAIN
        self.sign: Display = ()
        self.output_is_broken = False
        self.saves = self.shows = 0
        self.witnesses: list[Witness] = []

    def make_machine(self) -> Agent:
        if self.skew_s < 0 and self.disk.floor == EARLIEST:
            self.vouched = False  # nobody could tell a slow clock that is vouched for
        return self.kind(self.name, f"run-{self.runs}", self.disk, self.capabilities)

    def kill(self, power_cut: bool = False) -> None:
        super().kill(power_cut)
        if power_cut:
            self.disk, self.sign = replace(self.disk, clock_offset=None), ()

    def save(self, state: replica.Saved) -> None:
        if self.disk_is_full:
            self.disk = replica.Saved(self.disk.outlook) if state.outdates else self.disk
            raise OSError("No space left on device")
        self.disk, self.saves = state, self.saves + 1

    def show(self, display: Display) -> None:
        if self.output_is_broken:
            raise OSError("the sign does not answer")
        self.sign, self.shows = display, self.shows + 1
        self.timeline.tell(f"{self.name} shows {[shown.id for shown in display]}")

    def witness(self, inputs: list[Input], effects: list[Effect]) -> None:
        for witness in self.witnesses:
            witness(inputs, effects)


@dataclass
class Disk:
    """A coordinator's folder and database."""

    scenario: Scenario
    epoch: Epoch  # with its id
    floor: float = EARLIEST
    records: dict[Key, Record] = field(default_factory=dict)
    feed_records: dict[Key, Record] = field(default_factory=dict)
    feed_dates: dict[str, float] = field(default_factory=dict)

    @property
    def feed(self) -> FeedList:
        return FeedList(self.feed_records.values(), self.feed_dates)

    @property
    def catalogue(self) -> Catalogue:
        return Catalogue(self.records.values(), self.feed)


class CoordinatorBox(Box):
    """A coordinator. Its disk is replaced at each save, so keeping one makes a backup."""

    def __init__(self, name: str, world: "World") -> None:
        super().__init__(name, world.timeline, world.network)
        self._world, self.disk = world, Disk(world.scenario, Epoch(0, name))

    def make_machine(self) -> Coordinator:
        # Nobody could tell a vouched clock that is fast, or slow at a first start.
        world, disk = self._world, self.disk
        self.vouched = self.skew_s == 0 or self.skew_s < 0 < disk.floor - EARLIEST
        saved = database.Saved(
            disk.epoch.coordinator,
            disk.epoch,
            tuple(disk.records.values()),
            disk.floor,
            feed=disk.feed if disk.feed_records else None,
            run=f"{self.name}-{self.runs}",
        )
        return world.coordinator_kind(
            disk.scenario, world.method, saved, world.lease_s, world.feeds, self._read
        )

    def _read(self) -> tuple[Scenario, Sequence[Feed]]:
        return self.disk.scenario, self._world.feeds

    def save(self, state: database.Batch) -> None:
        if self.disk_is_full:
            raise OSError("database or disk is full")
        disk = self.disk
        self.disk = Disk(
            disk.scenario,
            state.epoch,
            state.floor,
            _written(disk.records, state.records),
            _written(disk.feed_records, state.feed_records),
            disk.feed_dates if state.feed_dates is None else dict(state.feed_dates),
        )
        self._world.epochs.setdefault(state.epoch, self.timeline.time)


def _written(held: dict[Key, Record], changes: dict[Key, Record | None]) -> dict[Key, Record]:
    return {key: record for key, record in (held | changes).items() if record} if changes else held


@dataclass
class Command:
    """What the operator has sent."""

    token: str
    records: Sequence[Record]
    stored: bool = False
    is_lost: bool = False  # never stored, and gone from the broker
    is_wiped: bool = False  # any disk that stored it has gone back to a backup


class World:
    """Boxes, their broker and an operator."""

    def __init__(
        self,
        scenario: Scenario,
        method: Method,
        seed: int = 0,
        coordinators: int = 1,
        lease_s: float = LEASE_S,
        agent_kind: type[Agent] = Agent,
        coordinator_kind: type[Coordinator] = Coordinator,
        feeds: Sequence[Feed] = (),
    ) -> None:
        self.feeds = feeds
        self.epochs: dict[Epoch, float] = {}  # when each was claimed
        self.operator_skew_s = 0.0
        self.scenario, self.method, self.lease_s = scenario, method, lease_s
        self.agent_kind, self.coordinator_kind = agent_kind, coordinator_kind
        self.timeline = Timeline(seed)
        self.network = Network(self.timeline)
        self.agents = {device.id: AgentBox(device, self) for device in scenario.devices}
        self.coordinators = [CoordinatorBox(f"c{n + 1}", self) for n in range(coordinators)]
        self.commands: dict[str, Command] = {}
        self.network.taps.append(self._hear_answer)

    @property
    def boxes(self) -> list[Box]:
        return [*self.agents.values(), *self.coordinators]

    def start(self) -> "World":
        for box in self.boxes:
            box.start()
        return self

    def run(self, seconds: float) -> None:
        self.timeline.run(seconds)

    @property
    def signs(self) -> Assignment:
        return {
            name: tuple(sorted(shown.id for shown in box.sign)) for name, box in self.agents.items()
        }

    def overview(self) -> FleetView:
        fleet = FleetView()
        for topic, payload in self.network.retained.items():
            fleet.take(Received(topic, payload))
        return fleet

    def leader(self) -> CoordinatorBox | None:
        presence = self.overview().leader(self.timeline.time)
        name = presence.epoch.coordinator if presence and presence.epoch else None
        return next((c for c in self.coordinators if c.disk.epoch.coordinator == name), None)

    def operator_view(self) -> FleetView:
        """With the feeds' records, as if the leader had been asked for them."""
        fleet = self.overview()
        leader = self.leader()
        if fleet.roster and leader and (fleet.roster.feeds or leader.disk.feed_records):
            fleet.catalogue.set_feed(leader.disk.feed)
        return fleet

    def operator_time(self) -> float:
        """As the command line finds it when no coordinator tells it."""
        own = self.timeline.time + self.operator_skew_s
        return (self.operator_skew_s and self.overview().corrected(own)) or own

    def status(self) -> dict[str, Any]:
        """As `mbmap status --json` would print it."""
        return dict(msgspec.to_builtins(status_of(self.operator_view(), self.timeline.time)))

    def command(self, make: Callable[..., list[Record]], *arguments: Any, **named: Any) -> Command:
        """Send one of the operator's commands from `mbmap.operator.commands`."""
        records = make(self.operator_view(), *arguments, self.operator_time(), **named)
        command = Command(f"t{len(self.commands)}", records)
        self.commands[command.token] = command
        self.timeline.tell(f"the operator sends {command.token}: {make.__name__}{arguments}")
        self.send(command)
        return command

    def send(self, command: Command) -> None:
        if stops := tuple(r for r in command.records if r.key == STOP_KEY and not r.ended):
            self.network.publish(None, Publish(topics.STOP, encode(Records(stops)), retain=True))
        payload = encode(Records(tuple(command.records)))
        self.network.publish(None, Publish(topics.change(command.token), payload, retain=True))

    def reload(self, scenario: Scenario, boxes: Sequence[CoordinatorBox] | None = None) -> None:
        """Put a folder on these coordinators' disks, or on all, and ask for a reload.

        A new device gets a box, which is not started. A retired one keeps its own.
        """
        for box in self.coordinators if boxes is None else boxes:
            box.disk = replace(box.disk, scenario=scenario)
        self.scenario = scenario
        for device in scenario.devices:
            self.agents.setdefault(device.id, AgentBox(device, self)).device = device
        self.timeline.tell("the operator asks for a reload")
        self.network.publish(None, Publish(topics.question("op"), encode(Question("reload"))))

    def count(self, device: str, count: Count) -> None:
        payload = msgspec.json.encode(count)
        self.network.publish(None, Publish(topics.device(device, "count"), payload))

    def _hear_answer(self, message: Publish) -> None:
        match topics.parse(message.topic):
            case ("stored", token) if (
                token in self.commands and not decode(message.payload, Stored).refusal
            ):
                self.commands[token].stored = True

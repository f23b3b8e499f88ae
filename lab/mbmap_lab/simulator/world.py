"""A whole simulated fleet, with an operator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from mbmap.catalogue.records import Key, Record
from mbmap.model.entities import Device
from mbmap.model.matrix import Assignment
from mbmap.model.scenario import Scenario
from mbmap.operator.status import status_of
from mbmap.operator.view import FleetView
from mbmap.protocol import topics
from mbmap.protocol.clock import EARLIEST
from mbmap.protocol.codec import decode, encode
from mbmap.protocol.machine import Effect, Input, Publish, Received
from mbmap.protocol.payloads import Count, Epoch, Records, Stored
from mbmap_agent.machine import Agent
from mbmap_agent.outputs.controller import PLAIN, Display
from mbmap_agent.state import replica
from mbmap_coordinator import database
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.box import Box
from mbmap_lab.simulator.network import Network, Timeline

LEASE_S = 4.0

Witness = Callable[[list[Input], list[Effect]], None]


class AgentBox(Box):
    def __init__(self, device: Device, world: "World") -> None:
        super().__init__(device.id, world.timeline, world.network)
        self.device, self.kind = device, world.agent_kind
        self.outlook = world.scenario.outlooks[device.id]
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


class CoordinatorBox(Box):
    def __init__(self, name: str, world: "World") -> None:
        super().__init__(name, world.timeline, world.network)
        self._world = world
        self.epoch, self.floor = Epoch(0, name), EARLIEST
        self.records: dict[Key, Record] = {}

    def make_machine(self) -> Coordinator:
        # Nobody could tell a vouched clock that is fast, or slow at a first start.
        world, self.vouched = (
            self._world,
            self.skew_s == 0 or self.skew_s < 0 < self.floor - EARLIEST,
        )
        saved = database.Saved(self.name, self.epoch, tuple(self.records.values()), self.floor)
        return world.coordinator_kind(world.scenario, world.method, saved, world.lease_s)

    def save(self, state: database.Batch) -> None:
        if self.disk_is_full:
            raise OSError("database or disk is full")
        self.epoch, self.floor = state.epoch, state.floor
        merged = self.records | state.records
        self.records = {key: record for key, record in merged.items() if record}


@dataclass
class Command:
    token: str
    records: Sequence[Record]
    stored: bool = False
    is_lost: bool = False  # never stored, and gone from the broker


class World:
    def __init__(
        self,
        scenario: Scenario,
        method: Method,
        seed: int = 0,
        coordinators: int = 1,
        lease_s: float = LEASE_S,
        agent_kind: type[Agent] = Agent,
        coordinator_kind: type[Coordinator] = Coordinator,
    ) -> None:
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

    def status(self) -> dict[str, Any]:
        """As `mbmap status --json` would print it."""
        return dict(msgspec.to_builtins(status_of(self.overview(), self.timeline.time)))

    def command(self, make: Callable[..., list[Record]], *arguments: Any, **named: Any) -> Command:
        """Send one of the operator's commands from `mbmap.operator.commands`."""
        records = make(self.overview(), *arguments, self.timeline.time, **named)
        command = Command(f"t{len(self.commands)}", records)
        self.commands[command.token] = command
        self.timeline.tell(f"the operator sends {command.token}: {make.__name__}{arguments}")
        self.send(command)
        return command

    def send(self, command: Command) -> None:
        payload = encode(Records(tuple(command.records)))
        self.network.publish(None, Publish(topics.change(command.token), payload, retain=True))

    def count(self, device: str, count: Count) -> None:
        payload = msgspec.json.encode(count)
        self.network.publish(None, Publish(topics.device(device, "count"), payload))

    def _hear_answer(self, message: Publish) -> None:
        match topics.parse(message.topic):
            case ("stored", token) if not decode(message.payload, Stored).refusal:
                self.commands[token].stored = True

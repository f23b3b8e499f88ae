"""Starts a broker, a coordinator and one agent per device, and watches them as an operator."""

import asyncio
import contextlib
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mbmap.catalogue.records import Mode
from mbmap.errors import MbmapError
from mbmap.model.matrix import Assignment
from mbmap.model.scenario import Scenario
from mbmap.operator.client import Operator, operate
from mbmap.operator.commands import switch_mode
from mbmap.operator.status import status_of
from mbmap.operator.view import ALL_TOPICS
from mbmap.protocol import topics
from mbmap.protocol.codec import plan_digest
from mbmap.protocol.machine import Publish
from mbmap.runtime.broker import Broker
from mbmap.runtime.mqtt import BrokerError
from mbmap_coordinator.database import Database
from mbmap_coordinator.feeds.polling import Feed
from mbmap_coordinator.folder import Reader
from mbmap_coordinator.machine import LEASE_S, Coordinator
from mbmap_coordinator.planning.planner import Method
from mbmap_coordinator.web.address import Http
from mbmap_coordinator.web.opening import open_shell
from mbmap_lab.fleet.crowd import agents, running, running_shells
from mbmap_lab.fleet.embedded_broker import embedded_broker
from mbmap_lab.fleet.simulated_signs import simulated_signs

SKIPPED_AFTER_S = 60.0  # without any change, while some device has not confirmed
SETTLE_TIMEOUT_S = 900.0  # compiling on a Pi is slow


@dataclass(frozen=True)
class Outcome:
    """What the agents have reported."""

    mode: Mode
    assignment: Assignment
    benefit: float
    upper_bound: float  # of the benefit less the cost
    cost: float


@dataclass(frozen=True)
class Session:
    """A fleet that runs on this machine, and the operator that watches it."""

    scenario: Scenario
    broker: Broker
    operator: Operator
    console: str | None = None  # its address
    sign_ports: Mapping[str, int] = field(default_factory=dict)  # of simulated signs, by device

    def reported(self) -> Outcome:
        now, fleet = time.time(), self.operator.fleet
        leader, online = fleet.leader(now), fleet.online(now)
        quality = leader and leader.quality
        modes = {report.mode for report in online.values()} or {fleet.catalogue.mode}
        names = fleet.roster.devices if leader and fleet.roster else self.scenario.outlooks
        return Outcome(
            mode="global" if "global" in modes else "local",
            assignment={name: online[name].messages if name in online else () for name in names},
            benefit=quality.benefit if quality else 0.0,
            upper_bound=quality.upper_bound if quality else 0.0,
            cost=quality.cost if quality else 0.0,
        )

    def has_settled(self) -> bool:
        """Whether every device has confirmed the coordinator's last plan, and we have seen it."""
        leader = self.operator.fleet.leader(time.time())
        if not (leader and leader.settled and leader.quality):
            return False
        return plan_digest(self.reported().assignment) == leader.quality.plan

    async def settle(self, stop: asyncio.Event, tick: Callable[[], None] = lambda: None) -> Outcome:
        began = changed = time.monotonic()
        before = None
        while not self.has_settled():
            tick()
            status, now = status_of(self.operator.fleet, time.time()), time.monotonic()
            if status != before:
                before, changed = status, now
            skipped = [
                name
                for name, device in status.devices.items()
                if not device.online or device.faults
            ]
            if stop.is_set():
                raise MbmapError("stopped before the plan had settled")
            if skipped and now - changed > SKIPPED_AFTER_S:
                raise MbmapError(f"{len(skipped)} devices were skipped, such as {skipped[0]!r}")
            if now - began > SETTLE_TIMEOUT_S:
                raise MbmapError(f"the plan did not settle in {SETTLE_TIMEOUT_S:.0f} s")
            if failures := [alarm for alarm in status.alarms if "cannot plan" in alarm]:
                raise MbmapError(failures[0])
            await self.operator.watch(0.2)
        return self.reported()


@contextlib.asynccontextmanager
async def session(
    scenario: Scenario,
    method: Method,
    broker: Broker | None,
    fleet: str = topics.DEFAULT_FLEET,
    mode: Mode = "global",
    lease_s: float = LEASE_S,
    feeds: Sequence[Feed] = (),
    http: Http | None = None,
    ntcip: bool = False,
    read: Reader | None = None,
) -> AsyncIterator[Session]:
    """With `ntcip`, each device that has a face is a simulated sign behind a gateway."""
    async with contextlib.AsyncExitStack() as stack:
        is_embedded = broker is None
        broker = broker or await stack.enter_async_context(embedded_broker(fleet))
        operator = await stack.enter_async_context(operate(broker))
        if operator.fleet.coordinators(time.time()) or operator.fleet.online(time.time()):
            raise MbmapError(
                f"a fleet named {broker.fleet!r} is already running on {broker.url}: "
                "name this one with --fleet"
            )
        if not is_embedded and not operator.connection.retained:
            stack.push_async_callback(_tidy_up, broker)
        state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mbmap-")))
        database = Database(state)
        saved = replace(database.open(), records=switch_mode(operator.fleet, mode, time.time()))
        stack.callback(database.close)
        coordinator = Coordinator(scenario, method, saved, lease_s, feeds, read)
        shell, console = await stack.enter_async_context(
            open_shell(coordinator, broker, "system", database, http)
        )
        # With the agents there first, the first plan is made for all of them.
        ports = {}
        if ntcip:
            ports = await stack.enter_async_context(
                simulated_signs(scenario.devices, broker, state)
            )
        others = [device.id for device in scenario.devices if device.id not in ports]
        await stack.enter_async_context(running(agents(others), broker))
        await stack.enter_async_context(running_shells([shell], broker))
        if read:
            adding = asyncio.create_task(_add_agents(coordinator, broker))
            stack.push_async_callback(asyncio.wait, [adding])
            stack.callback(adding.cancel)
        yield Session(scenario, broker, operator, console, ports)


async def _add_agents(coordinator: Coordinator, broker: Broker) -> None:
    """For the devices that a reload brings."""
    started = {device.id for device in coordinator.scenario.devices}
    async with contextlib.AsyncExitStack() as stack:
        while True:
            await asyncio.sleep(0.5)
            if new := [one.id for one in coordinator.scenario.devices if one.id not in started]:
                started.update(new)
                await stack.enter_async_context(running(agents(new), broker))


async def _tidy_up(broker: Broker) -> None:
    """Leave someone else's broker as it was found."""
    with contextlib.suppress(BrokerError):
        async with operate(broker, (*ALL_TOPICS, topics.coordinator(None, "run"))) as operator:
            devices = operator.fleet.roster.devices if operator.fleet.roster else ()
            retained = {message.topic for message in operator.connection.retained}
            for name in devices:
                retained |= {topics.device(name, "outlook"), topics.device(name, "report")}
            for topic in retained:
                await operator.connection.publish(Publish(topic, b"", retain=True))

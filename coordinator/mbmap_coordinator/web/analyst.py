"""Works out the heavy answers: in a thread, one at a time, and once a scene."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable
from typing import Any, TypeVar

from msgspec import Struct, structs

from mbmap.engine.turn import turn
from mbmap.model.demand import NO_RATES
from mbmap.model.scenario import Scenario
from mbmap.operator.view import FleetView
from mbmap_coordinator.explain.costs import costs
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.explain.uncarried import Uncarried, uncarried
from mbmap_coordinator.planning.fleet_rows import FleetRows
from mbmap_coordinator.web.network import Loads
from mbmap_coordinator.web.route import UnavailableError

MAX_WAITING = 32
MAX_KEPT = 64
REST_FACTOR = 5  # a page that keeps asking gets a sixth of one core at most

T = TypeVar("T")


class Analysis(Struct):
    """`volumes` are those of the network's links, once any device has counted traffic."""

    benefit: float
    local_benefit: float  # if the devices that are online each planned alone
    costs: dict[str, float]  # by override
    uncarried: list[Uncarried]
    volumes: list[float] | None


class Analyst:
    def __init__(self, scenario: Scenario, fleet: Callable[[], FleetView]) -> None:
        self._scenario, self._fleet = scenario, fleet
        self._rows = FleetRows(scenario)
        self._busy, self._waiting = asyncio.Lock(), 0
        self._snapshot: FleetSnapshot | None = None
        self._answers: dict[Hashable, Any] = {}
        self._alone: dict[str, tuple[object, tuple[str, ...]]] = {}
        self._loads: Loads | None = None
        self._analysis: Analysis | None = None
        self._rested_at = 0.0

    async def local_benefit(self) -> tuple[float, float]:
        """What local mode would give now, and the seconds of CPU that it took to find out."""

        def timed(snapshot: FleetSnapshot) -> tuple[float, float]:
            began = time.thread_time()
            return self._benefit_alone(snapshot), time.thread_time() - began

        return await self._in_turn(lambda: asyncio.to_thread(timed, self._current()))

    async def ask(self, question: Callable[..., T], *about: str) -> T:
        """`question(scene, *about)`, for the fleet as it is when its turn comes."""

        async def answer() -> T:
            snapshot, key = self._current(), (question, *about)
            if key not in self._answers:
                if len(self._answers) >= MAX_KEPT:
                    self._answers.clear()
                self._answers[key] = await asyncio.to_thread(question, snapshot, *about)
            found: T = self._answers[key]
            return found

        return await self._in_turn(answer)

    async def apart(self, work: Callable[[], T]) -> T:
        return await self._in_turn(lambda: asyncio.to_thread(work))

    async def analysis(self) -> Analysis:
        if self._analysis is None or time.monotonic() >= self._rested_at:
            self._analysis = await self.ask(self._analyse)
            self._rested_at = max(self._rested_at, time.monotonic())
        return self._analysis

    async def _in_turn(self, work: Callable[[], Awaitable[T]]) -> T:
        if self._waiting >= MAX_WAITING:
            raise UnavailableError("too many questions are waiting: ask again")
        self._waiting += 1
        try:
            async with self._busy:
                return await work()
        finally:
            self._waiting -= 1

    def _current(self) -> FleetSnapshot:
        snapshot = FleetSnapshot.of(self._fleet(), self._scenario, time.time(), self._rows)
        if self._snapshot is None or _gist(snapshot) != _gist(self._snapshot):
            self._snapshot, self._answers = snapshot, {}
        return self._snapshot

    def _analyse(self, snapshot: FleetSnapshot) -> Analysis:
        began = time.thread_time()
        analysis = Analysis(
            benefit=snapshot.matrix.benefit(snapshot.carried),
            local_benefit=self._benefit_alone(snapshot),
            costs=costs(snapshot),
            uncarried=uncarried(snapshot),
            volumes=self._volumes(snapshot),
        )
        self._rested_at = time.monotonic() + REST_FACTOR * (time.thread_time() - began)
        return analysis

    def _volumes(self, snapshot: FleetSnapshot) -> list[float] | None:
        if snapshot.roads is None or all(r.rates == NO_RATES for r in snapshot.online.values()):
            return None
        self._loads = self._loads or Loads(snapshot.roads)
        return self._loads.of(snapshot.rows.volumes)

    def _benefit_alone(self, snapshot: FleetSnapshot) -> float:
        """Of what local mode would carry, under the same overrides."""
        setting = snapshot.catalogue.turn
        for device, rows in snapshot.rows.matrix(
            setting.model, snapshot.scenario.outlooks
        ).rows.items():
            constraints = snapshot.constraints(device)
            given = rows, constraints, setting
            if device not in self._alone or self._alone[device][0] != given:
                allowed = constraints.applied_to(rows) if constraints else rows
                self._alone[device] = given, turn(allowed, None, setting.knapsack)
        return snapshot.matrix.benefit(
            {device: self._alone[device][1] for device in snapshot.online}
        )


def _gist(snapshot: FleetSnapshot) -> object:
    """A report that only says that a device is still there changes no answer."""
    reports = {
        device: structs.replace(report, serial=0, uptime_s=0, time=None)
        for device, report in snapshot.online.items()
    }
    return (
        snapshot.catalogue.digest,
        snapshot.active.since,
        snapshot.overrides,
        snapshot.algorithm,
        reports,
    )

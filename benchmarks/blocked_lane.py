"""How soon a fleet finds a blocked lane that no feed reports, and how often it is wrong.

python -m benchmarks.blocked_lane [SEEDS] [--processes]

Each seed is driven in SUMO with and without the incident, and each run is one road of one fleet.
The fleet runs in simulated time, or with --processes on Mosquitto, with the pauses left out.
"""

import asyncio
import contextlib
import itertools
import statistics
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import msgspec

from benchmarks import sumo_freeway
from benchmarks.rig import Rig, rig, settled
from benchmarks.sumo_freeway import DETECTORS_M, SAMPLE_S, SIGNS_M, Run
from mbmap.catalogue.records import Mode
from mbmap.files.writer import write_scenario
from mbmap.model.scenario import Scenario
from mbmap.operator.client import Operator, operate
from mbmap.operator.commands import switch_mode
from mbmap.protocol import topics
from mbmap.protocol.machine import Publish
from mbmap.protocol.payloads import Count
from mbmap.signs.multi import in_one_line
from mbmap_coordinator.machine import LEASE_S
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World

READ_AFTER_S = 2.0  # signs are read this long after each sample
SWITCH_EVERY = 9  # samples, between switches of mode
EXCUSED = 10  # samples after the last slow traffic, for which a warning is late and not false
FLEETS = {  # whether each has central detectors, and a coordinator
    "detectors every 800 m": (True, True),
    "a radar at each sign": (False, True),
    "the same, no coordinator": (False, False),
}

Signs = Mapping[str, str]  # what each lit one says


class Fleet(Protocol):
    async def play(self, counts: Mapping[str, Count]) -> Signs: ...
    async def switch(self, mode: Mode) -> None: ...
    async def lose_coordinator(self) -> None: ...


class Simulated:
    """The agents' and the coordinator's own code and payloads, in simulated time."""

    def __init__(self, scenario: Scenario) -> None:
        self._world = World(scenario, Method("global-e"), lease_s=LEASE_S).start()
        self._world.run(10)

    async def play(self, counts: Mapping[str, Count]) -> Signs:
        self._world.run(SAMPLE_S - READ_AFTER_S)
        for name, count in counts.items():
            self._world.count(name, count)
        self._world.run(READ_AFTER_S)
        boxes = self._world.agents.items()
        return {name: in_one_line(box.sign[0].multi) for name, box in boxes if box.sign}

    async def switch(self, mode: Mode) -> None:
        self._world.command(switch_mode, mode)

    async def lose_coordinator(self) -> None:
        self._world.coordinators[0].kill()
        self._world.run(LEASE_S)


class Processes:
    """Mosquitto, a coordinator's process, and agents with a connection each."""

    lease_s = 15

    def __init__(self, running: Rig, operator: Operator) -> None:
        self._rig, self._operator = running, operator

    async def play(self, counts: Mapping[str, Count]) -> Signs:
        for name, count in counts.items():
            message = Publish(topics.device(name, "count"), msgspec.json.encode(count))
            await self._operator.connection.publish(message)
        await self._operator.watch(READ_AFTER_S)
        reports = self._operator.fleet.online(time.time()).items()
        return {name: in_one_line(multi) for name, own in reports for multi in own.words.values()}

    async def switch(self, mode: Mode) -> None:
        await self._operator.send(switch_mode(self._operator.fleet, mode, time.time()))

    async def lose_coordinator(self) -> None:
        self._rig.kill("coordinator")
        await self._operator.watch(self.lease_s + 1)


@contextlib.asynccontextmanager
async def started(scenario: Scenario, as_processes: bool) -> AsyncIterator[Fleet]:
    if not as_processes:
        yield Simulated(scenario)
        return
    with tempfile.TemporaryDirectory() as folder:
        write_scenario(scenario, Path(folder))
        with rig(Path(folder)) as running:
            running.crowd(list(scenario.outlooks))
            running.coordinator("--lease", str(Processes.lease_s))
            async with operate(running.broker) as operator:
                await settled(operator, len(scenario.devices))
                yield Processes(running, operator)


def counts_of(road: str, sample: Mapping[int, Count], has_detectors: bool) -> dict[str, Count]:
    """A radar knows no occupancy, and says nothing while nothing moves."""
    if has_detectors:
        return {f"{road}-{metres}": sample[metres] for metres in DETECTORS_M}
    seen = ((metres, sample[metres]) for metres in SIGNS_M if sample[metres].vehicles)
    return {f"{road}-s{m}": Count(own.vehicles, own.seconds, speed=own.speed) for m, own in seen}


async def play(
    runs: Mapping[str, Run], has_detectors: bool, has_coordinator: bool, as_processes: bool
) -> list[Signs]:
    """What the signs say after each sample."""
    modes: Iterator[Mode] = itertools.cycle(("local", "global"))
    async with started(sumo_freeway.scenario(list(runs), has_detectors), as_processes) as fleet:
        if not has_coordinator:
            await fleet.lose_coordinator()
        read = []
        for number, samples in enumerate(zip(*(r.samples for r in runs.values()), strict=True), 1):
            if has_coordinator and number % SWITCH_EVERY == 0:
                await fleet.switch(next(modes))
            counts: dict[str, Count] = {}
            for road, sample in zip(runs, samples, strict=True):
                counts |= counts_of(road, sample, has_detectors)
            read.append(await fleet.play(counts))
        return read


class Score(NamedTuple):
    """Of one run. None is never."""

    detected_s: float | None  # from the lane's being blocked to the first warning
    cleared_s: float | None  # from the last slow traffic to the last sign's going blank
    false_alarms: int  # warnings with no slow traffic on the road
    gaps: int  # times that every sign went blank, and one lit up again
    upstream: Sequence[bool]  # of each sample with both: whether a lit sign stood before the tail


def score(road: str, run: Run, read: Sequence[Signs]) -> Score:
    lit = [[metres for metres in SIGNS_M if f"{road}-s{metres}" in signs] for signs in read]
    tails = [run.tail_m(number) for number in range(len(read))]
    warned = [number for number, signs in enumerate(lit) if signs]
    slow = [number for number, tail in enumerate(tails) if tail is not None]
    unfounded = {n for n in warned if not any(0 <= n - at <= EXCUSED for at in slow)}
    detected_s = cleared_s = None
    if run.blocked_at is not None:
        times = ((number + 1) * SAMPLE_S + READ_AFTER_S - run.blocked_at for number in warned)
        detected_s = next((seconds for seconds in times if seconds > 0), None)
    if warned and slow and not lit[-1]:
        cleared_s = (warned[-1] + 1 - slow[-1]) * SAMPLE_S + READ_AFTER_S
    return Score(
        detected_s,
        cleared_s,
        sum(number - 1 not in unfounded for number in unfounded),
        sum(later > number + 1 for number, later in itertools.pairwise(warned)),
        [signs[0] < tail for signs, tail in zip(lit, tails, strict=True) if signs and tail],
    )


def _spread(values: Sequence[float | None]) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return f"0 of {len(values)}"
    middle = f"median {statistics.median(known):.0f} s, {min(known):.0f} to {max(known):.0f}"
    return f"{len(known)} of {len(values)}, {middle}"


def main() -> None:
    seeds = next((int(word) for word in sys.argv[1:] if word.isdigit()), 10)
    runs = {
        f"{kind}{seed}": sumo_freeway.drive(seed, kind == "blocked")
        for kind in ("blocked", "open")
        for seed in range(seeds)
    }
    for name, (has_detectors, has_coordinator) in FLEETS.items():
        read = asyncio.run(play(runs, has_detectors, has_coordinator, "--processes" in sys.argv))
        scores = [score(road, run, read) for road, run in runs.items()]
        blocked, unblocked = scores[:seeds], scores[seeds:]
        upstream = [is_so for own in blocked for is_so in own.upstream]
        print(name)
        print(f"  found     {_spread([own.detected_s for own in blocked])}")
        print(f"  cleared   {_spread([own.cleared_s for own in blocked])}")
        print(f"  upstream  {sum(upstream)} of {len(upstream)} samples")
        print(f"  gaps      {sum(own.gaps for own in blocked)}")
        print(f"  false     {sum(own.false_alarms for own in blocked)} with the incident")
        lit = {sign.partition("-")[0] for signs in read for sign in signs}
        warned = sum(road.startswith("open") for road in lit)
        false = sum(own.false_alarms for own in unblocked)
        print(f"            {false} without, where {warned} of {seeds} roads had any warning")


if __name__ == "__main__":
    main()

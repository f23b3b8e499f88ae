"""From a poll of a region's detectors to its signs, and the memory of an agent that senses.

python -m benchmarks.detectors FOLDER SAMPLE [POLLS]

FOLDER is from `mbmap import iris`, and SAMPLE is one of that IRIS's stat_sample files. Each poll
gets its values with some noise, and new queues. One sign is a process of its own, with a radar.
"""

import asyncio
import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from random import Random

from aiohttp import web

from benchmarks.fleet import timing_answers
from benchmarks.rig import Rig, rig, settled
from mbmap.best import warm_up
from mbmap.files.counts import read_counts
from mbmap.files.counts.samples import KMH_PER_MPH, Count
from mbmap.operator.client import operate

TARGET_S, TARGET_MB = 2.0, 60.0
EVERY_S, SAMPLE_S = 15, 30  # twice the real pace
NEW_QUEUES, QUEUE_STATIONS, QUEUE_POLLS = 5, 3, 4
AGENT = """
[[sense]]
kind = "radar"
unit = "km/h"
path = "radar"
interval_s = 5
[show]
kind = "json"
path = "/dev/null"
"""


def samples(counts: Sequence[Count], stations: Sequence[str]) -> Iterator[str]:
    """`stations` are in the order of travel, so a run of them is a stretch of road."""
    random, queues, at = Random(0), list[Sequence[str]](), time.time()
    while True:
        for _ in range(NEW_QUEUES):
            first = random.randrange(len(stations))
            queues.append(stations[first : first + QUEUE_STATIONS])
        slow = {name for queue in queues[-NEW_QUEUES * QUEUE_POLLS :] for name in queue}
        stamp = f"{datetime.fromtimestamp(at := at + SAMPLE_S, UTC):%a %b %d %H:%M:%S UTC %Y}"
        lines = "".join(_line(count, count.detector in slow, random) for count in counts)
        yield f"<traffic_sample time_stamp='{stamp}' period='{SAMPLE_S}'>{lines}</traffic_sample>"


def _line(count: Count, is_slow: bool, random: Random) -> str:
    mph = count.speed_kmh and count.speed_kmh / KMH_PER_MPH
    values = {"flow": count.volume, "speed": mph, "occ": count.occupancy}
    values |= {"flow": 1200, "speed": 18, "occ": 35} if is_slow else {}
    noisy = (f"{key}='{own * random.uniform(0.9, 1.1):.0f}'" for key, own in values.items() if own)
    return f"<sample sensor='{count.detector}' {' '.join(noisy)}/>\n"


async def measure(fleet: Rig, counts: Sequence[Count], polls: int) -> bool:
    """Whether both targets are met."""
    rows = (fleet.folder / "detectors.csv").read_text().splitlines()[1:]
    documents = samples(counts, [row.partition(",")[0] for row in rows])
    document, asked = next(documents), asyncio.Queue[float]()

    async def serve(_: web.BaseRequest) -> web.Response:
        asked.put_nowait(time.monotonic())
        return web.Response(text=document)

    runner = web.ServerRunner(web.Server(serve))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    source = f'url = "http://127.0.0.1:{runner.addresses[0][1]}"\nevery_s = {EVERY_S}'
    (fleet.folder / "feeds.toml").write_text(f"[detectors.iris]\n{source}\nmax_age_s = 0\n")

    outlooks = fleet.scenario.outlooks
    busiest = max(outlooks, key=lambda name: len(getattr(outlooks[name], "flow_ids", ())))
    os.mkfifo(fleet.scratch / "radar")
    radar = os.open(fleet.scratch / "radar", os.O_RDWR)
    (config := fleet.scratch / "agent.toml").write_text(AGENT)
    fleet.service("agent", "agent", "--device", busiest, "--config", str(config))
    fleet.crowd([name for name in outlooks if name != busiest])
    fleet.coordinator()

    seconds, cpu_s = [], []
    async with operate(fleet.broker) as operator:
        await settled(operator, len(outlooks))
        for number in range(polls):
            os.write(radar, b"".join(b"%d\n" % (90 + n % 17) for n in range(12 + number % 5)))
            async with timing_answers(fleet.broker) as times:
                asked, document = asyncio.Queue(), next(documents)
                began, cpu_before_s = await asked.get(), fleet.cpu_s("coordinator")
                await operator.watch(2 * TARGET_S)
                await settled(operator, len(outlooks))
            cpu_s.append(fleet.cpu_s("coordinator") - cpu_before_s)
            seconds += [max(times.values()) - began] if times else []
            reports = operator.fleet.online(time.time()).values()
            lit, took = (
                sum(bool(own.words) for own in reports),
                f"{seconds[-1]:.2f} s" if times else "-",
            )
            print(f"poll {number}: {took}, {cpu_s[-1]:.2f} s CPU, {len(times)} answers, {lit} lit")
    await runner.cleanup()

    megabytes = fleet.megabytes("agent", "VmHWM")
    print(f"{len(counts):,} stations, {len(outlooks)} signs, {len(seconds)} polls changed the plan")
    print(f"poll to signs    {_spread(seconds)} (target {TARGET_S:g})")
    print(f"coordinator CPU  {_spread(cpu_s)}")
    print(f"agent's memory   {megabytes:.1f} MB at its peak (target {TARGET_MB:g})")
    return max(seconds) <= TARGET_S and megabytes <= TARGET_MB


def _spread(seconds: Sequence[float]) -> str:
    return f"median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s"


def main() -> None:
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    (sample,), polls = (
        read_counts([Path(sys.argv[2])], UTC),
        int(sys.argv[3]) if sys.argv[3:] else 12,
    )
    warm_up()  # or the coordinator would be compiling
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(sys.argv[1], Path(scratch, "folder"))
        with rig(folder) as fleet:
            sys.exit(not asyncio.run(measure(fleet, sample.counts, polls)))


if __name__ == "__main__":
    main()

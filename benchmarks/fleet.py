"""Measures a real fleet on Mosquitto (Linux only): python -m benchmarks.fleet --help."""

import asyncio
import contextlib
import os
import sys
import time
from collections.abc import AsyncIterator
from itertools import count
from pathlib import Path
from random import Random

import click
import numpy as np

from benchmarks.rig import Rig, rig, settled
from mbmap.catalogue.records import DAY_S, LIFE_S
from mbmap.files.folder import read_folder
from mbmap.model.entities import Event, Message
from mbmap.model.network import Roads
from mbmap.operator.client import operate
from mbmap.operator.commands import add_event, end_event, switch_mode
from mbmap.operator.status import status_of
from mbmap.protocol import topics
from mbmap.protocol.codec import decode, encode
from mbmap.protocol.payloads import Records, Report
from mbmap.runtime.broker import Broker
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.fleet.relay import PACKET_OVERHEAD, Relay
from mbmap_lab.simulator.network import Weather
from mbmap_lab.simulator.world import World

folder_argument = click.argument("folder", type=click.Path(exists=True, path_type=Path))


@click.group()
def main() -> None:
    click.echo(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


def _names(fleet: Rig) -> list[str]:
    return [device.id for device in fleet.scenario.devices]


def _incident(fleet: Rig, name: str, random: Random, lasts_s: float) -> tuple[Event, Message]:
    """As severe as the folder's worst, on a link that some device sees ahead."""
    roads, outlooks = fleet.scenario.traffic, fleet.scenario.outlooks.values()
    assert isinstance(roads, Roads)
    severity = max((event.severity for event in fleet.scenario.events), default=5)
    while True:
        link = roads.links[random.choice(random.choice(roads.flows).route)].id
        event = Event(name, (link,), severity, end=time.time() + lasts_s)
        if any(outlook.concerns(event) for outlook in outlooks):
            return event, Message(name, 10, (name,), text=name)


@main.command()
@folder_argument
@click.option("--events", default=40)
@click.option("--algorithm", default="best")
def latency(folder: Path, events: int, algorithm: str) -> None:
    """From starting `mbmap event add` to the last device's report that answers a new offer."""

    async def measure(fleet: Rig) -> None:
        random, seconds, answers = Random(0), [], []
        async with operate(fleet.broker) as operator:
            await settled(operator, len(fleet.scenario.devices))
            for number in range(events):
                event, message = _incident(fleet, f"bench{number}", random, 3600)
                command = ["event", "add", event.id, "--link", event.links[0], "--end", "+1h"]
                command += ["--severity", str(event.severity), "--text", message.text]
                command += ["--broker", fleet.broker.url]
                async with timing_answers(fleet.broker) as times:
                    began = time.monotonic()
                    process = await asyncio.create_subprocess_exec(
                        sys.executable, "-m", "mbmap", *command, stdout=asyncio.subprocess.DEVNULL
                    )
                    if await process.wait():
                        raise click.ClickException("the command failed")
                    await operator.watch(0.5)  # for the coordinator to say that it is planning
                    await settled(operator, len(fleet.scenario.devices))
                seconds.append(max(times.values(), default=began) - began)
                answers.append(len(times))
        median, high, worst = np.percentile(seconds, [50, 95, 100])
        click.echo(f"median {median:.2f} s, 95th percentile {high:.2f} s, worst {worst:.2f} s")
        click.echo(f"devices that answered: median {np.median(answers):.0f}, most {max(answers)}")

    with rig(folder) as fleet:
        fleet.crowd(_names(fleet))
        fleet.coordinator("--algorithm", algorithm)
        asyncio.run(measure(fleet))


@contextlib.asynccontextmanager
async def timing_answers(broker: Broker) -> AsyncIterator[dict[str, float]]:
    """When each device last changed its messages, or the offer that it answers."""
    times: dict[str, float] = {}
    async with operate(broker, [topics.device(None, "report")]) as watcher:
        last = {d: (r.answered, r.messages) for d, r in watcher.fleet.online(time.time()).items()}

        async def listen() -> None:
            while True:
                message = await watcher.connection.receive()
                if (levels := topics.parse(message.topic))[0] == "device":
                    report = decode(message.payload, Report)
                    if last[levels[1]] != (answer := (report.answered, report.messages)):
                        last[levels[1]], times[levels[1]] = answer, time.monotonic()

        listening = asyncio.create_task(listen())
        yield times
        listening.cancel()


@main.command()
@folder_argument
@click.option("--minutes", default=20)
def soak(folder: Path, minutes: int) -> None:
    """Memory over time, with an event every 5 s, and a device dropping about as often."""

    async def churn(fleet: Rig) -> None:
        random, began = Random(0), time.monotonic()
        async with operate(fleet.broker) as operator:
            await operator.watch(60)
            click.echo("minute  " + "".join(f"{name:>14}" for name in fleet.pids) + "  (MB)")
            for number in range(12 * minutes + 1):
                event, message = _incident(fleet, f"soak{number}", random, random.uniform(30, 120))
                await operator.send(add_event(operator.fleet, event, message, time.time()))
                if number % 3 == 2:
                    await operator.send(end_event(operator.fleet, f"soak{number - 2}", time.time()))
                if number % 24 == 0:
                    status = status_of(operator.fleet, time.time())
                    online = sum(device.online for device in status.devices.values())
                    sizes = "".join(f"{fleet.megabytes(name):14.0f}" for name in fleet.pids)
                    click.echo(f"{number // 12:6}  {sizes}  {online} online, gap {status.gap}")
                await operator.watch(max(began + 65 + 5 * number - time.monotonic(), 0.01))

    with rig(folder) as fleet:
        fleet.crowd(_names(fleet), dropping=True)
        fleet.coordinator()
        asyncio.run(churn(fleet))


@main.command()
@folder_argument
@click.option("--minutes", default=4.0)
def device(folder: Path, minutes: float) -> None:
    """The busiest device as a process of its own: its peak memory, and its traffic when idle."""

    async def measure(fleet: Rig, meter: Relay) -> None:
        rows = fleet.scenario.matrix().rows
        busiest = max(rows, key=lambda name: len(rows[name].values))
        through = Broker("127.0.0.1", meter.port)
        fleet.service("agent", "agent", "--device", busiest, broker=through)
        fleet.coordinator()
        async with operate(fleet.broker) as operator:
            await settled(operator, 1)
            for number in range(20):
                event, message = _incident(fleet, f"e-{number}", Random(number), 3600)
                await operator.send(add_event(operator.fleet, event, message, time.time()))
            await operator.watch(5)
            joining, meter.bytes = meter.bytes, 0
            await operator.watch(60 * minutes)
            catalogue = len(encode(Records(tuple(operator.fleet.catalogue))))
        beats = meter.bytes * DAY_S / (60 * minutes)
        renewals = catalogue * (1 + PACKET_OVERHEAD / 1400) * DAY_S / (LIFE_S / 2)
        click.echo(f"{busiest}: {len(rows[busiest].values):,} entries")
        click.echo(f"peak memory {fleet.megabytes('agent', 'VmHWM'):.1f} MB")
        click.echo(f"joining {joining / 1e6:.2f} MB")
        click.echo(f"idle, a day: {beats / 1e6:.2f} MB, and {renewals / 1e6:.2f} MB of renewals")

    with rig(folder) as fleet, Relay(fleet.broker.port) as meter:
        asyncio.run(measure(fleet, meter))


@main.command()
@folder_argument
@click.option("--seeds", default=5)
def lossy(folder: Path, seeds: int) -> None:
    """A whole round in the simulator, with 200 ms of delay and 5% loss on every link."""
    scenario = read_folder(folder)
    for algorithm in ("global-e", "best"):
        seconds = []
        for seed in range(seeds):
            world = World(scenario, Method(algorithm), seed, lease_s=60).start()
            world.command(switch_mode, "local")
            world.run(5)
            world.network.weather = Weather(delay_s=0.2, loss=0.05)
            command = world.command(switch_mode, "global")
            for half_seconds in count(1):
                world.run(0.5)
                if half_seconds % 2 == 0 and not command.stored:
                    world.send(command)  # as the command line does
                status = world.status()
                modes = {device["mode"] for device in status["devices"].values()}
                if status["settled"] and modes == {"global"}:
                    break
                if half_seconds > 3600:
                    raise click.ClickException(f"{algorithm}, seed {seed}: the round never ended")
            seconds.append(half_seconds / 2)
        click.echo(f"{algorithm}: {sorted(seconds)} s")


if __name__ == "__main__":
    main()

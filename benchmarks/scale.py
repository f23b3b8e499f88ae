"""A fleet with a state's roads and feeds (Linux only): python -m benchmarks.scale --help."""

import asyncio
import http.client
import json
import os
import socket
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from random import Random

import click

from benchmarks import feeds
from benchmarks.rig import Rig, megabytes, rig, settled
from mbmap.catalogue.records import DAY_S
from mbmap.files.folder import read_folder
from mbmap.files.writer import write_scenario
from mbmap.model.entities import Device, Flow
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.operator.client import Operator, operate
from mbmap.operator.commands import lift, stop
from mbmap.protocol.machine import Publish
from mbmap.protocol.payloads import Report
from mbmap.runtime.broker import Broker
from mbmap_coordinator.database import Batch, Database
from mbmap_coordinator.feeds.opening import open_feeds
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.city import generate_city
from mbmap_lab.fleet.relay import Relay
from mbmap_lab.simulator.world import World

TURNS, TURN_LINKS = 57, 70  # so that 4% of the network lies ahead of each device
EVERY_S = 30
WATCHED = "d0"
STOP_EVERY_S = 4


@click.group()
def main() -> None:
    click.echo(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


class State:
    """A folder of 100,488 links, and its feed of work zones."""

    def __init__(self, folder: Path, devices: int, events: int, every_s: float, now: float) -> None:
        self.folder, self._dice, self._numbers = folder, Random(1), events
        roads, fleet, flows = feeds.grid(), [], []
        number = {link.id: index for index, link in enumerate(roads.links)}
        for device in range(devices):
            x, y = (self._dice.randrange(feeds.SIDE - n - 1) for n in (TURNS, TURN_LINKS))
            fleet.append(Device(f"d{device}", 200, f"{x}_{y}_east"))
            for turn in range(1, TURNS + 1):
                route = [f"{x + step}_{y}_east" for step in range(turn)]
                route += (f"{x + turn}_{y + step}_north" for step in range(TURN_LINKS))
                flows.append(Flow(f"f{device}-{turn}", 20, tuple(map(number.__getitem__, route))))
        traffic = Roads(roads.links, flows, positions=roads.positions)
        write_scenario(Scenario(fleet, [], [], traffic), folder)
        settings = f'file = "zones.json"\ntimezone = "America/Chicago"\nevery_s = {every_s}'
        (folder / "feeds.toml").write_text(f"[feed.f]\n{settings}\n")
        self._zones = [feeds.work_zone(number, self._dice, now) for number in range(events)]
        self.replace(0, now)

    def replace(self, share: float, now: float) -> None:
        """Some work zones leave the feed, and as many others come."""
        for place in self._dice.sample(range(len(self._zones)), round(share * len(self._zones))):
            self._numbers += 1
            self._zones[place] = feeds.work_zone(self._numbers, self._dice, now)
        draft = self.folder / "zones.new"
        draft.write_text(json.dumps({"feed_info": {"version": "4.2"}, "features": self._zones}))
        draft.rename(self.folder / "zones.json")


@main.command()
@click.option("--devices", default=100)
@click.option("--events", default=20_000)
def feed(devices: int, events: int) -> None:
    """Real processes. One agent is a service of its own, behind 64 kbit/s."""
    with tempfile.TemporaryDirectory() as folder:
        state = State(Path(folder), devices, events, EVERY_S, time.time())
        with rig(state.folder) as fleet, Relay(fleet.broker.port, 64_000) as link:
            fleet.crowd([device.id for device in fleet.scenario.devices[1:]])
            asyncio.run(_watch_feed(fleet, state, link))


async def _watch_feed(fleet: Rig, state: State, link: Relay) -> None:
    devices = len(fleet.scenario.devices)

    def start_agent() -> None:
        fleet.service("agent", "agent", "--device", WATCHED, broker=Broker("127.0.0.1", link.port))

    async with operate(fleet.broker) as operator:
        fleet.coordinator()
        await _time_poll("first poll", operator, devices - 1)
        await settled(operator, devices - 1)
        for name in "joining", "rejoining":
            link.bytes, began = 0, time.monotonic()
            start_agent()
            await settled(operator, devices)
            click.echo(f"{name}: {link.bytes / 1000:.0f} kB, {time.monotonic() - began:.0f} s")
            if name == "joining":
                fleet.kill("agent")
                await settled(operator, devices - 1)
        link.bytes = 0
        state.replace(0.01, time.time())
        await _time_poll("1% changed", operator, devices * 9 // 10)
        await settled(operator, devices)
        click.echo(f"1% changed, for the slow device: {link.bytes / 1000:.0f} kB")

        state.replace(1, time.time())
        await _time_stops(operator)
        await settled(operator, devices)
    for name in "coordinator", "agent":
        click.echo(f"{name}: peak memory {fleet.megabytes(name, 'VmHWM'):.0f} MB")


async def _until(operator: Operator, holds: Callable[[], bool]) -> None:
    async with asyncio.timeout(600):
        while not holds():
            await operator.watch(0.05)


async def _time_stops(operator: Operator) -> None:
    """One after another, until the slow device has a new list. Each is lifted at once."""

    def watched() -> Report:
        return operator.fleet.online(time.time())[WATCHED]

    held, stored_s, blank_s = watched().feed_list, [], []
    while watched().feed_list == held:
        began, was_lit = time.monotonic(), bool(watched().messages)
        await operator.send(stop(operator.fleet, time.time() + 600, time.time(), owner="bench"))
        stored_s.append(time.monotonic() - began)
        await _until(operator, lambda: not watched().messages)
        if was_lit:
            blank_s.append(time.monotonic() - began)
        await operator.send(lift(operator.fleet, "stop", time.time(), owner="bench"))
        await operator.watch(STOP_EVERY_S)
    for name, own in ("stored", stored_s), ("the slow device blank", blank_s):
        click.echo(
            f"{len(own)} stops while all is replaced, {name} in:"
            f" median {statistics.median(own):.2f} s, worst {max(own):.2f} s"
        )


async def _time_poll(name: str, operator: Operator, devices: int) -> None:
    """From the start of the poll, to the coordinator's new list, and to this many devices'."""

    def lists() -> set[tuple[str, int | None]]:
        online = operator.fleet.online(time.time()).items()
        return {(device, report.feed_list) for device, report in online if report.feed_list}

    def leaders() -> int | None:
        leader = operator.fleet.leader(time.time())
        return (leader and leader.feed_list) or None

    before, held = lists(), leaders()
    await _until(operator, lambda: leaders() not in (held, None))
    leader = operator.fleet.leader(listed_at := time.time())
    assert leader
    (status,) = leader.feeds
    await _until(operator, lambda: len(lists() - before) >= devices)
    began = status.last_good or 0  # to the second
    click.echo(
        f"{name}: {status.events:,} events; the coordinator has them in {listed_at - began:.0f} s,"
        f" and {devices} devices in {time.time() - began:.0f} s"
    )


@main.command()
@click.option("--days", default=30)
@click.option("--events", default=20_000)
def turnover(days: int, events: int) -> None:
    """A seventh of the feed is replaced each day. The machines are real, and sleep between days."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        state = State(folder, 4, events, DAY_S / 4, feeds.NOW)
        scenario, database = read_folder(folder), Database(folder)
        polled = open_feeds(None, folder, scenario)
        world = World(scenario, Method("global-e"), lease_s=60, feeds=polled)
        world.run(feeds.NOW - world.timeline.time)
        (coordinator,), newcomer, sent = world.coordinators, world.agents[WATCHED], list[int]()
        database.open()

        def save(batch: Batch, keep: Callable[[Batch], None] = coordinator.save) -> None:
            keep(batch)
            database.save(batch)

        def count(message: Publish) -> None:
            if message.topic.startswith(f"device/{WATCHED}/"):
                sent.append(len(message.payload))

        coordinator.save = save  # type: ignore[method-assign, assignment]
        world.network.taps.append(count)
        world.start()
        click.echo("day  memory MB  database MB  retained kB  joining kB")
        for day in range(days + 1):
            world.run(10)
            if day % 5 == 0:
                newcomer.kill()
                newcomer.disk = type(newcomer.disk)()
                sent.clear()
                newcomer.start()
                world.run(10)
                stored = sum(path.stat().st_size for path in folder.glob("coordinator.sqlite*"))
                retained = sum(map(len, world.network.retained.values()))
                sizes = megabytes(os.getpid()), stored / 1e6, retained / 1e3, sum(sent) / 1e3
                click.echo(f"{day:3}" + "".join(f"{size:12.0f}" for size in sizes))
            for box in world.boxes:
                box.is_frozen = True
            world.run(DAY_S)
            state.replace(1 / 7, world.timeline.time)
            for box in world.boxes:
                box.thaw()


@main.command()
@click.option("--events", default=2000)
def api(events: int) -> None:
    """Events added one after another through the HTTP API, to a fleet of 24."""
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as probe:
        port, city = probe.getsockname()[1], generate_city()
        probe.close()
        assert isinstance(city.traffic, Roads)
        write_scenario(city, Path(folder))
        with rig(Path(folder)) as fleet:
            fleet.crowd([device.id for device in city.devices])
            fleet.coordinator("--http", f"127.0.0.1:{port}")
            asyncio.run(_settle(fleet))
            client, dice = http.client.HTTPConnection("127.0.0.1", port), Random(0)
            began, cpu_s = time.monotonic(), fleet.cpu_s("coordinator")
            for number in range(1, events + 1):
                link = dice.choice(city.traffic.links).id
                event = {"id": f"n{number}", "links": [link], "severity": 1, "text": "LANE CLOSED"}
                client.request(
                    "POST", "/api/events", json.dumps(event), {"Content-Type": "application/json"}
                )
                if json.loads(answer := client.getresponse().read()).get("stored") is not True:
                    raise click.ClickException(answer.decode())
                if number % (step := events // 4) == 0:
                    each = [
                        (time.monotonic() - began) / step,
                        (fleet.cpu_s("coordinator") - cpu_s) / step,
                    ]
                    click.echo(
                        f"to {number:,}: {1000 * each[0]:.0f} ms each, {1000 * each[1]:.0f} of CPU"
                    )
                    began, cpu_s = time.monotonic(), fleet.cpu_s("coordinator")


async def _settle(fleet: Rig) -> None:
    async with operate(fleet.broker) as operator:
        await settled(operator, len(fleet.scenario.devices))


if __name__ == "__main__":
    main()

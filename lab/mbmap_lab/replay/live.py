"""A replay in which SUMO drives past two real fleets, one in each mode.

Agents get their counts over MQTT, events are announced and ended as by an operator, and the
schedules are what the agents reported. SUMO waits at each moment until both fleets have settled.
"""

import asyncio
import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
from msgspec import structs

from mbmap.catalogue.records import Body, Mode
from mbmap.errors import MbmapError
from mbmap.model.event_index import EventIndex
from mbmap.model.matrix import Assignment
from mbmap.operator.commands import end_event
from mbmap.protocol import topics
from mbmap.protocol.machine import Publish
from mbmap.runtime.process import run_until_stopped, start_logging
from mbmap_coordinator.planning.planner import compile_search
from mbmap_coordinator.planning.scheduler import RATES_PAUSE_S
from mbmap_lab.fleet.session import Session, session
from mbmap_lab.replay.comparison import Comparison, DrivenTraffic
from mbmap_lab.replay.day import Day
from mbmap_lab.replay.drivers import Drivers
from mbmap_lab.replay.planning import METHOD, Counters
from mbmap_lab.replay.routes import Routes, Vehicles, roads_of
from mbmap_lab.replay.sumo import Simulation, simulation

MODES: dict[str, Mode] = {"mbmap": "global", "mbmap-local": "local"}
STRIDE_S = 20.0  # of SUMO's time, between looks at the fleets and at Ctrl-C
CATCH_UP_S = 60.0

Schedules = dict[str, list[Assignment]]


def drive_live(path: Path, comparison: Comparison, seed: int) -> tuple[DrivenTraffic, Schedules]:
    start_logging(logging.WARNING)
    compile_search()  # first, since a coordinator plans with Algorithm 2 until that is done
    random = np.random.default_rng(seed)
    day = comparison.day(random)
    counters = Counters(day)
    with simulation(path, day.scenario, seed) as sumo:
        schedules = run_until_stopped(partial(_run, day, sumo, counters))
        trips, enter_s = sumo.trips()
    if not trips:
        raise MbmapError(f"{path}: no vehicle set out in that time: replay more --hours")
    vehicles = Vehicles(np.arange(len(trips)), np.zeros(len(trips)))
    drivers = Drivers(day, Routes(day.scenario, trips, enter_s), [vehicles], random)
    return DrivenTraffic(day, len(trips), len(trips), drivers, drivers, counters), schedules


async def _run(day: Day, sumo: Simulation, counters: Counters, stop: asyncio.Event) -> Schedules:
    links, devices_on = roads_of(day.scenario).links, defaultdict(list)
    for number, device in enumerate(day.scenario.devices):
        devices_on[device.link].append(number)
    without_events = replace(day.scenario, events=(), messages=())
    schedules: Schedules = {name: [] for name in MODES}
    async with contextlib.AsyncExitStack() as stack:
        fleets = {
            name: await stack.enter_async_context(session(without_events, METHOD, None, mode=mode))
            for name, mode in MODES.items()
        }
        before, known = 0.0, EventIndex((), ())
        ends = [*day.moments[1:].tolist(), day.window.length_s]
        for now, end, event_index in zip(
            day.moments.tolist(), ends, day.event_indexes, strict=True
        ):
            for fleet in fleets.values():
                await _sense(fleet, counters, before, now)
                await _announce(fleet, known, event_index)
            # Nothing acknowledges a count, so wait until the coordinators must have sampled it.
            await _watch(fleets.values(), 1.5 * RATES_PAUSE_S)
            for name, fleet in fleets.items():
                schedules[name].append(await _settled(fleet, stop))
            while sumo.now < end:
                entered = await asyncio.to_thread(sumo.run_until, min(sumo.now + STRIDE_S, end))
                passes = [(d, at) for link, at in entered for d in devices_on[links[link].id]]
                counters.add(*np.array(passes, dtype=np.int64).reshape(-1, 2).T)
                await _watch(fleets.values(), 0.001)
                if stop.is_set():
                    raise MbmapError("stopped before the day had ended")
            before, known = now, event_index
    return schedules


async def _sense(fleet: Session, counters: Counters, after: float, until: float) -> None:
    for device in fleet.scenario.devices:
        for count in counters.reported(device.id, after, until):
            message = Publish(topics.device(device.id, "count"), msgspec.json.encode(count))
            await fleet.operator.connection.publish(message)


async def _announce(fleet: Session, old: EventIndex, new: EventIndex) -> None:
    """The day's clock is not the fleet's, so events have no times and are ended by command."""
    overview, now = fleet.operator.fleet, time.time()
    begun = [structs.replace(e, start=None, end=None) for e in {*new.events} - {*old.events}]
    bodies: list[Body] = [*begun, *({*new.messages} - {*old.messages})]
    records = [overview.catalogue.revision(body, "operator", now) for body in bodies]
    for event in {*old.events} - {*new.events}:
        records += end_event(overview, event.id, now)
    if records and not await fleet.operator.send(records):
        raise MbmapError("the coordinator did not store the events")


async def _settled(fleet: Session, stop: asyncio.Event) -> Assignment:
    """Wait until the leader has the latest events, or the last plan would pass for settled."""
    overview, deadline = fleet.operator.fleet, time.monotonic() + CATCH_UP_S
    while not (lead := overview.leader(time.time())) or lead.catalogue != overview.catalogue.digest:
        if time.monotonic() > deadline:
            raise MbmapError(f"the coordinator did not take up the events in {CATCH_UP_S:.0f} s")
        await fleet.operator.watch(0.1)
    return (await fleet.settle(stop)).assignment


async def _watch(fleets: Iterable[Session], seconds: float) -> None:
    await asyncio.gather(*(fleet.operator.watch(seconds) for fleet in fleets))

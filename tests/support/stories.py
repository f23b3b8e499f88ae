"""The fork in the road, as a simulated fleet."""

import tempfile
from pathlib import Path

from mbmap.files.folder import read_folder
from mbmap.model.entities import Event, Message
from mbmap.operator import commands
from mbmap.operator.commands import add_event
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World
from tests.support.commands import FORK, write_folder

ALONE = {"s1": ("crash",), "s2": ("crash",)}
TOGETHER = {"s1": ("crash",), "s2": ("flood",)}


def fork_scenario(**files):
    with tempfile.TemporaryDirectory() as folder:
        return read_folder(write_folder(Path(folder), **FORK | files))


def fork_world(algorithm="global-e", files=None, **others):
    """Started, and settled."""
    world = World(fork_scenario(**files or {}), Method(algorithm), **others).start()
    world.run(3)
    return world


def announce(world, name, link="c", severity=9, start_s=None, end_s=None):
    now = world.timeline.time
    start, end = (None if s is None else now + s for s in (start_s, end_s))
    event = Event(name, (link,), severity, start, end)
    return world.command(add_event, event, Message(name, 10, (name,), text=name.upper()))


def overrule(world, name, *subjects, for_s=3600, wait_s=3, owner="nights", **others):
    """Send one of the overrides in `commands`, and let the fleet act on it."""
    end = world.timeline.time + for_s
    command = world.command(getattr(commands, name), *subjects, end, owner=owner, **others)
    world.run(wait_s)
    return command


def modes(world):
    return {device["mode"] for device in world.status()["devices"].values()}

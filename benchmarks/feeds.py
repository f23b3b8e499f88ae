"""The time that a coordinator's own poll takes, for a large feed on a large network.

python -m benchmarks.feeds [EVENTS]
"""

import json
import random
import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mbmap.files.times import format_time
from mbmap.geo.link_map import LinkMap
from mbmap.model.entities import Event, Link
from mbmap.model.facts import Direction
from mbmap.model.network import Roads
from mbmap.runtime.process import favour_commands
from mbmap_coordinator.feeds.live_feed import LiveFeed
from mbmap_coordinator.feeds.settings import Source
from mbmap_coordinator.feeds.template import DEFAULT_TEMPLATES

FIRST_TARGET_S = 60
CHANGED_TARGET_S = 5
SIDE = 159  # nodes, which makes 100,488 links
STEP_DEGREES = 0.005
NOW = 1_800_000_000
DAY_S = 86_400

_STEPS: dict[Direction, tuple[int, int]] = {
    "north": (0, 1),
    "east": (1, 0),
    "south": (0, -1),
    "west": (-1, 0),
}


def _position(x: float, y: float) -> tuple[float, float]:
    return -94 + x * STEP_DEGREES, 45 + y * STEP_DEGREES


def _road(x: int, y: int, direction: Direction) -> str:
    return f"Hwy {2 * y + 2 if direction in ('east', 'west') else 2 * x + 1}"


def grid() -> Roads:
    """Two-way roads, each with its number and direction."""
    nodes = [(x, y) for x in range(SIDE) for y in range(SIDE)]
    links = [
        Link(f"{x}_{y}_{way}", f"{x}_{y}", f"{x + dx}_{y + dy}", 20, _road(x, y, way), way, "main")
        for x, y in nodes
        for way, (dx, dy) in _STEPS.items()
        if 0 <= x + dx < SIDE and 0 <= y + dy < SIDE
    ]
    return Roads(links, [], positions={f"{x}_{y}": _position(x, y) for x, y in nodes})


def work_zone(number: int, dice: random.Random, now: float = NOW) -> dict[str, Any]:
    """A line of three corners over one to three links, with dates of its own."""
    x, y = dice.randrange(4, SIDE - 4), dice.randrange(4, SIDE - 4)
    direction, length = dice.choice(list(_STEPS)), dice.uniform(0.4, 2.4)
    dx, dy = _STEPS[direction]
    corners = [_position(x + dx * at, y + dy * at) for at in (0.3, 0.3 + length / 2, 0.3 + length)]
    start = int(now) + dice.randrange(-20 * DAY_S, 20 * DAY_S)
    details = {
        "event_type": "work-zone",
        "road_names": [_road(x, y, direction)],
        "direction": f"{direction}bound",
        "description": f"Resurfacing, contract {number}",
    }
    return {
        "id": str(number),
        "type": "Feature",
        "geometry": {"type": "LineString", "coordinates": corners},
        "properties": {
            "core_details": details,
            "start_date": format_time(start),
            "end_date": format_time(max(start, int(now)) + dice.randrange(DAY_S, 30 * DAY_S)),
            "vehicle_impact": dice.choice(["some-lanes-closed", "all-lanes-closed", "unknown"]),
            "beginning_cross_street": f"Street {dice.randrange(500)}",
        },
    }


def main() -> None:
    count, dice = int(sys.argv[1]) if sys.argv[1:] else 20_000, random.Random(1)
    roads, zones = grid(), [work_zone(number, dice) for number in range(count)]
    known: dict[int, object] = {}  # keeps the last listing alive, so that no address is reused
    is_slow = False
    favour_commands()  # as the coordinator does
    with TemporaryDirectory() as folder:
        path = Path(folder) / "zones.json"
        source = Source(file=str(path), timezone="America/Chicago")
        feed = LiveFeed("f", source, DEFAULT_TEMPLATES, LinkMap(roads))
        print(f"{count:,} work zones on {len(roads.links):,} links")
        for name, changed, target_s in (
            ("first poll", 0, FIRST_TARGET_S),
            ("1% changed", count // 100, CHANGED_TARGET_S),
            ("unchanged", 0, CHANGED_TARGET_S),
        ):
            for number in dice.sample(range(count), changed):
                zones[number] = work_zone(number, dice)
            path.write_text(json.dumps({"feed_info": {"version": "4.2"}, "features": zones}))
            wall_s, cpu_s = time.perf_counter(), time.process_time()
            poll = feed.poll(NOW)
            wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
            if poll.fault:
                sys.exit(poll.fault)
            bodies = poll.listing.bodies
            events = sum(isinstance(body, Event) for body in bodies)
            new = sum(id(body) not in known for body in bodies)
            known = {id(body): body for body in bodies}
            print(
                f"{name:11} {wall_s:5.1f} s wall, {cpu_s:5.1f} s CPU (target {target_s}): "
                f"{events:,} events, {len(bodies) - events:,} messages, {new:,} new objects"
            )
            is_slow = is_slow or wall_s > target_s
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"memory      {peak * (1 if sys.platform == 'darwin' else 1024) / 1e6:.0f} MB")
    sys.exit(is_slow)


if __name__ == "__main__":
    main()

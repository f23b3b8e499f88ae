"""What changes only with the folder or the hour: the roads, and where the devices stand."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from mbmap.model.arrays import Floats
from mbmap.model.entities import Link
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_coordinator.explain.geojson import line_of
from mbmap_coordinator.web.drawing import draw

_RAMPS: dict[str | None, tuple[str, str]] = {
    "exit": ("exit", "to"),
    "connector": ("ramp", "to"),
    "entrance": ("entrance", "from"),
}


class Road(Struct):
    id: str
    volume: float
    points: list[tuple[float, float]]  # lon, lat; none if an end has no position
    road: str  # as signed; empty for a ramp, and if the folder does not say
    name: str  # of this link, as in "I-94 east, from Dale St"
    length: float | None  # metres
    lanes: int | None


class Network(Struct):
    """The links, with the folder's vehicles an hour. A problem folder has none."""

    drawn: bool  # the points are a sketch, not places
    links: list[Road]


class Loads:
    def __init__(self, roads: Roads) -> None:
        self._count = len(roads.links)
        self._links = np.fromiter((n for flow in roads.flows for n in flow.route), np.int32)
        self._lengths = np.array([len(flow.route) for flow in roads.flows], dtype=np.int64)

    def of(self, volumes: Floats) -> list[float]:
        """Vehicles an hour on each link, from those of each flow."""
        loads = np.bincount(self._links, np.repeat(volumes, self._lengths), self._count)
        return [round(load, 1) for load in loads.tolist()]


def _name(link: Link) -> str:
    road = f"{link.road} {link.direction or ''}".strip()
    part, joint = _RAMPS.get(link.kind, ("", "from"))
    place = f"{joint} {link.place}" if link.place else ""
    return ", ".join(filter(None, (road, f"{part} {place}".strip())))


def _names(links: Sequence[Link]) -> list[str]:
    """At an interchange, one link starts at the exit and the next at the entrance."""
    names = [_name(link) for link in links]
    uses = Counter(names)
    ramps = {link.target: " entrance" for link in links if link.kind == "entrance"}
    ramps |= {link.source: " exit" for link in links if link.kind == "exit"}
    return [
        name + ramps.get(link.source, "")
        if link.kind == "main" and link.place and uses[name] > 1
        else name
        for link, name in zip(links, names, strict=True)
    ]


def network(scenario: Scenario) -> Network:
    roads = scenario.traffic
    if not isinstance(roads, Roads):
        return Network(False, [])
    volumes = Loads(roads).of(np.array([flow.volume for flow in roads.flows]))
    lines = [line_of(roads, link) for link in roads.links]
    drawn = 2 * sum(map(bool, lines)) < len(lines)
    if drawn:
        places = draw(roads.links)
        lines = [[places[link.source], places[link.target]] for link in roads.links]
    return Network(
        drawn,
        [
            Road(
                link.id,
                volume,
                [(round(x, 6), round(y, 6)) for x, y in line],
                "" if link.kind in _RAMPS else link.road,
                name,
                link.length_m,
                link.lanes,
            )
            for link, name, volume, line in zip(
                roads.links, _names(roads.links), volumes, lines, strict=True
            )
        ],
    )

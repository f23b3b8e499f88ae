"""What each format is read into: a network, and the trips on it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from mbmap.model.entities import Link
from mbmap_setup.importers.report import Report

Point = tuple[float, float]
Place = tuple[int, ...]  # links, any one of which will do
Route = tuple[int, ...]

CAR = "passenger"


@dataclass(eq=False)
class Network:
    links: Sequence[Link]
    nodes: int
    positions: dict[str, Point] = field(default_factory=dict)  # lon, lat
    shapes: dict[str, Sequence[Point]] = field(default_factory=dict)
    # Links that join a zone to the roads. They exist only in the model, so no sign stands there.
    connectors: frozenset[int] = frozenset()
    # Whether a class of vehicle may go from one link on to another that starts where it ends.
    may_turn: Callable[[int, int, str], bool] = lambda before, after, vehicle: True

    def leaving(self, *nodes: str) -> Place:
        return tuple(link for node in nodes for link in self._ends[0].get(node, ()))

    def entering(self, *nodes: str) -> Place:
        return tuple(link for node in nodes for link in self._ends[1].get(node, ()))

    def ways_at(self, *nodes: str) -> tuple[Place, Place]:
        return self.leaving(*nodes), self.entering(*nodes)

    @cached_property
    def _ends(self) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        leaving, entering = defaultdict(list), defaultdict(list)
        for number, link in enumerate(self.links):
            leaving[link.source].append(number)
            entering[link.target].append(number)
        return leaving, entering


class Trips(NamedTuple):
    """So many trips from the first place to the last, by way of those between."""

    id: str
    number: float
    places: tuple[Place, ...] = ()
    vehicle: str = CAR
    route: Route = ()  # instead of places, where the file gives one


@dataclass
class Demand:
    trips: list[Trips] = field(default_factory=list)
    total: float = 0.0  # as read, with the trips that were dropped
    hours: float = 1.0  # in which they are made

    def add_between(
        self,
        origin: str,
        destination: str,
        number: float,
        ways: Callable[[str], tuple[Place, Place]],
        report: Report,
    ) -> None:
        """A cell of a matrix of trips. `ways` gives the links that leave and enter a zone."""
        if not number:
            return
        name, start, end = f"{origin}-{destination}", ways(origin), ways(destination)
        if origin == destination:
            report.drop("flow", name, "it starts and ends in the same zone", number)
        elif not (any(start) and any(end)):
            report.drop("flow", name, "its zone is not in the network", number)
        elif start == end:
            report.drop("flow", name, "its two zones are at the same node", number)
        else:
            self.trips.append(Trips(name, number, (start[0], end[1])))

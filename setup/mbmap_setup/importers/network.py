"""What each format is read into: a network, and the trips on it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from mbmap.errors import InputError
from mbmap.geo.heading import Heading
from mbmap.model.entities import MAX_ID_LENGTH, Link
from mbmap.model.network import Roads
from mbmap.signs.multi import Face
from mbmap_setup.importers.report import Report

if TYPE_CHECKING:
    from mbmap.geo.link_map import LinkMap

Point = tuple[float, float]
Place = tuple[int, ...]  # links, any one of which will do
Route = tuple[int, ...]

CAR = "passenger"


class Sign(NamedTuple):
    """A sign or other device, as a list gives it."""

    id: str
    point: Point | None
    heading: Heading | None = None  # of the traffic that reads it
    capacity: int | None = None
    link: str = ""
    miss: float = 0.0
    offset_m: float | None = None
    face: Face | None = None
    face_guessed_from: str = ""
    size: Face | None = None  # its face, if the user asks for signs
    why_unused: str = ""


class Station(NamedTuple):
    """Detectors side by side, which together count one link."""

    id: str  # empty if only its detectors have ids
    link: str
    lanes: int  # 0 if it counts something other than the whole of that link
    detectors: tuple[str, ...] = ()
    offset_m: float | None = None  # along the link


@dataclass(eq=False)
class Network:
    """Roads with their rules, and whatever else their file places on them."""

    links: Sequence[Link]
    nodes: int
    positions: dict[str, Point] = field(default_factory=dict)  # lon, lat
    shapes: dict[str, Sequence[Point]] = field(default_factory=dict)
    # Links that join a zone to the roads. They exist only in the model, so no sign stands there.
    connectors: frozenset[int] = frozenset()
    # Whether a class of vehicle may go from one link on to another that starts where it ends.
    may_turn: Callable[[int, int, str], bool] = lambda before, after, vehicle: True
    avoided: frozenset[int] = frozenset()  # links that no quickest route takes if it can help it
    # Of a network of freeways: where trips start and end, besides its dead ends. None: anywhere.
    access_nodes: frozenset[str] | None = None
    signs: Sequence[Sign] = ()
    stations: Sequence[Station] = ()
    zone: str | None = None  # of time

    @property
    def is_drawn(self) -> bool:
        return bool(self.positions or self.shapes)

    def line_of(self, link: Link) -> Sequence[Point]:
        """Empty if its place is unknown."""
        if link.id in self.shapes:
            return self.shapes[link.id]
        ends = [self.positions[n] for n in (link.source, link.target) if n in self.positions]
        return ends if ends[1:] else ()

    def link_map(self, radius_m: float, things: str) -> "LinkMap":
        """Of the real roads, for matching these things to them."""
        from mbmap.geo.link_map import LinkMap  # needs the roads extra

        if not self.is_drawn:
            raise InputError(
                f"the network has no longitudes and latitudes to match the {things} to"
            )
        roads = [link for n, link in enumerate(self.links) if n not in self.connectors]
        drawn = Roads(roads or self.links, (), positions=self.positions, shapes=self.shapes)
        return LinkMap(drawn, radius_m)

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
    """The trips that come with a network."""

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


def distinct_ids(names: Sequence[str], space: str = "_") -> list[str]:
    """A different, printable id for each name. A name that already is one keeps it."""
    cleaned = [_cleaned(name, space) for name in names]
    reserved = {name for name, clean in zip(names, cleaned, strict=True) if name == clean}
    ids, taken, repeats = [], set[str](), Counter[str]()
    for name, clean in zip(names, cleaned, strict=True):
        chosen = clean
        while chosen in taken or (chosen != name and chosen in reserved):
            repeats[clean] += 1
            chosen = f"{clean[: MAX_ID_LENGTH - 10]}~{repeats[clean] + 1}"
        ids.append(chosen)
        taken.add(chosen)
    return ids


def _cleaned(name: str, space: str) -> str:
    if not name.isprintable():
        name = "".join(c if c.isprintable() else " " for c in name)
    return space.join(name.split())[:MAX_ID_LENGTH].strip() or "_"

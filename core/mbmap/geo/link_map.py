"""A network's links on a plane, in metres, and what lies on them."""

import heapq
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import Proj

from mbmap.errors import InputError
from mbmap.geo.heading import Heading, Position
from mbmap.model.arrays import Floats
from mbmap.model.entities import Link
from mbmap.model.facts import RAMPS, LinkKind
from mbmap.model.network import Roads

RADIUS_M = 100.0

_M_PER_DEGREE = 0.3  # how much farther a link may be for each degree that it fits better
_CARRIAGEWAYS_M = 60.0  # the most between the two directions of one road
_STEP_M = 60.0  # between the points of a line that are matched
_MAX_STEPS = 400
_MAX_CHOICES = 8
_FEW = 4
_BRUSH_M = 15.0  # a line that covers less of its first or last link only touches it
_SIDE_DEGREES = 0.1
_QUARTER_EARTH_M = 1e7
_FREEWAY_M_S = 80 / 3.6  # a link of no stated kind that is this fast is taken for a main line

Filter = Callable[[Link], bool] | None  # the links that may match; None for any


class Spot(NamedTuple):
    """The place on a link that is nearest to some point."""

    link: int
    distance_m: float
    along_m: float
    degrees: float


class _Trail(NamedTuple):
    """One way to lay a line onto links, as far as `spot`."""

    cost: float
    spot: Spot
    start: Spot
    links: tuple[int, ...]


class LinkMap:
    """Answers which links lie at a point, along a line or in an area."""

    def __init__(self, roads: Roads, radius_m: float = RADIUS_M) -> None:
        """Nothing matches a link that is farther away than `radius_m`."""
        self.radius_m = radius_m
        known = roads.positions
        drawn = [
            (link, roads.shapes.get(link.id) or (known[link.source], known[link.target]))
            for link in roads.links
            if link.id in roads.shapes or (link.source in known and link.target in known)
        ]
        if not drawn:
            raise InputError("the network has no coordinates: it needs a nodes.csv")
        self._links = [link for link, _ in drawn]
        self._ids = [link.id for link in self._links]
        self.has_ramps = any(link.kind in RAMPS for link in self._links)
        self._numbers = {name: number for number, name in enumerate(self._ids)}
        corners = np.array([position for _, shape in drawn for position in shape])
        lon, lat = np.quantile(corners, 0.5, axis=0, method="nearest")
        self._projection = Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")
        owners = np.repeat(np.arange(len(drawn)), [len(shape) for _, shape in drawn])
        self._lines = shapely.linestrings(self._plane(corners), indices=owners)
        self._lengths: list[float] = shapely.length(self._lines).tolist()
        self._index = shapely.STRtree(self._lines)

        self._leaving: dict[str, list[int]] = {}
        self._entering: dict[str, list[int]] = {}
        for number, link in enumerate(self._links):
            self._leaving.setdefault(link.source, []).append(number)
            self._entering.setdefault(link.target, []).append(number)

    def link(self, name: str) -> Link:
        return self._links[self._numbers[name]]

    def kind_of(self, link: Link) -> LinkKind | None:
        """As stated. Failing that, a fast link is a main line, and a slow one off it a ramp."""
        if link.kind:
            return link.kind
        if self._is_main(self._numbers[link.id]):
            return "main"
        if self._main_through(link.source) is not None:
            return "exit"
        return None if self._main_through(link.target) is None else "entrance"

    def main_degrees(self, ramp: Link) -> float | None:
        """Which way the main line runs where this ramp leaves or joins it."""
        node = ramp.target if self.kind_of(ramp) == "entrance" else ramp.source
        main = self._main_through(node)
        return None if main is None else float(_bearings(self._lines[main], [0.0])[0])

    def offset_m(self, name: str, positions: Sequence[Position]) -> float:
        """How far along a link the first of these lies, in its own metres if it states a length."""
        number = self._numbers[name]
        points = shapely.points(self._plane(positions))
        along_m = shapely.line_locate_point(self._lines[number], points).min()
        drawn_m = self._lengths[number] or 1
        return float(round(along_m / drawn_m * (self._links[number].length_m or drawn_m)))

    def near(self, position: Position, radius_m: float, only: Filter = None) -> list[Link]:
        """The links within a distance, the nearest first."""
        spots = self._spots(self._plane([position])[0], None, only, radius_m)
        return [self._links[spot.link] for spot in spots]

    def at(
        self, position: Position, heading: Heading | None = None, only: Filter = None
    ) -> str | None:
        """The nearest link that runs in this direction."""
        spots = self._spots(self._plane([position])[0], heading, only)
        return self._ids[spots[0].link] if spots else None

    def both_ways_at(self, position: Position, only: Filter = None) -> list[str]:
        """The nearest link, and the one that carries the same road's other direction."""
        point = self._plane([position])[0]
        spots = self._spots(point, None, only)[:1]
        if spots:
            back = self._spots(point, Heading(spots[0].degrees, 30).opposite(), only)[:1]
            spots += [s for s in back if s.distance_m <= spots[0].distance_m + _CARRIAGEWAYS_M]
        return [self._ids[spot.link] for spot in spots]

    def along(self, line: Sequence[Position], only: Filter = None) -> list[str]:
        """The links that a vehicle takes to follow a line, in order.

        The line may be the road's shape or only its ends, and may leave the network.
        """
        points = self._plane(line)
        shape = shapely.linestrings(points)
        if shape.length == 0 or _is_far(points) or not self._meeting(shape, self.radius_m):
            return []
        corners = np.r_[0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
        step_m = max(_STEP_M, shape.length / _MAX_STEPS)
        _, firsts = np.unique(corners[:-1] // step_m, return_index=True)
        # The straight line between two distant corners need not be the road, so try those alone.
        trails = self._follow(shape, [*corners[firsts], shape.length], only, tolerance=89)
        if len(trails) != 1 or self._is_stub(trails[0]) or not self._has_ends(points, only):
            steps = np.linspace(0, shape.length, math.ceil(shape.length / step_m) + 1)
            pieces = self._follow(shape, steps.tolist(), only, tolerance=35)
            trails = [trail for trail in pieces or trails if not self._is_stub(trail)]
        return list(dict.fromkeys(self._ids[i] for trail in trails for i in self._trimmed(trail)))

    def inside(self, rings: Iterable[Sequence[Position]]) -> list[str]:
        """The links that lie in a polygon, wholly or in part. Rings after the first are holes."""
        outer, *holes = (self._plane(_filled_in(ring)) for ring in rings)
        if _is_far(outer):
            return []
        return self._meeting(shapely.make_valid(shapely.Polygon(outer, holes)), 0)

    def around(self, centre: Position, radius_m: float) -> list[str]:
        return self._meeting(shapely.points(self._plane([centre])[0]), radius_m)

    def _meeting(self, shape: shapely.Geometry, distance_m: float) -> list[str]:
        return [self._ids[i] for i in sorted(self._index.query(shape, "dwithin", distance_m))]

    def _plane(self, positions: Sequence[Position] | Floats) -> Floats:
        if len(positions) <= _FEW:  # for arrays, pyproj takes longer to begin than to work
            return np.array([self._projection(lon, lat) for lon, lat in positions])
        return np.column_stack(self._projection(*np.array(positions, dtype=np.float64).T))

    def _is_main(self, number: int) -> bool:
        link = self._links[number]
        length_m = link.length_m or self._lengths[number]
        return link.kind == "main" if link.kind else 0 < link.travel_s <= length_m / _FREEWAY_M_S

    def _main_through(self, node: str) -> int | None:
        """The link on which a main line goes on from this node."""
        if not any(map(self._is_main, self._entering.get(node, ()))):
            return None
        return next(filter(self._is_main, self._leaving.get(node, ())), None)

    def _candidates(self, point: shapely.Geometry, only: Filter, radius_m: float) -> list[int]:
        near: list[int] = sorted(self._index.query(point, "dwithin", radius_m).tolist())
        return [number for number in near if only(self._links[number])] if only else near

    def _has_ends(self, points: Floats, only: Filter) -> bool:
        """Whether both ends of a line are near a link."""
        ends, near = self._index.query(shapely.points(points[[0, -1]]), "dwithin", self.radius_m)
        pairs = zip(ends.tolist(), near.tolist(), strict=True)
        return len({end for end, link in pairs if not only or only(self._links[link])}) == 2

    def _spots(
        self, xy: Floats, heading: Heading | None, only: Filter, radius_m: float | None = None
    ) -> list[Spot]:
        """The places on links near a point, the likeliest first."""
        point = shapely.points(xy)
        near = np.array(self._candidates(point, only, radius_m or self.radius_m))
        if not len(near):
            return []
        lines = self._lines[near]
        along_m = shapely.line_locate_point(lines, point)
        columns = near, shapely.distance(lines, point), along_m, _bearings(lines, along_m)
        spots = map(Spot._make, zip(*(column.tolist() for column in columns), strict=True))
        fitting = (s for s in spots if not heading or heading.off(s.degrees) <= heading.tolerance)
        return sorted(fitting, key=lambda spot: _misfit(spot, heading))

    def _follow(
        self, shape: shapely.Geometry, stops_m: list[float], only: Filter, tolerance: float
    ) -> list[_Trail]:
        """The cheapest trail through links near each stop (Viterbi), in pieces where it breaks."""
        points = shapely.get_coordinates(shapely.line_interpolate_point(shape, stops_m))
        pieces: list[_Trail] = []
        trails: list[_Trail] = []
        last_m = 0.0
        for stop_m, point, degrees in zip(stops_m, points, _bearings(shape, stops_m), strict=True):
            heading = Heading(degrees, tolerance)
            spots = self._spots(point, heading, only)[:_MAX_CHOICES]
            if not spots:
                continue
            longer = self._extended(trails, spots, stop_m - last_m)
            if trails and not longer:
                pieces.append(min(trails))
            trails = [
                trail._replace(cost=trail.cost + _misfit(trail.spot, heading))
                for trail in longer or (_Trail(0, spot, spot, (spot.link,)) for spot in spots)
            ]
            last_m = stop_m
        return [*pieces, min(trails)] if trails else pieces

    def _extended(self, trails: list[_Trail], spots: list[Spot], gap_m: float) -> list[_Trail]:
        """The best trail to each spot that can be reached without a long detour."""
        limit_m = 1.6 * gap_m + self.radius_m
        best: dict[Spot, _Trail] = {}
        for trail in trails:
            for spot, length_m, links in self._ways(trail.spot, spots, limit_m):
                cost = trail.cost + abs(length_m - gap_m) / 2
                if length_m <= limit_m and (spot not in best or cost < best[spot].cost):
                    best[spot] = _Trail(cost, spot, trail.start, trail.links + links)
        return list(best.values())

    def _ways(
        self, start: Spot, spots: list[Spot], limit_m: float
    ) -> Iterable[tuple[Spot, float, tuple[int, ...]]]:
        """Each spot within reach, with the length of the way there and the links that it adds."""
        for spot in spots:
            if spot.link == start.link and spot.along_m >= start.along_m:
                yield spot, spot.along_m - start.along_m, ()
        rest_m = self._lengths[start.link] - start.along_m
        if rest_m > limit_m:
            return
        wanted = {self._links[spot.link].source for spot in spots if spot.link != start.link}
        routes = self._routes(self._links[start.link].target, wanted, limit_m - rest_m)
        for spot in spots:
            if spot.link != start.link and (route := routes.get(self._links[spot.link].source)):
                yield spot, rest_m + route[0] + spot.along_m, (*route[1], spot.link)

    def _routes(
        self, origin: str, wanted: set[str], limit_m: float
    ) -> dict[str, tuple[float, tuple[int, ...]]]:
        """The length and links of the shortest way to each wanted node within the limit.

        SciPy's Dijkstra takes time for every node of the network, however near the limit is.
        """
        routes: dict[str, tuple[float, tuple[int, ...]]] = {}
        came_by: dict[str, int] = {}
        waiting = [(0.0, origin, -1)]
        while waiting and len(routes) < len(wanted):
            metres, node, last = heapq.heappop(waiting)
            if node in came_by:
                continue
            came_by[node] = last
            if node in wanted:
                links = []
                while last >= 0:
                    links.append(last)
                    last = came_by[self._links[last].source]
                routes[node] = metres, tuple(reversed(links))
            for link in self._leaving.get(node, ()):
                if (further_m := metres + self._lengths[link]) <= limit_m:
                    heapq.heappush(waiting, (further_m, self._links[link].target, link))
        return routes

    def _is_stub(self, trail: _Trail) -> bool:
        """Whether the line only came near these links, and did not run along them."""
        whole_m = sum(self._lengths[link] for link in trail.links[:-1])
        return whole_m - trail.start.along_m + trail.spot.along_m < _BRUSH_M

    def _trimmed(self, trail: _Trail) -> tuple[int, ...]:
        links = trail.links
        if len(links) > 1 and self._lengths[links[0]] - trail.start.along_m < _BRUSH_M:
            links = links[1:]
        return links[:-1] if len(links) > 1 and trail.spot.along_m < _BRUSH_M else links


def _is_far(points: Floats) -> bool:
    """On the other side of the Earth, where the plane would stretch a shape right round us."""
    return bool(np.hypot(*points.T).min() > _QUARTER_EARTH_M)


def _filled_in(ring: Sequence[Position]) -> Floats:
    """A long side is straight in degrees, as a state's border is, and so bends on the plane."""
    corners = np.array([*ring, ring[0]], dtype=np.float64)
    corners[:, 0] = np.unwrap(corners[:, 0], period=360)
    outline = shapely.linestrings(corners)
    if outline.length:
        outline = shapely.segmentize(outline, max(_SIDE_DEGREES, outline.length / 10_000))
    filled: Floats = shapely.get_coordinates(outline)
    return filled


def _misfit(spot: Spot, heading: Heading | None) -> float:
    return spot.distance_m + (_M_PER_DEGREE * heading.off(spot.degrees) if heading else 0)


def _bearings(lines: shapely.Geometry, along_m: Floats | list[float]) -> Floats:
    """Which way lines run, at these distances from their starts."""
    behind, ahead = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines, np.maximum(at_m, 0)))
        for at_m in (np.subtract(along_m, 10), np.add(along_m, 10))
    )
    degrees: Floats = np.degrees(np.arctan2(*(ahead - behind).T)) % 360
    return degrees

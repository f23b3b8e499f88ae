"""A network's links on a plane, in metres, and what lies on them."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import Proj
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mbmap.errors import InputError
from mbmap.geo.heading import Heading, Position
from mbmap.model.arrays import Floats
from mbmap.model.network import Roads

RADIUS_M = 100.0

_M_PER_DEGREE = 0.3  # how much farther a link may be for each degree that it fits better
_CARRIAGEWAYS_M = 60.0  # the most between the two directions of one road
_STEP_M = 60.0  # between the points of a line that are matched
_MAX_STEPS = 400
_MAX_CHOICES = 8
_BRUSH_M = 15.0  # a line that covers less of its first or last link only touches it
_SIDE_DEGREES = 0.1
_QUARTER_EARTH_M = 1e7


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
        self._ids = [link.id for link, _ in drawn]
        corners = np.array([position for _, shape in drawn for position in shape])
        lon, lat = np.quantile(corners, 0.5, axis=0, method="nearest")
        self._projection = Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")
        owners = np.repeat(np.arange(len(drawn)), [len(shape) for _, shape in drawn])
        self._lines = shapely.linestrings(self._plane(corners), indices=owners)
        self._lengths: list[float] = shapely.length(self._lines).tolist()
        self._index = shapely.STRtree(self._lines)

        nodes: dict[str, int] = {}
        self._ends = [
            (nodes.setdefault(link.source, len(nodes)), nodes.setdefault(link.target, len(nodes)))
            for link, _ in drawn
        ]
        longest_first = sorted(range(len(drawn)), key=lambda i: -self._lengths[i])
        self._between = {self._ends[i]: i for i in longest_first}
        weights = [self._lengths[i] + 1e-3 for i in self._between.values()]  # 0 means no link
        places = np.array(list(self._between), dtype=np.int32).T
        self._graph = csr_array((weights, tuple(places)), shape=(len(nodes), len(nodes)))

    def at(self, position: Position, heading: Heading | None = None) -> str | None:
        """The nearest link that runs in this direction."""
        spots = self._spots(self._plane([position])[0], heading)
        return self._ids[spots[0].link] if spots else None

    def both_ways_at(self, position: Position) -> list[str]:
        """The nearest link, and the one that carries the same road's other direction."""
        point = self._plane([position])[0]
        spots = self._spots(point, None)[:1]
        if spots:
            back = self._spots(point, Heading(spots[0].degrees, 30).opposite())[:1]
            spots += [s for s in back if s.distance_m <= spots[0].distance_m + _CARRIAGEWAYS_M]
        return [self._ids[spot.link] for spot in spots]

    def along(self, line: Sequence[Position]) -> list[str]:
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
        trails = self._follow(shape, [*corners[firsts], shape.length], tolerance=89)
        ends_found = all(self._spots(point, None) for point in points[[0, -1]])
        if not ends_found or len(trails) != 1 or self._is_stub(trails[0]):
            steps = np.linspace(0, shape.length, math.ceil(shape.length / step_m) + 1)
            pieces = self._follow(shape, steps.tolist(), tolerance=35)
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
        return np.column_stack(self._projection(*np.array(positions, dtype=np.float64).T))

    def _spots(self, xy: Floats, heading: Heading | None) -> list[Spot]:
        """The places on links near a point, the likeliest first."""
        point = shapely.points(xy)
        near = np.sort(self._index.query(point, "dwithin", self.radius_m))
        lines = self._lines[near]
        along_m = shapely.line_locate_point(lines, point)
        columns = near, shapely.distance(lines, point), along_m, _bearings(lines, along_m)
        spots = map(Spot._make, zip(*(column.tolist() for column in columns), strict=True))
        fitting = (s for s in spots if not heading or heading.off(s.degrees) <= heading.tolerance)
        return sorted(fitting, key=lambda spot: _misfit(spot, heading))

    def _follow(
        self, shape: shapely.Geometry, stops_m: list[float], tolerance: float
    ) -> list[_Trail]:
        """The cheapest trail through links near each stop (Viterbi), in pieces where it breaks."""
        points = shapely.get_coordinates(shapely.line_interpolate_point(shape, stops_m))
        pieces: list[_Trail] = []
        trails: list[_Trail] = []
        last_m = 0.0
        for stop_m, point, degrees in zip(stops_m, points, _bearings(shape, stops_m), strict=True):
            heading = Heading(degrees, tolerance)
            spots = self._spots(point, heading)[:_MAX_CHOICES]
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
        metres, before = dijkstra(
            self._graph,
            indices=self._ends[start.link][1],
            limit=limit_m - rest_m,
            return_predecessors=True,
        )
        for spot in spots:
            nodes = [self._ends[spot.link][0]]
            if spot.link != start.link and math.isfinite(metres[nodes[0]]):
                while before[nodes[-1]] >= 0:
                    nodes.append(int(before[nodes[-1]]))
                links = (self._between[ends] for ends in pairwise(reversed(nodes)))
                yield spot, rest_m + metres[nodes[0]] + spot.along_m, (*links, spot.link)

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

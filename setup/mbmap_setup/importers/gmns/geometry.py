"""Puts a GMNS network's nodes and shapes on the map."""

import math
from collections.abc import Mapping
from statistics import median

from mbmap_setup.importers import units
from mbmap_setup.importers.gmns.links import Road
from mbmap_setup.importers.network import Point
from mbmap_setup.importers.projection import is_lon_lat, length_m, to_lon_lat
from mbmap_setup.importers.report import Report


def on_earth(
    nodes: Mapping[str, Point], roads: list[Road], crs: str | None, report: Report
) -> tuple[dict[str, Point], list[Road]]:
    """The nodes in lon/lat, and each road with a shape in lon/lat that starts at its first node."""
    stream = iter(to_lon_lat([*nodes.values(), *(p for road in roads for p in road.shape)], crs))
    positions = {name: next(stream) for name in nodes}
    shapes = [[next(stream) for _ in road.shape] for road in roads]
    if all(map(is_lon_lat, positions.values())):
        for road, shape in zip(roads, shapes, strict=True):
            if not all(map(is_lon_lat, shape)):
                report.drop("shape", road.id, "it is not in the projection of the nodes")
                shape.clear()
        drawn = [_drawn(road, shape, positions) for road, shape in zip(roads, shapes, strict=True)]
        # A drawing's small numbers pass for degrees, but make each link as long as a country.
        lengths = [length_m(road.shape) for road in drawn if road.shape]
        if crs or median(lengths or [0]) <= units.LONGEST_USUAL_M:
            return positions, drawn
    report.warn_of_coordinates("node.csv", crs)
    return {}, [road._replace(shape=()) for road in roads]


def _drawn(road: Road, shape: list[Point], positions: Mapping[str, Point]) -> Road:
    if road.source in positions and road.target in positions:
        start, end = positions[road.source], positions[road.target]
        shape = shape or [start, end]
        forward = math.dist(shape[0], start) + math.dist(shape[-1], end)
        if math.dist(shape[0], end) + math.dist(shape[-1], start) < forward:
            shape.reverse()
    return road._replace(shape=shape)

"""Coordinates in any projection, as longitude and latitude, and distances between them."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from mbmap.errors import InputError
from mbmap_setup.importers.network import Point

_EARTH = Geod(ellps="WGS84")
_DEGREE_M = 111_200.0


def is_lon_lat(point: Point) -> bool:
    return abs(point[0]) <= 180 and abs(point[1]) <= 90


def to_lon_lat(points: Sequence[Point], crs: str | None) -> list[Point]:
    """To about a centimetre. Without a `crs` the points are taken to be lon/lat already."""
    xs, ys = np.array(points, dtype=np.float64).reshape(-1, 2).T
    if crs:
        xs, ys = np.array(_transformer(crs).transform(xs.tolist(), ys.tolist()))
    return list(zip(xs.round(7).tolist(), ys.round(7).tolist(), strict=True))


def check_projection(crs: str, path: Path, flag: str) -> None:
    """Of one that a file names."""
    try:
        _transformer(crs)
    except InputError as error:
        raise InputError(f"{path}: {error}, there or with {flag}") from None


def length_m(line: Sequence[Point]) -> float:
    lons, lats = zip(*line, strict=True)
    return _EARTH.line_length(lons, lats)


@cache
def _transformer(crs: str) -> Transformer:
    try:
        source = CRS.from_user_input(int(crs) if crs.isdecimal() else crs)
        return Transformer.from_crs(source, "EPSG:4326", always_xy=True)
    except (ProjError, ValueError):
        raise InputError(f"unknown projection {crs[:80]!r}; use a code like EPSG:3857") from None


def bearing(start: Point, end: Point) -> float:
    return float(_EARTH.inv(*start, *end)[0] % 360)


def moved(point: Point, degrees: float, metres: float) -> Point:
    lon, lat, _ = _EARTH.fwd(*point, degrees, metres)
    return round(lon, 6), round(lat, 6)


class Nearest(NamedTuple):
    """The place on a line that is nearest to some point."""

    distance_m: float
    share: float  # of the line's length, that lies before it
    degrees: float  # the line's bearing there


def nearest_on(line: Sequence[Point], point: Point) -> Nearest:
    """On a plane around the point, so it is exact only near it."""
    east_m = _DEGREE_M * math.cos(math.radians(point[1]))
    corners = [((lon - point[0]) * east_m, (lat - point[1]) * _DEGREE_M) for lon, lat in line]
    best, total_m = (math.inf, 0.0, 0.0), 0.0
    for (x, y), (next_x, next_y) in pairwise(corners):
        dx, dy = next_x - x, next_y - y
        metres = math.hypot(dx, dy)
        share = min(max(-(x * dx + y * dy) / metres**2, 0), 1) if metres else 0
        distance_m = math.hypot(x + share * dx, y + share * dy)
        best = min(best, (distance_m, total_m + share * metres, math.degrees(math.atan2(dx, dy))))
        total_m += metres
    return Nearest(best[0], best[1] / total_m if total_m else 0, best[2] % 360)


def in_degrees(
    points: Iterable[Point], crs: str | None, path: str, flag: str
) -> dict[Point, Point]:
    """The longitude and latitude of each of a list's points that has valid ones."""
    listed = list(points)
    converted = dict(zip(listed, to_lon_lat(listed, crs), strict=True))
    valid = {raw: point for raw, point in converted.items() if is_lon_lat(point)}
    if len(valid) < len(converted) / 2:
        raise InputError(
            f"{path}: the coordinates are not {f'in {crs}' if crs else 'longitude and latitude'}; "
            f"name their projection with {flag}"
        )
    return valid

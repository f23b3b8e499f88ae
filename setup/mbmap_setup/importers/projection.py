"""Coordinates in any projection, as longitude and latitude."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from mbmap.errors import InputError
from mbmap_setup.importers.network import Point

_EARTH = Geod(ellps="WGS84")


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

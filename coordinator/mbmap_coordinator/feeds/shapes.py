"""Where an event is, read from GeoJSON, GML, ArcGIS, WKT or a list of numbers."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import shapely
from pyproj import Geod, Transformer
from pyproj.exceptions import ProjError
from shapely.ops import substring

from mbmap.errors import InputError
from mbmap.geo.heading import Heading, Position
from mbmap_coordinator.feeds.tree import as_tree, number, text

BACKWARDS_DEGREES = 110.0

Positions = tuple[Position, ...]

_EARTH = Geod(ellps="WGS84")


class Course(NamedTuple):
    """Where a line leads."""

    degrees: float  # from its first point to its last
    span_m: float  # between those two
    length_m: float


class Line(NamedTuple):
    """A stretch of road, or with one position a point on it."""

    positions: Positions

    def course(self) -> Course:
        degrees, _, span_m = _EARTH.inv(*self.positions[0], *self.positions[-1])
        lons, lats = zip(*self.positions, strict=True)
        return Course(degrees, span_m, _EARTH.line_length(lons, lats))

    def between(self, from_m: float, to_m: float) -> "Line":
        """The part that lies between two distances from its start, the smaller first."""
        line, length_m = shapely.LineString(self.positions), self.course().length_m or 1
        part = substring(line, max(from_m, 0) / length_m, max(to_m, 0) / length_m, normalized=True)
        return Line(tuple(part.coords))

    def runs_against(self, heading: Heading) -> bool:
        """Where a loop ends up says nothing of the way in which it is driven."""
        degrees, span_m, length_m = self.course()
        return span_m > length_m / 2 and heading.off(degrees) > BACKWARDS_DEGREES


class Area(NamedTuple):
    """A polygon, of which every road is meant."""

    positions: Positions
    holes: tuple[Positions, ...] = ()


class Circle(NamedTuple):
    """The same, around one position."""

    positions: tuple[Position]
    radius_m: float


Shape = Line | Area | Circle

_RINGS = ("exterior", "interior", "outerBoundaryIs", "innerBoundaryIs")
_LISTS = ("posList", "pos", "coordinates")


def position(lon: Any, lat: Any) -> Position:
    lon, lat = number(lon), number(lat)
    if 180 < abs(lon) < 200:  # an area that reaches over the date line
        lon -= math.copysign(360, lon)
    if abs(lon) > 180 or abs(lat) > 90:
        raise InputError(f"longitude {lon:g}, latitude {lat:g} is not on the Earth")
    return lon, lat


def on_grid(east: float, north: float, system: str) -> Position:
    if code := _epsg(system):
        east, north = _to_wgs84(code, east_first=True).transform(east, north)
    return position(east, north)


def area(rings: Sequence[Positions]) -> Area:
    if not rings or any(len(ring) < 3 for ring in rings):
        raise InputError("a polygon has fewer than three corners")
    return Area(rings[0], tuple(rings[1:]))


def lat_lon_pairs(spelled: str) -> Positions:
    return tuple(position(lon, lat) for lat, lon in _pairs(spelled, 2))


def geojson(geometry: Element | None, system: str = "") -> list[Shape]:
    if geometry is None:
        return []
    kind, spelled = text(geometry, "type"), geometry.findtext("coordinates") or "[]"
    if kind == "GeometryCollection":
        members = geometry.iterfind("geometries")
        return [shape for part in members for shape in geojson(part, system)]
    try:
        parts = json.loads(spelled)
        parts = parts if kind.startswith("Multi") or not parts else [parts]
        match kind.removeprefix("Multi"):
            case "Point":
                return [Line((point,)) for point in _positions(parts, system)]
            case "LineString":
                return [Line(_positions(line, system)) for line in parts if line]
            case "Polygon":
                return [area([_positions(ring, system) for ring in rings]) for rings in parts]
    except InputError:
        raise
    except (TypeError, ValueError, RecursionError):
        raise InputError(f"its coordinates do not make a {kind}") from None
    raise InputError(f"its geometry is of the unknown type {kind!r}")


def esri(geometry: Element, system: str) -> list[Shape]:
    """An ArcGIS layer's point, paths or rings. A ring that runs anticlockwise is a hole."""
    if text(geometry, "x"):
        return [Line(_positions([(text(geometry, "x"), text(geometry, "y"))], system))]
    try:
        paths, rings = (
            [_positions(json.loads(part.text or "[]"), system) for part in geometry.iterfind(tag)]
            for tag in ("paths", "rings")
        )
        spelled = (json.loads(part.text or "[]") for part in geometry.iterfind("points"))
        points = _positions(spelled, system)
    except InputError:
        raise
    except (TypeError, ValueError, RecursionError):
        raise InputError("its coordinates make no path or ring") from None
    outer = [ring for ring in rings if len(ring) < 3 or not shapely.LinearRing(ring).is_ccw]
    holes = [ring for ring in rings if ring not in outer] if outer else []
    areas = [area([ring, *_within(ring, holes)]) for ring in outer or rings]
    return [*(Line((point,)) for point in points), *map(Line, filter(None, paths)), *areas]


def wkt(spelled: str, system: str) -> list[Shape]:
    if spelled.upper().count("COLLECTION") > 1:  # GEOS would follow them to any depth
        raise InputError("its geometry has collections within a collection")
    try:
        geometry = shapely.to_geojson(shapely.from_wkt(spelled))
    except (shapely.errors.ShapelyError, ValueError, NotImplementedError):
        raise InputError(f"{spelled[:40]!r} is not a geometry in WKT") from None
    return geojson(as_tree(json.loads(geometry)), system)


def encoded_polyline(spelled: str) -> Positions:
    """Google's encoding: each step in latitude and longitude, five bits to a character."""
    steps, value, shift = [], 0, 0
    for character in spelled:
        bits = ord(character) - 63
        if not 0 <= bits < 64 or shift > 30:
            raise InputError(f"{spelled[:40]!r} is not an encoded polyline")
        value, shift = value | (bits & 31) << shift, shift + 5
        if bits < 32:
            steps.append(~(value >> 1) if value & 1 else value >> 1)
            value, shift = 0, 0
    if shift or len(steps) % 2:
        raise InputError("its encoded polyline is cut off")
    pairs = zip(accumulate(steps[1::2]), accumulate(steps[::2]), strict=True)
    return tuple(position(lon / 1e5, lat / 1e5) for lon, lat in pairs)


def gml(geometry: Element, system: str = "") -> list[Shape]:
    """The polygons, lines and points in or below an element. DATEX II 3 has a dialect of these."""
    system = geometry.get("srsName", system)
    if geometry.tag in ("Polygon", "gmlPolygon"):
        return [area([_gml_positions(ring, system) for ring in geometry if ring.tag in _RINGS])]
    if geometry.tag in ("Point", "LineString") or any(part.tag in _LISTS for part in geometry):
        positions = _gml_positions(geometry, system)
        return [Line(positions)] if positions else []
    return [shape for part in geometry for shape in gml(part, system)]


def _positions(points: Iterable[Sequence[Any]], system: str = "") -> Positions:
    if system:
        return tuple(on_grid(number(east), number(north), system) for east, north, *_ in points)
    return tuple(position(lon, lat) for lon, lat, *_ in points)


def _within(ring: Positions, holes: Sequence[Positions]) -> list[Positions]:
    if len(ring) < 3:
        return []
    return [hole for hole in holes if shapely.Polygon(ring).intersects(shapely.Point(hole[0]))]


def _pairs(spelled: str, width: int) -> list[tuple[float, float]]:
    numbers = [number(word) for word in re.findall(r"[^][,;\s]+", spelled)]
    if len(numbers) % width:
        raise InputError("its list of coordinates is cut off")
    return list(zip(numbers[::width], numbers[1::width], strict=True))


def _gml_positions(element: Element, system: str) -> Positions:
    system = element.get("srsName", system)
    width = 3 if any(part.get("srsDimension") == "3" for part in element.iter()) else 2
    lists = [part for part in element.iter() if part.tag in _LISTS]
    pairs = _pairs(" ".join(part.text or "" for part in lists), width)
    # GML 2's <coordinates> and CRS84 put the longitude first. Else the system sets the order.
    east_first = "CRS84" in system.upper() or any(part.tag == "coordinates" for part in lists)
    if code := _epsg(system):
        pairs = [_to_wgs84(code, east_first).transform(*pair) for pair in pairs]
    return _positions(pairs if east_first else (pair[::-1] for pair in pairs))


def _epsg(system: str) -> str:
    """The code that a name or an address ends in, unless it is that of WGS 84."""
    code = re.search(r"EPSG\D+(?:[0-9.]+[:/])?([0-9]{4,6})$", system[-100:], re.IGNORECASE)
    return code[1] if code and code[1] != "4326" else ""


@lru_cache(16)
def _to_wgs84(code: str, east_first: bool) -> Transformer:
    try:
        return Transformer.from_crs(f"EPSG:{code}", "EPSG:4326", always_xy=east_first)
    except ProjError:
        raise InputError(f"its coordinates are in the unknown system EPSG:{code}") from None

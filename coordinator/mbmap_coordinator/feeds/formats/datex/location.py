"""Where a DATEX II record lies, and which way."""

import math
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from mbmap.geo.heading import Heading, Position, compass
from mbmap_coordinator.feeds.shapes import (
    Area,
    Circle,
    Line,
    Positions,
    Shape,
    gml,
    on_grid,
    position,
)
from mbmap_coordinator.feeds.tree import clean, has, number, text, texts

_LINES = {  # the elements that hold a line, with its points in the order of travel
    "tpegLinearLocation": ("from", "to"),
    "linearByCoordinates": ("start", "intermediate", "end"),
    "linearWithinLinearElement": ("fromPoint", "toPoint"),
}
_ROUTE = ("openlrLocationReferencePoint", "openlrLastLocationReferencePoint")
_ELEMENT_POINTS = (
    "startPointOfLinearElement",
    "intermediatePointOnLinearElement",
    "endPointOfLinearElement",
)
_POINT_M = 5.0
_BOTH_WAYS = ("both", "bothWays", "allDirections")


def named(location: Element, kind: str) -> str:
    name = f"name[tpegOtherPointDescriptorType='{kind}']//value"
    return text(location, f".//from/{name}", f".//{name}")


def direction_of(location: Element, stated: Sequence[str]) -> tuple[Heading | None, bool]:
    """The heading, unless its parts differ in theirs, and whether it holds both ways."""
    names = [*stated, *texts(location, ".//openlrOrientation")]
    names += (clean(part.text) for part in location.iter() if "direction" in part.tag.lower())
    headings = [Heading(number(bearing)) for bearing in texts(location, ".//bearing")]
    headings = headings or list(filter(None, map(compass, names)))
    is_one = headings and all(one.off(headings[0].degrees) < 45 for one in headings)
    both_ways = has(location, ".//oppositeDirection") or any(name in _BOTH_WAYS for name in names)
    return headings[0] if is_one else None, both_ways


def shapes_of(location: Element, system: str) -> Sequence[Shape]:
    """`system` is for latitudes and longitudes that are really metres on a national grid."""
    for part in list(location.iter()):
        for destination in part.findall("destination"):  # of the traffic, not of the event
            part.remove(destination)
    places = _Places(system)
    return places.exact(location) or places.rough(location)


class _Places:
    """Reads the shapes of a location, in whichever forms it is given."""

    def __init__(self, system: str) -> None:
        self._system = system

    def exact(self, location: Element) -> Sequence[Shape]:
        stops = sorted(location.iterfind("locationContainedInItinerary"), key=_index)
        members = stops or location.findall("locationContainedInGroup")
        shapes = [shape for member in members for shape in self.exact(member)]
        if stops and shapes and all(isinstance(s, Line) and not s.positions[1:] for s in shapes):
            return [Line(tuple(shape.positions[0] for shape in shapes))]
        return shapes or next(filter(None, self._forms(location)), [])

    def rough(self, location: Element) -> Sequence[Shape]:
        """Where a map would put its symbol, or else the stretch that it is measured along."""
        shown = (part for part in location.iter() if part.tag.endswith("ForDisplay"))
        if points := dict.fromkeys(point for part in shown for point in self._points(part)):
            return [Line((point,)) for point in points]
        holders = (part for part in location.iter() if part.find("linearElement") is not None)
        stretches = list(filter(None, map(self._stretch, holders)))
        return stretches or [Line((point,)) for point in self._points(location)[:1]]

    def _stretch(self, holder: Element) -> Line | None:
        """The part of a linear element that is meant, in the order of travel."""
        element = holder.findall("linearElement")[0]
        points = self._points_in(element, _ELEMENT_POINTS) or self._points(element)
        if not points[1:]:
            return Line(points) if points else None
        line = Line(points)
        marks_m = [
            number(text(mark, "distanceAlong"))
            for mark in holder
            if mark.get("type", "").endswith("DistanceFromLinearElementStart")
        ]
        if marks_m:  # a point becomes a few metres, which keep its direction
            line = line.between(min(marks_m) - _POINT_M, max(marks_m))
        direction = text(holder, "directionRelativeOnLinearSection", "directionRelativeAtPoint")
        is_backwards = direction == "opposite" or (
            not direction and marks_m[1:] and marks_m[1] < marks_m[0]
        )
        return Line(line.positions[::-1]) if is_backwards else line

    def _forms(self, location: Element) -> Iterator[Sequence[Shape]]:
        """The forms in which one location may be given, the most exact first."""
        yield self._gml(location)
        for tag in ("tpegAreaLocation", "openlrAreaLocationReference"):
            yield [shape for part in location.iter(tag) for shape in self._areas(part)]
        for tag, parts in _LINES.items():
            lines = (self._points_in(line, parts) for line in location.iter(tag))
            yield [Line(line) for line in lines if line]
        yield self._routes(location, "firstDirection", "openlrLineLocationReference")
        for tag in ("pointByCoordinates", "tpegPointLocation"):
            yield [Line(own[:1]) for own in map(self._points, location.iter(tag)) if own]
        # Such a point lies some way along its line, and only a map could tell where.
        yield self._routes(
            location,
            "openlrPointLocationReference",
            "openlrPointAlongLine",
            "openlrPoiWithAccessPoint",
        )

    def _routes(self, location: Element, *tags: str) -> Sequence[Shape]:
        return [
            Line(line[::-1] if text(part, "openlrOrientation") == "againstLineDirection" else line)
            for tag in tags
            for part in location.iter(tag)
            if (line := self._points_in(part, _ROUTE))
        ]

    def _gml(self, location: Element) -> Sequence[Shape]:
        """Some producers put the longitude first. A point that names its axes gives them away."""
        shapes, points = gml(location), self._points(location)
        if shapes and points:
            first = shapes[0].positions[0]
            if math.dist(first[::-1], points[0]) < 1 < math.dist(first, points[0]):
                return [
                    Line(tuple((lat, lon) for lon, lat in shape.positions))
                    for shape in shapes
                    if isinstance(shape, Line)
                ]
        return shapes

    def _areas(self, area: Element) -> Sequence[Shape]:
        points = self._points(area)
        if points and (radius := text(area, ".//radius", ".//openlrRadius")):
            return [Circle((points[0],), number(radius))]
        if len(points) == 2 and has(area, ".//openlrLowerLeft"):
            (west, south), (east, north) = points
            return [Area(((west, south), (east, south), (east, north), (west, north)))]
        return [Area(points)] if len(points) > 2 else []

    def _points_in(self, element: Element, tags: Sequence[str]) -> Positions:
        parts = (part for tag in tags for part in sorted(element.findall(tag), key=_index))
        return tuple(point for part in parts for point in self._points(part))

    def _points(self, element: Element) -> Positions:
        return tuple(self._point(e) for e in element.iter() if e.find("latitude") is not None)

    def _point(self, holder: Element) -> Position:
        x, y = number(text(holder, "longitude")), number(text(holder, "latitude"))
        return on_grid(x, y, self._system) if min(abs(x), abs(y)) > 180 else position(x, y)


def _index(element: Element) -> float:
    return number(element.get("index") or 0)

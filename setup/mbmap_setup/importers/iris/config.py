"""An IRIS configuration as it is published: corridors of nodes, and signs."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mbmap.errors import InputError
from mbmap.files.counts.samples import iris_time
from mbmap.files.documents import Located, read_bytes, xml_records
from mbmap.files.road_cells import MAX_LANES
from mbmap.files.road_names import direction_named, tidy_name
from mbmap.model.facts import Direction
from mbmap_setup.importers.network import Point
from mbmap_setup.importers.report import Report

_FALSE = ("f", "false")


@dataclass(eq=False)
class Node:
    """An `r_node`: a ramp, an intersection, a detector station, or only a bend in the road."""

    name: str
    kind: str  # exit, entrance, intersection, station, ...
    transition: str  # "common" where the whole road ends in another, or starts from one
    label: str  # the cross street
    point: Point
    lanes: int  # the main line's at a station, and the ramp's at a ramp; 0 if unknown
    speed_mph: float
    is_on_left: bool
    station: str
    forks: list[str]  # the entrances that an exit leads to
    detectors: dict[str, list[str]]  # by category; "" is the main line

    @property
    def ends_road(self) -> bool:
        return (self.kind, self.transition) == ("exit", "common")

    @property
    def starts_road(self) -> bool:
        return (self.kind, self.transition) == ("entrance", "common")


class Corridor(NamedTuple):
    """One direction of one road."""

    route: str
    direction: Direction | None
    nodes: list[Node]  # in the order of travel


class Dms(NamedTuple):
    """A dynamic message sign, or any other display that IRIS drives."""

    name: str
    description: str  # such as I-94 EB W of Dale St
    point: Point | None
    pixels: tuple[int, int] | None  # wide and high


@dataclass
class Config:
    """What one or more configuration files hold."""

    corridors: list[Corridor] = field(default_factory=list)
    signs: list[Dms] = field(default_factory=list)
    zone: str | None = None

    def add_file(self, path: Path, report: Report) -> None:
        root = next(xml_records(read_bytes(path), str(path), ("tms_config",)), None)
        if root is None:
            raise InputError(f"{path}: this is no IRIS configuration: it has no tms_config")
        try:
            self.zone = iris_time(root.get("time_stamp", ""))[1]
        except InputError:
            report.warn(f"{path}: its time_stamp names no known time zone; --timezone can")
        file = _File(path, {node.name for own in self.corridors for node in own.nodes}, report)
        for corridor in root.descendants("corridor"):
            nodes = [node for own in corridor.descendants("r_node") if (node := file.node(own))]
            route, direction = tidy_name(corridor.get("route", "")), corridor.get("dir", "")
            self.corridors.append(Corridor(route, direction_named(direction), nodes))
        known = {sign.name for sign in self.signs}
        self.signs += [s for s in map(file.sign, root.descendants("dms")) if s.name not in known]


class _File:
    """Reads the elements of one file. IRIS's own defaults apply where it has no DTD."""

    def __init__(self, path: Path, known_nodes: set[str], report: Report) -> None:
        self._path, self._known, self._report = path, known_nodes, report

    def node(self, element: Located) -> Node | None:
        name = "_".join(tidy_name(element.get("name", "")).split())[:150]
        if not name:
            raise InputError(f"{self._path}, line {element.line}: an r_node has no name")
        if element.get("active", "t").lower() in _FALSE or _is_abandoned(element):
            self._report.drop("node", name, "it is not active")
            return None
        if not (point := self._point(element)):
            self._report.drop("node", name, "it has no position")
            return None
        if name in self._known:
            self._report.drop("node", name, "a node of this name was read before")
            return None
        self._known.add(name)
        detectors: dict[str, list[str]] = {}
        for detector in element.descendants("detector"):
            if not _is_abandoned(detector):
                category = detector.get("category", "").upper()
                detectors.setdefault(category, []).append(detector.get("name", ""))
        return Node(
            name,
            element.get("n_type", "Station").lower(),
            element.get("transition", "None").lower(),
            tidy_name(element.get("label", "")),
            point,
            int(self._number(element, "lanes", 0, MAX_LANES) or 0),
            self._number(element, "s_limit", 0, 200) or 55,
            element.get("attach_side", "right").lower() == "left",
            tidy_name(element.get("station_id", "")),
            element.get("forks", "").split(),
            detectors,
        )

    def sign(self, element: Located) -> Dms:
        width, height = (self._number(element, f"{s}_pixels", 0, 1e5) for s in ("width", "height"))
        pixels = (int(width), int(height)) if width and height else None
        description = tidy_name(element.get("description", ""))
        return Dms(element.get("name", ""), description, self._point(element), pixels)

    def _point(self, element: Located) -> Point | None:
        lon, lat = self._number(element, "lon", -180, 180), self._number(element, "lat", -90, 90)
        if lon is None or lat is None or lon == lat == 0:
            return None
        return lon, lat

    def _number(self, element: Located, key: str, low: float, high: float) -> float | None:
        if not (text := element.get(key, "").strip()):
            return None
        try:
            if low <= float(text) <= high:
                return float(text)
        except ValueError:
            pass
        raise InputError(
            f"{self._path}, line {element.line}: {key} {text[:40]!r} of {element.tag} "
            f"{element.get('name', '')[:40]!r} is not a number from {low:g} to {high:g}"
        )


def _is_abandoned(element: Located) -> bool:
    return element.get("abandoned", "f").lower() not in _FALSE

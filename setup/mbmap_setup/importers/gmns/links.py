"""link.csv: which of its lines are roads, and which way they run."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mbmap.errors import InputError
from mbmap.files.documents import parse_document
from mbmap.files.geojson import line_of
from mbmap.files.sheet import Cells, Sheet
from mbmap.files.wkt import parse_line
from mbmap_setup.importers import units
from mbmap_setup.importers.gmns.tables import read_table, rows_of
from mbmap_setup.importers.network import Point
from mbmap_setup.importers.report import Report

OTHER_USES = {
    *("walk", "ped", "pedestrian", "bike", "bicycle", "bus", "transit", "rail", "railway"),
    *("aeroway", "none"),
}
OTHER_KINDS = {"sidewalk", "crosswalk", "footway", "bikeway", "cycleway", "railway", "aeroway"}

_WITH_UNIT = re.compile(r"[\[{' ]*(\d{1,3}(?:\.\d+)?) ?([A-Za-z/]+)")
_DIRECTED = {
    **dict.fromkeys(("true", "t", "1", "yes", "y"), True),
    **dict.fromkeys(("false", "f", "0", "no", "n"), False),
}


class Road(NamedTuple):
    """A line of link.csv, in that file's units."""

    line: int
    id: str
    source: str
    target: str
    directed: bool | None
    length: float | None
    speed: float | None
    speed_unit: str | None  # if the cell names its own
    shape: Sequence[Point]
    kind: str  # of facility
    name: str
    lanes: int | None
    is_back: bool = False  # the second direction of an undirected link


def read_roads(tables: Mapping[str, Path], report: Report) -> list[Road]:
    shared = rows_of(tables.get("geometry"), ("geometry_id", "geometry"))
    geometries = {cells["geometry_id"]: cells["geometry"] for cells in shared}
    other_uses = _other_uses(tables.get("use_group"))

    def road(sheet: Sheet, cells: Cells) -> Road | None:
        source, target = sheet.id(cells, "from_node_id"), sheet.id(cells, "to_node_id")
        name = cells["link_id"] or f"{source}-{target}"
        kind, uses = cells["facility_type"].lower(), _uses(cells["allowed_uses"])
        if kind in OTHER_KINDS or (uses and uses <= other_uses):
            report.drop("link", name, "cars may not use it")
            return None
        directed, flag = _DIRECTED.get(_code(cells["directed"])), _code(cells["dir_flag"])
        if directed is None and cells["directed"]:
            sheet.fault(f"directed {cells['directed'][:40]!r} is neither true nor false")
        if directed is None and flag != "0":
            directed = True
        shape = []
        if text := cells["geometry"] or geometries.get(cells["geometry_id"]):
            shape = _line(text)[:: -1 if flag == "-1" else 1]
            if not shape:
                report.drop("shape", name, "it is not a line, so the link is drawn straight")
        length = sheet.number(cells, "length") if cells["length"] else None
        speed = _speed(sheet, cells)
        lanes = re.fullmatch(r"[1-9]|[12][0-9]", _code(cells["lanes"]))
        called = cells["ref"].partition(";")[0] or cells["name"]
        basics = sheet.line, name, source, target, directed, length
        return Road(*basics, *speed, shape, kind, called, int(lanes[0]) if lanes else None)

    # A table that has been through a shapefile has its headings cut to ten letters.
    required = "from_node_id|from_node_", "to_node_id"
    optional = (
        *("link_id", "directed", "dir_flag", "length", "free_speed", "geometry|wkt"),
        *("geometry_id|geometry_i", "facility_type|facility_t|link_type_name"),
        *("allowed_uses|allowed_us", "name|link_name|road_name|street_name", "ref", "lanes"),
    )
    return list(filter(None, read_table(tables["link"], required, optional, road)))


def each_direction(roads: list[Road]) -> list[Road]:
    """With `directed` empty and `dir_flag` 0, a road is two-way unless its way back is listed."""
    listed = {(road.source, road.target) for road in roads}
    return roads + [
        r._replace(source=r.target, target=r.source, shape=r.shape[::-1], is_back=True)
        for r in roads
        if r.directed is False or (r.directed is None and (r.target, r.source) not in listed)
    ]


def _speed(sheet: Sheet, cells: Cells) -> tuple[float | None, str | None]:
    """Networks made from OpenStreetMap keep its `25 mph`, or list those of several ways."""
    found = _WITH_UNIT.match(cells["free_speed"])
    if found and (unit := units.unit_named(found[2])) in units.METRES_A_SECOND:
        return float(found[1]), unit
    return sheet.number(cells, "free_speed") if cells["free_speed"] else None, None


def _code(cell: str) -> str:
    return re.sub(r"[.,]0+$", "", cell.lower())


def _uses(cell: str) -> set[str]:
    return set(re.findall(r"[\w+-]+", cell.lower()))


def _other_uses(path: Path | None) -> set[str]:
    """The uses that are not cars', with the groups that hold only those."""
    rows = rows_of(path, ("use_group", "uses"))
    groups = {cells["use_group"].lower(): _uses(cells["uses"]) for cells in rows}
    other = set(OTHER_USES)
    for _ in range(10):  # groups hold groups
        other |= {group for group, uses in groups.items() if uses and uses <= other}
    return other


def _line(text: str) -> list[Point]:
    """From WKT or GeoJSON. Empty if it is no line."""
    try:
        if text.startswith("{"):
            return line_of(parse_document(text.encode(), "geometry"))
        return parse_line(text)
    except InputError:
        return []

"""A user's list of signs: CSV, GeoJSON or a DATEX II sign table."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

from mbmap.errors import InputError
from mbmap.files.documents import parse_document, read_bytes
from mbmap.files.road_cells import miss_of
from mbmap.files.sheet import Cells, Faults, Sheet, given
from mbmap.geo.heading import Heading
from mbmap.model.entities import MAX_FACTOR
from mbmap_setup.importers.geojson import Feature, features_in
from mbmap_setup.importers.projection import check_projection, is_lon_lat, to_lon_lat
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.signs import datex
from mbmap_setup.importers.signs.sign import Sign, are_codes, bound_in, heading_in, number_in

# The headings and property names that agencies use, the best first.
COLUMNS = (
    "device|device_id|deviceid|sign_id|signid|dms_id|vms_id|sign|id"
    "|device_name|devicename|sign_name|name|objectid",
    "lon|longitude|long|lng|long_|x|easting|x_coord|point_x",
    "lat|latitude|lat_|y|northing|y_coord|point_y",
    "wkt|geometry|geom|the_geom",
    "bearing|heading|azimuth",
    "direction|direction_of_travel|directionoftravel|travel_direction|road_direction|dir",
    "capacity",
    "link|link_id",
    "miss",
)

_POINT = re.compile(r"(?:SRID=\d+;)?(?:MULTI)?POINT\s*Z?M?[\s(]+([^\s,]+)\s+([^\s,)]+)", re.I)
# A CSV file's title may open with a bracket too.
_DOCUMENT = re.compile(rb"\s*(<|\{\s*[\"}]|\[\s*[\[\]{])")


def read_signs(path: Path, crs: str | None, report: Report) -> list[Sign]:
    """With each point in lon/lat, or None if it has no valid one."""
    data = read_bytes(path)
    if not _DOCUMENT.match(data[:1000].translate(None, b"\xef\xbb\xbf\xff\xfe\0")):
        signs = _from_csv(path, report)
    elif isinstance(document := parse_document(data, str(path)), Element):
        signs = list(datex.signs_in(document))
    else:
        features, named = features_in(document, path)
        if named and not crs:
            check_projection(crs := named, path, "--devices-crs")
        signs = _from_features(features, path)
    if not signs:
        raise InputError(f"{path}: it lists no signs, as CSV, GeoJSON or a DATEX II sign table")
    listed = [sign.point for sign in signs if sign.point]
    points = dict(zip(listed, to_lon_lat(listed, crs), strict=True))
    valid = {raw: point for raw, point in points.items() if is_lon_lat(point)}
    if len(valid) < len(points) / 2:
        raise InputError(
            f"{path}: the coordinates are not {f'in {crs}' if crs else 'longitude and latitude'}; "
            "name their projection with --devices-crs"
        )
    return [
        sign._replace(id=sign.id or f"d{number}", point=sign.point and valid.get(sign.point))
        for number, sign in enumerate(signs, 1)
    ]


def _from_csv(path: Path, report: Report) -> list[Sign]:
    faults = Faults()
    sheet = Sheet(path, faults, (), COLUMNS)
    faults.stop_if_any()
    if not (sheet.has("link") or sheet.has("wkt") or (sheet.has("lon") and sheet.has("lat"))):
        raise InputError(f"{path}, line 1: it needs the columns lon and lat, x and y, or link")
    for doubt in faults.doubts:
        report.warn(doubt)
    sheet.expect_numbers("lon", "lat", "miss")
    is_coded = are_codes(sheet.column("direction"))

    def sign(cells: Cells) -> Sign:
        point = None
        if given(cells, "lon") and given(cells, "lat"):
            point = sheet.number(cells, "lon", -MAX_FACTOR), sheet.number(cells, "lat", -MAX_FACTOR)
        elif found := _POINT.match(cells.get("wkt", "")):
            point = _pair(found[1], found[2])
        capacity = sheet.size(cells, "capacity") if given(cells, "capacity") else None
        name, link = cells.get("device", ""), cells.get("link", "")
        return Sign(name, point, _heading(cells, is_coded), capacity, link, miss_of(sheet, cells))

    signs = sheet.read(sign)
    faults.stop_if_any()
    return signs


def _from_features(features: Sequence[Feature], path: Path) -> list[Sign]:
    headings = [column.split("|") for column in COLUMNS]
    rows = [{names[0]: feature.first(*names) for names in headings} for feature in features]
    is_coded = are_codes(cells["direction"] for cells in rows)
    signs = []
    for number, (feature, cells) in enumerate(zip(features, rows, strict=True), 1):
        if not re.fullmatch(r"[0-9]{0,15}", text := cells["capacity"]):
            raise InputError(f"{path}, feature {number}: capacity {text[:40]!r} is no whole number")
        heading, capacity = _heading(cells, is_coded), int(text) if text else None
        signs.append(Sign(cells["device"], feature.point, heading, capacity, cells["link"]))
    return signs


def _pair(x_text: str, y_text: str) -> tuple[float, float] | None:
    x, y = number_in(x_text), number_in(y_text)
    return None if x is None or y is None else (x, y)


def _heading(cells: Cells, is_coded: bool) -> Heading | None:
    direction = None if is_coded else heading_in(cells.get("direction"))
    return heading_in(cells.get("bearing")) or direction or bound_in(cells.get("device", ""))

"""A user's list of signs, as a table, a layer or DATEX II, and the link on which each stands."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

from mbmap.errors import InputError
from mbmap.files.documents import agency_xml, parse_document
from mbmap.files.layers import has_positions, id_reader, points_of, read_layer
from mbmap.files.road_cells import face_of, looks_like_face, miss_of
from mbmap.files.sheet import Cells, Faults, Sheet, given
from mbmap.model.entities import MAX_SIZE, Link
from mbmap.signs.multi import Face
from mbmap_setup.importers.headings import are_codes, bound_in, heading_in, heading_of, number_in
from mbmap_setup.importers.network import Network, Sign, distinct_ids
from mbmap_setup.importers.projection import check_projection, in_degrees, nearest_on
from mbmap_setup.importers.report import Report

# The headings and property names that agencies use, the best first.
COLUMNS = (
    "device|device_id|deviceid|sign_id|signid|dms_id|vms_id|sign|id"
    "|device_name|devicename|sign_name|name|objectid|site_id|siteid|index|locationname",
    "capacity",
    "miss",
    "face",
    "lines|rows",
    "characters|chars|characters_per_line",
    "pages",
    "device_type|devicetype|asset_type|equipment_type|type|kind|category",
    "in_service|inservice|active|is_active|enabled|operational|working",
    "status|device_status|devicestatus|operational_status|sign_status",
)

_FALSE = {"false", "f", "no", "n", "0"}
_NO_SIGN = re.compile(
    r"\b(camera|cctv|sensor|radar|detector|rwis|weather station|ramp meter|traffic signal"
    r"|arrow board|flashing beacon|location marker|hybrid sign)s?\b"
)
_SIGN = re.compile(r"\b(message|[dvc]ms|pcms|rsu|radio)\b")
_NOT_WORKING = re.compile(
    r"(out of|not in) (service|order|use)|not working|off ?line|inactive|disabled|failed|error"
    r"|removed|retired|decommissioned|planned|proposed"
)
_DIRECTIONS = "bearing", "directionBoundAtPoint", "directionAtPoint", "tpegDirection"


def read_signs(path: Path, crs: str | None, report: Report) -> list[Sign]:
    """With each point in lon/lat, or None if it has no valid one."""
    if data := agency_xml(path):
        signs = list(_from_datex(parse_document(data, str(path)), report))
    else:
        faults = Faults()
        sheet, named = read_layer(path, COLUMNS, faults)
        if named and not crs:
            check_projection(crs := named, path, "--devices-crs")
        for doubt in faults.doubts:
            report.warn(doubt)
        signs = _from_table(sheet)
        faults.stop_if_any()
    if not signs:
        raise InputError(
            f"{path}: it lists no signs, as CSV, JSON, KML, a workbook, a shapefile "
            "or a DATEX II sign table"
        )
    points = in_degrees((s.point for s in signs if s.point), crs, str(path), "--devices-crs")
    return [
        sign._replace(id=sign.id or f"d{number}", point=sign.point and points.get(sign.point))
        for number, sign in enumerate(signs, 1)
    ]


def _from_table(sheet: Sheet) -> list[Sign]:
    sheet.expect_numbers("miss")
    is_coded = are_codes(sheet.column("direction"))
    # In other lists, `face` is the way that a sign looks.
    has_faces = any(map(looks_like_face, sheet.column("face")))
    id_of = id_reader(sheet, "device")

    def sign(cells: Cells) -> Sign:
        name, points = id_of(cells), points_of(sheet, cells)
        direction = "" if is_coded else cells.get("direction", "")
        return Sign(
            name,
            points[0] if len(points) == 1 else None,
            heading_of(cells.get("bearing", ""), direction) or bound_in(name),
            sheet.size(cells, "capacity") if given(cells, "capacity") else None,
            cells.get("link", ""),
            miss_of(sheet, cells),
            face=face_of(cells) if has_faces else None,
            size=_size(*(cells.get(column) for column in ("lines", "characters", "pages"))),
            why_unused=_why_unused(cells),
        )

    signs = sheet.read(sign)
    if signs and not has_positions(sheet):
        raise InputError(
            f"{sheet.path}, line 1: it needs the columns lon and lat, x and y, or link"
        )
    return signs


def _size(lines: str | None, characters: str | None, pages: str | None) -> Face | None:
    extents = [number_in(lines), number_in(characters), number_in(pages) or 1]
    whole = [int(extent) for extent in extents if extent and 1 <= extent <= 255]
    return Face(whole[0], whole[1], whole[2]) if len(whole) == 3 else None


def _why_unused(cells: Cells) -> str:
    kind, status = _words(cells.get("device_type", "")), _words(cells.get("status", ""))
    if (found := _NO_SIGN.search(kind)) and not _SIGN.search(kind):
        return f"it is no message sign: {found[1]}"
    if cells.get("in_service", "").lower() in _FALSE or _NOT_WORKING.fullmatch(status):
        return "it is out of service"
    return ""


def _words(text: str) -> str:
    """The same for outOfService, OUT_OF_SERVICE and out-of-service."""
    return " ".join(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text[:200]).lower()))


def _from_datex(root: Element, report: Report) -> Iterator[Sign]:
    """Version 3 has vms in a vmsController, and version 2 vmsRecord in a vmsUnitRecord."""
    # A status is of one minute, and says nothing of whether the sign is in service.
    if broken := list(dict.fromkeys(_not_working(root))):
        report.warn(
            f"{len(broken):,} of the signs were not working when their table was published, "
            f"and were kept; check {', '.join(broken[:10])}"
        )
    for unit in (*root.iter("vmsController"), *root.iter("vmsUnitRecord")):
        signs = [*unit.findall("vms"), *unit.findall("vmsRecord")] or [unit]
        for number, sign in enumerate(signs, 1):
            index = sign.get("vmsIndex", str(number))
            # The other location that a sign may have is that of the place that it is about.
            place = next(sign.iter("vmsLocation"), Element("vmsLocation"))
            exact = next(place.iter("pointCoordinates"), place)
            lon, lat = (number_in(exact.findtext(f".//{tag}")) for tag in ("longitude", "latitude"))
            headings = (heading_in(place.findtext(f".//{tag}")) for tag in _DIRECTIONS)
            stated = [
                sign.findtext(f".//maxNumberOf{what}")
                for what in ("Rows", "Characters", "SequentialPages")
            ]
            rows, columns, pages = (int(min(max(number_in(s) or 0, 0), MAX_SIZE)) for s in stated)
            yield Sign(
                unit.get("id", "") + (f"-{index}" if signs[1:] else ""),
                None if lon is None or lat is None else (lon, lat),
                next(filter(None, headings), None),
                min(columns * rows * (pages or 1), MAX_SIZE) or None,
                size=_size(*stated),
            )


def _not_working(root: Element) -> Iterator[str]:
    """The units with a fault, where the file has their status as well."""
    for unit in (*root.iter("vmsControllerStatus"), *root.iter("vmsUnit")):
        states = {state.text for tag in ("workingStatus", "vmsWorking") for state in unit.iter(tag)}
        if states & {"notWorking", "false"}:
            references = (*unit.iter("vmsControllerReference"), *unit.iter("vmsUnitReference"))
            yield from (reference.get("id", "") for reference in references)


def match_signs(
    signs: Sequence[Sign], network: Network, radius_m: float, report: Report
) -> list[Sign]:
    """Those that can be used, each with a distinct id and a link of this network."""
    links = {link.id: link for link in network.links}
    link_map = cache(lambda: network.link_map(radius_m, "signs"))
    matched, guessed, moved = [], [], []
    for name, sign in zip(distinct_ids([sign.id for sign in signs], " "), signs, strict=True):
        if sign.why_unused:
            report.drop("device", name, sign.why_unused)
            continue
        link = named if (named := "_".join(sign.link.split())) in links else None
        # An agency's own link numbers may be ids of this network too, but of other roads.
        if (
            link
            and sign.point
            and network.is_drawn
            and link not in link_map().around(sign.point, radius_m)
        ):
            link = None
        if not link and sign.point:
            link = link_map().at(sign.point, sign.heading)
            if link and named:
                moved.append(name)
            if not sign.heading and link_map().both_ways_at(sign.point)[1:]:
                guessed.append(name)
        if link:
            offset_m = _offset_m(sign, links[link], network)
            matched.append(sign._replace(id=name, link=link, offset_m=offset_m))
        elif not sign.point:
            report.drop("device", name, "it has no valid position, and no link of this network")
        elif link_map().at(sign.point):
            report.drop("device", name, f"no link within {radius_m:g} m runs in its direction")
        else:
            report.drop("device", name, f"no link is within {radius_m:g} m")
    if moved:
        report.warn(
            f"{len(moved):,} of the signs name a link that is unknown or not near them, so their "
            f"position decided; check {', '.join(moved[:10])}"
        )
    if guessed:
        report.warn(
            f"{len(guessed):,} of the signs stand by a two-way road and have no direction that "
            f"could be read, so the nearest link was taken; check {', '.join(guessed[:10])}"
        )
    return matched


def _offset_m(sign: Sign, link: Link, network: Network) -> float | None:
    if not (sign.point and link.length_m and (line := network.line_of(link))):
        return sign.offset_m
    return round(nearest_on(line, sign.point).share * link.length_m, 1)

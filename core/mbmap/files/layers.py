"""A list of things with positions, from whichever program made it, as one kind of table.

CSV, a workbook, GeoJSON, ArcGIS or plain JSON, KML and shapefiles all become a `Sheet`, so that
their headings, numbers and faults are read alike.
"""

import csv
import io
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from mbmap.errors import InputError
from mbmap.files.documents import (
    MAX_BYTES,
    is_document,
    parse_document,
    read_bytes,
    read_packed,
    unpack,
)
from mbmap.files.geojson import Feature, Point, feature_of, features_in, point_of, records_in
from mbmap.files.sheet import Cells, Faults, Sheet, given
from mbmap.files.text import decode_text
from mbmap.files.wkt import format_line, parse_line
from mbmap.model.entities import MAX_FACTOR

MAX_ROWS = 1_000_000
MAX_WORKBOOK_COLUMNS = 200

# The headings and property names that agencies use, the best first.
POSITION_COLUMNS = (
    "lon|longitude|long|lng|long_|x|easting|x_coord|point_x",
    "lat|latitude|lat_|y|northing|y_coord|point_y",
    "wkt|geometry|geom|the_geom",
    "bearing|heading|azimuth",
    "direction|direction_of_travel|directionoftravel|travel_direction|road_direction|dir",
    "link|link_id",
)

_POINT = re.compile(r"(?:SRID=\d+;)?(?:MULTI)?POINT\s*Z?M?[\s(]+([^\s,]+)\s+([^\s,)]+)", re.I)
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


class Layer(NamedTuple):
    """The table, and the projection of its positions if the file names one."""

    sheet: Sheet
    crs: str | None = None


def read_layer(path: Path, columns: Sequence[str], faults: Faults) -> Layer:
    """The sheet has whichever of `columns` and POSITION_COLUMNS the file has."""
    columns = (*columns, *POSITION_COLUMNS)
    content = _content(path, columns)
    if isinstance(content, str):
        layer = Layer(Sheet(path, faults, (), columns, content))
    else:
        features, crs = content
        text = _table_of(features, columns, path)
        layer = Layer(Sheet(path, faults, (), columns, text, of_features=True), crs)
    faults.stop_if_any()
    layer.sheet.expect_numbers("lon", "lat")
    return layer


def has_positions(sheet: Sheet) -> bool:
    return sheet.has("link") or sheet.has("wkt") or (sheet.has("lon") and sheet.has("lat"))


def id_reader(sheet: Sheet, column: str) -> Callable[[Cells], str]:
    """Reads a column's ids. Where a program has made numbers of them all, 17.0 is 17."""
    is_numeric = all(re.fullmatch(r"([0-9]+\.0+)?", cell) for cell in sheet.column(column))

    def id_of(cells: Cells) -> str:
        cell = cells.get(column, "")
        return cell.partition(".")[0] if is_numeric else cell

    return id_of


def points_of(sheet: Sheet, cells: Cells) -> list[Point]:
    """One point, the corners of a line, or none."""
    if given(cells, "lon") and given(cells, "lat"):
        return [(sheet.number(cells, "lon", -MAX_FACTOR), sheet.number(cells, "lat", -MAX_FACTOR))]
    if found := _POINT.match(cells.get("wkt", "")):
        point = point_of([found[1], found[2]])
        return [point] if point else []
    try:
        return parse_line(cells.get("wkt", ""))
    except InputError:
        return []


def _content(path: Path, columns: Sequence[str]) -> str | tuple[list[Feature], str | None]:
    """The text of a CSV file, or features and their projection."""
    if path.suffix.lower() in (".shp", ".dbf"):
        beside = {f.suffix.lower(): f for f in path.parent.iterdir() if f.stem == path.stem}
        parts = beside.keys() & {".shp", ".dbf", ".prj", ".cpg"}
        return _shapefile({suffix: read_bytes(beside[suffix]) for suffix in parts}, path)
    data = read_packed(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old Excel workbook; save it as .xlsx or CSV")
    if data.startswith(b"SQLite format"):
        raise InputError(f"{path}: this is a GeoPackage; export its layer as GeoJSON")
    members = _members(data, path) if data.startswith(b"PK\3\4") else {}
    if "xl/workbook.xml" in members:
        return _workbook(data, path, columns)
    if "content.xml" in members:
        raise InputError(f"{path}: this is an OpenDocument file; save it as .xlsx or CSV")
    main = [PurePosixPath(name) for name in members if name.endswith((".shp", ".kml"))]
    if main[1:]:
        raise InputError(f"{path}: it holds several layers; unpack it and name one of them")
    if main and main[0].suffix == ".shp":
        own = (name for name in map(PurePosixPath, members) if name.stem == main[0].stem)
        return _shapefile({name.suffix: members[str(name)] for name in own}, path)
    data = members[str(main[0])] if main else unpack(data, str(path))
    if not is_document(data):
        return decode_text(data, path)
    document = parse_document(data, str(path))
    if isinstance(document, Element):
        return list(map(_placemark, document.iter("Placemark"))), None
    if isinstance(document, dict) and ("features" in document or "geometry" in document):
        return features_in(document, path)
    return records_in(document), None


def _members(data: bytes, path: Path) -> dict[str, bytes]:
    """The files in a zip archive, by their names in lower case."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        files = [file for file in archive.infolist() if not file.filename.startswith("__MACOSX")]
        if sum(file.file_size for file in files) > MAX_BYTES:
            raise InputError(f"{path}: it unpacks to more than {MAX_BYTES:,} bytes")
        if any(f.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for f in files):
            raise InputError(f"{path}: this archive has to be unpacked first")
        return {f.filename.lower(): archive.open(f).read(f.file_size) for f in files}
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{path}: the zip data is damaged or cut off") from None


def _workbook(data: bytes, path: Path, columns: Sequence[str]) -> str:
    """The worksheet that has the most of our columns, as CSV with a line for each row."""
    import openpyxl

    texts = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it does not know
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for worksheet in book.worksheets:
                worksheet.reset_dimensions()  # programs state them wrongly
                rows = islice(worksheet.iter_rows(values_only=True), MAX_ROWS + 1)
                texts.append(_csv((row[:MAX_WORKBOOK_COLUMNS] for row in rows), path))
    except InputError:
        raise
    except (*_DAMAGE, LookupError, TypeError, AttributeError, SyntaxError) as error:
        raise InputError(f"{path}: the workbook cannot be read: {error}") from None

    def known_columns(text: str) -> int:
        top = Sheet(path, Faults(), (), columns, text[:20_000])
        return sum(top.has(column.partition("|")[0]) for column in columns)

    return max(texts, key=known_columns, default="")


def _shapefile(parts: dict[str, bytes], path: Path) -> tuple[list[Feature], str | None]:
    import shapefile

    if missing := sorted({".shp", ".dbf"} - parts.keys()):
        raise InputError(f"{path}: a shapefile needs its {missing[0]} file beside it")

    def features(encoding: str) -> list[Feature]:
        shp, dbf = io.BytesIO(parts[".shp"]), io.BytesIO(parts[".dbf"])
        reader = shapefile.Reader(shp=shp, dbf=dbf, encoding=encoding)
        records = reader.iterRecords(deleted_as_None=True)
        return [
            feature_of(record.as_dict(), _geometry(shape))
            for shape, record in islice(
                zip(reader.iterShapes(), records, strict=False), MAX_ROWS + 1
            )
            if record is not None
        ]

    crs = decode_text(parts.get(".prj", b""), path).strip() or None
    stated = parts.get(".cpg", b"").decode("ascii", "ignore").strip().removeprefix("ANSI ")
    cause: Exception | None = None
    for encoding in filter(None, (stated, "utf-8", "cp1252")):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return features(encoding), crs
        except (*_DAMAGE, LookupError, struct.error, shapefile.ShapefileException) as error:
            cause = error
    raise InputError(f"{path}: the shapefile is damaged or cut off: {cause}")


def _geometry(shape: Any) -> dict[str, Any] | None:
    corners = [list(corner[:2]) for corner in shape.points]
    kind = "LineString" if "LINE" in shape.shapeTypeName else "MultiPoint"
    return {"type": kind, "coordinates": corners} if corners else None


def _placemark(placemark: Element) -> Feature:
    properties = {"name": placemark.findtext("name")}
    for item in (*placemark.iter("Data"), *placemark.iter("SimpleData")):
        properties[item.get("name", "")] = item.findtext("value") or item.text
    kind, text = "MultiPoint", placemark.findtext(".//Point/coordinates")
    if text is None:
        kind, text = "LineString", placemark.findtext(".//LineString/coordinates") or ""
    corners = [corner.split(",") for corner in re.sub(r",\s+", ",", text).split()]
    return feature_of(properties, {"type": kind, "coordinates": corners})


def _table_of(features: Sequence[Feature], columns: Sequence[str], path: Path) -> str:
    headings = [column.split("|") for column in columns]
    has_geometry = any(feature.point or feature.line for feature in features)

    def cells(feature: Feature) -> Cells:
        own = {names[0]: feature.first(*names) for names in headings}
        if has_geometry:  # properties that give a position too may be in another projection
            lon, lat = map(str, feature.point) if feature.point else ("", "")
            own |= {
                "lon": lon,
                "lat": lat,
                "wkt": format_line(feature.line) if feature.line else "",
            }
        return own

    rows = list(map(cells, features))
    used = [names[0] for names in headings if any(row[names[0]] for row in rows)]
    # The number keeps a feature that has none of our properties from passing for an empty line.
    lines = ([*(row[name] for name in used), number] for number, row in enumerate(rows, 1))
    return _csv([[*used, "#"], *lines], path)


def _csv(rows: Iterable[Sequence[object]], path: Path) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    for number, row in enumerate(rows):
        if number >= MAX_ROWS:
            raise InputError(f"{path}: it has more than {MAX_ROWS:,} rows")
        writer.writerow(_cells(row))
    return text.getvalue()


def _cells(row: Sequence[object]) -> Iterator[str]:
    for value in row:
        if isinstance(value, datetime):
            yield value.isoformat().removesuffix("T00:00:00")
        else:
            yield "" if value is None else " ".join(str(value).replace("\0", "").split())

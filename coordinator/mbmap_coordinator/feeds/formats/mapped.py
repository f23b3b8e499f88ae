"""Any JSON, GeoJSON, ArcGIS layer, XML or CSV, read by a mapping."""

import math
import re
from collections.abc import Iterator
from datetime import datetime, tzinfo
from typing import Any
from xml.etree.ElementTree import Element

from mbmap.errors import InputError
from mbmap.files import times
from mbmap.files.documents import parse_document
from mbmap.files.event_facts import FACT_COLUMNS, consistent, parse_fact
from mbmap.geo.heading import Heading, compass, signed
from mbmap.model.facts import Facts
from mbmap_coordinator.feeds import schedule, shapes
from mbmap_coordinator.feeds.notice import Notice, Page, plain
from mbmap_coordinator.feeds.schedule import DAY_S, Period, Schedule
from mbmap_coordinator.feeds.settings import IGNORE, Fields, Paths
from mbmap_coordinator.feeds.shapes import Line, Shape
from mbmap_coordinator.feeds.tree import as_tree, clean, has, is_true, number, text

_NO_VALUE = ("", "null", "n/a", "na", "unknown")
_BOTH_WAYS = ("both", "both directions", "all directions", "all", "none")
_FIRST_MS = 1e11  # as seconds, this is 3,000 years off
_WEB_MERCATOR = {"102100": "3857", "102113": "3857", "900913": "3857"}


def read(root: Element, fields: Fields, zone: tzinfo | None) -> Page | None:
    """None if the document has no list where the records should be."""
    records = records_in(root, fields.records)
    if records is None:
        return None
    page, reader = Page("Mapped"), RecordReader(root, records, fields, zone)
    for record in records:
        name = re.sub(r"^([0-9]+)\.0$", r"\1", value_at(record, fields.id))  # a spreadsheet's
        page.add(name, reader.notice, record)
    for key in ("text", "start", "end", "geometry", *FACT_COLUMNS) if records else ():
        paths = _several(getattr(fields, key, ""))
        if paths and not any(_find(record, path) for record in records for path in paths):
            page.doubts.append(f"no record has anything at {key} = {paths[0]!r}")
    page.more += filter(None, [value_at(root, fields.next_page)])
    is_layer = has(root, "objectIdFieldName") or has(root, "geometryType")
    if is_true(root, "exceededTransferLimit") or is_true(root, "properties/exceededTransferLimit"):
        page.step = (fields.offset_parameter or "resultOffset", len(records))
    elif fields.offset_parameter and records and not is_layer:
        page.step = (fields.offset_parameter, len(records))
    return page


def is_heading(line: str, fields: Fields) -> bool:
    cells = {_folded(cell) for cell in re.split(r"[,;\t|]", line)}
    return not cells.isdisjoint(map(_folded, _several(fields.id)))


def records_in(root: Element, path: str) -> list[Element] | None:
    if root.tag == "table":
        return list(root)
    if not path:
        if root.tag != "json":
            return list(root)
        path = "features" if has(root, "features") else "item"
    holder = Element("document")
    holder.append(root)  # an XML path may begin with the root's own name
    if found := _find(root, path) or _find(holder, path):
        return found
    parent_path, _, name = path.rpartition(".")
    parents = (_find(root, parent_path) or _find(holder, parent_path)) if parent_path else [root]
    # An empty list must not be mistaken for an error page, nor the reverse.
    is_xml = root.tag != "json"
    is_empty = any(name in e.attrib or (is_xml and not len(e)) for e in parents)
    return [] if is_empty and not (is_xml and text(root, ".")) else None


def value_at(record: Element, paths: Paths) -> str:
    return next(_values(record, paths), "")


def _values(record: Element, paths: Paths) -> Iterator[str]:
    for path in _several(paths):
        value = " ".join(filter(None, (clean(part.text) for part in _find(record, path))))
        if value.lower() not in _NO_VALUE:
            yield clean(value)


def _several(paths: Paths) -> list[str]:
    return [path for path in ([paths] if isinstance(paths, str) else paths) if path]


def _folded(name: str) -> str:
    return re.sub(r"[\s_\"'@]", "", name).casefold()


def _find(parent: Element, path: str) -> list[Element]:
    """A name may hold dots, an attribute counts as a child, and a number picks from a list."""
    if found := _children(parent, path):
        return found
    for dot in re.finditer(r"\.", path):
        found, rest = _children(parent, path[: dot.start()]), path[dot.end() :]
        index, _, after = rest.partition(".")
        if found and index.isdecimal():
            found = _items(found)[int(index) : int(index) + 1]
            if not (rest := after):
                return found
        if found:
            return [part for child in found for part in _find(child, rest)]
    return []


def _children(parent: Element, name: str) -> list[Element]:
    if found := [child for child in parent if child.tag == name]:
        return found
    folded = _folded(name)
    for key, value in parent.attrib.items():
        if value and _folded(key) == folded:
            return [_leaf(value)]
    return [child for child in parent if _folded(child.tag) == folded]


def _items(found: list[Element]) -> list[Element]:
    """The tree keeps a list of coordinates as its text."""
    spelled = found[0].text or ""
    if len(found) == 1 and re.fullmatch(r"\[[-+0-9eE., ]*\]", spelled):
        return list(map(_leaf, spelled[1:-1].split(",")))
    return found


def _leaf(value: str) -> Element:
    leaf = Element("value")
    leaf.text = value
    return leaf


class RecordReader:
    """Makes notices of one document's records."""

    def __init__(
        self, root: Element, records: list[Element], fields: Fields, zone: tzinfo | None
    ) -> None:
        self._fields, self._zone = fields, zone
        wkid = text(root, "spatialReference/latestWkid", "spatialReference/wkid")
        stated = f"EPSG:{_WEB_MERCATOR.get(wkid, wkid)}" if wkid else text(root, "crs//name")
        self._system = fields.crs or stated
        dates = (value_at(one, path) for one in records for path in (fields.start, fields.end))
        self._order = times.date_order(dates)
        self._meanings = {
            fact: {value.casefold(): meaning for value, meaning in meanings.items()}
            for fact, meanings in fields.values.items()
        }

    def notice(self, name: str, record: Element) -> Notice:
        if fault := record.get("fault") if record.tag == "row" else "":
            raise InputError(fault)
        fields, words = self._fields, value_at(record, self._fields.text)
        stated, unused = self._stated(record)
        direction = str(stated.pop("direction", ""))
        both_ways = direction.lower() in _BOTH_WAYS
        heading = compass(direction)
        if direction and not (both_ways or heading):
            unused = unused or f"its direction is {direction[:40]!r}, which values does not explain"
        if bearing := value_at(record, fields.bearing):
            heading = Heading(number(bearing))
        what = stated.pop("what", "") or _what_begins(plain(words))
        facts = consistent(Facts(what, direction=signed(direction), **stated))
        timetable = schedule.or_unknown(self._schedule, record)
        try:
            version = self._time(record, fields.updated) or 0
        except InputError:
            version = 0
        return Notice(
            name,
            facts,
            timetable,
            self._shapes(record),
            heading=heading,
            both_ways=both_ways,
            label="Notice" if what == "alert" else "",
            descriptions={"": words},
            version=version,
            unused=unused,
            due=timetable.bounds.start if facts.status == "planned" else math.inf,
        )

    def _stated(self, record: Element) -> tuple[dict[str, Any], str]:
        """The facts by name, and why the record must not be told."""
        stated = {
            fact: value if fact == "direction" else parse_fact(fact, str(value))
            for fact, value in self._fields.defaults.items()
        }
        unused = ""
        for fact in FACT_COLUMNS:
            why_not = ""
            for value in _values(record, getattr(self._fields, fact, "")):
                meaning = self._meanings.get(fact, {}).get(value.casefold(), value)
                if meaning == IGNORE:
                    why_not = f"its {fact} is {value[:60]!r}, which is not for drivers"
                    break
                several = meaning if isinstance(meaning, dict) else {fact: meaning}
                try:
                    stated |= {
                        key: own if key == "direction" else parse_fact(key, str(own))
                        for key, own in several.items()
                        if own != ""
                    }
                except InputError:
                    why_not = f"its {fact} is {value[:60]!r}, which values does not explain"
                    continue  # the next place may say it more broadly
                why_not = ""
                break
            unused = unused or why_not
        return stated, unused

    def _schedule(self, record: Element) -> Schedule:
        start, end = self._time(record, self._fields.start), self._time(record, self._fields.end)
        spelled = value_at(record, self._fields.end)
        if form := self._fields.time_format:
            is_whole_day = "%" in form and not re.search("%[HIcX]", form)
        else:
            is_whole_day = not re.search(r"[0-9][:hHT][0-9]|^[0-9.]{9,}$(?<!\.[0-9]{4})", spelled)
        if end is not None and is_whole_day:  # the last day counts whole
            day = datetime.fromtimestamp(end, schedule.known(self._zone))
            end = schedule.local(day.date(), DAY_S, schedule.known(self._zone))
        return Schedule(Period(-math.inf if start is None else start, end or math.inf))

    def _time(self, record: Element, paths: Paths) -> float | None:
        spelled, form = value_at(record, paths), self._fields.time_format
        if not spelled:
            return None
        if "%" in form:
            try:
                time = datetime.strptime(spelled, form)  # noqa: DTZ007 - the zone follows
                return time.replace(tzinfo=time.tzinfo or schedule.known(self._zone)).timestamp()
            except schedule.NoZoneError:
                raise
            except (ValueError, OverflowError, re.error):
                raise InputError(f"{spelled[:40]!r} is not a time of the form {form}") from None
        if epoch := re.fullmatch(r"(?:/Date\()?(-?[0-9]{9,13}|0)(\.[0-9]+)?(\)/)?", spelled):
            seconds = int(epoch[1]) / 1000 if int(epoch[1]) > _FIRST_MS else int(epoch[1])
            return seconds if seconds > 0 else None  # 0 and the year 1 stand for none
        try:
            return times.parse_time(spelled, self._zone, self._order)
        except times.NoZoneError:
            raise schedule.NoZoneError from None
        except times.NoDateOrderError:
            raise InputError(
                f"{spelled!r} may have its day or month first: set time_format"
            ) from None

    def _shapes(self, record: Element) -> list[Shape]:
        fields = self._fields
        for path in _several(fields.geometry):
            if found := self._geometry(_find(record, path)):
                return found
        ends = (
            (value_at(record, lon).replace(",", "."), value_at(record, lat).replace(",", "."))
            for lon, lat in ((fields.lon, fields.lat), (fields.end_lon, fields.end_lat))
        )
        pairs = ((number(east), number(north)) for east, north in ends if east or north)
        points = tuple(shapes.on_grid(*pair, self._system) for pair in pairs if any(pair))
        return [Line(points)] if points else []

    def _geometry(self, parts: list[Element]) -> list[Shape]:
        if not parts:
            return []
        first, spelled = parts[0], (parts[0].text or "").strip()
        if spelled.startswith("{") and '"' in spelled:  # GeoJSON in a cell
            document = parse_document(spelled.encode(errors="replace"), "its geometry")
            first, spelled = as_tree(document), ""
        if (has(first, "coordinates") and has(first, "type")) or has(first, "geometries"):
            return shapes.geojson(first, self._system)
        if any(has(first, tag) for tag in ("x", "paths", "rings", "points")):
            found = [
                shape for part in [first, *parts[1:]] for shape in shapes.esri(part, self._system)
            ]
            is_corners = parts[1:] and has(first, "x")
            return [Line(tuple(one.positions[0] for one in found))] if is_corners else found
        if len(first):
            return shapes.gml(first, self._system)
        if re.match(r"(MULTI)?(POINT|LINESTRING|POLYGON)|GEOMETRYC", spelled, re.IGNORECASE):
            return shapes.wkt(spelled, self._system)
        if spelled.lower() in _NO_VALUE:
            return []
        is_numbers = re.fullmatch(r"[-0-9., ]+", spelled)
        line = shapes.lat_lon_pairs(spelled) if is_numbers else shapes.encoded_polyline(spelled)
        return [Line(line)] if line else []


def _what_begins(words: str) -> str:
    """Prose may say anything, so only a text that is a kind's name, or says where, is believed."""
    kind = re.split(r"[.,;:]| (?:on|at|near|between) ", words.lower(), maxsplit=1)[0]
    is_past = re.search(r"clear|reopen|ended|removed|cancel", words.lower())
    try:
        return "alert" if is_past else str(parse_fact("what", kind))
    except InputError:
        return "alert"

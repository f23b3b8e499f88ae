"""Guesses a mapping for a document in an unknown format, from the names of its fields."""

import json
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from mbmap_coordinator.feeds.tree import clean

MAX_RECORDS = 200  # that are looked at
MAX_DEPTH = 5
MAX_VALUES = 15

# The names that each key's field usually has, the likeliest first. Notes and comments are not
# among them: they are often a dispatcher's.
_NAMES = {
    "id": (
        "id",
        "(event|incident|record|closure)(id|no|number)",
        "identifier|g?uu?id|globalid",
        "objectid|fid|ref(erence)?",
    ),
    "geometry": ("geometry|geography|geom|thegeom|wkt|shape|(encoded)?polyline",),
    "lon": ("(start|begin)?(lon|lng|long|longitude)", "x|easting"),
    "lat": ("(start|begin)?(lat|latitude)", "y|northing"),
    "road": ("(road|roadway|route|street|highway)(name|number)?",),
    "direction": ("(travel)?direction(oftravel)?|dir",),
    "place": ("crossstreet|junction|fromstreet",),
    "what": ("(event|incident)(type|category)", "type|category|kind"),
    "status": ("(event|incident)?status",),
    "text": ("(event|public)?description|desc", "headline|summary|title|text|message"),
    "start": (
        "(start|begin)s?(date|time|datetime|timestamp|at)?",
        "(valid|date)from|onset",
        "created(at)?|reported",
    ),
    "end": (
        "(planned|estimated)?(end|finish)s?(date|time|datetime|timestamp|at)?",
        "(valid|date)to|until|expires",
    ),
}


def proposal(root: Element) -> str:
    """The lines of [feed.NAME.fields], or nothing if no list of records with positions is found."""
    best: dict[str, str] = {}
    best_records: list[Element] = []
    for path, records in _lists(root, "", 0):
        keys = _keys(records)
        if ("geometry" in keys or keys.keys() >= {"lon", "lat"}) and len(keys) >= len(best):
            is_implied = root.tag == "table" or path == "item"
            best, best_records = keys | ({} if is_implied else {"records": path}), records
    if not best:
        return ""
    lines = [f"{key} = {json.dumps(best[key])}" for key in ("records", *_NAMES) if key in best]
    if "id" not in best:
        lines.append('id = ""  # needed: the field that tells one record from another')
    leaves = [leaf for record in best_records for leaf in _leaves(record, "", 0)]
    for key in "what", "status":
        values = dict.fromkeys(value[:60] for path, value in leaves if path == best.get(key))
        if listed := ", ".join(f'{json.dumps(v)} = "?"' for v in list(values)[:MAX_VALUES] if v):
            lines.append(f"# values.{key} = {{ {listed} }}")
    if "what" not in best:
        lines.append('# defaults.what = "roadworks"  # without a `what`, signs may stay blank')
    unused = dict.fromkeys(path for path, value in leaves if value and path not in best.values())
    if others := [path for path in unused if not path.startswith(f"{best.get('geometry')}.")]:
        lines.append(f"# Other fields: {', '.join(others[:30])}"[:1000])
    return "\n".join(map(clean, lines))


def _lists(parent: Element, path: str, depth: int) -> Iterator[tuple[str, list[Element]]]:
    """Each path that could lead to the records, the deepest first."""
    by_tag: dict[str, list[Element]] = {}
    for child in parent[: 10 * MAX_RECORDS]:
        if len(child) or child.attrib:
            by_tag.setdefault(child.tag, []).append(child)
    for tag, records in list(by_tag.items())[:50]:
        if depth < MAX_DEPTH and len(records) == 1:
            yield from _lists(records[0], f"{path}{tag}.", depth + 1)
        yield f"{path}{tag}", records[:MAX_RECORDS]


def _keys(records: list[Element]) -> dict[str, str]:
    paths = sorted(
        {path for record in records for path, _ in _leaves(record, "", 0)},
        key=lambda path: (path.count("."), path),
    )
    # GeoJSON's own "type" says only "Feature", and a geometry's fields are not the record's.
    is_geojson = "properties" in paths
    paths = [p for p in paths if not (p.startswith("geometry.") or (is_geojson and p == "type"))]
    names = {path: re.sub(r"[\W_]", "", path.rpartition(".")[2].lower()) for path in paths}
    keys = {}
    for key, forms in _NAMES.items():
        fitting = (path for form in forms for path in paths if re.fullmatch(form, names[path]))
        if found := next(fitting, ""):
            keys[key] = found
    if "geometry" in keys:
        return {key: path for key, path in keys.items() if key not in ("lon", "lat")}
    return keys


def _leaves(element: Element, path: str, depth: int) -> Iterator[tuple[str, str]]:
    """Each field's path and text. A list of records is not a field."""
    yield from ((f"{path}{key}", clean(value)) for key, value in element.attrib.items())
    tags = [child.tag for child in element[:500]]
    for child in element[:500]:
        if len(child) and tags.count(child.tag) > 1:
            continue
        yield f"{path}{child.tag}", clean(child.text)
        if depth < 2:
            yield from _leaves(child, f"{path}{child.tag}.", depth + 1)

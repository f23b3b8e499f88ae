"""The points and lines of a GeoJSON file, in whichever projection it names.

The JSON of ArcGIS, which agencies' map servers give by default, is read as well.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mbmap.errors import InputError

Point = tuple[float, float]


class Feature(NamedTuple):
    """A point or a line of a layer, with its properties as text."""

    # With names as in a CSV header. The feature's own id is here, unless a property is called id.
    properties: dict[str, str]
    point: Point | None
    line: list[Point]

    def first(self, *names: str) -> str:
        return next((self.properties[name] for name in names if name in self.properties), "")


def features_in(document: Any, path: Path) -> tuple[list[Feature], str | None]:
    """The features, and the projection if the file names one."""
    if _member(document, "type") == "Feature":
        features = [document]
    elif not isinstance(features := _member(document, "features"), list):
        raise InputError(f"{path}: this is not GeoJSON: it has no list of features")
    crs, arcgis = _member(document, "crs", "properties"), _member(document, "spatialReference")
    names = (
        *(_member(crs, key) for key in ("name", "code")),
        *(_member(arcgis, key) for key in ("latestWkid", "wkid", "wkt")),
    )
    return list(map(_feature, features)), next((str(name) for name in names if name), None)


def line_of(geometry: Any) -> list[Point]:
    """Empty unless it is a line. The parts of a MultiLineString are joined."""
    match geometry:
        case {"type": "LineString", "coordinates": list(corners)}:
            pass
        case {"type": "MultiLineString", "coordinates": list(parts)}:
            corners = [c for part in parts for c in (part if isinstance(part, list) else [None])]
        case _:
            return []
    points = [point for corner in corners if (point := point_of(corner))]
    return points if len(points) == len(corners) > 1 else []


def _member(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _feature(feature: Any) -> Feature:
    own = _member(feature, "properties") or _member(feature, "attributes")
    # A WZDx device feed keeps most of them in core_details.
    parts = {"id": _member(feature, "id")}, _member(own, "core_details"), own
    pairs = (pair for part in parts if isinstance(part, dict) for pair in part.items())
    return feature_of({k: v for k, v in pairs if _text(v)}, _member(feature, "geometry"))


def feature_of(values: Mapping[str, Any], geometry: Any) -> Feature:
    """From properties under any spelling of their names, and a GeoJSON or ArcGIS geometry."""
    properties = {
        re.sub(r"[\s-]+", "_", key.strip().lower()): text
        for key, value in values.items()
        if (text := _text(value))
    }
    match geometry:
        case {"type": "Point", "coordinates": corner} | {
            "type": "MultiPoint",
            "coordinates": [corner, *_],
        }:
            return Feature(properties, point_of(corner), [])
        case {"x": x, "y": y}:
            return Feature(properties, point_of([x, y]), [])
        case {"paths": parts}:
            geometry = {"type": "MultiLineString", "coordinates": parts}
    return Feature(properties, None, line_of(geometry))


def records_in(document: Any) -> list[Feature]:
    """The records of JSON in a producer's own format: its longest list of objects.

    An object within a record lends it its values, so `location.longitude` is `longitude`.
    """
    features = []
    for record in max(_lists_of_objects(document), key=len, default=[]):
        values: dict[str, Any] = {}
        geometry: Any = None
        objects = [record]
        for own in objects:  # which grows as it is walked, so the outer values come first
            for key, value in own.items():
                if isinstance(value, dict):
                    objects.append(value)
                elif key == "coordinates":
                    geometry = geometry or {"type": own.get("type", "Point"), key: value}
                elif not isinstance(value, list) and _text(value):
                    values.setdefault(key, value)
        features.append(feature_of(values, geometry))
    return features


def _lists_of_objects(value: Any) -> Iterator[list[dict[str, Any]]]:
    if isinstance(value, list):
        yield [item for item in value if isinstance(item, dict)]
    elif isinstance(value, dict):
        for item in value.values():
            yield from _lists_of_objects(item)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def point_of(corner: Any) -> Point | None:
    """Some producers write the numbers as text."""
    try:
        x, y = map(float, corner[:2] if isinstance(corner, list) else ())
    except (TypeError, ValueError, OverflowError):
        return None
    return (x, y) if abs(x) < 1e12 and abs(y) < 1e12 else None

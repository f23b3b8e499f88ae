"""Where the nodes lie and how the links run, from a node file or from GeoJSON."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from mbmap.files.documents import read_document
from mbmap.files.geojson import Feature, features_in
from mbmap.model.entities import MAX_FACTOR, Link
from mbmap_setup.importers.network import Point
from mbmap_setup.importers.projection import check_projection, is_lon_lat, length_m, to_lon_lat
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.tntp.file import File

GEOJSON = (".geojson", ".json")
FASTEST_M_S = 100  # if the coordinates make the median link faster, they are not degrees


def node_of(feature: Feature) -> str:
    return feature.first("node", "node_id", "nodeid", "n", "id") if feature.point else ""


def ends_of(feature: Feature) -> tuple[str, str] | None:
    source = feature.first("init_node", "from_node_id", "from", "tail", "a")
    target = feature.first("term_node", "to_node_id", "to", "head", "b")
    return (source, target) if feature.line and source and target else None


def read_positions(
    path: Path, links: Sequence[Link], crs: str | None, report: Report
) -> dict[str, Point]:
    if path.suffix.lower() in GEOJSON:
        features, crs = _features(path, crs)
        points = {node_of(feature): feature.point for feature in features if feature.point}
    else:
        points = _listed(File(path))
    used = {node for link in links for node in (link.source, link.target)}
    points = {node: point for node, point in points.items() if node.isdecimal() and not node[20:]}
    positions = dict(zip(points, to_lon_lat(list(points.values()), crs), strict=True))
    speeds = [
        length_m((positions[link.source], positions[link.target])) / link.travel_s
        for link in links
        if link.travel_s and link.source in positions and link.target in positions
    ]
    too_fast = not crs and median(speeds or [0]) > FASTEST_M_S
    if too_fast or not all(map(is_lon_lat, positions.values())):
        report.warn_of_coordinates(str(path), crs)
        return {}
    if missing := used - positions.keys():
        report.warn(f"{path}: {len(missing):,} nodes have no position, such as {min(missing)}")
    return positions


def read_shapes(
    path: Path, links: Sequence[Link], positions: dict[str, Point], crs: str | None, report: Report
) -> dict[str, Sequence[Point]]:
    """Of the links between the two nodes that each line names."""
    features, crs = _features(path, crs)
    lines = {ends_of(feature): feature.line for feature in features}
    shapes: dict[str, Sequence[Point]] = {}
    for link in links:
        if line := to_lon_lat(lines.get((link.source, link.target), ()), crs):
            if not all(map(is_lon_lat, line)):
                report.warn_of_coordinates(str(path), crs)
                return {}
            start = positions.get(link.source, line[0])
            is_reversed = math.dist(start, line[-1]) < math.dist(start, line[0])
            if line[2:] or not positions:
                shapes[link.id] = line[::-1] if is_reversed else line
    return shapes


def _features(path: Path, crs: str | None) -> tuple[list[Feature], str | None]:
    features, named = features_in(read_document(path), path)
    if named and not crs:
        check_projection(named, path, "--crs")
    return features, crs or named


def _listed(file: File) -> dict[str, Point]:
    points: dict[str, Point] = {}
    for line in file.lines():
        fields = line.split()
        if not points and line[0].isalpha():
            continue
        if len(fields) < 3:
            raise file.fault("a node needs its number, X and Y")
        x, y = (file.number(field, "coordinate", low=-MAX_FACTOR) for field in fields[1:3])
        points[file.node(fields[0])] = x, y
    return points

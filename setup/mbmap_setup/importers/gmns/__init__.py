"""GMNS, the General Modeling Network Specification: a folder of CSV tables."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median

from mbmap.errors import InputError
from mbmap.files.road_names import bound_of, known_name
from mbmap.model.entities import Link
from mbmap_setup.importers import units
from mbmap_setup.importers.gmns.links import Road, each_direction, read_roads
from mbmap_setup.importers.gmns.tables import find_tables, rows_of
from mbmap_setup.importers.gmns.travel_times import lengths_and_times
from mbmap_setup.importers.gmns.zones import Zones, read_demand, read_nodes
from mbmap_setup.importers.junctions import kind_of, name_junctions
from mbmap_setup.importers.network import Demand, Network, Point, distinct_ids
from mbmap_setup.importers.projection import check_projection, is_lon_lat, length_m, to_lon_lat
from mbmap_setup.importers.report import Report


def read_gmns(
    paths: Sequence[Path],
    report: Report,
    crs: str | None,
    length_unit: str | None,
    speed_unit: str | None,
) -> tuple[Network, Demand | None]:
    tables, demand_paths = find_tables(paths, report)
    config = next(iter(rows_of(tables.get("config"), (), ("long_length", "speed", "crs"))), {})
    if not crs and (crs := config.get("crs")):
        check_projection(crs, tables["config"], "--crs")
    nodes = read_nodes(tables["node"])
    roads = read_roads(tables, report)
    if not roads:
        return Network([], len(nodes)), None
    ends = {node for road in roads for node in (road.source, road.target)}
    if unlisted := ends - nodes.keys():
        report.warn(
            f"{tables['node']} lacks {len(unlisted):,} of the links' nodes, such as {min(unlisted)}"
        )
    points = {name: node.point for name, node in nodes.items() if node.point}
    positions, roads = _on_earth(points, roads, crs, report)
    try:
        measured = lengths_and_times(roads, config, length_unit, speed_unit, report)
    except InputError as error:
        raise InputError(f"{tables['link']}, {error}") from None
    measures = {road.line: own for road, own in zip(roads, measured, strict=True)}
    roads = each_direction(roads)
    ids = _link_ids(roads, report)
    zones = Zones(nodes)
    movements = _read_movements(tables.get("movement"))

    def may_turn(before: int, after: int, vehicle: str) -> bool:
        listed = movements.get((roads[before].id, roads[before].target))
        allowed = listed is None or roads[after].id in listed
        return allowed and roads[before].target not in zones.centroids

    named = list(zip(ids, roads, strict=True))
    network = Network(
        [_link(name, road, *measures[road.line]) for name, road in named],
        nodes=len(ends | nodes.keys()),
        positions=positions,
        shapes={name: road.shape for name, road in named if road.shape[2:]},
        connectors=frozenset(
            number
            for number, road in enumerate(roads)
            if "connector" in road.kind or zones.centroids & {road.source, road.target}
        ),
        may_turn=may_turn,
    )
    network.links = name_junctions(network)
    if not demand_paths:
        return network, None
    if "zone" in tables:
        zones.add_table(tables["zone"], network, report)
    return network, read_demand(demand_paths, network, zones, report)


def _link(name: str, road: Road, metres: float, seconds: float) -> Link:
    direction = bound_of(road.name) if road.directed else None
    described = known_name(road.name), direction, kind_of(road.kind), ""
    return Link(name, road.source, road.target, seconds, *described, metres, road.lanes)


def _link_ids(roads: Sequence[Road], report: Report) -> list[str]:
    wanted = [f"{road.id}_back" if road.is_back else road.id for road in roads]
    ids = distinct_ids(wanted)
    if changed := [(old, new) for old, new in zip(wanted, ids, strict=True) if old != new]:
        report.warn(
            f"link ids that had a space or were taken have changed: {len(changed):,} of them, "
            f"such as {changed[0][0]!r} to {changed[0][1]}"
        )
    return ids


def _read_movements(path: Path | None) -> dict[tuple[str, str], set[str]]:
    """For a link and the node that it enters, the links that may follow."""
    movements = defaultdict(set)
    for cells in rows_of(path, ("node_id", "ib_link_id", "ob_link_id")):
        movements[cells["ib_link_id"], cells["node_id"]].add(cells["ob_link_id"])
    return dict(movements)


def _on_earth(
    nodes: Mapping[str, Point], roads: list[Road], crs: str | None, report: Report
) -> tuple[dict[str, Point], list[Road]]:
    """The nodes in lon/lat, and each road with a shape in lon/lat that starts at its first node."""
    stream = iter(to_lon_lat([*nodes.values(), *(p for road in roads for p in road.shape)], crs))
    positions = {name: next(stream) for name in nodes}
    shapes = [[next(stream) for _ in road.shape] for road in roads]
    if all(map(is_lon_lat, positions.values())):
        for road, shape in zip(roads, shapes, strict=True):
            if not all(map(is_lon_lat, shape)):
                report.drop("shape", road.id, "it is not in the projection of the nodes")
                shape.clear()
        drawn = [_drawn(road, shape, positions) for road, shape in zip(roads, shapes, strict=True)]
        # A drawing's small numbers pass for degrees, but make each link as long as a country.
        lengths = [length_m(road.shape) for road in drawn if road.shape]
        if crs or median(lengths or [0]) <= units.LONGEST_USUAL_M:
            return positions, drawn
    report.warn_of_coordinates("node.csv", crs)
    return {}, [road._replace(shape=()) for road in roads]


def _drawn(road: Road, shape: list[Point], positions: Mapping[str, Point]) -> Road:
    if road.source in positions and road.target in positions:
        start, end = positions[road.source], positions[road.target]
        shape = shape or [start, end]
        forward = math.dist(shape[0], start) + math.dist(shape[-1], end)
        if math.dist(shape[0], end) + math.dist(shape[-1], start) < forward:
            shape.reverse()
    return road._replace(shape=shape)

"""GMNS, the General Modeling Network Specification: a folder of CSV tables."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from mbmap.errors import InputError
from mbmap.model.entities import Link
from mbmap_setup.importers.gmns.demand import read_demand
from mbmap_setup.importers.gmns.geometry import on_earth
from mbmap_setup.importers.gmns.links import Road, each_direction, read_roads
from mbmap_setup.importers.gmns.tables import find_tables, rows_of
from mbmap_setup.importers.gmns.travel_times import travel_times
from mbmap_setup.importers.gmns.zones import Zones, read_nodes
from mbmap_setup.importers.names import distinct_ids
from mbmap_setup.importers.network import Demand, Network
from mbmap_setup.importers.projection import check_projection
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
    positions, roads = on_earth(points, roads, crs, report)
    try:
        times = travel_times(roads, config, length_unit, speed_unit, report)
    except InputError as error:
        raise InputError(f"{tables['link']}, {error}") from None
    seconds = {road.line: time for road, time in zip(roads, times, strict=True)}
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
        [Link(name, road.source, road.target, seconds[road.line]) for name, road in named],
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
    if not demand_paths:
        return network, None
    if "zone" in tables:
        zones.add_table(tables["zone"], network, report)
    return network, read_demand(demand_paths, network, zones, report)


def _link_ids(roads: Sequence[Road], report: Report) -> list[str]:
    wanted = [road.id + "_back" * road.is_back for road in roads]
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

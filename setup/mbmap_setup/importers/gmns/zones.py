"""Zones, the nodes at which their trips start and end, and the trips between them."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mbmap.files.sheet import Cells, Sheet
from mbmap.model.entities import MAX_FACTOR
from mbmap_setup.importers.gmns.tables import read_table
from mbmap_setup.importers.network import Demand, Network, Place, Point
from mbmap_setup.importers.report import Report

_CORNER = re.compile(r"[(,]\s*(-?\d{1,15}(?:\.\d+)?)\s+(-?\d{1,15}(?:\.\d+)?)")


class Node(NamedTuple):
    """A line of node.csv."""

    point: Point | None  # in the network's projection
    zone: str
    is_centroid: bool


def read_nodes(path: Path) -> dict[str, Node]:
    def node(sheet: Sheet, cells: Cells) -> tuple[str, Node]:
        name, is_centroid = sheet.id(cells, "node_id"), "centroid" in cells["node_type"].lower()
        return name, Node(_point(sheet, cells), cells["zone_id"], is_centroid)

    optional = "x_coord", "y_coord", "zone_id", "node_type"
    return dict(read_table(path, ["node_id"], optional, node, key=["node_id"]))


def _point(sheet: Sheet, cells: Cells) -> Point | None:
    if not (cells["x_coord"] or cells["y_coord"]):
        return None
    return sheet.number(cells, "x_coord", -MAX_FACTOR), sheet.number(cells, "y_coord", -MAX_FACTOR)


class Zones:
    """Knows each zone's nodes, and which nodes are centroids."""

    def __init__(self, nodes: Mapping[str, Node]) -> None:
        self._nodes = nodes
        members = defaultdict(list)
        for name, node in nodes.items():
            if node.zone:
                members[node.zone].append(name)
        numbered = {zone for zone, own in members.items() if zone in own}
        # Whether zone 7 is at node 7. Only then may a node stand in for a zone that is not listed.
        self._share_ids = len(numbered) >= 0.9 * len(members.keys() - {"0", "-1"})
        # No route passes through a centroid.
        self.centroids = {name for name, node in nodes.items() if node.is_centroid}
        # Many models mark none, but give it the number of the zone whose nodes surround it.
        if not self.centroids and self._share_ids and len(nodes) > 2 * len(members):
            surrounded = sum(len(members[zone]) > 1 for zone in numbered)
            self.centroids = numbered if surrounded > len(members) / 2 > 1 else set()
        self._members = {
            zone: [node for node in own if node in self.centroids] or own
            for zone, own in members.items()
        }

    def nodes_of(self, zone: str) -> list[str]:
        return self._members.get(zone, [zone] if self._share_ids else [])

    def add_table(self, path: Path, network: Network, report: Report) -> None:
        """A zone that no node names uses its access nodes, or else the node nearest its centre."""
        centres: dict[str, Point] = {}

        def add(sheet: Sheet, cells: Cells) -> None:
            if (zone := cells["zone_id"]) in self._members:
                return
            if access := re.findall(r"[^\s;,]+", cells["access_node_vector"]):
                self._members[zone] = access
            elif centre := _point(sheet, cells) or _middle(cells["boundary"]):
                centres[zone] = centre

        optional = "x_coord|centroid_x", "y_coord|centroid_y", "boundary|geometry"
        read_table(path, ["zone_id"], [*optional, "access_node_vector"], add)
        points = {name: node.point for name, node in self._nodes.items() if node.point}
        if centres and (joined := [node for node in _main_part(network) if node in points]):
            _, nearest = KDTree([points[node] for node in joined]).query(list(centres.values()))
            self._members |= {zone: [joined[n]] for zone, n in zip(centres, nearest, strict=True)}
            report.warn(
                f"{path}: zones that no node names were put at the node nearest their centre: "
                f"{len(centres):,} of them"
            )


def _middle(wkt: str) -> Point | None:
    """Of the box around a shape."""
    corners = np.array(_CORNER.findall(wkt), dtype=np.float64)
    if not len(corners):
        return None
    x, y = (corners.min(axis=0) + corners.max(axis=0)) / 2
    return x, y


def _main_part(network: Network) -> list[str]:
    """The most nodes that can all reach each other."""
    names, ends = np.unique([link[1:3] for link in network.links], return_inverse=True)
    sources, targets = ends.reshape(-1, 2).T
    graph = csr_array((np.ones(len(sources)), (sources, targets)), (len(names),) * 2)
    _, parts = connected_components(graph, connection="strong")
    nodes: list[str] = names[parts == np.bincount(parts).argmax()].tolist()
    return nodes


# GMNS has no table for trips, so this is the one that its tools write.
COLUMNS = (
    "o_zone_id|orig_taz|origin_zone_id|from_zone_id|o_zone|origin_zone|origin|o",
    "d_zone_id|dest_taz|destination_zone_id|to_zone_id|d_zone|destination_zone|destination|d",
    "volume|total|trips|demand|flow",
)


def read_demand(paths: Sequence[Path], network: Network, zones: Zones, report: Report) -> Demand:
    demand = Demand()

    @cache
    def ways(zone: str) -> tuple[Place, Place]:
        return network.ways_at(*zones.nodes_of(zone))

    def trips(sheet: Sheet, cells: Cells) -> float:
        pair = sheet.id(cells, "o_zone_id"), sheet.id(cells, "d_zone_id")
        if not cells["volume"]:
            report.drop("flow", "-".join(pair), "its number of trips is empty")
            return 0
        number = sheet.number(cells, "volume")
        demand.add_between(*pair, number, ways, report)
        return number

    demand.total = math.fsum(n for path in paths for n in read_table(path, COLUMNS, (), trips))
    return demand

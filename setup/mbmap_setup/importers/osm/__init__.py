"""OpenStreetMap, as XML or PBF. A way becomes links between the nodes that it shares."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import osmium

from mbmap.files.road_names import tidy_name
from mbmap.model.entities import Link
from mbmap_setup.importers.junctions import RAMP, kind_of, name_junctions
from mbmap_setup.importers.network import Network, Point
from mbmap_setup.importers.osm.files import objects_in
from mbmap_setup.importers.osm.names import NAME_KEYS, Routes, Tags, exit_name, lanes_of
from mbmap_setup.importers.osm.tags import Access, turn_rule
from mbmap_setup.importers.projection import bearing, length_m
from mbmap_setup.importers.report import Report


class _Way(NamedTuple):
    """A way that is kept."""

    nodes: list[int]
    forward_kmh: float | None  # None if it cannot be driven in that direction
    backward_kmh: float | None
    highway: str
    tags: Tags  # those that describe it


class _Restriction(NamedTuple):
    """On the turns from one way at one node."""

    is_only: bool
    onto: set[int]  # ways


class _Map:
    """The ways, nodes and relations that matter, from all the files."""

    def __init__(self, paths: Sequence[Path], access: Access, report: Report) -> None:
        self.ways: dict[int, _Way] = {}
        self.points: dict[int, Point] = {}
        self.routes = Routes()
        self.restrictions: dict[tuple[int, str], list[_Restriction]] = defaultdict(list)
        self.barriers: set[str] = set()
        self.junctions: dict[int, Tags] = {}  # where a motorway's exit starts
        # Ways first, to know which nodes matter. Files from editors and Overpass are in any order.
        for item in objects_in(paths, osmium.osm.WAY | osmium.osm.RELATION, "highway", "type"):
            if item.is_relation():
                self.routes.add(item)
                self._add_restriction(item, report)
            elif "highway" not in item.tags:
                continue
            elif reason := access.why_closed(item.tags):
                report.drop("way", str(item.id), reason)
            else:
                self._add_way(item, access)
        self.uses = Counter(node for way in self.ways.values() for node in way.nodes)
        for item in objects_in(paths, osmium.osm.NODE):
            if item.id in self.uses and item.location.valid():
                self._add_node(item, access)

    def _add_way(self, way: Any, access: Access) -> None:
        refs = [ref for ref, _ in groupby(node.ref for node in way.nodes)]
        speeds = access.speeds_kmh(way.tags)
        self.ways[way.id] = _Way(refs, *speeds, way.tags["highway"], _describing(way.tags))
        self.points.update((n.ref, (n.lon, n.lat)) for n in way.nodes if n.location.valid())

    def _add_node(self, node: Any, access: Access) -> None:
        self.points[node.id] = node.location.lon, node.location.lat
        if access.is_barrier(node.tags):
            self.barriers.add(str(node.id))
            self.uses[node.id] += 1  # so that its way is cut there
        if node.tags.get("highway") == "motorway_junction":
            self.junctions[node.id] = _describing(node.tags)

    def _add_restriction(self, relation: Any, report: Report) -> None:
        if not (rule := turn_rule(relation.tags)):
            return
        members = defaultdict(list)
        for member in relation.members:
            members[member.role, member.type].append(member.ref)
        if len(members["via", "n"]) != 1:
            report.drop("turn restriction", str(relation.id), "it is not by way of one node")
            return
        restriction = _Restriction(rule == "only", set(members["to", "w"]))
        for way in members["from", "w"]:
            self.restrictions[way, str(members["via", "n"][0])].append(restriction)

    def link(self, name: str, number: int, nodes: list[int], side: str, kmh: float) -> Link:
        """Over these nodes of a way, in the order of travel."""
        way, shape = self.ways[number], [self.points[node] for node in nodes]
        metres, kind = length_m(shape), kind_of(way.highway)
        is_two_way = bool(way.forward_kmh and way.backward_kmh)
        road = self.routes.road(number, way.tags)
        degrees = bearing(shape[0], shape[-1]) if is_two_way else None
        return Link(
            name,
            str(nodes[0]),
            str(nodes[-1]),
            round(metres * 3.6 / kmh, 3),
            road,
            self.routes.direction(number, way.tags, road, side, degrees),
            kind,
            self._signed_for(way, nodes[0]) if kind == RAMP else "",
            round(metres, 1),
            lanes_of(way.tags, side, is_two_way),
        )

    def _signed_for(self, ramp: _Way, start: int) -> str:
        """Only a ramp's first link: the others take their names from it, number and all."""
        is_first = start == ramp.nodes[0 if ramp.forward_kmh else -1]
        return exit_name(ramp.tags, self.junctions.get(start, {})) if is_first else ""


def read_osm(
    paths: Sequence[Path], report: Report, private: bool = False, footways: bool = False
) -> tuple[Network, None]:
    osm = _Map(paths, Access(private, footways), report)
    links: list[Link] = []
    stretches: list[tuple[int, int]] = []  # of each link: its way, and which part of it
    shapes: dict[str, Sequence[Point]] = {}
    street_names = {}
    for number, way in osm.ways.items():
        if not all(node in osm.points for node in way.nodes):
            report.drop("way part", str(number), "its nodes are outside the file")
        for part, nodes in enumerate(_parts(way.nodes, osm.points, osm.uses)):
            for name, side, kmh, passed in (
                (f"w{number}_{part}", "forward", way.forward_kmh, nodes),
                (f"w{number}_{part}r", "backward", way.backward_kmh, nodes[::-1]),
            ):
                if kmh:
                    links.append(osm.link(name, number, passed, side, kmh))
                    stretches.append((number, part))
                    if passed[2:]:
                        shapes[name] = [osm.points[node] for node in passed]
                    if links[-1].kind == "street":
                        street_names[name] = tidy_name(way.tags.get("name", ""))

    def may_turn(before: int, after: int, vehicle: str) -> bool:
        node, is_back = links[before].target, stretches[before] == stretches[after]
        if node in osm.barriers:
            return is_back
        way, next_way = stretches[before][0], stretches[after][0]
        for is_only, onto in osm.restrictions.get((way, node), ()):
            # From a way onto itself, a ban is of the U-turn and not of going straight on.
            named = next_way in onto and (is_only or is_back or next_way != way)
            if named != is_only:
                return False
        return not is_back or len(network.leaving(node)) == 1

    positions = {end: osm.points[int(end)] for link in links for end in (link.source, link.target)}
    network = Network(links, len(positions), positions, shapes, may_turn=may_turn)
    network.links = name_junctions(network, street_names)
    return network, None


def _describing(tags: Any) -> Tags:
    return {key: tags[key] for key in NAME_KEYS if key in tags}


def _parts(nodes: list[int], points: dict[int, Point], uses: Counter[int]) -> Iterator[list[int]]:
    """A way, cut at its junctions and wherever it leaves the file."""
    for is_inside, group in groupby(nodes, points.__contains__):
        run = list(group)
        cuts = [n for n, node in enumerate(run) if uses[node] > 1 or n in (0, len(run) - 1)]
        if is_inside:
            yield from (run[start : end + 1] for start, end in pairwise(cuts))

"""OpenStreetMap, as XML or PBF. A way becomes links between the nodes that it shares."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import osmium

from mbmap.model.entities import Link
from mbmap_setup.importers.network import Network, Point
from mbmap_setup.importers.osm.files import objects_in
from mbmap_setup.importers.osm.tags import is_barrier, speeds_kmh, why_closed
from mbmap_setup.importers.projection import length_m
from mbmap_setup.importers.report import Report


class _Way(NamedTuple):
    nodes: list[int]
    forward_kmh: float | None  # None if it cannot be driven in that direction
    backward_kmh: float | None


class _Restriction(NamedTuple):
    is_only: bool
    onto: set[int]  # ways


def read_osm(paths: Sequence[Path], report: Report) -> tuple[Network, None]:
    ways: dict[int, _Way] = {}
    points: dict[int, Point] = {}
    restrictions: dict[tuple[int, str], list[_Restriction]] = defaultdict(list)  # by way and node
    # Ways first, to know which nodes matter. Files from editors and Overpass are in any order.
    for item in objects_in(paths, osmium.osm.WAY | osmium.osm.RELATION, "highway", "type"):
        if item.is_relation():
            _add_restriction(item, restrictions, report)
        elif "highway" not in item.tags:
            continue
        elif reason := why_closed(item.tags):
            report.drop("way", str(item.id), reason)
        else:
            refs = [ref for ref, _ in groupby(node.ref for node in item.nodes)]
            ways[item.id] = _Way(refs, *speeds_kmh(item.tags))
            points.update((n.ref, (n.lon, n.lat)) for n in item.nodes if n.location.valid())
    uses = Counter(node for way in ways.values() for node in way.nodes)
    barriers = set()
    for item in objects_in(paths, osmium.osm.NODE):
        if item.id in uses and item.location.valid():
            points[item.id] = item.location.lon, item.location.lat
            if is_barrier(item.tags):
                barriers.add(str(item.id))
                uses[item.id] += 1  # so that its way is cut there

    links: list[Link] = []
    stretches: list[tuple[int, int]] = []  # of each link: its way, and which part of it
    shapes: dict[str, Sequence[Point]] = {}
    for number, way in ways.items():
        if not all(node in points for node in way.nodes):
            report.drop("way part", str(number), "its nodes are outside the file")
        for part, nodes in enumerate(_parts(way.nodes, points, uses)):
            for kmh, mark, order in (way.forward_kmh, "", 1), (way.backward_kmh, "r", -1):
                if kmh:
                    name, ends = f"w{number}_{part}{mark}", (nodes[0], nodes[-1])[::order]
                    shape = [points[node] for node in nodes[::order]]
                    seconds = round(length_m(shape) * 3.6 / kmh, 3)
                    links.append(Link(name, str(ends[0]), str(ends[1]), seconds))
                    stretches.append((number, part))
                    if shape[2:]:
                        shapes[name] = shape

    def may_turn(before: int, after: int, vehicle: str) -> bool:
        node, is_back = links[before].target, stretches[before] == stretches[after]
        if node in barriers:
            return is_back
        way, next_way = stretches[before][0], stretches[after][0]
        for is_only, onto in restrictions.get((way, node), ()):
            # From a way onto itself, a ban is of the U-turn and not of going straight on.
            named = next_way in onto and (is_only or is_back or next_way != way)
            if named != is_only:
                return False
        return not is_back or len(network.leaving(node)) == 1

    positions = {node: points[int(node)] for link in links for node in (link.source, link.target)}
    network = Network(links, len(positions), positions, shapes, may_turn=may_turn)
    return network, None


def _parts(nodes: list[int], points: dict[int, Point], uses: Counter[int]) -> Iterator[list[int]]:
    """A way, cut at its junctions and wherever it leaves the file."""
    for is_inside, group in groupby(nodes, points.__contains__):
        run = list(group)
        cuts = [n for n, node in enumerate(run) if uses[node] > 1 or n in (0, len(run) - 1)]
        if is_inside:
            yield from (run[start : end + 1] for start, end in pairwise(cuts))


def _add_restriction(
    relation: Any, restrictions: dict[tuple[int, str], list[_Restriction]], report: Report
) -> None:
    tags = relation.tags
    rule = tags.get("restriction:motorcar") or tags.get("restriction", "")
    if not rule.startswith(("no_", "only_")) or "motorcar" in tags.get("except", ""):
        return
    members = defaultdict(list)
    for member in relation.members:
        members[member.role, member.type].append(member.ref)
    if len(members["via", "n"]) != 1:
        report.drop("turn restriction", str(relation.id), "it is not by way of one node")
        return
    restriction = _Restriction(rule.startswith("only_"), set(members["to", "w"]))
    for way in members["from", "w"]:
        restrictions[way, str(members["via", "n"][0])].append(restriction)

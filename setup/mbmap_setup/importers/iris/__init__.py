"""IRIS, the traffic management system: its corridors become links from one ramp to the next."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from mbmap.files.road_names import known_name, place_name
from mbmap.model.entities import Link
from mbmap.model.facts import LinkKind
from mbmap_setup.importers import units
from mbmap_setup.importers.iris.config import Config, Node
from mbmap_setup.importers.iris.interchanges import Interchanges, Stretch, stretches_of
from mbmap_setup.importers.iris.signs import message_signs
from mbmap_setup.importers.network import Network, Point, Station
from mbmap_setup.importers.projection import length_m, moved
from mbmap_setup.importers.report import Report

LONG_LINK_M = 3000
RAMP_MPH = 35
COLLECTOR_MPH = 45
# IRIS has only the point at which a ramp meets its road. The rest is drawn at a slant from there.
RAMP_M = 250.0
RAMP_DEGREES = 20

_JUNCTIONS = ("exit", "entrance", "intersection")
_MAIN_LINE = ("", "A", "CD", "D", "H", "HT", "R")  # categories of detector: lanes of every kind
_RAMP_COUNTERS = {"exit": (["X"],), "entrance": (["M"], ["P", "B"])}  # the best first


def read_iris(paths: Sequence[Path], report: Report) -> tuple[Network, None]:
    config = Config()
    for path in dict.fromkeys(paths):
        config.add_file(path, report)
    stretches = stretches_of(config.corridors, report)
    roads = _Roads(Interchanges(stretches))
    along = {stretch: roads.add(stretch) for stretch in stretches}
    reversible = {link.id for s, links in along.items() if s.is_reversible for link in links}
    ends = {node for link in roads.links for node in (link.source, link.target)}
    network = Network(
        roads.links,
        len(ends),
        {name: point for name, point in roads.positions.items() if name in ends},
        roads.shapes,
        avoided=frozenset(n for n, link in enumerate(roads.links) if link.id in reversible),
        access_nodes=frozenset(
            node.name for s in stretches for node in s.nodes if node.kind == "intersection"
        ),
        stations=roads.stations,
        zone=config.zone,
    )
    network.signs = message_signs(config.signs, along, network)
    return network, None


class _Roads:
    """Gathers the links and detector stations of each stretch."""

    def __init__(self, interchanges: Interchanges) -> None:
        self.links: list[Link] = []
        self.positions = {node.name: node.point for node in interchanges.stretch_of}
        self.shapes: dict[str, Sequence[Point]] = {}
        self.stations: list[Station] = []
        self._ramps, self._stretch_of = interchanges.ramps, interchanges.stretch_of
        self._joined = {end: node for node, ends in self._ramps.items() for end in ends}

    def add(self, stretch: Stretch) -> list[Link]:
        """Returns the links along it, without its ramps."""
        nodes = stretch.nodes
        links: list[Link] = []
        for start, end in pairwise(self._cuts(nodes)):
            lanes_before = links[-1].lanes if links else None
            links.append(self._along(stretch, nodes[start : end + 1], lanes_before))
            self.links.append(links[-1])
            for number in range(start, end + 1 if end == len(nodes) - 1 else end):
                ramps = self._ramps_at(nodes[number], stretch)
                self.links += ramps
                offset_m = round(length_m([node.point for node in nodes[start : number + 1]]))
                self._add_station(nodes[number], links[-1], offset_m, ramps)
        return links

    def _cuts(self, nodes: list[Node]) -> list[int]:
        """Where links start and end: at each junction, and between distant ones."""
        cuts, metres = [0], 0.0
        for number, (before, node) in enumerate(pairwise(nodes), 1):
            metres += length_m((before.point, node.point))
            is_junction = node.kind in _JUNCTIONS or node in self._joined
            if is_junction or metres > LONG_LINK_M or node is nodes[-1]:
                cuts.append(number)
                metres = 0.0
        return cuts

    def _along(self, stretch: Stretch, nodes: list[Node], lanes_before: int | None) -> Link:
        first, points = nodes[0], [node.point for node in nodes]
        metres, mph = length_m(points), first.speed_mph
        kind: LinkKind = "main"
        place = _cross_street(first.label, stretch)
        if first.kind == "exit":
            place = self._exit_name(first, stretch, with_direction=False)
        elif first.kind == "entrance":
            place = self._entrance_name(first)
        if stretch.is_collector:
            kind, mph = "connector", min(mph, COLLECTOR_MPH)
            place = self._served(stretch, first, with_direction=False)
        elif stretch.road.endswith("Rest Area"):
            kind, mph = "street", 15
        if points[2:]:
            self.shapes[first.name] = points
        measured = [n for n in nodes[:-1] if n.lanes and (n.starts_road or not _is_ramp(n))]
        measured.sort(key=lambda node: (not node.station, node.starts_road))
        lanes = measured[0].lanes if measured else lanes_before
        link = _link(first.name, first.name, nodes[-1].name, metres, mph, stretch)
        return link._replace(kind=kind, place=place, lanes=lanes)

    def _ramps_at(self, node: Node, stretch: Stretch) -> list[Link]:
        ramps = []
        for number, end in enumerate(self._ramps.get(node, ())):
            name = f"{node.name}_exit{number + 1 if number else ''}"
            metres = length_m((node.point, end.point))
            mph = node.speed_mph if node.ends_road else RAMP_MPH
            link = _link(name, node.name, end.name, metres, mph, stretch)
            if stretch.is_collector and self._stretch_of[end].road == stretch.road:
                ramps.append(link._replace(kind="entrance", place=self._entrance_name(end)))
            else:
                ramps.append(link._replace(kind="connector", place=self._exit_name(node, stretch)))
        if node.kind == "exit" and not ramps:
            far = self._far_end(node, stretch, RAMP_DEGREES)
            link = _link(f"{node.name}_exit", node.name, far, RAMP_M, RAMP_MPH, stretch)
            ramps.append(link._replace(kind="exit", place=self._exit_name(node, stretch)))
        if node.kind == "entrance" and node not in self._joined:
            far = self._far_end(node, stretch, 180 - RAMP_DEGREES)
            link = _link(f"{node.name}_entrance", far, node.name, RAMP_M, RAMP_MPH, stretch)
            place = _cross_street(node.label, stretch) and place_name(node.label)
            ramps.append(link._replace(kind="entrance", place=place))
        lanes = node.lanes if _is_ramp(node) else 0
        return [ramp._replace(lanes=lanes or None) for ramp in ramps]

    def _far_end(self, node: Node, stretch: Stretch, degrees: float) -> str:
        turn = -degrees if node.is_on_left else degrees
        name = f"{node.name}_street"
        self.positions[name] = moved(node.point, stretch.bearing_at(node) + turn, RAMP_M)
        return name

    def _exit_name(self, node: Node, stretch: Stretch, with_direction: bool = True) -> str:
        """An exit to the road's own collector is signed for what the collector leads to."""
        if _cross_street(node.label, stretch):
            return place_name(node.label) if with_direction else known_name(node.label)
        for end in self._ramps.get(node, ()):
            if (other := self._stretch_of[end]).is_collector:
                return self._served(other, end, with_direction)
        return ""

    def _entrance_name(self, node: Node) -> str:
        """Likewise, one from the road's own collector."""
        name = _cross_street(node.label, self._stretch_of[node])
        if not name and (source := self._joined.get(node)):
            collector = self._stretch_of[source]
            if collector.is_collector:
                return self._served(collector, collector.nodes[0], with_direction=False)
        return name

    def _served(self, collector: Stretch, start: Node, with_direction: bool) -> str:
        """The road that a collector leads to from here: a numbered one, if there is one."""
        ahead = collector.nodes[collector.nodes.index(start) :]
        labels = [n.label for n in ahead if n.kind == "exit" and _cross_street(n.label, collector)]
        labels = labels or [n.label for n in collector.nodes if _cross_street(n.label, collector)]
        labels.sort(key=lambda label: not re.match(r"I-|US |Hwy ", known_name(label)))
        if not labels:
            return ""
        names = {
            place_name(label) for label in labels if known_name(label) == known_name(labels[0])
        }
        return names.pop() if with_direction and len(names) == 1 else known_name(labels[0])

    def _add_station(self, node: Node, along: Link, offset_m: float, ramps: list[Link]) -> None:
        main_line = [name for category in _MAIN_LINE for name in node.detectors.get(category, ())]
        is_whole_road = node.starts_road or node.ends_road or not _is_ramp(node)
        if is_whole_road or main_line or not ramps:
            lanes = node.lanes if is_whole_road else len(main_line)
            if is_whole_road or main_line:
                lanes = lanes or len(main_line) or along.lanes or 1
                station = Station(node.station, along.id, lanes, tuple(main_line), offset_m)
                self.stations.append(station)
            elif node.station:  # at the end of a connector, which this stretch does not hold
                self.stations.append(Station(node.station, along.id, 0))
            return
        counters = (
            [name for category in categories for name in node.detectors.get(category, ())]
            for categories in _RAMP_COUNTERS[node.kind]
        )
        detectors = tuple(next(filter(None, counters), ()))
        lanes = 0 if ramps[1:] else len(detectors) or node.lanes or 1
        self.stations.append(Station(node.station, ramps[0].id, lanes, detectors))


def _is_ramp(node: Node) -> bool:
    return node.kind in ("exit", "entrance")


def _cross_street(label: str, stretch: Stretch) -> str:
    """Empty for the road's own name, and for a station's label such as `W of Dale St`."""
    name = known_name(label)
    return "" if name == stretch.road or re.match(r"[NESW] of ", name) else name


def _link(name: str, source: str, target: str, metres: float, mph: float, stretch: Stretch) -> Link:
    seconds = round(metres / (mph * units.METRES_A_SECOND["mph"]), 3)
    link = Link(name, source, target, seconds, stretch.road, stretch.direction)
    return link._replace(length_m=round(metres, 1))

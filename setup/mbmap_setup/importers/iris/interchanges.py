"""The unbroken stretches of IRIS's corridors, and the ramps that lead from one to another.

An exit's `forks` names the entrance that it leads to, but agencies fill in only some. The rest
follow from the labels: an exit of I-94 EB that is labelled I-35E NB leads to the entrance of
I-35E NB, close by, that is labelled I-94 EB.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from mbmap.files.road_names import bound_of, known_name
from mbmap.geo.heading import compass
from mbmap.model.facts import Direction
from mbmap_setup.importers.iris.config import Corridor, Node
from mbmap_setup.importers.projection import bearing, length_m
from mbmap_setup.importers.report import Report

MAX_GAP_M = 10_000  # between two nodes; beyond it, the agency has not drawn the road
MAX_RAMP_M = 1600  # from an exit to the entrance that its label suggests
MAX_FORK_M = 3000  # and to the one that it names; a farther one is a slip in the file
_OPPOSITE = {"north": "south", "south": "north", "east": "west", "west": "east"}


@dataclass(eq=False)
class Stretch:
    """Part of a corridor that can be driven from end to end."""

    route: str
    direction: Direction | None
    nodes: list[Node]

    @cached_property
    def road(self) -> str:
        return known_name(self.route)

    @cached_property
    def is_collector(self) -> bool:
        """A collector-distributor road runs beside a main road, and serves its ramps."""
        return bool(re.search(r" CD ?\d?$", self.route))

    @property
    def is_reversible(self) -> bool:
        return self.route.endswith(" Rev")

    def runs(self, direction: Direction | None, degrees: float) -> bool:
        """Whether a name's direction fits this stretch, at a place where it has this bearing.

        A ring road is one corridor, EB, also where it is signed north or south.
        """
        if direction is None or direction == self.direction:
            return True
        if _OPPOSITE[direction] == self.direction:
            return False
        heading = compass(direction)
        return heading is not None and heading.off(degrees) < 90

    def bearing_at(self, node: Node) -> float:
        at = self.nodes.index(node)
        near = self.nodes[max(at - 1, 0) : at + 2]
        return bearing(near[0].point, near[-1].point)


def stretches_of(corridors: Sequence[Corridor], report: Report) -> list[Stretch]:
    stretches = []
    for route, direction, nodes in corridors:
        parts = [nodes[:1]]
        for before, node in pairwise(nodes):
            if before.ends_road or node.starts_road:
                parts.append([])
            elif length_m((before.point, node.point)) > MAX_GAP_M:
                reason = f"its corridor jumps more than {MAX_GAP_M // 1000} km there"
                report.drop("link", before.name, reason)
                parts.append([])
            parts[-1].append(node)
        for part in parts:
            if part[1:]:
                stretches.append(Stretch(route, direction, part))
            elif part:
                report.drop("node", part[0].name, "no other node of its corridor joins it")
    return stretches


class Interchanges:
    """Which node leads to which node of another stretch."""

    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self.stretch_of = {node: stretch for stretch in stretches for node in stretch.nodes}
        self._named = {node.name: node for node in self.stretch_of}
        self._ways_in: dict[tuple[str, str], list[Node]] = defaultdict(list)  # by road and label
        for node, stretch in self.stretch_of.items():
            if node.kind in ("entrance", "intersection") and node is not stretch.nodes[-1]:
                self._ways_in[stretch.road, known_name(node.label)].append(node)
        self.ramps = {
            node: ends
            for node, stretch in self.stretch_of.items()
            if node.kind in ("exit", "intersection") and (ends := self._ends(node, stretch))
        }

    def _ends(self, node: Node, stretch: Stretch) -> list[Node]:
        stated = [self._named[name] for name in node.forks if name in self._named]
        if stated := [end for end in stated if length_m((node.point, end.point)) <= MAX_FORK_M]:
            return list(dict.fromkeys(stated))
        nearest: dict[Direction | None, Node] = {}
        for _, end in sorted(self._candidates(node, stretch), key=lambda pair: pair[0]):
            nearest.setdefault(self.stretch_of[end].direction, end)
        ends = list(nearest.values())
        return ends[:1] if bound_of(node.label) else ends

    def _candidates(self, node: Node, stretch: Stretch) -> Iterator[tuple[float, Node]]:
        road = known_name(node.label)
        for end in self._ways_in.get((road, stretch.road), ()):
            other, metres = self.stretch_of[end], length_m((node.point, end.point))
            is_u_turn = road == stretch.road and other.direction != stretch.direction
            if other is stretch or metres > MAX_RAMP_M or is_u_turn:
                continue
            leads_there = other.runs(bound_of(node.label), other.bearing_at(end))
            if leads_there and stretch.runs(bound_of(end.label), stretch.bearing_at(node)):
                yield metres, end

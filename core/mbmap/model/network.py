"""A road network and its flows, laid into a tree of routes for each audience.

A node of the tree is a link as reached by one way from the start of a route. Nodes are numbered
in preorder, so a node's subtree is a range, and so are the flows through it.

An approach is a link as reached by one way from the first device on. Nodes of one approach
share its key, and become one column: every device sees them alike. The way before the first
device stays in the tree all the same, because a flow that has met an event there has no need of
it later.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mbmap.model.arrays import Ints, Keys, ShortInts, spread
from mbmap.model.entities import Device, Flow, Link
from mbmap.model.road_outlook import NOWHERE, RoadOutlook
from mbmap.model.route_tree import RouteTree

LeadCurve = tuple[tuple[float, float], ...]  # (seconds, factor), seconds ascending
FLAT_CURVE: LeadCurve = ((0.0, 1.0),)


@dataclass(frozen=True, eq=False)
class Roads:
    links: Sequence[Link]
    flows: Sequence[Flow]
    lead_curve: LeadCurve = FLAT_CURVE
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # lon, lat
    shapes: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)  # per link
    detectors: Mapping[str, str] = field(default_factory=dict)  # each one's link

    @cached_property
    def _tree(self) -> "RouteTree":
        return RouteTree(self.links, self.flows)

    @cached_property
    def _places(self) -> ShortInts:
        if not self.positions:
            return np.zeros((len(self.links), 0), dtype=np.int32)
        starts = [self.positions.get(link.source, (np.nan, np.nan)) for link in self.links]
        scaled = np.nan_to_num(np.round(np.array(starts).reshape(-1, 2) * 1e7), nan=NOWHERE)
        return np.asarray(scaled, dtype=np.int32)

    def only(self, flows: Iterable[str]) -> Self:
        kept = set(flows)
        return replace(self, flows=[flow for flow in self.flows if flow.id in kept])

    def outlooks(self, devices: Sequence[Device]) -> dict[str, RoadOutlook]:
        outlook = self.surveyor(device.link or "" for device in devices)
        return {device.id: outlook(device) for device in devices}

    def surveyor(self, device_links: Iterable[str]) -> Callable[[Device], RoadOutlook]:
        """Makes outlooks one at a time, for a fleet that stands on these links."""
        number = {link.id: i for i, link in enumerate(self.links)}
        approaches = self._tree.approaches([number[link] for link in device_links])
        return lambda device: self._outlook(device, number[device.link or ""], approaches)

    def _outlook(self, device: Device, link: int, approaches: Keys) -> RoadOutlook:
        tree = self._tree
        passes = tree.nodes_on(link)
        ahead, passed = spread(passes, tree.stops[passes])
        nodes = _distinct(np.concatenate([tree.ancestors(passes), ahead]))

        seconds, curve = np.array(self.lead_curve, dtype=np.float64).T
        lead_s = tree.enter_s[ahead] - tree.enter_s[passes[passed]]
        factors = np.zeros(len(nodes))
        np.maximum.at(factors, np.searchsorted(nodes, ahead), np.interp(lead_s, seconds, curve))

        flows = _distinct(spread(*tree.flow_range(passes))[0])
        seen = np.zeros(len(self.links), dtype=np.bool_)
        seen[tree.links[nodes]] = True
        links = np.flatnonzero(seen)
        numbers = np.empty(len(self.links), dtype=np.int32)
        numbers[links] = np.arange(len(links))
        return RoadOutlook(
            capacity=device.capacity,
            miss=device.miss,
            places=self._places[links].ravel(),
            link=self.links[link].id,
            link_ids=tuple(tree.link_ids[links]),
            links=numbers[tree.links[nodes]],
            stops=np.searchsorted(nodes, tree.stops[nodes]).astype(np.int32),
            approaches=approaches[nodes],
            factors=factors,
            flow_ids=tuple(tree.flow_ids[flows]),
            flow_ends=np.searchsorted(nodes, tree.flow_ends[flows]).astype(np.int32),
            volumes=tree.volumes[flows],
            audiences=tuple(tree.audiences),
            audience_starts=np.searchsorted(nodes, tree.audience_starts).astype(np.int32),
        )


def _distinct(indices: Ints) -> Ints:
    """Like np.unique, and several times faster on indices that come in ascending runs."""
    indices = np.sort(indices, kind="stable")
    return indices[np.diff(indices, prepend=-1) > 0]

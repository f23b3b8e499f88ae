"""A road network and its flows, and the outlook that each device has on them."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from msgspec import UNSET, structs

from mbmap.model.arrays import Floats, Keys, ShortInts, spread
from mbmap.model.entities import Device, Flow, Link
from mbmap.model.road_outlook import NOWHERE, RoadOutlook
from mbmap.model.route_tree import RouteTree
from mbmap.model.sign import Policy, Sign
from mbmap.model.sign_survey import SignSurvey

LeadCurve = tuple[tuple[float, float], ...]  # (seconds, factor), seconds ascending
FLAT_CURVE: LeadCurve = ((0.0, 1.0),)
MAX_EMPTY_LEAD_S = 1200.0  # from a device to a link without flows, for it to count as upstream


@dataclass(frozen=True, eq=False)
class Roads:
    """The traffic of a scenario folder: links, the flows along them, and where they lie."""

    links: Sequence[Link]
    flows: Sequence[Flow]
    lead_curve: LeadCurve = FLAT_CURVE
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # lon, lat
    shapes: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)  # per link
    detectors: Mapping[str, str] = field(default_factory=dict)  # each one's link
    detector_offsets_m: Mapping[str, float] = field(default_factory=dict)  # along it, if known

    @cached_property
    def link_named(self) -> dict[str, Link]:
        return {link.id: link for link in self.links}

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

    def outlooks(
        self, devices: Sequence[Device], policy: Policy | None = None
    ) -> dict[str, RoadOutlook]:
        """With a policy, each device that has a face is a sign."""
        empty = self._empty_links(devices)
        approaches = self._approaches(device.link or "" for device in devices)
        outlooks = {own.id: self._outlook(own, approaches, empty[own.id]) for own in devices}
        if policy:
            sign_of = self.sign_surveyor(devices, policy)
            for device in devices:
                if device.face:
                    sign = sign_of(device, empty[device.id])
                    outlooks[device.id] = structs.replace(outlooks[device.id], sign=sign)
        return outlooks

    def sign_surveyor(
        self, fleet: Sequence[Device], policy: Policy
    ) -> Callable[[Device, Sequence[str]], Sign]:
        """Makes signs one at a time, each from a device with a face and its empty links."""
        signs = SignSurvey(self.links, self.positions, self.shapes, fleet, policy)
        enter_m = self._tree.sums_before(np.array([signs.lengths_m[own.id] for own in self.links]))

        def sign_of(device: Device, empty_links: Sequence[str]) -> Sign:
            # With no flow to give the way there, an empty link is taken to be near.
            ahead = dict.fromkeys(empty_links, 0.0) | self._ahead_of(device, enter_m)
            return signs.sign(device, ahead)

        return sign_of

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {link.id: i for i, link in enumerate(self.links)}

    def _ahead_of(self, device: Device, enter_m: Floats) -> dict[str, float]:
        """Each link that flows take after passing a device, with the least metres to its start."""
        tree = self._tree
        passes = tree.nodes_on(self._numbers[device.link or ""])
        ahead, passed = spread(passes, tree.stops[passes])
        metres = np.full(len(self.links), np.inf)
        np.minimum.at(metres, tree.links[ahead], enter_m[ahead] - enter_m[passes[passed]])
        links = np.flatnonzero(np.isfinite(metres))
        return dict(zip(tree.link_ids[links], metres[links].tolist(), strict=True))

    def _empty_links(self, devices: Sequence[Device]) -> dict[str, list[str]]:
        """For each device, the links without traffic of which it is the nearest device upstream."""
        found: dict[str, list[str]] = {device.id: [] for device in devices}
        is_empty = ~self._tree.has_traffic()
        if not is_empty.any():
            return found
        leaving = defaultdict(list)
        for number, link in enumerate(self.links):
            leaving[link.source].append(number)
        # Dijkstra's search from all the devices at once. Of those on one link, the last is nearest.
        queue = sorted(
            (0.0, -(device.offset_m or 0), device.id, self._numbers[device.link or ""])
            for device in devices
        )
        reached = set()
        while queue:
            seconds, rank, name, number = heapq.heappop(queue)
            if number in reached or seconds > MAX_EMPTY_LEAD_S:
                continue
            reached.add(number)
            link = self.links[number]
            if is_empty[number]:
                found[name].append(link.id)
            for way in leaving[link.target]:
                if way not in reached and self.links[way].target != link.source:  # no U-turn
                    heapq.heappush(queue, (seconds + link.travel_s, rank, name, way))
        return found

    def surveyor(self, device_links: Iterable[str]) -> Callable[[Device], RoadOutlook]:
        """Makes outlooks one at a time, for a fleet that stands on these links."""
        approaches = self._approaches(device_links)
        return lambda device: self._outlook(device, approaches, ())

    def _approaches(self, device_links: Iterable[str]) -> Keys:
        return self._tree.approaches([self._numbers[link] for link in device_links])

    @cached_property
    def _curve(self) -> Floats:
        return np.array(self.lead_curve, dtype=np.float64).T.copy()

    def _outlook(self, device: Device, approaches: Keys, empty_links: Sequence[str]) -> RoadOutlook:
        tree, link = self._tree, self._numbers[device.link or ""]
        passes = tree.nodes_on(link)
        is_again = np.zeros(len(passes), dtype=np.bool_)  # a route has come round to this link
        is_again[1:] = passes[1:] < np.maximum.accumulate(tree.stops[passes])[:-1]
        passes, again = passes[~is_again], passes[is_again]

        # The outlook is made of pieces of the tree: each pass with all that lies ahead of it, and
        # each single node before one. Within a piece, all numbers shift alike.
        heads = np.sort(np.concatenate([tree.ancestors(passes), passes]), kind="stable")
        is_before, head_stops = tree.links[heads] != link, tree.stops[heads]
        ends = np.where(is_before, heads + 1, head_stops)
        nodes, pieces = spread(heads, ends)
        starts = np.concatenate([[0], (ends - heads).cumsum()])
        shifts, before = heads - starts[:-1], starts[:-1][is_before]
        stops = tree.stops.take(nodes) - shifts.take(pieces)
        stops[before] = starts[heads.searchsorted(head_stops[is_before])]

        enter_s, (seconds, curve) = tree.enter_s.take(nodes), self._curve
        factors = np.interp(enter_s - tree.enter_s[heads].take(pieces), seconds, curve)
        factors[before] = 0
        if len(again):
            again = nodes.searchsorted(again)
            ahead, passed = spread(again, stops[again])
            lead_s = enter_s[ahead] - enter_s[again[passed]]
            np.maximum.at(factors, ahead, np.interp(lead_s, seconds, curve))

        flows, flow_passes = spread(*tree.flow_range(passes))
        flow_ends = tree.flow_ends[flows] - shifts[~is_before][flow_passes]
        seen = np.zeros(len(self.links), dtype=np.bool_)
        node_links = tree.links.take(nodes)
        seen[node_links] = True
        links = seen.nonzero()[0]
        numbers = np.empty(len(self.links), dtype=np.int32)
        numbers[links] = np.arange(len(links))
        outlook = RoadOutlook(
            capacity=device.capacity,
            miss=device.miss,
            places=self._places[links].ravel(),
            link=self.links[link].id,
            link_ids=tuple(tree.link_ids[links].tolist()),
            links=numbers.take(node_links),
            stops=stops.astype(np.int32),
            approaches=approaches.take(nodes),
            factors=factors,
            flow_ids=tuple(tree.flow_ids[flows].tolist()),
            flow_ends=flow_ends.astype(np.int32),
            volumes=tree.volumes[flows],
            audiences=tuple(tree.audiences),
            audience_starts=nodes.searchsorted(tree.audience_starts).astype(np.int32),
            empty_links=tuple(empty_links) or UNSET,
        )
        return outlook.with_link_keys(tree.link_keys[links])

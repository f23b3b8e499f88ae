"""The tree of routes."""

from collections.abc import Sequence

import numpy as np

from mbmap.model.arrays import Floats, Ints, Keys
from mbmap.model.entities import Audience, Flow, Link
from mbmap.model.keys import combine, keys_of


class RouteTree:
    def __init__(self, links: Sequence[Link], flows: Sequence[Flow]) -> None:
        # In the order of their routes, flows lay their new nodes down in preorder.
        flows = sorted(flows, key=lambda flow: (flow.audience, flow.route))
        node_links: list[int] = []
        parents: list[int] = []
        depths: list[int] = []
        ends: list[int] = []
        path = [-1]
        previous: tuple[int, ...] = ()
        self.audiences: list[Audience] = []
        firsts: list[int] = []
        for _, _, route, audience in flows:
            if not self.audiences or audience != self.audiences[-1]:
                self.audiences.append(audience)
                firsts.append(len(node_links))
                previous = ()
            shared = min(len(route), len(previous))
            while route[:shared] != previous[:shared]:
                shared -= 1
            del path[shared + 1 :]
            for depth in range(shared, len(route)):
                parents.append(path[-1])
                depths.append(depth)
                path.append(len(node_links))
                node_links.append(route[depth])
            ends.append(path[-1])
            previous = route

        self.audience_starts: Ints = np.array(firsts, dtype=np.int64)
        self.link_ids = np.array([link.id for link in links], dtype=object)
        self.flow_ids = np.array([flow.id for flow in flows], dtype=object)
        self.volumes: Floats = np.array([flow.volume for flow in flows], dtype=np.float64)
        self.flow_ends: Ints = np.array(ends, dtype=np.int64)
        self.links: Ints = np.array(node_links, dtype=np.int64)
        self._parents: Ints = np.array(parents, dtype=np.int64)
        depth_of = np.array(depths, dtype=np.int64)
        by_depth = np.argsort(depth_of, kind="stable")
        self._levels = np.split(by_depth, np.cumsum(np.bincount(depth_of))[:-1])
        self._by_link = np.argsort(self.links, kind="stable")
        self._link_starts = np.searchsorted(self.links[self._by_link], np.arange(len(links) + 1))

        travel_s = np.array([link.travel_s for link in links], dtype=np.float64)
        self.enter_s: Floats = np.zeros(len(node_links))
        for level in self._levels[1:]:
            above = self._parents[level]
            self.enter_s[level] = self.enter_s[above] + travel_s[self.links[above]]
        self.stops: Ints = np.arange(1, len(node_links) + 1)
        for level in reversed(self._levels[1:]):
            np.maximum.at(self.stops, self._parents[level], self.stops[level])

    def nodes_on(self, link: int) -> Ints:
        return self._by_link[self._link_starts[link] : self._link_starts[link + 1]]

    def flow_range(self, nodes: Ints) -> tuple[Ints, Ints]:
        ends = self.flow_ends
        return np.searchsorted(ends, nodes), np.searchsorted(ends, self.stops[nodes])

    def ancestors(self, nodes: Ints) -> Ints:
        found = [nodes[:0]]
        while len(nodes):
            nodes = self._parents[nodes]
            nodes = nodes[nodes >= 0]
            found.append(nodes)
        return np.concatenate(found)

    def approaches(self, device_links: Sequence[int]) -> Keys:
        """Each node's approach, or 0 before the first device."""
        link_keys = keys_of(self.link_ids)
        has_device = np.zeros(len(link_keys), dtype=np.bool_)
        has_device[list(device_links)] = True
        keys = np.zeros(len(self.links) + 1, dtype=np.uint64)  # the last is every root's parent
        lengths = np.diff(self.audience_starts, append=len(self.links))
        roots = np.repeat(keys_of(map("\n".join, self.audiences)), lengths)
        for level in self._levels:
            above, links = keys[self._parents[level]], self.links[level]
            joined = combine(np.where(above != 0, above, roots[level]), link_keys[links])
            keys[level] = joined * ((above != 0) | has_device[links])
        return keys[:-1]

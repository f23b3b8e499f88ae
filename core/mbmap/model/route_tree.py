"""The tree of routes, which lets thousands of flows be treated as a few.

The objective sums over every flow, device and event. A city has 100,000 flows, but they share most
of their way, and flows that have come the same way have been told the same things. So the routes
are laid into a tree, as words are into a trie, with a tree for each audience:

    flow 1: a b c        a(0) -+- b(1) -+- c(2)     flow 1 ends at node 2
    flow 2: a b d              |        +- d(3)     flow 2 at node 3
    flow 3: a e                +- e(4)              flow 3 at node 4

A node is a link as reached by one way from the start of a route, so a link has as many nodes as
there are ways to it. Three things follow.

1. Nodes are numbered in preorder, so all that lies ahead of node n is the range n:stops[n]. "Which
   events do this device's drivers come to?" is a search in ranges, with no walk over routes.

2. Flows are sorted by the node at which they end, so the flows through a node are a range too. A
   column's volume is a sum over that range, and new counts change nothing else.

3. An approach is a link as reached by one way from the first device on. Nodes of one approach
   differ only in where their drivers were before any device could tell them anything, so they are
   one column of the matrix. An approach's key is a hash of its links' ids. Two devices therefore
   name a column alike without sharing a numbering, which is what lets an agent plan alone.

The way before the first device stays in the tree all the same, because a flow that has met an event
there has no need of it later. A device's outlook is this tree, cut down to the flows that pass it.
"""

import io
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mbmap.model.arrays import Floats, Ints, Keys, Mask, ShortInts, run_starts, spread, stable_order
from mbmap.model.entities import Audience, Flow, Link
from mbmap.model.keys import combine, keys_of
from mbmap.model.tables import FlowTable

BATCH_ROUTES = 2048  # the steps of so many stay in the processor's cache
CLIMB = 8  # levels at a time


class RouteTree:
    """All the flows' routes as arrays, with an item for each node or for each flow."""

    def __init__(self, links: Sequence[Link], flows: Sequence[Flow]) -> None:
        table = FlowTable.of(flows)
        steps, lengths = table.steps, table.lengths
        self.audiences: list[Audience] = sorted(table.audiences.distinct)
        numbers = {audience: number for number, audience in enumerate(self.audiences)}
        trees = np.array([numbers[own] for own in table.audiences.distinct], dtype=np.int64)
        trees = trees[table.audiences.codes]
        # In the order of their routes, flows lay their new nodes down in preorder.
        order = _route_order(table)
        order = order[stable_order(trees[order])]
        first_flows = np.flatnonzero(run_starts(trees[order]))
        starts, lengths = (np.cumsum(lengths) - lengths)[order], lengths[order]
        shared = _shared_steps(steps, starts, lengths)
        shared[first_flows] = 0
        new_steps, owners = spread(starts + shared, starts + lengths)
        nodes_so_far = np.cumsum(lengths - shared)

        self.audience_starts: Ints = np.append(0, nodes_so_far)[first_flows]
        self.link_ids = np.array([link.id for link in links], dtype=object)
        self.link_keys = keys_of(self.link_ids)
        self.flow_ids = np.array(table.ids, dtype=object)[order]
        self.volumes: Floats = table.volumes[order]
        self.flow_ends: Ints = nodes_so_far - 1  # a flow with no new node repeats the one before
        self.links: Ints = steps[new_steps].astype(np.int64)
        depth_of = new_steps - starts[owners]
        by_depth = stable_order(depth_of)
        self._levels = np.split(by_depth, np.cumsum(np.bincount(depth_of))[:-1])
        # In preorder, a node's parent is the last node before it that is one level up.
        self._parents: Ints = np.full(len(self.links) + 1, -1)  # -1 is its own parent
        for above, level in pairwise(self._levels):
            self._parents[level] = above[np.searchsorted(above, level) - 1]
        ending = np.bincount(self.flow_ends, minlength=len(self.links))
        self._flow_starts = np.append(0, ending.cumsum())
        self._by_link = stable_order(self.links)
        self._link_starts = np.searchsorted(self.links[self._by_link], np.arange(len(links) + 1))

        travel_s = np.array([link.travel_s for link in links], dtype=np.float64)
        self.enter_s = self.sums_before(travel_s)
        self.stops: Ints = np.arange(1, len(self.links) + 1)
        for level in reversed(self._levels[1:]):
            np.maximum.at(self.stops, self._parents[level], self.stops[level])

    def sums_before(self, per_link: Floats) -> Floats:
        """For each node, the sum over the links of the way to it."""
        sums = np.zeros(len(self.links))
        for level in self._levels[1:]:
            above = self._parents[level]
            sums[level] = sums[above] + per_link[self.links[above]]
        return sums

    def has_traffic(self) -> Mask:
        """For each link, whether a flow with any volume takes it."""
        moving_before = np.append(0, np.cumsum(self.volumes > 0))
        starts, stops = self.flow_range(np.arange(len(self.links)))
        taken = np.zeros(len(self.link_ids), dtype=np.bool_)
        taken[self.links[moving_before[stops] > moving_before[starts]]] = True
        return taken

    def nodes_on(self, link: int) -> Ints:
        return self._by_link[self._link_starts[link] : self._link_starts[link + 1]]

    def flow_range(self, nodes: Ints) -> tuple[Ints, Ints]:
        return self._flow_starts[nodes], self._flow_starts[self.stops[nodes]]

    def ancestors(self, nodes: Ints) -> Ints:
        """All that lies before these ascending nodes, in no order. None may lie before another."""
        found = [nodes[:0]]
        # Each climbs only until it is before the node to its left, which climbs the rest.
        lefts = np.append(0, nodes)[:-1]
        while len(nodes):
            levels = np.empty((CLIMB, len(nodes)), dtype=np.int64)
            for level in levels:
                level[:] = nodes = self._parents[nodes]
            is_own = levels >= lefts
            found.append(levels[is_own])
            nodes, lefts = nodes[is_own[-1]], lefts[is_own[-1]]
        return np.concatenate(found)

    def approaches(self, device_links: Sequence[int]) -> Keys:
        """Each node's approach, or 0 before the first device."""
        has_device = np.zeros(len(self.link_keys), dtype=np.bool_)
        has_device[list(device_links)] = True
        keys = np.zeros(len(self.links) + 1, dtype=np.uint64)  # the last is every root's parent
        lengths = np.diff(self.audience_starts, append=len(self.links))
        roots = np.repeat(keys_of(map("\n".join, self.audiences)), lengths)
        for level in self._levels:
            above, links = keys[self._parents[level]], self.links[level]
            joined = combine(np.where(above != 0, above, roots[level]), self.link_keys[links])
            keys[level] = np.where((above != 0) | has_device[links], joined, np.uint64(0))
        return keys[:-1]


def _route_order(flows: FlowTable) -> Ints:
    """As big-endian bytes, routes compare as they do link by link, and far more quickly."""
    size = np.min_scalar_type(flows.steps.max(initial=0)).itemsize
    steps = io.BytesIO(flows.steps.astype(f">u{size}").tobytes())
    routes = list(map(steps.read, (size * flows.lengths).tolist()))
    return np.array(sorted(range(len(routes)), key=routes.__getitem__), dtype=np.int64)


def _shared_steps(steps: ShortInts, starts: Ints, lengths: Ints) -> Ints:
    """For each route, how many of its first steps are those of the route before it."""
    shared = np.zeros(len(starts), dtype=np.int64)
    shared[1:] = np.minimum(lengths[1:], lengths[:-1])
    for first in range(1, len(starts), BATCH_ROUTES):
        routes = np.arange(first, min(first + BATCH_ROUTES, len(starts)))
        own, owners = spread(starts[routes], starts[routes] + shared[routes])
        earlier = own + (starts[routes - 1] - starts[routes]).take(owners)
        unlike = (steps.take(own) != steps.take(earlier)).nonzero()[0]
        unlike = unlike[run_starts(owners[unlike])]  # only the first of each route
        parting = routes[owners[unlike]]
        shared[parting] = own[unlike] - starts[parting]
    return shared

"""Quickest routes at free flow.

The graph has a vertex for each link and an arc for each turn. So parallel links, forbidden turns
and zones that no route may cross need no cases of their own.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mbmap.errors import InputError
from mbmap.model.arrays import Floats, Ints
from mbmap.model.entities import Flow
from mbmap_setup.importers.network import CAR, Network, Place, Route, Trips, distinct_ids
from mbmap_setup.importers.report import Report

MAX_FLOWS = 500_000
MAX_TURNS = 50_000_000
AVOIDED_FACTOR = 10
STEP_S = 1e-6  # added to each link, so that of two equally quick routes the plainer wins


class Router:
    """Finds the quickest routes for one class of vehicle."""

    def __init__(self, network: Network, vehicle: str = CAR) -> None:
        links = network.links
        if sum(len(network.leaving(link.target)) for link in links) > MAX_TURNS:
            raise InputError(f"the network has more than {MAX_TURNS:,} turns")
        turns = [
            (before, after)
            for before, link in enumerate(links)
            for after in network.leaving(link.target)
            if network.may_turn(before, after, vehicle)
        ]
        befores, afters = np.array(turns, dtype=np.int32).reshape(-1, 2).T
        self._travel_s = np.array([link.travel_s for link in links]) + STEP_S
        self._travel_s[list(network.avoided)] *= AVOIDED_FACTOR
        self._graph = csr_array((self._travel_s[befores], (befores, afters)), (len(links),) * 2)

    def tree(self, origin: Place, is_backward: bool = False) -> "QuickestRoutes":
        """Backward, its routes run against the traffic: they are the ways to the place."""
        graph = self._graph.T if is_backward else self._graph
        enter_s, befores, _ = dijkstra(
            graph, indices=origin, min_only=True, return_predecessors=True
        )
        return QuickestRoutes(enter_s + self._travel_s, befores)

    def onward(self, link: int, avoiding: Container[int]) -> Route:
        """Any route from this link, as far as it gets without these links or a loop."""
        route, starts = {link: None}, self._graph.indptr
        while True:
            nexts = self._graph.indices[starts[link] : starts[link + 1]].tolist()
            link = next((n for n in nexts if n not in route and n not in avoiding), -1)
            if link < 0:
                return tuple(route)
            route[link] = None


class QuickestRoutes:
    """The quickest routes from one place."""

    def __init__(self, arrive_s: Floats, befores: Ints) -> None:
        self.arrive_s = arrive_s  # at each link's end; infinite if it cannot be reached
        self._befores: list[int] = befores.tolist()

    def farthest_first(self) -> list[int]:
        """The links that can be reached."""
        order = np.argsort(-self.arrive_s, kind="stable")
        links: list[int] = order[np.isfinite(self.arrive_s[order])].tolist()
        return links

    def route(self, destination: Place) -> Route:
        """Empty if there is none."""
        link = min(destination, key=self.arrive_s.__getitem__, default=-1)
        if link < 0 or self.arrive_s[link] == np.inf:
            return ()
        backward = []
        while link >= 0:
            backward.append(link)
            link = self._befores[link]
        return tuple(reversed(backward))


def route_trips(network: Network, trips: Sequence[Trips], report: Report) -> list[Flow]:
    """A flow for each route taken, named after its first trips. Its volume is their number."""
    trips = _largest(trips, report)
    legs = _legs(network, trips)
    volumes: dict[Route, float] = defaultdict(float)
    names: dict[Route, str] = {}
    for name, number, places, vehicle, given in trips:
        route = given or _joined([legs[vehicle][start][end] for start, end in pairwise(places)])
        if not route:
            report.drop("flow", name, "no route leads from its origin to its destination", number)
            continue
        volumes[route] += number
        names.setdefault(route, name)
    ids = distinct_ids(list(names.values()))
    return [Flow(name, volumes[route], route) for name, route in zip(ids, names, strict=True)]


def _largest(trips: Sequence[Trips], report: Report) -> Sequence[Trips]:
    if len(trips) <= MAX_FLOWS:
        return trips
    alike: dict[tuple[object, ...], Trips] = {}
    for some in trips:
        way = some.places, some.vehicle, some.route
        first = alike.get(way)
        alike[way] = first._replace(number=first.number + some.number) if first else some
    ranked = sorted(alike.values(), key=lambda some: -some.number)
    for some in ranked[MAX_FLOWS:]:
        report.drop("flow", some.id, f"only the largest {MAX_FLOWS:,} are kept", some.number)
    return ranked[:MAX_FLOWS]


def _legs(network: Network, trips: Sequence[Trips]) -> dict[str, dict[Place, dict[Place, Route]]]:
    """For each class of vehicle, the route between every two places that follow each other."""
    legs: dict[str, dict[Place, dict[Place, Route]]] = defaultdict(lambda: defaultdict(dict))
    for some in trips:
        for start, end in pairwise(some.places):
            legs[some.vehicle][start][end] = ()
    for vehicle, starts in legs.items():
        router = Router(network, vehicle)
        for start, ends in starts.items():
            if start:
                tree = router.tree(start)
                ends.update({end: tree.route(end) for end in ends})
    return legs


def _joined(parts: Sequence[Route]) -> Route:
    if not all(parts):
        return ()
    return parts[0] + tuple(link for part in parts[1:] for link in part[1:])

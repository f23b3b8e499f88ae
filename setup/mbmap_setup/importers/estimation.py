"""Demand for a network that comes with none: a gravity model with roads in place of people.

Trips grow rarer with their duration. In a town they start and end in proportion to how much road
there is, and on a network of freeways at its ramps and ends. This tells through roads from side
streets. It is no count.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from statistics import median

import numpy as np

from mbmap.model.entities import Flow
from mbmap_setup.importers.network import Network, Route, distinct_ids
from mbmap_setup.importers.projection import length_m
from mbmap_setup.importers.routing import Router

ORIGINS = 400
TRIPS_PER_ORIGIN = 40
DECAY_S = 600
MEAN_LOAD = 300  # vehicles an hour on the average link

FREEWAY_TRIPS = 16_000
MAX_FREEWAY_ORIGINS = 4000
MAX_DETOUR = 1.8  # times the straight line; a longer way round is driven on streets instead
THROUGH_RAMPS = 2  # a lane at the end of a main road carries as much as so many ramps


def estimate_flows(network: Network) -> list[Flow]:
    router = Router(network)
    draw = _town_trips if network.access_nodes is None else _freeway_trips
    weights: dict[Route, float] = defaultdict(float)
    for route, weight in draw(network, router):
        weights[route] += weight
    flows = [Flow(f"estimate-{n}", weights[route], route) for n, route in enumerate(weights, 1)]
    flows += background_flows(network, router, flows)
    scale = MEAN_LOAD * len(network.links) / sum(flow.volume * len(flow.route) for flow in flows)
    return [flow._replace(volume=flow.volume * scale) for flow in flows]


def _town_trips(network: Network, router: Router) -> Iterator[tuple[Route, float]]:
    links, random = network.links, np.random.default_rng(0)
    travel_s = np.array([link.travel_s for link in links])
    sizes = travel_s + travel_s.mean() / 10 + 1e-9
    decay_s = max(DECAY_S, 5 * float(np.median(travel_s)))  # a coarse network has long trips
    drawn = random.choice(len(links), ORIGINS, p=sizes / sizes.sum())
    for origin, times in Counter(links[link].source for link in drawn).items():
        tree = router.tree(network.leaving(origin))
        pull = sizes * np.exp((tree.arrive_s.min() - tree.arrive_s) / decay_s)
        reach = float(pull.sum())  # small in a fragment at the map's edge, which then sends few
        drawn = random.choice(len(links), times * TRIPS_PER_ORIGIN, p=pull / reach)
        for destination, number in Counter(links[link].target for link in drawn).items():
            if destination != origin:
                yield tree.route(network.entering(destination)), number * reach


def _freeway_trips(network: Network, router: Router) -> Iterator[tuple[Route, float]]:
    links, access, random = network.links, network.access_nodes or (), np.random.default_rng(0)

    def size(number: int, node: str, is_dead_end: bool) -> float:
        link = links[number]
        if not is_dead_end:
            return 1 if node in access else 0
        return THROUGH_RAMPS * (link.lanes or 2) if link.kind == "main" else link.lanes or 1

    sends = [size(n, k.source, not network.entering(k.source)) for n, k in enumerate(links)]
    takes = np.array(
        [size(n, k.target, not network.leaving(k.target)) for n, k in enumerate(links)]
    )
    origins = np.flatnonzero(sends)
    if len(origins) > MAX_FREEWAY_ORIGINS:
        origins = np.sort(random.choice(origins, MAX_FREEWAY_ORIGINS, replace=False))
    trips = min(max(FREEWAY_TRIPS // max(len(origins), 1), 8), 200)
    for origin in origins.tolist():
        tree = router.tree((origin,))
        pull = takes * np.exp(-tree.arrive_s / DECAY_S)
        if not pull.any():
            continue
        # Evenly spaced draws: links are listed along their roads, so no road is missed by chance.
        marks = (np.arange(trips) + random.random()) / trips * pull.sum()
        ends = np.searchsorted(np.cumsum(pull), marks, side="right").clip(max=len(links) - 1)
        drawn = [(tree.route((end,)), number) for end, number in Counter(ends.tolist()).items()]
        direct = [
            (route, number) for route, number in drawn if route and _is_direct(route, network)
        ]
        total = sum(number for _, number in direct)
        yield from ((route, sends[origin] * number / total) for route, number in direct)


def _is_direct(route: Route, network: Network) -> bool:
    links = network.links
    ends = [network.positions[node] for node in (links[route[0]].source, links[route[-1]].target)]
    return sum(links[link].length_m or 0 for link in route) <= MAX_DETOUR * length_m(ends) + 1000


def background_flows(network: Network, router: Router, flows: Sequence[Flow]) -> list[Flow]:
    """Small flows over the links that these leave empty, or an event there is told to nobody.

    Each comes by way of the largest flow that leads near, and so passes the devices on it.
    """
    volume = median([flow.volume for flow in flows if flow.volume] or [1.0]) / 2
    way_to: dict[int, Route] = {}  # for each link with traffic, a route that passes it
    for flow in sorted(flows, key=lambda flow: flow.volume):
        if flow.volume:
            way_to |= dict.fromkeys(flow.route, flow.route)
    routes = []

    def add(route: Route) -> None:
        routes.append(route)
        for link in route:
            way_to.setdefault(link, route)

    def add_downstream() -> None:
        busy = set(way_to)
        tree = router.tree(tuple(busy))
        for link in tree.farthest_first():
            if link not in way_to:
                branch, *rest = tree.route((link,))
                way = way_to[branch]
                add((*way[: way.index(branch) + 1], *rest))

    if way_to:
        add_downstream()
        tree = router.tree(tuple(way_to), is_backward=True)
        for link in tree.farthest_first():  # those that lead to traffic, but that none leads to
            if link not in way_to:
                *rest, merge = reversed(tree.route((link,)))
                way = way_to[merge]
                add((*rest, *way[way.index(merge) :]))
        add_downstream()
    for link in range(len(network.links)):  # those that are cut off from all traffic
        if link not in way_to:
            add(router.onward(link, avoiding=way_to))
    names = [*(flow.id for flow in flows), *(f"background-{n + 1}" for n in range(len(routes)))]
    ids = distinct_ids(names)[len(flows) :]
    return [Flow(name, volume, route) for name, route in zip(ids, routes, strict=True)]

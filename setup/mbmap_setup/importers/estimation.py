"""Demand for a network that comes with none: a gravity model with roads in place of people.

Trips start and end in proportion to how much road there is, and grow rarer with their duration.
This tells through roads from side streets. It is no count.
"""

from collections import Counter, defaultdict

import numpy as np

from mbmap.model.entities import Flow
from mbmap_setup.importers.network import Network, Route
from mbmap_setup.importers.routing import Router

ORIGINS = 400
TRIPS_PER_ORIGIN = 40
DECAY_S = 600
MEAN_LOAD = 300  # vehicles an hour on the average link


def estimate_flows(network: Network) -> list[Flow]:
    links, router, random = network.links, Router(network), np.random.default_rng(0)
    travel_s = np.array([link.travel_s for link in links])
    sizes = travel_s + travel_s.mean() / 10 + 1e-9
    decay_s = max(DECAY_S, 5 * float(np.median(travel_s)))  # a coarse network has long trips
    weights: dict[Route, float] = defaultdict(float)
    drawn = random.choice(len(links), ORIGINS, p=sizes / sizes.sum())
    for origin, times in Counter(links[link].source for link in drawn).items():
        tree = router.tree(network.leaving(origin))
        pull = sizes * np.exp((tree.arrive_s.min() - tree.arrive_s) / decay_s)
        reach = float(pull.sum())  # small in a fragment at the map's edge, which then sends few
        drawn = random.choice(len(links), times * TRIPS_PER_ORIGIN, p=pull / reach)
        for destination, number in Counter(links[link].target for link in drawn).items():
            if destination != origin:
                weights[tree.route(network.entering(destination))] += number * reach
    passes = sum(weight * len(route) for route, weight in weights.items())
    return [
        Flow(f"estimate-{number}", weight / passes * MEAN_LOAD * len(links), route)
        for number, (route, weight) in enumerate(weights.items(), 1)
    ]

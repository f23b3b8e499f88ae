"""The paper's roads and flows: a grid of one-way roads, and shortest paths across it."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from random import Random

from mbmap.model.entities import Flow, Link
from mbmap.model.network import Roads

WIDTH, HEIGHT = 20, 10
ROAD_CHANCE = 0.9
MEAN_TRAVEL_S, MEAN_VOLUME = 60, 600
# With trips of any length, flows share too few roads for each to pass 10 of 20 devices.
FEWEST_LINKS = 15
LEAD_CURVE = ((0.0, 0.0), (18_000.0, 30.0))  # in proportion to the notice, on the longest route too


def around(mean: float, random: Random) -> float:
    """The one distribution for all that the paper leaves open: uniform within half of the mean."""
    return mean * random.uniform(0.5, 1.5)


def draw_roads(flows: int, random: Random) -> Roads | None:
    """None if the grid came out with too few long trips."""
    links = []
    for x, y in product(range(WIDTH), range(HEIGHT)):
        for east, north in ((x + 1, y), (x, y + 1)):
            if east < WIDTH and north < HEIGHT and random.random() < ROAD_CHANCE:
                source, target = random.sample([f"{x}.{y}", f"{east}.{north}"], 2)
                travel_s = around(MEAN_TRAVEL_S, random)
                links.append(Link(f"{source}-{target}", source, target, travel_s))
    trips = [route for route in _shortest_routes(links) if len(route) >= FEWEST_LINKS]
    if len(trips) < flows:
        return None
    routes = enumerate(random.sample(trips, flows))
    traffic = [Flow(f"f{number}", around(MEAN_VOLUME, random), route) for number, route in routes]
    return Roads(links, traffic, LEAD_CURVE)


def position(junction: str) -> tuple[int, int]:
    x, y = junction.split(".")
    return int(x), int(y)


def exits(links: Sequence[Link]) -> dict[str, list[int]]:
    """The links that leave each junction."""
    leaving = defaultdict(list)
    for number, link in enumerate(links):
        leaving[link.source].append(number)
    return dict(leaving)


def _shortest_routes(links: Sequence[Link]) -> Iterator[tuple[int, ...]]:
    """From each junction to each that it can reach."""
    leaving = exits(links)
    for origin in leaving:
        reached = set()
        queue: list[tuple[float, str, tuple[int, ...]]] = [(0.0, origin, ())]
        while queue:
            seconds, junction, route = heapq.heappop(queue)
            if junction in reached:
                continue
            reached.add(junction)
            yield route
            for number in leaving.get(junction, ()):
                target, travel_s = links[number].target, links[number].travel_s
                heapq.heappush(queue, (seconds + travel_s, target, (*route, number)))

"""How far each device is from each event, in the ways that the agencies' rules measure it."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from mbmap.model.arrays import Floats
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_lab.replay.routes import roads_of

KM_PER_DEGREE = 111.2

T = TypeVar("T", int, str)
Graph = Mapping[T, Sequence[tuple[T, float]]]  # the neighbours, and the cost of going to each


class Distances:
    """Three tables, with a row per device and a column per event, and inf where there is no way.

    `minutes` and `exits` are along the roads, in the direction of travel. `apart` is kilometres in
    a straight line if `is_by_air`, and otherwise minutes by road in either direction.
    """

    def __init__(self, scenario: Scenario) -> None:
        roads = roads_of(scenario)
        links, number = roads.links, {link.id: i for i, link in enumerate(roads.links)}
        devices = [number[device.link or ""] for device in scenario.devices]
        sites = [number[link] for event in scenario.events for link in event.links]
        firsts = np.cumsum([0, *(len(event.links) for event in scenario.events)])[:-1]

        def table(rows: Iterable[Sequence[float]]) -> Floats:
            """From the distances to every link of every event, those to each one's nearest."""
            return np.array([np.minimum.reduceat(row, firsts) for row in rows])

        def along(graph: Graph[int]) -> Floats:
            found = (shortest(graph, [device]) for device in devices)
            return table([costs.get(site, math.inf) for site in sites] for costs in found)

        # Only turns that some route makes, so no rule wastes a sign on a way that nobody takes.
        onward: dict[int, list[int]] = defaultdict(list)
        for link, after in {turn for flow in roads.flows for turn in pairwise(flow.route)}:
            onward[link].append(after)
        self.minutes = along(
            {a: [(b, links[a].travel_s / 60) for b in own] for a, own in onward.items()}
        )
        # An exit is the end of a link at which routes part.
        exits = {link: 1 if len(own) > 1 else 0 for link, own in onward.items()}
        self.exits = along({a: [(b, exits[a]) for b in own] for a, own in onward.items()})

        ends = {i: (links[i].source, links[i].target) for i in {*devices, *sites}}
        self.is_by_air = all(node in roads.positions for own in ends.values() for node in own)
        if self.is_by_air:
            middles = np.array(
                [np.mean([roads.positions[node] for node in ends[i]], 0) for i in devices + sites]
            )
            places = flattened(middles)
            self.apart = table(
                np.hypot(*(places[len(devices) :] - place).T) for place in places[: len(devices)]
            )
        else:
            graph = both_ways(roads)
            found = (shortest(graph, ends[device]) for device in devices)
            self.apart = table(
                [min(minutes.get(node, math.inf) for node in ends[site]) for site in sites]
                for minutes in found
            )


def flattened(positions: Floats) -> Floats:
    """Longitudes and latitudes as kilometres east and north of the first."""
    # Kept within 180 degrees either way, for a network that crosses the date line.
    east = (positions[:, 0] - positions[0, 0] + 180) % 360 - 180
    north = positions[:, 1] - positions[0, 1]
    places: Floats = np.column_stack([east * np.cos(np.radians(positions[:, 1].mean())), north])
    return KM_PER_DEGREE * places


def both_ways(roads: Roads) -> Graph[str]:
    """The minutes between nodes, whatever the direction of the link."""
    graph: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for link in roads.links:
        graph[link.source].append((link.target, link.travel_s / 60))
        graph[link.target].append((link.source, link.travel_s / 60))
    return graph


def shortest(graph: Graph[T], sources: Iterable[T]) -> dict[T, float]:
    """The least cost from any source to each place that can be reached (Dijkstra)."""
    costs: dict[T, float] = {}
    queue = sorted((0.0, source) for source in sources)
    while queue:
        cost, place = heapq.heappop(queue)
        if place not in costs:
            costs[place] = cost
            for other, more in graph.get(place, ()):
                if other not in costs:
                    heapq.heappush(queue, (cost + more, other))
    return costs

"""The demo's traffic: a rush that turns round the compass, and sensors' counts of it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np

from mbmap.model.entities import Flow
from mbmap.model.network import Roads
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.scenario import Scenario
from mbmap.protocol import topics
from mbmap.protocol.machine import Publish
from mbmap.protocol.payloads import Count

TURN_S = 120.0  # for the rush to go round once
SWING = 0.8
COUNTED_S = 120.0  # of the city's time in each count
COMPASS = ("east", "north", "west", "south")


class Traffic:
    """The true volumes in a city, which only its sensors' counts reveal."""

    def __init__(self, city: Scenario, seed: int) -> None:
        assert isinstance(city.traffic, Roads)
        self._roads = roads = city.traffic
        self._random = np.random.default_rng(seed)
        self._prior = np.array([flow.volume for flow in roads.flows])
        self._headings = np.array([self._heading(flow) for flow in roads.flows])
        self._volumes, self.rush = self._prior, COMPASS[0]

        number = {flow.id: i for i, flow in enumerate(roads.flows)}
        self._lanes = [
            (device, link, np.array([number[flow] for flow in outlook.flow_ids])[turning])
            for device, outlook in city.outlooks.items()
            if isinstance(outlook, RoadOutlook)
            for link in outlook.link_ids
            if (turning := outlook.flows_onto(link)).any()
        ]

    def _heading(self, flow: Flow) -> float:
        """A random one, where the scenario has no map."""
        links, places = self._roads.links, self._roads.positions
        start, end = (
            places.get(links[flow.route[0]].source),
            places.get(links[flow.route[-1]].target),
        )
        if start is None or end is None:
            return self._random.uniform(0, math.tau)
        return math.atan2(end[1] - start[1], end[0] - start[0])

    def move(self, elapsed_s: float) -> None:
        turns = elapsed_s / TURN_S
        self._volumes = self._prior * (1 + SWING * np.cos(self._headings - math.tau * turns))
        self.rush = COMPASS[round(4 * turns) % 4]

    def counts(self) -> Iterator[Publish]:
        """What a sensor on each turning lane would publish."""
        for device, link, flows in self._lanes:
            vehicles = int(self._random.poisson(self._volumes[flows].sum() * COUNTED_S / 3600))
            count = Count(vehicles, COUNTED_S, next_link=link)
            yield Publish(topics.device(device, "count"), msgspec.json.encode(count))

    def roads(self) -> Roads:
        """The roads with their true volumes, which no agent knows."""
        pairs = zip(self._roads.flows, self._volumes.tolist(), strict=True)
        return replace(self._roads, flows=[flow._replace(volume=volume) for flow, volume in pairs])

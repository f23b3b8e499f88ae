"""The demo's traffic: a rush that turns round the compass, a queue, and sensors' counts."""

import math
from collections import Counter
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
from mbmap.sensing.outlooks import surroundings_of

TURN_S = 120.0  # for the rush to go round once
QUEUE_FROM_S, QUEUE_UNTIL_S = 4.0, 64.0  # of each turn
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


class Queue:
    """Slow traffic that comes and goes at one device, as a radar there would see it."""

    def __init__(self, city: Scenario, seed: int) -> None:
        """It is where the most traffic can be warned by a device upstream, if there is one."""
        self._outlooks, self._random = city.outlooks, np.random.default_rng(seed)
        self._surroundings = surroundings_of(city)
        warned = Counter[str]()
        for upstream, own in self._surroundings.items():
            for device in own.neighbours:
                warned[device] += round(self._volume(upstream, onto=device))
        self.device = max(warned, key=warned.__getitem__, default=None)

    def _volume(self, device: str, onto: str) -> float:
        """Of the flows that pass both."""
        here, there = self._outlooks[device], self._outlooks[onto]
        assert isinstance(here, RoadOutlook)
        assert isinstance(there, RoadOutlook)
        return float(here.volumes[np.isin(here.flow_ids, there.flow_ids)].sum())

    def counts(self, elapsed_s: float) -> Iterator[Publish]:
        if self.device is None:
            return
        is_slow = QUEUE_FROM_S <= elapsed_s % TURN_S < QUEUE_UNTIL_S
        free_kmh = self._surroundings[self.device].free_kmh
        speed, occupancy = (free_kmh / 8, 45) if is_slow else (free_kmh, 6)
        expected = self._volume(self.device, self.device) * COUNTED_S / 3600
        count = Count(
            int(self._random.poisson(expected)),
            COUNTED_S,
            speed=round(speed * self._random.uniform(0.9, 1.1), 1),
            occupancy=occupancy,
        )
        yield Publish(topics.device(self.device, "count"), msgspec.json.encode(count))

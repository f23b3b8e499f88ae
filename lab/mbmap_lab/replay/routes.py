"""Routes as a driver meets them: the devices passed and the events reached, and when."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from mbmap.model.arrays import Floats, Ints, spread
from mbmap.model.entities import Flow
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario


class Vehicles(NamedTuple):
    """A group of vehicles: the number of each one's route, and when it sets out."""

    routes: Ints
    departures: Floats

    def sample(self, share: float, random: np.random.Generator) -> Self:
        kept = random.random(len(self.routes)) < share
        return type(self)(self.routes[kept], self.departures[kept])


class Encounters(NamedTuple):
    """The devices, or the events, that lie along each route.

    Those of route r are at the places from starts[r] to starts[r + 1], in the order of driving.
    """

    starts: Ints
    numbers: Ints  # of the device or the event
    after_s: Floats  # from the departure

    def of(self, vehicles: Vehicles) -> tuple[Ints, Ints, Floats]:
        """Each encounter that these vehicles have: its index here, its vehicle and its time."""
        indices, owners = spread(self.starts[vehicles.routes], self.starts[vehicles.routes + 1])
        return indices, owners, vehicles.departures[owners] + self.after_s[indices]


class Routes:
    """For every route, the devices that it `passes` and its `meetings` with events."""

    def __init__(
        self, scenario: Scenario, flows: Sequence[Flow], enter_s: Floats | None = None
    ) -> None:
        """`enter_s` has a time for each link of each route. Without it, roads flow freely."""
        roads = roads_of(scenario)
        number = {link.id: i for i, link in enumerate(roads.links)}
        lengths = [len(flow.route) for flow in flows]
        links = np.fromiter(chain.from_iterable(flow.route for flow in flows), np.int64)
        routes = np.repeat(np.arange(len(flows)), lengths)
        if enter_s is None:
            travel_s = np.array([link.travel_s for link in roads.links])[links]
            before = np.cumsum(travel_s) - travel_s
            first_steps = np.searchsorted(routes, routes)  # for each step, its route's first
            enter_s = before - before[first_steps]

        def steps_onto(sites: Iterable[Iterable[str]]) -> tuple[Ints, Ints]:
            """Each step of a route onto one of a site's links, and the number of that site."""
            pairs = sorted((number[link], i) for i, site in enumerate(sites) for link in site)
            site_links, site_numbers = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
            starts = np.searchsorted(site_links, np.arange(len(number) + 1))
            places, steps = spread(starts[links], starts[links + 1])
            return steps, site_numbers[places]

        def encounters(steps: Ints, numbers: Ints) -> Encounters:
            starts = np.searchsorted(routes[steps], np.arange(len(flows) + 1))
            return Encounters(starts, numbers, enter_s[steps])

        passes, devices = steps_onto([device.link or ""] for device in scenario.devices)
        meetings, events = steps_onto(event.links for event in scenario.events)
        # A route meets a long event only once: keep the first of each (route, event).
        pairs = routes[meetings] * len(scenario.events) + events
        first = np.sort(np.unique(pairs, return_index=True)[1])
        self.passes = encounters(passes, devices)
        self.meetings = encounters(meetings[first], events[first])
        # Per meeting, how many of its route's passes come before it, or on the same link.
        self.upstream: Ints = (
            np.searchsorted(passes, meetings[first], side="right")
            - self.passes.starts[routes[meetings[first]]]
        )
        self.audiences = sorted({flow.audience for flow in flows})
        audience = {own: i for i, own in enumerate(self.audiences)}
        self.route_audiences: Ints = np.array([audience[f.audience] for f in flows], dtype=np.int64)


def roads_of(scenario: Scenario) -> Roads:
    assert isinstance(scenario.traffic, Roads)
    return scenario.traffic

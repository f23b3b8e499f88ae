"""The paper's generator: devices, events and messages on the grid, with a panel's averages.

The paper does not say what makes a message relevant to a flow, so there are two readings:

    events    A message is relevant if it tells an event that lies on the flow's route.
    messages  Relevance is drawn for each flow and message, as F(m) in section III. A relevant
              message benefits the flow for each event that it tells and that lies ahead.

The averages are met by drawing again. That never looks at a plan or at its benefit. Each reading
was fixed before its first run, and changing one to suit a result would void the study.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from random import Random
from typing import NamedTuple

import numpy as np

from mbmap.engine.prune import FlowStatistics
from mbmap.errors import MbmapError
from mbmap.model.benefits import Benefit, Benefits
from mbmap.model.entities import Device, Event, Flow, Message
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_lab.paper.grid import around, draw_roads, exits, position
from mbmap_lab.paper.panels import MEAN_CAPACITY, MEAN_SIZE, Averages, Panel, Reading

MEAN_WEIGHT = 2 / 3  # so that the fullest message has a weight of 1
BUSY_ROADS = 85  # a quarter of them, for a panel that states no average to set the number by
RELEVANT_SHARE = 1 / 3  # of the messages, for a panel that states no number: as in panel 2a
TOLERANCE = 0.1  # of a stated average, in each single scenario
MAX_DRAWS = 200  # of the grid, and on each grid of the devices and of the events


class Instance(NamedTuple):
    """What the generator draws for one panel and seed."""

    scenario: Scenario  # to plan; in the reading "messages" it gives each benefit directly
    on_roads: Scenario  # the same flows and devices, with their volumes and routes

    @property
    def statistics(self) -> FlowStatistics:
        return FlowStatistics(self.scenario, self.on_roads)


def generate(panel: Panel, seed: int, reading: Reading = "events") -> Instance:
    """Panels and readings with one seed share their roads and flows, as far as averages allow."""
    draw = _relevant_by_route if reading == "events" else _relevant_by_chance
    for attempt in range(MAX_DRAWS):
        random = Random(f"{seed} {attempt}")
        roads = draw_roads(panel.flows, random)
        if roads and (devices := _draw_devices(roads, panel, random)):
            instance = draw(roads, devices, panel, random)
            if instance:
                return instance
    raise MbmapError(f"none of {MAX_DRAWS} grids meets the averages of panel {panel.name}")


def averages_of(instance: Instance) -> Averages:
    """As the engine finds them, whatever the generator aimed at."""
    scenario, statistics = instance.scenario, instance.statistics
    return Averages(
        devices_per_flow=float(statistics.devices_passed().mean()),
        messages_per_flow=float(statistics.relevant_messages().mean()),
        events_per_message=float(np.mean([len(m.events) for m in scenario.messages])),
        capacity=float(np.mean([device.capacity for device in scenario.devices])),
        size=float(np.mean([message.size for message in scenario.messages])),
    )


def _meets(reached: float, stated: float | None) -> bool:
    return stated is None or abs(reached - stated) <= TOLERANCE * stated


def _draw_devices(roads: Roads, panel: Panel, random: Random) -> list[Device] | None:
    """Uniformly among the busiest roads: among more of them, for flows to pass fewer devices."""
    load, share = np.zeros((2, len(roads.links)))  # vehicles, and the share of the flows
    for flow in roads.flows:
        load[list(flow.route)] += flow.volume
        share[list(flow.route)] += 1 / len(roads.flows)
    busiest, count = np.argsort(-load, kind="stable"), BUSY_ROADS
    if panel.devices_per_flow:
        expected = panel.devices * np.cumsum(share[busiest]) / np.arange(1, len(busiest) + 1)
        count = max(panel.devices, int(np.sum(expected >= panel.devices_per_flow)))
    for _ in range(MAX_DRAWS):
        sites = random.sample(busiest[:count].tolist(), panel.devices)
        if _meets(share[sites].sum(), panel.devices_per_flow):
            return [
                Device(f"d{number}", round(around(MEAN_CAPACITY, random)), roads.links[site].id)
                for number, site in enumerate(sites)
            ]
    return None


def _relevant_by_route(
    roads: Roads, devices: Sequence[Device], panel: Panel, random: Random
) -> Instance | None:
    """The reading "events"."""
    routes = [[roads.links[link].id for link in flow.route] for flow in roads.flows]
    warned = [_past_first_device(route, devices) for route in routes]
    places = _places(roads)
    for _ in range(MAX_DRAWS):
        events, messages = _draw_news(places, panel, random)
        needs = [{e.id for e in events if not links.isdisjoint(e.links)} for links in warned]
        relevant = sum(not own.isdisjoint(m.events) for own in needs for m in messages)
        if _meets(relevant / panel.flows, panel.messages_per_flow):
            scenario = Scenario(devices, events, messages, roads)
            return Instance(scenario, scenario)
    return None


def _relevant_by_chance(
    roads: Roads, devices: Sequence[Device], panel: Panel, random: Random
) -> Instance | None:
    """The reading "messages". Section III calls a message relevant only if it can benefit the
    flow, so the relevant pairs are drawn among those that can.
    """
    events, messages = _draw_news(_places(roads), panel, random)
    ahead = {flow.id: _events_ahead(roads, flow, devices, events) for flow in roads.flows}
    possible = [
        (flow, message)
        for flow, own in ahead.items()
        for message in messages
        if any(own[event] for event in message.events)
    ]
    wanted = round(panel.flows * (panel.messages_per_flow or RELEVANT_SHARE * panel.messages))
    if len(possible) < wanted:
        return None
    benefits = [
        Benefit(flow, message.id, device, event, value * message.weight)
        for flow, message in random.sample(possible, wanted)
        for event in message.events
        for device, value in ahead[flow][event].items()
    ]
    on_roads = Scenario(devices, events, messages, roads)
    return Instance(replace(on_roads, traffic=Benefits(benefits)), on_roads)


def _events_ahead(
    roads: Roads, flow: Flow, devices: Sequence[Device], events: Sequence[Event]
) -> dict[str, dict[str, float]]:
    """For each event, what it is worth to tell the flow of it on each device that comes before.

    An event affects a flow where the route comes nearest to it, so it need not be on the route.
    """
    route = [roads.links[link] for link in flow.route]
    junctions = [position(link.source) for link in route] + [position(route[-1].target)]
    reached_s = [0.0, *accumulate(link.travel_s for link in route)]
    steps = {link.id: step for step, link in enumerate(route)}
    passed = {device.id: steps[device.link] for device in devices if device.link in steps}
    sources = {link.id: link.source for link in roads.links}
    seconds, factors = zip(*roads.lead_curve, strict=True)
    worth = {}
    for event in events:
        place = position(sources[event.links[0]])
        distances = [math.dist(junction, place) for junction in junctions]
        nearest = distances.index(min(distances))
        leads_s = {d: reached_s[nearest] - reached_s[s] for d, s in passed.items() if s < nearest}
        values = flow.volume * event.severity * np.interp([*leads_s.values()], seconds, factors)
        worth[event.id] = dict(zip(leads_s, values.tolist(), strict=True))
    return worth


def _places(roads: Roads) -> list[tuple[str, ...]]:
    """The links of each road and of each junction: for a junction, those that leave it."""
    ids = [link.id for link in roads.links]
    junctions = [tuple(ids[link] for link in links) for links in exits(roads.links).values()]
    return [(link,) for link in ids] + junctions


def _draw_news(
    places: Sequence[tuple[str, ...]], panel: Panel, random: Random
) -> tuple[list[Event], list[Message]]:
    """Events in random places, and messages that each tell a random few."""
    events = [
        Event(f"e{number}", place, around(1, random))
        for number, place in enumerate(random.sample(places, panel.events))
    ]
    return events, [_draw_message(f"m{n}", events, panel, random) for n in range(panel.messages)]


def _draw_message(name: str, events: Sequence[Event], panel: Panel, random: Random) -> Message:
    told = random.sample(events, round(around(panel.events_per_message, random)))
    size, weight = round(around(MEAN_SIZE, random)), around(MEAN_WEIGHT, random)
    return Message(name, size, tuple(event.id for event in told), weight)


def _past_first_device(route: Sequence[str], devices: Sequence[Device]) -> set[str]:
    """The links of a route of which some device can give notice."""
    sites = {device.link for device in devices}
    first = next((step for step, link in enumerate(route) if link in sites), len(route))
    return set(route[first + 1 :])

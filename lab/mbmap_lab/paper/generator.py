"""The paper's generator: devices, events and messages on the grid, with a panel's averages.

The averages are met by drawing again. That never looks at a plan or at its benefit.
"""

from collections.abc import Sequence
from random import Random

import numpy as np

from mbmap.engine.prune import Census
from mbmap.errors import MbmapError
from mbmap.model.entities import Device, Event, Message
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_lab.paper.grid import around, draw_roads, exits
from mbmap_lab.paper.panels import MEAN_CAPACITY, MEAN_SIZE, Averages, Panel

MEAN_WEIGHT = 2 / 3  # so that the fullest message has a weight of 1
BUSY_ROADS = 85  # a quarter of them, for a panel that states no average to set the number by
TOLERANCE = 0.1  # of a stated average, in each single scenario
MAX_DRAWS = 200  # of the grid, and on each grid of the devices and of the events


def generate(panel: Panel, seed: int) -> Scenario:
    """Panels with one seed share their roads and flows, as far as their averages allow."""
    for attempt in range(MAX_DRAWS):
        random = Random(f"{seed} {attempt}")
        roads = draw_roads(panel.flows, random)
        if roads and (devices := _draw_devices(roads, panel, random)):
            news = _draw_news(roads, devices, panel, random)
            if news:
                return Scenario(devices, *news, roads)
    raise MbmapError(f"none of {MAX_DRAWS} grids meets the averages of panel {panel.name}")


def averages_of(scenario: Scenario) -> Averages:
    """As the engine finds them, whatever the generator aimed at."""
    census = Census(scenario)
    return Averages(
        devices_per_flow=float(census.devices_passed().mean()),
        messages_per_flow=float(census.relevant_messages().mean()),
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


def _draw_news(
    roads: Roads, devices: Sequence[Device], panel: Panel, random: Random
) -> tuple[list[Event], list[Message]] | None:
    """Events on random roads and junctions, and messages that each tell a random few."""
    ids = [link.id for link in roads.links]
    junctions = [tuple(ids[link] for link in links) for links in exits(roads.links).values()]
    places = [(link,) for link in ids] + junctions
    routes = [[ids[link] for link in flow.route] for flow in roads.flows]
    warned = [_past_first_device(route, devices) for route in routes]
    for _ in range(MAX_DRAWS):
        events = [
            Event(f"e{number}", place, around(1, random))
            for number, place in enumerate(random.sample(places, panel.events))
        ]
        messages = [_draw_message(f"m{n}", events, panel, random) for n in range(panel.messages)]
        needs = [{e.id for e in events if not links.isdisjoint(e.links)} for links in warned]
        relevant = sum(not own.isdisjoint(m.events) for own in needs for m in messages)
        if _meets(relevant / panel.flows, panel.messages_per_flow):
            return events, messages
    return None


def _draw_message(name: str, events: Sequence[Event], panel: Panel, random: Random) -> Message:
    told = random.sample(events, round(around(panel.events_per_message, random)))
    size, weight = round(around(MEAN_SIZE, random)), around(MEAN_WEIGHT, random)
    return Message(name, size, tuple(event.id for event in told), weight)


def _past_first_device(route: Sequence[str], devices: Sequence[Device]) -> set[str]:
    """The links of a route of which some device can give notice."""
    sites = {device.link for device in devices}
    first = next((step for step, link in enumerate(route) if link in sites), len(route))
    return set(route[first + 1 :])

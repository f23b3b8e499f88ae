"""Events for a folder that has none, such as one that was just imported."""

from dataclasses import replace
from random import Random
from statistics import median_high

from msgspec import structs

from mbmap.model.scenario import Scenario
from mbmap_lab.city import incident
from mbmap_lab.replay.routes import roads_of

EVENTS_PER_DEVICE = 2
MESSAGES_PER_DEVICE = (2, 6)  # how many fit on the median device


def with_incidents(scenario: Scenario, seed: int | str) -> Scenario:
    """Each is on a link drawn by its traffic, and has one message that tells it in full."""
    roads, random = roads_of(scenario), Random(seed)
    load = [0.0] * len(roads.links)
    for flow in roads.flows:
        for link in flow.route:
            load[link] += flow.volume
    sites = random.choices(roads.links, load, k=EVENTS_PER_DEVICE * len(scenario.devices))
    capacity = median_high(device.capacity for device in scenario.devices)
    events, messages = [], []
    for number, site in enumerate(sites, 1):
        event, message = incident(f"e{number}", site.id, random)
        size = max(round(capacity / random.uniform(*MESSAGES_PER_DEVICE)), 1)
        events.append(event)
        messages.append(structs.replace(message, size=size))
    return replace(scenario, events=events, messages=messages)

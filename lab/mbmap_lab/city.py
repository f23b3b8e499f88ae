"""A generated city of any size: a street grid with faster avenues, its trips and its incidents."""

import heapq
import math
from collections import defaultdict
from random import Random

from mbmap.model.entities import Device, Event, Flow, Link, Message
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario

LEAD_CURVE = ((0.0, 0.2), (60.0, 0.7), (180.0, 1.0), (900.0, 0.6))
LONGEST_TRIP_S = 600  # so that a larger city has more traffic, not longer trips
TRIPS_PER_JUNCTION = 20
AVENUE_EVERY = 3
BLOCK_DEGREES = 0.005
KINDS = (("Crash", 5), ("Flooding", 4), ("Queue", 3), ("Roadworks", 2), ("Debris", 1))


def generate_city(
    devices: int = 24, seed: int = 0, capacities: tuple[int, int] = (40, 80)
) -> Scenario:
    """A city with about six links and two events for each device. A seed repeats it."""
    random = Random(seed)
    side = max(3, math.ceil(math.sqrt(1.5 * devices)) + 1)
    links = _grid(side, random)
    flows = trips(links, random)
    load = [0.0] * len(links)
    for flow in flows:
        for link in flow.route:
            load[link] += flow.volume
    busy = sorted(range(len(links)), key=lambda link: -load[link])
    fleet = [
        Device(f"d{number}", random.randint(*capacities), links[link].id)
        for number, link in enumerate(random.sample(busy[: 2 * devices], devices), 1)
    ]
    sites = [links[link] for link in sorted(random.sample(busy[: 4 * devices], 2 * devices))]
    incidents = [incident(f"e{number}", link.id, random) for number, link in enumerate(sites, 1)]
    events = [event for event, _ in incidents]
    messages = [message for _, message in incidents] + _digests(events, random)
    positions = {
        f"{x}.{y}": (x * BLOCK_DEGREES, y * BLOCK_DEGREES) for x in range(side) for y in range(side)
    }
    return Scenario(fleet, events, messages, Roads(links, flows, LEAD_CURVE, positions))


def incident(name: str, link: str, random: Random) -> tuple[Event, Message]:
    """A random event on a link, and the message that tells it in full."""
    kind, severity = random.choice(KINDS)
    text = f"{kind} on {link}"
    return Event(name, (link,), severity), Message(name, len(text), (name,), text=text)


def _digests(events: list[Event], random: Random) -> list[Message]:
    """Messages that tell a few events of one neighbourhood, less fully."""
    digests = []
    for first in range(0, len(events) - 1, 2):
        told = events[first : first + random.randint(2, 3)]
        text = "Slow: " + " ".join(event.links[0] for event in told)
        weight = round(random.uniform(0.5, 0.9), 2)
        names = tuple(event.id for event in told)
        digests.append(Message("+".join(names), len(text), names, weight, text))
    return digests


def _grid(side: int, random: Random) -> list[Link]:
    links = []
    for x in range(side):
        for y in range(side):
            for heading, dx, dy in (("N", 0, 1), ("E", 1, 0), ("S", 0, -1), ("W", -1, 0)):
                if 0 <= x + dx < side and 0 <= y + dy < side:
                    is_avenue = (y if dx else x) % AVENUE_EVERY == 1
                    travel_s = round((35 if is_avenue else 60) * random.uniform(0.8, 1.2), 1)
                    here, there = f"{x}.{y}", f"{x + dx}.{y + dy}"
                    links.append(Link(f"{here}{heading}", here, there, travel_s))
    return links


def trips(links: list[Link], random: Random) -> list[Flow]:
    leaving: dict[str, list[int]] = defaultdict(list)
    for number, link in enumerate(links):
        leaving[link.source].append(number)
    flows = []
    for origin in leaving:
        routes: dict[str, tuple[int, ...]] = {}
        queue: list[tuple[float, str, tuple[int, ...]]] = [(0.0, origin, ())]
        while queue and queue[0][0] <= LONGEST_TRIP_S:
            seconds, node, route = heapq.heappop(queue)
            if node not in routes:
                routes[node] = route
                for number in leaving[node]:
                    link = links[number]
                    heapq.heappush(queue, (seconds + link.travel_s, link.target, (*route, number)))
        del routes[origin]
        for target in random.sample(list(routes), min(TRIPS_PER_JUNCTION, len(routes))):
            volume = round(random.lognormvariate(2.5, 1), 1)
            flows.append(Flow(f"{origin}-{target}", volume, routes[target]))
    return flows

"""Small random cases, and slow oracles for them that share no code with the engine."""

from collections import defaultdict
from itertools import combinations, product
from random import Random

import numpy as np
from msgspec import structs

from mbmap import Problem
from mbmap.model.benefits import Benefit, Benefits
from mbmap.model.entities import Audience, Device, Event, Flow, Link, Message
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario


def random_arrays(seed, devices=3, messages=5, flows=4, events=3, density=0.35):
    """Capacities, sizes and benefits[flow, message, device, event]."""
    rng = np.random.default_rng(seed)
    shape = (flows, messages, devices, events)
    benefits = rng.uniform(0, 10, shape) * (rng.random(shape) < density)
    return rng.integers(2, 9, devices), rng.integers(1, 6, messages), benefits


def problem_of(capacities, sizes, benefits):
    return Problem.from_arrays(capacities=capacities, sizes=sizes, benefits=benefits)


def packings(sizes, capacity):
    items = range(len(sizes))
    subsets = (s for n in range(len(sizes) + 1) for s in combinations(items, n))
    return [s for s in subsets if sum(int(sizes[i]) for i in s) <= capacity]


def optimum(capacities, sizes, benefits):
    """By brute force. `benefits` has the axes (flow, message, device, event)."""
    covers = [
        [benefits[:, list(s), device].max(axis=1, initial=0) for s in packings(sizes, capacity)]
        for device, capacity in enumerate(capacities)
    ]
    return max(np.max(choice, axis=0).sum() for choice in product(*covers))


def random_scenario(seed, nodes=5, devices=4, audiences=False):
    """Routes with loops, events on several links, digests, and devices that share a link."""
    random = Random(seed)
    pairs = [(a, b) for a in range(nodes) for b in random.sample(range(nodes), 2)]
    links = [
        Link(f"l{i}", str(a), str(b), random.choice([0, random.uniform(10, 90), 30]))
        for i, (a, b) in enumerate(pairs)
    ]
    flows = []
    for number in range(25):
        route = [random.randrange(len(links))]
        for _ in range(random.randrange(7)):
            route.append(2 * int(links[route[-1]].target) + random.randrange(2))
        flows.append(Flow(f"f{number}", random.uniform(1, 100), tuple(route)))
    ids = [link.id for link in links]
    events = [
        Event(f"e{i}", tuple(random.sample(ids, random.randint(1, 3))), random.uniform(1, 5))
        for i in range(5)
    ]
    messages = [
        Message(
            f"m{i}",
            random.randint(1, 5),
            tuple(event.id for event in random.sample(events, random.randint(1, 3))),
            random.uniform(0.3, 1),
        )
        for i in range(8)
    ]
    fleet = [Device(f"d{i}", random.randint(3, 9), random.choice(ids)) for i in range(devices)]
    if audiences:
        kinds = [Audience(*kind) for kind in product(["", "cy", "en"], ["", "lorry"])]
        flows = [flow._replace(audience=random.choice(kinds)) for flow in flows]
        messages = [structs.replace(m, audience=random.choice(kinds)) for m in messages]
    curve = ((0, random.choice([0, 0.2])), (45, 1), (200, 0.3))
    return Scenario(fleet, events, messages, Roads(links, flows, curve))


def unmerged(scenario):
    """The same scenario as a problem with a benefit per flow, straight from the definition."""
    roads, events = scenario.traffic, {event.id: event for event in scenario.events}
    seconds, factors = zip(*roads.lead_curve, strict=True)
    best = defaultdict(float)
    for flow, message, device in product(roads.flows, scenario.messages, scenario.devices):
        if any(
            len({a, b} - {""}) > 1 for a, b in zip(flow.audience, message.audience, strict=True)
        ):
            continue
        route = [roads.links[i] for i in flow.route]
        for event in map(events.get, message.events):
            met = next((i for i, link in enumerate(route) if link.id in event.links), -1)
            for step in (i for i in range(met + 1) if route[i].id == device.link):
                lead = sum(link.travel_s for link in route[step:met])
                value = flow.volume * event.severity * message.weight
                key = flow.id, message.id, device.id, event.id
                best[key] = max(best[key], value * np.interp(lead, seconds, factors))
    traffic = Benefits([Benefit(*key, value) for key, value in best.items()])
    return Scenario(scenario.devices, *traffic.catalogue(scenario.messages), traffic)

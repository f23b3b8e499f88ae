"""The small city of a seeded run, with plain devices or with signs, and edits to its folder."""

from dataclasses import replace
from random import Random

from msgspec import structs

from mbmap.catalogue.records import DAY_S
from mbmap.model.entities import Event, Link
from mbmap.model.facts import Direction, Facts
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.model.sign import Policy
from mbmap.signs.multi import Face
from mbmap.signs.style import built_in
from mbmap_lab.city import generate_city
from mbmap_lab.simulator.network import START

DEVICES = 4
BLOCK_M = 800.0
FACES = Face(3, 18, 2), Face(3, 18, 1), Face(3, 12, 2), Face(2, 16, 2)
FACTS = (
    Facts("crash", closed="some", lanes_closed=1, side="left", blocked=True),
    Facts("crash", closed="all", blocked=True),
    Facts("roadworks", closed="some", lanes_closed=2, side="right"),
    Facts("stall", closed="shoulder", side="right"),
    Facts("queue"),
    Facts("flood"),
)
_DIRECTIONS: dict[str, Direction] = {"N": "north", "E": "east", "S": "south", "W": "west"}


def small_city(seed: int, has_signs: bool) -> Scenario:
    """Two of the folder's events end during the faults. With signs, one device is still plain."""
    city, random = generate_city(DEVICES, seed), Random(seed)
    first, second, *others = city.events
    timed = [structs.replace(first, end=START + 12), structs.replace(second, end=START + 25)]
    city = replace(city, events=[*timed, *others], edited=START - DAY_S)
    if not has_signs:
        return city
    assert isinstance(city.traffic, Roads)
    plain, *signs = city.devices
    return replace(
        city,
        devices=[plain, *(structs.replace(one, face=random.choice(FACES)) for one in signs)],
        events=[with_facts(event, random) for event in city.events],
        messages=random.sample(city.messages, len(city.messages) // 2),
        traffic=replace(city.traffic, links=[_named(link) for link in city.traffic.links]),
        reading_cost=random.choice([0, 0.1]),
        policy=Policy(built_in(random.choice(["mutcd", "uk"])), random.choice([1, 2])),
    )


def with_facts(event: Event, random: Random) -> Event:
    return structs.replace(event, facts=random.choice(FACTS), offset_m=random.uniform(0, BLOCK_M))


def without_event(folder: Scenario, name: str) -> Scenario:
    return replace(
        folder,
        events=[event for event in folder.events if event.id != name],
        messages=[message for message in folder.messages if name not in message.events],
    )


def with_other_demand(folder: Scenario, random: Random) -> Scenario:
    roads = folder.traffic
    assert isinstance(roads, Roads)
    flows = [flow._replace(volume=flow.volume * random.uniform(0.2, 3)) for flow in roads.flows]
    return replace(folder, traffic=replace(roads, flows=flows))


def _named(link: Link) -> Link:
    """A grid's link is called X.Y and its heading."""
    (x, y), direction = link.source.split("."), _DIRECTIONS[link.id[-1]]
    column, row = f"Hwy 1{x}", f"Hwy 2{y}"
    road, place = (column, row) if direction in ("north", "south") else (row, column)
    return link._replace(
        road=road, direction=direction, kind="main", place=place, length_m=BLOCK_M, lanes=3
    )

"""The demo's town: named streets on both banks of a river, a bypass, and its signs."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import dropwhile, pairwise
from random import Random

from msgspec import structs

from mbmap.model.entities import Device, Event, Link
from mbmap.model.facts import Direction, Facts
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.model.severity import severity_of
from mbmap.model.sign_survey import METRES_A_DEGREE
from mbmap.signs.multi import Face
from mbmap_lab.city import LEAD_CURVE, trips

SIGNS = 24
EVENTS = 2  # a real city has one for every 10 to 20 signs; these stay, and others come and go
FACES = (Face(3, 18, 2), Face(3, 20, 2), Face(3, 16, 2))
READING_COST = 0.15
STREETS = ("dock", "mill", "canal", "main", "oak", "park")  # from the south
AVENUES = ("1st", "2nd", "3rd", "4th", "5th", "6th", "7th")  # from the west
NORTH_BANK, BRIDGES = 3, (1, 3, 5)
ARTERIALS = ("mill", "main", "2nd", "4th", "6th")
EXITS = ((0, 1), (0, 4), (1, 5), (5, 5), (6, 4), (6, 1))
BLOCK_DEGREES = 0.005
SECONDS_PER_BLOCK = {"street": 60, "arterial": 36, "bypass": 18}
KINDS = (
    Facts("crash", closed="some", lanes_closed=1, side="left", blocked=True),
    Facts("crash", closed="some", lanes_closed=1, side="right", blocked=True),
    Facts("roadworks", closed="some", lanes_closed=1, side="right"),
    Facts("stall", closed="some", lanes_closed=1, side="right", blocked=True),
    Facts("flood", closed="all"),
    Facts("debris"),
    Facts("queue"),
)

Point = tuple[float, float]


def generate_town(seed: int) -> Scenario:
    random = Random(seed)
    links, shapes = [], {}
    for road, number, ends, line in _stretches():
        kind = "arterial" if road in ARTERIALS else road if road == "bypass" else "street"
        blocks = sum(math.dist(*step) for step in pairwise(line)) / BLOCK_DEGREES
        for way, heading in zip((1, -1), _headings(road), strict=True):
            travel_s = round(SECONDS_PER_BLOCK[kind] * blocks * random.uniform(0.85, 1.15), 1)
            source, target = ends[::way]
            length_m = round(blocks * BLOCK_DEGREES * METRES_A_DEGREE)
            link = Link(f"{road}-{heading}-{number}", source, target, travel_s)
            links.append(_named(link, road, heading)._replace(length_m=length_m))
            shapes[link.id] = line[::way]
    positions = {link.source: shapes[link.id][0] for link in links}
    # Most who drive are crossing town, and so pass several signs.
    flows = [f._replace(volume=f.volume * len(f.route) ** 2 / 10) for f in trips(links, random)]
    load = Counter[int]()
    for flow in flows:
        load.update(dict.fromkeys(flow.route, round(flow.volume)))
    busy = [links[number] for number, _ in load.most_common()]
    signs = [
        Device(f"sign-{number}", face.lines * face.width, link.id, face=face, offset_m=0)
        for number, link in enumerate(random.sample(busy[: SIGNS + 8], SIGNS), 1)
        for face in [random.choice(FACES)]
    ]
    signed = {sign.link for sign in signs}
    ways = ([links[number].id for number in flow.route] for flow in flows)
    ahead = {link for way in ways for link in dropwhile(lambda link: link not in signed, way)}
    sites = [link for link in busy if link.id in ahead][:SIGNS]
    events = [
        incident(f"e{number}", link, random)
        for number, link in enumerate(random.sample(sites, EVENTS), 1)
    ]
    roads = Roads(links, flows, LEAD_CURVE, positions, shapes)
    return Scenario(signs, events, [], roads, reading_cost=READING_COST)


def incident(name: str, link: Link, random: Random) -> Event:
    """A random event, a little way along a link."""
    facts = structs.replace(
        random.choice(KINDS),
        road=link.road,
        direction=link.direction,
        part=link.kind,
        place=link.place,
        lanes=link.lanes,
    )
    return Event(name, (link.id,), severity_of(facts), facts=facts, offset_m=50)


def _named(link: Link, road: str, heading: Direction) -> Link:
    street, avenue = link.source.split("-")
    return link._replace(
        road=_spelled(road),
        direction=heading,
        kind="main" if road == "bypass" else "street",
        place=_spelled(street if road in AVENUES else avenue),
        lanes=3 if road == "bypass" else 2,
    )


def _spelled(road: str) -> str:
    if road == "bypass":
        return "Hwy 9"
    return f"{road} Ave" if road in AVENUES else f"{road.title()} St"


def _headings(road: str) -> tuple[Direction, Direction]:
    return ("north", "south") if road in AVENUES else ("east", "west")


def _stretches() -> Iterator[tuple[str, int, tuple[str, str], list[Point]]]:
    """Each stretch of road between two junctions: its road, its number, its ends and its line."""
    for y, street in enumerate(STREETS):
        for x, avenue in enumerate(AVENUES):
            for road, number, there in ((street, x + 1, (x + 1, y)), (avenue, y + 1, (x, y + 1))):
                crosses_river = there[1] == NORTH_BANK != y
                if _exists(x, y) and _exists(*there) and (x in BRIDGES or not crosses_river):
                    yield road, number, *_between((x, y), there, 0)
    for number, (here, there) in enumerate(pairwise(EXITS), 1):
        yield "bypass", number, *_between(here, there, 0.2 * math.dist(here, there))


def _exists(x: int, y: int) -> bool:
    """The town's corners are open country."""
    at_edge = x in (0, len(AVENUES) - 1) and y in (0, len(STREETS) - 1)
    return x < len(AVENUES) and y < len(STREETS) and not at_edge


def _between(
    here: tuple[int, int], there: tuple[int, int], bulge: float
) -> tuple[tuple[str, str], list[Point]]:
    """`bulge` is how many blocks the road swings out to its left."""
    (x, y), (dx, dy) = here, (there[0] - here[0], there[1] - here[1])
    steps, line = 16 if bulge else 4, []
    for step in range(steps + 1):
        share = step / steps
        aside = bulge * math.sin(math.pi * share) / math.hypot(dx, dy)
        line.append(_place(x + share * dx - aside * dy, y + share * dy + aside * dx))
    source, target = (f"{STREETS[j]}-{AVENUES[i]}" for i, j in (here, there))
    return (source, target), line


def _place(x: float, y: float) -> Point:
    """The grid bends with the river, and most near it."""
    from_river = y - (NORTH_BANK - 0.5)
    bend = 0.35 * math.sin(0.9 * x + 0.6) / (1 + 0.12 * from_river**2)
    east = x + 0.04 * from_river * (x - 3) + 0.12 * math.sin(0.9 * y)
    north = 1.1 * y + 0.3 * math.tanh(3 * from_river) + bend
    return round(east * BLOCK_DEGREES, 6), round(north * BLOCK_DEGREES, 6)

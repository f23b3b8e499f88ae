"""A first folder for a small site, from a few named places or a map. Its volumes are a guess."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise, permutations

from mbmap.errors import InputError, some
from mbmap.files.event_facts import parse_fact
from mbmap.files.road_cells import capacity_of
from mbmap.files.sheet import check_id
from mbmap.geo.locating import Locator
from mbmap.model.entities import Device, Flow, Link
from mbmap.model.facts import Whereabouts
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.signs.multi import Face
from mbmap_setup.importers.network import Network, Point, distinct_ids
from mbmap_setup.importers.placement import place_devices
from mbmap_setup.importers.projection import is_lon_lat, length_m
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.routing import Router

MAX_PLACES = 100
DEFAULT_DEVICES = 3
SPEED = 30 / 3.6  # metres a second
UNMEASURED_S = 30.0  # between two places, unless both have a position
JUNCTION_SHARE = 0.1  # of the trips that start or end at a dead end
# Vehicles an hour on the busiest link. At 100, an hour without a vehicle would be a stuck sensor.
BUSIEST = 90.0
# Traffic is slow here, so half a minute's notice is enough.
LEAD_CURVE = ((0.0, 0.5), (30.0, 1.0), (900.0, 0.8), (2700.0, 0.2))
READING_COST = 0.05
MISS = 0.3  # a small screen is easily missed, so a second one with nothing better to say repeats it


def named_network(roads: Sequence[str], places: Sequence[str]) -> Network:
    """A road is written "Main St: Gate, Fork > Lot". Its name is optional, and > is one way."""
    spellings: dict[str, str] = {}  # as each place was first typed
    steps: dict[tuple[str, str], str] = {}
    for text in roads:
        road, stops, joints = _parse_road(text)
        stops = [spellings.setdefault(stop.casefold(), stop) for stop in stops]
        for (start, end), joint in zip(pairwise(stops), joints, strict=True):
            if start == end:
                raise InputError(f"the road {text!r} leads from {start} to itself")
            steps.setdefault((start, end), road)
            if joint == ",":
                steps.setdefault((end, start), road)
    if len(spellings) > MAX_PLACES:
        raise InputError(f"that is more than {MAX_PLACES} places: start from a map instead")
    positions = dict(_parse_place(text, spellings) for text in places)

    def link(name: str, start: str, end: str) -> Link:
        is_measured = start in positions and end in positions
        metres = round(length_m([positions[start], positions[end]])) if is_measured else None
        travel_s = UNMEASURED_S if metres is None else round(metres / SPEED, 1)
        return Link(name, start, end, travel_s, steps[start, end], None, "street", start, metres)

    ids = distinct_ids([f"{start}-{end}" for start, end in steps])
    links = [link(name, *step) for name, step in zip(ids, steps, strict=True)]
    network = Network(links, len(spellings), positions)
    network.may_turn = lambda before, after, _: links[before].source != links[after].target
    return network


def flows_between_places(network: Network, report: Report) -> list[Flow]:
    """From each place to every other. Dead ends, such as gates and car parks, have the most."""
    neighbours = defaultdict(set)
    for link in network.links:
        neighbours[link.source].add(link.target)
        neighbours[link.target].add(link.source)
    size = {place: JUNCTION_SHARE if len(others) > 1 else 1 for place, others in neighbours.items()}
    router = Router(network)
    trees = {place: router.tree(ways) for place in size if (ways := network.leaving(place))}
    routes = {
        (start, end): route
        for start, end in permutations(size, 2)
        if start in trees and (route := trees[start].route(network.entering(end)))
    }
    first, *others = size
    joined = {first}
    for _ in others:
        joined = joined.union(*map(neighbours.__getitem__, joined))
    if apart := [place for place in others if place not in joined]:
        report.warn(f"no road joins {some(apart)} to {first}; is a place spelled in two ways?")
    ids = distinct_ids([f"{start} to {end}" for start, end in routes])
    return [
        Flow(name, size[start] * size[end], route)
        for name, ((start, end), route) in zip(ids, routes.items(), strict=True)
    ]


def small_site(
    network: Network, flows: Sequence[Flow], devices: Sequence[str], face: Face
) -> Scenario:
    """A device is written "ID=Gate > Fork" or "ID=LON,LAT,HEADING". With none, some are placed."""
    loads = Counter[int]()
    for flow in flows:
        loads.update(dict.fromkeys(flow.route, flow.volume))
    scale = BUSIEST / max(loads.values())
    flows = [flow._replace(volume=float(f"{flow.volume * scale:.3g}")) for flow in flows]
    roads = Roads(network.links, flows, LEAD_CURVE, network.positions, network.shapes)

    locator, spots = Locator(roads), dict[str, tuple[str, float | None]]()
    for text in devices:
        try:
            name, where = _parse_device(text)
            if name in spots:
                raise InputError("that id is taken")
            location = locator.locate(where)
        except InputError as error:
            raise InputError(f"the device {text!r}: {error}") from None
        spots[name] = location.links[0], location.offset_m if where.position else None
    if not devices:
        placed = place_devices(network, flows, DEFAULT_DEVICES)
        spots = {f"d{number}": (link, None) for number, link in enumerate(placed, 1)}
    fleet = [
        Device(name, capacity_of(face), link, MISS, face, offset_m)
        for name, (link, offset_m) in spots.items()
    ]
    return Scenario(fleet, (), (), roads, READING_COST, guessed_volumes=True)


def _parse_road(text: str) -> tuple[str, list[str], list[str]]:
    """Its name, its places, and the mark between each two."""
    road, _, way = text.rpartition(":")
    parts = [" ".join(part.split()) for part in re.split("(,|-?>)", way)]
    stops, joints = parts[::2], parts[1::2]
    if not (joints and all(stops)) or "<" in way:
        raise InputError(f'the road {text!r} needs two places or more, as in "Gate, Fork, Lot"')
    return parse_fact("road", road), [check_id(stop, "the place") for stop in stops], joints


def _parse_place(text: str, spellings: dict[str, str]) -> tuple[str, Point]:
    name, _, position = text.rpartition("=")
    numbers = _numbers(position)
    if len(numbers) != 2 or not is_lon_lat(point := (numbers[0], numbers[1])):
        raise InputError(f'the place {text!r} needs its lon and lat, as in "Gate=-93.17,44.98"')
    if (known := spellings.get(" ".join(name.split()).casefold())) is None:
        raise InputError(f"the place {name!r} is on no road; they have {some(spellings.values())}")
    return known, point


def _parse_device(text: str) -> tuple[str, Whereabouts]:
    name, _, spot = text.partition("=")
    if len(numbers := _numbers(spot)) == 3 and is_lon_lat(point := (numbers[0], numbers[1])):
        return check_id(name.strip(), "its id"), Whereabouts(point, numbers[2] % 360)
    if not numbers and spot.count(">") == 1 and "," not in spot:
        road, (start, end), _ = _parse_road(spot)
        return check_id(name.strip(), "its id"), Whereabouts(road=road, place=start, end_place=end)
    raise InputError('write it as "ID=Gate > Fork", or as ID=LON,LAT,HEADING')


def _numbers(text: str) -> list[float]:
    """None at all, unless every part is one."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []

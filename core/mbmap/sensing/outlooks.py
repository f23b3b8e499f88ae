"""Gives each outlook its surroundings, which an agent needs and a plan does not."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from msgspec import structs

from mbmap.model.entities import Device, Event, Link
from mbmap.model.facts import RAMPS
from mbmap.model.network import Roads
from mbmap.model.scenario import Outlook, Scenario
from mbmap.model.surroundings import MAX_NEIGHBOURS, QueueSite, Surroundings
from mbmap.sensing.corridors import TAIL_M, Corridors

NEIGHBOUR_M = 9600.0  # six miles: a queue further off may be gone before a driver comes to it
MAX_LINKS_SEARCHED = 60


def surroundings_of(scenario: Scenario) -> dict[str, Surroundings]:
    """For each device. A problem folder has none."""
    if not isinstance(scenario.traffic, Roads):
        return {}
    corridors, outlooks = Corridors(scenario.traffic), scenario.outlooks
    search = _Search(corridors, scenario.devices)
    neighbours = {
        device.id: search.neighbours(device, outlooks[device.id]) for device in scenario.devices
    }
    switches = {
        name: tuple(s for s in scenario.switches if s.device == name or outlook.concerns(s.event))
        for name, outlook in outlooks.items()
    }
    heard = {other for own in neighbours.values() for other in own}
    heard.update(s.device for name, own in switches.items() for s in own if s.device != name)
    return {
        device.id: Surroundings(
            round(corridors.free_kmh(device.link or ""), 1),
            neighbours[device.id],
            switches[device.id],
            device.id in heard,
        )
        for device in scenario.devices
    }


def outlooks_to_send(
    scenario: Scenario, surroundings: Mapping[str, Surroundings]
) -> dict[str, Outlook]:
    return {
        name: structs.replace(own, surroundings=surroundings[name]) if surroundings else own
        for name, own in scenario.outlooks.items()
    }


class _Search:
    """Finds the next device on each way from a device."""

    def __init__(self, corridors: Corridors, devices: Sequence[Device]) -> None:
        self._corridors = corridors
        self._links, self._lengths_m = corridors.links, corridors.lengths_m
        self._leaving: dict[str, list[Link]] = defaultdict(list)
        for link in self._links.values():
            self._leaving[link.source].append(link)
        self._devices: dict[str | None, list[Device]] = defaultdict(list)
        for device in devices:
            self._devices[device.link].append(device)

    def neighbours(self, device: Device, outlook: Outlook) -> dict[str, QueueSite]:
        found: dict[str, QueueSite] = {}
        for other, link, distance_m in self._next_devices(device):
            is_of_concern = outlook.concerns(Event(other.id, (link.id,)))
            if is_of_concern and link.kind not in RAMPS and len(found) < MAX_NEIGHBOURS:
                corridor, head_m = self._corridors.spot(link.id, other.offset_m)
                tail_m = head_m - min(TAIL_M, distance_m / 2)
                found[other.id] = corridor.queue_site(tail_m, head_m)
        return found

    def _next_devices(self, device: Device) -> Iterator[tuple[Device, Link, float]]:
        waiting, reached = [(-(device.offset_m or 0.0), device.link or "")], set[str]()
        while waiting and len(reached) < MAX_LINKS_SEARCHED:
            metres, name = heapq.heappop(waiting)
            if name in reached or metres > NEIGHBOUR_M:
                continue
            reached.add(name)
            link, is_last = self._links[name], False
            for other in self._devices[name]:
                distance_m = metres + (other.offset_m or 0)
                if distance_m > 0 or name != device.link:
                    is_last = True
                    yield other, link, distance_m
            for way in () if is_last else self._leaving[link.target]:
                if way.target != link.source:  # no U-turn
                    heapq.heappush(waiting, (metres + self._lengths_m[name], way.id))

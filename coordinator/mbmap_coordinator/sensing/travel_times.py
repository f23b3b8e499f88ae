"""Travel times for idle signs, from the speeds at the detectors ahead of each.

A sign names one place on its own road: the furthest that most of its traffic reaches and that
working detectors cover all the way, and an interchange before a mere street. Each stretch takes the
speed of its nearest detector, but never more than the road's own.
"""

import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from mbmap.model.entities import MAX_SIZE, Device, Event, Message, Scope
from mbmap.model.facts import RAMPS
from mbmap.model.network import Roads
from mbmap.model.surroundings import sensed_id
from mbmap.sensing.corridors import Corridor, Corridors, Spot
from mbmap.sensing.events import Bodies, life_end
from mbmap.signs.multi import Face
from mbmap.signs.style import Style
from mbmap.signs.travel_time import word_travel_time
from mbmap_coordinator.sensing.queues import NEIGHBOUR_M, Station

NEAREST_M, FURTHEST_M = 3000.0, 25_750.0  # to 16 miles
MOST = 0.5  # of a sign's traffic
LONGEST_MINUTES = 60
STEADY_MINUTES = 0.2  # by which a time may stray from what a sign shows
TOGETHER_M = 300.0  # signs on one link share a message, so they have to stand this close


class _Place(NamedTuple):
    """Where a travel time may lead."""

    name: str
    metres: float


class _Start(NamedTuple):
    """The signs on one link."""

    signs: Sequence[Device]
    spot: Spot
    places: Sequence[_Place]  # the best first


class TravelTimes:
    """Knows where each sign's traffic goes, and what each was last told."""

    def __init__(
        self, roads: Roads, devices: Sequence[Device], corridors: Corridors, style: Style
    ) -> None:
        self._corridors, self._style = corridors, style
        self._minutes: dict[tuple[str, str], int] = {}  # by link and place
        signs = defaultdict(list)
        for device in devices:
            if device.face and device.link and corridors.links[device.link].kind not in RAMPS:
                signs[device.link].append(device)
        leaving = _where_traffic_leaves(roads, corridors, frozenset(signs))
        self._starts: dict[str, _Start] = {}
        for link, own in signs.items():
            offsets_m = [sign.offset_m or 0 for sign in own]
            if max(offsets_m) - min(offsets_m) <= TOGETHER_M:
                spot = corridors.spot(link, min(offsets_m))
                self._starts[link] = _Start(own, spot, self._places(spot, leaving[link]))

    def _places(self, start: Spot, leaving: Mapping[float, float]) -> list[_Place]:
        corridor, total = start.corridor, sum(leaving.values())
        found: dict[str, _Place] = {}
        for link, metres in zip(corridor.links, corridor.starts_m, strict=False):
            if metres + self._corridors.lengths_m[link.id] <= start.metres:
                continue
            share = sum(volume for at, volume in leaving.items() if at >= metres) / (total or 1)
            if metres - start.metres > FURTHEST_M or share <= MOST:
                break
            if link.place:  # a place begins at its first ramp
                found.setdefault(link.place, _Place(link.place, metres))
            if not self._corridors.is_measured(link.id):
                break
        far_enough = (place for place in found.values() if place.metres - start.metres >= NEAREST_M)
        numbered = self._style.names.numbered_road
        return sorted(
            far_enough, key=lambda p: (not re.search(numbered, p.name.upper()), -p.metres)
        )

    def bodies(
        self,
        stations: Mapping[Corridor, Sequence[Station]],
        closures: Sequence[Spot],
        faces: Mapping[str, Face],
        time: float,
    ) -> Bodies:
        """`faces` has those that signs have reported, which may be smaller than the folder's."""
        bodies: Bodies = []
        shown, self._minutes = self._minutes, {}
        for link, (signs, (corridor, start_m), places) in self._starts.items():
            timed = [one for one in stations.get(corridor, ()) if one.state.speed_kmh]
            closed = (at for road, at in closures if road is corridor and at >= start_m)
            open_m, face = min(closed, default=math.inf), _smallest(signs, faces)
            for name, end_m in places if timed else ():
                exact = self._minutes_between(corridor, timed, start_m, end_m)
                if end_m > open_m or exact > LONGEST_MINUTES:
                    continue
                minutes = shown.get((link, name), 0)
                if not -1 - STEADY_MINUTES < exact - minutes <= STEADY_MINUTES:
                    minutes = math.ceil(exact)
                if multi := word_travel_time(name, end_m - start_m, minutes, face, self._style):
                    self._minutes[link, name] = minutes
                    bodies += _standing(link, f"Travel time from {signs[0].id}", multi, time)
                    break
        return bodies

    def _minutes_between(
        self, corridor: Corridor, stations: Sequence[Station], start_m: float, end_m: float
    ) -> float:
        """Infinite if some of the way is too far from a detector."""
        first = max(bisect_left(stations, start_m, key=lambda one: one.metres) - 1, 0)
        minutes, reached_m = 0.0, start_m
        for number in range(first, len(stations)):
            metres, state, _ = stations[number]
            next_m = stations[number + 1].metres if stations[number + 1 :] else math.inf
            until_m = min((metres + next_m) / 2, metres + NEIGHBOUR_M / 2, end_m)
            if until_m > reached_m:
                if metres - reached_m > NEIGHBOUR_M / 2:
                    break
                kmh = min(state.speed_kmh or 1, self._corridors.free_kmh(corridor.link_at(metres)))
                minutes, reached_m = minutes + 0.06 * (until_m - reached_m) / kmh, until_m
            if reached_m >= end_m:
                return minutes
        return math.inf


def _where_traffic_leaves(
    roads: Roads, corridors: Corridors, links: frozenset[str]
) -> dict[str, dict[float, float]]:
    """For each of these links, the volume that leaves its corridor at each point further on."""
    leaving: dict[str, dict[float, float]] = {link: defaultdict(float) for link in links}
    spots = [corridors.spot(link.id) for link in roads.links]
    for flow in roads.flows:
        later, end_m = None, 0.0
        for number in reversed(flow.route):
            spot, link = spots[number], roads.links[number].id
            if later is None or later.corridor is not spot.corridor or later.metres < spot.metres:
                end_m = corridors.spot(link, math.inf).metres + 1  # against rounding
            if link in links:
                leaving[link][end_m] += flow.volume
            later = spot
    return leaving


def _smallest(signs: Sequence[Device], faces: Mapping[str, Face]) -> Face:
    face, *others = filter(None, (f for sign in signs for f in (sign.face, faces.get(sign.id))))
    for other in others:
        face = face.within(other)
    return face


def _standing(link: str, text: str, multi: str, time: float) -> Iterator[Event | Message]:
    """The text stays as the time changes, so that it need be approved only once."""
    name, scope = sensed_id(f"time-{link}"), Scope(is_standing=True, link=link)
    yield Event(name, severity=0, end=life_end(time), scope=scope)
    yield Message(name, MAX_SIZE, (name,), text=text, multi=multi)

"""Finds queues in what the detectors along each road say, and follows them as they move.

Slow detectors next to one another are one queue. Its tail lies between the last of them upstream
and the free one before that. A detector that is slow alone may be broken, so it needs one of:

    a starved detector downstream  Fewer vehicles get through, as they would past a blockage.
    nobody to ask                  No working neighbour stands near. A device needs one on each side
                                   to be doubted, since it is believed when no coordinator runs.

A queue that has been found lasts while any of its detectors is slow, unless that one had long been
doubted. It keeps its id however its ends move.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from mbmap.model.entities import Event
from mbmap.model.surroundings import QueueSite
from mbmap.sensing.corridors import CAUSE_M, TAIL_M, Corridor, Corridors, Spot
from mbmap.sensing.events import queue_id
from mbmap.sensing.speeds import STALE_S, DetectorState

NEIGHBOUR_M = 2900.0  # 1.8 miles: detectors further apart say nothing of the road between them
LULL_M = 1600.0  # free traffic between slow, over less than this, is part of the queue
LONGEST_TAIL_M = 800.0  # behind the last slow detector
SIDE_BY_SIDE_M = 50.0
READING_M = 150.0  # a tail is not put nearer than this past a sign
DOUBT_S = 300.0  # after this, a drop in traffic is no longer a lone detector's doing


class Station(NamedTuple):
    """The working detectors at one point of a corridor, as one."""

    metres: float
    state: DetectorState
    detectors: tuple[str, ...]  # those that say so


class Queue(NamedTuple):
    """Slow traffic on one corridor."""

    id: str
    corridor: Corridor
    tail_m: float
    head_m: float  # its last slow detector
    adopted_until: float = 0.0  # for one of an earlier leader's, until its detectors have spoken

    @property
    def site(self) -> QueueSite:
        return self.corridor.queue_site(self.tail_m, self.head_m)

    def may_be_behind(self, spot: Spot) -> bool:
        return spot.corridor is self.corridor and self.tail_m < spot.metres <= self.head_m + CAUSE_M

    def touches(self, corridor: Corridor, tail_m: float, head_m: float) -> bool:
        is_near = tail_m - LULL_M <= self.head_m and self.tail_m <= head_m + LULL_M
        return corridor is self.corridor and is_near


def stations_of(
    states: Mapping[str, DetectorState], spots: Mapping[str, Spot]
) -> dict[Corridor, list[Station]]:
    """Each corridor's, in the order of travel."""
    placed = defaultdict(list)
    for name in states.keys() & spots.keys():
        placed[spots[name].corridor].append((spots[name].metres, name))
    stations = defaultdict(list)
    for corridor, own in placed.items():
        for _, group in groupby(sorted(own), key=lambda one: one[0] // SIDE_BY_SIDE_M):
            names = [name for _, name in group]
            state = DetectorState.middle(states[name] for name in names)
            agreed = tuple(name for name in names if states[name].traffic == state.traffic)
            stations[corridor].append(Station(spots[names[0]].metres, state, agreed))
    return dict(stations)


class QueueTracker:
    """The queues on a network, from one look at its detectors to the next."""

    def __init__(self, spots: Mapping[str, Spot], devices: Iterable[str]) -> None:
        """`spots` has every detector and device."""
        self._spots, self._devices = spots, frozenset(devices)
        self._devices_m = defaultdict(list)
        for device in self._devices & spots.keys():
            self._devices_m[spots[device].corridor].append(spots[device].metres)
        self.queues: list[Queue] = []  # the oldest first
        self.doubted: dict[str, float] = {}  # the detectors that are slow alone, and since when

    def adopt(self, name: str, event: Event, corridors: Corridors, mono: float) -> None:
        if event.links and all(link in corridors.links for link in event.links):
            corridor, tail_m = corridors.spot(event.links[0], event.offset_m)
            last = event.links[-1]
            head = corridors.spot(last, max(corridors.lengths_m[last] - 1, 0))
            if head.corridor is corridor:
                self.queues.append(Queue(name, corridor, tail_m, head.metres, mono + STALE_S))

    def update(
        self,
        stations: Mapping[Corridor, Sequence[Station]],
        since: Mapping[str, int],
        mono: float,
        time: float,
    ) -> None:
        """`since` has the times by which devices name the queues that they see."""
        found: dict[str, Queue] = {}
        doubted: dict[str, float] = {}
        for corridor, own in stations.items():
            for first, last in reversed(list(_runs(own))):  # of two parts, the head keeps the id
                tail_m, head_m = self._tail_m(corridor, own, first), own[last].metres
                earlier = [q.id for q in self.queues if q.touches(corridor, tail_m, head_m)]
                slow = [s for s in own[first : last + 1] if s.state.traffic == "slow"]
                name, *others = (name for station in reversed(slow) for name in station.detectors)
                lone_since = self.doubted.get(name, mono)
                is_fresh = mono - lone_since < DOUBT_S
                if others or (earlier and is_fresh) or self._is_believed(own, last, is_fresh):
                    fresh_id = queue_id(name, since.get(name, int(time)))
                    own_id = next((one for one in earlier if one not in found), fresh_id)
                    found[own_id] = Queue(own_id, corridor, tail_m, head_m)
                    lasting = (one for one in (name, *others) if one in self.doubted)
                    doubted |= {
                        one: at for one in lasting if mono - (at := self.doubted[one]) >= DOUBT_S
                    }
                else:
                    doubted[name] = lone_since
        waiting = (q for q in self.queues if self._awaits_detectors(q, stations, found, mono))
        kept = {queue.id: queue for queue in waiting} | found
        order = dict.fromkeys([*(queue.id for queue in self.queues), *found])
        self.queues, self.doubted = [kept[name] for name in order if name in kept], doubted

    def _is_believed(self, stations: Sequence[Station], number: int, is_fresh: bool) -> bool:
        """Of a detector that is slow alone."""
        own = stations[number]
        before, after = (
            [other for other in side if abs(other.metres - own.metres) <= NEIGHBOUR_M]
            for side in (stations[:number][-1:], stations[number + 1 : number + 2])
        )
        if is_fresh and any(other.state.is_starved for other in after):
            return True
        is_doubted = (before and after) if own.detectors[0] in self._devices else (before or after)
        return own.state.is_certain and not is_doubted

    def _tail_m(self, corridor: Corridor, stations: Sequence[Station], first: int) -> float:
        slow_m = stations[first].metres
        gap_m = slow_m - stations[first - 1].metres if first else NEIGHBOUR_M + 1
        tail_m = slow_m - (min(gap_m / 2, LONGEST_TAIL_M) if gap_m <= NEIGHBOUR_M else TAIL_M)
        # A sign that may or may not stand in the queue had better warn of it.
        past_signs = (metres + READING_M for metres in self._devices_m[corridor])
        return max([tail_m, 0.0, *(metres for metres in past_signs if metres <= slow_m)])

    def _awaits_detectors(
        self,
        queue: Queue,
        stations: Mapping[Corridor, Sequence[Station]],
        found: Mapping[str, Queue],
        mono: float,
    ) -> bool:
        if mono >= queue.adopted_until or queue.id in found:
            return False
        heard = {name for one in stations.get(queue.corridor, ()) for name in one.detectors}
        within = {
            name
            for name, (corridor, metres) in self._spots.items()
            if corridor is queue.corridor and queue.tail_m <= metres <= queue.head_m + 1
        }
        # A device need have no sensor, so one that is silent is waited for only if all are.
        return not (within & heard and within - self._devices <= heard)


def _runs(stations: Sequence[Station]) -> Iterator[tuple[int, int]]:
    """The first and last station of each stretch of slow traffic."""
    slow = [number for number, one in enumerate(stations) if one.state.traffic == "slow"]
    first = 0
    for place, number in enumerate(slow, 1):
        if place < len(slow):
            reach_m = NEIGHBOUR_M if slow[place] == number + 1 else LULL_M
            if stations[slow[place]].metres - stations[number].metres <= reach_m:
                continue
        yield slow[first], number
        first = place

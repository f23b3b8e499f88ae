"""The network as corridors: runs of links that a driver stays on by keeping to the road."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from mbmap.model.entities import Link
from mbmap.model.facts import RAMPS, Facts
from mbmap.model.network import Roads
from mbmap.model.sign import Policy
from mbmap.model.sign_survey import SignSurvey
from mbmap.model.surroundings import QueueSite
from mbmap.signs.style import built_in

USUAL_KMH = 90.0  # on a link that has no length or takes no time
FASTEST_KMH = 130.0
TAIL_M = 400.0  # how far back a queue is taken to reach from a detector, if no other says
CAUSE_M = 1600.0  # how far past a queue's head its cause may lie


@dataclass(frozen=True, eq=False)
class Corridor:
    """One direction of one road."""

    links: Sequence[Link]
    starts_m: Sequence[float]  # of each link, and then the end of the last

    def queue_site(self, tail_m: float, head_m: float) -> QueueSite:
        first, last = self._number_at(tail_m), self._number_at(head_m)
        link = self.links[first]
        places = (one.place for one in reversed(self.links[max(first - 3, 0) : first + 1]))
        return QueueSite(
            tuple(one.id for one in self.links[first : last + 1]),
            round(max(tail_m - self.starts_m[first], 0)),
            Facts("queue", link.road, link.direction, link.kind),
            next(filter(None, places), ""),
            tuple(one.id for one in self.links[last + 1 : self._number_at(head_m + CAUSE_M) + 1]),
        )

    def link_at(self, metres: float) -> str:
        return self.links[self._number_at(metres)].id

    def _number_at(self, metres: float) -> int:
        return min(max(bisect_right(self.starts_m, metres) - 1, 0), len(self.links) - 1)


class Spot(NamedTuple):
    """A point on a corridor."""

    corridor: Corridor
    metres: float


class Corridors:
    """Every link lies on exactly one."""

    def __init__(self, roads: Roads) -> None:
        self.links = {link.id: link for link in roads.links}
        policy = Policy(built_in("mutcd"))  # only signs need one
        self._survey = SignSurvey(roads.links, roads.positions, roads.shapes, (), policy)
        self.lengths_m = self._survey.lengths_m

    def free_kmh(self, link: str) -> float:
        metres, seconds = self.lengths_m[link], self.links[link].travel_s
        return min(3.6 * metres / seconds, FASTEST_KMH) if metres and seconds else USUAL_KMH

    def is_measured(self, link: str) -> bool:
        """False if its length is only guessed from its travel time."""
        return self._survey.is_measured(self.links[link])

    def spot(self, link: str, offset_m: float | None = None) -> Spot:
        corridor, start_m = self._starts[link]
        return Spot(corridor, start_m + min(offset_m or 0, self.lengths_m[link]))

    @cached_property
    def _starts(self) -> dict[str, Spot]:
        before: dict[str, Link] = {}  # where two roads merge, only one goes on
        for link in sorted(self.links.values(), key=lambda link: -(link.lanes or 0)):
            way = self._survey.way_on(link)
            if way and (link.kind in RAMPS) == (way.kind in RAMPS):
                rival = before.setdefault(way.id, link)
                if self._survey.turn(link, way) < self._survey.turn(rival, way):
                    before[way.id] = link
        after = {link.id: self.links[name] for name, link in before.items()}
        starts: dict[str, Spot] = {}
        # A ring has no first link, so it is cut wherever it is met.
        for first in sorted(self.links.values(), key=lambda link: link.id in before):
            if first.id in starts:
                continue
            run = [first]
            while (way := after.get(run[-1].id)) and way is not first:
                run.append(way)
            metres = [0.0, *accumulate(self.lengths_m[link.id] for link in run)]
            corridor = Corridor(run, metres)
            starts.update((link.id, Spot(corridor, metres[n])) for n, link in enumerate(run))
        return starts

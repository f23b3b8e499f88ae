"""Works out, from the network, how each link lies to a sign.

A sign's own road is the run of links that a driver stays on by keeping to it. Where links have
names, that is the main links of the same road. Where they have none, it is the way straight on, for
as long as there is no doubt which that is. This needs no flows, so it holds on an empty road too.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from msgspec import structs

from mbmap.model.entities import Device, Link
from mbmap.model.sign import Policy, Sign
from mbmap.model.stretch import PAST_EXIT_M, Relation, Stretch, is_opposite

Position = tuple[float, float]  # longitude and latitude

GUESSED_SPEED = 25.0  # metres a second, for a link that has neither length nor position
METRES_A_DEGREE = 111_195.0
STRAIGHT_DEGREES = 25.0  # the most that a road without names may turn at a node
CLEAR_DEGREES = 10.0  # by which any other way must turn more
BEND_DEGREES = 60.0  # the most that it may turn in all
REVERSED_DEGREES = 135.0
CARRIAGEWAYS_APART_M = 200.0
_RAMPS = ("exit", "entrance", "connector")


class SignSurvey:
    """Makes the `Sign` of each device that has a face."""

    def __init__(
        self,
        links: Sequence[Link],
        positions: Mapping[str, Position],
        shapes: Mapping[str, Sequence[Position]],
        devices: Sequence[Device],
        policy: Policy,
    ) -> None:
        self._links, self._policy = {link.id: link for link in links}, policy
        self._leaving: dict[str, list[Link]] = defaultdict(list)
        self._entering: dict[str, list[Link]] = defaultdict(list)
        self._lines: dict[str, Sequence[Position]] = {}
        for link in links:
            self._leaving[link.source].append(link)
            self._entering[link.target].append(link)
            ends = [positions[node] for node in (link.source, link.target) if node in positions]
            if len(line := shapes.get(link.id) or ends) > 1 and line[0] != line[-1]:
                self._lines[link.id] = line
        self.lengths_m = {link.id: length_m(link, self._lines.get(link.id, ())) for link in links}
        self._signs: dict[str | None, list[Device]] = defaultdict(list)
        for device in devices:
            if device.face:
                self._signs[device.link].append(device)
        self._landmarks: dict[str, tuple[str, float]] = {}

    def sign(self, device: Device, downstream: Mapping[str, float]) -> Sign:
        """`downstream` has each link that it may tell of, with the metres from its link's start."""
        assert device.face
        assert device.link
        own, offset_m = self._links[device.link], device.offset_m or 0.0
        links = {}
        for name, metres in downstream.items():
            link = self._links[name]
            stretch = self._stretch(link, "other", metres - offset_m)
            if self._faces(own, link):
                stretch = structs.replace(stretch, relation="opposite")
            links[name] = stretch

        road, metres, next_signs = list(self._own_road(own)), -offset_m, []
        for link in road:
            links[link.id] = self._stretch(link, "own", metres)
            for other in self._signs[link.id]:
                if other.face and (distance_m := metres + (other.offset_m or 0.0)) > 0:
                    next_signs.append((round(distance_m), other.face))
            metres += self.lengths_m[link.id]
            for branch in self._leaving[link.target]:
                is_passed = branch.id in links and links[branch.id].relation == "own"
                if not is_passed and branch.kind != "entrance":
                    stretch = self._stretch(branch, "branch", metres)
                    if branch.kind not in _RAMPS and self._faces(link, branch):
                        stretch = structs.replace(stretch, relation="opposite")
                    links[branch.id] = stretch
        return Sign(
            face=device.face,
            policy=self._policy,
            link=own.id,
            links=links,
            is_measured=all(map(self.is_measured, road)),
            feeders=tuple(
                link.id for link in self._entering[own.source] if link.source != own.target
            ),
            next_signs=tuple(sorted(next_signs)),
        )

    def is_measured(self, link: Link) -> bool:
        return link.length_m is not None or link.id in self._lines

    def way_on(self, link: Link, start: Link | None = None) -> Link | None:
        """The next link for a driver who has kept to the road since `start`, or only since here."""
        start = start or link
        ways = [way for way in self._leaving[link.target] if way.target != link.source]
        return self._by_name(link, ways) if start.road else self._straight_on(start, link, ways)

    def _own_road(self, start: Link) -> Iterator[Link]:
        link: Link | None = start
        passed, metres = set[str](), 0.0
        while link and link.id not in passed and metres <= self._policy.style.reach_m:
            yield link
            metres += self.lengths_m[link.id] if passed else 0
            passed.add(link.id)
            link = self.way_on(link, start)

    def _by_name(self, link: Link, ways: Sequence[Link]) -> Link | None:
        if link.kind in ("exit", "connector"):  # it bears the name of a road that it has left
            ways = [way for way in ways if way.kind == link.kind and way.place == link.place]
        elif link.kind != "entrance":
            ways = [way for way in ways if way.kind not in _RAMPS]
        ways = [way for way in ways if way.road == link.road]
        ways = [way for way in ways if not is_opposite(link.direction, way.direction)]
        # A ring road changes its signed direction as it goes round.
        ways = [way for way in ways if way.direction == link.direction] or ways
        if len(ways) > 1 and link.id in self._lines:
            return min(ways, key=lambda way: self.turn(link, way))
        return ways[0] if len(ways) == 1 else None

    def _straight_on(self, start: Link, link: Link, ways: Sequence[Link]) -> Link | None:
        if link.kind not in _RAMPS:
            ways = [way for way in ways if way.kind not in _RAMPS]
        if link.id not in self._lines:
            return ways[0] if len(ways) == 1 else None
        turns = sorted((self.turn(link, way), way.id) for way in ways)
        if not turns or (turns[1:] and turns[1][0] - turns[0][0] < CLEAR_DEGREES):
            return None
        way = self._links[turns[0][1]]
        is_straight = turns[0][0] <= STRAIGHT_DEGREES and self.turn(start, way) <= BEND_DEGREES
        return way if is_straight else None

    def _faces(self, own: Link, link: Link) -> bool:
        """Whether a link is of the carriageway opposite to `own`."""
        if own.road and link.road and own.direction and link.direction:
            return own.road == link.road and is_opposite(link.direction, own.direction)
        if own.road and link.road and own.road != link.road:
            return False
        if (link.source, link.target) == (own.target, own.source):
            return True
        if own.id not in self._lines or link.id not in self._lines:
            return False
        if self.turn(own, link) < REVERSED_DEGREES:
            return False
        start, *_, end = self._lines[own.id]
        east, north = _step(start, self._lines[link.id][0])
        off_course = math.radians(bearing(start, end)) - math.atan2(east, north)
        along_m, aside_m = (math.hypot(east, north) * f(off_course) for f in (math.cos, math.sin))
        return bool(own.road) or abs(aside_m) <= CARRIAGEWAYS_APART_M + abs(along_m) / 4

    def turn(self, link: Link, way: Link) -> float:
        """The degrees between the end of one link and the start of another."""
        if link.id not in self._lines or way.id not in self._lines:
            return 90.0
        turn = bearing(*self._lines[way.id][:2]) - bearing(*self._lines[link.id][-2:])
        return abs((turn + 180) % 360 - 180)

    def _stretch(self, link: Link, relation: Relation, distance_m: float) -> Stretch:
        if link.id not in self._landmarks:
            self._landmarks[link.id] = self._landmark(link)
        place, past_m = self._landmarks[link.id]
        length_m = self.lengths_m[link.id]
        return Stretch(
            relation, round(distance_m), round(length_m), link.road, link.direction, link.kind,
            place, round(past_m),
        )  # fmt: skip

    def _landmark(self, link: Link) -> tuple[str, float]:
        """The last place on its road at or before its start, and how far back that is."""
        metres, passed = 0.0, {link.id}
        while not link.place and link.road and link.kind not in _RAMPS:
            before = [
                way
                for way in self._entering[link.source]
                if (way.road, way.direction, way.kind) == (link.road, link.direction, link.kind)
                and way.source != link.target
            ]
            if len(before) != 1 or before[0].id in passed or metres > PAST_EXIT_M:
                break
            link = before[0]
            passed.add(link.id)
            metres += self.lengths_m[link.id]
        return link.place, metres


def length_m(link: Link, line: Sequence[Position]) -> float:
    """As stated, or as drawn, or else by a guess at its speed."""
    if link.length_m is not None:
        return link.length_m
    if line:
        return sum(math.hypot(*_step(a, b)) for a, b in pairwise(line))
    return link.travel_s * GUESSED_SPEED


def _step(start: Position, end: Position) -> tuple[float, float]:
    """Metres east and north."""
    east = ((end[0] - start[0] + 180) % 360 - 180) * math.cos(math.radians(start[1]))
    return east * METRES_A_DEGREE, (end[1] - start[1]) * METRES_A_DEGREE


def bearing(start: Position, end: Position) -> float:
    return math.degrees(math.atan2(*_step(start, end)))

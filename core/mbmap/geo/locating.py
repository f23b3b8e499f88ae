"""The links of an event that a person has given by position, or by road and place.

A feed's record is matched as well as may be, since nobody is there to ask. A person is there, so
whatever could mean two places is refused, with the choices.
"""

import difflib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from msgspec import Struct

from mbmap.errors import InputError, some
from mbmap.geo.heading import Heading, Position, compass
from mbmap.geo.name_matching import are_one_place, names_meant, without_direction
from mbmap.model.entities import Link
from mbmap.model.facts import FITTING_KINDS, RAMPS, Whereabouts
from mbmap.model.network import Roads
from mbmap.model.sign_survey import bearing, length_m

if TYPE_CHECKING:
    from mbmap.geo.link_map import LinkMap

INTERCHANGE_M = 2500.0  # an exit and the entrance after it go by one name
BESIDE_PLACE_M = 200.0  # what "before" and "after" a place are taken to mean
MAX_LINKS = 300  # from a place to its end_place

Test = Callable[[Link], bool]


class Location(Struct, frozen=True):
    links: tuple[str, ...]
    offset_m: float | None
    description: str
    places: dict[str, str] = {}  # `place` and `end_place`, as links.csv spells them


class _Run(NamedTuple):
    """Links that follow one another, and how far along the first the event starts."""

    links: Sequence[Link]
    offset_m: float | None = 0.0


class _Place(NamedTuple):
    name: str  # for signs
    nodes: Sequence[str]
    links: Sequence[Link]  # that start there


class Locator:
    """Raises an InputError that says what to give instead."""

    def __init__(self, roads: Roads) -> None:
        self._roads = roads
        self._leaving: dict[str, list[Link]] = defaultdict(list)
        self._entering: dict[str, list[Link]] = defaultdict(list)
        for link in roads.links:
            self._leaving[link.source].append(link)
            self._entering[link.target].append(link)

    def locate(self, where: Whereabouts) -> Location:
        road, direction = where.road, where.direction
        if road and not names_meant(road, self._road_names):
            road, bound = without_direction(road)
            direction = direction or bound
        roads = _meant(road, self._road_names, "road", "in links.csv") if road else None
        kinds = FITTING_KINDS.get(where.part or "")

        def is_on_road(link: Link) -> bool:
            is_of_kind = link.kind in kinds if kinds else link.kind not in RAMPS
            return is_of_kind and (roads is None or link.road in roads)

        heading = compass(direction or "") if where.heading is None else Heading(where.heading)

        def runs_its_way(link: Link) -> bool:
            if direction and link.direction:
                return direction == link.direction
            if not heading or where.position:  # the map knows which way a link runs at that point
                return True
            line = self._line_of(link)
            return bool(line) and heading.off(bearing(line[0], line[-1])) <= heading.tolerance

        places: dict[str, str] = {}
        if where.position:
            runs = self._at(where, heading, lambda k: is_on_road(k) and runs_its_way(k))
        elif road or kinds or where.end_place:
            runs, places = self._along(where, road, is_on_road, runs_its_way)
        else:
            runs, places = self._into(where.place, runs_its_way)
        if len(runs) > (2 if where.both_ways else 1):
            raise InputError(self._choices(runs, where))
        links = tuple(link.id for run in runs for link in run.links)
        described = " and ".join(self._described(run) for run in runs)
        return Location(links, runs[0].offset_m, described, places)

    # By position

    def _at(self, where: Whereabouts, heading: Heading | None, is_fit: Test) -> list[_Run]:
        assert where.position
        position, link_map = where.position, self._map
        if heading is None:
            names = link_map.both_ways_at(position, is_fit)
        else:
            is_signed = where.heading is None  # and then it may run any way at all
            signed = is_signed and link_map.at(
                position, None, lambda k: bool(k.direction) and is_fit(k)
            )
            names = list(filter(None, [signed or link_map.at(position, heading, is_fit)]))
        if not names:
            raise InputError(self._why_not_at(position))
        return [_Run([link_map.link(name)], link_map.offset_m(name, [position])) for name in names]

    def _why_not_at(self, position: Position) -> str:
        radius_m, (lon, lat) = self._map.radius_m, position
        within = f"within {radius_m:g} m of lon {lon}, lat {lat}"
        if near := self._map.near(position, radius_m):
            there = some(dict.fromkeys(map(self._name_of, near)))
            return f"no link {within} has that road, direction and part; there is {there}"
        is_swapped = abs(lon) <= 90 and self._map.near((lat, lon), radius_m)
        return f"no link is {within}{'; are the two swapped?' if is_swapped else ''}"

    @cached_property
    def _map(self) -> "LinkMap":
        try:
            from mbmap.geo.link_map import LinkMap
        except ModuleNotFoundError:
            raise InputError(
                'a position needs the roads extra: in the checkout, pip install ".[roads]"'
            ) from None
        return LinkMap(self._roads)

    # By name

    def _into(self, typed: str, runs_its_way: Test) -> tuple[list[_Run], dict[str, str]]:
        """A place by itself, such as a car park, concerns all who drive to it."""
        place = self._place(typed, self._roads.links, "in links.csv")
        if place.nodes[1:]:
            roads = some(sorted({link.road for link in place.links if link.road}), 8)
            advice = f"the road, such as {roads}" if roads else "a position, or the link"
            raise InputError(f"{place.name} is at several junctions: give {advice}")
        links = list(filter(runs_its_way, self._entering[place.nodes[0]]))
        if not links:
            raise InputError(f"no link leads that way into {place.name}")
        return [_Run(links, self._stated_m(links[0]))], {"place": place.name}

    def _along(
        self, where: Whereabouts, road: str, is_on_road: Test, runs_its_way: Test
    ) -> tuple[list[_Run], dict[str, str]]:
        links = list(filter(is_on_road, self._roads.links))
        among = f"on {road}" if road else "in links.csv"
        among = f"among the {where.part}s {among}" if where.part in RAMPS else among
        place = self._place(where.place, links, among)
        starts = self._first_of(list(filter(runs_its_way, place.links)))
        if where.end_place:
            end = self._place(where.end_place, links, among)
            runs = self._between(starts, end)
            if not runs:
                raise InputError(f"no one road leads that way from {place.name} to {end.name}")
            if where.both_ways:
                runs += self._between(self._first_of(end.links), place)
            return runs, {"place": place.name, "end_place": end.name}

        if where.part in RAMPS or (starts and where.relation == "at"):
            runs = [_Run([link]) for link in starts]
        elif where.relation == "after":
            runs = [_Run([k], min(BESIDE_PLACE_M, (self._stated_m(k) or 0) / 2)) for k in starts]
        else:  # before it, or where the road ends
            nodes = [link.source for link in starts] or place.nodes
            leading = dict.fromkeys(link for node in nodes for link in self._entering[node])
            short_m = BESIDE_PLACE_M if where.relation == "before" else 0.0
            runs = [
                _Run([link], (metres := self._stated_m(link)) and max(metres - short_m, 0.0))
                for link in leading
                if is_on_road(link) and runs_its_way(link)
            ]
        if not runs:
            there = some(dict.fromkeys(map(self._name_of, place.links)))
            known = f"; there is {there}" if there else ""
            raise InputError(f"no link runs that way {where.relation} {place.name}{known}")
        return runs, {"place": place.name}

    def _place(self, typed: str, links: Sequence[Link], among: str) -> _Place:
        # No link starts at the end of a one-way road, so only its node can bear its name.
        ends = {link.target for link in links if not self._leaving.get(link.target)}
        if is_end := [node for node in ends if node.casefold() == typed.casefold()]:
            return _Place(min(is_end), sorted(is_end), [])
        names = _meant(typed, {link.place for link in links}, "place", among)
        named = [link for link in links if link.place in names]
        nodes = sorted({link.source for link in named})
        return _Place(min(names) if len(names) == 1 else typed, nodes, named)

    def _between(self, starts: Sequence[Link], end: _Place) -> list[_Run]:
        """The ways there, but for the long way round a ring."""
        ways = [way for link in starts if (way := self._way_to(link, end.nodes))]
        lengths_m = [sum(map(self._length_m, way)) for way in ways]
        pairs = zip(ways, lengths_m, strict=True)
        return [_Run(way) for way, metres in pairs if metres <= 1.5 * min(lengths_m)]

    def _first_of(self, links: Sequence[Link]) -> list[Link]:
        """Less those that lie just after another of them, in one interchange."""
        later = set()
        for link in links:
            metres = self._length_m(link)
            for other in self._onward(link):
                if metres > INTERCHANGE_M:
                    break
                later.add(other.id)
                metres += self._length_m(other)
        return [link for link in links if link.id not in later] or list(links)

    def _way_to(self, start: Link, nodes: Sequence[str]) -> list[Link]:
        way = []
        for link in (start, *self._onward(start)):
            way.append(link)
            if link.target in nodes:
                return way
        return []

    def _onward(self, link: Link) -> Iterator[Link]:
        """The links that follow, for as long as there is one way to keep to the road."""
        passed = {link.id}
        while len(passed) < MAX_LINKS:
            ways = [
                way
                for way in self._leaving[link.target]
                if way.road == link.road and way.target != link.source and way.id not in passed
                if way.kind == link.kind or not {way.kind, link.kind} & {*RAMPS}
            ]
            ways = [way for way in ways if way.direction == link.direction] or ways
            if len(ways) != 1:
                return
            passed.add((link := ways[0]).id)
            yield link

    @cached_property
    def _road_names(self) -> set[str]:
        return {link.road for link in self._roads.links}

    def _line_of(self, link: Link) -> Sequence[Position]:
        known = self._roads.positions
        is_placed = link.source in known and link.target in known
        ends = (known[link.source], known[link.target]) if is_placed else ()
        return self._roads.shapes.get(link.id) or ends

    def _stated_m(self, link: Link) -> float | None:
        """None if its length could only be guessed."""
        is_known = link.length_m is not None or self._line_of(link)
        return float(int(self._length_m(link))) if is_known else None

    def _length_m(self, link: Link) -> float:
        return length_m(link, self._line_of(link))

    # In words

    def _name_of(self, link: Link) -> str:
        road = f"{link.road} {link.direction or ''}".strip()
        if link.kind in RAMPS:
            joint = "from" if link.kind == "entrance" else "to"
            ramp = f"{link.kind} {joint} {link.place}" if link.place else link.kind
            return f"the {road} {ramp}" if road else f"the {ramp}"
        if not link.direction and (line := self._line_of(link)):
            return f"{road or 'a road'} heading {bearing(line[0], line[-1]) % 360:.0f}"
        return road or "a road"

    def _described(self, run: _Run) -> str:
        first, ids = run.links[0], some(link.id for link in run.links)
        start = f" from {first.place}" if first.place and first.kind not in RAMPS else ""
        return f"{self._name_of(first)}{start} (link {ids})"

    def _choices(self, runs: Sequence[_Run], where: Whereabouts) -> str:
        choices = some(map(self._described, runs), 6)
        is_directed = where.direction or where.heading is not None
        if is_directed or runs[2:]:
            return f"that fits more than one place: {choices}. Give a position, or the link"
        ways = "direction or heading" if where.position else "direction, heading or end_place"
        return f"that fits both {choices}. Give its {ways}, or say that it is both ways"


def _meant(typed: str, known: Iterable[str], kind: str, among: str) -> set[str]:
    names = sorted(filter(None, known))
    bare, bound = without_direction(typed)  # the exit to I-94 EB is signed I-94 East, or I-94
    spellings = (typed, f"{bare} {bound}", bare) if bound else (typed,)
    found = next(filter(None, (names_meant(spelling, names) for spelling in spellings)), [])
    if found and not are_one_place(found):
        raise InputError(f"the {kind} {typed!r} could be {some(map(repr, found), 6)}")
    if found:
        return set(found)
    if not names:
        raise InputError(f"no {kind} has a name {among}: give a position, or the link")
    by_case = {name.casefold(): name for name in names}
    alike = [by_case[n] for n in difflib.get_close_matches(typed.casefold(), by_case, 2, 0.8)]
    advice = f"did you mean {' or '.join(alike)}?" if alike else f"it has {some(names, 8)}"
    raise InputError(f"there is no {kind} {typed!r} {among}; {advice}")

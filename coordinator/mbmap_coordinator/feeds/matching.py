"""Finds the links that an event lies on, by its road's name and kind as well as its position."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from msgspec import structs

from mbmap.geo.heading import Heading, Position, compass
from mbmap.geo.link_map import LinkMap
from mbmap.geo.name_matching import is_route, is_street, same_road
from mbmap.model.entities import Link
from mbmap.model.facts import FITTING_KINDS, RAMPS, Facts
from mbmap.model.severity import Scale, severity_of
from mbmap_coordinator.feeds.notice import Notice
from mbmap_coordinator.feeds.settings import Source
from mbmap_coordinator.feeds.shapes import Area, Circle, Line

SHORTEST_LINE_M = 30.0  # a shorter one counts as a point
INTERCHANGE_M = 800.0  # feeds put a ramp at its cross street, which may be this far from it
AT_PLACE_M = 250.0  # an event further along a link is after the link's place
NEAR_PLACE_M = 1600.0  # and beyond this, the place says too little

Test = Callable[[Link], bool]


class Site(NamedTuple):
    """Where on the network something lies, or why nowhere."""

    links: tuple[str, ...] = ()
    offset_m: float | None = None
    reason: str = ""


class Match(NamedTuple):
    """A record on the network."""

    notice: Notice
    facts: Facts  # the feed's, completed from the network
    severity: float
    links: tuple[str, ...] = ()
    offset_m: float | None = None
    reason: str = ""  # why no device will hear of it


class Matcher:
    """Matches a feed's downloads, one after another. What has not changed is not matched again."""

    def __init__(self, links: LinkMap | None, source: Source, scale: Scale) -> None:
        self._links, self._source, self._scale = links, source, scale
        self._matches: dict[str, Match] = {}
        self._sites: dict[Hashable, Site] = {}

    def match(self, notices: Sequence[Notice], time: float) -> list[Match]:
        matches = {}
        for listed in notices:
            notice, old = listed.at(time), self._matches.get(listed.id)
            is_same = old and (old.notice is notice or old.notice == notice)
            matches[notice.id] = old if old and is_same else self._match(notice)
        self._matches = matches
        if len(self._sites) > 2 * len(notices):
            used = set(map(_place, notices))
            self._sites = {place: site for place, site in self._sites.items() if place in used}
        return list(matches.values())

    def _match(self, notice: Notice) -> Match:
        facts, site = notice.facts, Site(reason=self._obstacle(notice))
        if self._links and not site.reason:
            if (place := _place(notice)) not in self._sites:
                self._sites[place] = _Search(notice, self._links).site()
            site = self._sites[place]
            if site.offset_m is not None:
                facts = _completed(facts, list(map(self._links.link, site.links)), site.offset_m)
        return Match(notice, facts, severity_of(facts, self._scale, notice.level), *site)

    def _obstacle(self, notice: Notice) -> str:
        source, facts = self._source, notice.facts
        if notice.restriction and not source.show_restricted:
            return f"it is not public: {notice.restriction}"
        if reason := notice.unused or notice.schedule.fault:
            return reason
        if facts.status == "over":
            return "it is over"
        if notice.is_unconfirmed and not source.show_unconfirmed:
            return "it is a report that nobody has confirmed"
        if facts.what in source.leave_out:
            return f"leave_out names {facts.what}"
        return "" if notice.shapes else "it has no coordinates"


def _place(notice: Notice) -> Hashable:
    """All that decides a record's site."""
    facts = notice.facts
    names = facts.road, facts.direction, facts.part, facts.place
    return *notice.shapes, notice.heading, notice.both_ways, notice.is_ordered, names


def _completed(facts: Facts, links: Sequence[Link], offset_m: float) -> Facts:
    """The network's names are those on its signs, so they take the place of the feed's."""
    first = links[0]
    known: dict[str, object] = {"part": facts.part or first.kind}
    is_own_link = known["part"] == first.kind
    if first.road and not (facts.part == "entrance" and first.kind == "connector"):
        known["road"] = first.road
        if first.direction and all(link.direction == first.direction for link in links):
            known["direction"] = first.direction
    if first.kind in RAMPS:
        known["part"] = first.kind if facts.part == "ramp" else known["part"]
        if not facts.place and first.kind != "entrance":
            known["place"] = first.place
    elif is_own_link and first.place and not facts.place and offset_m <= NEAR_PLACE_M:
        # "After" would be false for the traffic that comes the other way.
        if offset_m <= AT_PLACE_M:
            known["place"] = first.place
        elif "direction" in known:
            known |= {"place": first.place, "relation": "after"}
    if is_own_link and facts.closed == "some" and facts.lanes is None:
        known["lanes"] = first.lanes if (facts.lanes_closed or 1) < (first.lanes or 0) else None
    return structs.replace(facts, **known)


class _Search:
    """Looks for one record's links, first where its names agree with the network's."""

    def __init__(self, notice: Notice, links: LinkMap) -> None:
        self._notice, self._facts, self._map = notice, notice.facts, links
        self._heading = notice.heading or compass(notice.facts.direction or "")

    def site(self) -> Site:
        found: list[str] = []
        offset_m = None
        for shape in self._notice.shapes:
            if isinstance(shape, Area):
                found += self._map.inside([shape.positions, *shape.holes])
            elif isinstance(shape, Circle):
                radius_m = max(shape.radius_m, self._map.radius_m)
                found += self._map.around(shape.positions[0], radius_m)
            elif own := self._under(shape):
                if not found:
                    # Whichever way the line is drawn, traffic meets the nearer end first.
                    offset_m = self._map.offset_m(own[0], (shape.positions[0], shape.positions[-1]))
                found += own
        return Site(tuple(dict.fromkeys(found)), offset_m, "" if found else self._why_not())

    def _why_not(self) -> str:
        within = f"within {self._map.radius_m:g} m"
        shape = self._notice.shapes[0]
        if isinstance(shape, Area):
            return "no link lies in its area"
        if self._facts.part == "entrance":
            return f"it is on an entrance, and no link {within} is known to be that ramp"
        if isinstance(shape, Line) and self._map.at(shape.positions[0], self._heading):
            if self._facts.part == "street":
                return f"it is on a side street, and no link {within} is known to be that street"
            near = self._map.near(shape.positions[0], self._map.radius_m)
            if all(link.road and not same_road(self._facts.road, link.road) for link in near):
                return f"it is on {self._facts.road or 'another road'}, and no link {within} is"
        return f"no link {within} runs its way"

    def _under(self, line: Line) -> list[str]:
        if self._facts.part == "street":
            return self._on_street(line)
        if self._facts.part == "entrance":  # nobody who is on the main line will take it
            return self._on_ramp(line)
        if self._facts.part in RAMPS:
            return self._on_ramp(line) or self._at_junction(line)
        found = self._on_road(line, lambda link: link.kind not in RAMPS)
        if self._facts.part is None and (not found or line.positions[1:]):
            # With no part stated, a line that keeps to a ramp is that ramp's.
            anywhere = self._on_road(line, lambda _: True) if self._is_by_ramp(line) else []
            if not found or (anywhere and all(self._map.link(n).kind in RAMPS for n in anywhere)):
                return anywhere
        return found

    def _is_by_ramp(self, line: Line) -> bool:
        start, radius_m = line.positions[0], self._map.radius_m
        has_ramps = self._map.has_ramps
        return has_ramps and bool(self._map.near(start, radius_m, lambda k: k.kind in RAMPS))

    def _on_road(self, line: Line, is_fit: Test) -> list[str]:
        road, direction = self._facts.road, self._facts.direction
        is_stretch = line.course().length_m >= SHORTEST_LINE_M

        def is_own(link: Link) -> bool:
            return is_fit(link) and same_road(road, link.road) is True

        def is_possible(link: Link) -> bool:
            verdict = same_road(road, link.road)
            if verdict is None:  # a street may lie right beside a freeway, or over it
                return is_fit(link) and not (link.kind == "main" and is_street(road))
            if verdict:
                return is_fit(link) and not (direction and link.direction not in (None, direction))
            # Two routes may share a road. A line along it shows that, and a point does not.
            return is_fit(link) and is_stretch and is_route(road)

        if direction and not self._notice.both_ways:
            found = self._signed(line, lambda link: link.direction == direction and is_own(link))
            if found:
                return found
        is_named = self._map.near(line.positions[0], self._map.radius_m, is_own)
        return self._drawn(line, lambda k: is_possible(k) and (is_own(k) or not is_named))

    def _signed(self, line: Line, only: Test) -> list[str]:
        """On links that are signed as the event is, whichever way they run."""
        if line.course().length_m >= SHORTEST_LINE_M:
            points = line.positions
            return self._map.along(points, only) or self._map.along(points[::-1], only)
        link = self._map.at(line.positions[0], None, only)
        return [link] if link else []

    def _drawn(self, line: Line, only: Test) -> list[str]:
        """On links that run as the line or the heading does."""
        notice, heading, points = self._notice, self._heading, line.positions
        degrees, _, length_m = line.course()
        if length_m >= SHORTEST_LINE_M:
            if notice.both_ways:
                return self._map.along(points, only) + self._map.along(points[::-1], only)
            if not (heading and line.runs_against(heading)):
                return self._map.along(points, only)
            as_drawn = self._map.along(points, only) if notice.is_ordered else []
            return as_drawn or self._map.along(points[::-1], only)
        if notice.both_ways or not (heading or length_m):
            return self._map.both_ways_at(points[0], only)
        link = self._map.at(points[0], heading or Heading(degrees), only)
        return [link] if link else []

    def _on_street(self, line: Line) -> list[str]:
        road, start = self._facts.road, line.positions[0]
        near = self._map.near(start, self._map.radius_m)
        # A street that crosses a route may have been given the route's own position.
        is_by_freeway = is_route(self._facts.place) or any(
            self._map.kind_of(link) == "main" for link in near
        )

        def is_it(link: Link) -> bool:
            if link.road and road:
                return link.kind not in RAMPS and same_road(road, link.road) is True
            return link.kind == "street" or not (is_by_freeway or self._map.kind_of(link))

        return self._drawn(line, is_it)

    def _on_ramp(self, line: Line) -> list[str]:
        facts, start = self._facts, line.positions[0]
        kinds = FITTING_KINDS[facts.part or "ramp"]

        def is_fit(link: Link) -> bool:
            if self._map.kind_of(link) not in kinds or same_road(facts.road, link.road) is False:
                return False
            if facts.direction and link.direction:
                return facts.direction == link.direction
            main_degrees = self._map.main_degrees(link) if facts.direction else None
            heading = compass(facts.direction or "")
            return main_degrees is None or not heading or heading.off(main_degrees) < 90

        if line.course().length_m >= SHORTEST_LINE_M:
            found = self._map.along(line.positions, is_fit)
            if own := [name for name in found if self._map.kind_of(self._map.link(name)) != "main"]:
                return own
        if facts.place and (named := self._named_ramp(start, is_fit)):
            return [named.id]
        # A bearing is the ramp's own. A compass direction is that of the road which it serves.
        bearing = None if facts.direction else self._notice.heading
        link = self._map.at(start, bearing, is_fit)
        return [link] if link else []

    def _named_ramp(self, position: Position, is_fit: Test) -> Link | None:
        """Of the two ramps to one road, that to the right direction if the names give it."""
        place = self._facts.place
        ramps = self._map.near(
            position, INTERCHANGE_M, lambda k: bool(same_road(place, k.place)) and is_fit(k)
        )
        towards = place.lower().split()[-1]
        exact = (ramp for ramp in ramps if ramp.place.lower().split()[-1] == towards)
        return next(exact, None) or next(iter(ramps), None)

    def _at_junction(self, line: Line) -> list[str]:
        """The network lacks the ramp, so it goes on the link that it would leave."""
        if line.course().length_m >= SHORTEST_LINE_M and not self._heading:
            self._heading = Heading(Line(line.positions[:2]).course().degrees, 60)
        point = Line(line.positions[:1])
        is_main = self._on_road(point, lambda link: self._map.kind_of(link) == "main")
        return is_main or self._on_road(point, lambda link: link.kind not in RAMPS)

"""A sign: what it says of each event, what it may tell, and what it must.

`Sign` is the part of an outlook that only a device with a face has. The agent, the planner and
`solve` all ask it, so nothing is planned that cannot be shown. Three rules hold whatever a reading
costs:

- The last sign on the same road within 3 km of a blocked lane warns of it, unless it has worse to
  tell. That message is forced, as a pin is.
- A closed shoulder, or a stall on one, goes no further than that sign.
- No sign tells of the opposite carriageway.
"""

from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cached_property
from typing import Annotated, Literal, NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct, structs

from mbmap.model.entities import Event, Factor, Id, Link, Message
from mbmap.model.facts import RAMPS, Direction, Facts, LinkKind, Name
from mbmap.signs.multi import Face, escaped, lines_of, typed
from mbmap.signs.style import Style
from mbmap.signs.wording import SHORT_LINES, Period, Where, word

WARNING_M = 3000.0
AT_PLACE_M = 300.0  # an event this near to a place is at it
PAST_PLACE_M = 3000.0  # and one further on than this is no longer placed by it
MAX_NOTICE_HOURS = 144  # so that the name of a day means one day
_MAX_REMEMBERED = 2000
_WIDESPREAD = ("flood", "ice", "snow", "fog", "wind")  # worth telling to those already in it
_EXITS = ("exit", "connector")

# "own": reached by keeping to the sign's road. "branch": it leaves that road.
Relation = Literal["own", "branch", "other", "opposite"]
_NEAREST_FIRST: tuple[Relation, ...] = ("own", "branch", "other", "opposite")

Events = Mapping[str, Event]


class Policy(Struct, frozen=True, omit_defaults=True):
    """An agency's choices for all of its signs, from scenario.toml."""

    style: Style
    situations: Literal[1, 2] = 1  # that one sign may tell at a time
    notice_hours: Annotated[float, Meta(ge=0, le=MAX_NOTICE_HOURS)] = 0.0
    timezone: Name = "UTC"


class Stretch(Struct, frozen=True, array_like=True, gc=False):
    """One link, as a sign knows it."""

    relation: Relation
    distance_m: float  # from the sign to its start, by the shortest way; below 0 for its own link
    length_m: float
    road: Name
    direction: Direction | None
    kind: LinkKind | None
    place: Name  # for a main road, the last place at or before its start
    past_place_m: float


class _Sighting(NamedTuple):
    """An event as seen from one sign."""

    facts: Facts  # with what the links add
    where: Where
    relation: Relation
    distance_m: float
    is_behind: bool


class Sign(Struct, frozen=True, eq=False, dict=True):
    """A device's face, the agency's policy, and the names and lengths of the roads ahead."""

    face: Face
    policy: Policy
    link: Id
    links: dict[Id, Stretch]
    is_measured: bool  # False if lengths are only guessed from travel times, and so not for telling
    feeders: tuple[Id, ...]  # the links that lead into its own
    next_signs: tuple[tuple[Factor, Face], ...]  # further along its road, with their distances

    @property
    def room(self) -> int:
        """Its capacity. A message takes all of it, unless it is short and may share the sign."""
        return min(self.policy.situations, self.face.pages)

    @cached_property
    def own_road(self) -> frozenset[str]:
        """The links of its road and of the exits from it, whether or not a flow takes them."""
        return frozenset(n for n, s in self.links.items() if s.relation in ("own", "branch"))

    # What it says

    def multi_of(self, message: Message, events: Events) -> str:
        """The message as this sign shows it, or "" if it cannot."""
        if not message.worded:
            return "[np]".join(self._pages_of(message))
        multi = self._worded(events[message.events[0]])
        return multi if message.approved is None or multi in message.approved else ""

    def notice_of(self, message: Message, event: Event) -> str:
        """Advance notice of a closure, which only the last sign before it gives."""
        seen = self._sight(event)
        if not (message.worded and event.start and seen.where.is_ahead and self.may_tell(event)):
            return ""
        if seen.facts.status != "planned" and seen.facts.what not in ("roadworks", "closure"):
            return ""
        zone = ZoneInfo(self.policy.timezone)
        end = None if event.end is None else datetime.fromtimestamp(event.end, zone)
        planned = datetime.fromtimestamp(event.start, zone), end
        multi = self._word(seen, self.face, planned) if self._is_last_before(seen, planned) else ""
        return multi if message.approved is None or multi in message.approved else ""

    def size_of(self, message: Message, events: Events) -> int | None:
        """None if it cannot be shown."""
        pages = lines_of(self.multi_of(message, events))
        if not pages:
            return None
        return 1 if len(pages) == 1 and len(pages[0]) <= SHORT_LINES else self.room

    def _pages_of(self, message: Message) -> list[str]:
        if message.multi:
            return self.face.fit(message.multi)
        if not message.is_composed:
            return self.face.fit(typed(message.text))
        # A feed's sentence was not written for a sign. Cut over two pages, it would mislead.
        style = self.policy.style
        text = self.face.spell(message.text)
        page = self.face.within(Face(style.max_lines, style.max_width, 1, self.face.ascii))
        return page.fit(escaped(text.upper() if style.upper_case else text))

    def _worded(self, event: Event) -> str:
        multi = self._remembered.get(event)
        if multi is None:
            seen = self._sight(event)
            multi = "" if seen.is_behind else self._word(seen, self.face)
            if len(self._remembered) > _MAX_REMEMBERED:
                self._remembered.clear()
            self._remembered[event] = multi
        return multi

    @cached_property
    def _remembered(self) -> dict[Event, str]:
        return {}

    def _word(self, seen: _Sighting, face: Face, planned: Period | None = None) -> str:
        facts, where, style = seen.facts, seen.where, self.policy.style
        may_share = self.room > 1 and not planned
        short = word(facts, where, face, style, short=True) if may_share else None
        return short or word(facts, where, face, style, planned=planned) or ""

    # What it may tell

    def offers(self, messages: Iterable[Message], events: Events) -> list[Message]:
        """Those of the messages that it may and can show, each with its size here."""
        sized = [
            structs.replace(message, size=size)
            for message in messages
            if not self.objection(message, events) and (size := self.size_of(message, events))
        ]
        # Where someone has written for the sign, their words stand in for its own.
        written = {name for m in sized if not m.worded and m.events[1:] == () for name in m.events}
        offered = [m for m in sized if not (m.worded and m.events[0] in written)]
        offered = _without_understatements(offered, events)
        if self.room == 1:
            return offered
        # Two events may read alike, and a sign must not show one page twice.
        offered.sort(key=lambda message: _severity(message, events))
        return list({self.multi_of(message, events): message for message in offered}.values())

    def may_tell(self, event: Event) -> bool:
        return not self._objection_to(event)

    def has_passed(self, event: Event) -> bool:
        """Whether an event lies behind it, or on the opposite carriageway."""
        seen = self._sight(event)
        return not event.scope and (seen.is_behind or seen.relation == "opposite")

    def objection(self, message: Message, events: Events) -> str:
        """Why policy keeps a message off this sign, or "" if it does not."""
        told = [events[name] for name in message.events]
        if objection := next(filter(None, map(self._objection_to, told)), ""):
            return objection
        if message.is_composed and not message.multi:
            is_worded = any(event.facts and event.facts.what != "alert" for event in told)
            return f"a sign words it from the facts, as {told[0].id}@sign" if is_worded else ""
        if message.roads == "any" or told[0].scope:
            return ""
        if message.worded:
            return "" if self._is_in_reach(self._sight(told[0])) else "it is too far off"
        if message.roads == "own" and not any(map(self._is_on_road_of, told)):
            return "an operator's text stays on the event's own road, unless added with --any-road"
        return ""

    def _objection_to(self, event: Event) -> str:
        if event.scope:
            return ""
        seen = self._sight(event)
        if seen.relation == "opposite":
            return "it is on the opposite carriageway"
        if seen.is_behind:
            return "it is behind this sign, or off the way of its drivers"
        if _is_off_the_lanes(seen.facts) and not self._is_last_before(seen):
            return "it closes no lane, so only the last sign before it tells it"
        return ""

    def _is_in_reach(self, seen: _Sighting) -> bool:
        facts, style = seen.facts, self.policy.style
        is_ramp = facts.part in RAMPS
        if is_ramp and facts.what == "roadworks" and facts.closed != "all":
            return seen.where.is_ahead and seen.distance_m <= WARNING_M  # the ramp is still open
        if seen.where.is_ahead or (facts.closed == "all" and not is_ramp):
            return seen.distance_m <= style.reach_m
        return seen.distance_m <= min(style.other_road_reach_m, style.reach_m)

    def _is_on_road_of(self, event: Event) -> bool:
        """True also where the links do not say."""
        own = self.links[self.link].road
        roads = {self.links[link].road for link in event.links if link in self.links}
        return not own or "" in roads or own in roads or not self.own_road.isdisjoint(event.links)

    # What it must tell

    def warnings(self, offered: Iterable[Message], events: Events) -> list[Message]:
        """The messages of which it must show the first that it is free to."""
        near, worse = [], []
        for message in offered:
            event = events[message.events[0]]
            if message.events[1:] or not event.facts or not event.severity:
                continue
            seen = self._sight(event)
            if seen.relation == "own" and _stops_traffic(seen.facts):
                rank = -event.severity, seen.distance_m, -message.weight, message.id
                if self._is_last_before(seen):
                    near.append((rank, message))
                elif seen.facts.closed == "all" and not self._is_told_later(seen):
                    worse.append((rank, message))
        return [message for _, message in sorted([*near, *worse])] if near else []

    def _is_last_before(self, seen: _Sighting, planned: Period | None = None) -> bool:
        is_near = seen.where.is_ahead and (planned is not None or seen.distance_m <= WARNING_M)
        return is_near and not self._is_told_later(seen, planned)

    def _is_told_later(self, seen: _Sighting, planned: Period | None = None) -> bool:
        """Whether a sign between this one and the event has a face that could tell it."""
        return any(
            distance_m <= seen.distance_m
            and self._word(_from_further_on(seen, distance_m), face, planned)
            for distance_m, face in self.next_signs
        )

    # Where an event lies

    def _sight(self, event: Event) -> _Sighting:
        """Remembered, since every rule asks again, for each of the event's messages."""
        seen = self._sightings.get(event)
        if seen is None:
            if len(self._sightings) > _MAX_REMEMBERED:
                self._sightings.clear()
            seen = self._sightings[event] = self._look_for(event)
        return seen

    @cached_property
    def _sightings(self) -> dict[Event, _Sighting]:
        return {}

    def _look_for(self, event: Event) -> _Sighting:
        facts = event.facts or Facts("")
        known = [link for link in event.links if link in self.links]
        if not known:
            return _Sighting(facts, Where(), "other", 0.0, self._names_opposite(facts))
        link = min(known, key=self._nearness)
        stretch = self.links[link]
        offset_m = event.offset_m if link == event.links[0] else None
        distance_m = stretch.distance_m + (offset_m or 0)

        extent_m, is_behind = None, False
        if link == self.link:
            began_before = not {*self.feeders}.isdisjoint(event.links)
            is_behind = began_before or (offset_m is not None and distance_m < 0)
            rest = [self.links[n] for n in known if self.links[n].relation == "own"]
            if is_behind and facts.what in _WIDESPREAD and self.is_measured and rest[1:]:
                extent_m, is_behind = max(s.distance_m + s.length_m for s in rest), False

        facts = _completed(facts, stretch, offset_m or 0)
        is_ahead = stretch.relation == "own" or (
            stretch.relation == "branch" and facts.part in (*_EXITS, "ramp")
        )
        # Somewhere on the sign's own link: no distance is known.
        has_distance = is_ahead and self.is_measured and distance_m >= 0
        where = Where(
            is_ahead=is_ahead,
            distance_m=distance_m if has_distance else None,
            is_own_road=is_ahead and bool(self.links[self.link].road),
            is_next_exit=link == self._next_exit,
            is_joined_midway=link != event.links[0] or (link == self.link and distance_m <= 0),
            extent_m=extent_m,
        )
        is_beside = _is_for_other_drivers(facts, stretch)
        return _Sighting(facts, where, stretch.relation, max(distance_m, 0), is_behind or is_beside)

    def _nearness(self, link: str) -> tuple[int, float]:
        return _NEAREST_FIRST.index(self.links[link].relation), self.links[link].distance_m

    def _names_opposite(self, facts: Facts) -> bool:
        own = self.links[self.link]
        return bool(own.road) and own.road == facts.road and is_opposite(own, facts.direction)

    @cached_property
    def _next_exit(self) -> str | None:
        branches = [(s.distance_m, n) for n, s in self.links.items() if s.relation == "branch"]
        return min(branches)[1] if branches and self.links[self.link].kind == "main" else None


def is_opposite(stretch: Stretch, direction: Direction | None) -> bool:
    return {stretch.direction, direction} in ({"north", "south"}, {"east", "west"})


def located_on(facts: Facts, link: Link, offset_m: float) -> Facts:
    """The facts, with what their link says of the road, the place and the lanes."""
    stretch = Stretch("other", 0, 0, link.road, link.direction, link.kind, link.place, 0)
    facts = _completed(facts, stretch, offset_m)
    has_lanes = link.lanes and (facts.lanes_closed or 0) < link.lanes <= 30
    return structs.replace(facts, lanes=link.lanes) if has_lanes and not facts.lanes else facts


def _completed(facts: Facts, stretch: Stretch, offset_m: float) -> Facts:
    """The links' names come first for the road, so that all signs call it the same."""
    facts = structs.replace(facts, part=facts.part or stretch.kind)
    if facts.part == "ramp" and stretch.kind in (*_EXITS, "entrance"):
        facts = structs.replace(facts, part=stretch.kind)
    if stretch.road:
        direction = stretch.direction or facts.direction
        facts = structs.replace(facts, road=stretch.road, direction=direction)
    if facts.place or not stretch.place:
        return facts
    if stretch.kind in (*_EXITS, "entrance"):
        return structs.replace(facts, place=stretch.place) if facts.part == stretch.kind else facts
    past_m = stretch.past_place_m + offset_m
    if facts.part not in (None, "main", "street") or past_m > PAST_PLACE_M:
        return facts
    relation = "at" if past_m <= AT_PLACE_M else "after"
    return structs.replace(facts, place=stretch.place, relation=relation)


def _is_for_other_drivers(facts: Facts, stretch: Stretch) -> bool:
    """Whether an event is on a ramp or a street that the network lacks, beside this link."""
    if facts.part == "street":
        # Where links have no kinds, it may have been put on the freeway that it crosses.
        return facts.closed != "all" if stretch.kind is None else stretch.kind != "street"
    if facts.part == "entrance":
        return stretch.kind == "main" or (stretch.kind is None and stretch.relation == "own")
    if facts.part in (*_EXITS, "ramp"):
        return stretch.kind == "main" and stretch.relation != "own"
    return False


def _is_off_the_lanes(facts: Facts) -> bool:
    if facts.closed == "shoulder":
        return True
    return facts.closed == "none" and facts.what in ("stall", "roadworks")


def _stops_traffic(facts: Facts) -> bool:
    is_on_the_road = facts.part in (None, "main", "street") and not facts.only
    return is_on_the_road and (facts.closed in ("some", "all") or facts.what == "queue")


def _from_further_on(seen: _Sighting, metres: float) -> _Sighting:
    if seen.where.distance_m is None:
        return seen
    return seen._replace(where=seen.where._replace(distance_m=seen.where.distance_m - metres))


def _without_understatements(messages: list[Message], events: Events) -> list[Message]:
    """Agencies list one site under several permits. Only the widest of those closures is true."""
    widest: dict[object, Message] = {}

    def width(message: Message) -> tuple[float, int]:
        event = events[message.events[0]]
        return event.severity, (event.facts and event.facts.lanes_closed) or 0

    for message in sorted(messages, key=width):
        event = events[message.events[0]]
        if message.worded and (facts := event.facts) and facts.what == "roadworks" and facts.place:
            widest[event.links[:1], facts.part, facts.place, facts.side, facts.only] = message
        else:
            widest[message.id] = message
    return list(widest.values())


def _severity(message: Message, events: Events) -> float:
    return message.weight * sum(events[name].severity for name in message.events)

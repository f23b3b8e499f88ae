"""A sign: what it says of each event, what it may tell, and what it must.

`Sign` is the part of an outlook that only a device with a face has. The agent, the planner and
`solve` all ask it, so nothing is planned that cannot be shown. Three rules hold whatever a reading
costs:

- The last sign on the same road within 3 km of a blocked lane warns of it, unless it has worse to
  tell. That message is forced, as a pin is. So is that of a closed exit, if all else is slighter.
- A closed shoulder, or a stall on one, goes no further than that sign.
- No sign tells of the opposite carriageway.
"""

from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cached_property
from typing import Annotated, Literal, NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct, structs

from mbmap.model.entities import Event, Factor, Id, Message
from mbmap.model.facts import EXITS, RAMPS, Facts, Name
from mbmap.model.severity import (
    WIDESPREAD,
    closes_exit,
    is_dire,
    is_minor,
    is_off_the_lanes,
    stops_traffic,
)
from mbmap.model.stretch import Relation, Stretch, completed, is_for_other_drivers, is_opposite
from mbmap.model.surroundings import queue_behind
from mbmap.model.work_sites import wider_closures
from mbmap.signs.multi import Face, escaped, lines_of, typed
from mbmap.signs.style import Style
from mbmap.signs.wording import SHORT_LINES, Period, Where, word

WARNING_M = 3000.0
TAILBACK_M = 800.0  # a shorter queue behind an incident is not worth a page
MAX_NOTICE_HOURS = 144  # so that the name of a day means one day
_MAX_REMEMBERED = 2000
_LARGEST_FACE = Face(255, 255, 255)

_NEAREST_FIRST: tuple[Relation, ...] = ("own", "branch", "other", "opposite")

Events = Mapping[str, Event]


class Policy(Struct, frozen=True, omit_defaults=True):
    """An agency's choices for all of its signs, from scenario.toml."""

    style: Style
    situations: Literal[1, 2] = 1  # that one sign may tell at a time
    notice_hours: Annotated[float, Meta(ge=0, le=MAX_NOTICE_HOURS)] = 0.0
    timezone: Name = "UTC"


class _Sighting(NamedTuple):
    """An event as seen from one sign."""

    facts: Facts  # with what the links add
    where: Where
    relation: Relation
    distance_m: float
    is_behind: bool

    @property
    def stops_own_road(self) -> bool:
        return self.relation == "own" and stops_traffic(self.facts)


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
        if multi and message.approved is None:
            multi = self._with_tailback(events[message.events[0]], events) or multi
        return multi if message.approved is None or multi in message.approved else ""

    def why_wordless(self, message: Message, events: Events) -> str:
        """Why `multi_of` gives nothing, even with approval."""
        if message.worded:
            seen = self._sight(events[message.events[0]])
            if seen.is_behind or self.links.keys().isdisjoint(events[message.events[0]].links):
                return "the event is not on the way of this sign's drivers"
            if not self._word(seen, _LARGEST_FACE):
                return "neither the facts nor the links say what and where, in a sign's words"
        return f"it cannot be said truly and whole on a face of {self.face}"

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

    def _with_tailback(self, event: Event, events: Events) -> str:
        """Where its queue begins well before an incident, that comes first: a page for each."""
        tail, seen = self._tail_of(event, events), self._sight(event)
        style = self.policy.style
        if not tail or seen.distance_m - tail.distance_m < TAILBACK_M:
            return ""
        # There is no room for the lanes, which a sign nearer to them may tell.
        cause = (
            seen.facts if seen.facts.closed == "all" else structs.replace(seen.facts, closed=None)
        )
        told = (tail.facts, tail.where), (cause, seen.where)
        pages = [word(facts, where, self.face, style, short=True) or "" for facts, where in told]
        units = sum(len(lines) for page in pages for lines in lines_of(page))
        fits = min(self.face.pages, style.max_pages) > 1 and units <= style.max_units
        return "[np]".join(pages) if fits and all(pages) else ""

    def _tail_of(self, event: Event, events: Events) -> _Sighting | None:
        """The queue behind an incident, if this is the last sign before it."""
        if queue := events.get(queue_behind(event.id)):
            seen = self._sight(queue)
            if seen.relation == "own" and not seen.is_behind and self._is_last_before(seen):
                return seen
        return None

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
        understated = wider_closures(events[m.events[0]] for m in offered if m.worded)
        offered = [m for m in offered if not (m.worded and m.events[0] in understated)]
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
            is_worded = is_superseded(message, events)
            return "a sign words the event for itself, from its facts" if is_worded else ""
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
        if is_off_the_lanes(seen.facts) and not self._is_last_before(seen):
            return "it closes no lane, so only the last sign before it tells it"
        return ""

    def _is_in_reach(self, seen: _Sighting) -> bool:
        facts, style = seen.facts, self.policy.style
        if facts.part in RAMPS and facts.what == "roadworks" and facts.closed != "all":
            return seen.where.is_ahead and seen.distance_m <= WARNING_M  # the ramp is still open
        if seen.distance_m > style.reach_m:
            return False
        if not is_minor(facts):
            is_shut = facts.closed == "all"
            return seen.where.is_ahead or is_shut or seen.distance_m <= style.other_road_reach_m
        if seen.where.is_ahead:
            return seen.distance_m <= style.minor_reach_m or not self._is_told_later(seen)
        is_news = facts.what != "roadworks" or facts.closed is not None
        return is_news and seen.distance_m <= style.minor_other_road_reach_m

    def _is_on_road_of(self, event: Event) -> bool:
        """True also where the links do not say."""
        own = self.links[self.link].road
        roads = {self.links[link].road for link in event.links if link in self.links}
        return not own or "" in roads or own in roads or not self.own_road.isdisjoint(event.links)

    # What it must tell

    def warnings(self, offered: Iterable[Message], events: Events) -> list[Message]:
        """The messages of which it must show the first that it is free to."""
        seen = {
            message: self._tail_of(event, events) or self._sight(event)
            for message in offered
            if not (message.events[1:] or (event := events[message.events[0]]).scope)
            if event.severity
        }

        def severity(message: Message) -> float:
            return events[message.events[0]].severity

        due = [m for m, one in seen.items() if one.stops_own_road and self._is_last_before(one)]
        if due:
            worst = max(map(severity, due))
            due += (m for m, one in seen.items() if severity(m) > worst and self._is_urgent(one))
        else:
            rivals = (m for m, one in seen.items() if one.relation == "own" or is_dire(one.facts))
            worst = max(map(severity, rivals), default=0)
            due = [m for m, one in seen.items() if closes_exit(one.facts) and severity(m) >= worst]
            due = [message for message in due if self._is_last_before(seen[message])]
        return sorted(due, key=lambda m: (-severity(m), seen[m].distance_m, -m.weight, m.id))

    def _is_urgent(self, seen: _Sighting) -> bool:
        """Whether it may take the place of a warning: it too is near, or no later sign tells it."""
        is_near = seen.distance_m <= WARNING_M and not is_off_the_lanes(seen.facts)
        is_own = seen.relation == "own"
        return is_own and (is_near or is_dire(seen.facts)) and not self._is_told_later(seen)

    def _is_last_before(self, seen: _Sighting, planned: Period | None = None) -> bool:
        is_near = seen.where.is_ahead and (planned is not None or seen.distance_m <= WARNING_M)
        return is_near and not self._is_told_later(seen, planned)

    def _is_told_later(self, seen: _Sighting, planned: Period | None = None) -> bool:
        """Whether a sign between this one and the event has a face that could tell it."""
        # A sign at the very start of the link after an exit has already passed that.
        before_m = seen.distance_m - (1 if seen.relation == "branch" else 0)
        return any(
            distance_m <= before_m and self._word(_from_further_on(seen, distance_m), face, planned)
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
        # The distance to an exit is to where it leaves the road.
        distance_m = stretch.distance_m + (0 if stretch.relation == "branch" else offset_m or 0)

        extent_m, is_behind = None, False
        if link == self.link:
            began_before = not {*self.feeders}.isdisjoint(event.links)
            is_behind = began_before or (offset_m is not None and distance_m < 0)
            rest = [self.links[n] for n in known if self.links[n].relation == "own"]
            if is_behind and facts.what in WIDESPREAD and self.is_measured and rest[1:]:
                extent_m, is_behind = max(s.distance_m + s.length_m for s in rest), False

        facts = completed(facts, stretch, offset_m or 0, has_distance=stretch.relation == "own")
        is_ahead = stretch.relation == "own" or (
            stretch.relation == "branch" and facts.part in (*EXITS, "ramp")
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
        is_beside = is_for_other_drivers(facts, stretch)
        return _Sighting(facts, where, stretch.relation, max(distance_m, 0), is_behind or is_beside)

    def _nearness(self, link: str) -> tuple[int, float]:
        return _NEAREST_FIRST.index(self.links[link].relation), self.links[link].distance_m

    def _names_opposite(self, facts: Facts) -> bool:
        own = self.links[self.link]
        is_same_road = bool(own.road) and own.road == facts.road
        return is_same_road and is_opposite(own.direction, facts.direction)

    @cached_property
    def _next_exit(self) -> str | None:
        branches = [(s.distance_m, n) for n, s in self.links.items() if s.relation == "branch"]
        return min(branches)[1] if branches and self.links[self.link].kind == "main" else None


def is_superseded(message: Message, events: Events) -> bool:
    """Whether it is a feed's sentence about an event that signs word for themselves."""
    facts = (events[name].facts for name in message.events if name in events)
    is_worded = any(own and own.what != "alert" for own in facts)
    return is_worded and message.is_composed and not message.multi


def _from_further_on(seen: _Sighting, metres: float) -> _Sighting:
    if seen.where.distance_m is None:
        return seen
    return seen._replace(where=seen.where._replace(distance_m=seen.where.distance_m - metres))


def _severity(message: Message, events: Events) -> float:
    return message.weight * sum(events[name].severity for name in message.events)

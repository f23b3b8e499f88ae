"""Makes events of a feed's records, and words the messages that may tell them."""

import bisect
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import get_args

from mbmap.model.entities import Audience, Event, Message
from mbmap.model.facts import Direction, Facts
from mbmap.protocol.codec import digest
from mbmap.signs.multi import MAX_MULTI_LENGTH, escaped, has_tags, tagged
from mbmap_coordinator.feeds.headline import headline
from mbmap_coordinator.feeds.matching import Match
from mbmap_coordinator.feeds.notice import DENM_CAUSES, Texts
from mbmap_coordinator.feeds.schedule import DAY_S, Period
from mbmap_coordinator.feeds.settings import Source
from mbmap_coordinator.feeds.template import Template, fill
from mbmap_coordinator.feeds.tree import JOINERS

MAX_NAME_LENGTH = 90  # with the feed's name, a time and a template's name, it fits an id
MAX_SHARED = 3  # of each template's messages that tell an event together with others
MAX_ALIKE = 32  # events in one message, where they all read the same

_DIRECTIONS = tuple(f"{name}bound" for name in get_args(Direction))


class Occurrence:
    """One period of a record, as an event. It keeps its texts for as long as it is listed."""

    def __init__(self, name: str, match: Match, period: Period) -> None:
        self.id, self.match, self.period = name, match, period
        start, end = (None if math.isinf(time) else time for time in period)
        cause = DENM_CAUSES.get(match.facts.what, match.notice.denm_cause)
        self.event = Event(
            name, match.links, match.severity, start, end, cause, match.facts, match.offset_m
        )
        self.direction = _direction(match)
        self.position = match.notice.shapes[0].positions[0]
        self.texts: dict[str, tuple[Audience, str] | None] = {}  # by template


Group = tuple[Occurrence, ...]


def event_id(feed: str, record: str) -> str:
    """Spaces part ids in a list, and the other marks are our own."""
    plain = re.sub(f"[ ~@+{JOINERS}]", "_", record)
    if plain != record or len(plain) > MAX_NAME_LENGTH:
        plain = f"{plain[: MAX_NAME_LENGTH - 17]}_{digest(record.encode()).hex()}"
    return f"{feed}:{plain}"


class Composer:
    """Words a feed's messages. One that it worded last time comes back as the same object."""

    def __init__(self, templates: Mapping[str, Template], source: Source) -> None:
        self._templates, self._zone, self._language = templates, source.zone, source.language
        self._made: dict[tuple[str, Group], Message | None] = {}
        self._shared: dict[tuple[str, Group], list[Group]] = {}  # how each lot was last grouped

    def compose(self, occurrences: Sequence[Occurrence]) -> list[Message]:
        before, self._made = self._made, {}
        shared, self._shared = self._shared, {}
        by_id = {message.id: message for message in before.values() if message}
        for name, template in self._templates.items():
            for group in self._groups(occurrences, name, template, shared):
                if (key := (name, group)) in before:
                    self._made[key] = before[key]
                elif message := self._message(group, name, template):
                    old = by_id.get(message.id)
                    self._made[key] = old if old == message else message
                else:
                    self._made[key] = None
        return list(filter(None, self._made.values()))

    def _groups(
        self,
        occurrences: Sequence[Occurrence],
        name: str,
        template: Template,
        known: Mapping[tuple[str, Group], list[Group]],
    ) -> Iterator[Group]:
        """The events, alone or together, that a template has a message for."""
        together: dict[tuple[object, ...], list[Occurrence]] = {}
        for one in occurrences:
            if name not in one.texts:
                one.texts[name] = self._text(one, template)
            if not (own := one.texts[name]):
                continue
            if not template.item:
                yield (one,)
                together.setdefault(own, []).append(one)
            elif road := one.match.facts.road:
                together.setdefault((own[0], road, one.direction), []).append(one)
        for several in together.values():
            if len(several) > 1:
                key = name, tuple(several)
                self._shared[key] = known[key] if key in known else _shared(several, template)
                yield from self._shared[key]

    def _text(self, one: Occurrence, template: Template) -> tuple[Audience, str] | None:
        """Its own message, or its item in a digest. None if the template is not for it."""
        own = template.word_for(one.match.notice.vehicle_class).casefold()
        meant = template.vehicle_class.casefold()
        if own and meant and own != meant:
            return None
        text = fill(template.item or template.text, self._values(one, template))
        if not template.item:
            text = _shortened(text, template.max_length)
        return (Audience(template.language.casefold(), meant or own), text) if text else None

    def _message(self, group: Group, name: str, template: Template) -> Message | None:
        texts = [own for one in group if (own := one.texts[name])]
        audience, text = texts[0]
        if template.item:
            items = template.separator.join(dict.fromkeys(item for _, item in texts))
            direction = template.word_for(group[0].direction)
            values = {"items": items, "road": group[0].match.facts.road, "direction": direction}
            text = fill(template.text, values)
            if len(text) > template.max_length:  # cut, it would not tell them all
                return None
        told = tuple(one.id for one in group)
        others = f"+{digest(' '.join(told).encode()).hex()[:8]}" if told[1:] else ""
        size = template.size_of(text)
        multi = self._multi(group, template)
        label = f"{told[0]}{others}~{name}"
        return Message(label, size, told, template.weight, text, audience, multi=multi)

    def _multi(self, group: Group, template: Template) -> str:
        """The text as a sign gets it, if the template has tags. The feed's own words stay text."""
        if not has_tags(template.text + template.item + template.separator):
            return ""
        values = [
            {field: escaped(value) for field, value in self._values(one, template).items()}
            for one in group
        ]
        items = dict.fromkeys(fill(tagged(template.item), own) for own in values)
        listed = {"items": tagged(template.separator).join(items)}
        multi = fill(tagged(template.text), values[0] | listed)
        return multi if len(multi) <= MAX_MULTI_LENGTH else ""

    def _values(self, one: Occurrence, template: Template) -> dict[str, str]:
        notice, facts, (start, end) = one.match.notice, one.match.facts, one.period
        if notice.expected_end is not None:
            end = notice.expected_end
        until = ""
        if self._zone and 0 < end < 1e11:
            form = "%H:%M" if end - start <= DAY_S else "%Y-%m-%d"
            until = datetime.fromtimestamp(end, self._zone).strftime(form)
        what = self._in_language(notice.titles, template) or headline(notice, facts)
        return {
            "what": template.phrase_for(what),
            "road": facts.road,
            "direction": template.word_for(one.direction),
            "place": notice.place or (facts.place if facts.relation == "at" else ""),
            "lanes": _lanes(facts),
            "description": self._in_language(notice.descriptions, template),
            "until": until,
        }

    def _in_language(self, texts: Texts, template: Template) -> str:
        wanted = (template.language or self._language).casefold().partition("-")[0]
        fitting = (
            text
            for language, text in texts.items()
            if (language or self._language.casefold()).partition("-")[0] == wanted
        )
        return next(fitting, "" if template.language else next(iter(texts.values()), ""))


def _direction(match: Match) -> str:
    """As it is signed, or else as it runs. Which way a ramp runs says nothing of its road."""
    if match.facts.direction:
        return f"{match.facts.direction}bound"
    heading = match.notice.heading
    if not heading or match.notice.both_ways or match.facts.part not in (None, "main", "street"):
        return ""
    return _DIRECTIONS[round(heading.degrees / 90) % 4]


def _lanes(facts: Facts) -> str:
    is_counted = facts.closed == "some" and facts.lanes_closed and facts.lanes
    return f"{facts.lanes_closed}/{facts.lanes}" if is_counted else ""


def _shortened(text: str, length: int) -> str:
    if len(text) <= length:
        return text
    return (text[: length - 2].rpartition(" ")[0] or text[: length - 3]).rstrip(".,;:") + "..."


def _shared(several: list[Occurrence], template: Template) -> list[Group]:
    """Neighbours for a digest, or events that read alike: a device need not carry a text twice."""
    if template.item:
        return list(_longest(_neighbours(several, template.max_events)))
    return [group for lot in _by_area(several) for group in _longest(_active_together(lot))]


def _changes(along: Sequence[Occurrence]) -> list[tuple[float, bool, int]]:
    """Each start and end, in order, with the event's place in the list. Ends come first."""
    starts = [(one.period.start, True, place) for place, one in enumerate(along)]
    return sorted(starts + [(one.period.end, False, place) for place, one in enumerate(along)])


def _neighbours(several: list[Occurrence], most: int) -> dict[Group, float]:
    """Each run of events that are active together with no other between, and for how long."""
    along = _in_travel_order(several)
    ends = [one.period.end for one in along]
    active: list[int] = []
    runs: dict[tuple[int, ...], float] = {}
    for time, is_start, place in _changes(along):
        at = bisect.bisect_left(active, place)
        if is_start:
            active.insert(at, place)
        else:
            del active[at : at + 1]
        for first in range(max(at - most + 1, 0), at + 1):
            for stop in range(first + 2, min(first + most, len(active)) + 1):
                run = tuple(active[first:stop])
                if run not in runs and (end := min(map(ends.__getitem__, run))) > time:
                    runs[run] = end - time
    return {tuple(map(along.__getitem__, run)): span_s for run, span_s in runs.items()}


def _active_together(nearby: list[Occurrence]) -> dict[Group, float]:
    """Each set that at some time is all that is active, and for how long."""
    along = _in_travel_order(nearby)
    active: set[int] = set()
    sets: dict[Group, float] = {}
    last = -math.inf
    for time, is_start, place in _changes(along):
        if time > last and len(active) > 1:
            sets[tuple(along[member] for member in sorted(active))] = time - last
        if is_start:
            active.add(place)
        else:
            active.discard(place)
        last = time
    return sets


def _longest(groups: dict[Group, float]) -> Iterable[Group]:
    """Those that are among the longest-lasting of each of their events.

    The choice depends on neighbours alone, so one changed record changes few messages.
    """
    ranks = Counter[Occurrence]()
    for group in sorted(groups, key=lambda own: (-groups[own], len(own), own[0].id, own[-1].id)):
        if all(ranks[one] < MAX_SHARED for one in group):
            yield group
        for one in group:
            ranks[one] += 1


def _by_area(several: list[Occurrence], cell_degrees: float = 8.0) -> Iterator[list[Occurrence]]:
    """In lots of at most MAX_ALIKE, by squares of the map that halve until a lot fits."""
    if len(several) <= MAX_ALIKE or cell_degrees < 0.05:
        by_time = sorted(several, key=lambda one: (one.period, one.id))
        yield from (by_time[at : at + MAX_ALIKE] for at in range(0, len(by_time), MAX_ALIKE))
        return
    cells: dict[tuple[float, float], list[Occurrence]] = {}
    for one in several:
        lon, lat = one.position
        cells.setdefault((lon // cell_degrees, lat // cell_degrees), []).append(one)
    for own in cells.values():
        yield from _by_area(own, cell_degrees / 2)


def _in_travel_order(along: list[Occurrence]) -> list[Occurrence]:
    """Where the road has no direction, from the south-west."""
    directions = {one.direction for one in along}
    direction = directions.pop() if len(directions) == 1 else ""
    angle = math.radians(90 * _DIRECTIONS.index(direction) if direction else 45)
    east, north = math.sin(angle), math.cos(angle)
    return sorted(along, key=lambda one: (one.position[0] * east + one.position[1] * north, one.id))

"""The ways to say each part of an event in a style, the fullest first.

Every way is true by itself, so `wording` may take whichever fits. No ways at all means that the
part is unknown, or cannot be said.
"""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import islice, product

from mbmap.model.facts import RAMPS, Facts
from mbmap.signs.multi import Face
from mbmap.signs.style import FIELD, Names, Style

TIE = "\u00a0"  # a space at which a line is never broken
NAME_SPACE = "\u202f"  # one within a name, at which it is broken only as a last resort
MAX_WAYS = 200
ON_THE_SHOULDER = ("crash", "stall", "fire", "debris", "animal", "pedestrian", "police")

Ways = Sequence[str]


def filled(patterns: Ways, fields: Mapping[str, Ways]) -> list[str]:
    """Each pattern with each choice of its fields. A later field is shortened before an earlier."""
    ways: list[str] = []
    for pattern in patterns:
        pieces = FIELD.split(pattern)  # text and names of fields, in turn
        choices = [fields.get(piece, ()) if i % 2 else (piece,) for i, piece in enumerate(pieces)]
        ways += map("".join, islice(product(*choices), MAX_WAYS))
    return ways[:MAX_WAYS]


def _tied(ways: Ways) -> list[str]:
    return [TIE.join(way.split()) for way in ways]


@lru_cache(maxsize=128)  # each sign near an event asks for the same few names, several times
def _respelled(name: str, names: Names) -> str:
    for pattern, replacement in names.spelling:
        name = re.sub(pattern, replacement, name)[:200]
    is_usable = any(map(str.isalnum, name)) and not any(
        re.search(pattern, name) for pattern in names.unusable
    )
    return name.strip() if is_usable else ""


class Phrases:
    """A style's phrases, filled in for one face."""

    def __init__(self, style: Style, face: Face) -> None:
        self._style, self._face = style, face

    def say(self, phrase: str, **fields: Ways) -> list[str]:
        return filled(self._style.phrases[phrase], fields)

    # What

    def what(self, facts: Facts) -> list[str]:
        limit = []
        if facts.limit_kmh:
            in_units = facts.limit_kmh / self._style.speed_unit_kmh
            # 100 km/h is no limit in miles: one that does not convert is not told.
            if abs(in_units - 5 * round(in_units / 5)) < 0.7:
                limit = [str(5 * round(in_units / 5))]
        ways = filled(self._style.what.get(facts.what, ()), {"limit": limit})
        return self.say("reported", what=ways) if facts.status == "reported" else ways

    def closed(self, facts: Facts) -> list[str]:
        return self.say("blocked" if facts.blocked else "closed")

    def lanes(self, facts: Facts, is_near: bool) -> list[str]:
        """Near them a driver needs the side, to merge. Further off, how many there are."""
        side = self.say(facts.side) if facts.side and facts.side != "both" else []
        count = [str(facts.lanes_closed)] if facts.lanes_closed else []
        if kind := self.reserved(facts):
            is_one = facts.lanes_closed == 1 or (facts.closed == "some" and not facts.lanes_closed)
            phrase = "reserved_lane" if is_one else "reserved_lanes"
            return self.say(phrase, kind=kind, closed=self.closed(facts))
        if facts.closed == "all":
            phrase = "all_blocked" if facts.blocked else "all_closed"
        elif facts.closed == "shoulder":
            phrase = "on_shoulder" if facts.what in ON_THE_SHOULDER else "shoulder"
        elif facts.closed != "some":
            return []
        elif not facts.lanes_closed:
            phrase = "some_lanes"
        elif facts.lanes_closed == 1:
            phrase = "one_lane"
        else:
            phrase = "several_lanes_near" if is_near else "several_lanes"
        return self.say(phrase, side=side, count=count, closed=self.closed(facts))

    def only(self, facts: Facts) -> list[str]:
        phrase = "closed_to" if facts.closed in ("some", "all") else "only"
        return self.say(phrase, vehicles=[self._cased(facts.only)]) if facts.only else []

    def reserved(self, facts: Facts) -> Ways:
        """The kind of lane, such as HOV, if only lanes that are kept for some vehicles are shut."""
        if facts.part in RAMPS or facts.closed not in ("some", "all"):
            return ()
        return self._style.reserved.get((facts.only or "").casefold(), ())

    # Where

    def road(self, name: str, direction: str | None) -> list[str]:
        name, words = self._spelled(name), self.say(direction) if direction else []
        bare, _, last = name.rpartition(" ")
        names = self._forms_of(bare if bare and last in words else name, is_place=False)
        return _tied(self.say("road", road=names, direction=words) if direction else names)

    def place(self, name: str) -> list[str]:
        """An exit's or a ramp's own name, of which nothing may be left off."""
        name = self._spelled(name)
        if re.search(self._style.names.beside, name):
            return []
        return self._bare_number(name) or self._forms_of(name)

    def destination(self, name: str) -> list[str]:
        """Where an exit leads. Its number does not say."""
        is_number = re.search(self._style.names.numbered_exit, self._spelled(name))
        return [] if is_number else self.place(name)

    def exit(self, name: str) -> list[str]:
        names, spelled = self._style.names, self._spelled(name)
        if number := re.search(names.numbered_exit, spelled):
            return _tied(self.say("numbered_exit", place=[number[1] or ""]))
        is_road = re.search(names.numbered_road, spelled)
        return self.say("exit_to_road" if is_road else "exit", place=self.place(name))

    def locator(self, facts: Facts) -> list[str]:
        """AT MAIN ST, and its like."""
        start, relation = self._spelled(facts.place), str(facts.relation)
        if beside := re.search(self._style.names.beside, start):
            start, relation = beside[1] or "", "near"
        starts, ends = self._crossing(start), self._crossing(self._spelled(facts.end_place))
        ways = self.say(relation, place=starts)
        if relation == "at" and starts[:1] != ends[:1]:
            return self.say("between", place=starts[:1], end=ends[:1]) + ways
        return ways

    def until(self, facts: Facts) -> list[str]:
        return self.say("until", place=self._crossing(self._spelled(facts.end_place)))

    def landmark(self, name: str) -> list[str]:
        """A place further along the road, to which a travel time leads."""
        return self._crossing(self._spelled(name))

    def ahead(self, metres: float) -> list[str]:
        if metres < self._style.distances.just_ahead_m:
            return self.say("just_ahead")
        return self.say("ahead", distance=self.distance(metres))

    def distance(self, metres: float) -> list[str]:
        table = self._style.distances
        units = metres / table.unit_m
        whole = max(round(units), 1)
        steps = [*table.steps, (whole, filled(table.whole, {"count": [str(whole)]}))]
        return _tied(min(steps, key=lambda step: abs(step[0] - units))[1])

    # When

    def when(self, start: datetime, end: datetime | None) -> list[str]:
        days = self._style.phrases["days"]
        fields = {"day": [days[start.weekday()]], "start": [self._clock(start)]}
        if end and end - start < timedelta(days=6):  # later, a day's name would be ambiguous
            fields |= {"end": [self._clock(end)], "end_day": [days[end.weekday()]]}
        is_brief = end and end - start < timedelta(days=1)
        return _tied(self.say("when" if is_brief else "when_long", **fields))

    def _clock(self, time: datetime) -> str:
        time += timedelta(minutes=2)  # agencies write 22:01 and 04:59 for 22:00 and 05:00
        minute = time.minute // 5 * 5
        if self._style.clock == 24:
            return f"{time.hour:02}:{minute:02}"
        minutes = f":{minute:02}" if minute else ""
        return f"{time.hour % 12 or 12}{minutes} {'AM' if time.hour < 12 else 'PM'}"

    # Names

    def _cased(self, text: str) -> str:
        text = self._face.spell(text)
        return " ".join((text.upper() if self._style.upper_case else text).split())

    def _spelled(self, name: str) -> str:
        return _respelled(self._cased(name), self._style.names)

    def _crossing(self, name: str) -> list[str]:
        names = self._style.names
        if re.search(names.beside, name):
            return []
        return self._bare_number(name) or self._forms_of(re.sub(*names.crossing, name))

    def _bare_number(self, name: str) -> list[str]:
        """AT 12 would mean nothing, and AT EXIT 12 does."""
        if name[:1].isdigit() and (number := re.search(self._style.names.numbered_exit, name)):
            return _tied(self.say("numbered_exit", place=[number[1] or ""]))
        return []

    def _forms_of(self, name: str, is_place: bool = True) -> list[str]:
        if not name:
            return []
        names, ways = self._style.names, [name]
        for pattern, replacement in names.shorter + (names.shorter_place if is_place else ()):
            ways.append(re.sub(pattern, replacement, ways[-1])[:200])
        ways = list(dict.fromkeys(filter(None, ways)))
        if re.search(names.numbered_road, name) or re.search(names.numbered_exit, name):
            return _tied(ways)
        return [way.replace(" ", NAME_SPACE) for way in ways]

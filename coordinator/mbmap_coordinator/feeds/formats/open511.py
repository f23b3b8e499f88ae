"""Open511, version 1 and its last draft, as XML or JSON."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, date, tzinfo
from typing import Any
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from mbmap.errors import InputError
from mbmap.geo.heading import compass, signed
from mbmap.model.facts import Facts
from mbmap.model.severity import Level
from mbmap_coordinator.feeds import schedule
from mbmap_coordinator.feeds.formats.lanes import closure_in
from mbmap_coordinator.feeds.notice import Notice, Page
from mbmap_coordinator.feeds.schedule import ALL_DAY, DAY_S, Period, Recurrence, Rule, Schedule
from mbmap_coordinator.feeds.shapes import geojson, gml
from mbmap_coordinator.feeds.tree import attribute, by_language, count, has, in_words, text, texts

_LEVELS: dict[str, Level] = {"MINOR": "minor", "MODERATE": "moderate", "MAJOR": "major"}
_LEVELS["SEVERE"] = "extreme"
_TYPES = {
    "CONSTRUCTION": ("roadworks", ""),
    "SPECIAL_EVENT": ("special_event", ""),
    "INCIDENT": ("incident", ""),
    "WEATHER_CONDITION": ("alert", "Bad weather"),
    "ROAD_CONDITION": ("alert", "Road condition"),
}
_SUBTYPES = {  # words to look for, as jurisdictions add subtypes of their own
    "ACCIDENT|COLLISION|CRASH": "crash",
    "DISABLED|STALL": "stall",
    "SPILL|OIL_ON": "spill",
    "OBSTRUCTION|DEBRIS": "debris",
    "FIRE": "fire",
    "FLOOD": "flood",
    "(^|_)IC[EY]($|_)": "ice",
    "SNOW": "snow",
    "FOG": "fog",
    "WIND": "wind",
    "WRONG_WAY": "wrong_way",
}
_STATES = {"CLOSED": "all", "SOME_LANES_CLOSED": "some", "SINGLE_LANE_ALTERNATING": "some"}
_STATES |= {"ALL_LANES_OPEN": "none", "OPEN": "none"}


def read(root: Element, zone: tzinfo | None) -> Page | None:
    if root.tag not in ("open511", "json") or not has(root, "events"):
        return None
    events = root.findall("events/event" if root.tag == "open511" else "events")
    if events and not any(has(event, "schedule") or has(event, "geography") for event in events):
        return None
    page = Page("Open511")
    for event in events:
        page.add(text(event, "id"), _notice, event, root.get("lang", ""), zone)
    links = (link.get("href", "") for link in root.iterfind("pagination/link[@rel='next']"))
    page.more += filter(None, [text(root, "pagination/next_url"), *links])
    return page


def _notice(name: str, event: Element, language: str, zone: tzinfo | None) -> Notice | str:
    if text(event, "status").upper() == "ARCHIVED":
        return "it is archived"
    geography = event.find("geography")
    is_gml = geography is not None and not has(geography, "type")
    roads = event.findall("roads/road") or event.findall("roads")
    # A road that is named only to say that it stays open says nothing of the event.
    roads = [road for road in roads if _closure(road).get("closed") != "none"] or roads
    roads = roads or [Element("road")]
    directions = {text(road, "direction") for road in roads}
    headings = set(map(compass, directions))
    heading = headings.pop() if len(headings) == 1 else None
    what, label = _what(event)
    stated = _closure(roads[0])
    if any(_closure(road) != stated for road in roads):
        # Closed one way or on one road of several, it must not read as closed altogether.
        is_closed = all(_closure(road).get("closed") in ("all", "some") for road in roads)
        stated = {"closed": "some"} if is_closed else {}
    elif _state(roads[0]) == "SINGLE_LANE_ALTERNATING":
        label = "One-way traffic"
    if what in ("alert", "incident") and stated.get("closed") in ("all", "some"):
        what = "closure"
    road, place = text(roads[0], "name"), text(roads[0], "from")
    facts = Facts(
        what,
        "" if road == "Other Roads" else road,  # DriveBC's name for all its minor ones
        signed(min(directions)) if heading else None,
        place=f"{text(roads[0], '+article')} {place}" if _is_beside(roads[0]) else place,
        end_place=text(roads[0], "to"),
        blocked=any(text(road, "+lane_status").lower() == "blocked" for road in roads),
        only=_limited_to(roads) if stated.get("closed") == "all" else None,
        status="reported" if text(event, "certainty").upper() == "LIKELY" else "in_place",
        **stated,
    )
    language = attribute(event, "lang") or language
    return Notice(
        name,
        facts,
        schedule.or_unknown(_schedule, event, zone),
        gml(geography) if geography is not None and is_gml else geojson(geography),
        heading=heading,
        both_ways=heading is None,
        label="" if what == "closure" and label != "One-way traffic" else label,
        place=place.removeprefix("at "),
        descriptions=by_language(event, "headline", language)
        | by_language(event, "description", language),
        level=_LEVELS.get(text(event, "severity").upper()),
        version=schedule.moment_if_any(text(event, "updated")) or 0,
        unused=_unused(event, roads),
    )


def _state(road: Element) -> str:
    return text(road, "state").upper().replace(" ", "_")


def _is_beside(road: Element) -> bool:
    """Whether it lies, say, "west of" its place."""
    return text(road, "+article").endswith(" of") and has(road, "from")


def _what(event: Element) -> tuple[str, str]:
    kind = text(event, "event_type").upper()
    subtypes = " ".join(texts(event, "event_subtypes")).upper().replace(" ", "_")
    named = (what for form, what in _SUBTYPES.items() if re.search(form, subtypes))
    if kind != "CONSTRUCTION" and (what := next(named, "")):
        return what, ""
    return _TYPES.get(kind, ("alert", in_words(kind) or "Incident"))


def _closure(road: Element) -> dict[str, Any]:
    """The Bay Area's own keys name the lanes or the ramp, and say more than the state."""
    lanes, status = text(road, "+lane_type"), text(road, "+lane_status").lower()
    named = closure_in(lanes)
    if lanes and status in ("closed", "blocked"):
        return named
    closed = _STATES.get(_state(road))
    if lanes and status:  # such as "affected"
        is_closed = closed == "some" and named.get("closed") == "some"
        closed = "some" if is_closed else "none" if status == "open" else None
    systems = {system.upper() for system in texts(road, "impacted_systems")}
    if systems and "ROAD" not in systems:  # the state is a pavement's or a cycle lane's
        closed = "none"
    stated: dict[str, Any] = {"part": named.get("part"), "closed": closed}
    shut, working = (count(text(road, key)) for key in ("lanes_closed", "lanes_open"))
    if closed == "some" and shut:
        stated |= {"lanes_closed": shut, "lanes": shut + working if working else None}
    return {fact: value for fact, value in stated.items() if value}


def _limited_to(roads: list[Element]) -> str | None:
    """A road that is closed, and yet has a limit on size or weight, is closed to those over it."""
    kinds = {
        kind.upper() for road in roads for kind in texts(road, "restrictions//restriction_type")
    }
    limits = sorted(in_words(kind).lower() for kind in kinds - {"SPEED"})
    return f"vehicles over a {' or '.join(limits)} limit" if limits else None


def _unused(event: Element, roads: list[Element]) -> str:
    if (status := text(event, "status").upper()) not in ("", "ACTIVE"):
        return f"its status is the unknown {status[:40]!r}"
    if (certainty := text(event, "certainty").upper()) == "POSSIBLE":
        return "it is only possible"
    if certainty not in ("", "OBSERVED", "LIKELY", "UNKNOWN"):
        return f"its certainty is the unknown {certainty[:40]!r}"
    if odd := {_state(road) for road in roads} - {"", *_STATES}:
        return f"its road's state is the unknown {min(odd)[:40]!r}"
    if all(text(road, "name").endswith(" Ferry") for road in roads):
        return "it is about a ferry"
    return ""


def _schedule(event: Element, zone: tzinfo | None) -> Schedule:
    interval_zone = zone
    if name := text(event, "timezone"):
        try:
            interval_zone = zone = ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"unknown timezone {name!r}") from None
    elif text(event, "id").startswith("drivebc.ca/"):
        # Against the specification, this jurisdiction writes its intervals in UTC.
        interval_zone, zone = UTC, zone or ZoneInfo("America/Vancouver")
    spans = (spelled.partition("/") for spelled in texts(event, "schedule/intervals"))
    intervals = [schedule.period(start, end, interval_zone) for start, _, end in spans]
    if any(end < start for start, end in intervals):
        raise InputError("it ends before it starts")
    # The two should never come together. Where they do, the recurring one says more.
    rules: list[Rule] = [*(_recurrences(event, zone) or intervals)]
    if not rules:
        if texts(event, "schedule") or texts(event, "schedules"):
            raise InputError("its schedule has neither intervals nor a start_date")
        return Schedule()
    limits = [rule if isinstance(rule, Period) else rule.within for rule in rules]
    rough = Schedule(Period(min(limits).start, max(end for _, end in limits)), rules)
    return rough if limits == rules else replace(rough, bounds=_first_to_last(rough))


def _first_to_last(rough: Schedule) -> Period:
    first = next(rough.periods(), None)
    if first is None:
        raise InputError("its schedule has no day")
    if rough.is_endless:
        return Period(first.start)
    ends = (end for _, end in rough.periods(rough.bounds.end - 31 * DAY_S))
    return Period(first.start, max(ends, default=rough.bounds.end))


def _recurrences(event: Element, zone: tzinfo | None) -> list[Rule]:
    parts = [
        *event.iterfind("schedule//start_date/.."),
        *event.iterfind("schedules//start_date/.."),
    ]
    dates = texts(event, "schedules//specific_dates")
    if not (parts or dates):
        return []
    zone = schedule.known(zone)
    spelled = (one.partition(" ") for one in (*texts(event, "schedule/exceptions"), *dates))
    exceptions = {_date(day): schedule.hours_in(hours) for day, _, hours in spelled}
    return [_recurrence(part, exceptions, zone) for part in parts] + [
        Recurrence(zone, hours, day.__eq__, _days(day, day, zone))
        for day, spans in exceptions.items()
        for hours in spans
    ]


def _recurrence(part: Element, exceptions: Collection[date], zone: tzinfo) -> Rule:
    first = _date(text(part, "start_date"))
    last = _date(text(part, "end_date")) if text(part, "end_date") else None
    weekdays = [day.removesuffix(".0") for day in texts(part, "days")]
    if odd := set(weekdays) - set("1234567"):
        raise InputError(f"{min(odd)[:40]!r} is not a day from 1 to 7")
    start, end = (text(part, f"daily_{key}", key) for key in ("start_time", "end_time"))
    hours = schedule.time_of_day(start or "0:00"), schedule.time_of_day(end or "24:00")
    if hours == ALL_DAY and len(set(weekdays)) in (0, 7) and not exceptions:  # it never pauses
        until = schedule.local(last, DAY_S, zone) if last else math.inf
        return Period(schedule.local(first, 0, zone), until)

    def is_chosen(day: date) -> bool:
        on_weekday = not weekdays or str(day.isoweekday()) in weekdays
        return first <= day <= (last or day) and on_weekday and day not in exceptions

    return Recurrence(zone, hours, is_chosen, _days(first, last, zone))


def _days(first: date, last: date | None, zone: tzinfo) -> Period:
    """With room for the last day's hours to run past midnight."""
    end = schedule.local(last, 2 * DAY_S, zone) if last else math.inf
    return Period(schedule.local(first, 0, zone), end)


def _date(spelled: str) -> date:
    return schedule.written_time(spelled).date()

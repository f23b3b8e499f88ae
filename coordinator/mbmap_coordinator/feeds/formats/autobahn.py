"""The German Autobahn company's warnings, roadworks and closures, with times in set phrases."""

import math
import re
from datetime import datetime, tzinfo
from typing import Any
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

from mbmap.files.times import parse_time
from mbmap.model.facts import Facts
from mbmap_coordinator.feeds.notice import UNREAD_HOURS, Notice, Page
from mbmap_coordinator.feeds.schedule import (
    DAY_S,
    WEEKDAYS,
    Period,
    Recurrence,
    Schedule,
    Weekdays,
    local,
    time_of_day,
)
from mbmap_coordinator.feeds.shapes import Line, geojson, position
from mbmap_coordinator.feeds.tree import clean, has, is_true, text, texts

_BERLIN = ZoneInfo("Europe/Berlin")
_LISTS = ("warning", "roadworks", "closure")
_WARNINGS = {
    "falschfahrer": "wrong_way",
    "unfall": "crash",
    "pannen|defekte[rs]": "stall",
    "gegenst[aä]nd": "debris",
    r"\btiere?\b": "animal",
    r"\bstau\b|stockend|queue": "queue",
}
_DAY, _CLOCK = r"([0-9]{2}\.[0-9]{2}\.[0-9]{2,4})", r"([0-9]{1,2}:[0-9]{2})"
_WINDOW = re.compile(rf"{_DAY} (?:von )?{_CLOCK}(?: Uhr)? bis (?:zum {_DAY} )?{_CLOCK}")
_WEEKDAYS = ("Montag", "Dienstag", "Mittwoch", "Donnerstag", "Freitag", "Samstag", "Sonntag")
_WEEKDAY = f"(?:{'|'.join(_WEEKDAYS)})"
_WEEKLY = re.compile(
    rf"Jeden (Tag|{_WEEKDAY}(?:(?:,| und) {_WEEKDAY}){{0,6}}) "
    rf"zwischen dem {_DAY} und dem {_DAY} von {_CLOCK} bis {_CLOCK}"
)


def read(root: Element, zone: tzinfo | None) -> Page | None:
    has_records = any(has(root, f"{name}/identifier") for name in _LISTS)
    is_empty = not len(root) and root.attrib and root.attrib.keys() <= set(_LISTS)
    if root.tag != "json" or not (has_records or is_empty):
        return None
    page = Page("Autobahn")
    for item in root:
        if item.tag in _LISTS:
            page.add(text(item, "identifier"), _notice, item)
    return page


def _notice(name: str, item: Element) -> Notice:
    lines = texts(item, "description")
    words = clean(" ".join(lines))
    shapes = geojson(item.find("geometry"))
    if not shapes and (lon := text(item, "coordinate/long")):
        shapes = [Line((position(lon, text(item, "coordinate/lat")),))]
    road, _, stretch = text(item, "title").partition("|")
    route = re.match(r"[A-Z] ?[0-9]+[a-z]?\b", road)
    stated = _meaning(item, words.lower())
    timetable, unused = _schedule(item, words)
    if is_true(item, "future") and math.isinf(timetable.bounds.start):
        unused = "it is still to come, and has no start"
    return Notice(
        name,
        Facts(road=route[0] if route else "", place=stretch.strip(), **stated),
        timetable,
        shapes,
        is_ordered=True,
        label="Notice" if stated["what"] == "alert" else "",
        descriptions={"de": words},
        unused=unused,
    )


def _meaning(item: Element, words: str) -> dict[str, Any]:
    kind = text(item, "display_type").upper()
    stated: dict[str, Any] = {"what": "closure" if item.tag == "closure" else "roadworks"}
    if item.tag == "warning":
        found = (what for form, what in _WARNINGS.items() if re.search(form, words))
        is_queue = re.match("QUEU|STATIONARY|SLOW", text(item, "abnormalTrafficType"))
        stated["what"] = next(found, "queue" if is_queue else "alert")
    if kind == "WEIGHT_LIMIT_35":
        return {"what": "closure", "closed": "all", "only": "vehicles over 3.5 t"}
    if kind == "CLOSURE_ENTRY_EXIT":
        return stated | {"part": "ramp", "closed": "all"}
    if kind == "CLOSURE" or is_true(item, "isBlocked"):
        return stated | {"what": stated["what"].replace("alert", "closure"), "closed": "all"}
    return stated


def _schedule(item: Element, words: str) -> tuple[Schedule, str]:
    """Also why the record cannot be told, if its hours are in a phrase that is not known."""
    weekly = [_weekly(*found) for found in _WEEKLY.findall(words)]
    words = _WEEKLY.sub("", words)
    if re.search(r"\bJeden\b", words):
        return Schedule(), UNREAD_HOURS
    windows = [_window(*found) for found in _WINDOW.findall(words)]
    if spans := [*windows, *(rule.within for rule in weekly)]:
        bounds = Period(min(spans).start, max(end for _, end in spans))
        return Schedule(bounds, [*windows, *weekly]), ""
    begins, ends = (
        re.search(rf"{word}: {_DAY} (?:um )?{_CLOCK}", words) for word in ("Beginn", "Ende")
    )
    start = _time(begins[1], begins[2]) if begins else -math.inf
    if stamp := text(item, "startTimestamp"):
        start = parse_time(stamp, _BERLIN, "dmy")
    unused = UNREAD_HOURS if "Zeiträumen" in words else ""
    return Schedule(Period(start, _time(ends[1], ends[2]) if ends else math.inf)), unused


def _window(day: str, start: str, last_day: str, end: str) -> Period:
    """Hours of one day may run past its midnight."""
    is_overnight = not last_day and time_of_day(end) <= time_of_day(start)
    return Period(_time(day, start), _time(last_day or day, end, DAY_S if is_overnight else 0))


def _weekly(days: str, first: str, last: str, start: str, end: str) -> Recurrence:
    names = (own for own, german in zip(WEEKDAYS, _WEEKDAYS, strict=True) if german in days)
    within = Period(_time(first, start), _window(last, start, "", end).end)
    chosen = Weekdays(frozenset(WEEKDAYS if days == "Tag" else names))
    return Recurrence(_BERLIN, (time_of_day(start), time_of_day(end)), chosen, within)


def _time(day: str, clock: str, later_s: int = 0) -> float:
    noon = datetime.fromtimestamp(parse_time(f"{day} 12:00", _BERLIN, "dmy"), _BERLIN)
    return local(noon.date(), time_of_day(clock) + later_s, _BERLIN)

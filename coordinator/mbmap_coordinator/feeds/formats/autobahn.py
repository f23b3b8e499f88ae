"""The German Autobahn company's warnings, roadworks and closures, with times in set phrases."""

import math
import re
from datetime import tzinfo
from typing import Any
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

from mbmap.files.times import parse_time
from mbmap.model.facts import Facts
from mbmap_coordinator.feeds.notice import Notice, Page
from mbmap_coordinator.feeds.schedule import Period, Schedule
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
    windows = [
        Period(_time(day, start), _time(last_day or day, end))
        for day, start, last_day, end in _WINDOW.findall(words)
    ]
    if windows:
        return Schedule(Period(min(windows).start, max(end for _, end in windows)), windows), ""
    begins, ends = (
        re.search(rf"{word}: {_DAY} (?:um )?{_CLOCK}", words) for word in ("Beginn", "Ende")
    )
    start = _time(*begins.groups()) if begins else -math.inf
    if stamp := text(item, "startTimestamp"):
        start = parse_time(stamp, _BERLIN, "dmy")
    has_hours = re.search(r"Zeiträumen|\bJeden\b", words)
    unused = "its hours are in words that mbmap cannot read" if has_hours else ""
    return Schedule(Period(start, _time(*ends.groups()) if ends else math.inf)), unused


def _time(day: str, clock: str) -> float:
    return parse_time(f"{day} {clock}", _BERLIN, "dmy")

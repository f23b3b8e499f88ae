"""The JSON of the platform behind many 511 sites: a mapping, and then its lanes and hours."""

import math
import re
from dataclasses import replace
from datetime import tzinfo
from xml.etree.ElementTree import Element

from msgspec import structs

from mbmap.errors import InputError
from mbmap.files.times import parse_time
from mbmap_coordinator.feeds import schedule
from mbmap_coordinator.feeds.formats import prose
from mbmap_coordinator.feeds.formats.lanes import closure_in
from mbmap_coordinator.feeds.formats.mapped import RecordReader, value_at
from mbmap_coordinator.feeds.notice import UNREAD_HOURS, Notice, Page, plain
from mbmap_coordinator.feeds.schedule import DAY_S, WEEKDAYS, Period, Recurrence, Schedule
from mbmap_coordinator.feeds.settings import IGNORE, Fields
from mbmap_coordinator.feeds.tree import has, text, texts

_FIELDS = Fields(
    id="ID",
    geometry=["EncodedPolyline", "MapEncodedPolyline"],
    lon="Longitude",
    lat="Latitude",
    end_lon="LongitudeSecondary",
    end_lat="LatitudeSecondary",
    road="RoadwayName",
    direction="DirectionOfTravel",
    text="Description",
    start=["StartDate", "Reported"],
    end="PlannedEndDate",
    updated="LastUpdated",
    what=["EventSubType", "EventType"],
    closed="IsFullClosure",
    values={
        "what": {
            "accidentsAndIncidents": "incident",
            "closures": "closure",
            "specialEvents": "special_event",
            "generalInfo": IGNORE,
            "transitMode": IGNORE,
        },
        "closed": {"true": "all", "false": ""},
    },
)
_HOURS = r"[0-9]:[0-9]{2} ?- ?[0-9]{1,2}:[0-9]{2}"


def read(root: Element, zone: tzinfo | None) -> Page | None:
    has_records = has(root, "item/RoadwayName") and has(root, "item/EventType")
    is_empty = not len(root) and list(root.attrib) == ["item"]  # a bare []
    if root.tag != "json" or not (has_records or is_empty):
        return None
    records = root.findall("item")
    page, reader = Page("511 platform"), RecordReader(root, records, _FIELDS, zone)
    for record in records:
        page.add(value_at(record, "ID"), _notice, record, reader, zone)
    return page


def _notice(name: str, record: Element, reader: RecordReader, zone: tzinfo | None) -> Notice:
    notice = reader.notice(name, record)
    facts, words = notice.facts, plain(notice.descriptions[""]).lower()
    lanes = text(record, "LanesAffected").lower()
    stated = closure_in(lanes)
    if stated.get("closed") == "all" and not re.search("closed|blocked", lanes):
        del stated["closed"]  # all are affected, which is not closed
    if facts.closed == "all" and stated.get("closed") not in ("some", "shoulder"):
        stated["closed"] = "all"
    # A ramp's full closure is flagged as a road's is. Only the names and the prose tell them apart.
    is_closed = stated.get("closed") == "all"
    stated["part"] = (
        stated.get("part")
        or prose.direction_and_part(facts.road, words)[1]
        or prose.closed_ramp(facts.road, words if is_closed else "")
    )
    if beside := re.search(r"bound (collector|express)\b", words):
        stated |= {"only": "express lane traffic"} if beside[1] == "express" else {}
        stated["part"] = stated["part"] or ("connector" if beside[1] == "collector" else None)
    if facts.what == "incident" and re.match(r"(crash|collision|accident)\b", words):
        stated["what"] = "crash"
    limits = [limit.tag.lower() for limit in record.iterfind("Restrictions/*") if _is_limit(limit)]
    if limits and facts.what == "closure" and "closed" not in stated:
        stated["only"] = f"vehicles over a {' or '.join(limits)} limit"
    is_blocked = facts.what not in ("roadworks", "closure", "special_event")
    facts = structs.replace(facts, blocked=is_blocked, **stated)
    notice = replace(notice, facts=facts, unused=notice.unused or prose.why_unused(words, facts))
    bounds = notice.schedule.bounds
    if notice.schedule.fault:
        return notice
    if has(record, "RecurrenceSchedules/Times"):
        hours = schedule.or_unknown(_hours, record, bounds, zone, bounds=bounds)
        return replace(notice, schedule=hours)
    if zone and (rules := prose.hours(words, zone, bounds)):
        return replace(notice, schedule=Schedule(bounds, rules))
    is_part_time = re.match(r"(nightly|daily)\b", words) or re.search(
        _HOURS, text(record, "Comment")
    )
    if is_part_time and bounds.end - bounds.start > DAY_S:
        return replace(notice, unused=notice.unused or UNREAD_HOURS)
    return notice


def _is_limit(limit: Element) -> bool:
    return limit.tag != "Speed" and text(limit, ".") not in ("", "0", "0.0")


def _hours(record: Element, bounds: Period, zone: tzinfo | None) -> Schedule:
    rules = []
    for part in record.iterfind("RecurrenceSchedules"):
        days = {day.lower() for day in texts(part, "DaysOfWeek")} or set(WEEKDAYS)
        if odd := days - set(WEEKDAYS):
            raise InputError(f"its schedule has the unknown day {min(odd)[:40]!r}")
        for times in part.iterfind("Times"):
            start, end = (text(times, tag) for tag in ("StartTime", "EndTime"))  # 21:00:00-05:00:00
            clock = schedule.known(zone, f"2000-01-01T{start}")
            start_s, end_s = schedule.time_of_day(start[:8]), schedule.time_of_day(end[:8])
            hours = start_s, DAY_S if end_s == DAY_S - 1 else end_s
            within = _dates(part, clock).within(bounds)
            rules.append(Recurrence(clock, hours, schedule.Weekdays(frozenset(days)), within))
    return Schedule(bounds, rules)


def _dates(part: Element, zone: tzinfo) -> Period:
    """Each is written as in "1/9/2022 9:00:00 PM-05:00:00"."""
    start, end = text(part, "StartDate"), text(part, "EndDate")
    first, last = (re.sub(r"([+-][0-9]{2}:[0-9]{2}):00$", r" \1", time) for time in (start, end))
    return Period(
        parse_time(first, zone, "mdy") if first else -math.inf,
        parse_time(last, zone, "mdy") if last else math.inf,
    )

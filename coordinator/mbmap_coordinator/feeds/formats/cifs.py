"""Waze's Closure and Incident Feed Specification, as XML or JSON, with or without <location>."""

import re
from datetime import tzinfo
from typing import Any
from xml.etree.ElementTree import Element

from mbmap.errors import InputError
from mbmap.geo.name_matching import without_direction
from mbmap.model.facts import Facts
from mbmap_coordinator.feeds import schedule
from mbmap_coordinator.feeds.formats import prose
from mbmap_coordinator.feeds.formats.lanes import closure
from mbmap_coordinator.feeds.formats.waze import KINDS
from mbmap_coordinator.feeds.notice import NO_DIRECTION, Notice, Page
from mbmap_coordinator.feeds.schedule import WEEKDAYS, Period, Recurrence, Schedule
from mbmap_coordinator.feeds.shapes import Line, lat_lon_pairs
from mbmap_coordinator.feeds.tree import attribute, count, has, in_words, text, texts

_LABELS = {
    "HAZARD": "Hazard",
    "HAZARD_ON_ROAD_CAR_STOPPED": "Vehicle in the way",
    "HAZARD_WEATHER": "Bad weather",
    "JAM_LIGHT_TRAFFIC": "Slow traffic",
}
_NOT_FOR_SIGNS = {"CHIT_CHAT": "it is only a remark", "POLICE": "it only says where police stand"}


def read(root: Element, zone: tzinfo | None) -> Page | None:
    incidents = root.findall(".//incident")
    if root.tag == "json":  # which need not name each one, nor even their list
        incidents = incidents or root.findall("incidents") or root.findall("item")
    if incidents:
        if not any(has(one, ".//polyline") or has(one, "location//latitude") for one in incidents):
            return None
    elif root.tag != "incidents" and not (root.tag == "json" and "incidents" in root.attrib):
        return None
    page = Page("CIFS", schedule.moment_if_any(attribute(root, "timestamp")))
    for incident in incidents:
        page.add(attribute(incident, "id"), _notice, incident, zone)
    return page


def _notice(name: str, incident: Element, zone: tzinfo | None) -> Notice:
    kind, subtype = text(incident, "type").upper(), text(incident, "subtype").upper()
    stated, label = _meaning(kind, subtype)
    if stated.get("closed") != "all":
        stated |= _lanes(incident)
    street = text(incident, "street", "location/street")
    description = text(incident, "description", "short_description")
    stated["part"] = prose.closed_ramp(street, description if stated.get("closed") == "all" else "")
    if stated.get("closed") == "all" and "local traffic only" in description.lower():
        stated["only"] = "through traffic"
    is_blocked = "closed" in stated and stated["what"] not in (
        "roadworks",
        "closure",
        "special_event",
    )
    spelled = " ".join(raw for line in incident.iter("polyline") for raw in line.itertext())
    positions = lat_lon_pairs(
        spelled or f"{text(incident, './/latitude')} {text(incident, './/longitude')}"
    )
    direction = text(incident, "direction", "location/direction").upper()
    facts = Facts(road=street, blocked=is_blocked, **stated)
    unused = _NOT_FOR_SIGNS.get(
        kind, "" if kind in KINDS else f"its type is the unknown {kind[:40]!r}"
    )
    is_one_way_point = direction != "BOTH_DIRECTIONS" and len(set(positions)) == 1
    if is_one_way_point and not without_direction(street)[1]:
        unused = unused or NO_DIRECTION
    return Notice(
        name,
        facts,
        schedule.or_unknown(_schedule, incident, zone),
        [Line(positions)] if positions else [],
        both_ways=direction == "BOTH_DIRECTIONS",
        is_ordered=True,
        label=label,
        descriptions={"": description},
        version=schedule.moment_if_any(text(incident, "updatetime")) or 0,
        unused=unused or prose.why_unused(description, facts),
    )


def _meaning(kind: str, subtype: str) -> tuple[dict[str, Any], str]:
    """The facts, and words that say more."""
    if kind == "ROAD_CLOSED":
        name = "ROAD_CLOSED_CONSTRUCTION" if "CONSTRUCTION" in subtype else subtype
        name = name if name in KINDS and name.startswith(kind) else kind
    else:
        name = subtype if subtype in KINDS else kind
    meaning = KINDS.get(name, "alert")
    label = _LABELS.get(name, "")
    if not label and (meaning == "alert" or name.startswith("HAZARD_WEATHER")):
        label = in_words(re.sub("^HAZARD_(WEATHER|ON_ROAD|ON_SHOULDER)", "", name))
    return dict(meaning) if isinstance(meaning, dict) else {"what": meaning}, label


def _lanes(incident: Element) -> dict[str, Any]:
    lanes = incident.findall("lanes//status/..")
    lanes.sort(key=lambda lane: count(text(lane, "order")) or 0)
    closed = [lane for lane in lanes if text(lane, "status").upper().startswith("CLOSE")]
    traffic = [lane for lane in lanes if text(lane, "type").upper() in ("", "LANE", "GENERAL")]
    if any(lane in closed for lane in traffic):
        found = closure([lane in closed for lane in traffic])
        # A closed road has a type of its own, so a list with no open lane has left them out.
        is_whole = found["closed"] != "all" and all(
            text(lane, "status").upper().startswith(("OPEN", "CLOSE")) for lane in traffic
        )
        return found if is_whole else {"closed": "some"}
    if any("SHOULDER" in text(lane, "type").upper() for lane in closed):
        return {"closed": "shoulder"}
    if total := count(text(incident, "lane_impact/total_closed_lanes")):
        side = text(incident, "lane_impact/roadside").lower().replace("middle", "center")
        known = side if side in ("left", "right", "center") else None
        return {"closed": "some", "lanes_closed": total, "side": known}
    return {}


def _schedule(incident: Element, zone: tzinfo | None) -> Schedule:
    start = text(incident, "starttime", "creationtime")
    bounds = schedule.period(start, text(incident, "endtime"), zone)
    return schedule.or_unknown(_recurring, incident, bounds, start, zone, bounds=bounds)


def _recurring(incident: Element, bounds: Period, start: str, zone: tzinfo | None) -> Schedule:
    rules = []
    for part in incident.iterfind("schedule/*"):
        if (days := part.tag.lower()) not in (*WEEKDAYS, "everyday"):
            raise InputError(f"its schedule has the unknown day {part.tag[:40]!r}")
        chosen = schedule.Weekdays(frozenset(WEEKDAYS if days == "everyday" else [days]))
        rules += [
            Recurrence(schedule.known(zone, start), hours, chosen, bounds)
            for hours in schedule.hours_in(" ".join(texts(part, ".")))
        ]
    return Schedule(bounds, rules)

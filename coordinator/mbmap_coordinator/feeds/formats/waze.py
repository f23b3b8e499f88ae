"""Waze for Cities, as JSON or XML: its users' alerts and its jams. Their comments are not read."""

import re
from dataclasses import replace
from datetime import datetime, tzinfo
from xml.etree.ElementTree import Element, SubElement

from msgspec import structs

from mbmap.geo.name_matching import without_direction
from mbmap_coordinator.feeds.formats.mapped import RecordReader, value_at
from mbmap_coordinator.feeds.notice import NO_DIRECTION, Notice, Page
from mbmap_coordinator.feeds.settings import IGNORE, Fields, Meaning
from mbmap_coordinator.feeds.tree import has, text

# Waze's types and subtypes, which CIFS shares. A subtype that is not here goes by its type.
KINDS: dict[str, Meaning] = {
    "ACCIDENT": "crash",
    "JAM": "queue",
    "JAM_LIGHT_TRAFFIC": "alert",
    "CONSTRUCTION": "roadworks",
    "ROAD_CLOSED": {"what": "closure", "closed": "all"},
    "ROAD_CLOSED_CONSTRUCTION": {"what": "roadworks", "closed": "all"},
    "ROAD_CLOSED_EVENT": {"what": "special_event", "closed": "all"},
    "HAZARD": "incident",
    "WEATHERHAZARD": "incident",
    "HAZARD_ON_ROAD_CAR_STOPPED": "stall",
    "HAZARD_ON_ROAD_CONSTRUCTION": "roadworks",
    "HAZARD_ON_ROAD_EMERGENCY_VEHICLE": "police",
    "HAZARD_ON_ROAD_ICE": "ice",
    "HAZARD_ON_ROAD_LANE_CLOSED": {"what": "closure", "closed": "some"},
    "HAZARD_ON_ROAD_OBJECT": "debris",
    "HAZARD_ON_ROAD_OIL": "spill",
    "HAZARD_ON_ROAD_ROAD_KILL": "debris",
    "HAZARD_ON_ROAD_POT_HOLE": "alert",
    "HAZARD_ON_ROAD_TRAFFIC_LIGHT_FAULT": "alert",
    "HAZARD_ON_SHOULDER": {"what": "incident", "closed": "shoulder"},
    "HAZARD_ON_SHOULDER_ANIMALS": {"what": "animal", "closed": "shoulder"},
    "HAZARD_ON_SHOULDER_CAR_STOPPED": {"what": "stall", "closed": "shoulder"},
    "HAZARD_ON_SHOULDER_MISSING_SIGN": "alert",
    "HAZARD_WEATHER_FLOOD": "flood",
    "HAZARD_WEATHER_FOG": "fog",
    "HAZARD_WEATHER_FREEZING_RAIN": "ice",
    "HAZARD_WEATHER_HEAVY_SNOW": "snow",
    "HAZARD_WEATHER": "alert",
    **{
        f"HAZARD_WEATHER_{name}": "alert"
        for name in ("HAIL", "HEAVY_RAIN", "MONSOON", "TORNADO", "HEAT_WAVE", "HURRICANE")
    },
}
_ROAD_TYPES: dict[str, Meaning] = {"3": "main", "4": "ramp"}
_ROAD_TYPES |= dict.fromkeys(("1", "2", "20", "22"), "street") | dict.fromkeys(("6", "7"), "")

_NO_NEWS: dict[str, Meaning] = {name: IGNORE for name, own in KINDS.items() if own == "alert"}
_NO_NEWS |= {"POLICE": IGNORE, "CHIT_CHAT": IGNORE, "MISC": IGNORE}

_ALERTS = Fields(
    id="uuid",
    geometry="point",
    lon="location.x",
    lat="location.y",
    bearing="magvar",
    road="street",
    part="roadType",
    what=["subtype", "type"],
    start="pubMillis",
    values={
        # Nearly every closure is listed as an event's, whatever its cause.
        "what": KINDS | _NO_NEWS | {"ROAD_CLOSED_EVENT": KINDS["ROAD_CLOSED"]},
        "part": _ROAD_TYPES,
    },
    defaults={"status": "reported"},
)
_JAMS = Fields(
    id=["uuid", "id"],
    geometry="line",
    road="street",
    part="roadType",
    what="level",
    start="pubMillis",
    values={
        "what": {level: "queue" if level in "34" else IGNORE for level in "012345"},
        "part": _ROAD_TYPES,
    },
)


def read(root: Element, zone: tzinfo | None) -> Page | None:
    if root.tag == "rss" and any(has(item, "uuid") for item in root.iterfind("channel/item")):
        root = _as_json(root)
    has_records = has(root, "alerts/pubMillis") or has(root, "jams/pubMillis")
    is_empty = has(root, "startTimeMillis") or {"alerts", "jams"} <= root.attrib.keys()
    if root.tag != "json" or not (has_records or is_empty):
        return None
    published = text(root, "endTimeMillis")
    page = Page(
        "Waze for Cities",
        int(published) / 1000 if len(published) == 13 and published.isdecimal() else None,
    )
    alerts, jams = root.findall("alerts"), root.findall("jams")
    blocked = {text(jam, "blockingAlertUuid"): jam for jam in jams}
    alert_reader = RecordReader(root, alerts, _ALERTS, zone)
    jam_reader = RecordReader(root, jams, _JAMS, zone)
    for alert in alerts:
        name = value_at(alert, _ALERTS.id)
        page.add(name, _alert, alert, alert_reader, blocked.get(name), jam_reader)
    for jam in jams:
        page.add(value_at(jam, _JAMS.id), _jam, jam, jam_reader)
    return page


def _alert(
    name: str, alert: Element, reader: RecordReader, jam: Element | None, jam_reader: RecordReader
) -> Notice:
    notice = _with_ramp_named(reader.notice(name, alert))
    if jam is not None and notice.facts.closed == "all":
        # The alert is a point. The jam that it causes is the closed stretch, in its direction.
        shapes = jam_reader.notice(name, jam).shapes
        if shapes:
            return replace(notice, shapes=shapes, heading=None, is_ordered=True)
    if notice.heading and notice.heading.degrees:
        return notice
    # Whatever no driver reported has a bearing of 0.
    if without_direction(notice.facts.road)[1]:
        return replace(notice, heading=None)
    return replace(notice, unused=notice.unused or NO_DIRECTION)


def _jam(name: str, jam: Element, reader: RecordReader) -> Notice:
    notice = _with_ramp_named(reader.notice(name, jam))
    if text(jam, "level") == "5":
        return replace(notice, unused="it is the closed stretch of an alert")
    return replace(notice, unused=notice.unused and "its traffic still flows")


def _with_ramp_named(notice: Notice) -> Notice:
    """A ramp's street is "Exit 31: Elm St / Oakland" or "to I-70 E": where it leads."""
    named = re.fullmatch(r"(?:(Exit)(?: [^:]*:| to)|to) (.+)|(Exit) \w+", notice.facts.road)
    if not named:
        return notice
    part = "exit" if named[1] or named[3] else "ramp"
    facts = structs.replace(notice.facts, road="", part=part, place=named[2] or "")
    return replace(notice, facts=facts)


def _as_json(rss: Element) -> Element:
    """The XML form's items, under the JSON form's names."""
    root = Element("json")
    for item in rss.iterfind("channel/item"):
        if kind := {"alert": "alerts", "jam": "jams"}.get(text(item, "title")):
            record = SubElement(root, kind)
            record.extend(item)
            SubElement(record, "pubMillis").text = _milliseconds(text(item, "pubDate"))
    return root


def _milliseconds(spelled: str) -> str:
    """One that cannot be read stays as it is, to cost only its own record."""
    try:
        return f"{1000 * datetime.strptime(spelled, '%a %b %d %H:%M:%S %z %Y').timestamp():.0f}"
    except ValueError:
        return spelled

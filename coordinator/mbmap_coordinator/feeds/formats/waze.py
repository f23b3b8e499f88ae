"""Waze for Cities, as two mappings: its users' alerts and its jams. Their comments are not read."""

from datetime import tzinfo
from xml.etree.ElementTree import Element

from mbmap_coordinator.feeds.formats import mapped
from mbmap_coordinator.feeds.notice import Page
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
    records="alerts",
    id="uuid",
    lon="location.x",
    lat="location.y",
    bearing="magvar",
    road="street",
    part="roadType",
    what=["subtype", "type"],
    start="pubMillis",
    values={
        "what": KINDS | _NO_NEWS,
        "part": _ROAD_TYPES,
    },
    defaults={"status": "reported"},
)
_JAMS = Fields(
    records="jams",
    id=["uuid", "id"],
    geometry="line",
    road="street",
    part="roadType",
    what="level",
    start="pubMillis",
    # Below 3 traffic still flows, and 5 stands for a closure that is among the alerts.
    values={
        "what": {level: "queue" if level in "34" else IGNORE for level in "012345"},
        "part": _ROAD_TYPES,
    },
)


def read(root: Element, zone: tzinfo | None) -> Page | None:
    has_records = has(root, "alerts/pubMillis") or has(root, "jams/pubMillis")
    is_empty = has(root, "startTimeMillis") or {"alerts", "jams"} <= root.attrib.keys()
    if root.tag != "json" or not (has_records or is_empty):
        return None
    published = text(root, "endTimeMillis")
    page = Page(
        "Waze for Cities",
        int(published) / 1000 if len(published) == 13 and published.isdecimal() else None,
    )
    for own in filter(None, (mapped.read(root, fields, zone) for fields in (_ALERTS, _JAMS))):
        page.unread += own.unread
    return page

"""The Work Zone Data Exchange, versions 3 and 4. Version 4 moved some keys into core_details."""

import math
import re
from datetime import tzinfo
from typing import Any
from xml.etree.ElementTree import Element

from mbmap.geo.heading import compass, signed
from mbmap.model.facts import Facts, Status
from mbmap_coordinator.feeds.formats import prose
from mbmap_coordinator.feeds.formats.lanes import closure
from mbmap_coordinator.feeds.notice import Notice, Page
from mbmap_coordinator.feeds.schedule import Schedule, moment_if_any, once
from mbmap_coordinator.feeds.shapes import Line, geojson
from mbmap_coordinator.feeds.tree import clean, count, has, in_words, text, texts

_HEADERS = ("feed_info", "road_event_feed_info")
_KINDS = {"": "roadworks", "work-zone": "roadworks", "detour": "detour", "restriction": "alert"}
_STATUSES: dict[str, Status] = {"": "in_place", "active": "in_place", "completed": "over"}
_STATUSES |= {"planned": "planned", "pending": "planned"}
_IMPACTS = {  # what is closed, and words that say more
    "all-lanes-closed": ("all", ""),
    "some-lanes-closed": ("some", ""),
    "some-lanes-closed-merge-left": ("some", "Lane closed, merge left"),
    "some-lanes-closed-merge-right": ("some", "Lane closed, merge right"),
    "some-lanes-closed-split": ("some", ""),
    "alternating-one-way": ("some", "One-way traffic"),
    "flagging": ("some", "One-way traffic"),
    "temporary-traffic-signal": ("some", "Temporary signals"),
    "all-lanes-open": ("none", ""),
    "all-lanes-open-shift-left": ("none", ""),
    "all-lanes-open-shift-right": ("none", ""),
    "unknown": (None, ""),
    "": (None, ""),
}
_MERGES = {"some-lanes-closed-merge-left": "right", "some-lanes-closed-merge-right": "left"}
_TRAFFIC_LANE = re.compile(
    r"general|lane|(left|middle|center|right|hov|reversible)-lane|.*flow-lane"
)


def read(root: Element, zone: tzinfo | None) -> Page | None:
    signs = (*_HEADERS, "features/properties/core_details", "features/properties/vehicle_impact")
    feeds = [
        feed
        for feed in (root, *root.iterfind("item"))  # some producers send a list of feeds
        if has(feed, "features") and any(has(feed, sign) for sign in signs)
    ]
    if not feeds:
        return None
    page = Page("WZDx", moment_if_any(text(feeds[0], *(f"{h}/update_date" for h in _HEADERS))))
    for feature in (feature for feed in feeds for feature in feed.iterfind("features")):
        name = text(feature, "id", "properties/road_event_id", "properties/id")
        page.add(name, _notice, feature, zone)
    return page


def _notice(name: str, feature: Element, zone: tzinfo | None) -> Notice | str:
    leaves: dict[str, str | None] = {}
    for leaf in (*feature.iterfind("properties/core_details/*"), *feature.iterfind("properties/*")):
        leaves[leaf.tag] = leaves.get(leaf.tag) or leaf.text

    def value(key: str) -> str:
        return clean(leaves[key]) if key in leaves else ""

    kind, status = value("event_type").lower(), value("event_status").lower()
    if value("device_type"):
        return "it is a field device, not an event"
    if status in ("cancelled", "canceled"):
        return "it is cancelled"
    shapes = geojson(feature.find("geometry"))
    if text(feature, "geometry/type") == "MultiPoint" and shapes:  # the start and the end
        shapes = [Line(tuple(shape.positions[0] for shape in shapes))]
    road = value("road_names") or value("road_name") or value("road_number")
    names = texts(feature, "properties/core_details/road_names") if len(road) < 4 else []
    # Missouri lists "60" before "US 60".
    road = next((own for own in names if own.endswith(f" {road}")), road)
    impact = value("vehicle_impact").lower()
    stated, label = _impact(
        impact, feature.findall("properties/lanes") if "lanes" in leaves else []
    )
    direction = value("direction").lower()
    description = value("description")
    if direction == "unknown":
        direction, part = prose.direction_and_part(road, description)
        stated["part"] = stated.get("part") or part
    # The format has no field for a ramp but its lanes, which are optional.
    if not stated.get("part") and (stated["closed"] == "all" or "ramp" in road.lower()):
        stated["part"] = prose.closed_ramp(road, f"{value('name')}. {description}")
    if "restrictions" in leaves:
        limits = texts(feature, "properties/restrictions/type") + texts(
            feature, "properties/restrictions/restriction_type"
        )
        if kind == "restriction" and limits and not stated.get("closed"):
            label = in_words(limits[0])
        if "local-access-only" in limits or (kind == "restriction" and "no-trucks" in limits):
            only = "through traffic" if "local-access-only" in limits else "trucks"
            stated, label = {"part": stated.get("part"), "closed": "all", "only": only}, ""
    what = _KINDS.get(kind, "alert")
    if kind == "restriction" and stated.get("closed") in ("all", "some"):
        what = "closure"
    limit = value("reduced_speed_limit_kph")
    if re.fullmatch(r"(1?[0-9])?[0-9](\.[0-9]*)?", limit) and float(limit):
        stated["limit_kmh"] = float(limit)
    facts = Facts(
        what,
        road,
        signed(direction),
        place=value("beginning_cross_street"),
        end_place=value("ending_cross_street"),
        status=_STATUSES.get(status, "planned"),
        **stated,
    )
    schedule = once(value("start_date"), value("end_date"), zone)
    if zone and not schedule.fault and (hours := prose.hours(description, zone, schedule.bounds)):
        schedule = Schedule(schedule.bounds, hours)
    # A record is about one direction. If which is unknown, only a line can close the right one.
    is_line = bool(shapes and shapes[0].positions[1:])
    is_unknown = direction == "unknown" and not (facts.closed == "all" and is_line)
    return Notice(
        name,
        facts,
        schedule,
        shapes,
        heading=compass(direction),
        both_ways=is_unknown or direction == "both",
        is_ordered=True,
        label=label or (in_words(kind) if what == "alert" else ""),
        descriptions={"": description},
        version=moment_if_any(value("update_date")) or 0,
        unused=_unused(kind, status, impact),
        due=schedule.bounds.start if facts.status == "planned" else math.inf,
    )


def _unused(kind: str, status: str, impact: str) -> str:
    if status == "completed":
        return "it is completed"
    if kind == "detour":
        return "it is the way round another event"
    for key, value, known in (
        ("event_type", kind, _KINDS),
        ("event_status", status, _STATUSES),
        ("vehicle_impact", impact, _IMPACTS),
    ):
        if value not in known:
            return f"its {key} is the unknown {value[:40]!r}"
    return ""


def _impact(impact: str, listed: list[Element]) -> tuple[dict[str, Any], str]:
    """The facts and the words. The list of lanes says more than the summary, so it decides."""
    closed, label = _IMPACTS.get(impact, (None, ""))
    stated: dict[str, Any] = {"closed": closed, "side": _MERGES.get(impact)}
    listed = sorted(listed, key=lambda lane: count(text(lane, "order")) or 0)
    lanes = [
        (text(lane, "type", "lane_type").lower(), text(lane, "status", "lane_status").lower())
        for lane in listed
    ]
    is_shut = [state == "closed" or state.startswith("merge") for _, state in lanes]
    shut = [kind for (kind, _), own in zip(lanes, is_shut, strict=True) if own]
    traffic = [n for n, (kind, _) in enumerate(lanes) if _TRAFFIC_LANE.fullmatch(kind)]
    ramps = [n for n, (kind, _) in enumerate(lanes) if re.search("exit|entrance", kind)]
    is_about_ramp = not traffic or any(is_shut[n] for n in ramps)
    if ramps and is_about_ramp and not any(is_shut[n] for n in traffic):
        ends = {"exit" if "exit" in lanes[n][0] else "entrance" for n in ramps}
        stated["part"], traffic = ends.pop() if len(ends) == 1 else "ramp", ramps
    if not shut or label in ("One-way traffic", "Temporary signals"):
        return stated, label
    # Version 3 lets a feed list only the lanes that are closed, so the summary limits the list.
    shoulders = [n for n, (kind, _) in enumerate(lanes) if is_shut[n] and "shoulder" in kind]
    if not traffic and closed in ("all", None) and (closed or not shoulders):
        return stated, label
    left = any(n < traffic[0] for n in shoulders) if traffic else False
    found = closure(
        [is_shut[n] for n in traffic], left, any(not traffic or n > traffic[0] for n in shoulders)
    )
    if not traffic:
        found["side"] = None
    if found["closed"] == "all" and closed != "all":
        is_ramp_only = "part" in stated and all(lanes[n][0].endswith("ramp") for n in traffic)
        if not (is_ramp_only or (closed is None and traffic[1:])):
            found = {"closed": "some", "side": stated["side"], "lanes_closed": len(traffic)}
    return stated | found, label if found["closed"] == "some" else ""

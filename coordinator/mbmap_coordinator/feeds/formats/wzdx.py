"""The Work Zone Data Exchange, versions 3 and 4. Version 4 moved some keys into core_details."""

import math
import re
from datetime import tzinfo
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from mbmap.geo.heading import compass, signed
from mbmap.model.facts import Facts, Part, Status
from mbmap_coordinator.feeds.formats import prose
from mbmap_coordinator.feeds.formats.lanes import closure
from mbmap_coordinator.feeds.notice import Notice, Page
from mbmap_coordinator.feeds.schedule import Schedule, moment_if_any, once
from mbmap_coordinator.feeds.shapes import Line, geojson
from mbmap_coordinator.feeds.tree import clean, count, has, in_words, speed_limit, text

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
_ALTERNATING = ("alternating-one-way", "flagging", "temporary-traffic-signal")
_MERGES = {"some-lanes-closed-merge-left": "right", "some-lanes-closed-merge-right": "left"}
_TRAFFIC_LANE = re.compile(
    r"general|lane|(left|middle|center|right|hov|reversible)-lane|.*flow-lane"
)
_OTHER_LANE = re.compile("shoulder|exit|entrance|turn|bike|sidewalk|parking|median")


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


class _Properties:
    """A feature's properties by name, whether or not they are among its core details."""

    def __init__(self, feature: Element) -> None:
        self._parts: dict[str, list[Element]] = {}
        for path in "properties/core_details/*", "properties/*":
            for part in feature.iterfind(path):
                self._parts.setdefault(part.tag, []).append(part)

    def __getitem__(self, name: str) -> str:
        return next(filter(None, (clean(part.text) for part in self.all(name))), "")

    def all(self, name: str) -> list[Element]:
        return self._parts.get(name, [])


class _Lane(NamedTuple):
    """One of a record's lanes, shoulders and ramps."""

    kind: str
    is_closed: bool


def _notice(name: str, feature: Element, zone: tzinfo | None) -> Notice | str:
    own = _Properties(feature)
    kind, status = own["event_type"].lower(), own["event_status"].lower()
    if own["device_type"]:
        return "it is a field device, not an event"
    if status in ("cancelled", "canceled"):
        return "it is cancelled"
    shapes = geojson(feature.find("geometry"))
    if text(feature, "geometry/type") == "MultiPoint" and shapes:  # the start and the end
        shapes = [Line(tuple(shape.positions[0] for shape in shapes))]
    road, direction, description = _road(own), own["direction"].lower(), own["description"]
    stated, label = _effect(own, kind)
    if direction == "unknown":
        direction, part = prose.direction_and_part(road, description)
        stated["part"] = stated.get("part") or part
    if not stated.get("part"):  # only its lanes can say that it is a ramp, and they are optional
        words = f"{own['name']}. {description}" if stated["closed"] == "all" else ""
        stated["part"] = prose.closed_ramp(road, words)
    facts = Facts(
        road=road,
        direction=signed(direction),
        place=own["beginning_cross_street"],
        end_place=own["ending_cross_street"],
        status=_STATUSES.get(status, "planned"),
        limit_kmh=speed_limit(own["reduced_speed_limit_kph"]),
        **stated,
    )
    schedule = once(own["start_date"], own["end_date"], zone)
    if zone and not schedule.fault and (hours := prose.hours(description, zone, schedule.bounds)):
        schedule = Schedule(schedule.bounds, hours)
    # A record is about one direction. If which is unknown, only a line can close the right one.
    is_line = bool(shapes and shapes[0].positions[1:])
    is_unknown = direction == "unknown" and not (facts.closed == "all" and is_line)
    unused = _unused(kind, status, own["vehicle_impact"].lower())
    return Notice(
        name,
        facts,
        schedule,
        shapes,
        heading=compass(direction),
        both_ways=is_unknown or direction == "both",
        is_ordered=True,
        label=label,
        descriptions={"": description},
        version=moment_if_any(own["update_date"]) or 0,
        unused=unused or prose.why_unused(description, facts),
        due=schedule.bounds.start if facts.status == "planned" else math.inf,
    )


def _road(own: _Properties) -> str:
    """The first of its names, but in full: Missouri lists "60" before "US 60"."""
    first = own["road_names"] or own["road_name"] or own["road_number"]
    names = (clean(name.text) for name in own.all("road_names"))
    return next((name for name in names if name.endswith(f" {first}")), first)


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


def _effect(own: _Properties, kind: str) -> tuple[dict[str, Any], str]:
    """What has happened and what is closed, and words that say it better."""
    impact = own["vehicle_impact"].lower()
    closed, label = _IMPACTS.get(impact, (None, ""))
    stated: dict[str, Any] = {"closed": closed, "side": _MERGES.get(impact)}
    part, traffic, lanes = _lanes(own)
    # A lane of an unknown type may carry traffic, and then the lanes cannot be counted.
    are_known = all(_TRAFFIC_LANE.fullmatch(kind) or _OTHER_LANE.search(kind) for kind, _ in lanes)
    if are_known and any(lane.is_closed for lane in lanes) and impact not in _ALTERNATING:
        stated |= _closure(closed, part, traffic, lanes)
        label = label if stated["closed"] == "some" else ""
    limits = [text(limit, "type", "restriction_type", ".") for limit in own.all("restrictions")]
    if "local-access-only" in limits:
        stated, label = {"closed": "all", "only": "through traffic"}, ""
    elif kind == "restriction" and "no-trucks" in limits:
        stated, label = {"closed": "all", "only": "trucks"}, ""
    what = _KINDS.get(kind, "alert")
    if what == "alert" and stated["closed"] in ("all", "some"):
        what = "closure"
    elif what == "alert":
        label = in_words(limits[0] if limits else kind)
    return {"what": what, "part": part, **stated}, label


def _lanes(own: _Properties) -> tuple[Part | None, list[int], list[_Lane]]:
    """The ramp that the record is about, if any; which lanes carry its traffic; and all lanes."""
    lanes = []
    for lane in sorted(own.all("lanes"), key=lambda lane: count(text(lane, "order")) or 0):
        state = text(lane, "status", "lane_status").lower()
        is_closed = state == "closed" or state.startswith("merge")
        lanes.append(_Lane(text(lane, "type", "lane_type").lower(), is_closed))
    main = [n for n, lane in enumerate(lanes) if _TRAFFIC_LANE.fullmatch(lane.kind)]
    ramp = [n for n, lane in enumerate(lanes) if re.search("exit|entrance", lane.kind)]
    is_ramp_closed = any(lanes[n].is_closed for n in ramp)
    if not ramp or any(lanes[n].is_closed for n in main) or (main and not is_ramp_closed):
        return None, main, lanes
    ends: set[Part] = {"exit" if "exit" in lanes[n].kind else "entrance" for n in ramp}
    return ends.pop() if len(ends) == 1 else "ramp", ramp, lanes


def _closure(
    summary: str | None, part: Part | None, traffic: list[int], lanes: list[_Lane]
) -> dict[str, Any]:
    """The lanes say more than the summary does, but a feed may list only those that are closed."""
    shoulders = [n for n, lane in enumerate(lanes) if lane.is_closed and "shoulder" in lane.kind]
    if not traffic:
        if summary == "all":
            return {}
        return {"closed": "shoulder" if shoulders else summary and "none", "side": None}
    left, right = any(n < traffic[0] for n in shoulders), any(n > traffic[0] for n in shoulders)
    found = closure([lanes[n].is_closed for n in traffic], left, right)
    is_ramp_itself = part and all(lanes[n].kind.endswith("ramp") for n in traffic)
    is_whole_list = summary == "all" or is_ramp_itself or (summary is None and len(traffic) > 1)
    if found["closed"] == "all" and not is_whole_list:
        return {"closed": "some", "lanes_closed": len(traffic)}
    return {"side": None} | found

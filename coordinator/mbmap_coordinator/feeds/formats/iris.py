"""The incidents that IRIS, the traffic management system of Minnesota and others, publishes."""

import contextlib
import re
from datetime import tzinfo
from typing import Any
from xml.etree.ElementTree import Element

from mbmap.errors import InputError
from mbmap.files.counts.samples import iris_time
from mbmap.files.road_names import known_name, place_name
from mbmap.geo.heading import compass, signed
from mbmap.geo.name_matching import relative_place
from mbmap.model.facts import Direction, Facts, Part
from mbmap_coordinator.feeds.formats.lanes import closure
from mbmap_coordinator.feeds.notice import Notice, Page, Skipped
from mbmap_coordinator.feeds.schedule import Period, Schedule
from mbmap_coordinator.feeds.shapes import Line, position
from mbmap_coordinator.feeds.tree import attribute

_TYPES = {"CRASH": "crash", "STALL": "stall", "ROADWORK": "roadworks", "HAZARD": "incident"}
_DETAILS = {  # each agency has its own list, so these are words to look for
    "wrong.?way": "wrong_way",
    "debris|tree|object": "debris",
    "animal|deer": "animal",
    r"\bped": "pedestrian",
    r"\bfire": "fire",
    "spill": "spill",
    "flood": "flood",
    r"\bic[ey]\b": "ice",
    r"emrg|emergency|police": "police",
}
_PARTS: dict[str, Part] = {
    "mainline": "main",
    "exit": "exit",
    "merge": "entrance",
    "cd lane": "connector",
}


def read(root: Element, zone: tzinfo | None) -> Page | None:
    if root.tag != "active_incidents":
        return None
    page = Page("IRIS incidents")
    with contextlib.suppress(InputError):
        page.published = iris_time(attribute(root, "time_stamp"))[0]
    for incident in root.iterfind("incident"):
        name, old = attribute(incident, "name"), attribute(incident, "replaces")
        page.add(name, _notice, incident)
        if old and old != name:
            page.retracted.append(Skipped(old, f"it is replaced by {name}"))
    return page


def _notice(name: str, incident: Element) -> Notice:
    def value(key: str) -> str:
        return attribute(incident, key)

    kind, detail = value("event_type").upper().removeprefix("INCIDENT_"), value("detail").lower()
    what = _TYPES.get(kind, "incident")
    if kind == "HAZARD":
        what = next((own for word, own in _DETAILS.items() if re.search(word, detail)), what)
    is_confirmed = value("confirmed").lower() in ("true", "")  # older versions list no others
    is_cleared = value("cleared").lower() == "true" or kind == "CLEARED"
    direction, part = signed(value("dir")), _PARTS.get(value("lane_type").lower())
    if part == "main" and re.search(r" CD ?[0-9]?$", value("road")):  # the collector road beside it
        part = "connector"
    facts = Facts(
        what,
        known_name(value("road")),
        direction,
        part,
        blocked=what != "roadworks",
        status="over" if is_cleared else "in_place" if is_confirmed else "reported",
        **_location(value("location"), direction, part),
        **_impact(value("impact"), is_confirmed),
    )
    unused = ""
    if is_cleared:
        unused = "it is cleared"
    elif kind not in _TYPES or detail.startswith("test"):
        unused = f"it is of the type {value('event_type')} {detail}".strip()
    elif part is None:
        unused = f"its lane_type is {value('lane_type')!r}, which is no part of the open road"
    point = position(value("lon"), value("lat")) if value("lon") else None
    return Notice(
        name,
        facts,
        Schedule(Period(iris_time(value("event_date"))[0])),
        [Line((point,))] if point else [],
        heading=compass(value("dir")),
        label="Hazard" if what == "incident" else "",
        replaces=(value("replaces"),) if value("replaces") else (),
        unused=unused,
        is_unconfirmed=not is_confirmed,
    )


def _location(spelled: str, direction: Direction | None, part: Part | None) -> dict[str, Any]:
    """Of "@ T.H.5 EB" or "S of I-494"."""
    relation, place = relative_place(spelled.removeprefix("@ "), direction)
    if part != "main":  # a ramp leads to one direction of its cross street
        return {"place": place_name(place)}
    return {"place": known_name(place), "relation": relation}


def _impact(impact: str, is_confirmed: bool) -> dict[str, Any]:
    """A character for the left shoulder, each lane and the right: free, affected or blocked."""
    if not re.fullmatch(r"[.?!]{3,32}|", impact):
        raise InputError(f"its impact {impact[:40]!r} is not a row of . ? and !")
    left, *lanes, right = list(impact or "..")
    if not lanes or (not is_confirmed and "!" not in impact):  # nobody has looked yet
        return {}
    if "?" in lanes and "!" not in lanes:  # neither closed nor free
        return {"lanes": len(lanes)}
    return closure([lane == "!" for lane in lanes], left != ".", right != ".")

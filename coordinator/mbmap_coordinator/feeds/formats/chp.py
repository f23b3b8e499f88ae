"""The California Highway Patrol's log of incidents. Its dispatchers' notes are never read."""

import re
from datetime import datetime, tzinfo
from typing import Any
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

from mbmap.errors import InputError
from mbmap.geo.heading import signed
from mbmap.model.facts import Facts
from mbmap_coordinator.feeds.notice import Notice, Page
from mbmap_coordinator.feeds.schedule import Period, Schedule
from mbmap_coordinator.feeds.shapes import Line, position
from mbmap_coordinator.feeds.tree import attribute, has, number, text

_PACIFIC = ZoneInfo("America/Los_Angeles")
_CODES = dict.fromkeys(("1179", "1180", "1181", "1182", "1183", "1144", "20001", "20002"), "crash")
_CODES |= {"SPINOUT": "crash", "1125": "incident", "1125A": "animal", "1126": "stall"}
_CODES |= {"CFIRE": "fire", "WW": "wrong_way", "FLOOD": "flood", "SIG": "incident"}
_ROUTE = re.compile(r"(I|US|SR) ?([0-9]{1,3})\b(?: ([NESW])\b)?", re.IGNORECASE)
_BESIDE = re.compile(r" ([NESW])o ", re.IGNORECASE)
_RAMP = re.compile(r"( [NESW])? (Onr|Ofr|Con)$", re.IGNORECASE)


def read(root: Element, zone: tzinfo | None) -> Page | None:
    if root.tag != "State" or (len(root) and not has(root, "Center")):
        return None
    page = Page("CHP")
    for log in root.iterfind("Center/Dispatch/Log"):
        page.add(attribute(log, "ID"), _notice, log)
    return page


def _notice(name: str, log: Element) -> Notice:
    def value(key: str) -> str:
        return text(log, key).strip('" ')

    kind = value("LogType")
    what = _CODES.get(re.split("[- ]", kind)[0].upper())
    try:
        start = datetime.strptime(value("LogTime"), "%b %d %Y %I:%M%p").replace(tzinfo=_PACIFIC)
    except ValueError:
        raise InputError(f"{value('LogTime')[:40]!r} is not a time") from None
    lat, _, lon = (value("LATLON") or "0:0").partition(":")
    point = position(-abs(number(lon)) / 1e6, number(lat) / 1e6)
    return Notice(
        name,
        Facts(what or "incident", status="reported", **_location(value("Location"))),
        Schedule(Period(start.timestamp())),
        [Line((point,))] if all(point) else [],
        label="Hazard" if kind.startswith("1125-") else "",
        unused="" if what else f"its type, {kind[:60]}, does not say that the road is affected",
    )


def _location(spelled: str) -> dict[str, Any]:
    """Of "Sr91 E / Main St", "Baker Ave Onr / Us101 S" or "Watt Ave / Butano Dr"."""
    on, _, cross = (part.strip() for part in spelled.partition("/"))
    on = re.sub(r"^[0-9-]+ (?=\S)", "", on)  # a house number, or 0
    route = _ROUTE.search(on)
    if ramp := _RAMP.search(on):
        part = {"onr": "entrance", "ofr": "exit", "con": "connector"}[ramp[2].lower()]
        own = on[: ramp.start()]
        if route:  # a ramp's name may begin with the road that it leaves
            return _road(route) | {"part": part, "place": _place(own[route.end() :].strip())}
        route = _ROUTE.match(cross)
        return (_road(route) if route else {}) | {"part": part, "place": own}
    if route and on.upper().endswith(" TO"):
        return _road(route) | {"part": "connector", "place": _place(cross)}
    if route:
        # Which side of the cross street is given as "Wo", for west of, before or after the slash.
        beside = _BESIDE.search(f"{on[route.end() :]} ") or _BESIDE.search(f" {cross} ")
        place = _place(_BESIDE.sub(" ", f" {cross} ").strip())
        return _road(route) | {"place": f"{beside[1]} of {place}" if beside and place else place}
    if marker := re.match(r"Mm([0-9]{1,3}) [NESW]\b", on, re.IGNORECASE):
        return {"road": f"Hwy {marker[1]}"}
    return {"road": on, "part": "street", "place": _place(cross)}


def _road(route: re.Match[str]) -> dict[str, Any]:
    return {"road": f"{route[1].upper()}-{route[2]}", "direction": signed(route[3] or "")}


def _place(cross: str) -> str:
    """A ramp that serves as a landmark goes by its street, or by the first route in its name."""
    if route := _ROUTE.match(cross):
        return str(_road(route)["road"])
    # Some dispatch centres add two letters of their own after a street's name.
    return re.sub(r"(?<= )(Rd|Dr|St|Ave|Blvd|Pkwy) [A-Z][a-z]$", r"\1", _RAMP.sub("", cross))

"""Caltrans' Lane Closure System, as XML, JSON, CSV or TXT."""

import contextlib
import math
import re
from datetime import tzinfo
from typing import Any
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

from mbmap.errors import InputError
from mbmap.files.times import DateOrder, date_order, parse_time
from mbmap.geo.heading import compass, signed
from mbmap.geo.name_matching import same_road
from mbmap.model.entities import MAX_TIME
from mbmap.model.facts import Facts, Part, Side, Status
from mbmap_coordinator.feeds.formats.table import read_table
from mbmap_coordinator.feeds.notice import NOT_SET_UP, Notice, Page
from mbmap_coordinator.feeds.schedule import Period, Schedule
from mbmap_coordinator.feeds.shapes import Line, position
from mbmap_coordinator.feeds.tree import clean, count, number, text

OVERRUN_S = 4 * 3600  # how long a closure that is not picked up outlasts its planned end

_PACIFIC = ZoneInfo("America/Los_Angeles")
_ROADS = ("", "Mainline", "Conventional Hwy", "Toll Bridge", "Toll Plaza", "Tunnels/Tubes")
_PARTS: dict[str, Part] = {
    **dict.fromkeys((*_ROADS, "HOV"), "main"),
    **dict.fromkeys(("Connector", "HOV Connector", "Collector"), "connector"),
    **dict.fromkeys(("Truck Connector", "Truck Bypass"), "connector"),
    **dict.fromkeys(("On Ramp", "HOV On Ramp"), "entrance"),
    **dict.fromkeys(("Off Ramp", "HOV Off Ramp"), "exit"),
    "Surface Street": "street",
}
_FACILITIES = {
    "On Ramp": "On-ramp",
    "Off Ramp": "Off-ramp",
    "Surface Street": "Side street",
    "HOV": "HOV lane",
}
_PARTIAL = {
    "One-Way Traffic": "One-way traffic",
    "Moving": "Moving closure",
    "Traffic Break": "Short stops",
}
_BESIDE = {"LShoulder", "RShoulder", "LMedianShd", "Median"}
_NO_LANES = _BESIDE | {"Sidewalk", "Bike Lane", "Bike Path"}
_DATED = ("record", "closureRequest", "closureStart", "closureEnd", "code1097", "code1098")
_HEADING = re.compile("closure[ _]?start[ _]?(date|epoch)", re.IGNORECASE)
_SPARE_COLUMNS = 3  # the time of a cancellation, which a row may leave off
_BACKWARD_ROUTES = ("71", "153", "282", "580", "780")  # their postmiles grow to the south or west
_INTERSTATES = "5 8 10 15 40 80 105 205 215 280 380 405 505 580 605 680 710 780 805 880 980"
_US_ROUTES = "6 50 95 97 101 199 395"


class _Closure:
    """One record's leaves by name, which are the same in every form."""

    def __init__(self, element: Element) -> None:
        self._leaves = {re.sub("[ _]", "", leaf.tag.lower()): leaf.text for leaf in element.iter()}
        self.fault = element.get("fault", "")

    def __getitem__(self, name: str) -> str:
        value = clean(self._leaves.get(name.lower()))
        return "" if value.lower() in ("not reported", "n/a", "null") else value

    def is_true(self, name: str) -> bool:
        return self[name].lower() in ("true", "1")

    def time(self, prefix: str, order: DateOrder | None) -> float | None:
        epoch, day = self[f"{prefix}Epoch"], self[f"{prefix}Date"]
        # A spreadsheet may have rounded the epoch to 1.79914E+12, which is an hour off.
        if whole := re.fullmatch(r"([0-9]{1,13})(\.[0-9]{1,3})?", epoch):
            seconds = int(whole[1])
            return seconds / 1000 if seconds > MAX_TIME else seconds  # older files count in ms
        if epoch and not day:
            raise InputError(f"{prefix}Epoch {epoch[:40]!r} is not a time in whole seconds")
        return parse_time(f"{day} {self[f'{prefix}Time']}", _PACIFIC, order) if day else None


def table(data: bytes, name: str) -> Element | None:
    """The CSV or TXT form in the shape of the XML. None for any other document."""
    root = read_table(data, name, _HEADING.search, _SPARE_COLUMNS)
    for element in [] if root is None else [root, *root]:
        element.tag = "data" if element is root else "lcs"
    return root


def read(root: Element, zone: tzinfo | None) -> Page | None:
    elements = root.findall("lcs") or root.findall("data/lcs")
    is_empty = not (len(root) or text(root, ".")) and "data" in (root.tag, *root.attrib)
    if not (elements or is_empty):
        return None
    page = Page("Caltrans LCS")
    closures = list(map(_Closure, elements))
    order = date_order({closure[f"{prefix}Date"] for closure in closures for prefix in _DATED})
    for closure in closures:
        if page.published is None:
            with contextlib.suppress(InputError):
                page.published = closure.time("record", order)
    for closure in closures:
        page.add(closure["index"], _notice, closure, order, page.published)
    return page


def _notice(
    name: str, closure: _Closure, order: DateOrder | None, published: float | None
) -> Notice | str:
    if closure.fault:
        raise InputError(closure.fault)
    if closure.is_true("isCode1022"):
        return "it is cancelled (code 1022)"
    ends = ((closure[f"{end}Longitude"], closure[f"{end}Latitude"]) for end in ("begin", "end"))
    found = (position(lon.replace(",", "."), lat.replace(",", ".")) for lon, lat in ends if lon)
    positions = tuple(one for one in found if one != (0, 0))
    direction = closure["travelFlowDirection"] or closure["beginDirection"]
    if closure["facility"] == "Surface Street":  # the directions are those of the route
        direction = closure["travelFlowDirection"]
    kind, facility, lanes = closure["typeOfClosure"], closure["facility"], closure["lanesClosed"]
    planned, active = _periods(closure, order)
    status = _status(closure)
    names, place = _names(closure)
    stated = _lanes(closure) if facility in _PARTS else {}
    facts = Facts(
        "roadworks" if facility in _PARTS else "alert",  # a rest area or a ferry
        direction=signed(direction),
        part=_PARTS.get(facility),
        status=status,
        **names,
        **stated,
    )
    # A file says how things stood when it was made, however long ago that was.
    is_late = status == "planned" and published is not None and planned.start <= published
    unused = NOT_SET_UP if is_late else ""
    if kind not in ("", "Full", "Lane", "Alternating Lanes", *_PARTIAL):
        unused = f"its typeOfClosure is the unknown {kind[:40]!r}"
    if (duration := closure["durationOfClosure"]) not in ("", "Standard", "Long Term"):
        unused = f"its duration is {duration[:40]!r}, so it may be open at any time"
    expected_end = None
    if active.end > planned.end:
        expected_end = math.inf if published and published >= planned.end else planned.end
    details = closure["typeOfWork"], "" if lanes in ("", "All") else f"Closed: {lanes}"
    return Notice(
        name,
        facts,
        Schedule(active),
        [Line(positions[::-1] if _is_backwards(closure) else positions)] if positions else [],
        heading=compass(direction),
        both_ways=compass(direction) is None,
        is_ordered=True,
        headline=_headline(kind, facility, lanes, facts),
        place=place,
        descriptions={"en": ". ".join(filter(None, details))},
        expected_end=expected_end,
        unused=unused,
        due=planned.start if status == "planned" and published is None else math.inf,
    )


def _status(closure: _Closure) -> Status:
    """Crews radio 10-97 when they set the first cone, and 10-98 when they pick up the last."""
    if closure.is_true("isCode1097") or closure.is_true("isCode1098") or not closure["isCode1097"]:
        return "in_place"  # a picked-up one was, until its end
    return "planned"


def _periods(closure: _Closure, order: DateOrder | None) -> tuple[Period, Period]:
    """As it is planned, and as it is to be told."""
    start = closure.time("closureStart", order)
    if start is None:
        raise InputError("it has no start")
    is_endless = closure.is_true("isClosureEndIndefinite")
    end = None if is_endless else closure.time("closureEnd", order)
    planned = Period(start, math.inf if end is None else end)
    if closure.is_true("isCode1098"):
        picked_up = max(closure.time("code1098", order) or start, start)
        return planned, Period(start, min(picked_up, planned.end + OVERRUN_S))
    if closure.is_true("isCode1097") and planned.end >= start:
        return planned, Period(start, planned.end + OVERRUN_S)
    return planned, planned


def _is_backwards(closure: _Closure) -> bool:
    """Whether the begin point is the one that traffic reaches last. Postmiles restart by county."""
    marks = closure["beginPostmile"], closure["endPostmile"]
    direction = signed(closure["travelFlowDirection"])
    is_comparable = closure["beginCounty"] == closure["endCounty"]
    is_comparable = is_comparable and closure["beginRoute"] == (
        closure["endRoute"] or closure["beginRoute"]
    )
    if not (
        direction and is_comparable and all(re.fullmatch(r"[0-9]+([.,][0-9]+)?", m) for m in marks)
    ):
        return False
    begin, end = (number(mark.replace(",", ".")) for mark in marks)
    should_grow = direction in ("north", "east")
    if closure["beginRoute"].rpartition("-")[2] in _BACKWARD_ROUTES:
        should_grow = not should_grow
    return end < begin if should_grow else end > begin


def _names(closure: _Closure) -> tuple[dict[str, Any], str]:
    """The road and places as facts, and the place in the feed's own words."""
    route, facility = closure["beginRoute"], closure["facility"]
    begin, end = closure["beginLocationName"], closure["endLocationName"]
    if facility == "Surface Street":  # it only crosses that route
        return {"road": _sign_name(begin).partition("/")[0].strip(), "place": route}, route
    if _PARTS.get(facility, "main") == "main":
        ends = {"place": _sign_name(begin), "end_place": _sign_name(end) if end != begin else ""}
        return {"road": route, **ends}, begin
    # A ramp leads from its begin to its end. One of them is the route, and the other its name.
    names = (begin, end) if _PARTS[facility] == "entrance" else (end, begin)
    own = next((n for n in names if n and not same_road(route, _sign_name(n))), "")
    return {"road": route, "place": _sign_name(own)}, own


def _sign_name(spelled: str) -> str:
    """I-405 for "San Diego Frwy, Rte 405". Nothing for "NB 405 Express Lanes Begin"."""
    if re.search(
        r"\b([NESW]B|J[NESW]O|JCT|express|begin\w*|end|conn\w*)\b", spelled, re.IGNORECASE
    ):
        return ""
    route = re.search(
        r"(?:^|(?:fr?wy|freeway|toll rd),? )(?:rte|route|highway|freeway)\.? (?:I-)?([0-9]+)",
        spelled,
        re.IGNORECASE,
    )
    if route:
        # As the file writes the closure's own route, so that signs call a road by one name.
        other = "US" if route[1] in _US_ROUTES.split() else "SR"
        return f"{'I' if route[1] in _INTERSTATES.split() else other}-{route[1]}"
    return spelled


def _lanes(closure: _Closure) -> dict[str, Any]:
    """Lanes are numbered from the left. Carpool and express lanes lie to the left of the first."""
    kind, facility = closure["typeOfClosure"], closure["facility"]
    total = count(closure["totalExistingLanes"]) or None
    named = {lane.strip() for lane in closure["lanesClosed"].split(",")} - {""}
    only = _reserved_for(closure)
    if facility == "HOV":
        return {"closed": "some", "only": only}
    if kind == "Full":
        return {"closed": "all", "lanes_closed": total, "lanes": total, "only": only}
    if kind == "Traffic Break":
        return {"lanes": total, "only": only}
    numbers = sorted(int(lane) for lane in named if re.fullmatch("[0-9]{1,2}", lane))
    reserved = [lane for lane in named if re.search("HOV|Express", lane)]
    closed = len(numbers) + len(reserved) + len(named & {"Auxiliary"})
    if named and not closed and "All" not in named and kind != "One-Way Traffic":
        if not named & _BESIDE:  # turning lanes, pavements and cycle lanes
            return {"closed": "none", "lanes_closed": 0, "lanes": total, "only": only}
        sides = {"right" if lane == "RShoulder" else "left" for lane in named & _BESIDE}
        side = sides.pop() if len(sides) == 1 else "both"
        return {"closed": "shoulder", "lanes_closed": 0, "lanes": total, "side": side, "only": only}
    if reserved and closed == len(reserved):
        only = "carpools" if "HOV" in reserved[0] else "express lane traffic"
    if not closed or kind in ("Alternating Lanes", "One-Way Traffic"):  # not all at one time
        return {"closed": "some", "lanes": total, "only": only}
    # It is not Full, so the lanes are taken in turn, unless a freeway's carpool lane stays open.
    if (
        total
        and len(numbers) >= total
        and (kind, facility, total > 2) != ("Lane", "Mainline", True)
    ):
        return {"closed": "some", "lanes": total, "only": only}
    # The total counts the carpool lane in some records, and not in others.
    lanes = total if total and closed < total else None
    counts = {"lanes_closed": closed, "lanes": lanes}
    return {"closed": "some", "side": _side(numbers, named, total), "only": only, **counts}


def _side(numbers: list[int], named: set[str], total: int | None) -> Side | None:
    """None where it is in doubt: lane 4 of 5 is the right lane if the five count a carpool lane."""
    if not numbers or numbers[-1] - numbers[0] >= len(numbers):
        return None
    if numbers[0] == 1:
        is_wide = named & {"RShoulder", "Auxiliary", "Right HOV"} or numbers[-1] == total
        return None if is_wide else "left"
    is_outermost = numbers[-1] == total or "RShoulder" in named
    has_left = any(re.search("HOV|Express", lane) for lane in named - {"Right HOV"})
    return "right" if is_outermost and not has_left else None


def _reserved_for(closure: _Closure) -> str | None:
    """The vehicles that alone may use the closed lane or ramp."""
    words = closure["facility"]
    if _PARTS.get(words) in ("exit", "entrance", "connector"):
        keys = "beginLocationName", "endLocationName", "beginFreeFormDescription"
        words = " ".join((words, *(closure[key] for key in keys))).upper()
    users = {"EXPRESS LANE": "express lane traffic", "HOV": "carpools", "TRUCK": "trucks"}
    return next(
        (who for word, who in users.items() if re.search(rf"\b{word}S?\b", words.upper())), None
    )


def _headline(kind: str, facility: str, lanes: str, facts: Facts) -> str:
    """A closed ramp, rest area or shoulder must not read as a closed freeway or lane."""
    closed = {lane.strip() for lane in lanes.split(",")}
    part = _FACILITIES.get(facility) or facility.capitalize().replace("Hov ", "HOV ")
    if kind == "Lane" and closed <= _NO_LANES:
        shoulder = "Shoulder" if facility in _ROADS else f"{part} shoulder"
        return f"{shoulder} closed" if closed & _BESIDE else "Roadworks"
    lane = {"carpools": "HOV lane", "express lane traffic": "Express lane"}.get(facts.only or "")
    if facility in _ROADS:
        if kind == "Full":
            return "Road closed"
        lane = "Turning lane" if facts.closed == "none" else lane
        return _PARTIAL.get(kind, f"{lane or 'Lane'} closed")
    if lane and "HOV" not in facility:
        part = f"{lane} {part.lower()}"
    if facts.closed == "none":
        return f"{part} turning lane closed"
    return f"{part} closed" if kind == "Full" else f"{part.removesuffix(' lane')} lane closed"

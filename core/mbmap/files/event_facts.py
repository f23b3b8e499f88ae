"""An event's facts, as columns of events.csv, and the words that people use for them."""

import difflib
import re
from collections.abc import Mapping
from typing import Any, get_args

import msgspec

from mbmap.errors import InputError
from mbmap.files.sheet import Cells, given
from mbmap.model.facts import WHATS, Closed, Direction, Facts, Part, Side, Status, Whereabouts

FACT_COLUMNS = Facts.__struct_fields__
PLACING_FACTS = ("road", "direction", "part", "place", "relation", "end_place")
MAX_NAME_LENGTH = 200
MAX_LANES = 30
MAX_LIMIT_KMH = 200

# Each fact's values, then other words for them. All are compared without case, spaces or hyphens.
_CHOICES: dict[str, tuple[tuple[str, ...], dict[str, str]]] = {
    "what": (
        WHATS,
        dict.fromkeys(("accident", "collision", "trafficcollision"), "crash")
        | dict.fromkeys(("breakdown", "stalledvehicle", "disabledvehicle"), "stall")
        | dict.fromkeys(("roadwork", "construction", "maintenance", "workzone"), "roadworks")
        | dict.fromkeys(("congestion", "jam"), "queue")
        | {"obstruction": "debris", "hazard": "incident", "flooding": "flood"}
        | {"vehiclefire": "fire", "diversion": "detour", "wrongwaydriver": "wrong_way"},
    ),
    "direction": (
        get_args(Direction),
        {
            word: name
            for name in get_args(Direction)
            for word in (name[0], f"{name[0]}b", f"{name}bound")
        },
    ),
    "part": (
        get_args(Part),
        dict.fromkeys(("mainline", "maincarriageway"), "main")
        | dict.fromkeys(("offramp", "exitramp", "exitsliproad"), "exit")
        | dict.fromkeys(("onramp", "entranceramp", "entrysliproad", "entry"), "entrance")
        | {"sliproad": "ramp", "sidestreet": "street", "surfacestreet": "street"},
    ),
    "relation": (("at", "before", "after"), {"past": "after"}),
    "closed": (get_args(Closed), {"full": "all", "partial": "some", "hardshoulder": "shoulder"}),
    "side": (get_args(Side), {"centre": "center", "middle": "center"}),
    "status": (
        get_args(Status),
        dict.fromkeys(("active", "confirmed"), "in_place")
        | dict.fromkeys(("cleared", "ended", "completed", "cancelled", "canceled"), "over")
        | {"scheduled": "planned", "pending": "planned", "unconfirmed": "reported"},
    ),
}
_YES = ("true", "yes", "y", "1", "1.0", "wahr", "vrai")  # as spreadsheets save a truth
_NO = ("false", "no", "n", "0", "0.0", "falsch", "faux")


def read_facts(cells: Cells) -> Facts | None:
    """None for an event that has only messages of its own."""
    if not given(cells, "what"):
        return None
    stated = {c: parse_fact(c, cell) for c in FACT_COLUMNS if (cell := given(cells, c).strip())}
    return consistent(Facts(**stated))


def stated_whereabouts(
    facts: Mapping[str, object],
    lon: float | None,
    lat: float | None,
    heading: float | None,
    both_ways: bool,
) -> Whereabouts | None:
    """From an event's facts as they are typed. None if it has neither a position nor a place."""
    typed = ((name, str(facts.get(name) or "").strip()) for name in PLACING_FACTS)
    stated = {name: parse_fact(name, text) for name, text in typed if text}
    if (lon is None) != (lat is None):
        raise InputError("a position needs both lon and lat")
    if both_ways and (heading is not None or "direction" in stated):
        raise InputError("it cannot be both ways and have a direction or a heading")
    if lon is None or lat is None:
        return Whereabouts(None, heading, both_ways, **stated) if "place" in stated else None
    return Whereabouts((lon, lat), heading, both_ways, **stated)


def fact_cells(facts: Facts | None) -> list[object]:
    stated = msgspec.to_builtins(facts) if facts else {}
    values = (stated.get(column, "") for column in FACT_COLUMNS)
    return ["yes" if value is True else value for value in values]


def parse_fact(name: str, cell: str) -> Any:
    """One fact's value, however it is capitalised or spaced."""
    if name in _CHOICES:
        return _choice(name, cell)
    if name in ("blocked", "both_ways"):
        if cell.lower() not in (*_YES, *_NO):
            raise InputError(f"{name} is {cell[:40]!r}; use yes or no")
        return cell.lower() in _YES
    if name in ("lanes", "lanes_closed"):
        whole = re.fullmatch(r"([0-9]{1,2})([.,]0*)?", cell)
        if not whole or int(whole[1]) > MAX_LANES:
            raise InputError(f"{name} is {cell[:40]!r}; use a whole number up to {MAX_LANES}")
        return int(whole[1])
    if name == "limit_kmh":
        is_number = re.fullmatch(r"[0-9]{1,3}([.,][0-9]+)?", cell)
        if not is_number or not 0 < (limit := float(cell.replace(",", "."))) <= MAX_LIMIT_KMH:
            raise InputError(f"{name} is {cell[:40]!r}; use a number above 0, up to 200")
        return limit
    text = " ".join(cell.split())
    is_printable = re.sub("[\u200c\u200d]", "", text).isprintable()  # Persian is spelled with these
    if len(text) > MAX_NAME_LENGTH or not is_printable:
        raise InputError(f"{name} must be at most {MAX_NAME_LENGTH} printable characters")
    return text


def consistent(facts: Facts) -> Facts:
    """With `closed` filled in from the count of lanes. Facts that disagree are refused."""
    count, lanes = facts.lanes_closed, facts.lanes
    if count is None:
        return facts
    if lanes is not None and count > lanes:
        raise InputError(f"lanes_closed is {count}, and yet lanes is only {lanes}")
    if facts.closed is None:
        closed = "none" if count == 0 else "all" if count == lanes else "some"
        return msgspec.structs.replace(facts, closed=closed)
    is_wrong = {"all": count == 0 or count < (lanes or 0), "some": count in (0, lanes)}
    if is_wrong.get(facts.closed, count > 0):
        among = f" of {lanes}" if lanes else ""
        raise InputError(f"closed is {facts.closed!r}, and yet lanes_closed is {count}{among}")
    return facts


def _choice(name: str, cell: str) -> str:
    values, others = _CHOICES[name]
    word = re.sub(r"[\W_]", "", cell.casefold())
    if value := others.get(word) or next((v for v in values if v.replace("_", "") == word), ""):
        return value
    alike = difflib.get_close_matches(word[:40], values, 1, 0.75)
    advice = f"did you mean {alike[0]}?" if alike else f"use one of {', '.join(values)}"
    raise InputError(f"{name} is {cell[:40]!r}; {advice}")

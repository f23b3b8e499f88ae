"""The few set phrases of a description that are read. Each only narrows what a record claims."""

import re
from datetime import tzinfo

from mbmap.model.facts import Facts, Part
from mbmap_coordinator.feeds.schedule import DAY_S, WEEKDAYS, Period, Recurrence, Weekdays

_BOUND = r"(north|east|south|west)bound"
_RAMP = r"\b(?:(?P<exit>exit|off)|(?P<entrance>entrance|entry|on(?! ramp)))?[ -]?ramps?\b"
_WHOLE_ROAD = r"\b(road|freeway|highway|mainline|directions)( is| will be)? closed"
_LANDMARKS = "from|between|at|via|use|detour"
_DAY = f"(?:{'|'.join(WEEKDAYS)})"
_CLOCK = r"([0-9]{1,2}):([0-5][0-9]) ?([ap])m"
_HOURS = re.compile(rf"(?:({_DAY}(?:(?:/ ?| thru ){_DAY}){{0,6}}), )?{_CLOCK} thru {_CLOCK}")


def direction_and_part(road: str, description: str) -> tuple[str, Part | None]:
    """Where it says "on I-84 eastbound entrance ramp". The direction may be unknown, or both."""
    _, is_named, after = description.lower().partition(f"{road.lower()} ")
    said = re.match(rf"({_BOUND}|both directions)( {_RAMP})?", after)
    if not (road and is_named and said):
        return "unknown", None
    is_one_way = said[2] and len(set(re.findall(_BOUND, after[: said.end() + 20]))) == 1
    return said[1] if is_one_way else "both", _kind(said) if said[3] else None


def closed_ramp(road: str, description: str) -> Part | None:
    """The kind of ramp, if the road is named as one or the words about a closure are about one."""
    if named := re.search(_RAMP, road.lower()):
        return _kind(named)
    words = description.lower()
    said = re.search(_RAMP, words)
    if not said or re.search(_WHOLE_ROAD, words):
        return None
    is_landmark = re.search(rf"\b({_LANDMARKS})\b[^.]*$", words[: said.start()])
    is_subject = re.match(r"( is| are| will be)? (clos|blocked)", words[said.end() :])
    return _kind(said) if is_subject or not is_landmark else None


def why_unused(description: str, facts: Facts) -> str:
    """Empty, unless it says that drivers will meet nothing. Feeds list such works as any others."""
    words = description.lower()
    if "not currently scheduled" in words:
        return "it says that it is not currently scheduled"
    closes_nothing = facts.what == "roadworks" and facts.closed in (None, "none")
    if closes_nothing and re.match(r"no impact on road(way)?( or pedestrian)? traffic", words):
        return "it says that it has no impact on traffic"
    return ""


def hours(description: str, zone: tzinfo, bounds: Period) -> list[Recurrence]:
    """Of "Monday thru Friday, 09:00 PM thru 06:00 AM", as New York's feed has it."""
    words = description.lower()
    if " thru " not in words or "continuous" in words:
        return []
    rules = []
    for days, *clocks in dict.fromkeys(_HOURS.findall(words)):
        start_s, end_s = _seconds(*clocks[:3]), _seconds(*clocks[3:])
        rules.append(Recurrence(zone, (start_s, end_s or DAY_S), _weekdays(days), bounds))
    return rules


def _kind(ramp: re.Match[str]) -> Part:
    return "exit" if ramp["exit"] else "entrance" if ramp["entrance"] else "ramp"


def _seconds(hour: str, minute: str, half: str) -> int:
    return 3600 * (int(hour) % 12 + (12 if half == "p" else 0)) + 60 * int(minute)


def _weekdays(spelled: str) -> Weekdays:
    names = set(re.findall(_DAY, spelled))
    for first, last in re.findall(rf"({_DAY}) thru ({_DAY})", spelled):
        start = WEEKDAYS.index(first)
        names.update((WEEKDAYS * 2)[start : start + (WEEKDAYS.index(last) - start) % 7 + 1])
    return Weekdays(frozenset(names or WEEKDAYS))

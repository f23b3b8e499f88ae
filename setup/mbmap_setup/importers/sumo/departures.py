"""How many vehicles a SUMO vehicle, trip or flow stands for, and when they set out."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from sumolib.miscutils import parseTime

from mbmap.errors import InputError
from mbmap.model.entities import MAX_FACTOR

VEHICLES = ("vehicle", "trip", "flow")
DAY_S = 86_400  # how long a flow lasts if nothing ends it
MAX_FLOW_S = 7 * DAY_S  # an end later than this, such as 1e9, stands for never


class Span(NamedTuple):
    """Of the simulation. A flow that names no begin or end has these."""

    begin_s: float = 0.0
    end_s: float | None = None


class Departures(NamedTuple):
    """So many vehicles, evenly spread over a time."""

    number: float
    times_s: tuple[float, ...]  # the first and the last, where they are known
    is_endless: bool = False  # a flow that is meant to run for as long as the others do

    def within(self, span: Span) -> "Departures":
        """Those that set out while the simulation runs."""
        if not self.times_s:
            return self
        first_s, last_s = self.times_s[0], self.times_s[-1]
        begin_s = max(first_s, span.begin_s)
        end_s = last_s if span.end_s is None else min(last_s, span.end_s)
        if (begin_s, end_s) == (first_s, last_s):
            return self
        if end_s <= begin_s:
            return Departures(0, ())
        return Departures(self.number * (end_s - begin_s) / (last_s - first_s), (begin_s, end_s))


def span_of(departures: Sequence[Departures], stated: Span) -> Span:
    """Without a stated end, an endless flow stops with the last of the others, or after a day."""
    endless = [own.times_s[0] for own in departures if own.is_endless and own.times_s]
    if stated.end_s is not None or not endless:
        return stated
    others = [time_s for own in departures if not own.is_endless for time_s in own.times_s]
    if others and max(others) > max(endless):
        return stated._replace(end_s=max(others))
    return stated._replace(end_s=max(endless) + DAY_S)


def departures_of(element: Element, span: Span) -> Departures:
    given = element.attrib
    if element.tag != "flow":
        depart = given.get("depart", "triggered")  # a word gives no time
        return Departures(1, () if depart.isalpha() else (number_in(depart, "depart"),))
    begin = given.get("begin", "begin")
    begin_s = span.begin_s if begin.isalpha() else number_in(begin, "begin")
    end_s = begin_s + DAY_S if span.end_s is None else max(begin_s, span.end_s)
    if "end" in given and (end_s := number_in(given["end"], "end")) < begin_s:
        raise InputError("it ends before it begins")
    rate, is_random = _rate(given)
    if "number" in given:
        number = number_in(given["number"], "number")
        if rate and "end" not in given:
            end_s = begin_s + min(number / rate, MAX_FACTOR)
    elif rate is None:
        raise InputError("it needs one of number, vehsPerHour, period and probability")
    else:
        expected = rate * (end_s - begin_s)
        is_mean = is_random or end_s - begin_s > MAX_FLOW_S
        number = expected if is_mean else math.ceil(round(expected, 6))
    is_endless = "number" not in given and ("end" not in given or end_s - begin_s > MAX_FLOW_S)
    return Departures(number, (begin_s, end_s) if number else (), is_endless)


def _rate(flow: Mapping[str, str]) -> tuple[float | None, bool]:
    """Vehicles a second, and whether that is only their mean."""
    for key in "vehsPerHour", "perHour":
        if key in flow:
            return number_in(flow[key], key) / 3600, False
    if "probability" in flow:
        return number_in(flow["probability"], "probability"), True
    if "period" not in flow:
        return None, False
    if flow["period"].startswith("exp("):
        return number_in(flow["period"][4:].removesuffix(")"), "period"), True
    if (period_s := number_in(flow["period"], "period")) < 1e-6:
        raise InputError("its period is 0")
    return 1 / period_s, False


def number_in(text: str, attribute: str) -> float:
    """A time may also be written as hours:minutes:seconds."""
    try:
        value = float(parseTime(text))
    except (ValueError, TypeError):
        value = math.nan
    if not 0 <= value <= MAX_FACTOR:
        raise InputError(f"{attribute} {text[:40]!r} is not a number of 0 or more")
    return value

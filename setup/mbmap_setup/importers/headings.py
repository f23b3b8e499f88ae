"""The ways in which lists of signs and counts give a direction of travel."""

import math
import re
from collections.abc import Iterable

from mbmap.geo.heading import Heading, compass

_BOUND = re.compile(r"(?<![^\s(])([NESW]B|(?i:(?:north|east|south|west)\s?bound))(?![^\s),])")


def heading_of(bearing: str, direction: str) -> Heading | None:
    """A measured bearing is surer than the direction in which a road is signed."""
    return heading_in(bearing) or heading_in(direction)


def heading_in(text: str | None) -> Heading | None:
    """From degrees, a point of the compass, or words such as `I-5 NB`."""
    degrees = number_in((text or "").rstrip("°"))
    if degrees is None:
        return compass(text or "") or bound_in(text or "")
    return Heading(degrees % 360) if -180 <= degrees <= 360 and degrees != -1 else None


def bound_in(text: str) -> Heading | None:
    named = {compass(word) for word in _BOUND.findall(text)}
    return named.pop() if len(named) == 1 else None


def are_codes(directions: Iterable[str]) -> bool:
    """Agencies number a road's directions 1 and 2, or 1 and -1. Those are not degrees."""
    numbers = {number_in(text) for text in directions}
    return 0 < max((abs(number) for number in numbers if number), default=0) < 10


def number_in(text: str | None) -> float | None:
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None

"""The direction of travel, as a measured bearing or as the name on a road sign."""

import re
from typing import NamedTuple, get_args

from mbmap.model.facts import Direction

Position = tuple[float, float]  # lon, lat

_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")


class Heading(NamedTuple):
    """A direction of travel, and how far from it a link may run."""

    degrees: float  # clockwise from north
    tolerance: float = 50.0

    def off(self, degrees: float) -> float:
        """The angle between this and a bearing, from 0 to 180."""
        return abs((degrees - self.degrees + 180) % 360 - 180)

    def opposite(self) -> "Heading":
        return self._replace(degrees=(self.degrees + 180) % 360)


def compass(name: str) -> Heading | None:
    """The heading that "N", "NB", "north" or "northEastBound" names, or None for anything else.

    A road that is signed north may run almost east or west, so the tolerance is wide.
    """
    letters = re.sub(r"orth|outh|ast|est|[\W_]", "", name.lower())
    letters = re.sub(r"(bound|b)$", "", letters)
    return Heading(45.0 * _COMPASS.index(letters), 89.0) if letters in _COMPASS else None


def signed(name: str) -> Direction | None:
    """The direction that "N", "NB" or "northbound" names. No road is signed north-east."""
    heading = compass(name)
    if heading is None or heading.degrees % 90:
        return None
    direction: Direction = get_args(Direction)[int(heading.degrees) // 90]
    return direction

"""Benefit against readings: more messages give more of both, so policies are compared at one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

READING_COSTS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.8, 1.2)  # a curve has a point for each


class Point(NamedTuple):
    """What one schedule gave, and what it asked of drivers."""

    readings: float
    benefit: float

    def net_benefit(self, reading_cost: float) -> float:
        return self.benefit - reading_cost * self.readings


Curve = Sequence[Point]


def benefit_at_equal_readings(curve: Curve, other: Point) -> float | None:
    """The curve's benefit from no more readings than the other's, over the other's benefit.

    Between two points, that is what alternating between their settings would give.
    """
    readings, benefits = zip(*_undominated(curve), strict=True)
    if not other.benefit or other.readings < readings[0]:
        return None
    return float(np.interp(other.readings, readings, benefits)) / other.benefit


def readings_at_equal_benefit(curve: Curve, other: Point) -> float | None:
    """The curve's readings for no less benefit than the other's, over the other's readings."""
    readings, benefits = zip(*_undominated(curve), strict=True)
    if not other.benefit or other.benefit > benefits[-1]:
        return None
    return float(np.interp(other.benefit, benefits, readings)) / other.readings


def _undominated(curve: Curve) -> list[Point]:
    """The points that give more than any with fewer readings, in ascending order."""
    kept: list[Point] = []
    for point in sorted(curve, key=lambda point: (point.readings, -point.benefit)):
        if not kept or point.benefit > kept[-1].benefit:
            kept.append(point)
    return kept

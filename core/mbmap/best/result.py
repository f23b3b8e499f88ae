"""What a search found, and what the next one needs in order to go on from there."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mbmap.engine.algorithms import gap_of
from mbmap.engine.knapsack import Knapsack
from mbmap.model.arrays import Floats
from mbmap.model.matrix import Assignment, Matrix


class Terms(NamedTuple):
    """What a search was asked for."""

    gap: float
    steps: int | None
    threshold: float
    knapsack: Knapsack
    fixed: Mapping[str, tuple[str, ...]]


class WarmStart(NamedTuple):
    """Where a search ended, for the next to go on from. Forced messages are on stand-ins."""

    terms: Terms
    matrix: Matrix
    assignment: Assignment
    q: Floats  # per vehicle, on the matrix's columns
    fingerprints: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A plan, and a bound on every plan's `benefit - cost`."""

    assignment: Assignment = field(repr=False)
    benefit: float
    cost: float
    upper_bound: float
    steps: int
    is_final: bool  # it was not cut short by `stop`
    warm_start: WarmStart = field(repr=False)

    @property
    def gap(self) -> float:
        return gap_of(self.benefit, self.upper_bound, self.cost)

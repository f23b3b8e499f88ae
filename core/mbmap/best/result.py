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


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    assignment: Assignment = field(repr=False)
    benefit: float
    upper_bound: float
    steps: int
    is_final: bool  # it was not cut short by `stop`
    terms: Terms = field(repr=False)
    matrix: Matrix = field(repr=False)
    q: Floats = field(repr=False)  # per vehicle, on the matrix's columns
    fingerprints: Floats = field(repr=False)

    @property
    def gap(self) -> float:
        return gap_of(self.benefit, self.upper_bound)

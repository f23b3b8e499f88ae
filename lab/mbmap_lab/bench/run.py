"""One solver's run on one problem."""

from dataclasses import dataclass
from typing import NamedTuple

from mbmap.engine.algorithms import gap_of

CORES = 2  # as many as `best` uses


class Limits(NamedTuple):
    """When every solver is to stop."""

    gap: float
    time_limit_s: float
    seed: int


class Point(NamedTuple):
    """What a solver had at one moment."""

    seconds: float
    benefit: float
    upper_bound: float | None = None  # on benefit - cost
    cost: float = 0.0

    @property
    def gap(self) -> float | None:
        if self.upper_bound is None:
            return None
        return gap_of(self.benefit, self.upper_bound, self.cost)


@dataclass(frozen=True)
class Run:
    """One solver's progress on one problem."""

    solver: str
    trace: list[Point]  # the last is the outcome; empty if it failed
    failure: str | None = None

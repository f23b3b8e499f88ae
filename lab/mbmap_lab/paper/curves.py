"""The study's measurements, and their confidence intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mbmap.model.arrays import Floats

CONFIDENCE = 0.95


class Interval(NamedTuple):
    """A mean, and its confidence interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Curves:
    """One panel: for each algorithm or scheme, a row per seed and a column per point of `x`."""

    x: Sequence[float]
    series: Mapping[str, Floats]

    def mean(self, name: str, at: Sequence[float] | None = None) -> Floats:
        """For each seed, the mean over these points, or over all."""
        points = [self.x.index(x) for x in at or self.x]
        means: Floats = self.series[name][:, points].mean(axis=1)
        return means

    def short_of(self, name: str) -> "Curves":
        """How far each other series lies below this one, seed by seed."""
        limit = self.series[name]
        return Curves(self.x, {n: limit - own for n, own in self.series.items() if n != name})

    def intervals(self, name: str) -> list[Interval]:
        return [interval(column) for column in self.series[name].T]


def interval(samples: Floats) -> Interval:
    """Student's interval for the mean of one sample per seed."""
    count, mean = len(samples), float(samples.mean())
    half = _student(count - 1) * float(samples.std(ddof=1) / np.sqrt(count))
    return Interval(mean, mean - half, mean + half)


def _student(freedom: int) -> float:
    """The quantile by Fisher's series, which spares us scipy. Within 0.2% from 3 degrees on."""
    z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return float(sum(term / freedom**power for power, term in enumerate(terms)))

"""Fits the volumes of flows to counts.

Counts do not say who goes where, so the fit starts from a prior demand and stays near it. Each step
multiplies a flow by the mean of what the counts on its route ask for, and then draws it back toward
its prior: the less, the longer those counts lasted. So an hour's count is met almost exactly, a
30-second sample is smoothed along its road, and no flow falls to 0.

Counts from several hours are first pooled, each hour at its own level of traffic. That gives the
demand for use without a time of day, and the prior of each hour's own fit.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from scipy.sparse import csr_array

from mbmap.model.arrays import Floats, Ints
from mbmap.model.entities import Flow
from mbmap.model.hourly_demand import PERIODS, HourlyDemand, Period
from mbmap_setup.importers.counts import LinkCount
from mbmap_setup.importers.network import Network
from mbmap_setup.importers.report import MAX_IDS, Report

PRIOR_S = 30.0  # the prior weighs as much as a count of this length
MAX_COUNT_S = 3600.0  # a longer count is no surer of any one hour
STEPS = 200
UNSEEN_VEHICLES = 0.3
MIN_FACTOR = 1e-4  # of its prior, that a flow keeps whatever the counts say
FOLDS = 5  # each link with a count is held out of one of so many trial fits
ENOUGH_LINKS = 10  # with fewer counted, none is held out, and they do not rescale given trips
DEAD_VEHICLES = 7  # where so many were due, a working detector counts none once in 1,000 times


@dataclass
class Fit:
    """The fitted demand, and the part of the import's summary that tells how good it is."""

    flows: list[Flow]
    hourly: HourlyDemand | None
    summary: dict[str, Any]


def fit_demand(
    network: Network,
    flows: Sequence[Flow],
    counts: Sequence[LinkCount],
    zone: ZoneInfo,
    is_estimate: bool,
    report: Report,
) -> Fit:
    """Every link must have a flow, and some count be above 0.

    An estimate has no level of its own, and takes that of the counts.
    """
    numbers = {link.id: number for number, link in enumerate(network.links)}
    passes = _passes(flows, len(numbers))
    prior = np.array([flow.volume for flow in flows])

    def fitted(counts: Sequence[LinkCount]) -> tuple[_Table, _Fitter, Floats]:
        table = _Table(counts, numbers, zone)
        fitter = _Fitter(passes[table.links], is_estimate or len(table.links) >= ENOUGH_LINKS)
        return table, fitter, fitter.fit(prior, table.pooled, table.pooled_s)

    table, fitter, volumes = fitted([count for count in counts if count.volume])
    dead = _dead(counts, table, passes @ volumes, numbers)
    for detector in sorted({detector for detector, _ in dead}):
        report.drop("count", detector, "it is dead: it counted nothing where traffic passed")
    working = [count for count in counts if (count.detector, count.link) not in dead]
    if not all(count.volume for count in working):
        table, fitter, volumes = fitted(working)

    hours = {}
    if len(timed := [period for period in PERIODS if period in table.levels]) > 1:
        for period in timed:
            own = fitter.fit(volumes * table.levels[period], *table.of(period), is_scaled=False)
            hours[period] = {f.id: _rounded(v) for f, v in zip(flows, own.tolist(), strict=True)}
    summary = {
        "stations": len({count.detector for count in working}),
        "links": len(table.links),
        "median_error": _median_error(fitter.passes @ volumes, table.pooled),
        **fitter.held_out(prior, table.pooled, table.pooled_s),
        "periods": list(map(str, hours)),
        **_unconstrained(network, passes, table.links, volumes),
    }
    flows = [f._replace(volume=_rounded(v)) for f, v in zip(flows, volumes.tolist(), strict=True)]
    return Fit(flows, HourlyDemand(zone, hours) if hours else None, summary)


class _Table:
    """The counts by period and link. The period None is the average hour of a day."""

    def __init__(
        self, counts: Sequence[LinkCount], numbers: dict[str, int], zone: ZoneInfo
    ) -> None:
        self.zone = zone
        self.links, columns = np.unique([numbers[c.link] for c in counts], return_inverse=True)
        self._rows: dict[Period | None, int] = {}
        rows = np.array([self._rows.setdefault(self.period_of(c), len(self._rows)) for c in counts])
        shape = len(self._rows), len(self.links)
        self._seconds, self._sums = np.zeros(shape), np.zeros(shape)
        np.add.at(self._seconds, (rows, columns), [count.seconds for count in counts])
        np.add.at(self._sums, (rows, columns), [count.seconds * count.volume for count in counts])

        # Links are counted in different hours, so a link's volume and an hour's level go together.
        levels = np.ones(len(self._rows))
        for _ in range(20):
            self.pooled = self._sums.sum(axis=0) / (levels @ self._seconds)
            levels = self._sums.sum(axis=1) / np.maximum(self._seconds @ self.pooled, 1e-12)
            levels = np.maximum(levels, 1e-3)
            levels /= levels[self._rows[None]] if None in self._rows else levels.mean()
        self.pooled = self._sums.sum(axis=0) / (levels @ self._seconds)
        self.pooled_s: Floats = levels @ self._seconds
        self.levels = dict(zip(self._rows, levels.tolist(), strict=True))

    def period_of(self, count: LinkCount) -> Period | None:
        return None if count.time is None else Period.of(count.time, self.zone)

    def of(self, period: Period) -> tuple[Floats, Floats]:
        """Each link's volume, and for how long it was counted."""
        row = self._rows[period]
        return self._sums[row] / np.maximum(self._seconds[row], 1e-12), self._seconds[row]


class _Fitter:
    """Fits volumes to the counts of some links."""

    def __init__(self, passes: csr_array, is_scaled: bool) -> None:
        """`is_scaled`: whether the whole prior is first brought to the level of the counts."""
        self.passes, self._passed, self._is_scaled = passes, passes.T.tocsr(), is_scaled

    def fit(
        self, prior: Floats, counted: Floats, seconds: Floats, is_scaled: bool = True
    ) -> Floats:
        """A link that was counted for 0 seconds has no say."""
        weights = np.minimum(seconds, MAX_COUNT_S)
        if is_scaled and self._is_scaled and weights @ counted:
            prior = prior * (weights @ counted) / (weights @ (self.passes @ prior))
        # A count of none only says that traffic is too light to show in so short a time.
        counted = np.where(counted > 0, counted, UNSEEN_VEHICLES * 3600 / np.maximum(weights, 1))
        counted_s = self._passed @ weights  # of each flow
        trust = counted_s / (counted_s + PRIOR_S)
        factors = np.ones(len(prior))
        for _ in range(STEPS):
            shortfalls = counted / (self.passes @ (prior * factors))
            asked = self._passed @ (weights * shortfalls) / np.maximum(counted_s, 1e-12)
            before, factors = factors, np.maximum(factors * asked, MIN_FACTOR) ** trust
            if np.allclose(factors, before, rtol=1e-4):
                break
        return prior * factors

    def held_out(self, prior: Floats, counted: Floats, seconds: Floats) -> dict[str, Any]:
        """How well each link's count is foretold by a fit that did not know it."""
        if len(counted) < ENOUGH_LINKS:
            return {"held_out": 0, "held_out_error": None}
        folds = np.random.default_rng(0).permutation(len(counted)) % FOLDS
        foretold = np.zeros(len(counted))
        for fold in range(FOLDS):
            volumes = self.fit(prior, counted, np.where(folds == fold, 0, seconds))
            foretold[folds == fold] = (self.passes @ volumes)[folds == fold]
        error = _median_error(foretold, counted)
        return {"held_out": int(np.count_nonzero(counted)), "held_out_error": error}


def _passes(flows: Sequence[Flow], links: int) -> csr_array:
    """How often each flow (a column) passes each link (a row)."""
    rows = np.fromiter(chain.from_iterable(flow.route for flow in flows), dtype=np.int32)
    columns = np.repeat(np.arange(len(flows), dtype=np.int32), [len(f.route) for f in flows])
    return csr_array((np.ones(len(rows)), (rows, columns)), (links, len(flows)))


def _dead(
    counts: Sequence[LinkCount], table: _Table, loads: Floats, numbers: dict[str, int]
) -> set[tuple[str, str]]:
    """The detectors, with their links, that never counted a vehicle although many were due."""
    alive = {count.detector for count in counts if count.volume}
    due: dict[tuple[str, str], float] = defaultdict(float)
    for count in counts:
        if count.detector not in alive:
            volume = loads[numbers[count.link]] * table.levels.get(table.period_of(count), 0)
            due[count.detector, count.link] += volume * count.seconds / 3600
    return {key for key, vehicles in due.items() if vehicles >= DEAD_VEHICLES}


def _unconstrained(
    network: Network, passes: csr_array, counted: Ints, volumes: Floats
) -> dict[str, Any]:
    """The flows that pass no count, and the links where they are most of the traffic."""
    is_free = passes[counted].sum(axis=0) == 0
    free_links = np.flatnonzero(passes @ (volumes * is_free) > passes @ volumes / 2)
    links = [network.links[number] for number in free_links.tolist()]
    metres: dict[str, float] = defaultdict(float)
    for link in links:
        if link.road:
            metres[f"{link.road} {link.direction or ''}".strip()] += link.length_m or 0
    return {
        "unconstrained": {
            "flows": int(is_free.sum()),
            "links": len(links),
            "ids": [link.id for link in links[:MAX_IDS]],
            "roads": sorted(metres, key=lambda road: -metres[road])[:MAX_IDS],
        }
    }


def _median_error(fitted: Floats, counted: Floats) -> float:
    """As a share of the count, over those above 0."""
    some = counted > 0
    return round(float(np.median(np.abs(fitted[some] / counted[some] - 1))), 4)


def _rounded(volume: float) -> float:
    return float(f"{volume:.5g}")

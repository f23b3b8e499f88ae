"""The search: in cycles of doubling length, one core lowers the bound and one raises the plan.

The cores meet only between cycles, so the outcome does not depend on which is quicker.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np

from mbmap.best.branching import Budget, Solution, branch_and_bound
from mbmap.best.incumbent import Incumbent
from mbmap.best.kernels.annealing import anneal
from mbmap.best.kernels.cover import switch_to
from mbmap.best.kernels.crossover import partition_crossover
from mbmap.best.kernels.flat_matrix import ceilings_of, flatten, is_small, owners_of, work_of
from mbmap.best.kernels.subgradient import Relaxation, Subgradient
from mbmap.best.schedule import FIRST_STEP_SIZE, FIRST_STEPS, Schedule, Start, step_sizes
from mbmap.engine.algorithms import DEFAULT_GAP, gap_of
from mbmap.engine.bound import ROUNDING
from mbmap.engine.knapsack import TIE, Knapsack
from mbmap.model.arrays import Floats, Mask
from mbmap.model.keys import locate
from mbmap.model.matrix import Assignment, Matrix

FIRST_Q = 0.85  # Q starts at this share of a column's ceiling, or in a warm start of its cover
INCUMBENT_BONUS = 0.4  # a warm start's first annealing favours what is carried by this much
GAP_MARGIN = 0.05  # a warm start overshoots the gap by this share, so the next need not move more
TWO_CORES_FROM = 50_000  # entries; with fewer, a thread costs more than it saves
POLL_S = 0.02
DUMMY = "\0"  # before a device's id, it names the dummy device that carries its forced messages
# Work for branch and bound, in entries visited: about 50 ms, and about half a second.
FIRST_BRANCHING, LONG_BRANCHING = 3e7, 3e8
MAX_BRANCHING_PER_STEP = 80_000  # of a cycle, so that a large problem's time goes to the cycles
BRANCH_EARLY_BELOW = 0.001  # the bound alone seldom proves such a gap, so it is not waited for
MAX_SWEEPS = 1 << 16

Progress = Callable[[float, float, float], None]  # takes the benefit, the upper bound and the cost


class SearchOptions(NamedTuple):
    """What a search was asked for."""

    gap: float
    steps: int | None
    threshold: float
    knapsack: Knapsack
    fixed: Mapping[str, tuple[str, ...]]
    branches: bool


class WarmStart(NamedTuple):
    """Where a search ended, for the next to go on from. Forced messages are on dummies."""

    options: SearchOptions
    matrix: Matrix
    assignment: Assignment
    q: Floats  # per vehicle, on the matrix's columns
    fingerprints: Floats  # see `Incumbent.fingerprints`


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


class Search:
    """One run, on a matrix with certain reception and no forced messages."""

    def __init__(
        self,
        matrix: Matrix,
        options: SearchOptions,
        start: Mapping[str, Sequence[str]],
        seed: int,
        stop: Callable[[], bool],
        progress: Progress | None,
        forced_cost: float,
    ) -> None:
        self._matrix, self._options, self._start = matrix, options, start
        self._stop, self._progress, self._stopped = stop, progress, False
        self._random = np.array([seed % 2**64], dtype=np.uint64)
        # No choice changes what forced messages and fixed devices cost, so the kernels see them
        # as free. `_bound` and the incumbent's cost both leave that out, and the gap is the same.
        self._forced_cost, self._sunk_cost = forced_cost, forced_cost + matrix.cost(options.fixed)
        self._unfixed = flat = flatten(matrix)
        is_fixed = np.array([name in options.fixed for name in matrix.rows], dtype=np.bool_)
        costs = np.where(is_fixed[owners_of(flat)], 0.0, flat.costs)
        self._flat = flat._replace(costs=costs)
        self._ceilings = ceilings_of(self._flat, len(matrix.keys))
        self._incumbent = Incumbent(matrix, self._flat, start, options.fixed, options.knapsack)
        self._everyone = np.ones(len(matrix.rows), dtype=np.bool_)
        self._steps = 0
        self._relaxation: Relaxation | None = None
        # With Q at its ceilings no device adds anything, and so that is a bound for free.
        self._bound = float(self._ceilings.net.sum()) * (1 + ROUNDING)

    def cold_start(self) -> Result:
        """The best plan that it can find."""
        self._cycles(self._subgradient(FIRST_Q * self._ceilings.net), "nothing")
        if self._options.branches:
            self._go_on_branching()
        # With costs, a threshold would let a message stay that falls just short of paying.
        threshold = 0 if self._matrix.has_costs else self._options.threshold
        self._incumbent.local_search(self._everyone, threshold)
        return self._result()

    def warm_start(self, previous: Result | None) -> Result:
        """The start, changed as little as the gap allows. Turns and one bound are often enough."""
        incumbent, threshold, affected = self._incumbent, self._options.threshold, self._everyone
        last = previous and previous.warm_start
        if last:
            known, places = locate(self._matrix.keys, last.matrix.keys)
            before = np.zeros(len(known))
            before[known] = last.fingerprints[places]
            affected = self._changed(last) | incumbent.devices_on(
                before != incumbent.fingerprints()
            )
        incumbent.local_search(affected, threshold)

        q = FIRST_Q * np.minimum(incumbent.cover.top, self._ceilings.net)
        if last:
            q[known] = last.q[places] * self._matrix.volumes[known]
        subgradient = self._subgradient(q)
        self._accept(subgradient.relax())
        if not (self._is_reached() or (previous and self._repeats(previous, affected))):
            settled = incumbent.cover.taken.copy()
            self._cycles(subgradient, "previous" if previous else "carried")
            incumbent.local_search(incumbent.affected_since(settled), threshold)
        return self._result()

    def _subgradient(self, q: Floats) -> Subgradient:
        allowed = self._incumbent.free_rows | self._incumbent.cover.taken
        return Subgradient(self._flat, self._ceilings.gross, q, allowed)

    def _changed(self, previous: WarmStart) -> Mask:
        """The devices whose own turn is not the one that they last took."""
        was, now = previous.options, self._options
        if (was.threshold, was.knapsack) != (now.threshold, now.knapsack):
            return self._everyone
        changed = [
            rows is not previous.matrix.rows.get(name)
            or tuple(self._start[name]) != previous.assignment[name]
            or (name in was.fixed) != (name in now.fixed)
            for name, rows in self._matrix.rows.items()
        ]
        return np.array(changed, dtype=np.bool_)

    def _repeats(self, previous: Result, affected: Mask) -> bool:
        """Whether this very problem has been searched to its end before."""
        last = previous.warm_start
        same_devices = len(affected) == len(last.assignment) and not affected.any()
        return same_devices and previous.is_final and last.options == self._options

    def _cycles(self, subgradient: Subgradient, start: Start) -> None:
        """Until the gap is reached, the schedule ends, or the search is halted."""
        entries, cancelled = len(self._flat.values), Event()
        schedule = Schedule(start, entries, self._options.gap, self._options.steps)
        is_cold = start == "nothing"
        with ThreadPoolExecutor(1, "mbmap-bound") as second_core, ExitStack() as on_leaving:
            on_leaving.callback(cancelled.set)
            for cycle in schedule:
                lower, lowering = partial(subgradient.run, cycle.step_sizes), None
                if entries >= TWO_CORES_FROM:
                    lowering = second_core.submit(lower, cancelled.is_set)
                if cycle.anneals:
                    self._anneal(cycle.earlier_annealings, cycle.sweeps, is_warm=not is_cold)
                    if self._is_reached():
                        return
                elif is_cold:
                    self._incumbent.round(self._everyone, 0)  # Algorithm 2

                while lowering and wait([lowering], POLL_S).not_done:
                    if self._halt():
                        cancelled.set()
                self._accept(lowering.result() if lowering else lower(self._halt))
                self._steps += len(cycle.step_sizes)
                if is_cold and self._branches_early and cycle.anneals:
                    work_per_step = min(4 * work_of(self._flat), MAX_BRANCHING_PER_STEP)
                    self._branch(max(FIRST_BRANCHING, len(cycle.step_sizes) * work_per_step))
                schedule.note(self._gap())
                # A small problem's optimum is one annealing away, whatever gap was asked for.
                wants_optimum = is_cold and not cycle.anneals and is_small(self._flat)
                is_done = self._gap() <= TIE if wants_optimum else self._is_reached()
                if is_done or self._halt():
                    return

    @property
    def _branches_early(self) -> bool:
        return self._options.branches and self._options.gap < BRANCH_EARLY_BELOW

    def _go_on_branching(self) -> None:
        """After the cycles have stalled. Each try has twice the work of the last."""
        work = LONG_BRANCHING
        while not (self._is_reached() or self._halt()):
            self._branch(work)
            if self._is_reached() or self._options.gap >= DEFAULT_GAP:
                return
            sweeps = min(1 + int(work / 4 / work_of(self._flat)), MAX_SWEEPS)
            self._anneal(1, sweeps, is_warm=False)
            work = min(2 * work, 1e15)

    def _branch(self, work: float) -> None:
        """Improve the plan and the bound by branch and bound, with at most this work."""
        incumbent, flat = self._incumbent, self._flat
        assert self._relaxation
        if self._is_reached() or self._halt():
            return
        gap = 0.0 if is_small(flat) else self._options.gap
        tolerance = 0.9 * gap * incumbent.benefit  # a little less, to be safely within the gap
        start = Solution(incumbent.cover.taken, self._bound - incumbent.benefit + incumbent.cost)
        q, free = self._relaxation.q, incumbent.free_rows
        found = branch_and_bound(flat, q, start, free, tolerance, Budget(work, self._halt))
        switch_to(flat, incumbent.cover, found.taken)
        bound = incumbent.benefit * (1 + ROUNDING) - incumbent.cost + found.absolute_gap
        self._bound = min(self._bound, bound)

    def _anneal(self, earlier: int, sweeps: int, is_warm: bool) -> None:
        """Anneal another plan, and keep its better parts. `earlier` annealings came before."""
        incumbent, relaxation, options = self._incumbent, self._relaxation, self._options
        assert relaxation
        taken = incumbent.cover.taken
        if is_warm:
            start, threshold = taken, options.threshold
            bonus = 1 + INCUMBENT_BONUS / 2**earlier
            ceiling = self._bound + incumbent.cost
            wanted = ceiling * (1 - options.gap * (1 - GAP_MARGIN)) - incumbent.benefit
        else:
            start = np.where(incumbent.free_rows, relaxation.picked, taken)
            bonus, threshold, wanted = 1.0, 0.0, np.inf
        other = anneal(
            self._flat,
            relaxation,
            start,
            taken,
            incumbent.free.nonzero()[0],
            sweeps=sweeps,
            bonus=bonus,
            random=self._random,
            halt=self._halt,
        )
        partition_crossover(
            self._flat, incumbent.cover, other, threshold, wanted, incumbent.workspace
        )
        if earlier and not is_warm:  # turns see all rows, and the annealing saw few
            incumbent.local_search(self._everyone, 0)

    def _accept(self, relaxation: Relaxation) -> None:
        self._relaxation, self._bound = relaxation, min(self._bound, relaxation.bound)

    def _gap(self) -> float:
        return gap_of(self._incumbent.benefit, self._bound, self._incumbent.cost)

    def _is_reached(self) -> bool:
        return self._gap() <= max(self._options.gap, TIE)

    def _halt(self) -> bool:
        """Report progress, and say whether the caller has asked to stop."""
        if self._progress:
            incumbent, sunk = self._incumbent, self._sunk_cost
            self._progress(incumbent.benefit, self._bound - sunk, incumbent.cost + sunk)
        self._stopped = self._stopped or self._stop()
        return self._stopped

    def _result(self) -> Result:
        assert self._relaxation
        benefit, bound, volumes = self._incumbent.benefit, self._bound, self._matrix.volumes
        if any(not name.startswith(DUMMY) for name in self._options.fixed):
            # So far, only plans that leave those devices alone are bounded.
            every_row = np.ones(len(self._flat.sizes), dtype=np.bool_)
            q, sizes = self._relaxation.q, step_sizes(FIRST_STEPS, FIRST_STEP_SIZE / 2)
            unfixed = Subgradient(self._unfixed, self._ceilings.gross, q, every_row)
            bound = unfixed.run(sizes, lambda: self._stopped).bound
        assignment = self._incumbent.assignment | dict(self._options.fixed)
        cost = self._matrix.cost(assignment) + self._forced_cost
        q = np.divide(self._relaxation.q, volumes, out=np.zeros(len(volumes)), where=volumes > 0)
        fingerprints = self._incumbent.fingerprints()
        return Result(
            assignment=assignment,
            benefit=benefit,
            cost=cost,
            upper_bound=max(bound - self._forced_cost, benefit - cost),
            steps=self._steps,
            is_final=not self._stopped,
            warm_start=WarmStart(self._options, self._matrix, assignment, q, fingerprints),
        )

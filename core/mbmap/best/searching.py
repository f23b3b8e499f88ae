"""The search: in cycles of doubling length, one core lowers the bound and one raises the plan.

The cores meet only between cycles, so the outcome does not depend on which is quicker.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from mbmap.best.incumbent import Incumbent
from mbmap.best.kernels.annealing import anneal
from mbmap.best.kernels.flat_matrix import ceilings_of, flatten, is_small
from mbmap.best.kernels.groups import adopt
from mbmap.best.kernels.subgradient import Proof, Subgradient
from mbmap.best.missing import allow_for_misses
from mbmap.best.result import Result, Terms, WarmStart
from mbmap.best.schedule import FIRST_STEPS, FIRST_STRIDE, Cycle, Schedule, Start, strides
from mbmap.engine.algorithms import DEFAULT_GAP, gap_of
from mbmap.engine.bound import ROUNDING
from mbmap.engine.knapsack import AUTO, TIE, Knapsack
from mbmap.engine.turn import THRESHOLD
from mbmap.model.arrays import Floats, Mask
from mbmap.model.keys import locate
from mbmap.model.matrix import Assignment, Matrix

FIRST_Q = 0.85  # of what a column can get, or in a re-plan of what it has
LOYALTY = 0.4  # a re-plan's first annealing favours what is carried by this much
SPARE = 0.05  # a re-plan that must switch groups aims this share below the gap, so that it lasts
TWO_CORES_FROM = 50_000  # entries; with fewer, a thread costs more than it saves
POLL_S = 0.02
STAND_IN = "\0"  # before a device's id, it names the stand-in that carries its forced messages

Progress = Callable[[float, float, float], None]  # takes the benefit, the upper bound and the cost


def search(
    matrix: Matrix,
    *,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    steps: int | None = None,
    stop: Callable[[], bool] | None = None,
    previous: Result | None = None,
    carried: Mapping[str, Sequence[str]] | None = None,
    fixed: Mapping[str, Sequence[str]] | None = None,
    threshold: float = THRESHOLD,
    knapsack: Knapsack = AUTO,
    progress: Progress | None = None,
) -> Result:
    """A plan for an extended matrix from which no free device would switch, and a bound.

    It ends at `gap`, after `steps`, once `stop()` is true, or when it stalls. `stop` and
    `progress` are called often, from the calling thread. Forced messages are always in the plan.

    With `previous` or `carried` it is calm: it starts from what the devices carry, and switches
    as few as it can. `carried` overrides `previous` for the devices that it names. `fixed` devices
    keep their messages; `gap` and `progress` then concern the plans that do so too, and the
    result's bound all plans.
    """
    kept = {name: tuple(own) for name, own in (fixed or {}).items() if name in matrix.rows}
    split, kept = _with_stand_ins(matrix, kept)
    terms = Terms(gap, steps, threshold, knapsack, kept)
    start = {**(previous.warm_start.assignment if previous else {}), **(carried or {}), **kept}
    run = _Search(split, terms, start, seed, stop, progress, matrix.cost(matrix.forced))
    result = run.afresh() if previous is None and carried is None else run.calmly(previous)
    if matrix.forced:
        plan = {name: result.assignment[name] for name in matrix.rows}
        for name in matrix.forced:
            plan[name] = tuple(sorted({*plan[name], *result.assignment[STAND_IN + name]}))
        result = replace(result, assignment=plan, cost=matrix.cost(plan))
    if matrix.is_certain:
        return result
    was_carried = {**(previous.assignment if previous else {}), **(carried or {})}
    return allow_for_misses(matrix, result, was_carried, stop)


def _with_stand_ins(matrix: Matrix, fixed: Assignment) -> tuple[Matrix, Assignment]:
    """Move each device's forced messages to a fixed device of their own, which stands in for it.

    So the search plans around them without knowing of them.
    """
    if not matrix.forced:
        return matrix, fixed
    rows, fixed = dict(matrix.rows), dict(fixed)
    for name, forced in matrix.forced.items():
        rows[name], rows[STAND_IN + name] = rows[name].parts
        carried = fixed.get(name, forced)
        fixed[STAND_IN + name] = tuple(message for message in forced if message in carried)
        if name in fixed:
            fixed[name] = tuple(message for message in carried if message not in forced)
    return Matrix(rows), fixed


class _Search:
    def __init__(
        self,
        matrix: Matrix,
        terms: Terms,
        start: Mapping[str, Sequence[str]],
        seed: int,
        stop: Callable[[], bool] | None,
        progress: Progress | None,
        forced_cost: float,
    ) -> None:
        self._matrix, self._terms, self._start = matrix, terms, start
        self._stop, self._progress, self._stopped = stop, progress, False
        self._random = np.array([seed % 2**64], dtype=np.uint64)
        # No choice changes what forced messages and fixed devices cost, so the kernels see them
        # as free. `_bound` and the incumbent's cost both leave that out, and the gap is the same.
        self._forced_cost, self._sunk_cost = forced_cost, forced_cost + matrix.cost(terms.fixed)
        self._unfixed = flat = flatten(matrix)
        is_fixed = np.array([name in terms.fixed for name in matrix.rows], dtype=np.bool_)
        costs = np.where(is_fixed.repeat(np.diff(flat.firsts)), 0.0, flat.costs)
        self._flat = flat._replace(costs=costs)
        self._ceilings = ceilings_of(self._flat, len(matrix.keys))
        self._incumbent = Incumbent(matrix, self._flat, start, terms.fixed, terms.knapsack)
        self._everyone = np.ones(len(matrix.rows), dtype=np.bool_)
        self._steps = 0
        self._proof: Proof | None = None
        # With Q at its ceilings no device adds anything, and so that is a bound for free.
        self._bound = float(self._ceilings.net.sum()) * (1 + ROUNDING)

    def afresh(self) -> Result:
        self._cycles(self._subgradient(FIRST_Q * self._ceilings.net), "nothing")
        # With costs, a threshold would let a message stay that falls just short of paying.
        threshold = 0 if self._matrix.has_costs else self._terms.threshold
        self._incumbent.settle(self._everyone, threshold)
        return self._result()

    def calmly(self, previous: Result | None) -> Result:
        incumbent, threshold, affected = self._incumbent, self._terms.threshold, self._everyone
        last = previous and previous.warm_start
        if last:
            known, places = locate(self._matrix.keys, last.matrix.keys)
            before = np.zeros(len(known))
            before[known] = last.fingerprints[places]
            affected = self._changed(last) | incumbent.devices_on(
                before != incumbent.fingerprints()
            )
        incumbent.settle(affected, threshold)

        q = FIRST_Q * np.minimum(incumbent.cover.top, self._ceilings.net)
        if last:
            q[known] = last.q[places] * self._matrix.volumes[known]
        subgradient = self._subgradient(q)
        self._accept(subgradient.prove())
        if not (self._is_reached() or (previous and self._repeats(previous, affected))):
            settled = incumbent.cover.taken.copy()
            self._cycles(subgradient, "previous" if previous else "carried")
            incumbent.settle(incumbent.stirred_since(settled), threshold)
        return self._result()

    def _subgradient(self, q: Floats) -> Subgradient:
        allowed = self._incumbent.free_rows | self._incumbent.cover.taken
        return Subgradient(self._flat, self._ceilings.gross, q, allowed)

    def _changed(self, previous: WarmStart) -> Mask:
        """The devices whose own turn is not the one that they were content with."""
        was, now = previous.terms, self._terms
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
        return same_devices and previous.is_final and last.terms == self._terms

    def _cycles(self, subgradient: Subgradient, start: Start) -> None:
        entries, over = len(self._flat.values), Event()
        schedule = Schedule(start, entries, self._terms.gap, self._terms.steps)
        with ThreadPoolExecutor(1, "mbmap-bound") as second_core, ExitStack() as on_leaving:
            on_leaving.callback(over.set)
            for cycle in schedule:
                lower, lowering = partial(subgradient.run, cycle.strides), None
                if entries >= TWO_CORES_FROM:
                    lowering = second_core.submit(lower, over.is_set)
                if cycle.annealings >= 0:
                    self._anneal(cycle, is_calm=start != "nothing")
                    if self._is_reached():
                        return
                elif start == "nothing":
                    self._incumbent.round(self._everyone, 0)  # Algorithm 2

                while lowering and wait([lowering], POLL_S).not_done:
                    if self._halt():
                        over.set()
                self._accept(lowering.result() if lowering else lower(self._halt))
                self._steps += len(cycle.strides)
                schedule.note(self._gap())
                # A small problem's optimum is one annealing away, whatever gap was asked for.
                goes_on = start == "nothing" and cycle.annealings < 0 and is_small(self._flat)
                if (self._gap() <= TIE if goes_on else self._is_reached()) or self._halt():
                    return

    def _anneal(self, cycle: Cycle, is_calm: bool) -> None:
        incumbent, proof, terms = self._incumbent, self._proof, self._terms
        assert proof
        taken = incumbent.cover.taken
        if is_calm:
            start, loyalty, threshold = taken, 1 + LOYALTY / 2**cycle.annealings, terms.threshold
            ceiling = self._bound + incumbent.cost
            wanted = ceiling * (1 - terms.gap * (1 - SPARE)) - incumbent.benefit
        else:
            start, loyalty, threshold = np.where(incumbent.free_rows, proof.picked, taken), 1.0, 0.0
            wanted = np.inf
        other = anneal(
            self._flat,
            proof,
            start,
            taken,
            incumbent.free.nonzero()[0],
            sweeps=cycle.sweeps,
            loyalty=loyalty,
            random=self._random,
            halt=self._halt,
        )
        adopt(self._flat, incumbent.cover, other, threshold, wanted, incumbent.workspace)
        if cycle.annealings and not is_calm:  # turns see all rows, and the annealing saw few
            incumbent.settle(self._everyone, 0)

    def _accept(self, proof: Proof) -> None:
        self._proof, self._bound = proof, min(self._bound, proof.bound)

    def _gap(self) -> float:
        return gap_of(self._incumbent.benefit, self._bound, self._incumbent.cost)

    def _is_reached(self) -> bool:
        return self._gap() <= max(self._terms.gap, TIE)

    def _halt(self) -> bool:
        if self._progress:
            incumbent, sunk = self._incumbent, self._sunk_cost
            self._progress(incumbent.benefit, self._bound - sunk, incumbent.cost + sunk)
        self._stopped = self._stopped or bool(self._stop and self._stop())
        return self._stopped

    def _result(self) -> Result:
        assert self._proof
        benefit, bound, volumes = self._incumbent.benefit, self._bound, self._matrix.volumes
        if any(not name.startswith(STAND_IN) for name in self._terms.fixed):
            # So far, only plans that leave those devices alone are bounded.
            every_row = np.ones(len(self._flat.sizes), dtype=np.bool_)
            unfixed = Subgradient(self._unfixed, self._ceilings.gross, self._proof.q, every_row)
            bound = unfixed.run(strides(FIRST_STEPS, FIRST_STRIDE / 2), lambda: self._stopped).bound
        assignment = self._incumbent.assignment | dict(self._terms.fixed)
        cost = self._matrix.cost(assignment) + self._forced_cost
        q = np.divide(self._proof.q, volumes, out=np.zeros(len(volumes)), where=volumes > 0)
        fingerprints = self._incumbent.fingerprints()
        return Result(
            assignment=assignment,
            benefit=benefit,
            cost=cost,
            upper_bound=max(bound - self._forced_cost, benefit - cost),
            steps=self._steps,
            is_final=not self._stopped,
            warm_start=WarmStart(self._terms, self._matrix, assignment, q, fingerprints),
        )

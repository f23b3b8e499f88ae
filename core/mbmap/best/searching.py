"""The way into `best`: it prepares the matrix and the kernels for a search, and runs one."""

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbmap.best.best_response import best_responses, best_start
from mbmap.best.cycles import DUMMY, Progress, Result, Search, SearchOptions
from mbmap.best.kernels.compiling import interpreting, is_cached, mark_cached, this_thread
from mbmap.engine.algorithms import DEFAULT_GAP, plan_in_order
from mbmap.engine.bound import bound_at, bound_near
from mbmap.engine.knapsack import AUTO, Knapsack
from mbmap.engine.turn import THRESHOLD
from mbmap.model.matrix import Assignment, Matrix
from mbmap.model.rows import Rows


class _Limit(NamedTuple):
    """How far kernels run as plain Python, before getting them compiled is the quicker way."""

    entries: int  # of a matrix
    seconds: float  # in one thread, over all its searches


BEFORE_LOADING = _Limit(100, 0.1)  # if they are in the cache
BEFORE_COMPILING = _Limit(10_000, 4.0)

log = logging.getLogger(__name__)

_ready, _warming = threading.Event(), threading.Lock()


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
    branches: bool = False,
) -> Result:
    """A plan for an extended matrix from which no free device would switch, and a bound.

    It ends at `gap`, after `steps`, once `stop()` is true, or when it stalls. `stop` and
    `progress` are called often, from the calling thread. Forced messages are always in the plan.

    With `previous` or `carried` it is a warm start: from what the devices carry, it switches
    as few as it can. `carried` overrides `previous` for the devices that it names. `fixed` devices
    keep their messages; `gap` and `progress` then concern the plans that do so too, and the
    result's bound all plans.

    With `branches`, a cold start that stalls goes on by branch and bound: for a moment, or if
    `gap` is below the default, until it is reached or `stop()` is true.
    """
    kept = {name: tuple(own) for name, own in (fixed or {}).items() if name in matrix.rows}
    split, kept = _with_dummies(matrix, kept)
    options = SearchOptions(gap, steps, threshold, knapsack, kept, branches and matrix.is_certain)
    start = {**(previous.warm_start.assignment if previous else {}), **(carried or {}), **kept}

    def halt() -> bool:
        if this_thread.interprets:
            _choose_kernels(matrix)
        return bool(stop and stop())

    with interpreting(False):
        _choose_kernels(matrix)
        run = Search(split, options, start, seed, halt, progress, matrix.cost(matrix.forced))
        is_cold = previous is None and carried is None
        result = run.cold_start() if is_cold else run.warm_start(previous)
    if matrix.forced:
        plan = {name: result.assignment[name] for name in matrix.rows}
        for name in matrix.forced:
            plan[name] = tuple(sorted({*plan[name], *result.assignment[DUMMY + name]}))
        result = replace(result, assignment=plan, cost=matrix.cost(plan))
    if matrix.is_certain:
        return result
    was_carried = {**(previous.assignment if previous else {}), **(carried or {})}
    return _allow_for_misses(matrix, result, was_carried, halt)


def _with_dummies(matrix: Matrix, fixed: Assignment) -> tuple[Matrix, Assignment]:
    """Move each device's forced messages to a fixed dummy device of their own.

    So the search plans around them without knowing of them.
    """
    if not matrix.forced:
        return matrix, fixed
    rows, fixed = dict(matrix.rows), dict(fixed)
    for name, forced in matrix.forced.items():
        rows[name], rows[DUMMY + name] = rows[name].parts
        carried = fixed.get(name, forced)
        fixed[DUMMY + name] = tuple(message for message in forced if message in carried)
        if name in fixed:
            fixed[name] = tuple(message for message in carried if message not in forced)
    return Matrix(rows), fixed


def _allow_for_misses(
    matrix: Matrix,
    certain: Result,
    carried: Mapping[str, Sequence[str]],
    stop: Callable[[], bool],
) -> Result:
    """Go on from what is carried, or else from the better of that plan and Algorithm 2's."""
    options = certain.warm_start.options
    fixed = {name: certain.assignment[name] for name in options.fixed if name in matrix.rows}
    plans = [carried] if carried else [certain.assignment, plan_in_order(matrix, options.knapsack)]
    start = best_start(matrix, plans, fixed)
    plan = best_responses(matrix, start, fixed, options.threshold, options.knapsack, stop)
    # Being missed never helps, so the bound for certain reception holds too.
    bounds = certain.upper_bound, bound_at(matrix, certain.warm_start.q), bound_near(matrix, plan)
    benefit, cost = matrix.benefit(plan), matrix.cost(plan)
    return replace(certain, assignment=plan, benefit=benefit, cost=cost, upper_bound=min(bounds))


def _may_interpret(matrix: Matrix) -> bool:
    """Whether plain Python is likely to be done before the compiled kernels are ready."""
    if _ready.is_set():
        return False
    if _warming.locked():  # by another thread, which is not worth waiting for
        return matrix.entries <= BEFORE_COMPILING.entries
    limit = BEFORE_LOADING if is_cached() else BEFORE_COMPILING
    return matrix.entries <= limit.entries and this_thread.interpreted_s <= limit.seconds


def _choose_kernels(matrix: Matrix) -> None:
    this_thread.interprets = _may_interpret(matrix)
    if not this_thread.interprets:
        warm_up()


def warm_up() -> None:
    """Compile the kernels, or load them from the cache. Any thread may call it, at any time.

    Those of branch and bound are left until a search needs them, as few do.
    """
    with _warming, interpreting(False):
        if _ready.is_set():
            return
        if not is_cached():
            log.info("Compiling the solver. This takes some seconds, the first time only.")
        # Two messages that tell the same: the bound counts both, so every kernel gets its call.
        rows = Rows(
            model="extended",
            capacity=2,
            messages=("a", "b", "c"),
            sizes=np.array([1, 1, 2]),
            starts=np.array([0, 1, 2, 3]),
            columns=np.array([0, 0, 1]),
            values=np.ones(3),
            keys=np.arange(2, dtype=np.uint64),
            volumes=np.ones(2),
        )
        options = SearchOptions(DEFAULT_GAP, None, THRESHOLD, AUTO, {}, branches=False)
        Search(Matrix({"device": rows}), options, {}, 0, lambda: False, None, 0.0).warm_start(None)
        mark_cached()
        _ready.set()

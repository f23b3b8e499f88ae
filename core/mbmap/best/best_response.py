"""`best` where devices may be missed, so that a second telling is worth something.

The kernels know only certain reception. Their plan is the start for turns on expected gains.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mbmap.engine.knapsack import Knapsack
from mbmap.engine.turn import is_worth_switching, turn
from mbmap.model.matrix import Assignment, Matrix
from mbmap.model.reception import Reception

MAX_SWEEPS = 20


def best_start(
    matrix: Matrix, plans: Iterable[Mapping[str, Sequence[str]]], fixed: Assignment
) -> Assignment:
    """The best of these plans, once each has been made to fit and to keep the fixed devices."""
    return max((_feasible(matrix, plan) | fixed for plan in plans), key=matrix.net_benefit)


def best_responses(
    matrix: Matrix,
    start: Assignment,
    fixed: Collection[str],
    threshold: float,
    knapsack: Knapsack,
    stop: Callable[[], bool],
) -> Assignment:
    """Give each device turns on what it would really add to the others, until none switches.

    Each switch raises the expected net benefit, so the plan is never worse than `start`.
    """
    plan = dict(start)
    tellings = {device: matrix.telling(device, plan[device]) for device in matrix.rows}
    waiting = [device for device in matrix.rows if device not in fixed]
    for _ in range(MAX_SWEEPS):
        changed = np.zeros(len(matrix.keys), dtype=np.bool_)
        for device in waiting:
            if stop():
                return plan
            rows, columns = matrix.rows[device], matrix.columns[device]
            others = Reception(tellings[other] for other in matrix.neighbours[device])
            # B adds to a random cover X what is left of it above X: B - min(B, X).
            heard = others.expected(columns[rows.columns], rows.values)
            rows = replace(rows, values=np.maximum(rows.values - heard, 0))
            q = np.zeros(len(rows.keys))
            choice = turn(rows, q, knapsack)
            if is_worth_switching(rows, q, plan[device], choice, threshold):
                plan[device], tellings[device] = choice, matrix.telling(device, choice)
                changed[columns] = True
        waiting = [d for d in matrix.rows if d not in fixed and changed[matrix.columns[d]].any()]
    return plan


def _feasible(matrix: Matrix, plan: Mapping[str, Sequence[str]]) -> Assignment:
    """Each device's forced messages, and its others if they still fit."""
    feasible = {}
    for device, rows in matrix.rows.items():
        kept = rows.rows_of(plan.get(device, ())).tolist()
        if sum(rows.sizes[kept].tolist()) > rows.capacity:
            kept = []
        feasible[device] = tuple(sorted({*rows.forced, *(rows.messages[row] for row in kept)}))
    return feasible

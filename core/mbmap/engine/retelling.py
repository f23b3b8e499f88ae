"""Improves a plan for devices that may be missed, where a second telling is worth something."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from mbmap.engine.knapsack import Knapsack
from mbmap.engine.turn import is_worth_switching, turn
from mbmap.model.matrix import Assignment, Matrix
from mbmap.model.reception import Reception

MAX_SWEEPS = 20


def retell(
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
            rows, none = replace(rows, values=np.maximum(rows.values - heard, 0)), 0 * rows.volumes
            choice = turn(rows, none, knapsack)
            if is_worth_switching(rows, none, plan[device], choice, threshold):
                plan[device], tellings[device] = choice, matrix.telling(device, choice)
                changed[columns] = True
        waiting = [d for d in matrix.rows if d not in fixed and changed[matrix.columns[d]].any()]
    return plan

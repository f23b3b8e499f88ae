"""The algorithms' names, and the paper's four: a turn for each device, alone or in order."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from mbmap.engine.knapsack import AUTO, Knapsack
from mbmap.engine.turn import turn
from mbmap.model.matrix import Assignment, Matrix
from mbmap.model.rows import Model

Algorithm = Literal["local", "global", "local-e", "global-e", "best"]
ALGORITHMS: tuple[Algorithm, ...] = get_args(Algorithm)
DEFAULT_ALGORITHM: Algorithm = "best"
DEFAULT_GAP = 0.01
DEFAULT_TIME_LIMIT_S = 60.0


def model_of(algorithm: Algorithm) -> Model:
    return "base" if algorithm in ("local", "global") else "extended"


def is_local(algorithm: Algorithm) -> bool:
    return algorithm in ("local", "local-e")


def plan_alone(matrix: Matrix, knapsack: Knapsack = AUTO) -> Assignment:
    """l-MBMAP or l-E-MBMAP, as the matrix's model has it: every turn has Q = 0."""
    return {device: turn(rows, None, knapsack) for device, rows in matrix.rows.items()}


def plan_in_order(matrix: Matrix, knapsack: Knapsack = AUTO) -> Assignment:
    """Algorithm 1 or 2, as the matrix's model has it: each turn raises Q for the next.

    Forced messages are told before the first turn, so that earlier devices plan around them too.
    """
    q = np.zeros(len(matrix.keys))
    for device, forced in matrix.forced.items():
        matrix.tell(q, device, forced)
    assignment: Assignment = {}
    for device, rows in matrix.rows.items():
        assignment[device] = turn(rows, q[matrix.columns[device]], knapsack)
        matrix.tell(q, device, assignment[device])
    return assignment


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Which messages each device carries, and what that is worth.

    No plan's `benefit - cost` can exceed `upper_bound`.
    """

    algorithm: str
    assignment: Mapping[str, tuple[str, ...]]
    benefit: float
    cost: float = 0.0  # of its readings
    upper_bound: float
    seconds: float

    @property
    def gap(self) -> float:
        """What the plan may be missing, as a share of the bound with the cost added back."""
        return gap_of(self.benefit, self.upper_bound, self.cost)


def gap_of(benefit: float, upper_bound: float, cost: float = 0.0) -> float:
    """(upper_bound - (benefit - cost)) / (upper_bound + cost), or 0 if the divisor is 0."""
    ceiling = upper_bound + cost
    return max(1 - benefit / ceiling, 0.0) if ceiling > 0 else 0.0

"""`best` where devices may be missed. The compiled search knows only certain reception."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from mbmap.best.result import Result
from mbmap.engine.algorithms import plan_in_order
from mbmap.engine.bound import bound_at, bound_near
from mbmap.engine.retelling import retell
from mbmap.model.matrix import Assignment, Matrix


def allow_for_misses(
    matrix: Matrix,
    certain: Result,
    carried: Mapping[str, Sequence[str]],
    stop: Callable[[], bool] | None,
) -> Result:
    """Go on from what is carried, or else from the better of that plan and Algorithm 2's."""
    terms = certain.warm_start.terms
    fixed = {name: certain.assignment[name] for name in terms.fixed if name in matrix.rows}
    starts = [carried] if carried else [certain.assignment, plan_in_order(matrix, terms.knapsack)]
    start = max((_feasible(matrix, plan) | fixed for plan in starts), key=matrix.net_benefit)
    plan = retell(matrix, start, fixed, terms.threshold, terms.knapsack, stop or bool)
    # Being missed never helps, so the bound for certain reception holds too.
    bounds = certain.upper_bound, bound_at(matrix, certain.warm_start.q), bound_near(matrix, plan)
    return replace(
        certain,
        assignment=plan,
        benefit=matrix.benefit(plan),
        cost=matrix.cost(plan),
        upper_bound=min(bounds),
    )


def _feasible(matrix: Matrix, plan: Mapping[str, Sequence[str]]) -> Assignment:
    """Each device's forced messages, and its others if they still fit."""
    feasible = {}
    for device, rows in matrix.rows.items():
        kept = rows.rows_of(plan.get(device, ())).tolist()
        if sum(rows.sizes[kept].tolist()) > rows.capacity:
            kept = []
        feasible[device] = tuple(sorted({*rows.forced, *(rows.messages[row] for row in kept)}))
    return feasible

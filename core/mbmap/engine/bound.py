"""Upper bounds on the best possible net benefit: the benefit less the cost of its readings.

For any Q >= 0, no plan is worth more than Q itself plus each device's best knapsack of what lies
above Q: a need gets at most its Q, and the excess of the one message that serves it best.
A device that may be missed adds its excess only when it is not. A message's cost comes off its
excess, and forced messages pay theirs whatever they add.
"""

import numpy as np

from mbmap.engine.knapsack import knapsack_bound
from mbmap.engine.turn import net_gains, residuals
from mbmap.model.arrays import Floats
from mbmap.model.matrix import Assignment, Matrix
from mbmap.model.rows import Rows

ROUNDING = 1e-12  # relative; keeps a bound above an optimum that was added up in another order


def bound_of_turn(rows: Rows, q: Floats) -> float:
    """No choice of this device adds more to Q, which is given on its own columns.

    The cost of its forced messages is not taken off.
    """
    if not rows.messages:
        return 0.0
    excess = residuals(rows, q)
    gains = net_gains(rows, excess)
    for row in rows.numbers_of(rows.forced):
        gains[row] = excess[rows.starts[row] : rows.starts[row + 1]].sum()
    return (1 - rows.miss) * knapsack_bound(gains, rows.sizes, rows.capacity)


def bound_at(matrix: Matrix, q: Floats) -> float:
    total = float((q * matrix.volumes).sum())
    for device, rows in matrix.rows.items():
        total += bound_of_turn(rows, q[matrix.columns[device]])
    return total * (1 + ROUNDING) - matrix.cost(matrix.forced)


def bound_near(matrix: Matrix, assignment: Assignment) -> float:
    """The lowest bound among a few Q that a plan suggests. Quick, and not tight."""
    cover = matrix.cover(assignment)
    everything = matrix.cover({device: rows.messages for device, rows in matrix.rows.items()})
    tries = [np.zeros(len(cover)), cover / 2, cover, everything]
    if matrix.has_costs:
        tries.append(_net_shares(matrix))
    return min(bound_at(matrix, q) for q in tries)


def _net_shares(matrix: Matrix) -> Floats:
    """A Q above which no row pays: each row's values, scaled to what its cost leaves of them."""
    q = np.zeros(len(matrix.keys))
    for device, rows in matrix.rows.items():
        if rows.messages:
            net = net_gains(rows, rows.values * rows.volumes[rows.columns])
            shares = np.divide(net, net + rows.break_even, out=np.zeros(len(net)), where=net > 0)
            values = rows.values * shares.repeat(np.diff(rows.starts))
            np.maximum.at(q, matrix.columns[device][rows.columns], values)
    return q

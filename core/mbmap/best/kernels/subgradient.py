"""Lowers the bound of `engine.bound` over Q, by subgradient steps with momentum.

Given Q, each device packs alone. A step raises Q where several serve a column, and lowers it
where none does. Few rows are ever near being packed, so the steps see only a shortlist: the core
problem. A pass over all rows now and then proves the bound, and adds to the shortlist.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mbmap.best.kernels.compiling import kernel
from mbmap.best.kernels.flat_matrix import FlatMatrix, gain, in_batches, is_small, only, rows_of
from mbmap.best.kernels.knapsack import Workspace, critical_ratio, pack, pack_above, workspace_for
from mbmap.engine.bound import ROUNDING
from mbmap.engine.knapsack import TIE
from mbmap.model.arrays import Floats, Mask

MOMENTUM = 0.5
PROOFS_PER_RUN, LEAST_STEPS_PER_PROOF = 4, 8
SHORTLIST_CAPACITIES = 3.0  # a device lists its densest rows until they would fill it so often
NEARLY_PAYS = 0.3  # and counts among them those that are short of their cost by this share


class Relaxation(NamedTuple):
    """A bound, and the solution of the relaxed problem that gives it."""

    bound: float
    q: Floats  # per column
    gains: Floats  # per row, what it adds to Q, less its cost
    picked: Mask  # per row, whether its device packs it
    near: Mask  # per row, whether it is packed or nearly so
    listed: Mask  # per row, whether it has been near at any Q so far


class Subgradient:
    """Bounds the plans of `allowed` rows. It changes nothing shared, so any thread can run it."""

    def __init__(self, flat: FlatMatrix, ceilings: Floats, q: Floats, allowed: Mask) -> None:
        self._flat, self._ceilings, self._allowed = flat, ceilings, allowed
        self._workspace = workspace_for(flat, 0)
        self._q = np.minimum(q, ceilings)
        self._momentum, self._served = np.zeros((2, len(q)))
        self._listed = np.zeros(len(flat.sizes), dtype=np.bool_)
        self._best: Relaxation | None = None

    def relax(self) -> Relaxation:
        """Work out the bound at the current Q. Returns the best so far."""
        flat, q = self._flat, self._q.copy()
        packed, gains = np.empty(len(flat.capacities)), np.empty(len(flat.sizes))
        picked, near = np.empty((2, len(flat.sizes)), dtype=np.bool_)
        _relax(flat, self._allowed, q, self._workspace, packed, gains, picked, near)
        if is_small(flat):
            near = self._allowed
        self._listed = self._listed | near
        bound = float(q.sum() + packed.sum()) * (1 + ROUNDING)
        if self._best is None or bound < self._best.bound:
            self._best = Relaxation(bound, q, gains, picked, near, self._listed)
        return self._best

    def run(self, step_sizes: Floats, halt: Callable[[], bool]) -> Relaxation:
        """A step of each size, which is a share of each column's ceiling."""
        best, steps = self._best or self.relax(), len(step_sizes)
        proofs = 1 if is_small(self._flat) else PROOFS_PER_RUN
        length = max(steps // proofs, LEAST_STEPS_PER_PROOF)
        for start in range(0, steps, length):
            shortlist = only(self._flat, self._listed.nonzero()[0])
            for some in in_batches(shortlist, step_sizes[start : start + length]):
                if halt():
                    return best
                state = self._q, self._momentum, self._served
                _step(shortlist, some, self._ceilings, *state, self._workspace)
            best = self.relax()
        return best


@kernel
def _relax(
    flat: FlatMatrix,
    allowed: Mask,
    q: Floats,
    workspace: Workspace,
    packed: Floats,
    gains: Floats,
    picked: Mask,
    near: Mask,
) -> None:
    """Pack every device above Q. The last four arrays are results; `packed` is per device."""
    for device in range(len(flat.capacities)):
        first, count = rows_of(flat, device)
        sizes = flat.sizes[first : first + count]
        for row in range(first, first + count):
            gains[row] = workspace.gains[row - first] = gain(flat, row, q) if allowed[row] else 0.0
        packed[device] = pack(sizes, flat.capacities[device], workspace)[0]
        for item in range(count):
            if allowed[first + item]:
                workspace.gains[item] += NEARLY_PAYS * flat.costs[first + item]
        price = critical_ratio(sizes, SHORTLIST_CAPACITIES * flat.capacities[device], workspace)
        for item in range(count):
            added = workspace.gains[item]
            picked[first + item] = workspace.picked[item]
            is_dense = added > 0 and added * (1 + TIE) >= price * sizes[item]
            near[first + item] = workspace.picked[item] or is_dense


@kernel
def _step(
    flat: FlatMatrix,
    step_sizes: Floats,
    ceilings: Floats,
    q: Floats,
    momentum: Floats,
    served: Floats,
    workspace: Workspace,
) -> None:
    """Move Q once for each step size. `served` counts the packed rows above Q in each column."""
    for step in range(len(step_sizes)):
        for device in range(len(flat.capacities)):
            pack_above(flat, device, q, workspace)
            first, count = rows_of(flat, device)
            for row in range(first, first + count):
                if workspace.picked[row - first]:
                    for entry in range(flat.starts[row], flat.starts[row + 1]):
                        column = flat.columns[entry]
                        served[column] += 1.0 if flat.values[entry] > q[column] else 0.0
        step_size = step_sizes[step]
        for column in range(len(q)):
            push = MOMENTUM * momentum[column] + (1 - MOMENTUM) * (served[column] - 1)
            moved = q[column] + step_size * push * ceilings[column]
            q[column] = min(max(moved, 0.0), ceilings[column])
            # Left to fade, a momentum would reach the denormal numbers, which are slow.
            momentum[column], served[column] = push if abs(push) > TIE else 0.0, 0.0

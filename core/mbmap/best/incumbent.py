"""The plan that a search works on, and the turns after which no device would switch."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mbmap.best.kernels.cover import cover_of, switch_to
from mbmap.best.kernels.flat_matrix import (
    FlatMatrix,
    assignment_of,
    mark_devices_on,
    owners_of,
    rows_taken,
)
from mbmap.best.kernels.knapsack import workspace_for
from mbmap.best.kernels.turns import take_turns
from mbmap.engine.knapsack import TIE, Knapsack
from mbmap.engine.turn import turn
from mbmap.model.arrays import Floats, Ints, Mask, group_sums, spread
from mbmap.model.matrix import Assignment, Matrix

MAX_ROUNDS = 200  # every switch raises the benefit, and a handful of rounds is usual


class Incumbent:
    """The best plan so far. Only its `free` devices ever change."""

    def __init__(
        self,
        matrix: Matrix,
        flat: FlatMatrix,
        start: Mapping[str, Sequence[str]],
        fixed: Collection[str],
        knapsack: Knapsack,
    ) -> None:
        self._matrix, self._flat, self._knapsack = matrix, flat, knapsack
        self._names = list(matrix.rows)
        self.workspace = workspace_for(flat, len(matrix.keys))
        self.free: Mask = np.array([name not in fixed for name in self._names], dtype=np.bool_)
        self._owners = owners_of(flat)

        taken = rows_taken(matrix, flat, start)
        rows = taken.nonzero()[0]
        used = group_sums(self._owners[rows], flat.sizes[rows].astype(np.float64), len(self._names))
        is_overfull = (used > flat.capacities) & self.free
        taken[is_overfull[self._owners]] = False
        self.cover = cover_of(flat, len(matrix.keys), taken)

    @property
    def benefit(self) -> float:
        return float(self.cover.top.sum())

    @property
    def cost(self) -> float:
        return float(self._flat.costs[self.cover.taken].sum())

    @property
    def assignment(self) -> Assignment:
        return assignment_of(self._matrix, self._flat, self.cover.taken)

    @property
    def free_rows(self) -> Mask:
        return self.free[self._owners]

    def fingerprints(self) -> Floats:
        """Per column, a number that changes when the values carried for it do.

        It is a sum of cube roots, since different values often have the same plain sum.
        """
        entries = self._entries(self.cover.taken)
        marks = np.cbrt(self._flat.values[entries])
        return group_sums(self._flat.columns[entries].astype(np.int64), marks, len(self.cover.top))

    def affected_since(self, taken: Mask) -> Mask:
        """The devices that share a column with a row that has come or gone."""
        columns = np.zeros(len(self.cover.top), dtype=np.bool_)
        columns[self._flat.columns[self._entries(taken != self.cover.taken)]] = True
        return self.devices_on(columns)

    def _entries(self, rows: Mask) -> Ints:
        starts, numbers = self._flat.starts, rows.nonzero()[0]
        return spread(starts[numbers].astype(np.int64), starts[numbers + 1].astype(np.int64))[0]

    def devices_on(self, columns: Mask) -> Mask:
        """The devices that have any of these columns."""
        found = np.zeros(len(self._names), dtype=np.bool_)
        mark_devices_on(self._flat, columns, found)
        return found

    def round(self, devices: Mask, threshold: float) -> None:
        """A turn for each of these devices that is free, in order."""
        waiting: Ints = (devices & self.free).nonzero()[0]
        threshold, is_exact = max(threshold, TIE / 2), self._knapsack.method in ("auto", "exact")
        while len(waiting):
            done = take_turns(self._flat, self.cover, waiting, threshold, is_exact, self.workspace)
            if done < len(waiting):
                self._plain_turn(int(waiting[done]), threshold)
            waiting = waiting[done + 1 :]

    def local_search(self, devices: Mask, threshold: float) -> None:
        """Rounds, from these devices outward, until none switches."""
        for _ in range(MAX_ROUNDS):
            taken = self.cover.taken.copy()
            self.round(devices, threshold)
            if (taken == self.cover.taken).all():
                return
            devices = self.affected_since(taken)

    def _plain_turn(self, device: int, threshold: float) -> None:
        """A turn by `engine.turn`, for a device that the compiled turn cannot decide."""
        flat, cover, name = self._flat, self.cover, self._names[device]
        first, stop = flat.firsts[device : device + 2].tolist()
        rows = self._matrix.rows[name]
        values = flat.values[flat.starts[first] : flat.starts[stop]]
        rows = replace(rows, values=values, volumes=np.ones(len(rows.keys)), miss=0.0)
        kept = [rows.messages[row] for row in cover.taken[first:stop].nonzero()[0]]
        taken = cover.taken.copy()
        taken[first:stop] = False
        switch_to(flat, cover, taken)

        q = cover.top[self._matrix.columns[name]]
        choice = turn(rows, q, self._knapsack)
        extra_cost = rows.cost * (len(choice) - len(kept))
        is_better = rows.gain(choice, q) - extra_cost > (1 + threshold) * rows.gain(kept, q)
        taken[first + rows.rows_of(choice if is_better else kept)] = True
        switch_to(flat, cover, taken)

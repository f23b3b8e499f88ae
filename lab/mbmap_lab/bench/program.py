"""The matrix as an integer program, for general solvers.

A binary for each row says whether it is carried, and a variable for each entry whether it is the
one that serves its column. An entry is at most its row, a column's entries add up to at most 1,
and a device's rows must fit. A row that is carried pays its cost, and a forced one is carried.
"""

from collections import defaultdict

import numpy as np

from mbmap.model.arrays import Floats, Ints, Mask
from mbmap.model.matrix import Matrix
from mbmap_lab.bench.run import Point


class Program:
    """The coefficients, with rows and entries numbered through all devices."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        every = list(matrix.rows.values())
        self._names = [(name, m) for name, rows in matrix.rows.items() for m in rows.messages]
        self.capacities: Ints = np.array([rows.capacity for rows in every])
        self.row_devices: Ints = np.arange(len(every)).repeat([len(r.messages) for r in every])
        self.sizes: Ints = np.concatenate([rows.sizes for rows in every])
        lengths = np.concatenate([np.diff(rows.starts) for rows in every])
        self.entry_rows: Ints = np.arange(len(self.sizes)).repeat(lengths)
        self.entry_columns: Ints = np.concatenate(
            [matrix.columns[name][rows.columns] for name, rows in matrix.rows.items()]
        )
        values = (
            np.concatenate([rows.values for rows in every]) * matrix.volumes[self.entry_columns]
        )
        # The solvers' tolerances are absolute, and suit coefficients around 1.
        self.unit = float(values.mean()) or 1.0
        self.values: Floats = values / self.unit
        self.forced: Mask = np.array([m in matrix.rows[name].forced for name, m in self._names])
        costs = np.array([rows.cost for rows in every])[self.row_devices]
        self.costs: Floats = np.where(self.forced, 0.0, costs / self.unit)  # of the free rows

    def point(self, seconds: float, carried: Mask, bound: float) -> Point:
        """A solver's plan, scored by the project's own definition, and its bound."""
        used = np.bincount(self.row_devices, self.sizes * carried, len(self.capacities))
        if (used > self.capacities).any():
            raise ArithmeticError("its plan does not fit")
        assignment = defaultdict(set, {name: {*own} for name, own in self._matrix.forced.items()})
        for row in carried.nonzero()[0]:
            device, message = self._names[row]
            assignment[device].add(message)
        plan = {device: sorted(messages) for device, messages in assignment.items()}
        benefit, cost = self._matrix.benefit(plan), self._matrix.cost(plan)
        bound = max(bound * self.unit - self._matrix.cost(self._matrix.forced), benefit - cost)
        return Point(seconds, benefit, bound if np.isfinite(bound) else None, cost)

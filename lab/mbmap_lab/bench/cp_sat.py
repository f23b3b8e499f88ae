"""OR-Tools CP-SAT."""

import time
from collections import defaultdict
from itertools import islice

import numpy as np
from ortools.sat.python import cp_model

from mbmap.model.arrays import Mask
from mbmap_lab.bench.program import Program
from mbmap_lab.bench.run import CORES, Limits, Point


class _Tracer(cp_model.CpSolverSolutionCallback):
    """Notes each plan as it is found. They are scored afterwards, off the solver's clock."""

    def __init__(self, rows: int) -> None:
        super().__init__()
        self._rows, self.started = rows, time.perf_counter()
        self.found: list[tuple[float, Mask, float]] = []

    def on_solution_callback(self) -> None:
        seconds = time.perf_counter() - self.started
        values = islice(self.response_proto.solution, self._rows)
        self.found.append((seconds, np.fromiter(values, np.bool_), self.best_objective_bound))


def solve(program: Program, limits: Limits) -> list[Point]:
    model = cp_model.CpModel()
    carried = [model.new_bool_var("") for _ in program.sizes]
    serves = [model.new_bool_var("") for _ in program.values]
    rivals = defaultdict(list)
    places = zip(serves, program.entry_rows.tolist(), program.entry_columns.tolist(), strict=True)
    for entry, row, column in places:
        model.add_implication(entry, carried[row])
        rivals[column].append(entry)
    for entries in rivals.values():
        model.add_at_most_one(entries)
    firsts = program.row_devices.searchsorted(np.arange(len(program.capacities) + 1)).tolist()
    for capacity, first, stop in zip(program.capacities.tolist(), firsts, firsts[1:], strict=False):
        sizes = program.sizes[first:stop].tolist()
        model.add(cp_model.LinearExpr.weighted_sum(carried[first:stop], sizes) <= capacity)
    for row in program.forced.nonzero()[0].tolist():
        model.add(carried[row] == 1)
    weights = [*program.values.tolist(), *(-program.costs).tolist()]
    model.maximize(cp_model.LinearExpr.weighted_sum([*serves, *carried], weights))

    solver = cp_model.CpSolver()
    solver.parameters.relative_gap_limit = limits.gap / (1 - limits.gap)  # of the benefit
    solver.parameters.max_time_in_seconds = limits.time_limit_s
    solver.parameters.num_workers = CORES
    solver.parameters.subsolvers.append("max_lp")  # by default, two cores leave most of the LP out
    solver.parameters.random_seed = limits.seed % 2**31
    tracer = _Tracer(len(carried))
    solver.solve(model, tracer)
    seconds = time.perf_counter() - tracer.started
    if not tracer.found:
        return []
    last = np.array([solver.boolean_value(row) for row in carried])
    found = [*tracer.found, (seconds, last, solver.best_objective_bound)]
    return [program.point(*one) for one in found]

"""HiGHS, through SciPy. It reports nothing until it ends, so its trace is one point."""

import time
import warnings

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, coo_array, eye_array

from mbmap_lab.bench.program import Program
from mbmap_lab.bench.run import CORES, Limits, Point


def solve(program: Program, limits: Limits) -> list[Point]:
    rows, entries = len(program.sizes), len(program.values)
    ones, numbers = np.ones(entries), np.arange(entries)
    its_row = coo_array((-ones, (numbers, program.entry_rows)), shape=(entries, rows))
    columns = coo_array((ones, (program.entry_columns, numbers)))
    places = program.row_devices, np.arange(rows)
    devices = coo_array((program.sizes * 1.0, places), shape=(len(program.capacities), rows))
    sides = block_array([[its_row, eye_array(entries)], [None, columns], [devices, None]]).tocsc()
    most = np.concatenate([np.zeros(entries), np.ones(columns.shape[0]), program.capacities])

    warnings.filterwarnings("ignore", "Unrecognized options")  # SciPy passes them on all the same
    started = time.perf_counter()
    result = milp(
        np.append(program.costs, -program.values),
        constraints=LinearConstraint(sides, -np.inf, most),
        integrality=np.append(np.ones(rows), np.zeros(entries)),
        bounds=Bounds(np.append(program.forced, np.zeros(entries)), 1),
        options={
            "mip_rel_gap": limits.gap / (1 - limits.gap),  # its gap is a share of the benefit
            "time_limit": limits.time_limit_s,
            "threads": CORES,
            "random_seed": limits.seed % 2**31,
        },
    )
    seconds = time.perf_counter() - started
    if result.x is None:
        return []
    return [program.point(seconds, result.x[:rows] > 0.5, -result.mip_dual_bound)]

"""Runs each solver. A general solver gets its own process, which can be ended if it overruns."""

import importlib
import os
import time
from functools import partial
from typing import cast

from mbmap.best import search, warm_up
from mbmap.best.timed import stopwatch
from mbmap.engine.algorithms import Algorithm, is_local, model_of, plan_alone, plan_in_order
from mbmap.model.matrix import Matrix
from mbmap.model.scenario import Scenario
from mbmap_lab.bench.greedy import lazy_greedy
from mbmap_lab.bench.program import Program
from mbmap_lab.bench.run import Limits, Point, Run
from mbmap_lab.children import in_child

PEERS = {
    "highs": ("mbmap_lab.bench.highs", "scipy"),
    "cp-sat": ("mbmap_lab.bench.cp_sat", "ortools"),
}
SOLVERS = ("best", *PEERS, "greedy", "global-e", "global", "local-e", "local")
GRACE_S = 60  # for a peer to build its model, and to notice its time limit


def run(solver: str, scenario: Scenario, limits: Limits) -> Run:
    """No solver's time includes building its matrix or its model."""
    objective = scenario.matrix()
    if solver == "best":
        return Run(solver, _best(objective, limits))
    if solver in PEERS:
        return _peer(solver, objective, limits)
    if solver == "greedy":
        matrix, plan = objective, lazy_greedy
    else:
        algorithm = cast(Algorithm, solver)
        matrix = scenario.matrix(model_of(algorithm))
        plan = plan_alone if is_local(algorithm) else plan_in_order
    started = time.perf_counter()
    assignment = plan(matrix)
    seconds = time.perf_counter() - started
    return Run(
        solver, [Point(seconds, objective.benefit(assignment), None, objective.cost(assignment))]
    )


def _best(matrix: Matrix, limits: Limits) -> list[Point]:
    warm_up()
    elapsed_s = stopwatch()
    trace: list[Point] = []

    def note(benefit: float, upper_bound: float, cost: float) -> None:
        if not trace or trace[-1][1:] != (benefit, upper_bound, cost):
            trace.append(Point(elapsed_s(), benefit, upper_bound, cost))

    result = search(
        matrix,
        gap=limits.gap,
        seed=limits.seed,
        stop=lambda: elapsed_s() >= limits.time_limit_s,
        progress=note,
        branches=True,
    )
    return [*trace, Point(elapsed_s(), result.benefit, result.upper_bound, result.cost)]


def _peer(solver: str, matrix: Matrix, limits: Limits) -> Run:
    if not matrix.entries:
        cost = matrix.cost(matrix.forced)
        return Run(solver, [Point(0, 0, -cost, cost)])
    with in_child(partial(_answer, solver, matrix, limits)) as child:
        try:
            return child.result(limits.time_limit_s + GRACE_S)
        except TimeoutError:
            return Run(solver, [], f"no answer {GRACE_S} s after the time limit")
        except ChildProcessError:
            return Run(solver, [], "it crashed, or ran out of memory")


def _answer(solver: str, matrix: Matrix, limits: Limits) -> Run:
    os.dup2(2, 1)  # the solvers print now and then, and standard output is for the results
    try:
        trace = importlib.import_module(PEERS[solver][0]).solve(Program(matrix), limits)
    except ArithmeticError as error:
        return Run(solver, [], str(error))
    return Run(solver, trace, None if trace else "no plan")

"""Branch and bound: it reaches the optimum that HiGHS finds, and its bound is never below that."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import mbmap
from mbmap.best import search
from mbmap.best.branching import Budget, Solution, branch_and_bound
from mbmap.best.kernels.flat_matrix import assignment_of, ceilings_of, flatten
from mbmap_lab.bench import highs
from mbmap_lab.bench.packings import generalized_assignment
from mbmap_lab.bench.program import Program
from mbmap_lab.bench.run import Limits
from mbmap_lab.city import generate_city
from tests.support.cases import problem_of, random_arrays, random_scenario


def optimum(matrix):
    last = highs.solve(Program(matrix), Limits(0, 60, 0))[-1]
    return last.benefit - last.cost


def matrices(count):
    for seed in range(count):
        yield generalized_assignment(3, 9, seed, "CDE"[seed % 3]).matrix()
        yield problem_of(*random_arrays(seed, 4, 8, 3, 4, 0.2))._scenario.matrix()
        yield replace(random_scenario(seed), reading_cost=0.1 * (seed % 4)).matrix()


def from_nothing(matrix, work, tolerance=0.0):
    """With no help from the rest of the search: an empty plan, and a poor Q."""
    flat = flatten(matrix)
    q, free = ceilings_of(flat, len(matrix.keys)).net / 2, np.ones(len(flat.sizes), dtype=bool)
    nothing = Solution(~free, np.inf)
    found = branch_and_bound(flat, q, nothing, free, tolerance, Budget(work, lambda: False))
    plan = assignment_of(matrix, flat, found.taken)
    for device, rows in matrix.rows.items():
        assert rows.sizes[rows.rows_of(plan[device])].sum() <= rows.capacity
    return matrix.net_benefit(plan), found.absolute_gap


def test_it_finds_the_optimum_and_bounds_it_wherever_it_is_stopped():
    for number, matrix in enumerate(matrices(6)):
        best = optimum(matrix)
        assert from_nothing(matrix, np.inf) == pytest.approx((best, 0), abs=1e-6), number
        for work, tolerance in (1, 0), (1e5, 0), (1e6, 0), (np.inf, best / 20):
            value, shortfall = from_nothing(matrix, work, tolerance)
            assert value + shortfall >= best - 1e-6, number
        assert shortfall <= tolerance + 1e-6


def test_a_gap_of_0_is_proven_on_a_tight_packing_where_the_bound_alone_stalls():
    scenario = generalized_assignment(3, 12, 1)
    assert search(scenario.matrix(), gap=0).gap > 1e-4
    plan = mbmap.solve(mbmap.Problem(scenario), gap=0)
    assert plan.benefit == optimum(scenario.matrix()) <= plan.upper_bound
    assert plan.gap < 1e-9


def test_falling_aspirations_prove_a_hard_packing_from_an_empty_plan_with_little_work():
    """A single pass, aimed just above the best plan so far, has not found it after thrice this."""
    value, shortfall = from_nothing(generalized_assignment(10, 60, 2).matrix(), work=3e8)
    assert (value, shortfall) == (3466, 0)


def test_branching_leaves_alone_the_plan_of_a_search_that_reaches_its_gap_without_it():
    matrix = generate_city(80).matrix()
    plain = search(matrix, gap=0.001)
    assert plain.gap <= 0.001
    assert plain.steps > 96  # there were cycles between which it could have branched
    assert search(matrix, gap=0.001, branches=True).assignment == plain.assignment


def test_a_gap_of_0_that_cannot_be_proven_uses_all_its_time():
    calls = itertools.count()
    matrix = generalized_assignment(20, 100, 0).matrix()
    result = search(matrix, gap=0, steps=1, branches=True, stop=lambda: next(calls) > 300)
    assert not result.is_final
    assert result.gap > 0


def test_plain_python_gives_just_what_the_compiled_kernels_give(monkeypatch):
    def outcome(matrix):
        first = search(matrix, gap=0, steps=40, branches=True)
        again = search(matrix, carried={}, steps=40)
        return [(result.assignment, result.upper_bound) for result in (first, again)]

    city = replace(generate_city(6), reading_cost=0.02)
    cases = [city.matrix(), random_scenario(2).matrix(), generalized_assignment(3, 8, 1).matrix()]
    compiled = list(map(outcome, cases))
    monkeypatch.setattr("mbmap.best.searching._may_interpret", lambda matrix: True)
    assert list(map(outcome, cases)) == compiled

"""`best` from a cold start: its bound against brute force, and its promises."""

import csv
import itertools

import numpy as np
import pytest

import mbmap
from mbmap.best import cycles, search
from mbmap.best.incumbent import Incumbent
from mbmap.best.kernels.flat_matrix import flatten
from mbmap.engine.algorithms import plan_in_order
from mbmap.engine.knapsack import AUTO, METHODS, Knapsack
from mbmap_lab.city import generate_city
from tests.support.cases import optimum, problem_of, random_arrays, random_scenario
from tests.support.needs import reference_scorer, shared
from tests.support.plans import deviators


def compiled_round(matrix, knapsack=AUTO):
    incumbent = Incumbent(matrix, flatten(matrix), {}, (), knapsack)
    incumbent.round(incumbent.free, 0)
    return incumbent.assignment


def huge_sizes(capacities, sizes, benefits, rng):
    scale = 10 ** int(rng.integers(4, 14))
    wobble = rng.integers(0, scale, len(capacities) + len(sizes))
    return capacities * scale + wobble[:3], sizes * scale + wobble[3:], benefits


EXTREMES = {
    "plain": lambda c, s, b, rng: (c, s, b),
    "huge capacities": lambda c, s, b, rng: (c * [1, 10**9, 10**14], s, b),
    "huge sizes": huge_sizes,
    "size 0": lambda c, s, b, rng: (c - 2, s - 1, b),
    "tiny benefits": lambda c, s, b, rng: (c, s, b * 1e-300),
    "huge benefits": lambda c, s, b, rng: (c, s, b * 1e249),
    "all magnitudes": lambda c, s, b, rng: (c, s, b * 10.0 ** rng.integers(-300, 249, b.shape)),
    "tiny benefits, huge sizes": lambda c, s, b, rng: huge_sizes(c, s, b * 1e-300, rng),
    "huge benefits, huge sizes": lambda c, s, b, rng: huge_sizes(c, s, b * 1e249, rng),
    "ties": lambda c, s, b, rng: (c, s * 0 + 2, (b > 0) * 1.0),
}


@pytest.mark.parametrize("extreme", EXTREMES)
def test_small_problems_get_their_optimum_and_a_bound_above_it(extreme):
    for seed in range(25):
        arrays = EXTREMES[extreme](*random_arrays(seed), np.random.default_rng(seed))
        best, problem = optimum(*arrays), problem_of(*arrays)
        exact = mbmap.solve(problem, gap=0)
        for plan in mbmap.solve(problem), exact:
            assert plan.benefit == mbmap.score(problem, plan.assignment), seed
            assert plan.benefit >= mbmap.solve(problem, "global-e").benefit * (1 - 1e-12), seed
            assert plan.upper_bound >= best, seed
            assert plan.benefit >= 0.99 * best, seed
        assert exact.benefit >= best * (1 - 1e-8), seed


@pytest.mark.parametrize("extreme", EXTREMES)
def test_the_compiled_turn_agrees_with_the_plain_one(extreme):
    for seed in range(24):
        capacities, *rest = random_arrays(seed, messages=60, flows=6, events=5, density=0.05)
        with_room = capacities * (1 if extreme == "huge capacities" else 1 + seed % 8)
        arrays = EXTREMES[extreme](with_room, *rest, np.random.default_rng(seed))
        matrix = problem_of(*arrays)._scenario.matrix()
        assert compiled_round(matrix) == plan_in_order(matrix), seed


def test_the_compiled_turn_decides_a_usual_city_by_itself(monkeypatch):
    matrix = generate_city(60).matrix()
    monkeypatch.delattr(Incumbent, "_plain_turn")
    assert compiled_round(matrix) == plan_in_order(matrix)


@pytest.mark.parametrize("method", METHODS)
def test_it_starts_from_algorithm_2_and_leaves_no_device_wanting_to_switch(method):
    knapsack = Knapsack(method, 0.3)
    for scenario in *map(random_scenario, range(15)), generate_city(40):
        matrix = scenario.matrix()
        assert compiled_round(matrix, knapsack) == plan_in_order(matrix, knapsack)
        for steps in 0, None:
            result = search(matrix, steps=steps, knapsack=knapsack)
            assert deviators(matrix, result.assignment, knapsack) == []


@pytest.mark.parametrize(("name", "best"), [("figure-1", 9), ("section-4c", 11), ("section-5", 18)])
def test_the_papers_examples_get_their_optimum(name, best):
    assert mbmap.solve(mbmap.read(shared(f"examples/{name}"))).benefit == best


@pytest.mark.parametrize("name", ["siouxfalls", "anaheim-base", "anaheim", "barcelona"])
def test_real_cities_are_proven_within_one_percent(name):
    folder = shared(f"bench/{name}")
    with shared("bench/reference.csv").open() as file:
        reference = next(row for row in csv.DictReader(file) if row["scenario"] == name)
    problem = mbmap.read(folder)
    plan = mbmap.solve(problem)
    assert plan.gap <= 0.01
    assert plan.upper_bound >= float(reference["best_known"])
    assert plan.benefit == pytest.approx(reference_scorer()(folder, plan.assignment), rel=1e-9)
    assert deviators(problem._scenario.matrix(), plan.assignment) == []


def test_a_seed_and_a_step_limit_repeat_a_plan_on_one_core_or_two(monkeypatch):
    matrix = generate_city(80).matrix()

    def outcome(seed, two_cores_from):
        monkeypatch.setattr(cycles, "TWO_CORES_FROM", two_cores_from)
        result = search(matrix, gap=0, steps=100, seed=seed)
        assert result.steps == 100
        return result.assignment, result.upper_bound

    assert outcome(1, 0) == outcome(1, 0) == outcome(1, 10**9) != outcome(2, 0)


@pytest.mark.parametrize("two_cores_from", [0, 10**9])
def test_stopping_at_any_moment_gives_a_plan_and_a_bound(monkeypatch, two_cores_from):
    monkeypatch.setattr(cycles, "TWO_CORES_FROM", two_cores_from)
    matrix = generate_city(120).matrix()
    start, good = matrix.benefit(plan_in_order(matrix)), search(matrix).benefit
    for moment in range(4):
        calls = itertools.count()
        result = search(matrix, gap=0, stop=lambda: next(calls) >= moment)  # noqa: B023
        assert not result.is_final
        assert start <= result.benefit == matrix.benefit(result.assignment)
        assert result.upper_bound >= good

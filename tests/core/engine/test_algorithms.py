import csv

import numpy as np
import pytest

import mbmap
from mbmap.engine.bound import bound_at
from mbmap.engine.turn import GUARANTEE
from tests.support.cases import optimum, packings, problem_of, random_arrays
from tests.support.needs import reference_scorer, shared

PAPER = ("local", "global", "local-e", "global-e")


def test_figure_1_has_the_papers_four_values():
    problem = mbmap.read(shared("examples/figure-1"))
    pairs = [("m1", "m1"), ("m1", "m2"), ("m2", "m1"), ("m2", "m2")]
    assert [mbmap.score(problem, {"i1": [a], "i2": [b]}) for a, b in pairs] == [6, 9, 9, 8]


def test_algorithm_1_follows_the_papers_execution_example():
    problem = mbmap.read(shared("examples/section-4c"))
    plan = mbmap.solve(problem, "global")
    assert (plan.assignment, plan.benefit) == ({"i1": ("m2",), "i2": ("m2",)}, 8)
    assert plan.upper_bound >= mbmap.score(problem, {"i1": ["m1"], "i2": ["m2"]}) == 11


def test_algorithm_2_finds_the_papers_extended_example():
    plan = mbmap.solve(mbmap.read(shared("examples/section-5")), "global-e")
    assert (plan.assignment, plan.benefit) == ({"i1": ("m1", "m2"), "i2": ("m1",)}, 18)


def one_event_each(benefits):
    """benefits[flow, message, device] with an event axis on which each message has its own."""
    return benefits[..., None] * np.eye(benefits.shape[1])[None, :, None, :]


@pytest.mark.parametrize(("knapsack", "alpha"), [("exact", 1), ("greedy", 2), ("fptas", 1 / 0.7)])
def test_algorithm_1_is_within_one_plus_alpha(knapsack, alpha):
    for seed in range(60):
        capacities, sizes, benefits = random_arrays(seed, events=1, density=0.6)
        best = optimum(capacities, sizes, one_event_each(benefits[..., 0]))
        problem = problem_of(capacities, sizes, benefits[..., 0])
        plan = mbmap.solve(problem, "global", knapsack=knapsack, epsilon=0.3)
        assert best / (1 + alpha) <= plan.benefit <= best + 1e-9 <= plan.upper_bound + 1e-9, seed


def test_algorithm_2_is_within_one_plus_beta_and_any_q_gives_a_bound():
    for seed in range(60):
        arrays = random_arrays(seed)
        best, problem = optimum(*arrays), problem_of(*arrays)
        assert mbmap.solve(problem, "global-e").benefit >= best / (1 + 1 / GUARANTEE), seed
        assert all(mbmap.solve(problem, name).upper_bound >= best for name in PAPER), seed
        matrix = problem._scenario.matrix()
        assert bound_at(matrix, np.random.default_rng(seed).uniform(0, 8, len(matrix.keys))) >= best


def test_l_mbmap_gives_each_device_its_optimal_sum():
    for seed in range(60):
        capacities, sizes, benefits = random_arrays(seed)
        plan = mbmap.solve(problem_of(capacities, sizes, benefits), "local")
        for device, worth in enumerate(benefits.sum(axis=(0, 3)).T):
            best = max(worth[list(s)].sum() for s in packings(sizes, capacities[device]))
            assert sum(worth[int(m)] for m in plan.assignment[str(device)]) == pytest.approx(best)


@pytest.mark.parametrize("algorithm", ["global", "global-e"])
def test_q_gives_the_plan_of_the_papers_decomposition(algorithm):
    for seed in range(60):
        capacities, sizes, benefits = random_arrays(seed, devices=4)
        plan = mbmap.solve(problem_of(capacities, sizes, benefits), algorithm)
        left = one_event_each(benefits.sum(axis=3)) if algorithm == "global" else benefits
        for k, capacity in enumerate(capacities):
            alone = mbmap.solve(problem_of([capacity], sizes, left[:, :, [k]]), algorithm)
            assert plan.assignment[str(k)] == alone.assignment["0"], seed
            taken = left[:, [int(m) for m in alone.assignment["0"]], k].max(axis=1, initial=0)
            first = np.minimum(left, taken[:, None, None, :])
            first[:, :, k] = left[:, :, k]
            left = left - first


@pytest.mark.parametrize("name", ["figure-1", "section-4c", "section-5"])
@pytest.mark.parametrize("algorithm", PAPER)
def test_the_reference_scorer_agrees_on_the_examples(name, algorithm):
    folder = shared(f"examples/{name}")
    plan = mbmap.solve(mbmap.read(folder), algorithm)
    assert plan.benefit == reference_scorer()(folder, plan.assignment)


@pytest.mark.parametrize("name", ["siouxfalls", "anaheim-base", "anaheim", "barcelona", "chicago"])
def test_real_cities_reach_the_reference_figures(name):
    folder = shared(f"bench/{name}")
    with shared("bench/reference.csv").open() as file:
        reference = next(row for row in csv.DictReader(file) if row["scenario"] == name)
    problem = mbmap.read(folder)
    for algorithm in ["global-e"] if name == "chicago" else PAPER:
        plan = mbmap.solve(problem, algorithm)
        assert plan.benefit == pytest.approx(reference_scorer()(folder, plan.assignment), rel=1e-9)
        assert plan.upper_bound >= float(reference["best_known"])
    assert plan.benefit >= 0.99 * float(reference["global"])
    assert problem._scenario.matrix().entries <= int(reference["merged_entries"])

"""Devices that may be missed."""

from dataclasses import replace
from itertools import product
from math import prod
from random import Random

import pytest
from msgspec import structs

import mbmap
from mbmap.best import search
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World
from tests.support.cases import packings, random_scenario
from tests.support.commands import FORK, run, run_json, write_folder


def lossy(seed, devices=4):
    scenario, random = random_scenario(seed, devices=devices), Random(seed)
    fleet = [structs.replace(d, miss=random.choice([0, 0.1, 0.6])) for d in scenario.devices]
    return scenario, replace(scenario, devices=fleet)


def expectation(certain, misses, plan):
    """Over every set of devices that a traveller might take in."""
    total = 0
    for heard in product([True, False], repeat=len(plan)):
        pairs = list(zip(plan, heard, strict=True))
        chance = prod(1 - misses[d] if is_heard else misses[d] for d, is_heard in pairs)
        total += chance * certain.benefit({d: plan[d] for d, is_heard in pairs if is_heard})
    return total


@pytest.mark.parametrize("algorithm", ["local", "global", "global-e", "best"])
def test_the_benefit_is_the_expectation_over_what_is_heard(algorithm):
    for seed in range(25):
        certain, scenario = lossy(seed)
        plan = mbmap.solve(mbmap.Problem(scenario), algorithm)
        misses = {device.id: device.miss for device in scenario.devices}
        assert plan.benefit == pytest.approx(expectation(certain.matrix(), misses, plan.assignment))


def test_the_bound_holds_and_best_is_never_worse_than_algorithm_2():
    for seed in range(15):
        _, scenario = lossy(seed, devices=2)
        matrix, problem = scenario.matrix(), mbmap.Problem(scenario)
        options = [
            [[rows.messages[i] for i in s] for s in packings(rows.sizes, rows.capacity)]
            for rows in matrix.rows.values()
        ]
        optimum = max(
            matrix.benefit(dict(zip(matrix.rows, o, strict=True))) for o in product(*options)
        )
        paper, best = mbmap.solve(problem, "global-e"), mbmap.solve(problem)
        assert paper.benefit <= best.benefit <= optimum * (1 + 1e-12), seed
        assert optimum <= min(paper.upper_bound, best.upper_bound), seed


@pytest.mark.parametrize("algorithm", ["global-e", "best"])
@pytest.mark.parametrize(("miss", "second", "benefit"), [(0, "flood", 1000), (0.8, "crash", 600)])
def test_a_second_telling_is_made_when_the_first_is_often_missed(
    tmp_path, algorithm, miss, second, benefit
):
    devices = f"device,capacity,link,miss\ns1,10,a,{miss}\ns2,10,b,\n"
    plan = run_json(
        "solve", write_folder(tmp_path, **FORK | {"devices": devices}), "--algorithm", algorithm
    )
    if miss and algorithm == "best":  # it also sees that s1 then does better with the flood
        benefit += 0.2 * 400
    assert plan["benefit"] == pytest.approx(benefit)
    assert not miss or plan["assignment"]["s2"] == [second]


@pytest.mark.parametrize("algorithm", ["global-e", "best"])
def test_a_fleet_agrees_with_solve(algorithm):
    for seed in range(6):
        _, scenario = lossy(seed)
        world = World(scenario, Method(algorithm)).start()
        world.run(4)
        plan = mbmap.solve(mbmap.Problem(scenario), algorithm)
        assert world.signs == plan.assignment, seed
        assert world.status()["benefit"] == pytest.approx(plan.benefit)


def test_with_nothing_changed_a_second_search_changes_nothing():
    for seed in range(15):
        matrix = lossy(seed)[1].matrix()
        first = search(matrix)
        assert search(matrix, previous=first).assignment == first.assignment


def test_a_device_that_is_always_missed_is_refused(tmp_path):
    folder = write_folder(tmp_path, **FORK | {"devices": "device,capacity,link,miss\ns1,1,a,1\n"})
    assert "line 2: miss is 1" in run("solve", folder).stderr

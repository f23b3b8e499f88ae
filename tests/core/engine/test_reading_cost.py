"""The cost of a reading, in every algorithm, in the bound, and in a fleet."""

from dataclasses import replace
from functools import reduce
from importlib import import_module
from itertools import product
from random import Random

import numpy as np
import pytest
from msgspec import structs

import mbmap
from mbmap.best import search
from mbmap.best.incumbent import Incumbent
from mbmap.best.kernels.flat_matrix import flatten
from mbmap.engine.algorithms import ALGORITHMS, plan_alone, plan_in_order
from mbmap.engine.bound import bound_at, bound_near
from mbmap.engine.knapsack import AUTO
from mbmap.files.folder import read_folder
from mbmap.model.matrix import Matrix
from mbmap.protocol.codec import encode
from mbmap.protocol.payloads import Count
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.explain.uncarried import uncarried
from mbmap_coordinator.explain.why import why
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.bench.program import Program
from mbmap_lab.bench.run import Limits
from mbmap_lab.bench.solvers import PEERS
from mbmap_lab.city import generate_city
from mbmap_lab.simulator.world import World
from tests.support.cases import packings, random_scenario
from tests.support.commands import run_json, write_folder
from tests.support.plans import deviators
from tests.support.stories import overrule

# A tenth of those who pass the sign go on to the crash, and all of them to the fog.
TURN_OFF = {
    "links": "link,from,to,travel_time\nin,a,b,10\nmain,b,c,10\nside,b,d,10\n",
    "flows": "flow,volume,route\nmost,900,in main\nfew,100,in side\n",
    "devices": "device,capacity,link\nsign,2,in\n",
    "events": "event,link,severity\ncrash,side,2\nfog,in,1\n",
    "messages": "message,size,events,weight\ncrash,1,crash,1\nfog,1,fog,1\n",
}


def turn_off(folder, reading_cost, **files):
    write_folder(folder, **TURN_OFF | files)
    (folder / "scenario.toml").write_text(f"reading_cost = {reading_cost}\n")
    return folder


def costly(seed, miss=False):
    random, scenario = Random(seed), random_scenario(seed, nodes=3, devices=3)
    misses = [0, 0.3, 0.8] if miss else [0]
    devices = [
        structs.replace(
            device,
            capacity=2 + device.capacity // 3,
            miss=random.choice(misses),
        )
        for device in scenario.devices
    ]
    return replace(scenario, devices=devices, reading_cost=random.choice([0.05, 0.3, 0.8, 2]))


def with_forced(scenario, seed):
    """Each device may get any one message that fits, whether or not it has a row there."""
    random, rows = Random(seed), dict(scenario.matrix().rows)
    for device, own in rows.items():
        message = random.choice(scenario.messages)
        if message.size <= own.capacity and random.random() < 0.6:
            rows[device] = own.constrained([message.id], (), own.capacity - message.size)
    return Matrix(rows)


def net_benefit(scenario, plan):
    """With the cost straight from its definition."""
    links, cost = scenario.traffic.links, 0
    for device, flow in product(scenario.devices, scenario.traffic.flows):
        if device.link in {links[link].id for link in flow.route}:
            cost += scenario.reading_cost * flow.volume * len(plan[device.id])
    return scenario.matrix().benefit(plan) - cost


def optimum(scenario, matrix):
    """By brute force, with an axis for each device's choices."""
    choices, covers, costs = [], [], []
    for axis, (device, rows) in enumerate(matrix.rows.items()):
        fitting = packings(rows.sizes, rows.capacity)
        named = ([rows.messages[row] for row in packing] for packing in fitting)
        own = sorted({tuple(sorted({*rows.forced, *messages})) for messages in named})
        shape = [len(own) if other == axis else 1 for other in range(len(matrix.rows))]
        cover = np.zeros((len(own), len(matrix.keys)))
        cover[:, matrix.columns[device]] = [rows.cover(choice) for choice in own]
        choices.append(own)
        covers.append(cover.reshape(*shape, len(matrix.keys)))
        costs.append(np.reshape([rows.cost * len(choice) for choice in own], shape))
    net, misses = -sum(costs), [rows.miss for rows in matrix.rows.values()]
    for heard in product([0, 1], repeat=len(covers)):
        if chance := np.where(heard, np.subtract(1, misses), misses).prod():
            net += chance * reduce(np.maximum, map(np.multiply, covers, heard)) @ matrix.volumes
    best = zip(matrix.rows, choices, np.unravel_index(net.argmax(), net.shape), strict=True)
    return net_benefit(scenario, {device: own[number] for device, own, number in best})


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("reading_cost", "messages", "benefit"),
    [(0.1, ["crash", "fog"], 1200), (0.2, ["fog"], 1000), (0.5, ["fog"], 1000), (1, [], 0)],
)
def test_a_message_is_carried_only_if_it_is_worth_more_than_its_readings(
    tmp_path, algorithm, reading_cost, messages, benefit
):
    plan = run_json("solve", turn_off(tmp_path, reading_cost), "--algorithm", algorithm)
    cost = reading_cost * 1000 * len(messages)
    assert plan["assignment"] == {"sign": messages}
    assert (plan["benefit"], plan["cost"]) == pytest.approx((benefit, cost))
    assert (plan["upper_bound"], plan["gap"]) == pytest.approx((benefit - cost, 0), abs=1e-6)


@pytest.mark.parametrize("miss", [False, True])
@pytest.mark.parametrize("forced", [False, True])
def test_the_bound_holds_against_brute_force(miss, forced):
    for seed in range(20):
        scenario = costly(seed, miss)
        matrix = with_forced(scenario, seed) if forced else scenario.matrix()
        best, result = optimum(scenario, matrix), search(matrix, gap=0)
        net, rounding = net_benefit(scenario, result.assignment), 1e-9 * (1 + result.cost)
        assert result.benefit - result.cost == pytest.approx(net, abs=rounding), seed
        assert all({*own} <= {*result.assignment[d]} for d, own in matrix.forced.items()), seed
        assert net >= net_benefit(scenario, plan_in_order(matrix)) - rounding, seed
        assert miss or net >= best - rounding, seed

        any_q = np.random.default_rng(seed).uniform(0, 3, len(matrix.keys))
        bounds = result.upper_bound, bound_near(matrix, plan_alone(matrix)), bound_at(matrix, any_q)
        assert min(bounds) >= best - rounding, seed
        ceiling = result.upper_bound + result.cost
        assert result.gap * ceiling == pytest.approx(result.upper_bound - net, abs=rounding), seed


def test_the_bound_covers_all_plans_when_a_device_is_fixed_on_what_does_not_pay():
    for seed in range(20):
        scenario = costly(seed)
        matrix, free = scenario.matrix(), replace(scenario, reading_cost=0).matrix()
        fixed = {"d0": plan_alone(free)["d0"]}
        result = search(matrix, fixed=fixed)
        assert result.assignment["d0"] == fixed["d0"]
        assert result.cost == pytest.approx(matrix.cost(result.assignment))
        assert result.upper_bound >= optimum(scenario, matrix) - 1e-9, seed


def test_the_compiled_turn_agrees_with_the_plain_one():
    cities = (replace(generate_city(40), reading_cost=cost) for cost in (0.02, 0.2))
    for scenario in *map(costly, range(40)), *cities:
        matrix = scenario.matrix()
        incumbent = Incumbent(matrix, flatten(matrix), {}, (), AUTO)
        incumbent.round(incumbent.free, 0)
        assert incumbent.assignment == plan_in_order(matrix)


@pytest.mark.parametrize("reading_cost", [0.02, 0.2])
def test_a_city_is_proven_and_every_message_in_its_plan_pays(reading_cost):
    matrix = replace(generate_city(60), reading_cost=reading_cost).matrix()
    result = search(matrix)
    assert result.gap <= 0.01
    assert result.cost > 0
    assert deviators(matrix, result.assignment) == []
    for device, q in matrix.others_cover(result.assignment).items():
        rows, own = matrix.rows[device], result.assignment[device]
        assert all(rows.net_gain(own, q) > rows.net_gain({*own} - {one}, q) for one in own)


@pytest.mark.parametrize(
    ("algorithm", "miss"), [("local-e", False), ("global", False), ("best", False), ("best", True)]
)
def test_a_fleet_agrees_with_solve(algorithm, miss):
    for seed in range(5):
        scenario = costly(seed, miss)
        world = World(scenario, Method(algorithm)).start()
        world.run(4)
        plan, status = mbmap.solve(mbmap.Problem(scenario), algorithm), world.status()
        net = net_benefit(scenario, world.signs)
        assert (status["settled"], status["alarms"]) == (True, []), seed
        assert status["benefit"] - status["cost"] == pytest.approx(net), seed
        assert status["upper_bound"] >= plan.benefit - plan.cost - 1e-9, seed
        if algorithm == "best":  # it goes on from what the devices chose alone
            assert net >= plan.benefit - plan.cost - 0.01 * plan.benefit, seed
        else:
            assert world.signs == plan.assignment, seed


def turn_off_fleet(folder, reading_cost, algorithm="best"):
    world = World(read_folder(turn_off(folder, reading_cost)), Method(algorithm)).start()
    world.run(4)
    return world


@pytest.mark.parametrize("algorithm", ["local-e", "global-e", "best"])
def test_the_cost_follows_the_counts(tmp_path, algorithm):
    world = turn_off_fleet(tmp_path, 0.5, algorithm)
    assert world.signs == {"sign": ("fog",)}
    for _ in range(40):  # the main road empties, so most who pass now meet the crash
        world.count("sign", Count(vehicles=2, seconds=60, next_link="main"))
        world.run(60)
    status = world.status()
    assert world.signs == {"sign": ("crash", "fog")}
    assert (status["settled"], status["alarms"]) == (True, [])
    assert status["cost"] == pytest.approx(status["benefit"] - 200)  # two half readings a vehicle


def test_a_critical_event_is_told_whatever_it_costs_and_the_bound_may_be_negative(tmp_path):
    world = turn_off_fleet(tmp_path, 3)
    overrule(world, "mark_critical", "crash")
    status = world.status()
    assert world.signs == {"sign": ("crash",)}
    figures = [status[key] for key in ("benefit", "cost", "upper_bound", "gap")]
    assert figures == pytest.approx([200, 3000, -2800, 0], abs=1e-6)


def test_why_says_that_a_message_is_not_worth_its_readings(tmp_path):
    world = turn_off_fleet(tmp_path, 0.5)
    snapshot = FleetSnapshot(world.scenario, world.overview(), world.timeline.time)
    answer = why(snapshot, "sign", "crash")
    assert (answer["reason"], answer["adds"], answer["cost"]) == ("not-worth-it", 200, 500)
    assert [(one["event"], one["reason"]) for one in uncarried(snapshot)] == [
        ("crash", "not-worth-it")
    ]


@pytest.mark.parametrize("peer", PEERS)
def test_a_general_solver_counts_costs_and_forced_messages(peer):
    scenario = replace(costly(1), reading_cost=0.3)
    matrix = with_forced(scenario, 1)
    assert matrix.forced
    last = import_module(PEERS[peer][0]).solve(Program(matrix), Limits(0, 60, 0))[-1]
    assert last.benefit - last.cost == pytest.approx(optimum(scenario, matrix))
    assert last.gap < 1e-4


def test_an_outlook_says_nothing_of_a_cost_of_0():
    scenario = costly(0)
    assert b"reading_cost" in encode(scenario.outlooks["d0"])
    assert b"reading_cost" not in encode(replace(scenario, reading_cost=0).outlooks["d0"])


def test_a_new_device_goes_where_few_read_it_in_vain(tmp_path):
    placed = run_json("place", turn_off(tmp_path, 0.5), "--add", "3")
    assert placed["sites"] == [{"link": "side", "gain": 200, "messages": ["crash"], "cost": 50}]
    assert (placed["cost_before"], placed["cost_after"]) == (500, 550)

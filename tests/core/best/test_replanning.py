"""`best` from the last plan: it moves few devices, and its result is as sound as a cold start's."""

from dataclasses import replace
from random import Random

import pytest
from msgspec import structs

from mbmap.best import search
from mbmap.model.matrix import Matrix
from mbmap_lab.city import generate_city, incident
from tests.support.cases import optimum, problem_of, random_arrays, random_scenario
from tests.support.plans import deviators


def rebuilt(scenario, before):
    """The instance's matrix, with the same Rows objects wherever nothing differs."""

    def kept(name, rows):
        old = before.rows.get(name)
        is_same = old and old.basis == rows.basis and (old.volumes == rows.volumes).all()
        return old if is_same else rows

    return Matrix({name: kept(name, rows) for name, rows in scenario.matrix().rows.items()})


def switched(before, after):
    return [name for name, own in after.assignment.items() if own != before.assignment.get(name)]


def changed_at_random(city, random, number):
    roads, devices = city.traffic, list(city.devices)
    place = random.randrange(len(devices))
    match number % 6:
        case 0:
            event, message = incident(f"new{number}", devices[place].link, random)
            return replace(city, events=[*city.events, event], messages=[*city.messages, message])
        case 1:
            return replace(city, events=random.sample(city.events, len(city.events) - 1))
        case 2:
            flows = [f._replace(volume=f.volume * random.choice([0, 1, 1, 2])) for f in roads.flows]
            return replace(city, traffic=replace(roads, flows=flows))
        case 3:
            del devices[place]
        case 4:
            devices.append(structs.replace(devices[place], id=f"new{number}"))
        case 5:
            devices[place] = structs.replace(devices[place], capacity=devices[place].capacity // 2)
    return replace(city, devices=devices)


@pytest.mark.parametrize("seed", range(8))
def test_after_any_change_the_plan_is_feasible_stable_and_proven(seed):
    random, city = Random(seed), generate_city(30, seed) if seed < 3 else random_scenario(seed)
    result = search(city.matrix())
    for number in range(12):
        city = changed_at_random(city, random, number)
        matrix = rebuilt(city, result.warm_start.matrix)
        result, cold = search(matrix, previous=result), search(matrix)
        for name, rows in matrix.rows.items():
            own = result.assignment[name]
            assert sum(rows.sizes[rows.messages.index(m)] for m in own) <= rows.capacity
        assert result.benefit == matrix.benefit(result.assignment)
        assert result.upper_bound >= cold.benefit
        assert result.benefit >= 0.98 * cold.benefit
        assert deviators(matrix, result.assignment) == []


@pytest.mark.parametrize("gap", [0.01, 0])
def test_with_nothing_changed_no_device_changes(gap):
    for scenario in *map(random_scenario, range(10)), generate_city(20):
        first = search(scenario.matrix(), gap=gap)
        again = search(Matrix(scenario.matrix().rows), gap=gap, previous=first, seed=7)
        assert (again.assignment, again.steps) == (first.assignment, 0)


def test_a_restart_keeps_what_the_devices_carry_but_for_ended_messages():
    matrix = generate_city(60).matrix()
    first = search(matrix)
    carried = {name: (*own, "ended") for name, own in first.assignment.items()}
    again = search(matrix, carried=carried | {"removed": ("e1",)}, seed=7)
    assert again.assignment == first.assignment
    assert again.gap <= 0.01


def test_a_new_event_is_told_and_moves_few_devices():
    city = generate_city(100)
    first = search(city.matrix())
    event, message = incident("new", city.devices[0].link, Random(0))
    events = [*city.events, structs.replace(event, severity=50)]
    city = replace(city, events=events, messages=[*city.messages, message])
    second = search(rebuilt(city, first.warm_start.matrix), previous=first)
    assert any("new" in own for own in second.assignment.values())
    assert 1 <= len(switched(first, second)) <= 5
    assert second.gap <= 0.01


@pytest.mark.parametrize(("other", "expected"), [(100.9, "0"), (101.1, "1")])
def test_a_device_switches_only_for_a_gain_above_the_threshold(other, expected):
    matrix = problem_of([1], [1, 1], [[[100], [other]]])._scenario.matrix()
    assert search(matrix, gap=0, carried={"0": ("0",)}).assignment == {"0": (expected,)}


def test_devices_switch_together_where_none_would_alone():
    matrix = problem_of([1, 1], [1, 1], [[[4, 5], [5, 4]]])._scenario.matrix()
    crossed = {"0": ("0",), "1": ("1",)}
    assert deviators(matrix, crossed) == []
    assert search(matrix, carried=crossed).assignment == {"0": ("1",), "1": ("0",)}


def test_what_a_device_carries_overrides_the_previous_plan():
    matrix = problem_of([1], [1, 1], [[[100], [100.5]]])._scenario.matrix()
    first = search(matrix)
    assert first.assignment == {"0": ("1",)}
    assert search(matrix, previous=first, carried={"0": ("0",)}).assignment == {"0": ("0",)}


def test_others_plan_around_a_fixed_device_and_the_bound_ignores_it():
    for seed in range(30):
        capacities, sizes, benefits = random_arrays(seed)
        matrix = problem_of(capacities, sizes, benefits)._scenario.matrix()
        first = search(matrix)
        for previous in None, first:
            result = search(matrix, previous=previous, fixed={"0": ("ended",)})
            assert result.assignment["0"] == ("ended",)
            assert result.upper_bound >= optimum(capacities, sizes, benefits)
            assert result.benefit >= 0.98 * optimum(capacities[1:], sizes, benefits[:, :, 1:])
            assert set(deviators(matrix, result.assignment)) <= {"0"}
        assert deviators(matrix, search(matrix, previous=result).assignment) == []

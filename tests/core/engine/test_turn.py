import numpy as np
import pytest

from mbmap import InputError
from mbmap.engine import turn as engine
from mbmap.engine.knapsack import METHODS, Knapsack
from mbmap.engine.turn import GUARANTEE, turn
from tests.support.cases import optimum, packings, problem_of, random_arrays


def rows_of(capacity, sizes, table):
    """One device's rows, from a table of message by need."""
    benefits = np.array(table, dtype=float)[None, :, None, :]
    return problem_of([capacity], sizes, benefits)._scenario.matrix().rows["0"]


@pytest.mark.parametrize("method", METHODS)
def test_the_extended_turn_keeps_its_guarantee_whatever_the_knapsack(method):
    for seed in range(150):
        capacities, sizes, benefits = random_arrays(seed, devices=1, messages=8, flows=2)
        rows = problem_of(capacities, sizes, benefits)._scenario.matrix().rows["0"]
        q = np.random.default_rng(seed).uniform(0, 4, len(rows.keys)) * (seed % 2)
        best = max(rows.gain(map(str, s), q) for s in packings(sizes, capacities[0]))
        choice = turn(rows, q, Knapsack(method, 0.5))
        assert sum(sizes[int(m)] for m in choice) <= capacities[0]
        assert rows.gain(choice, q) >= GUARANTEE * best, seed


def test_enumeration_saves_a_turn_that_fools_both_knapsack_and_greedy():
    # A knapsack takes the twins 1 and 2. Greed takes 0, and then has room for one more.
    rows = rows_of(100, [1, 50, 50, 50], [[3, 0, 0], [0, 100, 0], [0, 100, 0], [0, 0, 99]])
    assert turn(rows) == ("1", "3")


def test_enumeration_alone_reaches_the_guarantee():
    for seed in range(100):
        capacities, sizes, benefits = random_arrays(seed, devices=1, messages=8, flows=2)
        rows = problem_of(capacities, sizes, benefits)._scenario.matrix().rows["0"]
        q = np.zeros(len(rows.keys))
        choice = engine._Coverage(rows, q, rows.capacity, ())._enumerate([], np.inf)
        gain = rows.gain([rows.messages[row] for row in choice], q)
        assert gain >= GUARANTEE * optimum(capacities, sizes, benefits), seed


def test_a_message_that_the_others_already_tell_is_not_carried():
    assert turn(rows_of(9, [1, 5], [[4, 0], [4, 1]])) == ("1",)


def test_forced_messages_take_room_and_banned_ones_stay_out():
    rows = rows_of(2, [1, 1, 1, 1], [[9, 0, 0], [8, 0, 0], [0, 5, 0], [0, 0, 1]])
    assert turn(rows) == ("0", "2")
    assert turn(rows, unshowable=["0"]) == ("1", "2")
    assert turn(rows, forced=["1"]) == ("1", "2")
    assert turn(rows, forced=["3"], unshowable=["0", "1"]) == ("2", "3")
    with pytest.raises(InputError, match="do not fit"):
        turn(rows, forced=["0", "1", "2"])

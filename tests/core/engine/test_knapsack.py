import numpy as np
import pytest

from mbmap import InputError
from mbmap.engine import knapsack
from mbmap.engine.knapsack import Knapsack, knapsack_bound
from tests.support.cases import packings


def case(seed):
    rng = np.random.default_rng(seed)
    count, unit = rng.integers(1, 11), [1, 1, 10**9, 10**13][seed % 4]
    sizes = rng.integers(0 if unit == 1 else unit, 12 * unit, count)
    values = [
        rng.uniform(0, 10, count),
        rng.integers(0, 4, count) * 1.0,
        sizes / unit + rng.random(count) / 100,
        10.0 ** rng.uniform(-200, 200, count),
        rng.uniform(0, 10, count) * 1e-300,
    ][seed % 5]
    return values, sizes, int(rng.integers(0, 30 * unit))


@pytest.mark.parametrize(
    ("way", "ratio"),
    [
        (Knapsack("exact"), 1 - 1e-8),
        (Knapsack("auto"), 1 - 1e-8),
        (Knapsack("greedy"), 0.5),
        (Knapsack("fptas", 0.3), 0.7),
        (Knapsack("fptas", 0.01), 0.99),
    ],
)
def test_each_knapsack_keeps_its_ratio_against_brute_force(way, ratio):
    for seed in range(600):
        values, sizes, capacity = case(seed)
        best = max(values[list(s)].sum() for s in packings(sizes, capacity))
        taken = way.pack(values, sizes, capacity)
        assert sizes[taken].sum() <= capacity, seed
        assert values[taken].sum() >= ratio * best, seed
        assert knapsack_bound(values, sizes, capacity) == pytest.approx(best, rel=1e-12, abs=0)


def test_the_three_ways_differ_where_density_misleads():
    values, sizes = np.array([7.0, 5, 5]), np.array([6, 5, 5])
    assert Knapsack("greedy").pack(values, sizes, 10).tolist() == [0]
    assert Knapsack("fptas", 0.1).pack(values, sizes, 10).tolist() == [1, 2]
    assert Knapsack("exact").pack(values, sizes, 10).tolist() == [1, 2]


@pytest.mark.parametrize("method", knapsack.METHODS)
def test_rounding_does_not_break_a_tie(method):
    values = np.array([0.3, 0.1 + 0.2, 0.3])
    assert Knapsack(method).pack(values, np.array([1, 1, 1]), 1).tolist() == [0]


def test_exact_prefers_the_earliest_items_among_equal_packings():
    for seed in range(1, 600, 5):
        values, sizes, capacity = case(seed)
        options = [s for s in packings(sizes, capacity) if values[list(s)].all()]
        first = max(options, key=lambda s: (values[list(s)].sum(), [i in s for i in range(11)]))
        assert tuple(Knapsack("exact").pack(values, sizes, capacity)) == first, seed


def test_a_subset_sum_in_the_billions_falls_to_the_fptas(monkeypatch):
    sizes = np.random.default_rng(0).integers(10**8, 10**9, 300)
    values, capacity = sizes * 1.0, 5 * 10**9
    taken = Knapsack().pack(values, sizes, capacity)
    assert 0.99 * capacity <= sizes[taken].sum() <= capacity
    assert knapsack_bound(values, sizes, capacity) == pytest.approx(capacity)
    monkeypatch.setattr(knapsack, "EXACT_STATES", 10**6)
    with pytest.raises(InputError, match="auto or fptas"):
        Knapsack("exact").pack(values, sizes, capacity)

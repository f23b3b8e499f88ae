"""The shortcuts on keys give what numpy's sorts give."""

import numpy as np
import pytest

from mbmap.model import keys
from mbmap.model.keys import keys_of, numbered, order_within


def some_keys(count, bits):
    """With few bits, all have the same first bits."""
    random = np.random.default_rng(count)
    return random.choice(random.integers(2**bits, size=40, dtype=np.uint64), count)


@pytest.mark.parametrize("bits", [8, 64])
@pytest.mark.parametrize("count", [0, 1, 2, 500])
def test_keys_are_numbered_in_ascending_order(count, bits):
    own = some_keys(count, bits)
    for found, expected in zip(numbered(own), np.unique(own, return_inverse=True), strict=True):
        assert found.tolist() == expected.tolist()


@pytest.mark.parametrize("bits", [8, 64])
@pytest.mark.parametrize("count", [0, 1, 500])
def test_equal_keys_of_a_group_keep_their_order(count, bits):
    own, groups = some_keys(count, bits), np.arange(count) // 50
    assert order_within(groups, own).tolist() == np.lexsort((own, groups)).tolist()


def test_only_so_many_names_are_remembered(monkeypatch):
    names = [f"name {number}" for number in range(10)]
    monkeypatch.setattr(keys, "MAX_REMEMBERED", 3)
    assert keys_of(names * 2).tolist() == keys_of(names).tolist() * 2
    assert len(keys._hashes) <= 3

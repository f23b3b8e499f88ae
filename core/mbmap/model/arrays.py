"""Array types, and the operations on ranges and groups that the sparse code is made of."""

from typing import Any, TypeAlias

import numpy as np

Floats: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Ints: TypeAlias = np.ndarray[Any, np.dtype[np.int64]]
ShortInts: TypeAlias = np.ndarray[Any, np.dtype[np.int32]]
Keys: TypeAlias = np.ndarray[Any, np.dtype[np.uint64]]
Mask: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]
Indices: TypeAlias = np.ndarray[Any, np.dtype[np.signedinteger[Any]]]


def spread(starts: Indices, stops: Indices) -> tuple[Ints, Ints]:
    """Every index in the ranges [start, stop), and the number of the range that it came from."""
    lengths = (stops - starts).astype(np.int64, copy=False)
    owners = np.arange(len(lengths)).repeat(lengths)
    indices = (stops - lengths.cumsum()).take(owners)
    indices += np.arange(len(owners))
    return indices, owners


def stable_order(numbers: Ints) -> Ints:
    """A stable argsort of numbers that are not negative. Numpy sorts short ones far quicker."""
    shortest = np.min_scalar_type(numbers.max(initial=0))
    return numbers.astype(shortest).argsort(kind="stable")


def range_sums(values: Floats, starts: Indices, stops: Indices) -> Floats:
    """The sum over each range. A running total would lose small values to large ones."""
    indices, owners = spread(starts, stops)
    return group_sums(owners, values.take(indices), len(starts))


def group_sums(groups: Indices, values: Floats, count: int) -> Floats:
    """The sum of the values in each of `count` groups."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def best_of_others(groups: Ints, values: Floats, count: int) -> Floats:
    """For each value, the largest of the other values in its group, or 0. None is negative."""
    best, second = np.zeros((2, count))
    np.maximum.at(best, groups, values)
    others = best[groups]
    on_top = np.flatnonzero((values == others) & (values > 0))
    alone_on_top = on_top[np.bincount(groups[on_top])[groups[on_top]] == 1]
    rest = values.copy()
    rest[alone_on_top] = 0
    np.maximum.at(second, groups, rest)
    others[alone_on_top] = second[groups[alone_on_top]]
    return others


def run_starts(*sorted_keys: np.ndarray[Any, Any]) -> Mask:
    """True where a run of equal keys begins."""
    first, *others = sorted_keys
    begins = np.empty(len(first), dtype=np.bool_)
    begins[:1] = True
    np.not_equal(first[1:], first[:-1], out=begins[1:])
    for key in others:
        begins[1:] |= key[1:] != key[:-1]
    return begins

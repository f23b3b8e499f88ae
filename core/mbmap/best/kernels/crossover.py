"""Partition crossover: takes the better parts of two plans.

Their difference splits into groups of devices that share no column, so each can switch on its own.
"""

import numpy as np

from mbmap.best.kernels.compiling import inner, kernel
from mbmap.best.kernels.cover import Cover, cover_of, switch_rows, switch_to
from mbmap.best.kernels.flat_matrix import FlatMatrix, owners_of, rows_of
from mbmap.best.kernels.knapsack import Workspace
from mbmap.best.kernels.turns import clear
from mbmap.engine.knapsack import TIE
from mbmap.model.arrays import Floats, Ints, Mask, group_sums


def partition_crossover(
    flat: FlatMatrix,
    cover: Cover,
    other: Mask,
    threshold: float,
    wanted: float,
    workspace: Workspace,
) -> None:
    """Switch to `other` the groups that gain more than `threshold` of what their devices add now.

    Those that gain most per device go first, until `wanted` has been gained.
    """
    count = len(flat.capacities)
    groups, shares = np.arange(count), np.zeros(count)
    column_groups = np.full(len(cover.top), -1)
    _partition(flat, cover, other, groups, column_groups, shares, workspace)
    touched = column_groups >= 0
    rises = cover_of(flat, len(cover.top), other).top - cover.top
    gains = group_sums(column_groups[touched], rises[touched], count)
    row_groups = groups[owners_of(flat)]
    extra_costs = np.where(other, flat.costs, 0.0) - np.where(cover.taken, flat.costs, 0.0)
    gains -= group_sums(row_groups, extra_costs, count)
    least_gains = max(threshold, TIE) * group_sums(groups, shares, count)

    winners = (gains > least_gains).nonzero()[0]
    winners = winners[np.argsort(-gains[winners] / np.bincount(groups)[winners], kind="stable")]
    switching = np.zeros(count, dtype=np.bool_)
    switching[winners[: gains[winners].cumsum().searchsorted(wanted) + 1]] = True
    switch_to(flat, cover, np.where(switching[row_groups], other, cover.taken))


@inner
def root_of(groups: Ints, device: int) -> int:
    """The device that stands for a group, in a union-find forest."""
    while groups[device] != device:
        groups[device] = groups[groups[device]]
        device = groups[device]
    return device


@kernel
def _partition(
    flat: FlatMatrix,
    cover: Cover,
    other: Mask,
    groups: Ints,
    column_groups: Ints,
    shares: Floats,
    workspace: Workspace,
) -> None:
    """Join the devices whose differing rows share a column, and note what each adds now."""
    for device in range(len(groups)):
        first, count = rows_of(flat, device)
        differs = False
        for row in range(first, first + count):
            if other[row] != cover.taken[row]:
                differs = True
                for entry in range(flat.starts[row], flat.starts[row + 1]):
                    column = flat.columns[entry]
                    if column_groups[column] >= 0:
                        groups[root_of(groups, column_groups[column])] = device
                    column_groups[column] = device
        if differs:
            shares[device] = clear(flat, cover, device, workspace)[0]
            switch_rows(flat, cover, first, workspace.before[:count])
    for device in range(len(groups)):
        groups[device] = root_of(groups, device)
    for column in range(len(column_groups)):
        if column_groups[column] >= 0:
            column_groups[column] = groups[column_groups[column]]

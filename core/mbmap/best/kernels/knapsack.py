"""The compiled knapsack: a table where the room is small, and else branch and bound."""

from typing import NamedTuple

import numpy as np

from mbmap.best.kernels.compiling import inlined, inner
from mbmap.best.kernels.flat_matrix import FlatMatrix, Places, gain
from mbmap.engine.knapsack import TIE
from mbmap.model.arrays import Floats, Ints, Mask

SMALL_TABLE = 1 << 10  # cells; filling these is quicker than ruling items out first
LARGEST_TABLE = 1 << 16
MAX_BRANCHES = 5_000


class Workspace(NamedTuple):
    """One thread's working space. Items are one device's rows, numbered from 0."""

    gains: Floats  # per item: what `pack` reads
    picked: Mask  # per item: what `pack` writes
    items: Places  # those that are not yet decided
    densities: Floats  # gains per unit of size
    weights: Floats  # the sizes that go with those
    trial: Mask  # the packing that `_branch` is trying
    table: Floats  # see `_tabulate`
    # The rest is for turns.
    gain_bounds: Floats  # per item, the most that it can still add
    before: Mask  # per item, whether it was carried before the turn
    others: Floats  # per column, what the other devices cover


def workspace_for(flat: FlatMatrix, columns: int) -> Workspace:
    most = int((flat.firsts[1:] - flat.firsts[:-1]).max(initial=0)) + 1
    gains, densities, weights, gain_bounds = np.empty((4, most))
    picked, trial, before = np.empty((3, most), dtype=np.bool_)
    items = np.empty(most, dtype=np.uint32)
    table, others = np.empty(LARGEST_TABLE), np.empty(columns)
    return Workspace(
        gains, picked, items, densities, weights, trial, table, gain_bounds, before, others
    )


@inlined
def pack_above(
    flat: FlatMatrix, device: int, q: Floats, workspace: Workspace
) -> tuple[float, bool]:
    """Pack what a device's rows add to Q, each counted as if it were alone."""
    first, stop = flat.firsts[device], flat.firsts[device + 1]
    for row in range(first, stop):
        workspace.gains[row - first] = gain(flat, row, q)
    return pack(flat.sizes[first:stop], flat.capacities[device], workspace)


@inner
def pack(sizes: Ints, room: int, workspace: Workspace) -> tuple[float, bool]:
    """Returns a bound on the optimum, and whether the packing is just what `Knapsack` picks.

    The bound is the optimum itself unless the branching ran out.
    """
    count, needed, total = 0, 0.0, 0.0
    for item in range(len(sizes)):
        workspace.picked[item] = False
        if workspace.gains[item] > 0 and sizes[item] <= room:
            workspace.items[count] = item
            count += 1
            needed += sizes[item]
            total += workspace.gains[item]
    if needed <= room:
        for i in range(count):
            workspace.picked[workspace.items[i]] = True
        return total, True

    fixed_gain, upper = 0.0, total
    if count * (room + 1.0) > SMALL_TABLE:
        count, room, fixed_gain, upper = _reduce(sizes, count, room, workspace)
    if (count + 1) * (room + 1.0) <= LARGEST_TABLE:
        return fixed_gain + _tabulate(sizes, count, room, fixed_gain, workspace), True
    best, runner_up = _branch(sizes, count, room, 2 * TIE * upper, workspace)
    return min(fixed_gain + best, upper), runner_up < best - 2 * TIE * upper


@inner
def critical_ratio(sizes: Ints, room: float, workspace: Workspace) -> float:
    """The gain per unit of size of the first item that greed leaves out, by quickselect."""
    densities, weights, count = workspace.densities, workspace.weights, 0
    for item in range(len(sizes)):
        if workspace.gains[item] > 0 and sizes[item] > 0:
            densities[count], weights[count] = workspace.gains[item] / sizes[item], sizes[item]
            count += 1
    while count:
        pivot, above, level = densities[count // 2], 0.0, 0.0
        for i in range(count):
            above += weights[i] if densities[i] > pivot else 0.0
            level += weights[i] if densities[i] == pivot else 0.0
        if above <= room < above + level:
            return float(pivot)
        is_higher = above > room
        if not is_higher:
            room -= above + level
        kept = 0
        for i in range(count):
            # Every item is copied, kept or not: a branch that cannot be predicted costs more.
            density = densities[i]
            densities[kept], weights[kept] = density, weights[i]
            is_kept = density > pivot if is_higher else density < pivot
            kept += 1 if is_kept else 0
        count = kept
    return 0.0


@inlined
def _reduce(
    sizes: Ints, count: int, room: int, workspace: Workspace
) -> tuple[int, int, float, float]:
    """Decide the items that no optimum can have otherwise than the fractional one has them.

    Returns how many are still open, the room and the gain so far, and the fractional optimum.
    """
    gains, items = workspace.gains, workspace.items
    price = critical_ratio(sizes, float(room), workspace)
    upper, lower, left = price * room, 0.0, room
    for i in range(count):
        surplus = gains[items[i]] - price * sizes[items[i]]
        if surplus > 0:
            upper += surplus
            if sizes[items[i]] <= left:
                lower, left = lower + gains[items[i]], left - sizes[items[i]]
    filler = 0.0
    for i in range(count):
        if sizes[items[i]] <= left and gains[items[i]] <= price * sizes[items[i]]:
            filler = max(filler, gains[items[i]])
    slack = upper - (lower + filler) * (1 - 2 * TIE)

    kept, fixed_gain = 0, 0.0
    for i in range(count):
        item = items[i]
        surplus = gains[item] - price * sizes[item]
        if surplus > slack and sizes[item] <= room:
            workspace.picked[item] = True
            fixed_gain, room = fixed_gain + gains[item], room - sizes[item]
        elif surplus >= -slack:
            items[kept] = item
            kept += 1
    return kept, room, fixed_gain, upper


@inlined
def _tabulate(sizes: Ints, count: int, room: int, fixed_gain: float, workspace: Workspace) -> float:
    """Line i of the table holds the most that the items from i on give in each amount of room."""
    table, width = workspace.table, room + 1
    line = table[count * width :]
    for left in range(width):
        line[left] = 0.0
    for i in range(count - 1, -1, -1):
        size, value = min(sizes[workspace.items[i]], width), workspace.gains[workspace.items[i]]
        after, line = line, table[i * width :]
        for left in range(size):
            line[left] = after[left]
        with_room, without = line[size:], after[size:]
        for left in range(width - size):
            with_room[left] = max(without[left], after[left] + value)

    best = float(table[room])
    needed = best - (fixed_gain + best) * TIE
    for i in range(count):
        size, value = sizes[workspace.items[i]], workspace.gains[workspace.items[i]]
        if size <= room and value + table[(i + 1) * width + room - size] >= needed:
            workspace.picked[workspace.items[i]] = True
            room, needed = room - size, needed - value
    return best


@inlined
def _branch(
    sizes: Ints, count: int, room: int, tie: float, workspace: Workspace
) -> tuple[float, float]:
    """Depth first, in the order of density.

    Returns the optimum, and the next best packing's gain if it is within `tie` of that. Both are
    infinite if it gave up.
    """
    gains, items = workspace.gains, workspace.items
    densities, trial = workspace.densities, workspace.trial
    for i in range(count):
        item, place = items[i], i
        density = gains[item] / sizes[item]
        while place and densities[place - 1] < density:
            items[place], densities[place] = items[place - 1], densities[place - 1]
            place -= 1
        items[place], densities[place] = item, density

    best, runner_up, depth = 0.0, 0.0, 0
    reached = workspace.weights  # per depth, the gain so far; taking a gain off again would round
    reached[0] = 0.0
    for _ in range(MAX_BRANCHES):
        bound, left, stop = reached[depth], room, depth
        while stop < count and sizes[items[stop]] <= left:
            bound, left, stop = bound + gains[items[stop]], left - sizes[items[stop]], stop + 1
        if stop < count:
            bound += gains[items[stop]] * (left / sizes[items[stop]])
        if depth < count and bound >= best - tie:
            for i in range(depth, min(stop + 1, count)):
                trial[i] = i < stop
                reached[i + 1] = reached[i] + (gains[items[i]] if trial[i] else 0.0)
            room, depth = left, min(stop + 1, count)
            if depth == count:
                runner_up = max(runner_up, min(best, reached[depth]))
            if depth == count and reached[depth] > best:
                best = reached[depth]
                for i in range(count):
                    workspace.picked[items[i]] = trial[i]
            continue
        while depth and not trial[depth - 1]:
            depth -= 1
        if not depth:
            return best, runner_up
        trial[depth - 1], reached[depth] = False, reached[depth - 1]
        room += sizes[items[depth - 1]]
    return np.inf, np.inf

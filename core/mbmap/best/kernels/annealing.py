"""Turns the relaxed solution behind a bound into a good plan.

Devices pack again and again. At first a row is valued mostly by what it adds to the bound's Q,
which knows where the other devices ought to be, and with some noise. Both fade, until a row is
valued by what it really adds to the others' cover.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mbmap.best.kernels.compiling import inner, kernel
from mbmap.best.kernels.cover import Cover, cover_of, drop, switch_rows, take
from mbmap.best.kernels.flat_matrix import FlatMatrix, gain, in_batches, is_small, only, rows_of
from mbmap.best.kernels.knapsack import Workspace, pack, workspace_for
from mbmap.best.kernels.subgradient import Relaxation
from mbmap.best.kernels.turns import complete
from mbmap.engine.knapsack import TIE
from mbmap.model.arrays import Floats, Ints, Keys, Mask

RELAXED_WEIGHT = 0.9  # the weight of the bound's Q at first
NOISE = 0.04  # at first, relative to the gain of a typical row
STAY = 0.25  # the chance that a row stays put, so that the knapsack sees what overlaps with it
COLD_SWEEPS = 2  # at the end, with neither Q nor noise
LONG_SWEEPS = 100  # from here on, more rows to choose from are worth their time
HOT_SHARE, HOTTEST = 1 / 24, 30  # a long annealing starts far hotter, to leave the relaxed plan
# A small problem's temperatures, repeated: it is heated and cooled at once, again and again.
QUENCH = np.array([1, 0.5, 0, 0, 0, HOTTEST, HOTTEST, 0, 0, 0, 0, HOTTEST])


class Perturbation(NamedTuple):
    """What makes a row seem better or worse than it is."""

    relaxed_gains: Floats  # per row, what it adds to the bound's Q
    bonuses: Floats  # per row, a factor
    typical_gain: float  # of a carried row; it scales the noise


class BestPlan(NamedTuple):
    """The best plan at the end of any sweep."""

    benefit: Floats  # one number, net of costs
    taken: Mask


def anneal(
    flat: FlatMatrix,
    relaxation: Relaxation,
    start: Mask,
    incumbent: Mask,
    devices: Ints,
    *,
    sweeps: int,
    bonus: float,
    random: Keys,
    halt: Callable[[], bool],
) -> Mask:
    """A plan in which only `devices` differ from `start`.

    It is made of the rows near the relaxed plan, and of those of the `incumbent` plan,
    whose gains count `bonus` times. `random` is the generator's state.
    """
    candidates = relaxation.listed if sweeps >= LONG_SWEEPS else relaxation.near
    rows = (candidates | start | incumbent).nonzero()[0]
    shortlist = only(flat, rows)
    cover = cover_of(shortlist, len(relaxation.q), start[rows])
    workspace = workspace_for(shortlist, 0)
    typical = float(cover.top.sum()) / max(int(start.sum()), 1)
    perturbation = Perturbation(
        relaxation.gains[rows], np.where(incumbent[rows], bonus, 1.0), typical
    )
    best = BestPlan(np.full(1, -np.inf), cover.taken.copy())
    for some in in_batches(shortlist, _temperatures(sweeps, is_small(flat))):
        if halt():
            break
        _sweep(shortlist, cover, devices, some, perturbation, best, random, workspace)
    taken = np.zeros(len(start), dtype=np.bool_)
    taken[rows] = best.taken
    return taken


def _temperatures(sweeps: int, is_small: bool) -> Floats:
    if is_small:  # there are few local optima, and many short tries find the best of them
        return np.resize(QUENCH, sweeps)
    hot = int(sweeps * HOT_SHARE)
    temperatures: Floats = np.maximum(1 - np.arange(-hot, sweeps + COLD_SWEEPS) / sweeps, 0)
    temperatures[:hot] = HOTTEST ** (np.arange(hot, 0, -1) / max(hot, 1))
    return temperatures


@inner
def _uniform(state: Keys) -> float:
    """From [0, 1), by Knuth's linear congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(state[0] >> np.uint64(11))) * 2.0**-53


@kernel
def _sweep(
    flat: FlatMatrix,
    cover: Cover,
    devices: Ints,
    temperatures: Floats,
    perturbation: Perturbation,
    best: BestPlan,
    random: Keys,
    workspace: Workspace,
) -> None:
    """At each temperature, every device drops most of its rows and packs again."""
    for sweep in range(len(temperatures)):
        weight = RELAXED_WEIGHT * min(temperatures[sweep], 1)
        noise = NOISE * temperatures[sweep] * np.sqrt(perturbation.typical_gain)
        for turn in range(len(devices)):
            device = devices[turn]
            first, count = rows_of(flat, device)
            room, lost = flat.capacities[device], 0.0
            for item in range(count):
                workspace.before[item] = cover.taken[first + item]
                if workspace.before[item]:
                    if _uniform(random) < STAY:
                        room -= flat.sizes[first + item]
                    else:
                        lost += drop(flat, cover, first + item)

            for item in range(count):
                row, cost = first + item, flat.costs[first + item]
                real = workspace.gain_bounds[item] = gain(flat, row, cover.top)
                # The bonus and the noise act on the gain before its cost.
                perturbed = real + weight * (perturbation.relaxed_gains[row] - real) + cost
                perturbed *= perturbation.bonuses[row]
                perturbed += noise * np.sqrt(max(perturbed, 0.0)) * (2 * _uniform(random) - 1)
                workspace.gains[item] = perturbed - cost if real + cost > 0 else 0.0
            pack(flat.sizes[first : first + count], room, workspace)

            expected = gained = 0.0
            for item in range(count):
                if workspace.picked[item]:
                    expected += workspace.gain_bounds[item]
                    gained += take(flat, cover, first + item)
            # Rows that gain less than their sum overlap, which the knapsack cannot see.
            if gained < expected - TIE * abs(expected):
                gained += complete(flat, cover, device, workspace.gain_bounds)
                if gained < min(lost, expected) and temperatures[sweep] <= 1:
                    switch_rows(flat, cover, first, workspace.before[:count])

        benefit = 0.0
        for column in range(len(cover.top)):
            benefit += cover.top[column]
        for row in range(len(cover.taken)):
            if cover.taken[row]:
                benefit -= flat.costs[row]
        if benefit >= best.benefit[0]:
            best.benefit[0] = benefit
            for row in range(len(cover.taken)):
                best.taken[row] = cover.taken[row]

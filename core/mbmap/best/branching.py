"""Closes the gap that the Lagrangian bound leaves, by branch and bound on that same bound.

1. A row is decided if deciding it the other way would put the bound below the best plan. Near the
   optimum that leaves few rows.
2. Those fall into components that share no device and no column. Each is a problem of its own, so
   the trees add up in size instead of multiplying.
3. A component that will shrink no more is searched depth first: a row is carried, or it is not.
   At each node the devices' knapsacks, mended by a round of turns, may give a better plan.

Work is counted in entries visited, never in seconds, so that a run repeats on any machine.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mbmap.best.kernels.cover import cover_of, switch_to
from mbmap.best.kernels.flat_matrix import FlatMatrix, only, owners_of, work_of
from mbmap.best.kernels.knapsack import workspace_for
from mbmap.best.kernels.nodes import (
    Node,
    find_components,
    find_penalties,
    node_workspace_for,
    tighten,
)
from mbmap.best.kernels.turns import take_turns
from mbmap.engine.bound import ROUNDING
from mbmap.engine.knapsack import TIE
from mbmap.model.arrays import Floats, Ints, Mask

ROOT_STEPS, NODE_STEPS = 100, 25
SHRINKS = 0.7  # a component is split again if deciding rows leaves at most this share of them
NODE_WORK = 20_000  # what Python spends on a node, in entries
MAX_COMPONENT_ENTRIES = 20_000  # a larger tree never ends, and its stack would be large


class Outcome(NamedTuple):
    """A plan that is no worse than the one given."""

    taken: Mask
    shortfall: float  # no plan's net benefit is higher by more than this


@dataclass
class Budget:
    """The work that is left for all components together."""

    work: float
    halt: Callable[[], bool]

    def is_spent(self) -> bool:
        return self.work <= 0 or self.halt()


def branch_and_bound(
    flat: FlatMatrix, q: Floats, taken: Mask, free: Mask, tolerance: float, budget: Budget
) -> Outcome:
    """Improve the `free` rows of a plan until its shortfall is within `tolerance`.

    `q` should give a good bound already.
    """
    tree, root = _Tree(flat, len(q), taken, budget), Node(taken & ~free, free.copy(), q.copy())
    bound = tree.bound(root, 1, 0.0)
    tree.decide_rows(root, bound - tree.value + tree.rounding)
    return tree.solve_components(root, bound, tolerance)


class _Tree:
    """The search of one problem or component, and its best plan so far."""

    def __init__(self, flat: FlatMatrix, columns: int, taken: Mask, budget: Budget) -> None:
        self._flat, self._budget = flat, budget
        self._workspace, self._own = workspace_for(flat, columns), node_workspace_for(flat, columns)
        self._cover = cover_of(flat, columns, taken)
        self._taken, self.value = taken.copy(), self._cover_value()
        self.rounding = ROUNDING * float(self._cover.top.sum())
        self._unit = _common_unit(flat)

    def solve(self, root: Node, tolerance: float) -> Outcome:
        bound = self.bound(root, ROOT_STEPS, tolerance)
        if bound > self._cutoff(tolerance):
            rows = root.free.sum()
            self._improve(self.decide_rows(root, bound - self.value + self.rounding))
            if bound > self._cutoff(tolerance) and not self._budget.is_spent():
                if root.free.sum() <= SHRINKS * rows:
                    return self.solve_components(root, bound, tolerance)
                bound = self._depth_first(root, bound, tolerance)
        return self._outcome(bound)

    def solve_components(self, root: Node, bound: float, tolerance: float) -> Outcome:
        """The best plan agrees with every row that the root has decided, or has no use for it."""
        self.bound(root, 1, 0.0)  # for the floors and rooms
        taken, shortfall = root.fixed.copy(), 0.0
        for rows, columns, flat in _components(self._flat, root, self._own.floors, self._own.rooms):
            taken[rows] = self._taken[rows]
            if len(flat.values) > MAX_COMPONENT_ENTRIES or self._budget.is_spent():
                shortfall = np.inf
                continue
            free = np.ones(len(rows), dtype=np.bool_)
            node = Node(~free, free, root.q[columns] - self._own.floors[columns])
            tree = _Tree(flat, len(columns), taken[rows], self._budget)
            taken[rows], more = tree.solve(node, tolerance * len(rows) / int(root.free.sum()))
            shortfall += more
        switch_to(self._flat, self._cover, taken)
        self._taken, self.value = taken, self._cover_value()
        return self._outcome(min(bound, self.value + shortfall))

    def _depth_first(self, root: Node, bound: float, tolerance: float) -> float:
        """Returns a bound on all plans."""
        stack = [(bound, root)]
        while stack and not self._budget.is_spent():
            bound, node = stack.pop()
            if bound > self._cutoff(tolerance):
                bound = min(bound, own := self.bound(node, NODE_STEPS, tolerance))
            if bound <= self._cutoff(tolerance):
                continue
            self._improve(self.decide_rows(node, own - self._cutoff(tolerance)))
            if node.free.any():
                row = self._branching_row(node)
                node.free[row] = False
                with_row = node.copy()
                with_row.fixed[row] = True
                stack.append((bound, node))
                if self._fits(with_row.fixed, row):
                    stack.append((bound, with_row))
        return max([self._cutoff(tolerance), *(bound for bound, _ in stack)])

    def bound(self, node: Node, steps: int, tolerance: float) -> float:
        cutoff, own = self._cutoff(tolerance), self._own
        bound, done = tighten(self._flat, node, self.value, cutoff, steps, own, self._workspace)
        self._budget.work -= done * work_of(self._flat) + NODE_WORK
        return bound

    def decide_rows(self, node: Node, slack: float) -> Mask:
        """Decide those whose penalty is above the slack. Returns the devices' knapsacks."""
        own = self._own
        find_penalties(self._flat, node, slack, own, self._workspace)
        decided = node.free & (own.penalties > slack)
        node.fixed[decided] = own.picked[decided]
        node.free[decided] = False
        return own.picked

    def _branching_row(self, node: Node) -> int:
        """The row about which the relaxation is most in doubt, weighted by what it is worth."""
        usage, worth = self._own.usage, np.add.reduceat(self._flat.values, self._flat.starts[:-1])
        doubt = (usage * (1 - usage) + 1e-3) * worth
        return int(np.where(node.free, doubt, -1.0).argmax())

    def _fits(self, rows: Mask, row: int) -> bool:
        """Whether the device of that row can carry its share of these rows."""
        flat = self._flat
        device = int(flat.firsts.searchsorted(row, side="right")) - 1
        own = slice(flat.firsts[device], flat.firsts[device + 1])
        return bool(flat.sizes[own][rows[own]].sum() <= flat.capacities[device])

    def _improve(self, start: Mask) -> None:
        """Give every device two turns from this plan, and keep the result if it is the best."""
        flat, cover = self._flat, self._cover
        switch_to(flat, cover, start)
        waiting = np.tile(np.arange(len(flat.capacities)), 2)
        while len(waiting):  # a device that the compiled turn cannot decide keeps what it has
            waiting = waiting[take_turns(flat, cover, waiting, TIE, True, self._workspace) + 1 :]
        if (value := self._cover_value()) > self.value + self.rounding:
            self._taken, self.value = cover.taken.copy(), value

    def _cover_value(self) -> float:
        return float(self._cover.top.sum() - self._flat.costs[self._cover.taken].sum())

    def _cutoff(self, tolerance: float) -> float:
        """A node with no higher bound holds no plan that is better by more than the tolerance."""
        return self.value + max(tolerance, self.rounding, self._unit * (1 - 1e-6) - self.rounding)

    def _outcome(self, bound: float) -> Outcome:
        shortfall = max(bound - self.value, 0.0) + self.rounding
        if self._unit:
            shortfall -= shortfall % self._unit
        return Outcome(self._taken, shortfall)


def _common_unit(flat: FlatMatrix) -> float:
    """If all values and costs are whole numbers, plans differ by multiples of this. Otherwise 0."""
    numbers = np.append(flat.values, flat.costs)
    if numbers.sum() > 1e11 or (numbers != np.floor(numbers)).any():
        return 0.0
    return float(np.gcd.reduce(numbers.astype(np.int64)))


def _components(
    flat: FlatMatrix, node: Node, floors: Floats, rooms: Ints
) -> Iterator[tuple[Ints, Ints, FlatMatrix]]:
    """What the free rows can add to the fixed ones, as separate problems, the smallest first.

    Each comes with the numbers that its rows and its columns have in `flat`.
    """
    rows = node.free.nonzero()[0]
    if not len(rows):
        return
    rest = only(flat, rows)
    values = rest.values - floors[rest.columns]
    adds = values > 0
    starts = np.append(0, adds.cumsum())[rest.starts].astype(np.uint32)
    rest = rest._replace(starts=starts, columns=rest.columns[adds], values=values[adds])

    components = np.arange(len(rooms))
    find_components(rest, components, np.full(len(floors), -1))
    owners = owners_of(rest)
    by_component = np.argsort(components[owners], kind="stable")
    cuts = np.flatnonzero(np.diff(components[owners][by_component])) + 1
    for own in sorted(np.split(by_component, cuts), key=len):
        part = only(rest, own)
        devices = np.unique(owners[own])
        columns, numbers = np.unique(part.columns, return_inverse=True)
        part = part._replace(
            capacities=rooms[devices],
            firsts=np.append(part.firsts[devices], len(own)),
            columns=numbers.astype(np.uint32),
        )
        yield rows[own], columns.astype(np.int64), part

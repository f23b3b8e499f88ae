"""Closes the duality gap that the Lagrangian bound leaves, by branch and bound on that same bound.

1. Reduced-cost fixing. A row is decided if its penalty, what deciding it the other way takes off
   the bound, would put the bound below the best plan. Near the optimum that leaves few rows.
2. Decomposition. Those fall into components that share no device and no column. Each is a problem
   of its own, so the trees add up in size instead of multiplying.
3. Branching. A component that will shrink no more is searched depth first: a row is carried, or it
   is not. At each node the devices' knapsacks, repaired by turns, may give a better plan.
4. Aspiration. That search first seeks only plans above a level just below the bound, and then
   lowers the level. A high level decides most rows, so such a pass is short, and it either finds
   the optimum or lowers the bound. One pass just above a poor plan would be far slower.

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
    bound_node,
    find_components,
    find_penalties,
    node_state_for,
)
from mbmap.best.kernels.turns import take_turns
from mbmap.engine.bound import ROUNDING
from mbmap.engine.knapsack import TIE
from mbmap.model.arrays import Floats, Ints, Mask

ROOT_STEPS, NODE_STEPS = 100, 25
SHRINKS = 0.7  # a component is split again if deciding rows leaves at most this share of them
FIRST_DECREMENT = 1 / 16  # of the aspiration, as a share of the absolute gap
LEAST_GROWTH, MOST_GROWTH = 2, 5  # the decrement is set so that each pass is this much longer
NODE_WORK = 20_000  # what Python spends on a node, in entries
MAX_COMPONENT_ENTRIES = 20_000  # a larger tree never ends, and its stack would be large


class Solution(NamedTuple):
    """A plan, and what is proven of it."""

    taken: Mask
    absolute_gap: float  # no plan's net benefit is higher by more than this


@dataclass
class Budget:
    """The work that all components may do together."""

    work: float
    halt: Callable[[], bool]
    done: float = 0.0

    def is_spent(self) -> bool:
        return self.done >= self.work or self.halt()


def branch_and_bound(
    flat: FlatMatrix, q: Floats, start: Solution, free: Mask, tolerance: float, budget: Budget
) -> Solution:
    """Improve the `free` rows of a plan until its absolute gap is within `tolerance`.

    `q` should give a good bound already.
    """
    tree = _Tree(flat, len(q), start, budget)
    root = Node(start.taken & ~free, free.copy(), q.copy())
    bound = tree.bound(root, 1, 0.0)
    tree.fix_by_penalties(root, bound - tree.value + tree.rounding)
    return tree.solve_components(root, bound, tolerance)


class _Tree:
    """The search of one problem or component, and its best plan so far."""

    def __init__(self, flat: FlatMatrix, columns: int, start: Solution, budget: Budget) -> None:
        self._flat, self._budget = flat, budget
        self._workspace = workspace_for(flat, columns)
        self._state = node_state_for(flat, columns)
        self._cover = cover_of(flat, columns, start.taken)
        self._taken, self.value = start.taken.copy(), self._cover_value()
        self._known_bound = self.value + start.absolute_gap  # so that no pass is made twice
        self._aspiration = -np.inf  # a pass seeks only the plans above it
        self._decrement = 0.0  # from the bound to the aspiration
        self.rounding = ROUNDING * float(self._cover.top.sum())
        # If plans differ by whole units, a bound less than a unit above a plan proves it optimal.
        self._unit = _common_unit(flat)
        self._nearly_unit = self._unit * (1 - 1e-6) - self.rounding

    def solve(self, root: Node, tolerance: float) -> Solution:
        """Decide what rows the bound can. If that was many, split the rest; otherwise branch."""
        bound = self.bound(root, ROOT_STEPS, tolerance)
        if bound > self._cutoff(tolerance):
            rows = root.free.sum()
            self._improve(self.fix_by_penalties(root, bound - self.value + self.rounding))
            if bound > self._cutoff(tolerance) and not self._budget.is_spent():
                if root.free.sum() <= SHRINKS * rows:
                    return self.solve_components(root, bound, tolerance)
                bound = self._aspiration_search(root, min(bound, self._known_bound), tolerance)
        return self._solution(bound)

    def solve_components(self, root: Node, bound: float, tolerance: float) -> Solution:
        """Solve each component of the root's free rows, from its part of the best plan.

        That loses nothing: the root has decided only rows that the best plan agrees with, or has
        no use for.
        """
        self.bound(root, 1, 0.0)  # for the floors and rooms
        taken, absolute_gap = root.fixed.copy(), 0.0
        floors, rooms = self._state.floors, self._state.rooms
        for rows, columns, flat in _components(self._flat, root, floors, rooms):
            taken[rows] = self._taken[rows]
            if len(flat.values) > MAX_COMPONENT_ENTRIES or self._budget.is_spent():
                absolute_gap = np.inf
                continue
            free = np.ones(len(rows), dtype=np.bool_)
            node = Node(~free, free, root.q[columns] - floors[columns])
            start = Solution(taken[rows], self._known_bound - self.value)
            tree = _Tree(flat, len(columns), start, self._budget)
            taken[rows], more = tree.solve(node, tolerance * len(rows) / int(root.free.sum()))
            absolute_gap += more
        switch_to(self._flat, self._cover, taken)
        self._taken, self.value = taken, self._cover_value()
        return self._solution(min(bound, self.value + absolute_gap))

    def _aspiration_search(self, root: Node, bound: float, tolerance: float) -> float:
        """Search depth first, at falling aspirations. Returns a bound on all plans."""
        self._decrement, last_work = FIRST_DECREMENT * (bound - self.value), 0.0
        while bound > self._cutoff(tolerance) and not self._budget.is_spent():
            least = max(self._unit, ROUNDING * abs(bound))  # any less would not lower the bound
            self._decrement = max(self._decrement, least)
            self._aspiration, work_before = bound - self._decrement, self._budget.done
            if self._unit:  # as high as it can be without passing a value that a plan may have
                self._aspiration += self._nearly_unit - self._aspiration % self._unit
            bound = self._depth_first(root.copy(), bound, tolerance)
            work = self._budget.done - work_before
            if work < LEAST_GROWTH * last_work:
                self._decrement *= 2
            elif work > MOST_GROWTH * last_work > 0:
                self._decrement /= 2
            self._aspiration, last_work = -np.inf, work
        return bound

    def _depth_first(self, root: Node, bound: float, tolerance: float) -> float:
        """Returns a bound on all plans."""
        stack = [(bound, root)]
        while stack and not self._budget.is_spent():
            bound, node = stack.pop()
            if bound > self._cutoff(tolerance):
                at_its_q = self.bound(node, NODE_STEPS, tolerance)  # what penalties are taken from
                bound = min(bound, at_its_q)
            if bound <= self._cutoff(tolerance):
                continue
            self._improve(self.fix_by_penalties(node, at_its_q - self._cutoff(tolerance)))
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
        """A bound on the node's plans, after at most so many subgradient steps."""
        cutoff, state = self._cutoff(tolerance), self._state
        target = max(self.value, self._aspiration - 2 * self._decrement)
        bound, done = bound_node(self._flat, node, target, cutoff, steps, state, self._workspace)
        self._budget.done += done * work_of(self._flat) + NODE_WORK
        return bound

    def fix_by_penalties(self, node: Node, slack: float) -> Mask:
        """Decide those whose penalty is above the slack. Returns the devices' knapsacks."""
        state = self._state
        find_penalties(self._flat, node, slack, state, self._workspace)
        decided = node.free & (state.penalties > slack)
        node.fixed[decided] = state.picked[decided]
        node.free[decided] = False
        return state.picked

    def _branching_row(self, node: Node) -> int:
        """The row about which the relaxation is most in doubt, weighted by what it is worth."""
        usage, worth = self._state.usage, np.add.reduceat(self._flat.values, self._flat.starts[:-1])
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
        """A node with no higher bound holds no plan that this pass is looking for."""
        return max(self._aspiration, self.value + max(tolerance, self.rounding, self._nearly_unit))

    def _solution(self, bound: float) -> Solution:
        absolute_gap = max(bound - self.value, 0.0) + self.rounding
        if self._unit:
            absolute_gap -= absolute_gap % self._unit
        return Solution(self._taken, absolute_gap)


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

"""The work at one node of a branch and bound: its bound, and the rows that this bound decides."""

from typing import NamedTuple

import numpy as np

from mbmap.best.kernels.compiling import inlined, inner, kernel
from mbmap.best.kernels.crossover import root_of
from mbmap.best.kernels.flat_matrix import FlatMatrix, gain, rows_of
from mbmap.best.kernels.knapsack import Workspace, pack
from mbmap.model.arrays import Floats, Ints, Mask

FIRST_STEP_SCALE = 1.5  # of Polyak's step; it is halved whenever the bound has stopped falling
DEFLECTION = 0.6  # the share of the last direction that a step keeps, which damps zigzags
USAGE_MEMORY = 0.9  # per step, the weight of the earlier steps in a row's usage


class Node(NamedTuple):
    """The plans that carry the `fixed` rows, any of the `free` ones, and no others."""

    fixed: Mask
    free: Mask
    q: Floats  # per column: the best Q so far, from which the node's children start

    def copy(self) -> "Node":
        return Node(self.fixed.copy(), self.free.copy(), self.q.copy())


class NodeState(NamedTuple):
    """What the kernels work out about the node in hand."""

    floors: Floats  # per column, what the fixed rows give it; no lower Q is of use
    ceilings: Floats  # per column, the most that any fixed or free row gives it
    q: Floats  # per column, at the present step
    served: Floats  # per column, by how many packed rows
    direction: Floats  # per column
    rooms: Ints  # per device, beside its fixed rows
    picked: Mask  # per row, whether it is fixed or packed
    usage: Floats  # per row, the share of the recent steps in which it was packed
    penalties: Floats  # per row, how far the bound falls if it is decided the other way


def node_state_for(flat: FlatMatrix, columns: int) -> NodeState:
    floors, ceilings, q, served, direction = np.zeros((5, columns))
    usage, penalties = np.zeros((2, len(flat.sizes)))
    picked, rooms = np.zeros(len(flat.sizes), dtype=np.bool_), flat.capacities.copy()
    return NodeState(floors, ceilings, q, served, direction, rooms, picked, usage, penalties)


@kernel
def bound_node(
    flat: FlatMatrix,
    node: Node,
    target: float,
    cutoff: float,
    steps: int,
    state: NodeState,
    workspace: Workspace,
) -> tuple[float, int]:
    """Lower the node's upper bound by subgradient steps that aim at `target`, a plan's value.

    It ends early once the bound is at `cutoff`. Returns the bound, and the steps taken.
    """
    fixed_cost = _apply_fixed(flat, node, state)
    best, scale, idle, patience = np.inf, FIRST_STEP_SCALE, 0, 3 + steps // 16
    for step in range(steps):
        bound = _relax(flat, node, state, workspace) - fixed_cost
        for row in range(len(flat.sizes)):
            used = 1.0 if state.picked[row] else 0.0
            memory = USAGE_MEMORY if step else 0.0
            state.usage[row] = memory * state.usage[row] + (1 - memory) * used
        idle += 1
        if bound < best:
            best, idle = bound, 0
            for column in range(len(state.q)):
                node.q[column] = state.q[column]
        elif idle >= patience:
            scale, idle = scale / 2, 0
        if best <= cutoff or not _step(state, scale * (bound - target)):
            return best, step + 1
    return best, steps


@inlined
def _apply_fixed(flat: FlatMatrix, node: Node, state: NodeState) -> float:
    """Set the floors, ceilings and rooms, and rule out the free rows that cannot fit or pay.

    Returns the cost of the fixed rows.
    """
    cost = 0.0
    for column in range(len(state.q)):
        state.floors[column] = state.ceilings[column] = state.direction[column] = 0.0
    for device in range(len(state.rooms)):
        state.rooms[device] = flat.capacities[device]
        for row in range(flat.firsts[device], flat.firsts[device + 1]):
            if node.fixed[row]:
                state.rooms[device] -= flat.sizes[row]
                cost += flat.costs[row]
                _raise(flat, row, state.floors)
    for device in range(len(state.rooms)):
        for row in range(flat.firsts[device], flat.firsts[device + 1]):
            if node.free[row]:
                fits = flat.sizes[row] <= state.rooms[device]
                node.free[row] = fits and gain(flat, row, state.floors) > 0
            if node.free[row] or node.fixed[row]:
                _raise(flat, row, state.ceilings)
    for column in range(len(state.q)):
        state.q[column] = min(max(node.q[column], state.floors[column]), state.ceilings[column])
    return cost


@inner
def _raise(flat: FlatMatrix, row: int, levels: Floats) -> None:
    for entry in range(flat.starts[row], flat.starts[row + 1]):
        levels[flat.columns[entry]] = max(levels[flat.columns[entry]], flat.values[entry])


@inner
def _pack_free(
    flat: FlatMatrix, node: Node, device: int, q: Floats, room: int, workspace: Workspace
) -> float:
    first, count = rows_of(flat, device)
    for item in range(count):
        workspace.gains[item] = gain(flat, first + item, q) if node.free[first + item] else 0.0
    return pack(flat.sizes[first : first + count], room, workspace)[0]


@inlined
def _relax(flat: FlatMatrix, node: Node, state: NodeState, workspace: Workspace) -> float:
    """Each device packs alone above Q. Returns the bound, but for the fixed rows' cost."""
    bound = 0.0
    for column in range(len(state.q)):
        bound += state.q[column]
        state.served[column] = 0.0
    for device in range(len(state.rooms)):
        bound += _pack_free(flat, node, device, state.q, state.rooms[device], workspace)
        first, count = rows_of(flat, device)
        for row in range(first, first + count):
            state.picked[row] = workspace.picked[row - first]
            if state.picked[row]:
                for entry in range(flat.starts[row], flat.starts[row + 1]):
                    if flat.values[entry] > state.q[flat.columns[entry]]:
                        state.served[flat.columns[entry]] += 1
    return bound


@inlined
def _step(state: NodeState, fall: float) -> bool:
    """Move Q by as much as should lower the bound by `fall`. False if it is at its best."""
    norm, is_best = 0.0, True
    for column in range(len(state.q)):
        push = state.served[column] - 1
        is_on_floor = state.q[column] <= state.floors[column]
        if push > 0 or (push < 0 and not is_on_floor):
            is_best = False
        push += DEFLECTION * state.direction[column]
        if (push < 0 and is_on_floor) or abs(push) < 1e-9:
            push = 0.0
        state.direction[column] = push
        norm += push * push * (state.ceilings[column] - state.floors[column])
    if is_best or norm <= 0:
        return False
    for column in range(len(state.q)):
        floor, ceiling = state.floors[column], state.ceilings[column]
        moved = state.q[column] + fall * state.direction[column] * ((ceiling - floor) / norm)
        state.q[column] = min(max(moved, floor), ceiling)
    return True


@kernel
def find_penalties(
    flat: FlatMatrix, node: Node, enough: float, state: NodeState, workspace: Workspace
) -> None:
    """At the node's best Q: what each device packs, and what deciding otherwise would lose.

    It follows `bound_node`. A penalty above `enough` may be understated, but stays above it.
    """
    for device in range(len(state.rooms)):
        first, count = rows_of(flat, device)
        sizes, room = flat.sizes[first : first + count], state.rooms[device]
        packed = _pack_free(flat, node, device, node.q, room, workspace)
        for item in range(count):
            state.picked[first + item] = node.fixed[first + item] or workspace.picked[item]
        for item in range(count):
            row, its_gain = first + item, workspace.gains[item]
            if not node.free[row]:
                state.penalties[row] = 0.0
            elif -its_gain > enough:
                state.penalties[row] = -its_gain
            else:
                workspace.gains[item] = 0.0
                if state.picked[row]:
                    otherwise = pack(sizes, room, workspace)[0]
                else:
                    otherwise = its_gain + pack(sizes, room - sizes[item], workspace)[0]
                workspace.gains[item], state.penalties[row] = its_gain, packed - otherwise


@kernel
def find_components(flat: FlatMatrix, components: Ints, users: Ints) -> None:
    """Give the same number to devices that share a column, directly or through others.

    `components` starts as each device's own number, and `users` as -1 for each column.
    """
    for device in range(len(components)):
        first, count = rows_of(flat, device)
        for entry in range(flat.starts[first], flat.starts[first + count]):
            column = flat.columns[entry]
            if users[column] >= 0:
                components[root_of(components, users[column])] = device
            users[column] = device
    for device in range(len(components)):
        components[device] = root_of(components, device)

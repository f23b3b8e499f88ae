"""`engine.turn` as a kernel, for the rounds of turns that start and end a search.

It covers the usual case, and makes the very choice that an agent would. Where `turn` would
enumerate, or a large knapsack is hard or ends in a tie, it says so and `turn` itself decides.
"""

from mbmap.best.kernels.compiling import inlined, inner, kernel
from mbmap.best.kernels.cover import Cover, drop, switch_rows, take
from mbmap.best.kernels.flat_matrix import FlatMatrix, gain, rows_of
from mbmap.best.kernels.knapsack import Workspace, pack, pack_above
from mbmap.engine.knapsack import TIE
from mbmap.engine.turn import COST_TIE, GUARANTEE
from mbmap.model.arrays import Floats, Ints


@kernel
def take_turns(
    flat: FlatMatrix,
    cover: Cover,
    devices: Ints,
    threshold: float,
    agents_pack_exactly: bool,
    workspace: Workspace,
) -> int:
    """Give each device its turn against what the others cover, and switch it if that gains enough.

    Returns how many were done: the next is one for `turn`, and still carries what it did. If agents
    do not pack exactly, that is any device which might gain.
    """
    for done in range(len(devices)):
        device = devices[done]
        first, count = rows_of(flat, device)
        benefit, cost = clear(flat, cover, device, workspace)
        enough = (1 + threshold) * benefit - cost
        upper, exact = pack_above(flat, device, cover.top, workspace)
        decided, gained = True, 0.0
        if count and upper > enough:
            for entry in range(flat.starts[first], flat.starts[first + count]):
                workspace.others[flat.columns[entry]] = cover.top[flat.columns[entry]]
            gained = _turn(flat, cover, device, workspace)
            if flat.costs[first] > 0:  # no ratio is promised, so there is none to prove
                upper = gained
            # As `turn` does, seek a bound low enough to prove the choice within the guarantee.
            for share in (0.5, 1.0):
                if gained < GUARANTEE * upper:
                    upper = share * gained + _bound_above(flat, cover, device, share, workspace)
            decided = agents_pack_exactly and exact and gained >= GUARANTEE * upper
        if not decided or gained <= enough:
            switch_rows(flat, cover, first, workspace.before[:count])
        if not decided:
            return done
    return len(devices)


@inner
def clear(flat: FlatMatrix, cover: Cover, device: int, workspace: Workspace) -> tuple[float, float]:
    """Empty a device, and note in `workspace.before` what it carried.

    Returns the benefit lost, and the cost saved.
    """
    first, count = rows_of(flat, device)
    lost = saved = 0.0
    for item in range(count):
        workspace.before[item] = cover.taken[first + item]
        if workspace.before[item]:
            lost += drop(flat, cover, first + item)
            saved += flat.costs[first + item]
    return lost + saved, saved


@inlined
def _turn(flat: FlatMatrix, cover: Cover, device: int, workspace: Workspace) -> float:
    """The better of completing the knapsack's choice, and of greed from nothing."""
    first, count = rows_of(flat, device)
    packed = 0.0
    for item in range(count):
        workspace.gain_bounds[item] = workspace.gains[item]
        if workspace.picked[item]:
            packed += take(flat, cover, first + item)
    packed += complete(flat, cover, device, workspace.gain_bounds)

    for item in range(count):
        workspace.gain_bounds[item] = workspace.gains[item]
        workspace.picked[item] = cover.taken[first + item]
        if workspace.picked[item]:
            drop(flat, cover, first + item)
    greedy = complete(flat, cover, device, workspace.gain_bounds)
    if greedy > packed * (1 + TIE):
        return greedy
    switch_rows(flat, cover, first, workspace.picked[:count])
    return packed


@inner
def complete(flat: FlatMatrix, cover: Cover, device: int, gain_bounds: Floats) -> float:
    """Drop the rows that do not pay, and fill the room greedily. Returns the net benefit gained.

    `gain_bounds` bounds what each row can add. Gains only fall, so few need to be worked out again.
    """
    first, count = rows_of(flat, device)
    sizes, gained, grown = flat.sizes[first:], 0.0, True
    while grown:
        room, grown = flat.capacities[device], False
        is_stale = False
        for item in range(count - 1, -1, -1):
            if cover.taken[first + item]:
                lost, cost = drop(flat, cover, first + item), flat.costs[first + item]
                if lost > cost * COST_TIE / 2:
                    take(flat, cover, first + item)
                    room, gain_bounds[item] = room - sizes[item], 0.0
                elif cost > 0:  # it told something, so the others may now add more
                    gained, is_stale = gained - lost, True
        if is_stale:
            for item in range(count):
                gain_bounds[item] = gain(flat, first + item, cover.top)
        for _ in range(count):
            # The densest row that fits. Densities are compared crosswise, as a size may be 0.
            winner, most, its_size = -1, 0.0, 1
            for item in range(count):
                if gain_bounds[item] * its_size > most * sizes[item] and sizes[item] <= room:
                    gain_bounds[item] = gain(flat, first + item, cover.top)
                    if gain_bounds[item] * its_size > most * sizes[item]:
                        winner, most, its_size = item, gain_bounds[item] * (1 + TIE), sizes[item]
            if winner < 0:
                break
            gained += take(flat, cover, first + winner)
            room, gain_bounds[winner], grown = room - its_size, 0.0, True
    return gained


@inlined
def _bound_above(
    flat: FlatMatrix, cover: Cover, device: int, share: float, workspace: Workspace
) -> float:
    """The knapsack's bound above a Q that goes a share of the way to the device's choice.

    `workspace.others` holds what the other devices cover.
    """
    first, count = rows_of(flat, device)
    for item in range(count):
        total = 0.0
        for entry in range(flat.starts[first + item], flat.starts[first + item + 1]):
            column = flat.columns[entry]
            q = workspace.others[column] + share * (cover.top[column] - workspace.others[column])
            total += max(flat.values[entry] - q, 0.0)
        workspace.gains[item] = total
    return pack(flat.sizes[first : first + count], flat.capacities[device], workspace)[0]

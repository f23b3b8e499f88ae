"""The 0-1 knapsack three ways: exact, greedy with ratio 2, and an FPTAS.

Items come in the order of their message ids. Among the packings within TIE of the optimum, the
exact method returns the one that prefers earlier items, so rounding cannot decide a plan.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from mbmap.errors import InputError
from mbmap.model.arrays import Floats, Ints, Mask

Method = Literal["auto", "exact", "greedy", "fptas"]
METHODS: tuple[Method, ...] = get_args(Method)

TIE = 1e-9
MIN_EPSILON = 1e-4  # the FPTAS's table grows with 1 / epsilon
AUTO_STATES = 500_000  # `auto` is exact up to here: some milliseconds, and 8 MB
EXACT_STATES = 50_000_000

# best(i, room): the most that the items from i on can add in that much room.
_Best = Callable[[int, int], float]


@dataclass(frozen=True)
class Knapsack:
    """A way to pack. `auto` is exact while that is cheap, and otherwise the FPTAS."""

    method: Method = "auto"
    epsilon: float = 0.01

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown knapsack {self.method!r}: use {', '.join(METHODS)}")
        if not MIN_EPSILON <= self.epsilon < 1:
            raise InputError(f"epsilon must be at least {MIN_EPSILON} and below 1")

    def pack(self, values: Floats, sizes: Ints, capacity: int) -> Ints:
        """The items to take, ascending. Worthless items are never taken."""
        items = _Items(values, sizes, capacity)
        if items.all_fit:
            return items.numbers
        if self.method == "greedy":
            return items.numbers[items.greedy()]
        if self.method != "fptas":
            found = items.exact(EXACT_STATES if self.method == "exact" else AUTO_STATES)
            if found:
                return items.numbers[found[0]]
            if self.method == "exact":
                raise InputError(
                    f"an exact knapsack of {len(items.numbers)} messages in a capacity of "
                    f"{capacity} needs over {EXACT_STATES:,} states: use the knapsack auto or fptas"
                )
        return items.numbers[items.fptas(self.epsilon)]


AUTO = Knapsack()


def knapsack_bound(values: Floats, sizes: Ints, capacity: int) -> float:
    """The optimum where that is cheap to find, and otherwise the fractional optimum above it."""
    items = _Items(values, sizes, capacity)
    if items.all_fit:
        return float(values[items.numbers].sum())
    found = items.exact(AUTO_STATES)
    return (found[1] if found else items.upper) * items.unit


def densities(values: Floats, sizes: Ints) -> Floats:
    """Value per unit of size. An item of size 0 goes before all others."""
    return np.divide(values, sizes, out=np.where(values > 0, np.inf, 0.0), where=sizes > 0)


class _Items:
    """The items that have a value and fit, with values scaled to at most 1."""

    def __init__(self, values: Floats, sizes: Ints, capacity: int) -> None:
        self.numbers: Ints = np.flatnonzero((values > 0) & (sizes <= capacity))
        self.sizes, self.capacity = sizes[self.numbers], capacity
        self.all_fit = self.sizes.sum(dtype=np.float64) <= capacity
        if self.all_fit:
            return
        self.unit = float(values[self.numbers].max())
        self.values: Floats = values[self.numbers] / self.unit
        density = densities(self.values, self.sizes)
        self.order = _descending(density)
        filled = np.cumsum(self.sizes[self.order], dtype=np.float64)
        self.split = int(np.searchsorted(filled, capacity, side="right"))
        # Any price for room gives a bound. That of the first item left out gives the lowest.
        self.price = float(density[self.order[self.split]])
        self.surplus: Floats = self.values - self.price * self.sizes
        self.upper = self.price * capacity + float(np.maximum(self.surplus, 0).sum())

    def greedy(self) -> Mask:
        """The better of filling by density from nothing, and from the most valuable item."""
        dense = self._fill(self.order[: self.split])
        rich = self._fill(np.flatnonzero(self.values >= 1 - TIE)[:1])
        return rich if self.values[rich].sum() > self.values[dense].sum() * (1 + TIE) else dense

    def _fill(self, start: Ints) -> Mask:
        taken = np.zeros(len(self.sizes), dtype=np.bool_)
        taken[start] = True
        room = self.capacity - int(self.sizes[start].sum())
        rest = self.order[~taken[self.order]]
        while len(rest := rest[self.sizes[rest] <= room]):
            taken[rest[0]] = True
            room -= int(self.sizes[rest[0]])
            rest = rest[1:]
        return taken

    def exact(self, max_states: int) -> tuple[Mask, float] | None:
        """The optimal packing and its value, or None if that takes more states than allowed."""
        # An item stays as the fractional optimum has it if flipping it costs more than the slack.
        slack = self.upper - float(self.values[self.greedy()].sum()) * (1 - 2 * TIE)
        taken: Mask = self.surplus > slack
        core = np.flatnonzero(np.abs(self.surplus) <= slack)
        room = self.capacity - int(self.sizes[taken].sum())
        values, sizes = self.values[core], self.sizes[core]
        step = max(int(np.gcd.reduce(sizes)), 1)
        sizes, room = sizes // step, room // step

        best: _Best | None
        if len(core) * (room + 1) <= max_states:
            best = _table(values, sizes, room)
        else:
            best = _frontiers(values, sizes, room, self.price * step, slack, max_states)
        if best is None:
            return None
        optimum = float(self.values[taken].sum()) + best(0, room)
        needed = best(0, room) - optimum * TIE
        for i, (value, size) in enumerate(zip(values.tolist(), sizes.tolist(), strict=True)):
            if size <= room and value + best(i + 1, room - size) >= needed:
                taken[core[i]] = True
                room, needed = room - size, needed - value
        return taken, optimum

    def fptas(self, epsilon: float) -> Mask:
        """Ibarra and Kim's scheme: a table over the large items' rounded values, then greed.

        Rounding loses at most epsilon/2 of the optimum, and so does the last small item.
        """
        greedy = self.greedy()
        lower = float(self.values[greedy].sum())
        if lower >= self.upper * (1 - epsilon / 2):
            return greedy
        is_large = self.values > epsilon * lower / 2
        large, small = np.flatnonzero(is_large), self.order[~is_large[self.order]]
        lightest_first = np.cumsum(np.sort(self.sizes[large]), dtype=np.float64)
        most = min(
            int(np.searchsorted(lightest_first, self.capacity, side="right")),
            int(2 * self.upper / (epsilon * lower)),
        )
        grain = epsilon * lower / (2 * max(most, 1))
        grains = (self.values[large] / grain).astype(np.int64).tolist()

        lightest = np.full(int(self.upper / grain) + 2, np.inf)  # the least size of each value
        lightest[0] = 0
        improved = []  # per item, a bit for each value whose least size it lowered
        for worth, size in zip(grains, self.sizes[large].tolist(), strict=True):
            with_item = lightest[: len(lightest) - worth] + size
            improved.append(np.packbits(with_item < lightest[worth:], bitorder="little"))
            np.minimum(lightest[worth:], with_item, out=lightest[worth:])

        totals = np.flatnonzero(lightest <= self.capacity)
        small_sizes = np.cumsum(self.sizes[small], dtype=np.float64)
        fitting = np.searchsorted(small_sizes, self.capacity - lightest[totals], side="right")
        small_values = np.append(0, np.cumsum(self.values[small]))
        winner = int(np.argmax(totals * grain + small_values[fitting]))
        total, picked = int(totals[winner]), small[: fitting[winner]].tolist()
        for item, worth, bits in zip(large[::-1], grains[::-1], improved[::-1], strict=True):
            rest = total - worth
            if rest >= 0 and np.unpackbits(bits[rest // 8], bitorder="little")[rest % 8]:
                picked.append(item)
                total = rest
        taken = self._fill(np.array(picked, dtype=np.int64))
        return taken if self.values[taken].sum() > lower * (1 + TIE) else greedy


def _descending(scores: Floats) -> Ints:
    """The order of falling scores, with earlier items first among ties."""
    order = np.argsort(-scores, kind="stable")
    ranked = scores[order]
    ranks = np.cumsum(np.append(True, ranked[1:] < ranked[:-1] * (1 - TIE)))
    return order[np.lexsort((order, ranks))]


def _table(values: Floats, sizes: Ints, room: int) -> _Best:
    """Dynamic programming over every amount of room."""
    table = np.zeros((len(values) + 1, room + 1))
    for i in reversed(range(len(values))):
        size, after = int(sizes[i]), table[i + 1]
        table[i] = after
        if size <= room:
            np.maximum(after[size:], after[: room + 1 - size] + values[i], out=table[i, size:])
    return lambda i, left: float(table[i, left])


def _frontiers(
    values: Floats, sizes: Ints, room: int, price: float, slack: float, max_states: int
) -> _Best | None:
    """Dynamic programming over the undominated (size, value) states that can still win."""
    used, worth = np.zeros(1, dtype=np.int64), np.zeros(1)
    frontiers = [(used, worth)]
    ideal = 0.0  # the surplus of the fractional optimum on the items so far
    for value, size in zip(values[::-1].tolist(), sizes[::-1].tolist(), strict=True):
        ideal += max(value - price * size, 0)
        used, worth = np.append(used, used + size), np.append(worth, worth + value)
        alive = np.flatnonzero((used <= room) & (worth - price * used >= ideal - slack))
        alive = alive[np.argsort(used[alive], kind="stable")]
        used, worth = used[alive], worth[alive]
        rising = worth > np.maximum.accumulate(np.append(-1, worth[:-1]))
        used, worth = used[rising], worth[rising]
        frontiers.append((used, worth))
        max_states -= len(used)
        if max_states < len(used):  # the next step may need as many again
            return None

    def best(i: int, left: int) -> float:
        used, worth = frontiers[len(values) - i]
        state = int(np.searchsorted(used, left, side="right"))
        return float(worth[state - 1]) if state else -np.inf

    return best

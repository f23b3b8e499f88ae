"""One device's turn: the messages that fit and add the most to Q.

In the base model that is a knapsack. In the extended model messages overlap, and it is budgeted
maximum coverage. There the better of a knapsack and a greedy choice is nearly always provably
within 1 - 1/e of the optimum. Only when no bound shows that does the turn fall back on partial
enumeration, which always is.

A message is carried only if it adds more than its readings cost. No ratio is promised then, so
nothing is enumerated.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from mbmap.engine.knapsack import AUTO, TIE, Knapsack, densities, knapsack_bound
from mbmap.errors import InputError
from mbmap.model.arrays import Floats, best_of_others, group_sums, spread
from mbmap.model.rows import Rows

GUARANTEE = 1 - 1 / np.e
THRESHOLD = 0.01  # a device switches for a gain of this share of what it adds to the others now
# A gain within this share of its cost is a tie, and the device stays blank. A message is dropped
# only within half of it, so that rounding cannot add and drop one for ever.
COST_TIE = 1e-12

_Choice = list[int]  # rows


def turn(
    rows: Rows,
    q: Floats | None = None,
    knapsack: Knapsack = AUTO,
    *,
    forced: Collection[str] = (),
    unshowable: Collection[str] = (),
) -> tuple[str, ...]:
    """The messages to carry, ascending, given Q on this device's columns (0 if None)."""
    if not rows.messages:
        return tuple(sorted(rows.forced))
    q = np.zeros(len(rows.keys)) if q is None else q
    forced = (*forced, *rows.forced)
    fixed = rows.rows_of(forced).tolist()
    room = rows.capacity - sum(rows.sizes[fixed].tolist())
    if room < 0:
        raise InputError(f"the forced messages do not fit in a capacity of {rows.capacity}")
    if fixed:
        q = np.maximum(q, rows.cover(forced))
    coverage = _Coverage(rows, q, room, unshowable)
    choice = knapsack.pack(coverage.alone, rows.sizes, room).tolist()
    if rows.model == "extended":
        choice = coverage.guaranteed(choice)
    return tuple(sorted({*rows.forced, *(rows.messages[row] for row in fixed + choice)}))


def residuals(rows: Rows, q: Floats) -> Floats:
    """Per entry, max(B - Q, 0) times the volume."""
    left: Floats = np.maximum(rows.values - q[rows.columns], 0)
    return left * rows.volumes[rows.columns]


def net_gains(rows: Rows, entry_gains: Floats) -> Floats:
    """Per row, the sum of its entries' gains less its cost, or 0 if it does not pay."""
    gains: Floats = np.add.reduceat(entry_gains, rows.starts[:-1])
    if not rows.cost:
        return gains
    return np.where(gains > rows.break_even * (1 + COST_TIE), gains - rows.break_even, 0.0)


class _Coverage:
    """One device's choice among messages that overlap, given what the others have told."""

    def __init__(self, rows: Rows, q: Floats, room: int, unshowable: Collection[str]) -> None:
        self._rows, self._room = rows, room
        self._residuals = residuals(rows, q)
        for row in rows.rows_of(unshowable):
            self._residuals[rows.starts[row] : rows.starts[row + 1]] = 0
        self.alone = net_gains(rows, self._residuals)

    def guaranteed(self, packed: _Choice) -> _Choice:
        best = self._better(self._complete(packed), self._complete([]))
        if self._rows.cost:
            return best
        upper = np.inf
        for upper in self._bounds(best):
            if self._value(best) >= GUARANTEE * upper:
                return best
        return self._enumerate(best, upper)

    def _cover(self, choice: Sequence[int]) -> Floats:
        cover = np.zeros(len(self._rows.keys))
        for row in choice:
            self._raise(cover, row)
        return cover

    def _raise(self, cover: Floats, row: int) -> None:
        entries = slice(*self._rows.starts[row : row + 2])
        columns = self._rows.columns[entries]
        cover[columns] = np.maximum(cover[columns], self._residuals[entries])

    def _value(self, choice: Sequence[int]) -> float:
        return float(self._cover(choice).sum()) - self._rows.break_even * len(choice)

    def _gains(self, cover: Floats) -> Floats:
        above = np.maximum(self._residuals - cover[self._rows.columns], 0)
        return net_gains(self._rows, above)

    def _left(self, choice: _Choice) -> int:
        return self._room - int(self._rows.sizes[choice].sum())

    def _better(self, first: _Choice, second: _Choice) -> _Choice:
        return second if self._value(second) > self._value(first) * (1 + TIE) else first

    def _fill(self, choice: _Choice) -> _Choice:
        """Add the message with the most gain for its size, for as long as one fits."""
        sizes, choice = self._rows.sizes, list(choice)
        cover, left = self._cover(choice), self._left(choice)
        while (fits := sizes <= left).any():
            density = densities(np.where(fits, self._gains(cover), 0.0), sizes)
            if density.max() <= 0:
                break
            row = int(np.argmax(density >= density.max() * (1 - TIE)))
            choice.append(row)
            self._raise(cover, row)
            left -= int(sizes[row])
        return choice

    def _needed(self, choice: _Choice) -> _Choice:
        """The choice less the messages that do not pay beside the others. Later ones go first."""
        kept, starts = sorted(choice), self._rows.starts
        while kept:
            rows = np.array(kept)
            entries, owners = spread(starts[rows], starts[rows + 1])
            values = self._residuals[entries]
            others = best_of_others(self._rows.columns[entries], values, len(self._rows.keys))
            adds = group_sums(owners, np.maximum(values - others, 0), len(kept))
            needless = np.flatnonzero(adds <= self._rows.break_even * (1 + COST_TIE / 2))
            if not len(needless):
                break
            del kept[needless[-1]]
        return kept

    def _complete(self, choice: _Choice) -> _Choice:
        """Fill the device, and make room by dropping what the other messages already tell."""
        while True:
            choice = self._needed(choice)
            filled = self._fill(choice)
            if len(filled) == len(choice):
                return choice
            choice = filled

    def _bound(self, cover: Floats, room: int) -> float:
        return float(cover.sum()) + knapsack_bound(self._gains(cover), self._rows.sizes, room)

    def _bounds(self, choice: _Choice) -> Iterator[float]:
        """Ever lower bounds on the optimum: Lagrangian, with Q raised toward the choice's cover."""
        cover, upper = self._cover(choice), np.inf
        for share in (0, 1, 0.5, 0.25, 0.75):
            upper = min(upper, self._bound(share * cover, self._room))
            yield upper

    def _enumerate(self, best: _Choice, upper: float) -> _Choice:
        """Greedy from every seed of one or two messages that could lead to a much better choice.

        Seeds of two suffice for 1 - 1/e (Kulik, Schwartz and Shachnai, 2021).
        """

        def promising(seed: _Choice) -> bool:
            left = self._left(seed)
            return left >= 0 and value < GUARANTEE * self._bound(self._cover(seed), left)

        value = self._value(best)
        useful = np.flatnonzero(self.alone > 0)
        ranked = useful[np.argsort(-self.alone[useful], kind="stable")].tolist()
        singles = [row for row in ranked if promising([row])]
        pairs = ([a, b] for i, a in enumerate(singles) for b in singles[i + 1 :])
        for seeds in (([row] for row in singles), pairs):
            for seed in seeds:
                if value >= GUARANTEE * upper:
                    return best
                if promising(seed):
                    best = self._better(best, self._complete(self._fill(seed)))
                    value = self._value(best)
        return best


def is_worth_switching(
    rows: Rows, q: Floats, kept: Collection[str], choice: Collection[str], threshold: float
) -> bool:
    """Whether `choice` is better than `kept`, by over the threshold and over rounding."""
    rounding = TIE * rows.gain(choice, np.zeros(len(q)))
    extra_cost = rows.break_even * (len(choice) - len(kept))
    return rows.gain(choice, q) - extra_cost > (1 + threshold) * rows.gain(kept, q) + rounding

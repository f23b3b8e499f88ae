"""What travellers can expect to take in, when they may miss a device.

A traveller takes in all of a device's messages or none, and each device independently. A need
gets the largest benefit among those that were taken in.
"""

from collections.abc import Iterable

import numpy as np

from mbmap.model.arrays import Floats, Ints, group_sums, run_starts, spread

# One device's columns, the most that its messages give each, and its chance of being missed.
Telling = tuple[Ints, Floats, float]


class Reception:
    """For each column, the benefits that it is told, and the chance that each is the best heard."""

    def __init__(self, tellings: Iterable[Telling]) -> None:
        told = [(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0))]
        for own, values, miss in tellings:
            said = values > 0
            told.append((own[said], values[said], np.full(said.sum(), miss)))
        columns, values, misses = map(np.concatenate, zip(*told, strict=True))
        order = np.lexsort((-values, columns))
        self._columns, self._values, misses = columns[order], values[order], misses[order]

        unheard = np.ones(len(order))  # the chance that every better telling was missed
        # From each column's best telling to its next best, and so on, for all columns at once.
        is_first = run_starts(self._columns)
        has_next = np.append(~is_first[1:], False)
        places = np.flatnonzero(is_first)
        while len(places := places[has_next[places]] + 1):
            unheard[places] = unheard[places - 1] * misses[places - 1]
        self._chances = unheard * (1 - misses)

    def expected(self, columns: Ints, caps: Floats | None = None) -> Floats:
        """The benefit that each of these columns can expect, counting none above its cap."""
        starts, stops = np.searchsorted(self._columns, [columns, columns + 1])
        places, owners = spread(starts, stops)
        values = self._values[places]
        values = values if caps is None else np.minimum(values, caps[owners])
        return group_sums(owners, values * self._chances[places], len(columns))

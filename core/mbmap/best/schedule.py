"""How much work each cycle of a search does, and when more cycles are of no use."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from mbmap.engine.algorithms import DEFAULT_GAP
from mbmap.model.arrays import Floats

# "carried": there is a plan to keep. "previous": and the Q that proved it.
Start = Literal["nothing", "carried", "previous"]

MAX_CYCLES = 20
FIRST_STEPS = 32
FIRST_STEP_SIZE, STEP_DECAY = 0.3, 1 / 30  # a share of a column's ceiling, and its fall in a cycle
FIRST_SWEEPS = 8
CHEAP_SWEEPS, CHEAP_ENTRIES = 128, 200_000  # sweeps within both of these cost next to nothing
STEPS_PER_ENTRY = 8  # no cycle needs to be longer, which ends a small problem's search at once
PROGRESS = 0.02  # the share of the way to the gap asked for that counts as getting on
PATIENCE, LONG_PATIENCE = 3, 7  # cycles without that; long for a gap below the default


class Cycle(NamedTuple):
    """The work on the bound and on the plan between two meetings of the cores."""

    step_sizes: Floats  # of the subgradient method
    annealings: int  # how many came before; negative while it is too early for one
    sweeps: int


def step_sizes(steps: int, first: float) -> Floats:
    return first * STEP_DECAY ** (np.arange(steps) / max(steps, 1))


class Schedule:
    """Each cycle has twice the steps of the last, of half the size."""

    def __init__(self, start: Start, entries: int, gap: float, steps: int | None) -> None:
        self._start, self._entries, self._gap, self._limit = start, entries, gap, steps
        self._last_gap, self._idle = 1.0, 0

    def __iter__(self) -> Iterator[Cycle]:
        # A Q that was good a moment ago needs only short steps. A plan that comes without its Q
        # gets two cycles to be proven as it is, before any device is moved.
        length, step_size = FIRST_STEPS, FIRST_STEP_SIZE
        if self._start == "previous":
            length, step_size = length // 2, step_size / 2
        patience = PATIENCE if self._gap >= DEFAULT_GAP else LONG_PATIENCE
        cheap_sweeps = min(CHEAP_SWEEPS, CHEAP_ENTRIES // max(self._entries, 1))
        left = length << MAX_CYCLES if self._limit is None else self._limit
        for annealings in range(-2 if self._start == "carried" else -1, MAX_CYCLES):
            steps = min(length, left)
            sweeps = max(cheap_sweeps, min(int(FIRST_SWEEPS * 4.0**annealings), length))
            yield Cycle(step_sizes(steps, step_size), annealings, sweeps)
            is_long_enough = length > STEPS_PER_ENTRY * self._entries
            if not steps or (annealings >= 0 and (is_long_enough or self._idle >= patience)):
                return
            left, length, step_size = left - steps, 2 * length, step_size / 2

    def note(self, gap: float) -> None:
        """The gap at the end of a cycle."""
        self._idle += 1
        if self._last_gap - gap > PROGRESS * (self._last_gap - self._gap):
            self._last_gap, self._idle = gap, 0

"""How much work each cycle of a search does, and when more cycles are of no use."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from mbmap.engine.algorithms import DEFAULT_GAP
from mbmap.model.arrays import Floats

# What a search starts from: "nothing"; the plan that the devices have "carried" so far; or a
# "previous" search, which gives both its plan and the Q that proved it.
Start = Literal["nothing", "carried", "previous"]

MAX_CYCLES = 20
FIRST_STEPS = 32
FIRST_STEP_SIZE, STEP_DECAY = 0.3, 1 / 30  # a share of a column's ceiling, and its fall in a cycle
FIRST_SWEEPS = 8
CHEAP_SWEEPS, CHEAP_ENTRIES = 128, 200_000  # sweeps within both of these cost next to nothing
STEPS_PER_ENTRY = 8  # no cycle needs to be longer, which ends a small problem's search at once
PROGRESS = 0.02  # a cycle that goes less than this share of the way to the gap asked for is idle
PATIENCE, LONG_PATIENCE = 3, 7  # idle cycles until a stall; the long for a gap below the default


class Cycle(NamedTuple):
    """The work on the bound and on the plan between two meetings of the cores."""

    step_sizes: Floats  # of the subgradient method
    anneals: bool  # the first cycles only lower the bound, as annealing needs a good Q
    earlier_annealings: int
    sweeps: int  # of the annealing; in one, every device packs once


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
        bound_only = 2 if self._start == "carried" else 1
        for number in range(bound_only + MAX_CYCLES):
            steps, anneals = min(length, left), number >= bound_only
            earlier = max(number - bound_only, 0)
            sweeps = max(cheap_sweeps, min(FIRST_SWEEPS * 4**earlier, length))
            yield Cycle(step_sizes(steps, step_size), anneals, earlier, sweeps)
            is_long_enough = length > STEPS_PER_ENTRY * self._entries
            if not steps or (anneals and (is_long_enough or self._idle >= patience)):
                return
            left, length, step_size = left - steps, 2 * length, step_size / 2

    def note(self, gap: float) -> None:
        """The gap at the end of a cycle."""
        self._idle += 1
        if self._last_gap - gap > PROGRESS * (self._last_gap - self._gap):
            self._last_gap, self._idle = gap, 0

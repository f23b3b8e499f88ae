"""A replayed day: which events count when."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from mbmap.errors import InputError
from mbmap.model.arrays import Floats, Ints, Mask
from mbmap.model.entities import Event
from mbmap.model.event_index import EventIndex
from mbmap.model.matrix import Assignment
from mbmap.model.scenario import Scenario

HOUR_S = 3600.0
TICK_S, SHORT_TICK_S = 900.0, 300.0  # every policy may change its mind at least this often
SHORT_DAY_S = 4 * HOUR_S
SPELL_TICKS = 8  # how long a generated event lasts, on average
MAX_MOMENTS = 5000

Schedule = Sequence[Assignment]  # what the devices carry from each moment of a day on


@dataclass(frozen=True)
class Window:
    """The time that is replayed. Everywhere else, times are seconds from its start."""

    start: float  # seconds since 1970
    length_s: float
    first_hour: float  # on the local clock

    @property
    def ticks(self) -> Floats:
        tick_s = SHORT_TICK_S if self.length_s <= SHORT_DAY_S else TICK_S
        return np.arange(0, self.length_s, tick_s, dtype=np.float64)

    def holds(self, event: Event) -> bool:
        began = self.start if event.start is None else max(event.start, self.start)
        return began < self.start + self.length_s and event.is_active_at(began)


@dataclass(frozen=True, eq=False)
class Day:
    scenario: Scenario
    window: Window
    moments: Floats  # when anything may change, ascending from 0
    active: Mask  # per moment and event

    def moment_of(self, times: Floats) -> Ints:
        return np.searchsorted(self.moments, times, side="right") - 1

    @cached_property
    def bulletins(self) -> list[EventIndex]:
        events, messages = self.scenario.events, self.scenario.messages
        return [EventIndex(compress(events, row), messages) for row in self.active]

    @cached_property
    def since(self) -> Ints:
        """Per moment and event, the moment from which it has counted without a break."""
        after = np.arange(1, len(self.moments) + 1)[:, None]
        return np.maximum.accumulate(np.where(self.active, 0, after), axis=0)


def is_timed(event: Event) -> bool:
    return event.start is not None or event.end is not None


def recorded_day(scenario: Scenario, window: Window) -> Day:
    """Events count as they would in a fleet: one without times counts all day."""
    events = scenario.events
    starts = np.array([-np.inf if e.start is None else e.start for e in events]) - window.start
    ends = np.array([np.inf if e.end is None else e.end for e in events]) - window.start
    moments = np.unique(np.concatenate([window.ticks, starts, ends]))
    moments = moments[(moments >= 0) & (moments < window.length_s)]
    if len(moments) > MAX_MOMENTS:
        raise InputError(f"events change over {MAX_MOMENTS:,} times: replay fewer --hours")
    return Day(scenario, window, moments, (starts <= moments[:, None]) & (moments[:, None] < ends))


def generated_day(
    scenario: Scenario, window: Window, share: float, random: np.random.Generator
) -> Day:
    """Each event comes and goes by itself, and counts for about this share of the time."""
    ticks = window.ticks
    # Above a share of 8 in 9 a pause is a single tick, and the spells have to grow instead.
    ending = min(1 / SPELL_TICKS, (1 - share) / share)
    starting = ending * share / (1 - share) if share < 1 else 1
    draws = random.random((len(ticks), len(scenario.events)))
    active = draws < share
    for tick in range(1, len(ticks)):
        active[tick] = np.where(active[tick - 1], draws[tick] >= ending, draws[tick] < starting)
    return Day(scenario, window, ticks, active)

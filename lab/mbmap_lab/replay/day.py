"""A replayed day: which events it has, and when each is active."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from random import Random
from statistics import median_high

import numpy as np
from msgspec import structs

from mbmap.errors import InputError
from mbmap.model.arrays import Floats, Ints, Mask
from mbmap.model.entities import Event
from mbmap.model.event_index import EventIndex
from mbmap.model.facts import Facts
from mbmap.model.matrix import Assignment
from mbmap.model.scenario import Scenario
from mbmap_lab.city import incident
from mbmap_lab.replay.routes import roads_of

HOUR_S = 3600.0
TICK_S, SHORT_TICK_S = 900.0, 300.0  # every policy may change its mind at least this often
SHORT_DAY_S = 4 * HOUR_S
SPELL_TICKS = 8  # how long a generated event lasts, on average
MAX_MOMENTS = 5000
EVENTS_PER_DEVICE = 2  # generated, for a folder that has none
MESSAGES_PER_DEVICE = (2, 6)  # how many fit on the median device
WHATS = ("stall", "roadworks", "debris", "crash")  # of generated events, for signs to word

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
        """Whether the event is active at some time in the window."""
        began = self.start if event.start is None else max(event.start, self.start)
        return began < self.start + self.length_s and event.is_active_at(began)


@dataclass(frozen=True, eq=False)
class Day:
    """A day cut into moments, between which neither the events nor any policy's choice changes."""

    scenario: Scenario
    window: Window
    moments: Floats  # when anything may change, ascending from 0
    active: Mask  # per moment and event

    def moment_of(self, times: Floats) -> Ints:
        return np.searchsorted(self.moments, times, side="right") - 1

    @cached_property
    def event_indexes(self) -> list[EventIndex]:
        """For each moment, the active events and their messages."""
        events, messages = self.scenario.events, self.scenario.all_messages
        return [EventIndex(compress(events, row), messages) for row in self.active]

    @cached_property
    def active_since(self) -> Ints:
        """Per moment and event, the moment from which it has been active without a break."""
        # That is the moment after the last one at which it was not active, or else moment 0.
        next_moments = np.arange(1, len(self.moments) + 1)[:, None]
        return np.maximum.accumulate(np.where(self.active, 0, next_moments), axis=0)


def is_timed(event: Event) -> bool:
    return event.start is not None or event.end is not None


def recorded_day(scenario: Scenario, window: Window) -> Day:
    """Events are active between their own times, as in a fleet, or all day if they have none."""
    events = scenario.events
    starts = np.array([-np.inf if e.start is None else e.start for e in events]) - window.start
    ends = np.array([np.inf if e.end is None else e.end for e in events]) - window.start
    moments = np.unique(np.concatenate([window.ticks, starts, ends]))
    moments = moments[(moments >= 0) & (moments < window.length_s)]
    if len(moments) > MAX_MOMENTS:
        raise InputError(f"events change over {MAX_MOMENTS:,} times: replay fewer --hours")
    active = (starts <= moments[:, None]) & (moments[:, None] < ends)
    return Day(scenario, window, moments, active)


def generated_day(
    scenario: Scenario, window: Window, share: float, random: np.random.Generator
) -> Day:
    """Each event comes and goes by itself, and is active for about this share of the time."""
    ticks = window.ticks
    # The chances, at each tick, that an active event ends and that another one starts. A pause
    # lasts at least one tick, so for a share above 8 in 9 events must outlast SPELL_TICKS.
    ending = min(1 / SPELL_TICKS, (1 - share) / share)
    starting = ending * share / (1 - share) if share < 1 else 1
    draws = random.random((len(ticks), len(scenario.events)))
    active = draws < share
    for tick in range(1, len(ticks)):
        active[tick] = np.where(active[tick - 1], draws[tick] >= ending, draws[tick] < starting)
    return Day(scenario, window, ticks, active)


def with_incidents(scenario: Scenario, seed: int | str) -> Scenario:
    """The scenario with generated events, on links drawn by their traffic, one message each."""
    roads, random = roads_of(scenario), Random(seed)
    load = [0.0] * len(roads.links)
    for flow in roads.flows:
        for link in flow.route:
            load[link] += flow.volume
    sites = random.choices(roads.links, load, k=EVENTS_PER_DEVICE * len(scenario.devices))
    capacity = median_high(device.capacity for device in scenario.devices)
    events, messages = [], []
    for number, site in enumerate(sites, 1):
        event, message = incident(f"e{number}", site.id, random)
        size = max(round(capacity / random.uniform(*MESSAGES_PER_DEVICE)), 1)
        if scenario.has_signs:
            # A sign words the facts for itself, and would show this text in their place.
            event = structs.replace(event, facts=Facts(random.choice(WHATS)))
            message = structs.replace(message, id=f"{event.id}~full")
        events.append(event)
        messages.append(structs.replace(message, size=size))
    return replace(scenario, events=events, messages=messages)

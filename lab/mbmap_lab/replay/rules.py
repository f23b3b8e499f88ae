"""How agencies place messages today. None of the rules looks at the traffic."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache, partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from mbmap.model.arrays import Floats, Mask
from mbmap.model.entities import Device, Message
from mbmap.model.matrix import Assignment
from mbmap_lab.replay.day import Day, Schedule
from mbmap_lab.replay.distances import Distances
from mbmap_lab.replay.posts import ROADS, Manner, Posts

Setting = Mapping[str, Any]

REACHES = (0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 7, 10, 14, 20, 30, 45, 60, 120)
EXITS = (None, 0, 1, 2, 3, 4, 5, 7, 9, 12, 16, 24, 40)  # None: such an event is not posted
UPSTREAM = (1, 2, 3, 4, 6, 8, 12)
CLASSES = ("minor", "normal", "major")
REMEMBERED = 5_000_000  # displays, each one device at one moment, cached between settings


class Rule(NamedTuple):
    """One way to place messages, with its usual setting and the values that each knob may take."""

    plan: Callable[[Setting], Schedule]
    usual: Setting
    choices: Mapping[str, Sequence[Any]]

    def for_each(self, knob: str) -> list["Rule"]:
        """The rule with this knob held at each of its values, or itself if it has no such knob."""
        return [
            Rule(self.plan, {**self.usual, knob: value}, {**self.choices, knob: [value]})
            for value in self.choices.get(knob, ())
        ] or [self]


class Rules:
    """The three agencies' rules, set up for one day's events."""

    def __init__(self, day: Day, distances: Distances) -> None:
        self._day, self._distances = day, distances
        self._devices = day.scenario.devices
        self._severities = np.array([event.severity for event in day.scenario.events])
        self._posts = Posts(day)
        sizes = [message.size for message in day.scenario.messages]
        self._smallest = min([*sizes, 1] if day.scenario.has_signs else sizes, default=0)
        # Cached, since most devices keep the same events from one setting to the next.
        self._all_day = lru_cache(REMEMBERED // len(day.moments))(self._fill_all_day)

    def all(self) -> dict[str, Rule]:
        unit = "km" if self._distances.is_by_air else "minutes"

        def rule(plan: Callable[[Setting], Schedule], **knobs: tuple[Any, Sequence[Any]]) -> Rule:
            knobs["wording"] = "fullest", self._posts.wordings
            if self._day.scenario.has_signs:
                knobs["roads"] = "any", ROADS
            usual = {name: value for name, (value, _) in knobs.items()}
            return Rule(plan, usual, {name: choices for name, (_, choices) in knobs.items()})

        return {
            "nearest": rule(self._nearest, upstream=(1, UPSTREAM), minutes=(20, REACHES)),
            "radius": rule(partial(self._radius, unit), **{unit: (5, REACHES)}),
            "exits": rule(self._exits, minor=(3, EXITS), normal=(5, EXITS), major=(9, EXITS)),
        }

    def _nearest(self, setting: Setting) -> Schedule:
        """Devices within the event, and the nearest upstream. First come, first served."""
        day, minutes = self._day, self._distances.minutes
        devices = []
        for links, own in zip((e.links for e in day.scenario.events), minutes.T, strict=True):
            near = np.flatnonzero(own <= setting["minutes"])
            near = near[np.argsort(own[near], kind="stable")].tolist()
            inside = [d for d in near if self._devices[d].link in links]
            devices.append(inside + [d for d in near if d not in inside][: setting["upstream"]])

        posts, manner = self._posts, _manner(setting)
        schedule: list[Assignment] = []
        queues: dict[int, list[Message]] = {}  # by device
        placed: dict[int, set[str]] = {}  # the messages of each event
        for event_index, versions in zip(day.event_indexes, posts.versions, strict=True):
            current, told = {*event_index.message_ids}, np.flatnonzero(versions).tolist()
            # A message about several events ends with the first. The others are then placed anew.
            placed = {e: own for e, own in placed.items() if versions[e] and own <= current}
            queues = {d: [m for m in own if m.id in current] for d, own in queues.items() if own}
            for event in sorted({*told} - placed.keys(), key=lambda e: (-self._severities[e], e)):
                placed[event] = set()
                for device in devices[event]:
                    own = posts.on(self._devices[device], int(versions[event]), manner)
                    queues.setdefault(device, []).extend(own)
                    placed[event].update(message.id for message in own)
            carried: Assignment = {}
            for device, queue in queues.items():
                posted = carried[self._devices[device].id] = self._fill(
                    self._devices[device], queue
                )
                queues[device] = [*{m.id: m for m in queue if m.id in posted}.values()]
            schedule.append(carried)
        return schedule

    def _radius(self, unit: str, setting: Setting) -> Schedule:
        """Every device within a distance, nearest events first."""
        apart = self._distances.apart
        return self._by_priority(apart <= setting[unit], [-self._severities, apart], setting)

    def _exits(self, setting: Setting) -> Schedule:
        """Upstream devices within so many exits. The more severe event wins, then the nearer."""
        # Minor, normal and major are the thirds of the distinct severities.
        levels, ranks = np.unique(self._severities, return_inverse=True)
        classes = (len(CLASSES) * (ranks + 0.5) / len(levels)).astype(np.int64)
        ranges = np.array([-1 if setting[name] is None else setting[name] for name in CLASSES])
        wanted = self._distances.exits <= ranges[classes]
        return self._by_priority(wanted, [self._distances.minutes, -self._severities], setting)

    def _by_priority(self, wanted: Mask, keys: Sequence[Floats], setting: Setting) -> Schedule:
        """Fill each device with the events that want it, by the last key, then by the others."""
        orders, manner = np.lexsort(np.broadcast_arrays(*keys)), _manner(setting)
        schedule: list[Assignment] = [{} for _ in self._day.moments]
        for device, order, own in zip(self._devices, orders, wanted, strict=True):
            events, name = tuple(order[own[order]].tolist()), device.id
            for moments, posted in self._all_day(device, events, manner):
                for assignment in schedule[moments]:
                    assignment[name] = posted
        return schedule

    def _fill_all_day(
        self, device: Device, events: tuple[int, ...], manner: Manner
    ) -> list[tuple[slice, tuple[str, ...]]]:
        """Each run of moments in which it is lit, and what it then shows."""
        versions = self._posts.versions[:, events]
        changes = np.flatnonzero(np.diff(versions, axis=0, prepend=-1).any(axis=1))
        shown = []
        for start, stop in pairwise([*changes.tolist(), len(versions)]):
            active = filter(None, versions[start].tolist())
            queue = chain.from_iterable(self._posts.on(device, own, manner) for own in active)
            if posted := self._fill(device, queue):
                shown.append((slice(start, stop), posted))
        return shown

    def _fill(self, device: Device, queue: Iterable[Message]) -> tuple[str, ...]:
        """A message that does not fit is skipped, and a later one may take the room."""
        room, posted = self._posts.room(device), []
        for message in queue:
            if message.size <= room and message.id not in posted:
                posted.append(message.id)
                room -= message.size
                if room < self._smallest:
                    break
        return tuple(sorted(posted))


def _manner(setting: Setting) -> Manner:
    return Manner(**{name: setting[name] for name in Manner._fields if name in setting})


def best_setting(
    rule: Rule, worth_of: Callable[[Setting], float], known: Setting | None = None
) -> Setting:
    """Find a rule's best setting with hindsight: turn one knob at a time, until none gains.

    Every value is tried, unless a similar day's best is `known`. The search then starts from
    that, and tries only the values next to the current one.
    """

    @cache
    def worth(values: tuple[Any, ...]) -> float:
        return worth_of(dict(zip(rule.choices, values, strict=True)))

    best, before = tuple((known or rule.usual)[name] for name in rule.choices), None
    while best != before:
        before = best
        for knob, choices in enumerate(rule.choices.values()):
            place = choices.index(best[knob])
            tried = choices[max(place - 1, 0) : place + 2] if known else choices
            for value in tried:
                changed = (*best[:knob], value, *best[knob + 1 :])
                if worth(changed) > worth(best):
                    best = changed
    return dict(zip(rule.choices, best, strict=True))

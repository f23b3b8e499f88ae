"""Operators' overrides and signs' warnings, and what they leave each device free to choose.

Agents and the coordinator both go through `Rules`, so they see the same problem. A stop, a blank
and a ban come first, then critical events, then pins in the order in which they were made, and then
the warning that the last sign before a blocked lane must give.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec import structs

from mbmap.engine.turn import turn
from mbmap.model.entities import Event, Message
from mbmap.model.event_index import EventIndex
from mbmap.model.overrides import Override
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.rows import Rows
from mbmap.model.scenario import Outlook
from mbmap.model.sign import Sign


class Constraints(NamedTuple):
    """What the overrides come to on one device."""

    forced: tuple[str, ...]  # the most urgent first
    excluded: frozenset[str]  # banned or unshowable
    room: int  # that the forced messages leave
    crowded_out: tuple[str, ...]  # pinned messages that there is no room for
    critical: frozenset[str]  # the critical events downstream
    untold: frozenset[str]  # those of them that no forced message tells
    misfits: tuple[str, ...] = ()  # pinned messages that its face cannot show

    def applied_to(self, rows: Rows) -> Rows:
        return rows.constrained(self.forced, self.excluded.intersection(rows.messages), self.room)


class Rules:
    """The overrides in force, among the events and messages that are active."""

    def __init__(
        self, overrides: Iterable[Override], events: Iterable[Event], messages: Iterable[Message]
    ) -> None:
        self.overrides, self._active, self._listed = tuple(overrides), events, messages
        self._marked = {override.event for override in self.overrides if override.event}

    @cached_property
    def critical(self) -> list[Event]:
        return [event for event in self._active if event.id in self._marked]

    def banned(self, device: str) -> frozenset[str]:
        own = [override for override in self.overrides if override.binds(device)]
        if any(override.action in ("blank", "stop") for override in own):
            return self._all_ids
        return frozenset(o.message for o in own if o.action == "ban" and o.message)

    def tellers(self, event: str) -> set[str]:
        """The messages about a critical event."""
        return {message.id for message in self._alerts.messages if event in message.events}

    def may_force(self, device: str) -> list[str]:
        """The messages that may be forced on a device."""
        if not self.overrides:
            return []
        return sorted({*self._pins(device), *(message.id for message in self._alerts.messages)})

    def on(
        self, device: str, outlook: Outlook, unshowable: Collection[str] = ()
    ) -> Constraints | None:
        """None if the device is free. `unshowable` has those of `may_force` that it cannot show."""
        is_sign = isinstance(outlook.output, Sign)
        if not (self.overrides or is_sign):
            return None
        warnings = []
        if is_sign and isinstance(outlook, RoadOutlook):
            warnings = [message.id for message in outlook.warnings(self._index)]
        excluded, pins = self.banned(device), self._pins(device)
        is_near = any(map(outlook.concerns, self.critical))
        if not (excluded or pins or is_near or warnings):
            return None
        misfits = tuple(name for name in pins if self._size_on(outlook, name) is None)
        if not excluded.issuperset((*unshowable, *misfits)):  # under a stop it has a whole feed
            excluded = excluded.union(unshowable, misfits)
        pins = [name for name in pins if name not in excluded]
        forced: list[str] = []
        room = outlook.output.room

        def force(names: Iterable[str], fills: bool = False) -> None:
            nonlocal room
            for name in names:
                size = self._size_on(outlook, name)
                if name in forced or name in excluded or size is None or size > room:
                    continue
                forced.append(name)
                room = 0 if fills else room - size

        critical = frozenset[str]()
        if is_near:
            # With the folder's volumes and Q = 0, which are the same to everyone in every mode.
            # A critical event is told whatever its readings cost, and has a sign to itself.
            rows = replace(outlook.rows(self._alerts, "extended"), cost=0.0)
            force((name for name in pins if name in rows.messages), fills=is_sign)
            chosen = list(turn(rows.constrained(forced, excluded, room)))
            if is_sign:
                chosen.sort(key=lambda name: -rows.gain([name], np.zeros(len(rows.keys))))
            force(chosen, fills=is_sign)
            guarded = self._guarded_by(outlook)
            for event in guarded:
                for message in self._best_first(event, outlook):
                    if event not in self._told_by(forced):
                        force([message.id], fills=is_sign)
            critical = self._critical_for(outlook, guarded)
        force(pins)
        force([name for name in warnings if name not in excluded][:1])
        untold = critical - self._told_by(forced)
        crowded_out = tuple(name for name in pins if name not in forced)
        return Constraints(tuple(forced), excluded, room, crowded_out, critical, untold, misfits)

    def _size_on(self, outlook: Outlook, message: str) -> int | None:
        return outlook.output.size_of(self._messages[message], self._events)

    def _told_by(self, messages: Iterable[str]) -> set[str]:
        return {event for name in messages for event in self._messages[name].events}

    def _guarded_by(self, outlook: Outlook) -> list[str]:
        """The critical events that a device tells even though no flow gains, the worst first."""
        if not isinstance(outlook, RoadOutlook):
            return []
        events = sorted(filter(outlook.guards, self.critical), key=lambda e: (-e.severity, e.id))
        return [event.id for event in events]

    def _best_first(self, event: str, outlook: Outlook) -> list[Message]:
        about = (message for message in self._alerts.messages if event in message.events)
        return sorted(outlook.output.offers(about, self._events), key=lambda m: -m.weight)

    def _critical_for(self, outlook: Outlook, guarded: Iterable[str]) -> frozenset[str]:
        events = outlook.reach(self._alerts).intersection(self._marked).union(guarded)
        if isinstance(sign := outlook.output, Sign):
            return frozenset(name for name in events if sign.may_tell(self._events[name]))
        return frozenset(events)

    def _pins(self, device: str) -> list[str]:
        pins = (o.message for o in self.overrides if o.action == "pin" and o.device == device)
        return [name for name in pins if name and name in self._messages]

    @cached_property
    def _messages(self) -> dict[str, Message]:
        return {message.id: message for message in self._listed}

    @cached_property
    def _all_ids(self) -> frozenset[str]:
        return frozenset(self._messages)

    @cached_property
    def _events(self) -> dict[str, Event]:
        return {event.id: event for event in self._active}

    @cached_property
    def _index(self) -> EventIndex:
        return EventIndex(self._active, self._listed)

    @cached_property
    def _alerts(self) -> EventIndex:
        """The messages about critical events, for any road, worth only what they tell of those."""
        messages = [
            structs.replace(message, roads="any")
            for message in self._listed
            if not self._marked.isdisjoint(message.events)
        ]
        others = {name for message in messages for name in message.events} - self._marked
        events = [structs.replace(event, severity=event.severity or 1) for event in self.critical]
        events += (structs.replace(e, severity=0) for e in self._active if e.id in others)
        return EventIndex(events, messages)

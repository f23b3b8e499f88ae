"""Operators' overrides, and what they leave each device free to choose.

Agents and the coordinator both go through `Rules`, so they see the same problem. A stop, a blank
and a ban come first, then critical events, then pins in the order in which they were made.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from msgspec import structs

from mbmap.engine.turn import turn
from mbmap.model.entities import Event, Message
from mbmap.model.event_index import EventIndex
from mbmap.model.overrides import Override
from mbmap.model.rows import Rows
from mbmap.model.scenario import Outlook


class Constraints(NamedTuple):
    """What the overrides come to on one device."""

    forced: tuple[str, ...]  # the most urgent first
    excluded: frozenset[str]  # banned or unshowable
    room: int  # that the forced messages leave
    crowded_out: tuple[str, ...]  # pinned messages that there is no room for
    critical: frozenset[str]  # the critical events downstream
    untold: frozenset[str]  # those of them that no forced message tells

    def applied_to(self, rows: Rows) -> Rows:
        return rows.constrained(self.forced, self.excluded, self.room)


class Rules:
    """The overrides in force, among the events and messages that count."""

    def __init__(
        self, overrides: Iterable[Override], events: Iterable[Event], messages: Iterable[Message]
    ) -> None:
        self.overrides, self._events, self._listed = tuple(overrides), events, messages
        self._marked = {override.event for override in self.overrides if override.event}

    @cached_property
    def critical(self) -> list[Event]:
        return [event for event in self._events if event.id in self._marked]

    def banned(self, device: str) -> frozenset[str]:
        own = [override for override in self.overrides if override.binds(device)]
        if any(override.action in ("blank", "stop") for override in own):
            return frozenset(self._messages)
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
        if not self.overrides:
            return None
        excluded, pins = self.banned(device), self._pins(device)
        is_near = any(map(outlook.concerns, self.critical))
        if not (excluded or pins or is_near):
            return None
        excluded = excluded.union(unshowable)
        pins = [name for name in pins if name not in excluded]
        forced: list[str] = []
        room = outlook.capacity

        def force(names: Iterable[str]) -> None:
            nonlocal room
            for name in names:
                if name not in forced and self._messages[name].size <= room:
                    forced.append(name)
                    room -= self._messages[name].size

        critical = frozenset[str]()
        if is_near:
            # With the folder's volumes and Q = 0, which are the same to everyone in every mode.
            # A critical event is told whatever its readings cost.
            rows = replace(outlook.rows(self._alerts, "extended"), cost=0.0)
            force(name for name in pins if name in rows.messages)
            force(turn(rows.constrained(forced, excluded, room)))
            critical = frozenset(outlook.reach(self._alerts) & self._marked)
        force(pins)
        untold = critical.difference(*(self._messages[name].events for name in forced))
        crowded_out = tuple(name for name in pins if name not in forced)
        return Constraints(tuple(forced), excluded, room, crowded_out, critical, untold)

    def _pins(self, device: str) -> list[str]:
        pins = (o.message for o in self.overrides if o.action == "pin" and o.device == device)
        return [name for name in pins if name and name in self._messages]

    @cached_property
    def _messages(self) -> dict[str, Message]:
        return {message.id: message for message in self._listed}

    @cached_property
    def _alerts(self) -> EventIndex:
        """The messages about critical events, worth only what they tell of those."""
        messages = [m for m in self._listed if not self._marked.isdisjoint(m.events)]
        told = self._marked.union(*(message.events for message in messages))
        events = (
            structs.replace(event, severity=(event.severity or 1) * (event.id in self._marked))
            for event in self._events
            if event.id in told
        )
        return EventIndex(events, messages)

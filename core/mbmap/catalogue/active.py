"""What is active at one moment: events, the messages that may tell them, and overrides."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mbmap.catalogue.records import Key
from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import Event, Message
from mbmap.model.overrides import Override


class ActiveSet(NamedTuple):
    """All that a plan is made from, besides the roads."""

    events: tuple[Event, ...] = ()
    messages: tuple[Message, ...] = ()
    expiries: Mapping[str, float] = {}  # per message
    overrides: tuple[Override, ...] = ()  # the oldest first


class ActiveTracker:
    """Follows a catalogue through time. It looks again only at what has changed or come due."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue, self._changed = catalogue, catalogue.watch()
        self._active = ActiveSet()
        self._events: dict[str, Event] = {}
        self._ends: dict[str, float] = {}  # of the active events
        self._messages: dict[str, Message] = {}
        self._expiries: dict[str, float] = {}
        self._due: dict[str, float] = {}  # when each event next starts or ends
        self._time = self._steady = math.inf  # of the last look
        self._next_due = self._next_lapse = math.inf

    def at(self, time: float, steady: float | None = None) -> ActiveSet:
        """The very same object, for as long as nothing changes.

        Overrides go by `steady`, if given: a clock that jumps ahead may end a message early, but
        never a stop.
        """
        steady = time if steady is None else steady
        if time < self._time - 1e-3:  # the first look, or the clock has gone back
            self._changed.update((record.key, None) for record in self._catalogue)
        elif time >= self._next_due:
            due = (name for name, moment in self._due.items() if moment <= time)
            self._changed.update((("event", name), None) for name in due)
        if self._changed or not self._steady <= steady < self._next_lapse:
            self._update(time, steady)
        self._time, self._steady = time, steady
        return self._active

    def wait_s(self) -> float:
        """From the last look until something starts or ends."""
        return min(self._next_due - self._time, self._next_lapse - self._steady)

    def upcoming(self) -> Iterator[tuple[Message, Event]]:
        """As of the last look, the events still to start, each with the message that signs word."""
        catalogue = self._catalogue
        for name in self._due.keys() - self._events.keys():
            event = catalogue.get(("event", name))
            for message in catalogue.messages_about(name):
                record = catalogue.get(("message", message.id))
                if not (message.worded and record and event and isinstance(event.body, Event)):
                    continue
                if not (record.source == "feed" and catalogue.is_held_back(message)):
                    yield catalogue.for_signs(message, record.source), event.body

    def _update(self, time: float, steady: float) -> None:
        changed: dict[str, list[str]] = {"event": [], "message": []}
        for kind, name in self._changed:
            changed.setdefault(kind, []).append(name)
        self._changed.clear()
        messages = dict.fromkeys(changed["message"])
        for name in changed["event"]:
            was_active = name in self._events
            self._update_event(name, time)
            if was_active or name in self._events:
                messages.update((told.id, None) for told in self._catalogue.messages_about(name))
        if "verdict" in changed or "approval" in changed:
            messages.update((r.key[1], None) for r in self._catalogue if r.key[0] == "message")
        for name in messages:
            self._update_message(("message", name))

        active = self._active._replace(overrides=self._catalogue.overrides(steady))
        if changed["event"] or messages:
            self._next_due = min(self._due.values(), default=math.inf)
            events, told = tuple(self._events.values()), tuple(self._messages.values())
            active = ActiveSet(events, told, dict(self._expiries), active.overrides)
        self._next_lapse = min((override.end for override in active.overrides), default=math.inf)
        if active != self._active:
            self._active = active

    def _update_event(self, name: str, time: float) -> None:
        record = self._catalogue.get(("event", name))
        self._due.pop(name, None)
        if record and isinstance(event := record.body, Event) and not record.ended:
            if event.start is not None and time < event.start:
                self._due[name] = event.start
            elif time < record.expiry:
                self._events[name] = event
                self._ends[name] = self._due[name] = record.expiry
                return
        self._events.pop(name, None)
        self._ends.pop(name, None)

    def _update_message(self, key: Key) -> None:
        record, name = self._catalogue.get(key), key[1]
        if (
            record
            and isinstance(message := record.body, Message)
            and not record.ended
            and message.events
            and all(map(self._ends.__contains__, message.events))
            and not (record.source == "feed" and self._catalogue.is_held_back(message))
        ):
            self._messages[name] = self._catalogue.for_signs(message, record.source)
            self._expiries[name] = min(map(self._ends.__getitem__, message.events))
        else:
            self._messages.pop(name, None)
            self._expiries.pop(name, None)


def active_set(catalogue: Catalogue, time: float) -> ActiveSet:
    """For a single look."""
    return ActiveTracker(catalogue.copy()).at(time)

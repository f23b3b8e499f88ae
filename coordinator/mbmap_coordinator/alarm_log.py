"""The alarms that stand, since when, and who has acknowledged each.

An alarm is known by its words. An acknowledgement lasts until the alarm clears, and is held by the
coordinator that took it: after a restart or a takeover, the alarm sounds again.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain, islice
from typing import Literal

from msgspec import Struct, structs

from mbmap.files.times import format_time
from mbmap.protocol.machine import Effects, Request
from mbmap_coordinator.journal import Journal

MAX_ALARMS = 2000
MAX_IN_PRESENCE = 20
MAX_LENGTH = 500
MAX_UNSENT = 5000  # changes that wait for the webhook; the oldest make way

State = Literal["raised", "acknowledged", "cleared"]


class Alarm(Struct, frozen=True):
    text: str
    since: str
    acknowledged_by: str | None = None


class AlarmChange(Struct, frozen=True):
    """What the webhook is told. `number` rises by one with each, from the coordinator's start."""

    number: int
    time: str
    state: State
    text: str
    by: str | None


@dataclass(frozen=True)
class Acknowledge(Request):
    """An operator has seen these alarms. `reply` gets those of them that still stand."""

    texts: tuple[str, ...]
    owner: str
    reply: Callable[[list[str]], None]


class AlarmLog:
    """Notes each change in the audit log, and keeps it for the webhook."""

    def __init__(self, journal: Journal) -> None:
        self.standing: dict[str, Alarm] = {}  # other coordinators' too
        self.unsent = deque[AlarmChange](maxlen=MAX_UNSENT)
        self.changes = 0
        self._journal = journal
        self._own: dict[str, None] = {}

    def review(self, own: Iterable[str], others: Iterable[str], out: Effects) -> None:
        """`own` come the most urgent first."""
        before = self._own
        self._own = dict.fromkeys(text[:MAX_LENGTH] for text in islice(own, MAX_ALARMS))
        for text in before:
            if text not in self._own:
                self._note("cleared", text, None, out)
        for text in self._own:
            if text not in before:
                self._note("raised", text, None, out)
        now = format_time(int(out.now.wall))
        self.standing = {
            text: self.standing.get(text) or Alarm(text, now) for text in chain(self._own, others)
        }

    def acknowledge(self, request: Acknowledge, out: Effects) -> None:
        found = [text for text in request.texts if text in self.standing]
        for text in found:
            if (alarm := self.standing[text]).acknowledged_by is None:
                self.standing[text] = structs.replace(alarm, acknowledged_by=request.owner)
                self._note("acknowledged", text, request.owner, out)
        request.reply(found)

    def for_presence(self) -> tuple[str, ...]:
        """Our own, as many as a presence holds."""
        if len(self._own) <= MAX_IN_PRESENCE:
            return tuple(self._own)
        first = tuple(islice(self._own, MAX_IN_PRESENCE - 1))
        return (*first, f"{len(self._own) - len(first):,} more alarms, which the console lists")

    def acknowledgements(self) -> dict[str, str]:
        """Who has acknowledged which of the first alarms."""
        first = islice(self.standing.values(), MAX_IN_PRESENCE)
        return {alarm.text: alarm.acknowledged_by for alarm in first if alarm.acknowledged_by}

    def _note(self, state: State, text: str, by: str | None, out: Effects) -> None:
        self.changes += 1
        time = format_time(int(out.now.wall))
        self.unsent.append(AlarmChange(self.changes, time, state, text, by))
        self._journal.audit(out, "alarm", text, {"state": state, "by": by})

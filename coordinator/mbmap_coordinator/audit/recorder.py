"""Writes into the audit log what `history` reads.

    shown     by device: its state, the messages that it has confirmed, and the overrides on it
    message   by message, once it is shown: its text, its expiry, and on whose word
    gap       a spell in which this coordinator was not listening

Each row stands until the next about its subject.
"""

import math
from collections.abc import Mapping
from typing import Any

from mbmap.catalogue.active import in_force
from mbmap.catalogue.records import DAY_S, Record
from mbmap.model.entities import Message
from mbmap.model.overrides import Override
from mbmap.operator.status import described
from mbmap.protocol.machine import Effects
from mbmap_coordinator.catalogue.replicator import CatalogueReplicator
from mbmap_coordinator.devices.session import DeviceSession


class AuditRecorder:
    def __init__(
        self,
        replicator: CatalogueReplicator,
        sessions: Mapping[str, DeviceSession],
        last_alive: float,
    ) -> None:
        self._replicator, self._sessions = replicator, sessions
        self._listened_until, self._has_gap = last_alive, True
        self._changed: dict[str, None] = {}
        self._noted: dict[tuple[str, str], dict[str, Any]] = {}
        self._overrides: tuple[Override, ...] = ()
        self._digest = -1
        self._lapse = self._restate_at = -math.inf

    def interrupt(self) -> None:
        self._has_gap = True

    def touch(self, device: str) -> None:
        """Its state or its messages have changed."""
        self._changed[device] = None

    def advance(self, out: Effects) -> None:
        catalogue, time = self._replicator.catalogue, out.now.wall
        if self._has_gap:
            self._replicator.note(out, "gap", "", self._listened_until)
        self._listened_until, self._has_gap = time, False
        if out.due(self._restate_at):  # so that what still stands never ages out of the log
            self._restate_at, self._noted, self._digest = out.now.mono + DAY_S, {}, -1
        if catalogue.digest != self._digest or time >= self._lapse:
            self._digest, self._overrides = catalogue.digest, in_force(catalogue, time)
            self._lapse = min((override.end for override in self._overrides), default=math.inf)
            self._changed = dict.fromkeys(self._sessions)
        messages: dict[str, None] = {}
        for device in self._changed:
            shown = self._shown(device)
            messages |= dict.fromkeys(shown["messages"])
            self._note("shown", device, shown, out)
        self._changed = {}
        for name in messages:
            self._describe(name, out)

    def _note(self, kind: str, subject: str, detail: dict[str, Any], out: Effects) -> None:
        if self._noted.get((kind, subject)) != detail:
            self._noted[kind, subject] = detail
            self._replicator.note(out, kind, subject, detail)

    def _shown(self, device: str) -> dict[str, Any]:
        session, catalogue = self._sessions[device], self._replicator.catalogue
        if session.state == "lost" and (last := self._noted.get(("shown", device))):
            return last | {"state": "lost"}  # it hears of no later override
        messages = session.report.messages if session.report and session.state != "stopped" else ()
        overrides = [
            described(catalogue, override)
            for override in self._overrides
            if override.binds(device)
            if not override.event or any(override.event in self._events_of(m) for m in messages)
        ]
        return {"state": session.state, "messages": messages, "overrides": overrides}

    def _events_of(self, name: str) -> tuple[str, ...]:
        record = self._replicator.catalogue.get(("message", name))
        return record.body.events if record and isinstance(record.body, Message) else ()

    def _describe(self, name: str, out: Effects) -> None:
        catalogue = self._replicator.catalogue
        record = catalogue.get(("message", name))
        if record is None or not isinstance(message := record.body, Message):
            return
        events: list[Record] = [
            *filter(None, (catalogue.get(("event", e)) for e in message.events))
        ]
        is_withdrawn = any(one.ended for one in (record, *events))
        if not events or (is_withdrawn and ("message", name) in self._noted):
            return  # a tombstone names who ended it, and not on whose word it was shown
        verdict = catalogue.verdict_on(message) if record.source == "feed" else None
        is_approved = verdict and getattr(verdict.body, "approved", False)
        detail = {
            "text": message.text,
            "until": min(event.expiry for event in events),
            "source": record.source,
            "owner": name.partition(":")[0] if record.source == "feed" else record.owner or None,
            "approved_by": verdict.owner if verdict and is_approved else None,
        }
        self._note("message", name, detail, out)

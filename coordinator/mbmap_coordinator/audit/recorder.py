"""Notes in the audit log what each device shows, and on whose word."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any

from mbmap.catalogue.active import ActiveSet
from mbmap.catalogue.records import DAY_S, Record
from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import Message
from mbmap.model.overrides import Override
from mbmap.model.scenario import Scenario
from mbmap.operator.status import described
from mbmap.protocol.machine import Effects
from mbmap_coordinator.audit.events import EventRecorder
from mbmap_coordinator.devices.fleet import Devices
from mbmap_coordinator.devices.session import trouble_of
from mbmap_coordinator.explain.naming import place_of
from mbmap_coordinator.journal import Journal


class AuditRecorder:
    """Writes a row whenever a device or a shown message differs from its last row."""

    def __init__(
        self, catalogue: Catalogue, journal: Journal, devices: Devices, last_alive: float
    ) -> None:
        self._catalogue, self._journal, self._devices = catalogue, journal, devices
        self._changed = catalogue.watch()
        self._listened_until, self._has_gap = last_alive, True
        self._noted: dict[tuple[str, str], dict[str, Any]] = {}
        self._overrides: tuple[Override, ...] = ()
        self._events = EventRecorder(catalogue, journal, devices)
        self._placed: Scenario | None = None
        self._lapse = self._restate_at = -math.inf

    def interrupt(self) -> None:
        self._has_gap = True

    def advance(self, scenario: Scenario, active: ActiveSet, out: Effects) -> None:
        time, devices = out.now.wall, self._devices
        if self._has_gap:
            self._journal.audit(out, "gap", "", self._listened_until)
        self._listened_until, self._has_gap = time, False
        if out.due(self._restate_at):  # so that what still stands never ages out of the log
            self._restate_at, self._noted, self._lapse = out.now.mono + DAY_S, {}, -math.inf
            self._placed = None
        if scenario is not self._placed:
            self._placed = scenario
            for one in scenario.devices:
                if place := place_of(scenario, one):
                    self._note("place", one.id, {"place": place}, out)
        if time >= self._lapse or any(kind == "override" for kind, _ in self._changed):
            self._overrides = self._catalogue.overrides(time)
            self._lapse = min((override.end for override in self._overrides), default=math.inf)
            devices.changed |= dict.fromkeys(devices.sessions)
        messages = dict.fromkeys(self._shown_and_changed())
        for device in devices.changed:
            shown = self._shown(device)
            messages |= dict.fromkeys(shown["messages"])
            self._note("shown", device, shown, out)
        devices.changed = {}
        self._changed.clear()
        for name in messages:
            self._describe(name, out)
        self._events.advance(scenario, active, chain(*map(self._events_of, messages)), out)

    def _shown_and_changed(self) -> Iterator[str]:
        changed = self._changed
        has_verdict = any(kind == "verdict" for kind, _ in changed)
        for device in self._devices.sessions if changed else ():
            for name in self._noted.get(("shown", device), {}).get("messages", ()):
                keys = [("message", name), *(("event", event) for event in self._events_of(name))]
                if has_verdict or any(key in changed for key in keys):
                    yield name

    def _note(self, kind: str, subject: str, detail: dict[str, Any], out: Effects) -> None:
        last = self._noted.get((kind, subject))
        if last != detail:
            self._noted[kind, subject] = detail
            is_same = (
                last is not None
                and kind == "message"
                and last | {"until": detail["until"]} == detail
            )
            is_renewal = bool(last and is_same and out.now.wall < last["until"] < detail["until"])
            self._journal.audit(out, kind, subject, detail, amends=is_renewal)

    def _shown(self, device: str) -> dict[str, Any]:
        session, catalogue = self._devices.session_of(device), self._catalogue
        if session.state == "lost" and (last := self._noted.get(("shown", device))):
            # It hears of no later override, and of no later expiry.
            known = ((name, self._noted.get(("message", name))) for name in last["messages"])
            return (
                {"until": {name: row["until"] for name, row in known if row}}
                | last
                | {"state": "lost", "trouble": None}
            )
        report = session.report if session.state != "stopped" else None
        messages = tuple(dict.fromkeys((*report.messages, *report.words))) if report else ()
        overrides = [
            described(catalogue, override)
            for override in self._overrides
            if override.binds(device)
            if not override.event or any(override.event in self._events_of(m) for m in messages)
        ]
        shown: dict[str, Any] = {
            "state": session.state,
            "messages": messages,
            "overrides": overrides,
        }
        if report and report.words:
            shown["words"] = report.words
        if report and session.state == "online" and (trouble := trouble_of(report)):
            shown["trouble"] = trouble
        return shown

    def _events_of(self, name: str) -> tuple[str, ...]:
        record = self._catalogue.get(("message", name))
        return record.body.events if record and isinstance(record.body, Message) else ()

    def _describe(self, name: str, out: Effects) -> None:
        catalogue = self._catalogue
        record = catalogue.get(("message", name))
        if record is None or not isinstance(message := record.body, Message):
            return
        events: list[Record] = [
            *filter(None, (catalogue.get(("event", e)) for e in message.events))
        ]
        is_withdrawn = any(one.ended for one in (record, *events))
        if (
            len(events) < len(message.events)
            or not events
            or (is_withdrawn and ("message", name) in self._noted)
        ):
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
        self._note("message", name, detail | {"worded": True} if message.worded else detail, out)

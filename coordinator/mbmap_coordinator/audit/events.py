"""Notes in the audit log when each event began, first reached a device, and ended."""

import math
from collections.abc import Iterable
from itertools import islice

from msgspec import Struct

from mbmap.catalogue.active import ActiveSet
from mbmap.catalogue.records import DAY_S, Source
from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import Event, Message
from mbmap.model.scenario import Outlook, Scenario
from mbmap.model.sign import Sign
from mbmap.protocol.machine import Effects
from mbmap_coordinator.devices.fleet import Devices
from mbmap_coordinator.devices.session import trouble_of
from mbmap_coordinator.explain.naming import title_of
from mbmap_coordinator.explain.snapshot import is_ahead
from mbmap_coordinator.journal import Journal

RESTATE_EVERY_S = 7 * DAY_S  # so that a long event never ages out of the log
EVENTS_PER_STEP = 5  # so that a state's feed never holds a command up
PAUSE_S = 0.02


class LoggedEvent(Struct):
    """The detail of an `event` row."""

    event: Event
    since: float  # when this run of the coordinator first had it as active
    title: str
    source: Source
    owner: str
    upstream: int  # devices
    has_message: bool  # one that may be shown
    is_in_reach: bool  # of a device upstream, by the signs' policy


class EventRecorder:
    """Follows the active events. Renewing one writes nothing."""

    def __init__(self, catalogue: Catalogue, journal: Journal, devices: Devices) -> None:
        self._catalogue, self._journal, self._devices = catalogue, journal, devices
        self._active = ActiveSet()
        self._events: dict[str, Event] = {}
        self._texts: dict[str, str] = {}  # of each event that has an active message
        self._since: dict[str, float] = {}
        self._stated: set[str] = set()  # as they now are
        self._told: set[str] = set()
        self._waiting: dict[str, None] = {}
        self._restate_at = -math.inf

    def advance(
        self, scenario: Scenario, active: ActiveSet, shown: Iterable[str], out: Effects
    ) -> None:
        """`shown` are the events of the messages on devices that have just changed."""
        if out.due(self._restate_at):
            self._restate_at = out.now.mono + RESTATE_EVERY_S
            self._journal.audit(out, "restated", "")
            self._since = dict.fromkeys(self._events, out.now.wall)
            self._stated, self._told, self._waiting = set(), set(), dict.fromkeys(self._events)
        if active.events is not self._active.events:
            self._follow(active, out)
        untold = [name for name in shown if name in self._events and name not in self._told]
        # These go first, since the time of their row is the time that is reported.
        for name in dict.fromkeys([*untold, *islice(self._waiting, EVENTS_PER_STEP)]):
            self._waiting.pop(name, None)
            self._note(scenario, self._events[name], out)
        if self._waiting:
            out.wake_by(out.now.mono + PAUSE_S)

    def _follow(self, active: ActiveSet, out: Effects) -> None:
        events = {e.id: e for e in active.events if not (e.scope and e.scope.is_standing)}
        texts = {m.events[0]: m.text for m in active.messages if len(m.events) == 1}
        for name in self._events.keys() - events.keys():
            self._journal.audit(out, "event", name)
            del self._since[name]
            self._waiting.pop(name, None)
            self._stated.discard(name)
            self._told.discard(name)
        for name, event in events.items():
            old = self._events.get(name)
            is_same = old is event or (old and (old.links, old.facts) == (event.links, event.facts))
            if not is_same or texts.get(name) != self._texts.get(name):
                self._since.setdefault(name, out.now.wall)
                self._stated.discard(name)
                self._waiting[name] = None
        self._active, self._events, self._texts = active, events, texts

    def _note(self, scenario: Scenario, event: Event, out: Effects) -> None:
        name, catalogue = event.id, self._catalogue
        upstream = [d for d, outlook in scenario.outlooks.items() if is_ahead(outlook, event)]
        messages = {message.id for message in catalogue.messages_about(name)}
        if name not in self._stated and (record := catalogue.get(("event", name))):
            self._stated.add(name)
            own = [m for m in catalogue.messages_about(name) if len(m.events) == 1]
            logged = LoggedEvent(
                event=event,
                since=self._since[name],
                title=title_of(scenario, catalogue, event),
                source=record.source,
                owner=name.partition(":")[0] if record.source == "feed" else record.owner,
                upstream=len(upstream),
                has_message=any(message in self._active.expiries for message in messages),
                is_in_reach=any(_may_tell(scenario.outlooks[d], event, own) for d in upstream),
            )
            self._journal.audit(out, "event", name, logged)
        for device in upstream if name not in self._told else ():
            session = self._devices.sessions[device]
            report = session.report if session.state == "online" else None
            if report and not trouble_of(report) and not messages.isdisjoint(report.messages):
                self._told.add(name)
                self._journal.audit(out, "told", name, device)
                return


def _may_tell(outlook: Outlook, event: Event, messages: Iterable[Message]) -> bool:
    if not isinstance(sign := outlook.output, Sign):
        return True
    return any(not sign.objection(message, {event.id: event}) for message in messages)

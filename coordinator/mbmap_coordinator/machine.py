"""The coordinator's state machine.

Inputs go to these parts, and each step lets each do what its state calls for:

    ledger     the catalogue: saved before a change is answered, and kept whole on the broker
    term       whether we lead or stand by
    members    each device's health, lease and offer
    conductor  plans and rounds
    pollers    what each feed last listed
    chronicle  what was shown, for the audit log
    desk       operators' questions

A coordinator that stands by only keeps its ledger, and so is ready to take over.
"""

import math
from collections.abc import Sequence
from typing import Any

from mbmap.catalogue.active import ActiveSet, active_set, in_force
from mbmap.catalogue.records import MAX_RECORDS
from mbmap.engine.algorithms import is_local
from mbmap.files.times import format_time
from mbmap.model.entities import Message
from mbmap.model.network import Roads
from mbmap.model.overrides import Override
from mbmap.model.scenario import Scenario
from mbmap.protocol import topics
from mbmap.protocol.clock import Clock, Now
from mbmap.protocol.codec import MAX_REPORT_BYTES, decode, digest, encode
from mbmap.protocol.machine import Done, Effects, Machine, Publish, Received, Save, Task, Work
from mbmap.protocol.payloads import (
    Epoch,
    FeedStatus,
    Gone,
    Presence,
    Question,
    Records,
    Report,
    Roster,
    Whole,
)
from mbmap.signs.multi import Face, feed_line
from mbmap_coordinator.alarms import about_devices
from mbmap_coordinator.audit.recorder import AuditRecorder
from mbmap_coordinator.catalogue.replicator import RECENT_S, CatalogueReplicator, Saved
from mbmap_coordinator.catalogue.sources import overruled, revisions
from mbmap_coordinator.devices.session import DeviceSession, State
from mbmap_coordinator.election import Election
from mbmap_coordinator.explain.queries import Queries
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.feeds.polling import Feed, Poller, alarms_of
from mbmap_coordinator.planning.planner import Method, Planner, Way, compile_search
from mbmap_coordinator.planning.scheduler import Scheduler

LEASE_S = 60.0
PRESENCES_PER_LEASE = 6  # so that a standby takes over before the leases end
PRESENCE_PAUSE_S = 0.1
REVIEW_PAUSE_S = 0.05  # between looks over the whole fleet, unless the plan's inputs change
RENEW_EVERY_S = 60.0
FROZEN_S = 2.0  # a longer gap between steps was our silence, not the others'
LOAD_WAIT_S = 2.0  # enough to load the compiled search, but not to compile it
MAX_ALARMS = 20


class Coordinator(Machine):
    def __init__(
        self,
        scenario: Scenario,
        method: Method,
        saved: Saved,
        lease_s: float = LEASE_S,
        feeds: Sequence[Feed] = (),
    ) -> None:
        super().__init__()
        self._id, self._scenario, self._method = saved.name, scenario, method
        self._lease_s, self._beat_s = lease_s, lease_s / PRESENCES_PER_LEASE
        self.name = f"coordinator.{saved.name}"
        self.subscriptions = (
            topics.change(None),
            topics.ROSTER,
            topics.coordinator(None, "presence"),
            topics.coordinator(saved.name, "inbox"),
            topics.device(None, "report"),
            topics.question(None),
        )
        self.echo = topics.coordinator(saved.name, "echo")
        self.will = Publish(topics.coordinator(saved.name, "presence"), b"", retain=True)
        self.farewell = Publish(self.will.topic, b"", retain=True)

        self._clock = Clock(saved.floor)
        self._replicator = CatalogueReplicator(saved)
        self._election = Election(saved.name, self._replicator, pause_s=lease_s / 2)
        self._sessions = {
            device: DeviceSession(device, encode(outlook), lease_s, number / len(scenario.devices))
            for number, (device, outlook) in enumerate(scenario.outlooks.items())
        }
        self._scheduler = Scheduler(Planner(scenario, method), self._sessions, lease_s)
        self._pollers = {feed.name: Poller(feed) for feed in feeds}
        self._audit = AuditRecorder(self._replicator, self._sessions, saved.last_alive)
        self._queries = Queries(saved.folder)
        links = scenario.traffic.links if isinstance(scenario.traffic, Roads) else ()
        outlooks = digest(b"".join(session.outlook_digest for session in self._sessions.values()))
        self._roster = Roster(
            tuple(self._sessions),
            tuple(link.id for link in links),
            outlooks,
            tuple(device.capacity for device in scenario.devices),
        )

        self._leading: Epoch | None = None
        self._roster_is_out = False
        self._active, self._counted_digest = ActiveSet(), -1
        self._overrides: tuple[Override, ...] = ()
        self._overrides_hold = (math.inf, math.inf)  # from and until
        self._compiling: Task | None = None
        self._can_search = False
        self._stand_in_at: float | None = None  # when Algorithm 2 stands in for `best`
        self._states: dict[str, State] = dict.fromkeys(self._sessions, "unseen")
        self._strangers: set[str] = set()
        self._alarms: tuple[str, ...] = ()
        self._presence: tuple[object, ...] = ()
        self._presences = self._polls = 0
        self._stepped_at = self._renew_at = self._review_at = self._present_at = -math.inf
        self._reviewed_at = self._refresh_at = -math.inf

    def health(self, now: Now) -> dict[str, Any]:
        return {"clock": self._clock.state(now), "storage_fault": self._replicator.fault}

    def iris_feed(self, now: Now) -> str | None:
        """A line for each device, with what it has confirmed. None unless we lead."""
        time = self._clock.latest(now)
        if not (self._leading and self.connected) or time is None:
            return None
        current = active_set(self._replicator.catalogue, time)
        texts, lines = {message.id: message.text for message in current.messages}, []
        overrides = in_force(self._replicator.catalogue, self._clock.steady(now) or time)
        for device, session in self._sessions.items():
            report = session.report if session.state == "online" else None
            shown = {m: texts[m] for m in report.messages if m in texts} if report else {}
            shown = {m: shown[m] for m in shown if not any(o.bans(device, m) for o in overrides)}
            face = (report and report.face) or Face()
            lines.append(feed_line(device, face, shown, current.expiries)[0])
        return "".join(lines)

    # What the coordinator learns

    def _observe(self, now: Now) -> None:
        self._clock.observe(now)
        if now.mono - self._stepped_at > FROZEN_S:
            self._excuse_silence(now.mono)
        self._stepped_at = now.mono

    def _connect(self, out: Effects) -> None:
        self._replicator.reconnect()
        self._audit.interrupt()
        self._refresh_at = out.now.mono + self._lease_s
        self._roster_is_out, self._presence = False, ()
        self._excuse_silence(out.now.mono)

    def _excuse_silence(self, mono: float) -> None:
        self._election.excuse_silence(mono)
        for session in self._sessions.values():
            session.excuse_silence(mono)

    def _receive(self, message: Received, retained: bool, out: Effects) -> None:
        data = message.payload
        match topics.parse(message.topic):
            case ("device", device, "report") if data:
                self._take_report(device, decode(data, Report | Gone, MAX_REPORT_BYTES), out)
            case ("catalogue", "base") if data:
                self._replicator.take_base(decode(data, Records).records, bool(self._leading), out)
            case ("catalogue", token) if data:
                self._replicator.take_change(token, decode(data, Records).records, out)
            case ("catalogue", token):
                self._replicator.drop_change(token)
            case ("coordinator", name, "presence"):
                self._election.hear(name, decode(data, Presence) if data else None, out)
            case ("coordinator", self._id, "inbox"):
                self._replicator.take(decode(data, Records).records, out)
            case ("operator", name, "question") if self._leading and not retained:
                self._queries.take(name, decode(data, Question, MAX_REPORT_BYTES))
            case (topics.ROSTER,) if retained or not self._leading:
                self._roster_is_out = data == encode(self._roster)

    def _take_report(self, device: str, report: Report | Gone, out: Effects) -> None:
        session = self._sessions.get(device)
        if session is None:
            if isinstance(report, Gone):
                self._strangers.discard(device)
            elif len(self._strangers) < MAX_ALARMS:
                self._strangers.add(device)
            return
        self._review_at = min(self._review_at, self._reviewed_at + REVIEW_PAUSE_S)
        before = session.state, session.report and session.report.messages
        if isinstance(report, Gone):
            session.leave(report)
        elif session.hear(report, out):
            self._election.see(report.epoch)
            session.overfull = self._size_of(report.intended) > self._capacity_of(device)
            self._catch_up(session, report, out)
        if before != (session.state, session.report and session.report.messages):
            self._audit.touch(device)

    def _catch_up(self, session: DeviceSession, report: Report, out: Effects) -> None:
        """Send the whole catalogue to a device that has missed a change, not just yet to get it."""
        if self._replicator.is_recent(
            report.catalogue, session.informed_until(report, out.now.mono)
        ):
            session.catch_up.reset()
            if report.catalogue != self._replicator.catalogue.digest:
                session.probe(report, out.now.mono + RECENT_S)
        elif self._leading and session.catch_up.due(out, at_once=report.beat > 0):
            records = tuple(self._replicator.catalogue)
            session.send(Whole(self._leading, self._clock.passed(out.now), records), out)

    def _size_of(self, messages: tuple[str, ...]) -> int:
        records = (self._replicator.catalogue.get(("message", name)) for name in set(messages))
        return sum(r.body.size for r in records if r and isinstance(r.body, Message))

    def _capacity_of(self, device: str) -> int:
        return self._scenario.outlooks[device].capacity

    def _finish(self, done: Done, out: Effects) -> None:
        if isinstance(done.task, Save):
            self._replicator.finish(done, out)
            return
        if self._queries.finish(done, out) or any(p.finish(done) for p in self._pollers.values()):
            return
        self._review_at = -math.inf
        if done.task is not self._compiling:
            self._scheduler.finish(done, out)
        elif done.fault:
            out.warn(f"cannot compile the search, so Algorithm 2 stays in use: {done.fault}")
        else:
            self._can_search, self._scheduler.settled = True, False

    # What it does about that

    def _advance(self, out: Effects) -> None:
        if self._method.algorithm == "best" and self._compiling is None:
            self._compiling = out.start(Work(compile_search))
            self._stand_in_at = out.now.mono + LOAD_WAIT_S
        time = self._clock.steady(out.now)
        if self.connected and time is not None:
            self._election.advance(out)
            if self._election.epoch != self._leading:
                self._scheduler.stand_down()
                for poller in self._pollers.values():
                    poller.stand_down()
                self._leading, self._renew_at = self._election.epoch, -math.inf
                self._review_at, self._presence = -math.inf, ()
                if names := overruled(self._replicator.catalogue, self._scenario):
                    out.warn(f"an operator's word stands over the folder's events {names[:20]}")
            if self._leading:
                self._lead(self._leading, time, out)
            self._audit.advance(out)
            self._queries.advance(lambda: self._snapshot(time), out)
        if self.connected:
            self._present(out)
            if out.due(self._refresh_at):  # a busy broker may have dropped a change on its way here
                self._refresh_at = out.now.mono + self._lease_s
                out.refresh(topics.change(None))
        self._replicator.save(self._clock.passed(out.now), out)

    def _lead(self, epoch: Epoch, time: float, out: Effects) -> None:
        catalogue = self._replicator.catalogue
        has_news = [poller.advance(time, out) for poller in self._pollers.values()]
        if any(has_news) or out.due(self._renew_at):
            self._renew_at = out.now.mono + RENEW_EVERY_S
            feeds = {name: poller.listing(out.now.mono) for name, poller in self._pollers.items()}
            renewed = list(revisions(catalogue, self._scenario, self._method.turn, time, feeds))
            self._replicator.take(renewed, out)
            self._replicator.forget(self._clock.passed(out.now))
            self._polls += any(has_news)
        if not self._roster_is_out:
            for device, session in self._sessions.items():
                out.publish(topics.device(device, "outlook"), session.outlook, retain=True)
            out.publish(topics.ROSTER, self._roster, retain=True)
            self._roster_is_out = True
        self._replicator.publish(out)

        latest = self._clock.latest(out.now) or time
        since, until = self._active.since, self._active.until
        self._follow_overrides(time, out)
        if catalogue.digest != self._counted_digest or not since <= latest < until:
            self._active, self._counted_digest = active_set(catalogue, latest), catalogue.digest
            self._review_at = -math.inf
        out.due(out.now.mono + max(self._active.until - latest, 1e-4))

        self._scheduler.advance(epoch, out)
        if out.due(self._review_at):
            self._review(epoch, time, out)

    def _follow_overrides(self, time: float, out: Effects) -> None:
        catalogue, (since, until) = self._replicator.catalogue, self._overrides_hold
        if catalogue.digest != self._counted_digest or not since <= time < until:
            self._overrides, self._review_at = in_force(catalogue, time), -math.inf
            until = min((override.end for override in self._overrides), default=math.inf)
            self._overrides_hold = time, until
        out.due(out.now.mono + max(until - time, 1e-4))

    def _online(self) -> dict[str, Report]:
        return {d: m.report for d, m in self._sessions.items() if m.report and m.state == "online"}

    def _snapshot(self, time: float) -> FleetSnapshot:
        return FleetSnapshot(
            self._scenario, self._replicator.catalogue, self._online(), time, self._method.algorithm
        )

    def _review(self, epoch: Epoch, time: float, out: Effects) -> None:
        told = None if self._clock.state(out.now) == "fast" else time  # it may be too early
        is_trial = all(report.shadow for report in self._online().values())
        for device, session in self._sessions.items():
            # Among real signs, one that shows nothing must not keep a message off the others.
            session.left_in_shadow = bool(session.report and session.report.shadow and not is_trial)
            session.tend(epoch, told, self._replicator.catalogue.horizon, out)
            if session.state != self._states[device]:
                self._states[device] = session.state
                (out.warn if session.state == "lost" else out.info)(f"{device} is {session.state}")
                self._audit.touch(device)
        if self._stand_in_at is not None and not self._can_search:
            if not out.due(self._stand_in_at):
                self._review_at = out.wake_at
                return
            self._stand_in_at = None
            out.warn("the search is still loading or compiling; Algorithm 2 plans meanwhile")
        self._scheduler.review(epoch, self._way(), self._active, self._overrides, out)
        self._reviewed_at = out.now.mono
        self._review_at = max(out.wake_at, out.now.mono + REVIEW_PAUSE_S)

    def _way(self) -> Way:
        if self._replicator.catalogue.mode == "local" or is_local(self._method.algorithm):
            return "alone"
        return "at once" if self._can_search else "in order"

    def _present(self, out: Effects) -> None:
        """Publish our presence when there is news, and as a heartbeat."""
        scheduler = self._scheduler
        is_interim = self._method.algorithm == "best" and self._way() == "in order"
        settled = scheduler.settled and not is_interim
        plan = settled, scheduler.quality, scheduler.alarms
        news = (self._leading, plan, self._polls, *self._states.values())
        pause_s = self._beat_s if news == self._presence else PRESENCE_PAUSE_S
        if self._presence and not out.due(self._present_at + pause_s):
            return
        self._presence, self._present_at = news, out.now.mono
        self._presences += 1
        feeds = self._feed_statuses(out.now)
        alarms = self._find_alarms(out.now, feeds)
        for alarm in sorted(set(alarms) - set(self._alarms)):
            out.warn(alarm)
        self._alarms = alarms
        presence = Presence(
            serial=self._presences,
            time=self._clock.steady(out.now),
            beat_s=self._beat_s,
            epoch=self._leading,
            catalogue=self._replicator.catalogue.digest,
            horizon=self._replicator.catalogue.horizon,
            algorithm=self._method.algorithm,
            settled=settled,
            quality=scheduler.quality,
            lost=tuple(device for device, state in self._states.items() if state == "lost"),
            alarms=alarms,
            feeds=feeds,
            cert_end=self.certificate_end,
        )
        out.publish(self.will.topic, presence, retain=True)

    def _feed_statuses(self, now: Now) -> tuple[FeedStatus, ...]:
        time = self._clock.steady(now)
        if time is None or not self._leading:
            return ()
        return tuple(poller.status(time, now.mono) for poller in self._pollers.values())

    def _find_alarms(self, now: Now, feeds: Sequence[FeedStatus]) -> tuple[str, ...]:
        alarms = []
        if (clock := self._clock.state(now)) == "untrusted":
            alarms.append(
                "not leading until NTP or GPS sets the clock to after "
                f"{format_time(self._clock.floor)}; if it is right, start with --clock system"
            )
        elif clock != "trusted":
            alarms.append(f"the coordinator's clock has jumped, and is {clock}")
        if self._replicator.fault:
            alarms.append(f"the coordinator cannot store anything: {self._replicator.fault}")
        alarms += self._scheduler.alarms
        if len(self._replicator.catalogue) >= MAX_RECORDS:
            alarms.append(f"the catalogue is full, at {MAX_RECORDS:,} records")
        alarms += alarms_of(feeds)
        alarms += about_devices(self._sessions, self._replicator.catalogue, now.mono)
        alarms += (f"{device!r} is not in the folder" for device in sorted(self._strangers))
        return tuple(alarm[:500] for alarm in alarms[:MAX_ALARMS])

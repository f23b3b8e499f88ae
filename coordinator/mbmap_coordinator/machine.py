"""The coordinator's state machine.

Inputs go to these parts, and each step lets each do what its state calls for:

    replicator  the catalogue: changes taken from the broker, and the broker's copy kept whole
    journal     the database: a change is saved before it is called stored
    election    whether we lead or stand by
    devices     each device's health, lease and offer
    pollers     what each feed last listed
    scheduler   plans and rounds
    audit       what was shown, for the audit log
    queries     operators' questions
    heartbeat   our presence, with the alarms

A coordinator that stands by only listens and saves, and so is ready to take over.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from mbmap.catalogue.active import ActiveSet, ActiveTracker
from mbmap.catalogue.replica import Catalogue
from mbmap.model.scenario import Scenario
from mbmap.operator.view import FleetView
from mbmap.protocol import topics
from mbmap.protocol.clock import Clock, Now
from mbmap.protocol.codec import MAX_REPORT_BYTES, decode, encode
from mbmap.protocol.machine import Done, Effects, Machine, Publish, Received, Request
from mbmap.protocol.payloads import Epoch, Gone, Presence, Question, Records, Report
from mbmap_coordinator import alarms
from mbmap_coordinator.audit.recorder import AuditRecorder
from mbmap_coordinator.catalogue.replicator import CatalogueReplicator, Command
from mbmap_coordinator.catalogue.sources import overruled, revisions
from mbmap_coordinator.database import Saved
from mbmap_coordinator.devices.fleet import Devices
from mbmap_coordinator.election import Election
from mbmap_coordinator.explain.queries import Queries, Query
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.feeds.polling import Feed, Poller
from mbmap_coordinator.journal import Journal
from mbmap_coordinator.planning.planner import Method, Planner
from mbmap_coordinator.planning.scheduler import Scheduler
from mbmap_coordinator.presence import Heartbeat, RoundTimer

LEASE_S = 60.0
REVIEW_PAUSE_S = 0.05  # between looks over the whole fleet, unless the plan's inputs change
RENEW_EVERY_S = 60.0
FROZEN_S = 2.0  # a longer gap between steps was our silence, not the others'


class Coordinator(Machine):
    """Routes inputs to its parts, and has them advance in order."""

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
        self._lease_s, self._state_folder = lease_s, saved.folder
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
        self._catalogue = Catalogue(saved.records)
        self._tracker = ActiveTracker(self._catalogue)
        self._journal = Journal(saved, self._catalogue)
        self._replicator = CatalogueReplicator(self._catalogue, self._journal)
        self._election = Election(saved.name, self._replicator, self._journal, lease_s / 2)
        self._devices = Devices(scenario, self._replicator, lease_s)
        self._pollers = {feed.name: Poller(feed) for feed in feeds}
        self._scheduler = Scheduler(Planner(scenario, method), self._devices.sessions, lease_s)
        self._audit = AuditRecorder(self._catalogue, self._journal, self._devices, saved.last_alive)
        self._queries = Queries(scenario)
        self._heartbeat = Heartbeat(lease_s)
        self.round_timer = RoundTimer()

        self.epoch: Epoch | None = None  # ours, while we lead
        self._reviewed: object = None  # what the last look over the fleet went by
        self._polls = 0
        self._stepped_at = self._renew_at = self._refresh_at = -math.inf
        self._review_at = self._reviewed_at = -math.inf

    # What others may read

    def health(self, now: Now) -> dict[str, Any]:
        return {"clock": self._clock.state(now), "storage_fault": self._journal.fault}

    @property
    def leader(self) -> Presence | None:
        return self._heartbeat.last if self.epoch else self._election.rival

    def snapshot(self, now: Now) -> FleetSnapshot:
        presences = self._election.presences()
        if self._heartbeat.last:
            presences[self._id] = self._heartbeat.last
        devices = self._devices
        fleet = FleetView(self._catalogue, devices.roster, True, devices.last_words(), presences)
        time = self._clock.steady(now) or now.wall
        return FleetSnapshot(self._scenario, fleet, time, self._active(now), self._state_folder)

    def _active(self, now: Now) -> ActiveSet:
        time = self._clock.steady(now) or now.wall
        return self._tracker.at(self._clock.latest(now) or time, time)

    # What the coordinator learns

    def _observe(self, now: Now) -> None:
        self._clock.observe(now)
        if now.mono - self._stepped_at > FROZEN_S:
            self._excuse_silence(now.mono)
        self._stepped_at = now.mono

    def _connect(self, out: Effects) -> None:
        self._replicator.reconnect()
        self._audit.interrupt()
        self._heartbeat.hasten()
        self._refresh_at = out.now.mono + self._lease_s
        self._devices.roster_is_out = False
        self._excuse_silence(out.now.mono)

    def _excuse_silence(self, mono: float) -> None:
        self._election.excuse_silence(mono)
        self._devices.excuse_silence(mono)

    def _receive(self, message: Received, retained: bool, out: Effects) -> None:
        data = message.payload
        match topics.parse(message.topic):
            case ("device", device, "report") if data:
                self._take_report(device, decode(data, Report | Gone, MAX_REPORT_BYTES), out)
            case ("catalogue", "base") if data:
                self._replicator.take_base(decode(data, Records).records, bool(self.epoch), out)
            case ("catalogue", token) if data:
                self._replicator.take_change(token, decode(data, Records).records, out)
            case ("catalogue", token):
                self._replicator.drop_change(token)
            case ("coordinator", name, "presence"):
                self._election.hear(name, decode(data, Presence) if data else None, out)
            case ("coordinator", self._id, "inbox"):
                self._replicator.take(decode(data, Records).records, out)
            case ("operator", name, "question") if self.epoch and not retained:
                self._queries.take_question(name, decode(data, Question, MAX_REPORT_BYTES), out)
            case (topics.ROSTER,) if retained or not self.epoch:
                self._devices.roster_is_out = data == encode(self._devices.roster)

    def _take_report(self, device: str, word: Report | Gone, out: Effects) -> None:
        self._review_at = min(self._review_at, self._reviewed_at + REVIEW_PAUSE_S)
        if report := self._devices.hear(device, word, out):
            self._election.see(report.epoch)
            self._devices.catch_up(device, report, self.epoch, self._clock.passed(out.now), out)

    def _serve(self, request: Request, out: Effects) -> None:
        if isinstance(request, Command):
            self._replicator.send(request, out)
        elif isinstance(request, Query):
            self._queries.take(request, out)

    def _finish(self, done: Done[Any], out: Effects) -> None:
        if self._journal.finish(done, out) or self._queries.finish(done, out):
            return
        if not any(poller.finish(done) for poller in self._pollers.values()):
            self._scheduler.finish(done, out)
            self._review_at = -math.inf

    # What it does about that

    def _advance(self, out: Effects) -> None:
        self._scheduler.load_search(out)
        time = self._clock.steady(out.now)
        if self.connected and time is not None:
            self._election.advance(out)
            if self._election.epoch != self.epoch:
                self._change_role(out)
            if self.epoch:
                self._lead(self.epoch, time, out)
            self._audit.advance(out)
        self._queries.advance(partial(self.snapshot, out.now), out)
        if self.connected:
            self._present(out)
            if out.due(self._refresh_at):  # a busy broker may have dropped a change on its way here
                self._refresh_at = out.now.mono + self._lease_s
                out.refresh(topics.change(None))
        self._journal.advance(self._clock.passed(out.now), out)

    def _change_role(self, out: Effects) -> None:
        self.epoch = self._election.epoch
        self._renew_at = self._review_at = -math.inf
        self._scheduler.stand_down()
        for poller in self._pollers.values():
            poller.stand_down()
        self._heartbeat.hasten()
        if names := overruled(self._catalogue, self._scenario):
            out.warn(f"an operator's word stands over the folder's events {names[:20]}")

    def _lead(self, epoch: Epoch, time: float, out: Effects) -> None:
        self._revise(time, out)
        self._devices.publish_roster(out)
        self._replicator.publish(out)
        active = self._active(out.now)
        out.wake_by(out.now.mono + self._tracker.wait_s())
        self._scheduler.advance(epoch, out)
        if (active, self._catalogue.mode) != self._reviewed or out.due(self._review_at):
            is_fast = self._clock.state(out.now) == "fast"
            self._devices.tend(epoch, None if is_fast else time, out)
            self._scheduler.review(epoch, self._catalogue.mode, active, out)
            self._reviewed, self._reviewed_at = (active, self._catalogue.mode), out.now.mono
            self._review_at = max(out.wake_at, out.now.mono + REVIEW_PAUSE_S)

    def _revise(self, time: float, out: Effects) -> None:
        has_news = [poller.advance(time, out) for poller in self._pollers.values()]
        if any(has_news) or out.due(self._renew_at):
            self._renew_at = out.now.mono + RENEW_EVERY_S
            feeds = {name: poller.listing(out.now.mono) for name, poller in self._pollers.items()}
            revised = revisions(self._catalogue, self._scenario, self._method.turn, time, feeds)
            self._replicator.take(list(revised), out)
            self._replicator.forget(self._clock.passed(out.now))
            self._polls += any(has_news)

    def _present(self, out: Effects) -> None:
        scheduler = self._scheduler
        plan = scheduler.settled, scheduler.quality, scheduler.alarms
        news = (self.epoch, plan, self._polls, *self._devices.states.values())
        self._heartbeat.advance(self.will.topic, news, partial(self._presence, out.now), out)
        if leader := self.leader:
            self.round_timer.follow(leader, out.now.wall)

    def _presence(self, now: Now, serial: int) -> Presence:
        time = self._clock.steady(now)
        polled = self._pollers.values() if self.epoch else ()
        feeds = tuple(poller.status(time or now.wall, now.mono) for poller in polled)
        return Presence(
            serial=serial,
            time=time,
            beat_s=self._heartbeat.every_s,
            epoch=self.epoch,
            catalogue=self._catalogue.digest,
            horizon=self._catalogue.horizon,
            algorithm=self._method.algorithm,
            settled=self._scheduler.settled,
            quality=self._scheduler.quality,
            lost=tuple(name for name, state in self._devices.states.items() if state == "lost"),
            alarms=alarms.first_of(
                alarms.about_coordinator(self._clock, self._journal, now),
                self._scheduler.alarms,
                alarms.about_catalogue(self._catalogue),
                alarms.about_feeds(feeds),
                alarms.about_devices(self._devices, self._catalogue, now.mono),
            ),
            feeds=feeds,
            cert_end=self.certificate_end,
        )

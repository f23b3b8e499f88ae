"""The coordinator's state machine.

Inputs go to these parts, and each step lets each do what its state calls for:

    replicator  the catalogue: changes taken from the broker, and the broker's copy kept whole
    journal     the database: a change is saved before it is called stored
    election    whether we lead or stand by
    devices     each device's health, lease and offer
    keeper      the folder, read again on request, and the demand of the hour
    source      the records that the folder calls for
    feeds       the feeds' records, and each device's list of them
    lookout     what detectors and devices see: queues, switches, travel times and volumes
    scheduler   plans and rounds
    audit       what was shown, for the audit log
    queries     operators' questions
    heartbeat   our presence, with the alarms

A coordinator that stands by only listens and saves, and so is ready to take over.
"""

import math
import re
from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import Any

from mbmap.catalogue.active import ActiveSet, ActiveTracker
from mbmap.catalogue.replica import Catalogue
from mbmap.model.scenario import Scenario
from mbmap.operator.view import FleetView
from mbmap.protocol import topics
from mbmap.protocol.clock import Clock, Now
from mbmap.protocol.codec import MAX_REPORT_BYTES, PayloadError, decode
from mbmap.protocol.machine import Done, Effects, Machine, Publish, Received, Request
from mbmap.protocol.payloads import (
    GENERATION,
    Epoch,
    Gone,
    Part,
    Presence,
    Question,
    Records,
    Report,
)
from mbmap_coordinator import alarms
from mbmap_coordinator.alarm_log import Acknowledge, AlarmLog
from mbmap_coordinator.audit.recorder import AuditRecorder
from mbmap_coordinator.catalogue.distributor import FeedDistributor
from mbmap_coordinator.catalogue.replicator import CatalogueReplicator, Command
from mbmap_coordinator.catalogue.standbys import StandbyLink
from mbmap_coordinator.database import Saved
from mbmap_coordinator.devices.fleet import Devices
from mbmap_coordinator.devices.session import RETRIES_PER_LEASE
from mbmap_coordinator.election import CloneWatch, Election
from mbmap_coordinator.explain.queries import Queries, Query
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.feeds.polling import Feed
from mbmap_coordinator.folder import Folder, FolderKeeper, Reader, Reload
from mbmap_coordinator.journal import Journal
from mbmap_coordinator.planning.planner import Method, Planner
from mbmap_coordinator.planning.scheduler import Scheduler
from mbmap_coordinator.presence import Heartbeat, RoundTimer
from mbmap_coordinator.sensing.lookout import Lookout

LEASE_S = 60.0
# Between looks over the whole fleet, unless the plan's inputs change. A look takes some 15 µs a
# device, and looks without a pause would leave no time to read the devices' reports.
REVIEW_PAUSE_S, REVIEW_PAUSE_PER_DEVICE_S = 0.05, 0.000_25
FROZEN_S = 2.0  # a longer gap between steps was our silence, not the others'
FIRST_RELEASE_OPERATOR = re.compile("[0-9a-f]{16}")


class Coordinator(Machine):
    """Routes inputs to its parts, and has them advance in order."""

    def __init__(
        self,
        scenario: Scenario,
        method: Method,
        saved: Saved,
        lease_s: float = LEASE_S,
        feeds: Sequence[Feed] = (),
        read: Reader | None = None,
    ) -> None:
        """`read` gives the scenario and the feeds anew, for a reload."""
        super().__init__()
        self.scenario, self._method = scenario, method  # with the volumes of the hour
        self._lease_s, self.state_folder = lease_s, saved.folder
        self._take_name(saved.name)

        self._clock = Clock(saved.floor)
        self._catalogue = Catalogue(saved.records, saved.feed)
        self._tracker = ActiveTracker(self._catalogue)
        self._journal = Journal(saved, self._catalogue)
        self._replicator = CatalogueReplicator(self._catalogue, self._journal)
        self._election = Election(
            saved.name, self._replicator, self._journal, lease_s / 2, saved.floor
        )
        self._clones, self._standbys = CloneWatch(saved.run), StandbyLink(self._replicator)
        self._folder = folder = Folder(scenario, feeds, method.turn)
        self._keeper = FolderKeeper(folder, read, method.turn, self._catalogue)
        self._feeds = FeedDistributor(feeds, scenario.outlooks, self._replicator)
        self._devices = Devices(folder, self._replicator, self._feeds, lease_s)
        self._lookout = Lookout(scenario, self._devices.sessions, self._catalogue)
        self._orphans = alarms.Orphans(self._catalogue, folder.roster)
        self._scheduler = Scheduler(Planner(scenario, method), self._devices.sessions, lease_s)
        self._audit = AuditRecorder(self._catalogue, self._journal, self._devices, saved.last_alive)
        self._queries = Queries(scenario)
        self._heartbeat = Heartbeat(lease_s)
        self.round_timer, self.alarm_log = RoundTimer(), AlarmLog(self._journal)

        self.epoch: Epoch | None = None  # ours, while we lead
        self._reviewed: object = None  # what the last look over the fleet went by
        self._stepped_at = self._refresh_at = -math.inf
        self._review_at = self._reviewed_at = -math.inf

    def _take_name(self, name: str) -> None:
        self.id, self.name = name, f"coordinator.{name}"
        self.subscriptions = (
            topics.coordinator(None, "presence"),
            topics.change(None),
            topics.ROSTER,
            topics.coordinator(name, "inbox"),
            topics.coordinator(name, "run"),
            topics.device(None, "report"),
            topics.question(None),
            topics.operator_echo(None),
        )
        self.echo = topics.coordinator(name, "echo")
        self.will = Publish(topics.coordinator(name, "presence"), b"", retain=True)
        self.farewell = Publish(self.will.topic, b"", retain=True)

    # What others may read

    def health(self, now: Now) -> dict[str, Any]:
        return {"clock": self._clock.state(now), "storage_fault": self._journal.fault}

    @property
    def leader(self) -> Presence | None:
        return self._heartbeat.last if self.epoch else self._election.rival

    def snapshot(self, now: Now) -> FleetSnapshot:
        presences = self._election.presences()
        if self._heartbeat.last:
            presences[self.id] = self._heartbeat.last
        devices = self._devices
        fleet = FleetView(self._catalogue, devices.roster, True, devices.last_words(), presences)
        time, active, volumes = self._time(now), self._active(now), self._lookout.volumes
        return FleetSnapshot(
            self.scenario, fleet, time, active, self.state_folder, volumes, self._feeds.twins
        )

    def _time(self, now: Now) -> float:
        return self._clock.steady(now) or now.wall

    def _active(self, now: Now) -> ActiveSet:
        time = self._time(now)
        return self._tracker.at(self._clock.latest(now) or time, time)

    @property
    def _review_pause_s(self) -> float:
        by_size = len(self._devices.sessions) * REVIEW_PAUSE_PER_DEVICE_S
        return max(REVIEW_PAUSE_S, min(by_size, self._lease_s / RETRIES_PER_LEASE))

    # What the coordinator learns

    def _observe(self, now: Now) -> None:
        self._clock.observe(now)
        if now.mono - self._stepped_at > FROZEN_S:
            self._excuse_silence(now.mono)
        self._stepped_at = now.mono

    def _connect(self, out: Effects) -> None:
        self._replicator.reconnect()
        self._feeds.reconnect()
        self._lookout.reconnect()
        self._clones.reconnect()
        self._audit.interrupt()
        self._heartbeat.hasten()
        self._refresh_at = out.now.mono + self._lease_s
        self._devices.reconnect()
        self._excuse_silence(out.now.mono)

    def _excuse_silence(self, mono: float) -> None:
        self._election.excuse_silence(mono)
        self._devices.excuse_silence(mono)
        self._folder.source.reissue.excuse_silence(mono)

    def _receive(self, message: Received, retained: bool, out: Effects) -> None:
        data = message.payload
        match topics.parse(message.topic):
            case ("device", device, "report") if data:
                self._take_report(device, decode(data, Report | Gone, MAX_REPORT_BYTES), out)
            case ("device", detector, "count") if data and self.epoch and not retained:
                self._lookout.take_count(detector, data)
            case _ if message.topic == topics.FEED_SAMPLE:
                if retained or not self.epoch:
                    self._feeds.see_sample(bool(data), out.now.mono)
            case ("catalogue", "base") if data:
                self._replicator.take_base(decode(data, Records).records, bool(self.epoch), out)
            case ("catalogue", token) if data:
                self._take_change(token, data, retained, out)
            case ("catalogue", token):
                self._replicator.drop_change(token)
            case ("coordinator", name, "presence"):
                self._election.hear(name, decode(data, Presence) if data else None, out)
                if not self.epoch and (leader := self._election.rival):
                    self._standbys.follow(leader)
            case ("coordinator", self.id, "inbox"):
                self._take_from_peer(decode(data, Records | Part), out)
            case ("coordinator", self.id, "run"):
                self._clones.hear(data, retained)
            case ("operator", name, "question") if self.epoch and not retained:
                self._take_question(name, decode(data, Question, MAX_REPORT_BYTES), out)
            case ("operator", name, "echo") if FIRST_RELEASE_OPERATOR.fullmatch(name):
                self._feeds.see_first_release(out.now.mono)
            case (topics.ROSTER,) if retained or not self.epoch:
                self._devices.see_roster(data)

    def _take_report(self, device: str, word: Report | Gone, out: Effects) -> None:
        self._review_at = min(self._review_at, self._reviewed_at + self._review_pause_s)
        self._lookout.hear(device, word)
        if report := self._devices.hear(device, word, out):
            self._election.see(report.epoch)
            if self.epoch:
                self._devices.check_catalogue(device, report, out)
                wholes, time = self._devices.sessions[device].catch_up.tries, self._time(out.now)
                self._folder.source.reissue.hear(report, wholes, time, out)

    def _take_question(self, operator: str, question: Question, out: Effects) -> None:
        if question.about == "reload":
            self._keeper.ask(operator, question.serial)
        else:
            time = self._time(out.now)
            self._queries.take_question(operator, question, self._catalogue, time, out)

    def _take_change(self, token: str, data: bytes, retained: bool, out: Effects) -> None:
        try:
            records = decode(data, Records).records
        except PayloadError as error:
            if self.epoch:
                self._replicator.refuse_change(token, str(error), out)
            raise
        time = None if retained else self._clock.steady(out.now)
        self._replicator.take_change(token, records, time, out)

    def _take_from_peer(self, payload: Records | Part, out: Effects) -> None:
        leader = self._election.rival
        if isinstance(payload, Records):
            self._replicator.take(payload.records, out)
        elif not self.epoch and leader and leader.epoch == payload.epoch:
            self._heartbeat.hasten()
            self._standbys.take(payload)

    def _serve(self, request: Request, out: Effects) -> None:
        if isinstance(request, Command):
            self._replicator.send(request, out)
        elif isinstance(request, Query):
            self._queries.take(request, out)
        elif isinstance(request, Acknowledge):
            self.alarm_log.acknowledge(request, out)
            self._heartbeat.hasten()
        elif isinstance(request, Reload):
            self._keeper.signal()

    def _finish(self, done: Done[Any], out: Effects) -> None:
        if self._journal.finish(done, out) or self._queries.finish(done, out):
            return
        if self._keeper.finish(done, self.id, self._time(out.now), out):
            self._take_folder(out)
        elif not (self._feeds.finish(done, out) or self._lookout.finish(done, out)):
            self._scheduler.finish(done, out)
            self._review_at = -math.inf

    def _take_folder(self, out: Effects) -> None:
        folder, demand = self._keeper.folder, self._keeper.demand
        self._heartbeat.hasten()
        if demand.scenario is self.scenario and folder is self._folder:
            return
        if folder is not self._folder:
            self._feeds.take_folder(folder.feeds, folder.scenario.outlooks)
            self._lookout.take_folder(folder.scenario)
            self._orphans.take_roster(folder.roster)
        self._folder, self.scenario, self._review_at = folder, demand.scenario, -math.inf
        self._devices.take_folder(folder, demand, out.now.mono)
        self._scheduler.take_scenario(self.scenario)
        self._queries.take_scenario(self.scenario)

    # What it does about that

    def _advance(self, out: Effects) -> None:
        self._scheduler.load_search(out)
        if self.connected and (name := self._clones.new_name(self.id, out)):
            self._take_name(name)
            self._election.rename(name)
            self.connected = False
            out.reconnect()
        time = self._clock.steady(out.now)
        self._keeper.advance(time, None if self.epoch else self._election.rival, out)
        if self.connected and time is not None and not self._keeper.awaits_first_hour:
            self._election.advance(time, out)
            if self._election.epoch != self.epoch:
                self._change_role(out)
            if self.epoch:
                self._lead(self.epoch, time, out)
            self._audit.advance(self.scenario, self._active(out.now), out)
        self._queries.advance(partial(self.snapshot, out.now), out)
        if self.connected:
            self._present(out)
            if out.due(self._refresh_at):  # a busy broker may have dropped a change on its way here
                self._refresh_at = out.now.mono + self._lease_s
                out.refresh(topics.change(None))
        self._journal.advance(self._clock.passed(out.now), out)

    def _change_role(self, out: Effects) -> None:
        self.epoch = self._election.epoch
        self._review_at = -math.inf
        self._folder.source.hasten()
        self._scheduler.stand_down()
        self._feeds.stand_down()
        self._lookout.stand_down(self._folder.scenario)
        self._devices.stand_down()
        self._standbys.stand_down()
        self._heartbeat.hasten()
        if names := self._folder.source.overruled(self._catalogue):
            out.warn(f"an operator's word stands over the folder's events {names[:20]}")

    def _lead(self, epoch: Epoch, time: float, out: Effects) -> None:
        feeds, devices, catalogue = self._feeds, self._devices, self._catalogue
        lookout = self._lookout
        if feeds.advance(lookout.listing, devices.first_release, time, out):
            devices.expect_new_lists()
        lookout.take_counts(chain.from_iterable(own.counts for own in feeds.pollers.values()))
        peers_agree = self._election.peers_agree(out.now.mono)
        if (source := self._folder.source).is_due(peers_agree, out):
            listings = feeds.listings(out.now.mono)
            self._replicator.take([*source.revisions(catalogue, self.id, time, listings)], out)
            self._replicator.forget(self._clock.passed(out.now))
        devices.folder_is_outdated = source.is_outdated(catalogue, self.id)
        devices.publish_roster(out)
        self._replicator.publish(out)

        active = self._active(out.now)
        out.wake_by(out.now.mono + self._tracker.wait_s())
        lookout.advance(active, time, out)
        self._scheduler.advance(epoch, out)
        given = active, catalogue.mode, feeds.shed, lookout.volumes
        if given != self._reviewed or out.due(self._review_at):
            is_fast = self._clock.state(out.now) == "fast"
            devices.tend(epoch, None if is_fast else time, out)
            self._scheduler.review(epoch, catalogue.mode, active, feeds.shed, lookout.volumes, out)
            self._reviewed, self._reviewed_at = given, out.now.mono
            self._review_at = max(out.wake_at, out.now.mono + self._review_pause_s)
        devices.supply(epoch, self._clock.passed(out.now), out)
        if feeds.lists and catalogue.feed:
            standbys, dates = self._election.presences(), catalogue.feed.changed_at
            self._standbys.supply(standbys, epoch, feeds.lists.everything, dates, out)

    def _present(self, out: Effects) -> None:
        scheduler = self._scheduler
        plan = scheduler.settled, scheduler.quality, scheduler.alarms
        news = (self.epoch, plan, self._feeds.revisions, *self._devices.states.values())
        self._heartbeat.advance(self.will.topic, news, partial(self._presence, out), out)
        if leader := self.leader:
            self.round_timer.follow(leader, out.now.wall)

    def _presence(self, out: Effects, serial: int) -> Presence:
        now, time = out.now, self._clock.steady(out.now)
        feeds = self._feeds.statuses(self._time(now), now.mono) if self.epoch else ()
        own = chain(
            alarms.about_coordinator(self._clock, self._journal, self._clones, now),
            self._scheduler.alarms,
            alarms.about_catalogue(self._catalogue, self._folder.source, self.id),
            filter(None, [self._keeper.refusal]),
            self._orphans.alarms(self._time(now)) if self.epoch else (),
            self._feeds.alarms(),
            self._lookout.alarms() if self.epoch else (),
            alarms.about_feeds(feeds),
            alarms.about_devices(self._devices, self._catalogue, now.mono),
            alarms.about_outages(self._devices) if self.epoch else (),
        )
        others = (text for one in self._election.presences().values() for text in one.alarms)
        self.alarm_log.review(own, others, out)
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
            alarms=self.alarm_log.for_presence(),
            acknowledged=self.alarm_log.acknowledgements(),
            feeds=feeds,
            cert_end=self.certificate_end,
            generation=GENERATION,
            reloaded=self._keeper.reloaded,
            progress=self._standbys.assembler.progress,
            feed_list=self._catalogue.feed.digest if self._catalogue.feed else None,
        )

"""Gathers what detectors and devices say, and has it looked over. Part of the state machine.

A count is only put in a line here, so that no sensor can hold up a command.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from mbmap.catalogue.active import ActiveSet
from mbmap.catalogue.replica import Catalogue
from mbmap.errors import some
from mbmap.model.entities import Event
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.protocol import topics
from mbmap.protocol.codec import PayloadError, decode_count
from mbmap.protocol.machine import Done, Effects, Work
from mbmap.protocol.payloads import Gone, Report, Sighting
from mbmap.sensing.events import TRAVEL_TIME, is_queue
from mbmap_coordinator.catalogue.sources import Listing
from mbmap_coordinator.devices.session import DeviceSession
from mbmap_coordinator.sensing.road_watch import Counted, Findings, Look, RoadWatch

MAX_WAITING = 100_000  # counts; beyond that the oldest are dropped
PAUSE_S = 0.5  # between looks
LOOK_EVERY_S = FIRST_POLL_S = 5.0
VOLUMES_PAUSE_S = 10.0  # each change of volumes is a new plan
ENDED_QUEUE_S = 7200.0  # for so long, a queue that an operator has ended may still be there


class Lookout:
    """Keeps the listing of sensed events, and the volumes that detectors have counted."""

    def __init__(
        self, scenario: Scenario, sessions: Mapping[str, DeviceSession], catalogue: Catalogue
    ) -> None:
        self._sessions, self._catalogue = sessions, catalogue
        self._watch: RoadWatch | None = None
        self._looking: Work[Findings] | None = None
        self._is_subscribed = False
        self.stand_down(scenario)

    def stand_down(self, scenario: Scenario) -> None:
        """Another leader hears later news, so what we have heard counts no longer."""
        self.listing: Listing | None = None  # until the first look
        self.volumes: Mapping[str, float] = {}
        self._counts = deque[Counted](maxlen=MAX_WAITING)
        self._sightings: dict[str, Sighting] = {}  # as of the last look
        self._watch, self._fault = None, ""
        self._first_look_at: float | None = None
        self._looked_at = self._volumes_at = -math.inf
        self.take_folder(scenario)

    def take_folder(self, scenario: Scenario) -> None:
        roads = scenario.traffic if isinstance(scenario.traffic, Roads) else None
        self._detectors = roads.detectors if roads else {}
        self._watch = RoadWatch(scenario, self._watch) if roads else None
        self._look_at, self._is_first, self._is_wanted = -math.inf, True, False

    def reconnect(self) -> None:
        self._is_subscribed = False

    def take_count(self, name: str, data: bytes) -> None:
        if name in self._sessions:
            return  # a device takes its own counts, and reports what it makes of them
        if name not in self._detectors:
            raise PayloadError(f"{name[:200]!r} is in neither devices.csv nor detectors.csv")
        count = decode_count(data)
        if count.flow or count.next_link:
            raise PayloadError("a detector counts its whole link, not a flow or a next link")
        self.take_counts([Counted(name, count)])

    def take_counts(self, counts: Iterable[Counted]) -> None:
        for count in counts:
            self._counts.append(count)
            self._look_at = -math.inf

    def hear(self, device: str, word: Report | Gone) -> None:
        if (word.sighting if isinstance(word, Report) else None) != self._sightings.get(device):
            self._look_at = -math.inf

    def advance(self, active: ActiveSet, time: float, out: Effects) -> None:
        if self._detectors and not self._is_subscribed:
            self._is_subscribed = True
            out.refresh(topics.device(None, "count"))
        if self._looking or not out.due(max(self._look_at, self._looked_at + PAUSE_S)):
            return
        if self.listing is None and self._awaits_first_poll(out):
            return
        reports = {n: s.report for n, s in self._sessions.items() if s.state == "online"}
        sightings = {n: own.sighting for n, own in reports.items() if own and own.sighting}
        earlier = [*self._earlier_queues(time)] if self._is_first else []
        is_new = self.listing is None and not (sightings or self._counts or earlier)
        self._sightings, self._looked_at, self._look_at = sightings, out.now.mono, math.inf
        if is_new or self._watch is None:
            self.listing, self.volumes, self._is_first = Listing(), {}, False
            return
        faces = {name: own.face for name, own in reports.items() if own and own.face}
        counts, approval, mono = [*self._counts], self._catalogue.needs_approval, out.now.mono
        look = Look(counts, sightings, faces, active, approval, earlier, mono, time)
        self._counts.clear()
        self._looking = out.start(Work(partial(self._watch.look, look)))
        self._is_first, self._is_wanted = False, True

    def _awaits_first_poll(self, out: Effects) -> bool:
        """Or an earlier leader's travel times would leave the signs for a moment."""
        if self._first_look_at is None:
            has_times = any(record.key[1].startswith(TRAVEL_TIME) for record in self._catalogue)
            self._first_look_at = out.now.mono + FIRST_POLL_S * has_times
        return not (self._counts or out.due(self._first_look_at))

    def _earlier_queues(self, time: float) -> Iterator[Event]:
        for record in self._catalogue:
            if isinstance(event := record.body, Event) and is_queue(event) and event.links:
                until = record.version / 1e6 + ENDED_QUEUE_S if record.ended else record.expiry
                if time < until:
                    yield event

    def finish(self, done: Done[Any], out: Effects) -> bool:
        """False if the task is another's."""
        if not (looked := done.of(self._looking)):
            return False
        self._looking, self._fault, mono = None, done.fault, out.now.mono
        found = looked.result if self._is_wanted else None
        if found:
            if self.listing is None or found.bodies != self.listing.bodies:
                self.listing = Listing(found.bodies)
            if found.volumes != self.volumes and mono >= self._volumes_at:
                self.volumes, self._volumes_at = found.volumes, mono + VOLUMES_PAUSE_S
        if not found or found.is_live or self.volumes:
            self._look_at = min(self._look_at, mono + LOOK_EVERY_S)
        return True

    def alarms(self) -> Iterator[str]:
        if self._fault:
            yield f"the coordinator cannot follow its detectors: {self._fault}"
        online = (session for session in self._sessions.values() if session.state == "online")
        if unheard := [own.name for own in online if own.report and own.report.is_unheard]:
            yield (
                f"the broker's access rules keep what {some(map(repr, unheard))} senses from other "
                "devices, which need it when no coordinator runs: run `mbmap provision` again, "
                "and give the broker its new acl"
            )

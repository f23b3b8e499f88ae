"""Every alarm: what is wrong with the coordinator, a feed, a device or an override."""

from collections.abc import Iterable, Iterator, Mapping

from mbmap.catalogue.records import Key, Record
from mbmap.catalogue.replica import FOLDERS_ROOM, Catalogue
from mbmap.engine.constraints import Constraints, Rules
from mbmap.errors import some
from mbmap.files.times import format_time
from mbmap.model.entities import Event
from mbmap.model.matrix import Assignment
from mbmap.model.overrides import Override
from mbmap.model.scenario import Outlook
from mbmap.protocol.clock import Clock, Now
from mbmap.protocol.payloads import FeedStatus, Roster
from mbmap_coordinator.catalogue.sources import FolderSource
from mbmap_coordinator.devices.fleet import Devices
from mbmap_coordinator.election import CloneWatch
from mbmap_coordinator.journal import Journal

NEARLY_FULL = FOLDERS_ROOM - 0.001


def about_coordinator(
    clock: Clock, journal: Journal, clones: CloneWatch, now: Now
) -> Iterator[str]:
    if (state := clock.state(now)) == "untrusted":
        yield (
            f"not leading until NTP or GPS sets the clock to after {format_time(clock.floor)}; "
            "if it is right, start with --clock system"
        )
    elif state != "trusted":
        yield f"the coordinator's clock has jumped, and is {state}"
    if journal.fault:
        yield f"the coordinator cannot store anything: {journal.fault}"
    if clones.alarm_until > now.mono:
        yield "two coordinators had one id, as after copying a disk; each has taken a new one"


def about_catalogue(catalogue: Catalogue, folder: FolderSource, name: str) -> Iterator[str]:
    if catalogue.fullness >= NEARLY_FULL:
        yield (
            f"the catalogue is full, at {len(catalogue.shared):,} records: the folder's least "
            "important events are shed, and the room that is left is for operators"
        )
    if folder.is_outdated(catalogue, name):
        yield (
            f"coordinator {name} has an older folder than the fleet, and leaves the fleet's events "
            "as they are: copy the current folder to it, or save a file of this one again to "
            "make it the current one, and reload it"
        )
    elif folder.is_foreign(catalogue):
        yield f"coordinator {name} has another folder than the fleet, and will use it if it leads"


class Orphans:
    """Operators' records that name what the folder lacks, as after a link was renamed."""

    def __init__(self, catalogue: Catalogue, roster: Roster) -> None:
        self._catalogue, self._changed = catalogue, catalogue.watch(feeds=False)
        self._alarms: dict[Key, tuple[str, float]] = {}  # each with its record's expiry
        self.take_roster(roster)

    def take_roster(self, roster: Roster) -> None:
        self._links, self._devices = roster.link_set, {*roster.devices}
        self._changed.update(dict.fromkeys(self._catalogue.shared))

    def alarms(self, time: float) -> Iterator[str]:
        for key in self._changed:
            self._alarms.pop(key, None)
            record = self._catalogue.shared.get(key)
            is_live = record and record.source == "operator" and not record.ended
            if record and is_live and (alarm := self._about(record)):
                self._alarms[key] = alarm, record.expiry
        self._changed.clear()
        return (alarm for alarm, expiry in self._alarms.values() if time < expiry)

    def _about(self, record: Record) -> str:
        body = record.body
        if isinstance(body, Event) and (lost := [n for n in body.links if n not in self._links]):
            return (
                f"event {body.id!r} lies on link {some(map(repr, lost))}, which the folder "
                "lacks, so no device tells of it there: add it again, or end it"
            )
        if isinstance(body, Override) and body.device and body.device not in self._devices:
            return f"override {body.id} names a device that the folder does not have: lift it"
        return ""


def about_feeds(feeds: Iterable[FeedStatus]) -> Iterator[str]:
    for feed in feeds:
        if feed.state in ("failing", "stale"):
            yield f"feed {feed.name} is {feed.state}: {feed.fault or 'it does not answer'}"


def unmet(
    rules: Rules,
    constraints: Mapping[str, Constraints],
    unshowable: Assignment,
    absent: Mapping[str, Outlook],
) -> Iterator[str]:
    """`constraints` has the devices that an override binds, less those `absent` from a plan."""
    for event in rules.critical:
        near = ((d, rules.on(d, own)) for d, own in absent.items() if own.concerns(event))
        out_of_use = [device for device, own in near if own and event.id in own.critical]
        upstream = {d: own for d, own in constraints.items() if event.id in own.critical}
        missing = {device: own for device, own in upstream.items() if event.id in own.untold}
        tellers = rules.tellers(event.id)
        banned = [device for device in missing if rules.banned(device) & tellers]
        subject = f"critical event {event.id!r}"
        if not upstream:
            yield f"{subject} has no working device upstream"
        elif not tellers:
            yield f"{subject} has no message that may be shown"
        else:
            if banned:
                yield f"{subject} is kept off {some(map(repr, banned))} by an override"
            if full := [device for device in missing if device not in banned]:
                yield f"{subject} does not fit on {some(map(repr, full))}"
            yield from (
                f"{subject} misses {device!r}, which is out of use" for device in out_of_use
            )
    for pin in rules.overrides:
        if pin.action == "pin" and pin.device and pin.device in constraints:
            if pin.message in constraints[pin.device].crowded_out:
                yield f"there is no room for the pinned {pin.message!r} on {pin.device!r}"
            elif pin.message in (*unshowable.get(pin.device, ()), *constraints[pin.device].misfits):
                yield f"the output of {pin.device!r} cannot show the pinned {pin.message!r}"


def about_devices(devices: Devices, catalogue: Catalogue, mono: float) -> Iterator[str]:
    sessions = devices.sessions
    for device, session in sessions.items():
        if session.twins.alarm_until > mono:
            yield f"two boxes are using the id {device!r}"
        if session.overfull and session.state == "online":
            yield f"{device!r} reports more than its capacity holds"
    reports = (m.report for m in sessions.values() if m.report and m.state == "online")
    unstored = set()
    for claim in {c for r in reports if r.catalogue != catalogue.digest for c in r.unshared}:
        held = catalogue.get((claim.kind, claim.id))
        if not held or held.source != "operator" or held.version < claim.version:
            unstored.add(f"{claim.kind} {claim.id!r}" if claim.id else claim.kind)
    for subject in sorted(unstored):
        yield f"devices hold a command about {subject} that was never stored: send it again"
    for device in sorted(devices.strangers):
        yield f"{device!r} is not in the folder"


def about_outages(devices: Devices) -> Iterator[str]:
    """One for each device, so that acknowledging it does not cover the next."""
    for device, session in devices.sessions.items():
        if session.state == "lost":
            yield f"{device!r} is lost: nobody knows what it shows"
        elif session.state == "online" and session.report and session.report.output_fault:
            yield f"the output of {device!r} has failed"

"""The fleet's status: what `mbmap status --json` prints, and the console and the metrics read."""

from collections.abc import Iterable, Mapping
from typing import Literal, TypedDict

from msgspec import Struct

from mbmap.catalogue.records import Mode, Record
from mbmap.catalogue.replica import Catalogue
from mbmap.files.times import format_time
from mbmap.model.entities import MAX_TIME
from mbmap.model.overrides import Action, Override
from mbmap.operator import certificates
from mbmap.operator.view import FleetView
from mbmap.protocol.payloads import ClockState, FeedState, FeedStatus, Gone, Report, SensorState


class Described(TypedDict):
    """An override in force. Times are ISO 8601, in UTC."""

    id: str
    action: Action
    device: str | None
    message: str | None
    event: str | None
    owner: str
    reason: str
    start: str
    end: str


class Leadership(Struct):
    """Whether a coordinator leads, and how many stand by."""

    online: bool
    algorithm: str | None
    standbys: int


class Carriers(Struct):
    """The devices that have confirmed a message about an event."""

    devices: list[str]


class HeldText(Struct):
    """A feed's text that is held back, under one of the messages that have it."""

    message: str
    text: str
    events: list[str]
    # Of a message that signs word: their words. The command line asks the coordinator for them.
    words: list[str] = []


class RejectedText(HeldText, kw_only=True):
    owner: str


class Approval(Struct):
    """The feeds' texts that are held back, for events that are active or still to come."""

    required: bool
    pending: list[HeldText]
    rejected: list[RejectedText]


class FeedHealth(Struct):
    """How a feed's last poll went."""

    state: FeedState
    last_good: str | None
    events: int
    unmatched: int
    skipped: int
    fault: str | None
    detectors: int | None = None  # that work, if it is a feed of counts


class DeviceStatus(Struct):
    """`messages` are those that its output has confirmed, and `wanted` those that it chose."""

    online: bool
    state: Literal["online", "lost", "stopped", "unseen"]
    mode: Mode
    messages: list[str]
    wanted: list[str]
    shadow: bool
    face: str | None
    multi: str | None  # what is on that face
    held_by: str | None  # another system, or someone at the sign
    other_message: str | None  # what that shows
    sensor: SensorState | None
    clock: ClockState | None
    faults: list[str]


class Status(Struct):
    """`benefit`, `cost`, `upper_bound` and `gap` are null while no coordinator leads."""

    mode: Mode
    coordinator: Leadership
    settled: bool
    benefit: float | None
    cost: float | None
    upper_bound: float | None
    gap: float | None
    alarms: list[str]
    acknowledged: dict[str, str]  # those of the alarms, and by whom
    warnings: list[str]
    overrides: list[Described]
    critical: dict[str, Carriers]
    approval: Approval
    feeds: dict[str, FeedHealth]
    devices: dict[str, DeviceStatus]


def status_of(fleet: FleetView, time: float) -> Status:
    leader, online, coordinators = fleet.leader(time), fleet.online(time), fleet.coordinators(time)
    quality = leader.quality if leader else None
    known = fleet.roster.devices if fleet.roster else sorted(fleet.reports)
    certificate_ends = [("a coordinator", presence.cert_end) for presence in coordinators]
    certificate_ends += ((f"device {name!r}", report.cert_end) for name, report in online.items())
    return Status(
        mode=fleet.catalogue.mode,
        coordinator=Leadership(
            online=leader is not None,
            algorithm=leader.algorithm if leader else None,
            standbys=sum(presence is not leader for presence in coordinators),
        ),
        settled=bool(leader and leader.settled),
        benefit=quality.benefit if quality else None,
        cost=quality.cost if quality else None,
        upper_bound=quality.upper_bound if quality else None,
        gap=quality.gap if quality else None,
        alarms=list(dict.fromkeys(alarm for one in coordinators for alarm in one.alarms)),
        acknowledged={text: by for one in coordinators for text, by in one.acknowledged.items()},
        warnings=certificates.warnings(certificate_ends, time),
        overrides=overrides(fleet.catalogue, time),
        critical=_critical(fleet.catalogue, online, time),
        approval=approval(fleet.catalogue, time),
        feeds={feed.name: _feed(feed) for feed in (leader.feeds if leader else ())},
        devices={
            name: _online(online[name]) if name in online else _absent(fleet.reports.get(name))
            for name in (*known, *online)
        },
    )


def overrides(catalogue: Catalogue, time: float) -> list[Described]:
    """Those in force, the oldest first."""
    return [described(catalogue, override) for override in catalogue.overrides(time)]


def described(catalogue: Catalogue, override: Override) -> Described:
    record = catalogue.get(("override", override.id))
    assert record
    return {
        "id": override.id,
        "action": override.action,
        "device": override.device,
        "message": override.message,
        "event": override.event,
        "owner": record.owner,
        "reason": override.reason,
        "start": _moment(record.version / 1e6),
        "end": _moment(override.end),
    }


def what_it_meets(catalogue: Catalogue, records: Iterable[Record], time: float) -> str:
    """What to tell an operator whose records say the same as another's override. Ask first."""
    for record in records:
        held = catalogue.get(record.key)
        if record.ended or not held or held.ended or held.expiry <= time:
            continue
        if isinstance(body := held.body, Override):
            theirs = f"the {body.action} by {held.owner}, until {_moment(body.end)}"
            if record == held:
                return f"{theirs}, lasts longer, and so stands; lift it first to shorten it"
            if record.owner != held.owner:
                return f"it replaces {theirs}"
            if record.expiry < held.expiry:
                return f"it shortens {theirs}"
    return ""


def not_blank(fleet: FleetView, override: Override, time: float) -> dict[str, str]:
    """The devices that a stop or a blank binds and that may still be lit, each with the cause."""
    online, found = fleet.online(time), {}
    for device in filter(override.binds, fleet.roster.devices if fleet.roster else online):
        if (report := online.get(device)) is None:
            found[device] = "offline"
        elif report.output_fault or report.held_by:
            found[device] = "failed" if report.output_fault else "held"
        elif report.messages or report.words:
            found[device] = "unconfirmed"
    return found


def approval(catalogue: Catalogue, time: float) -> Approval:
    pending: dict[str, HeldText] = {}
    rejected: dict[str, RejectedText] = {}
    for message, verdict in catalogue.held_back(time):
        if verdict:
            first = RejectedText(message.id, message.text, [], owner=verdict.owner)
            entry: HeldText = rejected.setdefault(message.text, first)
        else:
            entry = pending.setdefault(message.text, HeldText(message.id, message.text, []))
        entry.events += message.events
    for entry in (*pending.values(), *rejected.values()):
        entry.events = sorted(set(entry.events))
    return Approval(catalogue.needs_approval, [*pending.values()], [*rejected.values()])


def _critical(
    catalogue: Catalogue, online: Mapping[str, Report], time: float
) -> dict[str, Carriers]:
    found = {}
    for event in filter(None, (override.event for override in catalogue.overrides(time))):
        tellers = {message.id for message in catalogue.messages_about(event)}
        carriers = (d for d, report in online.items() if not tellers.isdisjoint(report.messages))
        found[event] = Carriers(sorted(carriers))
    return found


def _online(report: Report) -> DeviceStatus:
    faults = {
        "outlook": "" if report.outlook else "none yet",
        "output": report.output_fault,
        "storage": report.storage_fault,
    }
    return DeviceStatus(
        online=True,
        state="online",
        mode=report.mode,
        messages=list(report.messages),
        wanted=list(report.messages if report.wanted is None else report.wanted),
        shadow=report.shadow,
        face=str(report.face) if report.face else None,
        multi=report.multi or None,
        held_by=report.held_by or None,
        other_message=report.other_message or None,
        sensor=report.sensor,
        clock=report.clock,
        faults=[f"{part}: {fault}" for part, fault in faults.items() if fault]
        + [f"sign: {fault}" for fault in report.sign_faults],
    )


def _absent(last: Report | Gone | None) -> DeviceStatus:
    return DeviceStatus(
        online=False,
        state="unseen" if last is None else last.cause if isinstance(last, Gone) else "lost",
        mode="local",
        messages=[],
        wanted=[],
        shadow=False,
        face=None,
        multi=None,
        held_by=None,
        other_message=None,
        sensor=None,
        clock=None,
        faults=[],
    )


def _feed(feed: FeedStatus) -> FeedHealth:
    last_good = None if feed.last_good is None else _moment(feed.last_good)
    return FeedHealth(
        feed.state,
        last_good,
        feed.events,
        feed.unmatched,
        feed.skipped,
        feed.fault or None,
        feed.detectors,
    )


def _moment(time: float) -> str:
    return format_time(int(min(time, MAX_TIME)))

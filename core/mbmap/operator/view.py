"""A fleet as an operator sees it, from what the broker holds. It needs no coordinator."""

import logging
from time import gmtime, strftime
from typing import Any

from mbmap.catalogue.replica import Catalogue
from mbmap.operator import certificates, status
from mbmap.protocol import topics
from mbmap.protocol.codec import MAX_REPORT_BYTES, PayloadError, decode
from mbmap.protocol.machine import Received
from mbmap.protocol.payloads import HEARTBEAT_S, FeedStatus, Gone, Presence, Records, Report, Roster

# A broker that restarts from its own disk sends no wills, so what it retains is also aged.
STALE_BEATS = 3
CLOCK_SKEW_S = 30.0

ALL_TOPICS = (
    topics.change(None),
    topics.ROSTER,
    topics.coordinator(None, "presence"),
    topics.device(None, "report"),
)

log = logging.getLogger(__name__)


class FleetView:
    def __init__(self) -> None:
        self.catalogue = Catalogue()
        self.roster: Roster | None = None
        self.has_base = False  # without it, the catalogue may be only a part
        self._reports: dict[str, Report | Gone] = {}
        self._presences: dict[str, Presence] = {}

    def take(self, message: Received) -> None:
        data = message.payload
        try:
            match topics.parse(message.topic):
                case ("device", device, "report") if data:
                    self._reports[device] = decode(data, Report | Gone, MAX_REPORT_BYTES)
                case ("catalogue", token) if data:
                    self.catalogue.merge(decode(data, Records).records)
                    self.has_base |= token == "base"
                case (topics.ROSTER,) if data:
                    self.roster = decode(data, Roster)
                case ("coordinator", name, "presence") if data:
                    self._presences[name] = decode(data, Presence)
                case ("coordinator", name, "presence"):
                    self._presences.pop(name, None)
        except PayloadError as error:
            log.warning("dropped a bad payload on %r: %s", message.topic[:300], error)

    def coordinators(self, time: float) -> list[Presence]:
        return [p for p in self._presences.values() if _is_fresh(p.time, p.beat_s, time)]

    def leader(self, time: float) -> Presence | None:
        leaders = (presence for presence in self.coordinators(time) if presence.epoch)
        return max(leaders, key=lambda presence: presence.epoch or (), default=None)

    def online(self, time: float) -> dict[str, Report]:
        leader = self.leader(time)
        lost = set(leader.lost if leader else ())
        return {
            device: report
            for device, report in self._reports.items()
            if isinstance(report, Report)
            and device not in lost
            and _is_fresh(report.time, HEARTBEAT_S, time)
        }

    def status(self, time: float) -> dict[str, Any]:
        """What `mbmap status --json` prints."""
        leader, online = self.leader(time), self.online(time)
        quality = leader and leader.quality
        known = self.roster.devices if self.roster else sorted(self._reports)
        return {
            "mode": self.catalogue.mode,
            "coordinator": {
                "online": leader is not None,
                "algorithm": leader and leader.algorithm,
                "standbys": len(self.coordinators(time)) - (leader is not None),
            },
            "settled": bool(leader and leader.settled),
            "benefit": quality and quality.benefit,
            "cost": quality and quality.cost,
            "upper_bound": quality and quality.upper_bound,
            "gap": quality and quality.gap,
            "alarms": [alarm for p in self.coordinators(time) for alarm in p.alarms],
            "warnings": certificates.warnings(
                [("a coordinator", p.cert_end) for p in self.coordinators(time)]
                + [(f"device {name!r}", report.cert_end) for name, report in online.items()],
                time,
            ),
            "overrides": status.overrides(self.catalogue, time),
            "critical": status.critical(self.catalogue, online, time),
            "approval": status.approval(self.catalogue, time),
            "feeds": {feed.name: _feed(feed) for feed in (leader.feeds if leader else ())},
            "devices": {name: self._device(name, online.get(name)) for name in (*known, *online)},
        }

    def _device(self, name: str, report: Report | None) -> dict[str, Any]:
        if report is None:
            last = self._reports.get(name)
            state = "unseen" if last is None else last.cause if isinstance(last, Gone) else "lost"
            unknown: dict[str, Any] = {"sensor": None, "clock": None, "faults": []}
            return {
                "online": False,
                "state": state,
                "mode": "local",
                "messages": [],
                "wanted": [],
                "shadow": False,
                "face": None,
                "held_by": None,
                "other_message": None,
                **unknown,
            }
        faults = {
            "outlook": "" if report.outlook else "none yet",
            "output": report.output_fault,
            "storage": report.storage_fault,
        }
        return {
            "online": True,
            "state": "online",
            "mode": report.mode,
            "messages": list(report.messages),
            "wanted": list(report.messages if report.wanted is None else report.wanted),
            "shadow": report.shadow,
            "face": report.face and str(report.face),
            "held_by": report.held_by or None,
            "other_message": report.other_message or None,
            "sensor": report.sensor,
            "clock": report.clock,
            "faults": [f"{part}: {fault}" for part, fault in faults.items() if fault]
            + [f"sign: {fault}" for fault in report.sign_faults],
        }


def _feed(feed: FeedStatus) -> dict[str, Any]:
    good = feed.last_good
    return {
        "state": feed.state,
        "last_good": good and strftime("%Y-%m-%dT%H:%M:%SZ", gmtime(good)),
        "events": feed.events,
        "unmatched": feed.unmatched,
        "skipped": feed.skipped,
        "fault": feed.fault or None,
    }


def _is_fresh(sent: float | None, beat_s: float, time: float) -> bool:
    return sent is None or time - sent <= STALE_BEATS * beat_s + CLOCK_SKEW_S

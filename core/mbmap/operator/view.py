"""A fleet as an operator sees it."""

import logging
import statistics
from dataclasses import dataclass, field

from mbmap.catalogue.feed_list import feed_of
from mbmap.catalogue.replica import Catalogue
from mbmap.model.surroundings import SENSED
from mbmap.protocol import topics
from mbmap.protocol.clock import TOLERANCE_S
from mbmap.protocol.codec import MAX_REPORT_BYTES, PayloadError, decode
from mbmap.protocol.machine import Received
from mbmap.protocol.payloads import HEARTBEAT_S, Gone, Presence, Records, Report, Roster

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


@dataclass
class FleetView:
    """The catalogue, and the last word of each device and coordinator.

    The command line fills one from what the broker retains, and so needs no coordinator. A
    coordinator gives out its own.
    """

    catalogue: Catalogue = field(default_factory=Catalogue)
    roster: Roster | None = None
    has_base: bool = False  # without it, the catalogue may be only a part
    reports: dict[str, Report | Gone] = field(default_factory=dict)
    presences: dict[str, Presence] = field(default_factory=dict)
    looked_up: set[str] = field(default_factory=set)  # feeds' ids that a coordinator was asked for

    def is_fed(self, name: str) -> bool:
        """Whether an id is a feed's, or sensed. The broker has none of those."""
        return feed_of(name) in (SENSED, *(self.roster.feeds if self.roster else ()))

    def would_know(self, name: str) -> bool:
        """Whether it would have the event or message of this id, if there were one."""
        has_feeds = self.catalogue.feed is not None or name in self.looked_up
        return self.has_base and (has_feeds or not self.is_fed(name))

    def take(self, message: Received) -> None:
        data = message.payload
        try:
            match topics.parse(message.topic):
                case ("device", device, "report") if data:
                    self.reports[device] = decode(data, Report | Gone, MAX_REPORT_BYTES)
                case ("catalogue", token) if data:
                    self.catalogue.merge(decode(data, Records).records, limited=False)
                    self.has_base |= token == "base"
                case (topics.ROSTER,) if data:
                    self.roster = decode(data, Roster)
                case ("coordinator", name, "presence") if data:
                    self.presences[name] = decode(data, Presence)
                case ("coordinator", name, "presence"):
                    self.presences.pop(name, None)
        except PayloadError as error:
            log.warning("dropped a bad payload on %r: %s", message.topic[:300], error)

    def corrected(self, time: float) -> float | None:
        """Our best guess at the fleet's time, or None if the broker casts no doubt on `time`."""
        beats = [(one.time, one.beat_s) for one in self.presences.values() if one.time is not None]
        reports = (one for one in self.reports.values() if isinstance(one, Report))
        reported = [one.time for one in reports if one.time is not None]
        if not (beats or reported):
            return None
        # The fleet's time is at least `said`, and at most `age_s` more while the speaker runs.
        said, age_s = max(beats) if beats else (statistics.median_high(reported), HEARTBEAT_S)
        if time < said - TOLERANCE_S:
            return said + age_s  # a stop had better last too long than too short
        return time if time > said + age_s + TOLERANCE_S else None  # the speaker may have gone

    def coordinators(self, time: float) -> list[Presence]:
        return [p for p in self.presences.values() if _is_fresh(p.time, p.beat_s, time)]

    def leader(self, time: float) -> Presence | None:
        leaders = (presence for presence in self.coordinators(time) if presence.epoch)
        return max(leaders, key=lambda presence: presence.epoch or (), default=None)

    def online(self, time: float) -> dict[str, Report]:
        leader = self.leader(time)
        lost = set(leader.lost if leader else ())
        return {
            device: report
            for device, report in self.reports.items()
            if isinstance(report, Report)
            and device not in lost
            and _is_fresh(report.time, HEARTBEAT_S, time)
        }


def _is_fresh(sent: float | None, beat_s: float, time: float) -> bool:
    return sent is None or time - sent <= STALE_BEATS * beat_s + CLOCK_SKEW_S

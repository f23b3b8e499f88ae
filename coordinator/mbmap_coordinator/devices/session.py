"""One device as the coordinator sees it: whether it is there, and what it has been offered.

A device is in one of these phases. Only a READY one takes part in a plan.

    UNSEEN    it has not reported since this coordinator started
    JOINING   it reports, and lacks its outlook or the time; both are on their way
    FAULTY    its output has failed, or it claims more than its capacity holds
    HELD      another system, or someone at the sign, has its sign
    SHADOWED  it is in shadow mode among real signs, and so tells nobody anything
    READY     it is offered its turns. After a reload it has a lease's time to get its new outlook
    LOST      the broker sent its will, or it has been silent for a lease
    STOPPED   it said farewell

Any report leads to one of the middle five, which operators see as "online".
"""

import math
from collections import deque
from enum import Enum, auto
from typing import Literal

from msgspec import structs

from mbmap.protocol import topics
from mbmap.protocol.backoff import Backoff
from mbmap.protocol.machine import Effects
from mbmap.protocol.outlooks import PackedOutlook
from mbmap.protocol.payloads import Beat, Epoch, Gone, Offer, Report
from mbmap_coordinator.devices.downlink import Downlink

BEATS_PER_LEASE = 3
RETRIES_PER_LEASE = 12  # of the beat, once a device has been silent for half a lease
ANSWER_DEADLINE_S = 5.0
LEAST_SILENCE_S = 2.5  # a busy agent may hold its report back for a second
TWIN_ALARM_S = 600.0

State = Literal["unseen", "online", "lost", "stopped"]
Trouble = Literal["failed", "shadow", "held", "unready"]


class Phase(Enum):
    UNSEEN = auto()
    JOINING = auto()
    FAULTY = auto()
    HELD = auto()
    SHADOWED = auto()
    READY = auto()
    LOST = auto()
    STOPPED = auto()


_OFFLINE = {"unseen": Phase.UNSEEN, "lost": Phase.LOST, "stopped": Phase.STOPPED}


class Beats:
    """When one device is sent a beat, and when the last few left."""

    def __init__(self, lease_s: float, stagger: float) -> None:
        """`stagger`, from 0 to 1, spreads the devices' beats over time."""
        self.serial = 0
        self._lease_s, self._stagger = lease_s, stagger
        self._next_at = self._last_at = -math.inf
        self._sent_at = deque[float](maxlen=RETRIES_PER_LEASE)

    def hasten(self) -> None:
        self._next_at = min(self._next_at, self._last_at + min(1, self._lease_s / 4))

    def bring_forward(self, report: Report, by: float) -> None:
        """Unless one is still on its way."""
        if report.beat == self.serial:
            self._next_at = min(self._next_at, by)

    def informed_until(self, report: Report, mono: float) -> float:
        """When we sent the last beat that it had heard. Later news may still be on its way."""
        unheard = self.serial - report.beat
        if unheard < 0 or not self._sent_at:
            return mono
        return self._sent_at[max(len(self._sent_at) - 1 - unheard, 0)]

    def take_if_due(self, silent_since: float, out: Effects) -> bool:
        # Without the retries, two lost beats in a row would lose a sound device.
        lease_s, mono = self._lease_s, out.now.mono
        retry_at = max(silent_since + lease_s / 2, self._last_at + lease_s / RETRIES_PER_LEASE)
        if not out.due(min(self._next_at, retry_at)):
            return False
        share = 1 - self._stagger / 2 if self.serial == 0 else 1
        self.serial, self._last_at = self.serial + 1, mono
        self._next_at = mono + share * lease_s / BEATS_PER_LEASE
        self._sent_at.append(mono)
        return True


class TwinWatch:
    """Notices two boxes with one id: a run that has been replaced does not go on reporting."""

    def __init__(self) -> None:
        self.alarm_until = -math.inf
        self._earlier_boot, self._earlier_serial = "", 0
        self._returns = 0

    def see_new_boot(self, last: Report | None, report: Report, mono: float) -> None:
        is_back = report.boot == self._earlier_boot and report.serial > self._earlier_serial
        self._returns = self._returns + 1 if is_back else 0
        if self._returns >= 2:
            self.alarm_until = mono + TWIN_ALARM_S
        self._earlier_boot, self._earlier_serial = (last.boot, last.serial) if last else ("", 0)


class DeviceSession:
    """A device's last report, its lease and its offer."""

    def __init__(self, name: str, downlink: Downlink, lease_s: float, stagger: float) -> None:
        self.name, self.downlink = name, downlink
        self.state: State = "unseen"
        self.report: Report | None = None
        self.overfull = False  # it claims more than its capacity holds
        self.left_in_shadow = False  # it shows nothing, and others do
        self.offer: Offer | None = None
        self.owing_since: float | None = None  # the first offer that it has yet to answer
        self.beats, self.twins = Beats(lease_s, stagger), TwinWatch()
        self.catch_up = Backoff(1, 3600)  # of its catalogue

        self._lease_s, self._inbox = lease_s, topics.device(name, "inbox")
        self._heard_at = self._reported_at = -math.inf
        self._was_late = False
        self._excused_until: float | None = None  # from having the right outlook
        self._reoffer = Backoff(1, lease_s)

    @property
    def phase(self) -> Phase:
        report = self.report
        if self.state != "online" or report is None:
            return _OFFLINE[self.state]
        is_excused = self._excused_until is not None
        if not (self.downlink.has_layout(report) or is_excused) or report.clock == "untrusted":
            return Phase.JOINING
        if report.output_fault or self.overfull:
            return Phase.FAULTY
        if report.held_by and not report.shadow:  # a trial plans as if it had the sign
            return Phase.HELD
        return Phase.SHADOWED if self.left_in_shadow else Phase.READY

    @property
    def takes_part(self) -> bool:
        return self.phase is Phase.READY

    @property
    def has_our_volumes(self) -> bool:
        return bool(self.report and self.report.outlook == self.downlink.hours_outlook.digest)

    @property
    def last_word(self) -> Report | Gone | None:
        if self.state in ("lost", "stopped"):
            return Gone(self.report.boot if self.report else "unknown", self.state)
        return self.report

    @property
    def carried(self) -> tuple[str, ...]:
        return self.report.intended if self.report and self.takes_part else ()

    @property
    def has_answered(self) -> bool:
        return bool(self.offer and self.report and self.report.answered == self.offer.stamp)

    @property
    def deadline(self) -> float:
        """When a round stops waiting for it. One that was late last time is not waited for."""
        if self.owing_since is None or self._was_late or not self.takes_part:
            return -math.inf
        return self.owing_since + ANSWER_DEADLINE_S

    def set_outlooks(self, own: PackedOutlook, hours: PackedOutlook, mono: float) -> None:
        """Dropping it from the plan until it has them would make its neighbours change twice."""
        took_part = self.takes_part
        self.downlink.set_outlooks(own, hours)
        if took_part and self.report and not self.downlink.has_layout(self.report):
            self._excused_until = mono + self._lease_s

    def hear(self, report: Report, out: Effects) -> bool:
        """Take a report, unless a later one has come. True if it was taken."""
        last, mono = self.report, out.now.mono
        if last and last.boot == report.boot:
            if report.serial <= last.serial:
                return False
        else:
            self.twins.see_new_boot(last, report, mono)
            self._start_again(report)
        if self.state != "online" or report.clock == "untrusted":
            self.beats.hasten()
        self.state, self.report = "online", report
        self._heard_at = self._reported_at = mono
        if self.downlink.has_layout(report):
            self._excused_until = None
        if self.has_answered and self.owing_since is not None:
            self._was_late, self.owing_since = mono > self.owing_since + ANSWER_DEADLINE_S, None
        elif self.offer and not self.has_answered and self.owing_since is None:
            self.owing_since = mono  # its lease has lapsed
        return True

    def _start_again(self, report: Report) -> None:
        self.downlink = self.downlink.for_generation(report.generation)
        self.withdraw()
        self._was_late, self._excused_until = False, None
        self.beats.hasten()
        self.catch_up.reset()
        self.downlink.start_again()

    def leave(self, gone: Gone) -> None:
        if self.report is None or self.report.boot == gone.boot:  # not an earlier run's will
            self.state = gone.cause
            self.withdraw()

    def excuse_silence(self, mono: float) -> None:
        self._heard_at = mono

    def withdraw(self) -> None:
        """Stop renewing its offer."""
        self.offer = self.owing_since = None
        self.downlink.withdraw_offer()

    def make(self, offer: Offer, out: Effects) -> None:
        """Send an offer, unless the device already has one that says the same."""
        if self.offer and offer.repeats(self.offer):
            return
        self.offer = offer
        if self.owing_since is None:
            self.owing_since = out.now.mono
        self._reoffer.reset()
        self.downlink.offer(offer, out)

    def tend(
        self, epoch: Epoch, time: float | None, horizon: float, feed_list: int | None, out: Effects
    ) -> None:
        """Notice silence, send again what went missing, and beat."""
        mono, report = out.now.mono, self.report
        if self.state == "online" and out.due(self._heard_at + max(self._lease_s, LEAST_SILENCE_S)):
            self.state = "lost"
            self.withdraw()
        if out.due(self._excused_until):
            self._excused_until = None
        is_owed = self.offer and not self.has_answered and not self.downlink.is_busy
        if self.offer and is_owed and self._reoffer.due(out):
            self.downlink.offer(self.offer, out)
        if self.beats.take_if_due(self._heard_at if self.state == "online" else math.inf, out):
            beat = Beat(epoch, self.beats.serial, outlook=self.downlink.outlook.digest)
            if report:
                renewed = self.offer.stamp.round if self.offer else None
                echo = min(report.uptime_s + mono - self._reported_at, 1e12)
                beat = structs.replace(
                    beat,
                    boot=report.boot,
                    round=renewed,
                    time=time,
                    horizon=horizon,
                    echo=echo,
                    feed_list=feed_list,
                    lease_s=self._lease_s,
                )
            out.publish(self._inbox, beat)


def trouble_of(report: Report) -> Trouble | None:
    """Why a device that is online cannot show what it is told to."""
    if report.output_fault:
        return "failed"
    if report.shadow:
        return "shadow"
    if report.held_by:
        return "held"
    return "unready" if not report.outlook or report.clock == "untrusted" else None

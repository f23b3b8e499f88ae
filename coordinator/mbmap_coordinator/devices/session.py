"""One device as the coordinator sees it: whether it is there, and what it has been offered."""

import math
from collections import deque
from typing import Literal

from mbmap.protocol import topics
from mbmap.protocol.backoff import Backoff
from mbmap.protocol.codec import digest
from mbmap.protocol.machine import Effects
from mbmap.protocol.payloads import Beat, Epoch, Gone, Offer, Report, Whole

BEATS_PER_LEASE = 3
RETRIES_PER_LEASE = 12  # of the beat, once a device has been silent for half a lease
ANSWER_DEADLINE_S = 5.0
LEAST_SILENCE_S = 2.5  # a busy agent may hold its report back for a second
TWIN_ALARM_S = 600.0

State = Literal["unseen", "online", "lost", "stopped"]


class DeviceSession:
    def __init__(self, name: str, outlook: bytes, lease_s: float, phase: float) -> None:
        """`phase`, from 0 to 1, spreads the devices' beats over time."""
        self.name, self.outlook, self.outlook_digest = name, outlook, digest(outlook)
        self.state: State = "unseen"
        self.report: Report | None = None
        self.overfull = False  # it claims more than its capacity holds
        self.left_in_shadow = False  # it shows nothing, and others do
        self.offer: Offer | None = None
        self.owing_since: float | None = None  # the first offer that it has yet to answer
        self.twin_until = -math.inf
        self.catch_up = Backoff(1, 3600)  # of its catalogue

        self._lease_s, self._phase = lease_s, phase
        self._inbox = topics.device(name, "inbox")
        self._heard_at = self._reported_at = self._beat_at = self._beaten_at = -math.inf
        self._beats = 0
        self._beat_times = deque[float](maxlen=RETRIES_PER_LEASE)
        self._slow = False
        self._earlier_boot: tuple[str, int] = ("", 0)  # and its last serial
        self._returns = 0
        self._reoffer, self._reoutlook = Backoff(1, lease_s), Backoff(5, 600)

    @property
    def takes_part(self) -> bool:
        report = self.report
        return bool(
            self.state == "online"
            and report
            and report.outlook == self.outlook_digest
            and report.clock != "untrusted"
            and not (report.output_fault or self.overfull or self.left_in_shadow)
            and (report.shadow or not report.held_by)  # a trial plans as if it had the sign
        )

    @property
    def is_joining(self) -> bool:
        """Online, and lacking only what the coordinator is about to give it."""
        report = self.report
        return bool(
            self.state == "online"
            and report
            and (report.outlook != self.outlook_digest or report.clock == "untrusted")
        )

    @property
    def carried(self) -> tuple[str, ...]:
        return self.report.intended if self.report and self.takes_part else ()

    @property
    def has_answered(self) -> bool:
        return bool(self.offer and self.report and self.report.answered == self.offer.stamp)

    @property
    def deadline(self) -> float:
        """When a round stops waiting for it. One that was late last time is not waited for."""
        if self.owing_since is None or self._slow or not self.takes_part:
            return -math.inf
        return self.owing_since + ANSWER_DEADLINE_S

    @property
    def _retry_at(self) -> float:
        """Without these retries, two lost beats in a row would lose a sound device."""
        if self.state != "online":
            return math.inf
        lease_s = self._lease_s
        return max(self._heard_at + lease_s / 2, self._beaten_at + lease_s / RETRIES_PER_LEASE)

    def informed_until(self, report: Report, mono: float) -> float:
        """When we sent the last beat that it had heard. Later news may still be on its way."""
        unheard = self._beats - report.beat
        if unheard < 0 or not self._beat_times:
            return mono
        return self._beat_times[max(len(self._beat_times) - 1 - unheard, 0)]

    def probe(self, report: Report, by: float) -> None:
        """Bring the next beat forward, unless one is still on its way."""
        if report.beat == self._beats:
            self._beat_at = min(self._beat_at, by)

    def _beat_soon(self) -> None:
        self._beat_at = min(self._beat_at, self._beaten_at + min(1, self._lease_s / 4))

    def hear(self, report: Report, out: Effects) -> bool:
        """Take a report, unless a later one has come. True if it was taken."""
        last, mono = self.report, out.now.mono
        if last and last.boot == report.boot:
            if report.serial <= last.serial:
                return False
        else:
            self._change_boot(last, report, mono)
        if self.state != "online" or report.clock == "untrusted":
            self._beat_soon()
        self.state, self.report = "online", report
        self._heard_at = self._reported_at = mono
        if self.has_answered and self.owing_since is not None:
            self._slow, self.owing_since = mono > self.owing_since + ANSWER_DEADLINE_S, None
        elif self.offer and not self.has_answered and self.owing_since is None:
            self.owing_since = mono  # its lease has lapsed
        return True

    def _change_boot(self, last: Report | None, report: Report, mono: float) -> None:
        # A run that has been replaced does not go on reporting, unless there are two boxes.
        boot, serial = self._earlier_boot
        self._returns = self._returns + 1 if report.boot == boot and report.serial > serial else 0
        if self._returns >= 2:
            self.twin_until = mono + TWIN_ALARM_S
        self._earlier_boot = (last.boot, last.serial) if last else ("", 0)
        self.withdraw()
        self._slow = False
        self._beat_soon()
        self.catch_up.reset()
        self._reoutlook.reset()

    def leave(self, gone: Gone) -> None:
        if self.report is None or self.report.boot == gone.boot:  # not an earlier run's will
            self.state = gone.cause
            self.withdraw()

    def excuse_silence(self, mono: float) -> None:
        self._heard_at = mono

    def withdraw(self) -> None:
        """Stop renewing its offer."""
        self.offer = self.owing_since = None

    def make(self, offer: Offer, out: Effects) -> None:
        """Send an offer, unless the device already has one that says the same."""
        if self.offer and offer.repeats(self.offer):
            return
        self.offer = offer
        if self.owing_since is None:
            self.owing_since = out.now.mono
        self._reoffer.reset()
        out.publish(self._inbox, offer)

    def send(self, payload: Whole, out: Effects) -> None:
        out.publish(self._inbox, payload)

    def tend(self, epoch: Epoch, time: float | None, horizon: float, out: Effects) -> None:
        """Notice silence, send again what went missing, and beat."""
        mono, report = out.now.mono, self.report
        if self.state == "online" and out.due(self._heard_at + max(self._lease_s, LEAST_SILENCE_S)):
            self.state = "lost"
            self.withdraw()
        if self.offer and not self.has_answered and self._reoffer.due(out):
            out.publish(self._inbox, self.offer)
        lacks_outlook = self.state == "online" and report and report.outlook != self.outlook_digest
        if lacks_outlook and self._reoutlook.due(out):
            out.publish(topics.device(self.name, "outlook"), self.outlook, retain=True)
        if out.due(min(self._beat_at, self._retry_at)):
            share = 1 - self._phase / 2 if self._beats == 0 else 1
            self._beats, self._beaten_at = self._beats + 1, mono
            self._beat_times.append(mono)
            self._beat_at = mono + share * self._lease_s / BEATS_PER_LEASE
            beat = Beat(epoch, self._beats)
            if report:
                renewed = self.offer.stamp.round if self.offer else None
                echo = min(report.uptime_s + mono - self._reported_at, 1e12)
                beat = Beat(epoch, self._beats, report.boot, renewed, time, horizon, echo)
            out.publish(self._inbox, beat)

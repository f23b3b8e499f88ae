"""Tells slow traffic from free at one detector, and takes its time over both.

Counts are gathered into samples of about half a minute. A sample is slow if enough vehicles were
slow and close together: three tractors at night are no queue. Traffic becomes slow after a minute
of such samples in a row, and free again after a minute and a half well above that speed.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

from mbmap.protocol.payloads import Count, Traffic

SLOW_KMH = 64.0  # 40 mph
BELOW_FREE_KMH = 35.0  # on slower roads, where a red light must not pass for a queue
CLEAR_ABOVE = 1.15  # times the slow speed
CRAWL_KMH = 5.0  # stands in for the speed of traffic that stands

SAMPLE_S, LONGEST_SAMPLE_S = 25.0, 120.0
LEAST_VEHICLES = 3
DENSE_PER_KM, DENSE_OCCUPANCY, STANDING_OCCUPANCY = 15.0, 12.0, 35.0

SLOW_AFTER_S, SLOW_AFTER_SAMPLES = 50.0, 2
CERTAIN_AFTER_S, CERTAIN_AFTER_SAMPLES = 75.0, 3
FREE_AFTER_S = 85.0
UNCLEAR_WEIGHT = 0.3  # towards being free, of a sample that is neither slow nor free
STUCK_REPEATS = 20
LONGEST_STANDSTILL_S = 900.0  # a loop that is occupied for longer has failed
STALE_S, LONGEST_STALE_S = 150.0, 900.0  # three intervals, within these
SMOOTHING_S = 120.0

RECENT_S, USUAL_S = 90.0, 600.0  # over which counts fade
LEAST_COUNTED_S = 100.0
STARVED_SHARE, STARVED_DEVIATIONS = 0.75, 3.0

_Verdict = Literal["slow", "free", "unclear"]


class DetectorState(NamedTuple):
    """What one detector says of the road."""

    traffic: Traffic
    speed_kmh: float | None = None  # smoothed; None while too few vehicles pass
    is_certain: bool = False  # of slow traffic, so that it needs no second detector
    is_starved: bool = False  # see `VolumeWatch`

    @classmethod
    def middle(cls, states: Iterable[Self]) -> Self:
        """Of some side by side. Of two, it is the freer."""
        ranked = sorted(
            states, key=lambda s: (s.traffic == "free", -s.is_certain, s.speed_kmh or 0)
        )
        return ranked[len(ranked) // 2]


class VolumeWatch:
    """Follows how many vehicles pass one detector."""

    def __init__(self) -> None:
        self._vehicles, self._seconds = {RECENT_S: 0.0, USUAL_S: 0.0}, {RECENT_S: 0.0, USUAL_S: 0.0}
        self._share, self.stale_at = 1.0, -math.inf

    def add(self, count: Count, mono: float) -> None:
        for span_s in RECENT_S, USUAL_S:
            kept = math.exp(-count.seconds / span_s) if mono < self.stale_at else 0.0
            self._vehicles[span_s] = kept * self._vehicles[span_s] + count.vehicles / count.share
            self._seconds[span_s] = kept * self._seconds[span_s] + count.seconds
        self._share, self.stale_at = count.share, mono + max(LONGEST_STALE_S, 3 * count.seconds)

    @property
    def rate(self) -> float | None:
        """Vehicles an hour, once it has counted for long enough."""
        seconds = self._seconds[USUAL_S]
        return 3600 * self._vehicles[USUAL_S] / seconds if seconds >= LEAST_COUNTED_S else None

    @property
    def is_empty(self) -> bool:
        """For minutes. The road may be closed, or the detector dead."""
        return self._vehicles[RECENT_S] < 0.1

    @property
    def is_starved(self) -> bool:
        """Whether far fewer pass than did, and than chance would explain."""
        expected = (self.rate or 0) * self._seconds[RECENT_S] / 3600
        deviation = math.sqrt(expected / self._share / 2)  # fading halves Poisson's variance
        least = min(STARVED_SHARE * expected, expected - STARVED_DEVIATIONS * deviation)
        return self._vehicles[RECENT_S] < least


@dataclass
class _Sample:
    """The counts of about half a minute."""

    seconds: float = 0.0
    traffic: float = 0.0  # vehicles, with those that the sensor cannot see
    timed: float = 0.0  # vehicles whose speed is known
    speed_sum: float = 0.0
    occupancy: float | None = None  # the last

    def add(self, count: Count) -> None:
        self.seconds += count.seconds
        self.traffic += count.vehicles / count.share
        self.occupancy = count.occupancy
        if count.speed is not None:
            self.timed += count.vehicles
            self.speed_sum += count.vehicles * count.speed

    @property
    def is_complete(self) -> bool:
        says_enough = self.timed >= LEAST_VEHICLES or self.occupancy is not None
        return self.seconds >= (SAMPLE_S if says_enough else LONGEST_SAMPLE_S)

    @property
    def speed_kmh(self) -> float | None:
        return max(self.speed_sum / self.timed, 1) if self.timed >= LEAST_VEHICLES else None


class SpeedWatch:
    """Follows one detector's counts."""

    def __init__(self, free_kmh: float) -> None:
        self.free_kmh = free_kmh
        self._slow_kmh = min(SLOW_KMH, max(free_kmh - BELOW_FREE_KMH, free_kmh / 4))
        self._has_seen_free = False  # one that has only ever been slow may be badly aimed
        self._has_measured = False  # a speed or an occupancy
        self.volume = VolumeWatch()
        self._stale_at = -math.inf
        self._start_again()

    def _start_again(self) -> None:
        self._sample, self._last = _Sample(), _Sample()
        self._traffic: Traffic | None = None
        self._slow_samples = self._repeats = 0
        self._slow_s = self._free_s = self._standing_s = self._untimed_s = 0.0
        self._pace: float | None = None  # hours a kilometre, which add up as travel times do

    @property
    def is_stuck(self) -> bool:
        return self._repeats >= STUCK_REPEATS or self._standing_s > LONGEST_STANDSTILL_S

    def state(self, mono: float) -> DetectorState | None:
        """None if it is silent or stuck, or has not said enough yet."""
        if self._traffic is None or self.is_stuck or mono >= self._stale_at:
            return None
        is_long = self._slow_s >= CERTAIN_AFTER_S and self._slow_samples >= CERTAIN_AFTER_SAMPLES
        is_certain = self._traffic == "slow" and self._has_seen_free and is_long
        speed_kmh = self._pace and 1 / self._pace
        return DetectorState(self._traffic, speed_kmh, is_certain, self.volume.is_starved)

    def add(self, count: Count, mono: float, every_s: float = 0.0) -> None:
        """`every_s` is how often counts come, if that is seldomer than their length."""
        self.volume.add(count, mono)
        is_measured = count.speed is not None or count.occupancy is not None
        self._has_measured |= is_measured
        if not (is_measured or (self._has_measured and not count.vehicles)):
            return
        if mono >= self._stale_at:
            self._start_again()
        self._stale_at = mono + min(max(STALE_S, 3 * count.seconds, 3 * every_s), LONGEST_STALE_S)
        self._sample.add(count)
        if self._sample.is_complete:
            sample, self._sample = self._sample, _Sample()
            self._repeats = self._repeats + 1 if sample.timed and sample == self._last else 0
            self._last = sample
            verdict = self._judge(sample)
            self._follow(verdict, sample)
            self._smooth(sample.speed_kmh or (CRAWL_KMH if verdict == "slow" else None), sample)

    def _judge(self, sample: _Sample) -> _Verdict:
        speed, occupancy = sample.speed_kmh, sample.occupancy
        if speed is None:
            if occupancy is None:
                return "unclear"  # a radar sees an empty road and a standstill alike
            if occupancy < DENSE_OCCUPANCY:
                return "free"
            is_credible = sample.traffic > 0 or self._has_seen_free or self._traffic == "slow"
            return "slow" if occupancy >= STANDING_OCCUPANCY and is_credible else "unclear"
        if speed >= CLEAR_ABOVE * self._slow_kmh:
            return "free"
        if occupancy is None:
            is_dense = sample.traffic * 3600 / sample.seconds / speed >= DENSE_PER_KM
        else:
            is_dense = occupancy >= DENSE_OCCUPANCY
        return "slow" if speed < self._slow_kmh and is_dense else "unclear"

    def _follow(self, verdict: _Verdict, sample: _Sample) -> None:
        is_standing = verdict == "slow" and not sample.traffic
        self._standing_s = self._standing_s + sample.seconds if is_standing else 0.0
        if verdict == "slow":
            self._slow_samples += 1
            self._slow_s, self._free_s = self._slow_s + sample.seconds, 0.0
            if self._slow_s >= SLOW_AFTER_S and self._slow_samples >= SLOW_AFTER_SAMPLES:
                self._traffic = "slow"
            return
        self._has_seen_free |= verdict == "free" and sample.traffic > 0
        self._free_s += sample.seconds * (1 if verdict == "free" else UNCLEAR_WEIGHT)
        if self._traffic != "slow" or self._free_s >= FREE_AFTER_S:
            self._traffic, self._slow_samples, self._slow_s = "free", 0, 0.0

    def _smooth(self, speed_kmh: float | None, sample: _Sample) -> None:
        self._untimed_s = 0.0 if speed_kmh else self._untimed_s + sample.seconds
        if speed_kmh:
            pace, kept = 1 / max(speed_kmh, CRAWL_KMH), math.exp(-sample.seconds / SMOOTHING_S)
            self._pace = pace if self._pace is None else kept * self._pace + (1 - kept) * pace
        elif self._untimed_s >= SMOOTHING_S:
            self._pace = None

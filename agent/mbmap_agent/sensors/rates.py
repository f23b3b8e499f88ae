"""Turns a sensor's counts into rates that change only when the traffic has."""

import contextlib
import math
from dataclasses import dataclass

from mbmap.model.demand import FULL_ROAD, MAX_RATES, MAX_SURGE, NO_RATES, Rates
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.scenario import Outlook
from mbmap.protocol.codec import PayloadError
from mbmap.protocol.payloads import Count, SensorState

MEMORY_S = 600.0  # older counts fade at this pace
PRIOR_S = 60.0  # the folder's volume weighs as much as this much counting
SILENCE_S = 900.0  # or three of the sensor's intervals, if that is longer
LEAST_CHANGE = 0.1
# Real traffic does not give the same count this often, once the count is this large.
STUCK_REPEATS, STUCK_FROM = 12, 5
# Nor does a road stay empty for this long, where the sensor should see this many in that time.
DEAD_S, DEAD_FROM = 3600.0, 100


@dataclass
class _Tally:
    """The recent counts of one flow, one next link, or the total."""

    prior: float  # vehicles an hour
    is_guessed: bool
    vehicles: float = 0.0
    seconds: float = 0.0
    silent_at: float = 0.0
    rate: float | None = None  # None: the prior still explains the counts
    share: float = 1.0
    last: float = -1.0
    repeats: int = 0
    unchanged_s: float = 0.0

    @property
    def is_empty(self) -> bool:
        return self.last == 0 and self.unchanged_s >= DEAD_S

    @property
    def is_stuck(self) -> bool:
        """It repeats itself, or counts more than a road can carry."""
        repeats = self.last >= STUCK_FROM and self.repeats >= STUCK_REPEATS
        return repeats or (self.rate or 0) > max(MAX_SURGE * self.prior, FULL_ROAD)

    def add(self, count: Count, mono: float) -> None:
        if count.vehicles != self.last:
            if self.is_stuck or self.is_empty:  # what it said meanwhile was no measure
                self.vehicles, self.seconds, self.rate = 0.0, 0.0, None
            self.last, self.repeats, self.unchanged_s = count.vehicles, 0, 0.0
        self.repeats, self.unchanged_s = self.repeats + 1, self.unchanged_s + count.seconds
        self.share, fade = count.share, math.exp(-count.seconds / MEMORY_S)
        self.vehicles = self.vehicles * fade + count.vehicles / count.share
        self.seconds = self.seconds * fade + count.seconds
        self.silent_at = mono + max(SILENCE_S, 3 * count.seconds)
        self.estimate()

    def estimate(self) -> None:
        hours = (self.seconds + PRIOR_S) / 3600
        estimate = (self.vehicles + self.prior * PRIOR_S / 3600) / hours
        held = self.prior if self.rate is None else self.rate
        seen = max(held * hours * self.share, 1)
        noise = math.sqrt(seen) / hours / self.share  # sightings are Poisson
        # Counts that bear a guess out must be told too, or other devices' would scale it.
        is_first = self.is_guessed and self.rate is None
        if is_first or abs(estimate - held) > max(LEAST_CHANGE * held, 2 * noise):
            self.rate = estimate


class RateEstimator:
    """A device's measured rates, and whether its sensor can be believed."""

    def __init__(self, has_sensor: bool = False) -> None:
        """A sensor that is known to be there is silent, in time, if it never counts at all."""
        self._has_sensor, self._first_due = has_sensor, math.inf
        self._tallies: dict[tuple[str | None, str | None], _Tally] = {}
        self._outlook: Outlook | None = None
        self.rates = NO_RATES
        self.sensor: SensorState = "none"

    def add(self, count: Count, outlook: RoadOutlook, mono: float) -> None:
        key = count.flow, count.next_link
        if key not in self._tallies:
            if len(self._tallies) >= MAX_RATES:
                raise PayloadError(f"over {MAX_RATES} flows and next links are being counted")
            self._tallies[key] = _Tally(_prior(*key, outlook), bool(outlook.is_guessed))
        self._tallies[key].add(count, mono)
        self._sum_up()

    def follow(self, outlook: Outlook | None) -> None:
        """Judge the counts so far by a new outlook's volumes. A device that has moved has none."""
        before, self._outlook = self._outlook, outlook
        if outlook is before or not self._tallies:
            return
        tallies, self._tallies = self._tallies, {}
        if isinstance(outlook, RoadOutlook) and outlook.link == getattr(
            before, "link", outlook.link
        ):
            for key, tally in tallies.items():
                with contextlib.suppress(PayloadError):  # what it counted passes here no more
                    tally.prior, tally.is_guessed = _prior(*key, outlook), bool(outlook.is_guessed)
                    tally.estimate()
                    self._tallies[key] = tally
        self._sum_up()

    def expire(self, mono: float) -> None:
        """A silent sensor says nothing about the road, so its rates return to the folder's."""
        self._first_due = min(self._first_due, mono + SILENCE_S)
        if self._has_sensor and self.sensor == "none" and self._first_due <= mono:
            self.sensor = "silent"
        if silent := [key for key, tally in self._tallies.items() if tally.silent_at <= mono]:
            for key in silent:
                del self._tallies[key]
            self._sum_up()

    def _sum_up(self) -> None:
        tallies = self._tallies.values()
        # One empty lane may be closed, but all of them is a dead sensor.
        expected = sum(t.prior * t.share for t in tallies)
        is_dead = expected >= DEAD_FROM and all(t.is_empty for t in tallies)
        sound = {key: t for key, t in self._tallies.items() if not (is_dead or t.is_stuck)}
        self.sensor = "stuck" if len(sound) < len(tallies) else "live" if tallies else "silent"
        rates = {key: t.rate for key, t in sound.items() if t.rate is not None}
        self.rates = Rates(
            total=rates.get((None, None)),
            flows={flow: rate for (flow, _), rate in rates.items() if flow},
            next_links={link: rate for (_, link), rate in rates.items() if link},
        )


def _prior(flow: str | None, next_link: str | None, outlook: RoadOutlook) -> float:
    if flow:
        if flow not in outlook.flow_ids:
            raise PayloadError(f"the flow {flow!r} does not pass this device")
        return float(outlook.volumes[outlook.flow_ids.index(flow)])
    if next_link:
        if not (turning := outlook.flows_onto(next_link)).any():
            raise PayloadError(f"no flow turns from this device onto {next_link!r}")
        return float(outlook.volumes[turning].sum())
    return float(outlook.volumes.sum())

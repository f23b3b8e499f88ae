"""Turns sightings of single vehicles into a count for each interval."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Annotated, NamedTuple

from msgspec import DecodeError, Meta, ValidationError

from mbmap.model.demand import MAX_RATES
from mbmap.roadside import Count
from mbmap.runtime.system_clock import monotonic
from mbmap_agent.outside_topic import OutsideTopic
from mbmap_agent.sensors.rates import SILENCE_S
from mbmap_agent.sensors.source import Source

Interval = Annotated[float, Meta(ge=0.1, le=SILENCE_S)]
Share = Annotated[float, Meta(ge=0.001, le=1)]

log = logging.getLogger("mbmap.sensor")


class Lane(NamedTuple):
    """What a vehicle is counted to. With neither, the total."""

    flow: str | None = None
    next_link: str | None = None


class Tally:
    """An interval in which nothing was seen gives no count, since the sensor may be dead. Its
    time goes to the next one, unless the silence grows too long to be a quiet road.
    """

    def __init__(self, interval_s: float, share: float = 1.0, per_vehicle: float = 1.0) -> None:
        """A vehicle that can be seen at all is sighted `per_vehicle` times."""
        self._interval_s, self._share, self._per_vehicle = interval_s, share, per_vehicle
        self._seen = Counter[Lane]()
        self._last_seen: dict[Lane, float] = {}

    def add(self, lane: Lane) -> None:
        if lane in self._seen or len(self._seen) < MAX_RATES:
            self._seen[lane] += 1

    def close(self, began: float, now: float) -> list[Count]:
        """A lane that had vehicles lately, and has none now, is counted as empty."""
        seen, self._seen = self._seen, Counter()
        lately = self._last_seen | dict.fromkeys(seen, now)
        lanes = [lane for lane, time in lately.items() if now - time < SILENCE_S][-MAX_RATES:]
        self._last_seen = {lane: lately[lane] for lane in lanes}
        return [
            Count(seen[lane] / self._per_vehicle, now - began, *lane, self._share) for lane in lanes
        ]

    async def counts(self, watching: "asyncio.Future[None]") -> AsyncIterator[Count]:
        """Count for as long as `watching` runs, and raise what ends it."""
        self._seen.clear()
        began = monotonic()
        try:
            while not (await asyncio.wait([watching], timeout=self._interval_s))[0]:
                now = monotonic()
                if self._seen:
                    for count in self.close(began, now):
                        yield count
                    began = now
                elif now - began > SILENCE_S:
                    began = now
            watching.result()
        finally:
            watching.cancel()


class LineSensor:
    """A sensor that sees vehicles in the lines of a source."""

    def __init__(
        self,
        *,
        path: Path | None = None,
        baud: Annotated[int, Meta(ge=50, le=4_000_000)] | None = None,
        mqtt: OutsideTopic | None = None,
        interval_s: Interval = 60.0,
        share: Share = 1.0,
    ) -> None:
        """`share` is the part of the traffic that it can see."""
        self._source, self._interval_s = Source(path, baud, mqtt), interval_s
        self._tally = Tally(interval_s, share)
        self._share, self._complain_at = share, 0.0

    def see(self, line: bytes, now: float) -> Iterable[Lane]:
        """The lanes in which this line shows a new vehicle. A bad line raises ValueError."""
        raise NotImplementedError

    def counts(self) -> AsyncIterator[Count]:
        return self._tally.counts(asyncio.ensure_future(self._watch()))

    async def _watch(self) -> None:
        async for line in self._source.lines():
            try:
                for lane in self.see(line, monotonic()):
                    self._tally.add(lane)
            except ValidationError as error:  # it names our own fields, and never their values
                self._complain(str(error))
            except (DecodeError, RecursionError):
                self._complain("it is not a whole JSON object")
            except ValueError:
                self._complain("a value cannot be read")

    def _complain(self, cause: str) -> None:
        """Never with any part of the line, which may hold a vehicle's id or number plate."""
        if monotonic() >= self._complain_at:
            self._complain_at = monotonic() + 60
            log.warning("a %s sensor dropped a line: %s", type(self).__name__.lower(), cause)

"""Turns sightings of single vehicles into a count for each interval."""

import asyncio
import secrets
from collections import Counter, OrderedDict
from collections.abc import AsyncIterator, Iterator
from hashlib import blake2b
from typing import Annotated, Generic, NamedTuple, TypeVar

from msgspec import Meta

from mbmap.model.demand import MAX_RATES
from mbmap.protocol.payloads import MAX_KMH
from mbmap.roadside import Count
from mbmap.runtime.system_clock import monotonic
from mbmap_agent.sensors.rates import SILENCE_S

Interval = Annotated[float, Meta(ge=0.1, le=SILENCE_S)]
Share = Annotated[float, Meta(ge=0.001, le=1)]


class Lane(NamedTuple):
    """What a vehicle is counted to. With neither, the total."""

    flow: str | None = None
    next_link: str | None = None


class Timed(NamedTuple):
    """A vehicle whose speed is known."""

    lane: Lane
    kmh: float


class Tally:
    """The vehicles seen in the present interval, by lane.

    An interval in which nothing was seen gives no count, since the sensor may be dead. Its
    time goes to the next one, unless the silence grows too long to be a quiet road.
    """

    def __init__(self, interval_s: float, share: float = 1.0, per_vehicle: float = 1.0) -> None:
        """A vehicle that can be seen at all is sighted `per_vehicle` times."""
        self._interval_s, self._share, self._per_vehicle = interval_s, share, per_vehicle
        self._seen = Counter[Lane]()
        self._speed_sums: dict[Lane, float] = {}
        self._last_seen: dict[Lane, float] = {}

    def add(self, vehicle: Lane | Timed) -> None:
        """A sensor times all of its vehicles, or none."""
        lane = vehicle.lane if isinstance(vehicle, Timed) else vehicle
        if lane in self._seen or len(self._seen) < MAX_RATES:
            self._seen[lane] += 1
            if isinstance(vehicle, Timed):
                self._speed_sums[lane] = self._speed_sums.get(lane, 0) + min(vehicle.kmh, MAX_KMH)

    def close(self, began: float, now: float) -> list[Count]:
        """A lane that had vehicles lately, and has none now, is counted as empty."""
        seen, self._seen = self._seen, Counter()
        speeds = {lane: round(kmh / seen[lane], 1) for lane, kmh in self._speed_sums.items()}
        self._speed_sums = {}
        lately = self._last_seen | dict.fromkeys(seen, now)
        lanes = [lane for lane, time in lately.items() if now - time < SILENCE_S][-MAX_RATES:]
        self._last_seen = {lane: lately[lane] for lane in lanes}
        return [
            Count(seen[lane] / self._per_vehicle, now - began, *lane, self._share, speeds.get(lane))
            for lane in lanes
        ]

    async def counts(self, watching: "asyncio.Future[None]") -> AsyncIterator[Count]:
        """Count for as long as `watching` runs, and raise what ends it."""
        self._seen.clear()
        self._speed_sums.clear()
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


MAX_VEHICLES = 10_000

T = TypeVar("T")


class Recent(Generic[T]):
    """What a sensor remembers of the vehicles that it has just seen, so that each counts once.

    It holds no id, only a hash with a key that dies with the process, and that not for long.
    """

    def __init__(self, memory_s: float) -> None:
        self._memory_s, self._key = memory_s, secrets.token_bytes(16)
        self._vehicles = OrderedDict[bytes, tuple[float, T]]()

    def get(self, name: object, now: float) -> T | None:
        while self._vehicles and now - next(iter(self._vehicles.values()))[0] > self._memory_s:
            self._vehicles.popitem(last=False)
        held = self._vehicles.get(self._hash(name))
        return held[1] if held else None

    def put(self, name: object, value: T, now: float) -> None:
        self._vehicles[hashed := self._hash(name)] = now, value
        self._vehicles.move_to_end(hashed)
        if len(self._vehicles) > MAX_VEHICLES:
            self._vehicles.popitem(last=False)

    def since(self, time: float) -> Iterator[tuple[float, T]]:
        for held in reversed(self._vehicles.values()):
            if held[0] < time:
                return
            yield held

    def _hash(self, name: object) -> bytes:
        return blake2b(ascii(name).encode(), key=self._key, digest_size=12).digest()

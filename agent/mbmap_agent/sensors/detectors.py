"""Sensors for loops, radars and tubes, which cannot tell one vehicle from another."""

import asyncio
import contextlib
import math
import re
from collections.abc import AsyncIterator, Callable, Iterable
from functools import partial
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, structs

from mbmap.errors import InputError
from mbmap.protocol.codec import PayloadError, decode_count
from mbmap.protocol.payloads import MAX_KMH
from mbmap.roadside import Count
from mbmap_agent.sensors.lines import LineSensor
from mbmap_agent.sensors.tally import Interval, Lane, Share, Tally, Timed

_KMH = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6}


class Counter(LineSensor):
    """A detector that sends a count for each interval: in JSON, or as a bare number."""

    def __init__(self, *, next_link: str | None = None, **source: Any) -> None:
        super().__init__(**source)
        self._next_link = next_link

    async def counts(self) -> AsyncIterator[Count]:
        async for line in self._source.lines():
            if re.fullmatch(rb"\s*\d+(\.\d{1,2})?\s*", line):  # 1.200 may be a thousand
                line = b'{"vehicles": %r, "seconds": %r}' % (float(line), self._interval_s)
            try:
                count = decode_count(line)
            except PayloadError:
                self._complain('it is neither a number nor like {"vehicles": 9, "seconds": 60}')
                continue
            next_link = count.next_link or (None if count.flow else self._next_link)
            yield structs.replace(count, next_link=next_link, share=count.share * self._share)


class Pulses(LineSensor):
    """A detector that sends a line for each vehicle."""

    def __init__(
        self, *, next_link: str | None = None, only: str | None = None, **source: Any
    ) -> None:
        """With `only`, other lines do not count: a detector may say both ON and OFF."""
        super().__init__(**source)
        self._lane, self._only = Lane(next_link=next_link), only and only.encode()

    def see(self, line: bytes, now: float) -> Iterable[Lane]:
        return [] if self._only and line.strip() != self._only else [self._lane]


class Radar(LineSensor):
    """A radar that sends a line with each vehicle's speed."""

    def __init__(
        self,
        *,
        unit: Literal["km/h", "mph", "m/s"],
        field: str = "speed",
        direction: Literal["positive", "negative", "both"] = "positive",
        gap_s: Annotated[float, Meta(ge=0, le=10)] = 0.0,
        **source: Any,
    ) -> None:
        """A line is a number, or a JSON object that has one as `field`.

        With `gap_s`, lines that follow one another sooner than that are of one vehicle.
        """
        super().__init__(**source)
        self._kmh, self._field, self._direction, self._gap_s = _KMH[unit], field, direction, gap_s
        self._last_at = -math.inf

    def see(self, line: bytes, now: float) -> Iterable[Timed]:
        given: Any = line
        if line.lstrip().startswith(b"{"):
            given = str(msgspec.json.decode(line, type=dict[str, Any]).get(self._field))
        kmh = float(given) * self._kmh
        if not abs(kmh) <= MAX_KMH:
            raise ValueError
        # Some radars say 0 for as long as they see nothing.
        if not kmh or self._direction == ("negative" if kmh > 0 else "positive"):
            return []
        is_new, self._last_at = now - self._last_at >= self._gap_s, now
        return [Timed(Lane(), abs(kmh))] if is_new else []


def input_pins(pull_up: bool, bounce_s: float | None) -> Callable[[Any], Any]:
    """What opens a pin, given its number."""
    try:
        from gpiozero import DigitalInputDevice
    except ImportError:
        raise InputError('this sensor needs an extra: pip install ".[pi]"') from None
    return partial(DigitalInputDevice, pull_up=pull_up, bounce_time=bounce_s)


class Gpio:
    """A detector that pulses a Raspberry Pi's pins."""

    def __init__(
        self,
        *,
        pins: Annotated[list[int], Meta(min_length=1)],
        pull_up: bool = True,
        bounce_s: Annotated[float, Meta(ge=0, le=10)] = 0.02,
        pulses_per_vehicle: Annotated[float, Meta(ge=1, le=100)] = 1.0,
        next_link: str | None = None,
        interval_s: Interval = 60.0,
        share: Share = 1.0,
    ) -> None:
        self._open = input_pins(pull_up, bounce_s or None)
        self._pins, self._lane = pins, Lane(next_link=next_link)
        self._tally = Tally(interval_s, share, pulses_per_vehicle)

    def counts(self) -> AsyncIterator[Count]:
        return self._tally.counts(asyncio.ensure_future(self._watch()))

    async def _watch(self) -> None:
        loop = asyncio.get_running_loop()

        def pulse() -> None:  # gpiozero calls this from a thread of its own
            loop.call_soon_threadsafe(self._tally.add, self._lane)

        with contextlib.ExitStack() as pins:
            for pin in self._pins:
                pins.enter_context(self._open(pin)).when_activated = pulse
            await loop.create_future()

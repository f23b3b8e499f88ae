"""Sensors for loops, radars and tubes, which cannot tell one vehicle from another."""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator, Iterable
from functools import partial
from typing import Annotated, Any

from msgspec import Meta, structs

from mbmap.errors import InputError
from mbmap.protocol.codec import PayloadError, decode_count
from mbmap.roadside import Count
from mbmap_agent.sensors.lines import LineSensor
from mbmap_agent.sensors.tally import Interval, Lane, Share, Tally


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
        try:
            from gpiozero import DigitalInputDevice
        except ImportError:
            raise InputError('this sensor needs an extra: pip install ".[pi]"') from None
        self._open = partial(DigitalInputDevice, pull_up=pull_up, bounce_time=bounce_s or None)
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

"""A sensor of one level, such as a contact or a car park's tally, for switches.csv."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from mbmap.errors import InputError
from mbmap.model.entities import MAX_FACTOR, Id
from mbmap.roadside import Level
from mbmap.runtime.system_clock import monotonic
from mbmap_agent.outside_topic import OutsideTopic
from mbmap_agent.sensors.detectors import input_pins
from mbmap_agent.sensors.lines import Source

LOOK_S = 0.05
REPEAT_S = 10.0  # of a pin's level, so that an agent whose outlook came late learns it
_WORDS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}

log = logging.getLogger("mbmap.sensor")


class Input:
    """A Raspberry Pi's pin, or lines that each hold a number, ON or OFF."""

    def __init__(
        self,
        *,
        name: Id,
        pin: int | None = None,
        pull_up: bool = True,
        settle_s: Annotated[float, Meta(ge=0, le=3600)] = 1.0,
        path: Path | None = None,
        baud: Annotated[int, Meta(ge=50, le=4_000_000)] | None = None,
        mqtt: OutsideTopic | None = None,
        field: str | None = None,
    ) -> None:
        """With `field`, each line is a JSON object, and that key has the value."""
        if (pin is None) == (path is None and mqtt is None):
            raise InputError("an input needs one of pin, path and mqtt")
        self._name, self._pin, self._settle_s, self._field = name, pin, settle_s, field
        self._source = Source(path, baud, mqtt, with_retained=True) if pin is None else None
        self._open = None if pin is None else input_pins(pull_up, None)
        self._complain_at = 0.0

    def counts(self) -> AsyncIterator[Level]:
        return self._from_lines(self._source) if self._source else self._from_pin()

    async def _from_lines(self, source: Source) -> AsyncIterator[Level]:
        async for line in source.lines():
            if (value := self._value(line)) is not None:
                yield Level(self._name, value)
            elif monotonic() >= self._complain_at:
                self._complain_at = monotonic() + 60
                log.warning("input %s dropped a line: it has no number, ON or OFF", self._name)

    def _value(self, line: bytes) -> float | None:
        try:
            given: Any = line.decode("utf-8-sig")
            if self._field:
                given = msgspec.json.decode(given, type=dict[str, Any])[self._field]
            text = str(given).strip().strip('"').lower()
            value = _WORDS[text] if text in _WORDS else float(text)
        except (msgspec.DecodeError, RecursionError, KeyError, ValueError):
            return None
        return value if abs(value) <= MAX_FACTOR else None

    async def _from_pin(self) -> AsyncIterator[Level]:
        """A level counts once it has stood for `settle_s`, so a bouncing contact shows nothing."""
        assert self._open
        with self._open(self._pin) as pin:
            level, counts_at = None, math.inf
            while True:
                if (now := bool(pin.is_active)) != level:
                    level, counts_at = now, monotonic() + self._settle_s
                if monotonic() >= counts_at:
                    counts_at = monotonic() + REPEAT_S
                    yield Level(self._name, float(now))
                await asyncio.sleep(LOOK_S)

"""An agent's two sides on the street: its sensors and its output, as configured."""

import asyncio
import contextlib
import logging
import math
import threading
from collections.abc import AsyncIterator, Collection, Iterable
from dataclasses import replace
from itertools import starmap
from pathlib import Path
from typing import Any

import msgspec

from mbmap.errors import InputError, MbmapError
from mbmap.protocol import topics
from mbmap.protocol.machine import Received
from mbmap.roadside import Output, Sensor, Shown
from mbmap.runtime.shell import Shell, back_off
from mbmap.runtime.system_clock import monotonic
from mbmap.signs.multi import Face
from mbmap_agent.kinds import build
from mbmap_agent.outputs.controller import Capabilities, Display

BLANK_TIMEOUT_S = 3.0
MAX_SENSORS = 32
LEAST_REPEAT_S = 0.1
COUNT_PAUSE_S = 0.002  # so that no sensor can flood the agent

log = logging.getLogger("mbmap.street")


class Street:
    def __init__(
        self, device: str, config: Path, tables: dict[str, Any], lines: Path | None, shadow: bool
    ) -> None:
        def built(group: str, table: Any, place: str) -> Any:
            try:
                return build(group, table, device, config.parent)
            except InputError as error:
                raise InputError(f"{config}, {place}: {error}") from None

        sense = tables.get("sense", [])
        sense = sense if isinstance(sense, list) else [sense]
        if len(sense) > MAX_SENSORS:
            raise InputError(f"{config}: more than {MAX_SENSORS} sensors")
        self._sensors: list[tuple[str, Sensor]] = []
        for number, table in enumerate(sense, 1):
            sensor = built("sensors", table, f"[[sense]] number {number}")
            self._sensors.append((f"sensor {number} ({table['kind']})", sensor))
        show = tables.get("show", {"kind": "json"})
        if lines and isinstance(show, dict) and show.get("kind") in ("json", "sign"):
            show = {"path": str(lines.absolute()), **show}
        self._output: Output = built("outputs", show, "[show]")
        try:
            self.capabilities = replace(
                _capabilities_of(self._output), shadow=shadow, has_sensor=bool(sense)
            )
        except InputError as error:
            raise InputError(f"{config}, [show]: {error}") from None
        self._topic = topics.device(device, "count")
        self._lock, self._is_closed = threading.Lock(), False
        self._clock_offset: float | None = None
        self._faults: dict[str, str] = {}  # by sensor

    def health(self) -> dict[str, Any]:
        return {"sensor_faults": self._faults}

    async def try_sensors(self, seconds: float) -> dict[str, str]:
        """Why each sensor fails, of those that do so at once."""

        async def attempt(name: str, sensor: Sensor) -> None:
            try:
                await anext(sensor.counts())
            except Exception as error:
                self._faults[name] = str(error) or type(error).__name__

        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*starmap(attempt, self._sensors)), seconds)
        return self._faults

    def show(self, display: Display, time: float) -> Collection[str]:
        if self.capabilities.shadow:
            return ()  # not even a blank: the sign may be someone else's to drive
        with self._lock:
            self._clock_offset = time - monotonic()
            taken = self._output.show(() if self._is_closed else display, time)
        if isinstance(taken, str) or not isinstance(taken, Iterable):
            raise MbmapError("its show() must return the ids of the messages that it took")
        return taken

    def blank(self) -> None:
        """For good, since an agent that has stopped can end nothing."""

        def blank(time: float) -> None:
            try:
                self.show((), time)
            except Exception as error:
                log.warning("the output may not be blank: %s", error)

        self._is_closed = True
        if self._clock_offset is not None:
            now = [monotonic() + self._clock_offset]
            thread = threading.Thread(target=blank, args=now, daemon=True)
            thread.start()
            thread.join(BLANK_TIMEOUT_S)

    @contextlib.asynccontextmanager
    async def sensing(self, shell: Shell) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(self._sense(*sensor, shell)) for sensor in self._sensors]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()

    async def _sense(self, name: str, sensor: Sensor, shell: Shell) -> None:
        """Its counts take the same way as those from the broker, and so get the same checks."""
        waits = back_off()
        while True:
            try:
                async for count in sensor.counts():
                    shell.put(Received(self._topic, msgspec.json.encode(count)))
                    waits = back_off()
                    self._faults.pop(name, None)
                    await asyncio.sleep(COUNT_PAUSE_S)
                cause = "it has ended"
            except Exception as error:
                cause = str(error) or type(error).__name__
            if cause != self._faults.get(name):
                self._faults[name] = cause
                log.warning("%s failed: %s; trying again", name, cause)
            await asyncio.sleep(next(waits))


def _capabilities_of(output: Output) -> Capabilities:
    """An output may be a third party's, and no mistake of its own may stop the agent."""

    def seconds(name: str, least: float, default: float) -> float:
        value = getattr(output, name, None)
        if value is not None and not (isinstance(value, int | float) and value >= least):
            raise InputError(f"its {name} must be a number of {least:g} or more")
        return default if value is None else value

    asked, has_failed = getattr(output, "accepts", None), False

    def accepts(message: Shown) -> bool:
        nonlocal has_failed
        try:
            return bool(asked and asked(message))
        except Exception:
            if not has_failed:
                has_failed = True
                log.exception("the output's accepts() failed, so it gets no %r", message.id)
            return False

    face = getattr(output, "face", None)
    return Capabilities(
        accepts=accepts if asked else None,
        repeat_s=seconds("repeat_s", LEAST_REPEAT_S, math.inf),
        least_display_s=seconds("least_display_s", 0, 0),
        face=face if isinstance(face, Face) else None,
    )

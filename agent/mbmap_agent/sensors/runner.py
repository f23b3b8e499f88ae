"""Runs the sensors that an agent's [[sense]] tables describe."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from itertools import starmap
from pathlib import Path
from typing import Any

import msgspec

from mbmap.errors import InputError
from mbmap.protocol import topics
from mbmap.protocol.machine import Received
from mbmap.roadside import Sensor
from mbmap.runtime.shell import Shell, back_off
from mbmap_agent.kinds import build

MAX_SENSORS = 32
COUNT_PAUSE_S = 0.002  # so that no sensor can flood the agent

log = logging.getLogger("mbmap.sensor")


class SensorRunner:
    """Passes each sensor's counts to the agent, and starts again a sensor that fails."""

    def __init__(self, device: str, config: Path, tables: Any) -> None:
        tables = tables if isinstance(tables, list) else [tables]
        if len(tables) > MAX_SENSORS:
            raise InputError(f"{config}: more than {MAX_SENSORS} sensors")
        self._sensors: list[tuple[str, Sensor]] = []
        for number, table in enumerate(tables, 1):
            try:
                sensor = build("sensors", table, device, config.parent)
            except InputError as error:
                raise InputError(f"{config}, [[sense]] number {number}: {error}") from None
            self._sensors.append((f"sensor {number} ({table['kind']})", sensor))
        self._topic = topics.device(device, "count")
        self._faults: dict[str, str] = {}  # by sensor

    @property
    def has_sensor(self) -> bool:
        """One that counts. An input may well say nothing for days."""
        return any(not name.endswith("(input)") for name, _ in self._sensors)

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

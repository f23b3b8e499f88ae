"""An agent put together with its broker, state folder, sensors and output."""

import asyncio
import secrets
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mbmap.runtime.broker import Broker
from mbmap.runtime.shell import Shell
from mbmap.runtime.system_clock import SystemClock, boot_id
from mbmap_agent.machine import Agent
from mbmap_agent.outputs.driver import OutputDriver
from mbmap_agent.sensors.runner import SensorRunner
from mbmap_agent.state.folder import StateFolder, load_or_begin


class Roadside(NamedTuple):
    """One device as its configuration describes it. Nothing has been opened or sent yet."""

    device: str
    output: OutputDriver
    sensors: SensorRunner


class AgentService:
    """Runs one device: alone in `mbmap agent`, or beside others in a gateway."""

    def __init__(
        self,
        roadside: Roadside,
        broker: Broker,
        clock: SystemClock,
        state: Path,
        first_state: Path | None = None,
    ) -> None:
        device, output, self._sensors = roadside
        output.log_trial_in(state)
        folder = StateFolder(state, broker.fleet, device, boot_id())
        first = first_state and StateFolder(first_state, broker.fleet, device, "")
        saved = load_or_begin(folder, first) if first else folder.load()
        capabilities = replace(output.capabilities, has_sensor=self._sensors.has_sensor)
        agent = Agent(device, secrets.token_hex(4), saved, capabilities)
        self.shell = Shell(agent, broker, clock, save=folder.save, show=output.show)
        self.stepped = self.shell.stepped

    def health(self) -> dict[str, Any]:
        return self.shell.health() | self._sensors.health()

    async def run(self, stop: asyncio.Event) -> None:
        async with self._sensors.sensing(self.shell):
            await self.shell.run(stop)

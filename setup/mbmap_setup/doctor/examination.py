"""Which checks a box gets, and in which order."""

import asyncio
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mbmap.errors import MbmapError
from mbmap.runtime.broker import Broker
from mbmap.runtime.health import ask_health
from mbmap.runtime.system_clock import Trust
from mbmap_agent.outputs.driver import OutputDriver
from mbmap_agent.sensors.runner import SensorRunner
from mbmap_setup.doctor import box, link
from mbmap_setup.doctor.box import Finding


class Service:
    """The settings of the service on a box. Reading them raises what would stop it starting."""

    def __init__(
        self,
        config: Path,
        tables: dict[str, Any],
        device: str | None,
        state: Path | None,
        lines: Path | None,
        clock: Trust,
    ) -> None:
        self.device, self.state, self.clock = device, state, clock
        self.sensors = SensorRunner(device or "", config, tables.get("sense", []))
        show = tables.get("show")
        self.output = OutputDriver.from_table(device or "", config, show, lines, shadow=True)
        self.output_kind: str | None = show["kind"] if show else None
        self.lines = lines  # the file that its output writes to
        if show:
            self.lines = config.parent / show["path"] if isinstance(show.get("path"), str) else None


def _try_sensors(sensors: SensorRunner) -> list[Finding]:
    """lgpio makes a pipe in the working folder, where the service's user may have no rights."""
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["LG_WD"] = scratch
        return link.of_sensor_faults(asyncio.run(sensors.try_sensors(link.LISTEN_S)))


def examine(broker: Broker, service: Service) -> Iterator[Finding]:
    device, state = service.device, service.state
    health, may_be_running = None, state is None
    if state:
        try:
            health = ask_health(state)
            yield Finding("service", "ok", "running") if health else _not_running(device)
        except MbmapError as error:
            may_be_running = True
            yield Finding("service", "failed", str(error))
    yield box.check_state(state, health)
    yield box.check_clock(service.clock, health)
    if device:
        yield box.check_output(service.lines, service.output_kind, health)

    yield from box.check_credentials(broker)
    try:
        yield (reached := link.check_broker(broker))
    except MbmapError:
        yield (reached := Finding("broker", "skipped", "the certificates come first"))
    if health:
        yield from link.ask_service(health)
    elif reached.verdict in ("failed", "skipped"):
        yield Finding("access", "skipped", "the broker comes first")
    elif device is None:
        yield asyncio.run(link.try_as_role(broker))
    elif may_be_running:
        detail = "the agent may be running, and a second connection would evict it"
        yield Finding("access", "skipped", detail, "give its --state, as its user")
    else:
        yield from asyncio.run(link.try_as_device(broker, device))
    if not (health or may_be_running):
        yield from _try_sensors(service.sensors)  # last, as lgpio changes the working folder


def _not_running(device: str | None) -> Finding:
    unit = "mbmap-agent" if device else "mbmap-coordinator"
    fix = f"start it; if it stops again, its log says why (`journalctl -u {unit}`)"
    return Finding("service", "warning", "not running", fix)

"""Which checks a box gets, and in which order."""

import asyncio
import os
import tempfile
from collections.abc import Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mbmap.errors import MbmapError
from mbmap.runtime.broker import Broker
from mbmap.runtime.health import ask_health
from mbmap.runtime.system_clock import Trust
from mbmap_agent.outputs.driver import OutputDriver
from mbmap_agent.sensors.runner import SensorRunner
from mbmap_agent.service import Roadside
from mbmap_setup.doctor import box, link, signs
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
    device = service.device
    unit = "mbmap-agent" if device else "mbmap-coordinator"
    health, may_be_running = yield from _examine_process(service.state, service.clock, unit)
    if device:
        yield from _examine_output(device, service, health)
    yield from box.check_credentials(broker)
    yield (reached := _reach(broker))
    if health:
        yield from link.ask_service(health)
    elif obstacle := _obstacle_to_connecting(reached, may_be_running and device is not None):
        yield obstacle
    elif device is None:
        yield asyncio.run(link.try_as_role(broker))
    else:
        yield from asyncio.run(link.try_as_device(broker, device))
    if not (health or may_be_running):
        yield from _try_sensors(service.sensors)  # last, as lgpio changes the working folder


def examine_gateway(
    brokers: Mapping[str, Broker], roadsides: Sequence[Roadside], state: Path | None, clock: Trust
) -> Iterator[Finding]:
    """`brokers` has each sign's way in."""
    health, may_be_running = yield from _examine_process(state, clock, "mbmap-gateway")
    yield from signs.check_signs(health["signs"] if health else signs.read_signs_now(roadsides))
    yield signs.check_certificates(brokers)
    yield (reached := _reach(next(iter(brokers.values()))))
    if health:
        yield from link.ask_service(health)
    elif obstacle := _obstacle_to_connecting(reached, may_be_running):
        yield obstacle
    else:
        yield asyncio.run(link.try_as_gateway(brokers))


def _examine_process(
    state: Path | None, clock: Trust, unit: str
) -> Generator[Finding, None, tuple[box.Health, bool]]:
    """Returns what the service says if it runs, and whether it may be running without saying."""
    health, may_be_running = None, state is None
    if state:
        try:
            health = ask_health(state)
            yield Finding("service", "ok", "running") if health else _not_running(unit)
        except MbmapError as error:
            may_be_running = True
            yield Finding("service", "failed", str(error))
    yield box.check_state(state, health)
    yield box.check_clock(clock, health)
    return health, may_be_running


def _examine_output(device: str, service: Service, health: box.Health) -> Iterator[Finding]:
    if service.output.capabilities.read_back is None:
        yield box.check_output(service.lines, service.output_kind, health)
    elif health:
        yield from signs.check_signs({device: health | {"outlook": None}})  # that has its own check
    else:
        roadside = Roadside(device, service.output, service.sensors)
        yield from signs.check_signs(signs.read_signs_now([roadside]))


def _reach(broker: Broker) -> Finding:
    try:
        return link.check_broker(broker)
    except MbmapError:
        return Finding("broker", "skipped", "the certificates come first")


def _obstacle_to_connecting(reached: Finding, may_evict: bool) -> Finding | None:
    if reached.verdict in ("failed", "skipped"):
        return Finding("access", "skipped", "the broker comes first")
    if may_evict:
        detail = "the agent may be running, and a second connection would evict it"
        return Finding("access", "skipped", detail, "give its --state, as its user")
    return None


def _not_running(unit: str) -> Finding:
    fix = f"start it; if it stops again, its log says why (`journalctl -u {unit}`)"
    return Finding("service", "warning", "not running", fix)

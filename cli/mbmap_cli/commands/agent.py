"""`mbmap agent`."""

import asyncio
import secrets
from dataclasses import replace
from pathlib import Path

import click

from mbmap.runtime.broker import Broker
from mbmap.runtime.process import own_folder, run_until_stopped, share_one_heap
from mbmap.runtime.shell import Shell
from mbmap.runtime.supervision import supervise
from mbmap.runtime.system_clock import TRUSTS, SystemClock, Trust, boot_id
from mbmap_agent.machine import Agent
from mbmap_agent.outputs.driver import OutputDriver, blank_all
from mbmap_agent.sensors.runner import SensorRunner
from mbmap_agent.state.folder import StateFolder, load_or_begin
from mbmap_cli import fleet_options
from mbmap_cli.service import Service


@click.command("agent", cls=Service)
@click.option("--device", required=True, type=fleet_options.an_id, metavar="ID", help="Its id.")
@fleet_options.broker
@fleet_options.state
@click.option(
    "--first-state",
    metavar="DIR",
    type=click.Path(file_okay=False, readable=False, path_type=Path),
    help="What a new box starts from; `mbmap provision` puts one in each bundle.",
)
@click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file or pipe for JSON lines.  [default: standard output]",
)
@click.option(
    "--clock",
    type=click.Choice(TRUSTS),
    default="auto",
    help="Whose time to trust: auto takes the system's if NTP, GPS or a hardware clock set it.",
)
@click.option("--shadow", is_flag=True, help="Plan and log, but show nothing.")
@fleet_options.config
def command(
    device: str,
    broker: Broker,
    state: Path,
    first_state: Path | None,
    output: Path | None,
    clock: Trust,
    shadow: bool,
) -> None:
    """Run one device, as a service."""
    share_one_heap()
    config, tables = fleet_options.config_tables()
    sensors = SensorRunner(device, config, tables.get("sense", []))
    driver = OutputDriver.from_table(device, config, tables.get("show"), output, shadow)
    capabilities = replace(driver.capabilities, has_sensor=sensors.has_sensor)
    with own_folder(state):
        driver.log_trial_in(state)
        folder = StateFolder(state, broker.fleet, device, boot_id())
        first = first_state and StateFolder(first_state, broker.fleet, device, "")
        saved = load_or_begin(folder, first) if first else folder.load()
        agent = Agent(device, secrets.token_hex(4), saved, capabilities)

        async def serve(stop: asyncio.Event) -> None:
            shell = Shell(agent, broker, SystemClock(clock), save=folder.save, show=driver.show)
            async with sensors.sensing(shell):
                await supervise(shell, state, stop, sensors.health)

        try:
            run_until_stopped(serve)
        finally:
            blank_all([driver])

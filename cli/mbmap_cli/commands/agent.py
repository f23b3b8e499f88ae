"""`mbmap agent`."""

from functools import partial
from pathlib import Path

import click

from mbmap.runtime.broker import Broker
from mbmap.runtime.process import own_folder, run_until_stopped, share_one_heap
from mbmap.runtime.supervision import supervise
from mbmap.runtime.system_clock import TRUSTS, SystemClock, Trust
from mbmap_agent.outputs.driver import OutputDriver, blank_all
from mbmap_agent.sensors.runner import SensorRunner
from mbmap_agent.service import AgentService, Roadside
from mbmap_cli import fleet_options
from mbmap_cli.service import Service

clock_option = click.option(
    "--clock",
    type=click.Choice(TRUSTS),
    default="auto",
    help="Whose time to trust: auto takes the system's if NTP, GPS or a hardware clock set it.",
)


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
@clock_option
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
    with own_folder(state):
        roadside = Roadside(device, driver, sensors)
        agent = AgentService(roadside, broker, SystemClock(clock), state, first_state)
        try:
            run_until_stopped(partial(supervise, agent, state))
        finally:
            blank_all([driver])

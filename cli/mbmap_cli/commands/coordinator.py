"""`mbmap coordinator`."""

import asyncio
import logging
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from mbmap.protocol.clock import EARLIEST
from mbmap.runtime.broker import Broker
from mbmap.runtime.process import (
    favour_commands,
    on_hangup,
    own_folder,
    run_until_stopped,
    share_one_heap,
)
from mbmap.runtime.supervision import supervise
from mbmap.runtime.system_clock import Trust
from mbmap_cli import coordinator_options, fleet_options
from mbmap_cli.coordinator_options import feeds_option, http_options
from mbmap_cli.options import folder as folder_argument
from mbmap_cli.service import Service
from mbmap_coordinator.database import Database
from mbmap_coordinator.folder import Reload, read_with_feeds
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.planning.planner import Method
from mbmap_coordinator.web.address import Http
from mbmap_coordinator.web.opening import open_shell
from mbmap_coordinator.webhook import check_address


@click.command("coordinator", cls=Service)
@folder_argument
@fleet_options.broker
@fleet_options.state
@coordinator_options.method
@coordinator_options.lease
@feeds_option
@click.option(
    "--clock",
    type=click.Choice(["auto", "system"]),
    default="auto",
    help="auto trusts the system's time only if NTP, GPS or a hardware clock set it.",
)
@http_options()
@click.option(
    "--webhook",
    type=check_address,
    metavar="URL",
    envvar="MBMAP_WEBHOOK",
    help="Post each alarm here as JSON, when it is raised, acknowledged and cleared.",
)
@fleet_options.config
def command(
    folder: Path,
    broker: Broker,
    state: Path,
    method: Method,
    lease: float,
    feeds_file: Path | None,
    clock: Trust,
    http: Http | None,
    webhook: str | None,
) -> None:
    """Run the coordinator, as a service. A second one stands by. SIGHUP reloads the folder."""
    share_one_heap()
    favour_commands()
    on_hangup(None)
    read = partial(read_with_feeds, folder, feeds_file)
    scenario, feeds = read()
    with own_folder(state):
        database = Database(state)
        saved = replace(database.open(), floor=EARLIEST) if clock == "system" else database.open()
        coordinator = Coordinator(scenario, method, saved, lease, feeds, read)
        log = logging.getLogger(f"mbmap.{coordinator.name}")
        log.info("planning %d devices by %s", len(scenario.devices), method.algorithm)
        del scenario, feeds  # or they would outlive a reload

        async def serve(stop: asyncio.Event) -> None:
            opening = open_shell(coordinator, broker, clock, database, http, webhook)
            async with opening as (shell, address):
                on_hangup(partial(shell.put, Reload()))
                if address:
                    log.info("the console is at %s", address)
                await supervise(shell, state, stop)

        with closing(database):
            run_until_stopped(serve)

"""`mbmap fleet`."""

import asyncio
import logging
import secrets
import shlex
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import get_args

import click

from mbmap.catalogue.records import Mode
from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.model.scenario import Scenario
from mbmap.operator.status import status_of
from mbmap.protocol.topics import DEFAULT_FLEET
from mbmap.runtime.broker import Broker
from mbmap.runtime.process import run_until_stopped, start_logging
from mbmap_cli import coordinator_options as planning
from mbmap_cli import fleet_options, options
from mbmap_cli.commands.status import summary
from mbmap_cli.coordinator_options import http_options
from mbmap_cli.printing import amount, console, cost_line, plan_table, print_json, printable
from mbmap_cli.sign_review import drawings, signs_in_plan
from mbmap_coordinator.feeds.opening import open_feeds
from mbmap_coordinator.feeds.polling import Feed
from mbmap_coordinator.folder import Reader, read_with_feeds
from mbmap_coordinator.planning.planner import Method
from mbmap_coordinator.web.address import Http
from mbmap_lab.fleet.session import Outcome, Session, session

mode_option = click.option("--mode", type=click.Choice(get_args(Mode)), default="global")
once_option = click.option("--once", is_flag=True, help="Exit when the plan has settled.")


@click.command("fleet")
@options.folder
@mode_option
@planning.method
@planning.lease
@fleet_options.optional_broker
@http_options()
@click.option("--ntcip", is_flag=True, help="Drive a simulated sign for each device with a face.")
@once_option
@options.as_json
def command(
    folder: Path,
    mode: Mode,
    method: Method,
    lease: float,
    broker: Broker | None,
    fleet: str,
    http: Http | None,
    ntcip: bool,
    once: bool,
    as_json: bool,
) -> None:
    """Run a coordinator and an agent for each device, over MQTT.

    Without --once, the feeds in the folder's feeds.toml are polled.
    """
    scenario = read_folder(folder)
    if ntcip and not any(device.face for device in scenario.devices):
        raise InputError(
            f"--ntcip: no device in {folder / 'devices.csv'} has a face, such as 3x18x2"
        )
    feeds = () if once else open_feeds(None, folder, scenario)
    attend = None if once else _log
    read = None if once else partial(read_with_feeds, folder, None)
    run_fleet(
        scenario, method, broker, fleet, mode, lease, attend, as_json, feeds, http, ntcip, read
    )


def run_fleet(
    scenario: Scenario,
    method: Method,
    broker: Broker | None,
    fleet: str,
    mode: Mode,
    lease_s: float,
    attend: Callable[[Session, asyncio.Event], Awaitable[None]] | None,
    as_json: bool,
    feeds: Sequence[Feed] = (),
    http: Http | None = None,
    ntcip: bool = False,
    read: Reader | None = None,
) -> None:
    """Run until `attend` returns, or with None until the plan has settled. Then print the plan."""
    start_logging(logging.WARNING)
    if broker and attend is None and fleet == DEFAULT_FLEET:
        broker = replace(broker, fleet=f"once-{secrets.token_hex(4)}")  # clear of any real fleet

    async def run(stop: asyncio.Event) -> Outcome | None:
        started = session(scenario, method, broker, fleet, mode, lease_s, feeds, http, ntcip, read)
        async with started as running:
            if attend:
                await attend(running, stop)
                return running.reported() if as_json else None
            with console(stderr=True).status("Starting") as spinner:
                return await running.settle(stop, lambda: spinner.update(progress(running)))

    if (outcome := run_until_stopped(run)) is None:
        return
    if as_json:
        print_json({"algorithm": method.algorithm, **asdict(outcome)})
    else:
        _print(scenario, outcome)


def _print(scenario: Scenario, outcome: Outcome) -> None:
    out = console()
    if not all(device.face for device in scenario.devices):
        out.print(plan_table(scenario, outcome.assignment))
    if scenario.has_signs:
        now = scenario.at(time.time())
        active = set(now.event_index.message_ids)  # one may have ended since it was reported
        shown = {name: [m for m in own if m in active] for name, own in outcome.assignment.items()}
        click.echo(drawings(signs_in_plan(now, shown)))
    out.print(f"\nbenefit      {amount(outcome.benefit)}  ({outcome.mode} mode)")
    if outcome.cost:
        out.print(cost_line(outcome.benefit, outcome.cost))
    out.print(f"upper bound  {amount(outcome.upper_bound)}")


def progress(running: Session) -> str:
    return summary(status_of(running.operator.fleet, time.time()))


def address(running: Session) -> str:
    """The options with which a command reaches this fleet."""
    broker = running.broker
    named = "" if broker.fleet == DEFAULT_FLEET else f" --fleet {shlex.quote(broker.fleet)}"
    return f"--broker {broker.url}{named}"


def invitation(running: Session) -> str:
    page = f"The console is at {running.console}\n" if running.console else ""
    for device, port in list(running.sign_ports.items())[:1]:
        page += f"The sign {printable(device)} is at 127.0.0.1:{port}, with community public\n"
    return f"{page}In another terminal, try: mbmap status {address(running)}"


async def _log(running: Session, stop: asyncio.Event) -> None:
    click.echo(f"{invitation(running)}\nCtrl-C stops the fleet.", err=True)
    said = ""
    while not stop.is_set():
        await running.operator.watch(0.5)
        if (line := progress(running)) != said:
            click.echo(said := line, err=True)

"""`mbmap mode`."""

from typing import get_args

import click

from mbmap.catalogue.records import Mode
from mbmap.operator.commands import switch_mode
from mbmap.runtime.broker import Broker
from mbmap_cli import fleet_options, options
from mbmap_cli.operating import owner, send_change


@click.command("mode")
@click.argument("mode", type=click.Choice(get_args(Mode)))
@owner
@fleet_options.broker
@options.as_json
@fleet_options.config
def command(mode: Mode, owner: str, broker: Broker, as_json: bool) -> None:
    """Switch a running fleet: each device alone, or all in turn."""
    operator = send_change(
        broker, f"{mode} mode", lambda f, now: switch_mode(f, mode, now, owner=owner), as_json
    )
    leader = operator.fleet.leader(operator.now())
    if mode == "global" and leader and leader.algorithm in ("local", "local-e"):
        click.echo(f"Devices stay local while the coordinator runs {leader.algorithm}.", err=True)

"""`mbmap reload`."""

import asyncio

import click
import msgspec

from mbmap.errors import InputError, MbmapError
from mbmap.operator.client import operate
from mbmap.protocol.payloads import Question, Reloaded
from mbmap.runtime.broker import Broker
from mbmap_cli import fleet_options, options
from mbmap_cli.printing import print_json, printable


@click.command("reload")
@fleet_options.broker
@options.as_json
@fleet_options.config
def command(broker: Broker, as_json: bool) -> None:
    """Have the coordinator read its folder and feeds again. A faulty one changes nothing."""
    outcome = asyncio.run(_reload(broker))
    faults = outcome.faults
    if as_json:
        print_json({"ok": not faults, **msgspec.to_builtins(outcome)})
    if faults:
        lines = ["not reloaded, and nothing has changed:", *map(printable, faults)]
        raise InputError(("\n  " if faults[1:] else " ").join(lines))
    if not as_json:
        click.echo(f"reloaded: {printable(str(outcome))}")
    if outcome.is_outdated:
        click.echo(
            "The fleet's events come from a later folder than this coordinator's, and stay as "
            "they are: see `mbmap status`.",
            err=True,
        )


async def _reload(broker: Broker) -> Reloaded:
    async with operate(broker) as operator:
        leader = operator.fleet.leader(operator.now())
        if leader and leader.generation == 1:
            raise MbmapError("the coordinator that leads is too old to reload: restart it")
        return msgspec.convert(await operator.ask(Question("reload")), Reloaded)

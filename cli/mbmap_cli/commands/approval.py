"""`mbmap approval`."""

import asyncio
from collections.abc import Callable

import click

from mbmap.catalogue.records import Record
from mbmap.model.entities import WORDED_SUFFIX
from mbmap.operator import commands, status
from mbmap.operator.client import Operator, operate
from mbmap.operator.view import FleetView
from mbmap.protocol.payloads import Question
from mbmap.runtime.broker import Broker
from mbmap.signs.multi import in_one_line
from mbmap_cli import fleet_options, options
from mbmap_cli.operating import add_words, owner, send_change
from mbmap_cli.printing import console, print_json, printable, table


@click.group("approval")
def command() -> None:
    """Have feeds' text wait for an operator before it is shown."""


def _switch(name: str, required: bool, about: str) -> None:
    @command.command(name, help=about)
    @owner
    @fleet_options.broker
    @options.as_json
    @fleet_options.config
    def switch(owner: str, broker: Broker, as_json: bool) -> None:
        send_change(
            broker,
            f"approval {name}",
            lambda f, now: commands.require_approval(f, required, now, owner=owner),
            as_json,
        )


def _judge(name: str, make: Callable[..., list[Record]], about: str) -> None:
    @command.command(name, help=about)
    @click.argument("message", type=fleet_options.an_id, metavar="MESSAGE")
    @click.option("--text", metavar="TEXT", help="Fail unless this is still its text.")
    @owner
    @fleet_options.broker
    @options.as_json
    @fleet_options.config
    def judge(message: str, text: str | None, owner: str, broker: Broker, as_json: bool) -> None:
        words: list[str] = []

        async def ask_for_words(operator: Operator) -> None:
            if make is commands.approve and message.endswith(WORDED_SUFFIX):
                words.extend(await operator.ask(Question("words", message=message)))

        def records(fleet: FleetView, now: float) -> list[Record]:
            return make(fleet, message, text, now, owner=owner, **{"words": words} if words else {})

        send_change(broker, f"{name} {message}", records, as_json, [message], ask_for_words)
        for multi in () if as_json else words:
            click.echo(f"  {printable(in_one_line(multi))}")


_switch("on", True, "Hold back every text from a feed that has not been approved.")
_switch("off", False, "Show feeds' texts unless they have been rejected.")
_judge("approve", commands.approve, "Let a message's text be shown, in every message that has it.")
_judge("reject", commands.reject, "Keep a message's text off every device.")
_judge("undo", commands.take_back, "Take back the approval or rejection of a message's text.")


@command.command("list")
@fleet_options.broker
@options.as_json
@fleet_options.config
def list_(broker: Broker, as_json: bool) -> None:
    """Show the texts that wait, and those that were rejected."""

    async def look() -> status.Approval:
        async with operate(broker) as operator:
            await operator.look_up_overruled()
            fleet = operator.fleet
            if fleet.roster and fleet.roster.feeds and not fleet.leader(operator.now()):
                click.echo("No coordinator leads, and only one knows the feeds' texts.", err=True)
            approval = status.approval(fleet.catalogue, operator.now())
            await add_words(approval, operator)
            return approval

    approval = asyncio.run(look())
    if as_json:
        print_json(approval)
        return
    rows = [(m.message, "waits", _read(m)) for m in approval.pending]
    rows += ((m.message, f"rejected by {m.owner}", _read(m)) for m in approval.rejected)
    if rows:
        console().print(table(("message", "state", "text"), rows))
    waiting = f"texts that wait: {len(approval.pending):,}"
    click.echo(f"Approval is on; {waiting}." if approval.required else "Approval is off.")


def _read(held: status.HeldText) -> str:
    return "; ".join(map(in_one_line, held.words)) or held.text

"""Sends an operator's command, and says how far it got."""

import asyncio
import getpass
import os
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

import click

from mbmap.catalogue.records import Record
from mbmap.model.entities import Message
from mbmap.operator.client import Operator, operate
from mbmap.operator.status import Approval, HeldText
from mbmap.operator.view import FleetView
from mbmap.protocol.payloads import Question
from mbmap.runtime.broker import Broker
from mbmap_cli.printing import print_json, printable


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # as in a container
        return f"user {os.getuid()}"


owner = click.option(
    "--owner",
    metavar="NAME",
    default=_login,
    show_default="your login",
    envvar="MBMAP_OWNER",
    help="On whose word, for the record.",
)


def send_change(
    broker: Broker,
    what: str,
    records: Callable[[FleetView, float], list[Record]],
    as_json: bool,
    about: Iterable[str | None] = (),
    prepare: Callable[[Operator], Awaitable[None]] | None = None,
    doubt: Callable[[Operator], Awaitable[str]] | None = None,
    follow: Callable[[Operator], Awaitable[dict[str, Any]]] | None = None,
) -> Operator:
    """`records` gets the fleet and its time. `about` has the events and messages that it names.

    `prepare` may ask the coordinator something first. `doubt` says, once the change is stored, why
    it will have no effect. `follow` watches what comes of it, and gives more keys for the JSON.
    """
    more: dict[str, Any] = {}

    async def send() -> tuple[bool, str, Operator]:
        async with operate(broker) as operator:
            warn_of_clock(operator)
            await operator.look_up(filter(None, about))
            if prepare:
                await prepare(operator)
            stored = await operator.send(records(operator.fleet, operator.now()))
            more.update(await follow(operator) if follow else {})
            return stored, await doubt(operator) if stored and doubt else "", operator

    stored, warning, operator = asyncio.run(send())
    outcome = "stored" if stored else "published, not stored"
    if as_json:
        more |= {"warning": warning} if warning else {}
        print_json({"stored": stored, "outcome": outcome} | more)
    else:
        click.echo(f"{printable(what)}: {outcome}")
    if warning:
        click.echo(printable(f"Warning: {warning}."), err=True)
    if not stored:
        heeded = "Connected devices act on it now"
        if not operator.fleet.online(operator.now()):
            heeded = f"No device of a fleet named {broker.fleet!r} is online to act on it"
        click.echo(
            f"No coordinator has confirmed it. {heeded}; "
            "send it again if the broker restarts before a coordinator is back.",
            err=True,
        )
    return operator


def warn_of_clock(operator: Operator) -> None:
    if (minutes := abs(operator.clock_error_s) / 60) >= 1:
        how = "slow" if operator.clock_error_s > 0 else "fast"
        warning = f"This computer's clock is {minutes:,.0f} min {how}, so the fleet's is used."
        click.echo(warning, err=True)


def ask(broker: Broker, question: Question) -> Any:
    async def put() -> Any:
        async with operate(broker) as operator:
            return await operator.ask(question)

    return asyncio.run(put())


async def add_words(approval: Approval, operator: Operator) -> None:
    """Only the coordinator knows what each sign would say."""
    fleet = operator.fleet
    leader = fleet.leader(operator.now())
    if not (leader and leader.generation > 1 and fleet.catalogue.may_hold_back):
        return
    unapproved = await operator.ask(Question("words"))
    for held in (*approval.pending, *approval.rejected):
        held.words = unapproved.pop(held.message, [])
    # These were approved, but some sign has had other words since, as after a change of face.
    await operator.look_up(list(unapproved)[:1000])
    for name, words in unapproved.items():
        record = fleet.catalogue.get(("message", name))
        if record and isinstance(message := record.body, Message):
            approval.pending.append(HeldText(name, message.text, [*message.events], words))

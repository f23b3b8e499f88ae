"""Sends an operator's command, and says how far it got."""

import asyncio
import getpass
import os
import time
from collections.abc import Callable
from typing import Any

import click

from mbmap.catalogue.records import Record
from mbmap.operator.client import operate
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
    broker: Broker, what: str, records: Callable[[FleetView, float], list[Record]], as_json: bool
) -> FleetView:
    async def send() -> tuple[bool, FleetView]:
        async with operate(broker) as operator:
            return await operator.send(records(operator.fleet, time.time())), operator.fleet

    stored, fleet = asyncio.run(send())
    outcome = "stored" if stored else "published, not stored"
    if as_json:
        print_json({"stored": stored, "outcome": outcome})
    else:
        click.echo(f"{printable(what)}: {outcome}")
    if not stored:
        heeded = "Connected devices act on it now"
        if not fleet.online(time.time()):
            heeded = f"No device of a fleet named {broker.fleet!r} is online to act on it"
        click.echo(
            f"No coordinator has confirmed it. {heeded}; "
            "send it again if the broker restarts before a coordinator is back.",
            err=True,
        )
    return fleet


def ask(broker: Broker, question: Question) -> Any:
    async def put() -> Any:
        async with operate(broker) as operator:
            return await operator.ask(question)

    return asyncio.run(put())

"""`mbmap history`."""

import asyncio
import math
import time
from collections.abc import Iterator
from pathlib import Path

import click

from mbmap.errors import InputError
from mbmap.files.times import When, parse_when
from mbmap.operator.client import operate
from mbmap.protocol.payloads import Question
from mbmap.runtime.broker import Broker
from mbmap_cli import fleet_options, options
from mbmap_cli.printing import print_json, printable
from mbmap_coordinator.audit.history import Past, as_csv, history, period

_STATES = {
    "lost": "lost: any messages are the last that it confirmed",
    "failed": "output failed: any messages are the last that it confirmed",
    "held": "held by another system",
    "shadow": "in shadow mode",
    "unready": "online, and not yet ready",
    "unrecorded": "unrecorded: this coordinator was not listening",
}


@click.command("history")
@click.argument("device", type=fleet_options.an_id, metavar="DEVICE")
@click.option(
    "--at",
    required=True,
    type=parse_when,
    metavar="TIME",
    help="ISO 8601 with a zone, `now`, or from now as in -2h.",
)
@click.option(
    "--until", type=parse_when, metavar="TIME", help="List every change from --at to this."
)
@click.option(
    "--state",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Read a coordinator's state folder, and ask no broker.",
)
@fleet_options.broker_or("mqtt[s]://host:port, or $MBMAP_BROKER.")
@click.option("--csv", "wants_csv", is_flag=True, help="Print CSV.")
@options.as_json
@fleet_options.config
def command(
    device: str,
    at: When,
    until: When | None,
    state: Path | None,
    broker: Broker | None,
    fleet: str,
    wants_csv: bool,
    as_json: bool,
) -> None:
    """Say what a device showed at some time, and on whose word."""
    if wants_csv and as_json:
        raise InputError("choose one of --csv and --json")
    if not (state or broker):
        raise InputError("name a --broker, or a coordinator's --state folder")
    if state:
        now = time.time()
        # The folder may come from a machine whose clock was ahead of ours.
        latest = math.inf if at.at(now) > now else now
        start, end, wait_s = period(at.at(now), until.at(now) if until else None, latest)
        time.sleep(wait_s)
        past = history(state, device, start, end)
    elif broker:
        past = asyncio.run(_ask(broker, device, at, until))
    if as_json:
        print_json(past)
    elif wants_csv:
        click.echo(as_csv(past), nl=False)
    else:
        click.echo("\n".join(map(printable, _told(past))))


async def _ask(broker: Broker, device: str, at: When, until: When | None) -> Past:
    async with operate(broker) as operator:
        now = operator.now()
        start, end, wait_s = period(at.at(now), until.at(now) if until else None, now)
        await operator.watch(wait_s)
        past: Past = await operator.ask(Question("history", device, start=start, end=end))
        return past


def _told(past: Past) -> Iterator[str]:
    for span in past["spans"]:
        state = span.get("trouble") or span["state"]
        yield f"{span['start'][:19]}Z  {_STATES.get(state, state)}"
        for message in span["messages"]:
            word = " ".join(filter(None, (message["source"] or "unknown", message["owner"])))
            approval = f", approved by {message['approved_by']}" if message["approved_by"] else ""
            text = f' "{message["text"]}"' if message["text"] else ""
            yield f"    {message['message']}{text}  ({word}{approval})"
        if not span["messages"] and state == "online":
            yield "    nothing"
        for override in span["overrides"]:
            reason = override["reason"] and f": {override['reason']}"
            yield f"    override {override['id']}, by {override['owner']}{reason}"

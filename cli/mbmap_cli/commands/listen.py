"""`mbmap listen`: a traveller's receiver for a carousel."""

import asyncio
import json

import click
import msgspec

from mbmap.errors import InputError
from mbmap.runtime.process import run_until_stopped
from mbmap_agent.outside_topic import OutsideTopic
from mbmap_cli import options
from mbmap_cli.printing import printable
from mbmap_lab.receiver import Receiver, datagrams


@click.command("listen")
@click.option("--udp", metavar="HOST:PORT", help="Where to listen; 0.0.0.0 hears broadcasts.")
@click.option("--topic", help="Or the topic that the carousel publishes to, or a filter.")
@click.option("--broker", metavar="URL", envvar="MBMAP_BROKER", help="The broker of that topic.")
@click.option("--seconds", type=options.Number(0), help="Stop after this long.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON list, at the end.")
def command(
    udp: str | None, broker: str | None, topic: str | None, seconds: float | None, as_json: bool
) -> None:
    """Print each message of a carousel once, as a passing vehicle would get it."""
    if bool(udp) == bool(topic) or not (udp or broker):
        raise click.UsageError("Give either --udp, or --topic with --broker.")
    try:
        frames = datagrams(udp) if udp else OutsideTopic(broker or "", topic or "").payloads()
    except ValueError as error:
        raise InputError(str(error)) from None
    receiver = Receiver()

    async def listen() -> None:
        async for data in frames:
            frame = receiver.take(data)
            if frame and not as_json:
                click.echo(printable(f"{frame.device}  {frame.id}  {frame.text}"))

    async def run(stop: asyncio.Event) -> None:
        tasks = [asyncio.create_task(listen()), asyncio.create_task(stop.wait())]
        done, _ = await asyncio.wait(tasks, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()

    run_until_stopped(run)
    if as_json:
        click.echo(json.dumps(msgspec.to_builtins(receiver.heard)))

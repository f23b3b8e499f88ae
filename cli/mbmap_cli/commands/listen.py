"""`mbmap listen`: a traveller's receiver for a carousel."""

import asyncio
import contextlib
import json
import socket
import time
from collections.abc import AsyncIterator
from datetime import datetime
from typing import Annotated, Literal

import click
import msgspec
from msgspec import Meta, Struct

from mbmap.errors import InputError
from mbmap.runtime.process import run_until_stopped
from mbmap_agent.outputs.radio import MAX_FRAME_BYTES
from mbmap_agent.outside_topic import OutsideTopic
from mbmap_cli import options
from mbmap_cli.printing import printable

MAX_REMEMBERED = 10_000


class _Frame(Struct, omit_defaults=True):
    mbmap: Literal[1]
    device: str
    id: str
    text: str
    until: Annotated[datetime, Meta(tz=True)]
    payload: str = ""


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
        frames = _datagrams(udp) if udp else OutsideTopic(broker or "", topic or "").payloads()
    except ValueError as error:
        raise InputError(str(error)) from None
    heard: dict[tuple[str, str, str], _Frame] = {}

    async def listen() -> None:
        async for data in frames:
            try:
                frame = msgspec.json.decode(data[:MAX_FRAME_BYTES], type=_Frame)
            except (msgspec.DecodeError, ValueError, RecursionError):
                continue
            key = frame.id, frame.text, frame.payload
            if key not in heard and frame.until.timestamp() > time.time():
                heard[key] = frame
                if len(heard) > MAX_REMEMBERED:
                    del heard[next(iter(heard))]
                if not as_json:
                    click.echo(printable(f"{frame.device}  {frame.id}  {frame.text}"))

    async def run(stop: asyncio.Event) -> None:
        tasks = [asyncio.create_task(listen()), asyncio.create_task(stop.wait())]
        done, _ = await asyncio.wait(tasks, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()

    run_until_stopped(run)
    if as_json:
        click.echo(json.dumps(msgspec.to_builtins(list(heard.values()))))


async def _datagrams(address: str) -> AsyncIterator[bytes]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65_536):
        raise InputError(f"{address!r} is not an address and a port, such as 127.0.0.1:4000")
    with contextlib.ExitStack() as stack:
        try:
            places = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_DGRAM)
            family, kind, _, _, place = places[0]
            link = stack.enter_context(socket.socket(family, kind))
            link.bind(place)
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot listen on {address}: {error}") from None
        link.setblocking(False)
        while True:
            yield await asyncio.get_running_loop().sock_recv(link, MAX_FRAME_BYTES + 1)

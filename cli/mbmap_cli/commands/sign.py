"""`mbmap sign`."""

import asyncio
import contextlib
import time
from typing import get_args

import click

from mbmap.runtime.process import run_until_stopped
from mbmap.signs.multi import Face
from mbmap_lab.sign.controller import QUIRKS, Matrix, Quirk, SignController
from mbmap_lab.sign.server import HOST, ServedSign, serving

LOOK_EVERY_S = 0.2


@click.command("sign")
@click.option("--port", type=click.IntRange(0, 65_535), default=1161, help="0 takes a free one.")
@click.option("--face", default="3x18x2", help="Lines x characters x pages.")
@click.option("--matrix", type=click.Choice(get_args(Matrix)), default="full")
@click.option(
    "--quirk",
    "quirks",
    type=click.Choice(QUIRKS),
    multiple=True,
    metavar="NAME",
    help=f"May be repeated: {', '.join(QUIRKS)}.",
)
@click.option("--delay", type=click.FloatRange(0, 60), default=0.0, help="Seconds for an answer.")
def command(port: int, face: str, matrix: Matrix, quirks: tuple[Quirk, ...], delay: float) -> None:
    """Simulate an NTCIP 1203 sign on this machine, and print what it shows.

    It speaks SNMP v1 and v2c. The community `private` may write, and `public` only read.
    """
    controller = SignController(Face.parse(face), matrix, quirks)
    sign = ServedSign(controller, port, delay)

    async def watch(stop: asyncio.Event) -> None:
        click.echo(f"A sign of {controller.face} is at {HOST}:{sign.port}. Ctrl-C stops it.")
        last = None
        while not stop.is_set():
            if (multi := controller.showing) != last:
                last = multi
                click.echo("\n".join(["", time.strftime("%X"), *controller.face.drawn(multi)]))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), LOOK_EVERY_S)

    with serving([sign]):
        run_until_stopped(watch)

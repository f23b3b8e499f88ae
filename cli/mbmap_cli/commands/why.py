"""`mbmap why`."""

import re

import click

from mbmap.files.times import in_words, parse_time
from mbmap.protocol.payloads import Question
from mbmap.runtime.broker import Broker
from mbmap_cli import fleet_options, options
from mbmap_cli.operating import ask
from mbmap_cli.printing import console, print_json, printable, table

_TIME = re.compile(r"(?<=until )\d{4}-\d\d-\d\dT[\d:.]+Z")


@click.command("why")
@click.argument("device", type=fleet_options.an_id, metavar="DEVICE")
@click.argument("message", type=fleet_options.an_id, metavar="MESSAGE")
@fleet_options.broker
@options.as_json
@fleet_options.config
def command(device: str, message: str, broker: Broker, as_json: bool) -> None:
    """Say why a device carries a message, or why not. An event's id will do for MESSAGE."""
    answer = ask(broker, Question("why", device, message))
    if as_json:
        print_json(answer)
        return
    where = f"{device} ({place})" if (place := answer.get("place")) else device
    verb = "carries" if answer["carried"] else "does not carry"
    head = (
        "" if answer["reason"] == "offline" else f'{where} {verb} "{answer["text"] or message}". '
    )
    summary = _TIME.sub(lambda time: in_words(parse_time(time[0])), answer["summary"])
    click.echo(printable(head + summary))
    flows = [
        (f.get("route") or f["flow"], f"{f['volume']:,.0f}")
        for f in answer["flows"]
        if (f["volume"] or 0) >= 1
    ]
    if flows:
        click.echo()
        heading = "helps most" if answer["carried"] else "would help most"
        console().print(table((heading, ">vehicles an hour"), flows))

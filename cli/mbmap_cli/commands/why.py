"""`mbmap why`."""

import click

from mbmap.protocol.payloads import Question
from mbmap.runtime.broker import Broker
from mbmap_cli import fleet_options, options
from mbmap_cli.operating import ask
from mbmap_cli.printing import amount, console, print_json, printable, table


@click.command("why")
@click.argument("device", type=fleet_options.an_id, metavar="DEVICE")
@click.argument("message", type=fleet_options.an_id, metavar="MESSAGE")
@fleet_options.broker
@options.as_json
@fleet_options.config
def command(device: str, message: str, broker: Broker, as_json: bool) -> None:
    """Say why a device carries a message, or why not."""
    answer = ask(broker, Question("why", device, message))
    if as_json:
        print_json(answer)
        return
    verb = "carries" if answer["carried"] else "does not carry"
    head = "" if answer["reason"] == "offline" else f"{device} {verb} {message}. "
    click.echo(printable(head + answer["summary"]))
    flows = [
        (f["flow"], "-" if f["volume"] is None else amount(f["volume"]), amount(f["adds"]))
        for f in answer["flows"]
    ]
    tellers = [(t["device"], t["message"], amount(t["benefit"])) for t in answer["told_by"]]
    rivals = [(r["message"], amount(r["adds"])) for r in answer["lost_to"]]
    for headings, rows in (
        (("for flow", ">vehicles/h", ">adds" if answer["carried"] else ">would add"), flows),
        (("also told by", "with", ">benefit"), tellers),
        (("lost to", ">which adds"), rivals),
    ):
        if rows:
            click.echo()
            console().print(table(headings, rows))

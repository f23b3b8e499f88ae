"""`mbmap event add` and `mbmap event end`."""

import click

from mbmap.catalogue.records import Record
from mbmap.errors import InputError
from mbmap.files.road_cells import parse_payload
from mbmap.files.times import When, parse_when
from mbmap.model.entities import MAX_FACTOR, MAX_SIZE, MAX_TEXT_LENGTH, Event, Message
from mbmap.operator.commands import add_event, end_event
from mbmap.operator.view import FleetView
from mbmap.runtime.broker import Broker
from mbmap_cli import fleet_options, options
from mbmap_cli.operating import owner, send_change


def _text(text: str) -> str:
    if not 0 < len(text.strip()) <= len(text) <= MAX_TEXT_LENGTH:
        raise InputError(f"the text needs 1 to {MAX_TEXT_LENGTH:,} characters")
    if text != text.encode(errors="replace").decode():
        raise InputError("the text is not valid UTF-8")
    return text


@click.group("event")
def command() -> None:
    """Announce or withdraw an event."""


@command.command()
@click.argument("name", metavar="ID", type=fleet_options.an_id)
@click.option("--link", required=True, multiple=True, help="Its link; repeat it for several.")
@click.option("--severity", required=True, type=options.Number(0, MAX_FACTOR), help="Its weight.")
@click.option("--start", type=parse_when, metavar="TIME", help="Like --end.  [default: now]")
@click.option(
    "--end",
    type=parse_when,
    metavar="TIME",
    help="ISO 8601 with a zone, or from now as in +30m.  [default: 24 hours, unless added again]",
)
@click.option("--text", required=True, type=_text, metavar="TEXT", help="What devices show.")
@click.option("--size", type=click.IntRange(0, MAX_SIZE), help="[default: the text's length]")
@click.option("--payload", type=parse_payload, metavar="HEX", help="What an RSU sends for it.")
@click.option("--denm-cause", type=click.IntRange(0, 255), default=0, help="ETSI's cause code.")
@click.option("--critical", is_flag=True, help="It goes before all others on the devices upstream.")
@owner
@fleet_options.broker
@options.as_json
@fleet_options.config
def add(
    name: str,
    link: tuple[str, ...],
    severity: float,
    start: When | None,
    end: When | None,
    text: str,
    size: int | None,
    payload: bytes | None,
    denm_cause: int,
    critical: bool,
    owner: str,
    broker: Broker,
    as_json: bool,
) -> None:
    """Announce an event, with a message of the same id."""
    links = tuple(fleet_options.an_id(one) for several in link for one in several.split())
    if not links:
        raise InputError("--link is empty")
    message = Message(
        name, len(text) if size is None else size, (name,), text=text, payload=payload or b""
    )

    def records(fleet: FleetView, now: float) -> list[Record]:
        since, until = (None if when is None else when.at(now) for when in (start, end))
        event = Event(name, links, severity, since, until, denm_cause)
        return add_event(fleet, event, message, now, owner=owner, critical=critical)

    send_change(broker, f"event {name}", records, as_json, [name])


@command.command()
@click.argument("name", metavar="ID", type=fleet_options.an_id)
@owner
@fleet_options.broker
@options.as_json
@fleet_options.config
def end(name: str, owner: str, broker: Broker, as_json: bool) -> None:
    """Withdraw an event, and with it every message that tells it."""
    send_change(
        broker,
        f"end of event {name}",
        lambda f, now: end_event(f, name, now, owner=owner),
        as_json,
        [name],
    )

"""`mbmap override`: pins, bans, blanks, the stop, and critical events."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

import click

from mbmap.catalogue.records import Record
from mbmap.errors import MbmapError, some
from mbmap.files.times import When, parse_when
from mbmap.model.overrides import Override
from mbmap.operator import commands, status
from mbmap.operator.client import NoCoordinatorError, Operator, operate
from mbmap.operator.view import FleetView
from mbmap.protocol.payloads import Question
from mbmap.runtime.broker import Broker
from mbmap_cli import fleet_options, options
from mbmap_cli.fleet_options import an_id
from mbmap_cli.operating import owner, send_change
from mbmap_cli.printing import amount, console, print_json, printable, table

MAX_NAMED = 50
WIDTH_BESIDE_ID = 70
BLANK_WAIT_S, LOOK_EVERY_S = 5.0, 0.1  # for devices to confirm a stop or a blank

_device = click.argument("device", type=an_id, metavar="DEVICE")
_message = click.argument("message", type=an_id, metavar="MESSAGE")


@click.group("override")
def command() -> None:
    """Overrule the plan: pin, ban, blank, stop, or put an event first."""


def _imposing(make: Callable[..., list[Record]]) -> Callable[..., None]:
    """The command line for one of `commands`, whose subjects the caller adds as arguments."""

    @click.option(
        "--end",
        required=True,
        type=parse_when,
        metavar="TIME",
        help="When it lapses: ISO 8601 with a zone, or from now as in +30m.",
    )
    @click.option("--reason", default="", metavar="TEXT", help="For whoever finds it in the list.")
    @owner
    @fleet_options.broker
    @options.as_json
    @fleet_options.config
    def impose(
        end: When, reason: str, owner: str, broker: Broker, as_json: bool, **subjects: Any
    ) -> None:
        action: Any = click.get_current_context().command.name
        override = Override(action, end.at(time.time()), **subjects)

        def records(fleet: FleetView, now: float) -> list[Record]:
            made = make(fleet, end=end.at(now), time=now, owner=owner, reason=reason, **subjects)
            if note := status.what_it_meets(fleet.catalogue, made, now):
                click.echo(printable(f"Note: {note}."), err=True)
            return made

        async def doubt(operator: Operator) -> str:
            if override.action == "pin" and override.message:
                cause = await operator.prospects(override.message, override.device)
                return cause and f"it will not be shown: {cause}"
            cause = await operator.prospects(override.event) if override.event else ""
            return cause and f"no device will show it: {cause}"

        async def follow(operator: Operator) -> dict[str, Any]:
            is_blanking = override.action in ("stop", "blank")
            return {"not_blank": await _await_blank(operator, override)} if is_blanking else {}

        about = override.message, override.event
        operator = send_change(broker, override.id, records, as_json, about, None, doubt, follow)
        _warn_of_absent(operator, override)
        _warn_of_conflicts(operator, override)

    return impose


async def _await_blank(operator: Operator, override: Override) -> dict[str, str]:
    """A device that has just frozen or lost its link still counts as online."""
    deadline = time.monotonic() + BLANK_WAIT_S
    while True:
        lit = status.not_blank(operator.fleet, override, operator.now())
        if "unconfirmed" not in lit.values() or time.monotonic() >= deadline:
            return lit
        await operator.watch(LOOK_EVERY_S)


def _warn_of_absent(operator: Operator, override: Override) -> None:
    fleet = operator.fleet
    online = fleet.online(operator.now())
    devices = fleet.roster.devices if fleet.roster else ()
    if absent := [d for d in devices if override.binds(d) and d not in online]:
        names = some(absent, MAX_NAMED)
        click.echo(printable(f"Not online, and will hear of it only on return: {names}"), err=True)
    if override.action in ("stop", "blank"):
        lit = status.not_blank(fleet, override, operator.now())
        for causes, warning in (
            (("failed", "held"), "Failed, or held by another system, and so may not go blank"),
            (("unconfirmed",), f"Not confirmed as blank after {BLANK_WAIT_S:g} s"),
        ):
            if found := [device for device, cause in lit.items() if cause in causes]:
                click.echo(printable(f"{warning}: {some(found, MAX_NAMED)}"), err=True)


def _warn_of_conflicts(operator: Operator, override: Override) -> None:
    for other in operator.fleet.catalogue.overrides(operator.now()):
        for pin, ban in (override, other), (other, override):
            if pin.action == "pin" and ban.bans(pin.device or "", pin.message or ""):
                click.echo(printable(f"{pin.id} has no effect while {ban.id} stands."), err=True)


command.command("pin", help="Keep a message on a device.")(
    _device(_message(_imposing(commands.pin)))
)
command.command("ban", help="Keep a message off one device, or off all.")(
    _message(
        click.option("--device", type=an_id, metavar="ID", help="[default: all]")(
            _imposing(commands.ban)
        )
    )
)
command.command("blank", help="Have a device show nothing.")(_device(_imposing(commands.blank)))
command.command("stop", help="Have every device show nothing.")(_imposing(commands.stop))
command.command("critical", help="Put an event before all others on the devices upstream.")(
    click.argument("event", type=an_id, metavar="EVENT")(_imposing(commands.mark_critical))
)


@command.command()
@click.argument("name", metavar="ID")
@owner
@fleet_options.broker
@options.as_json
@fleet_options.config
def lift(name: str, owner: str, broker: Broker, as_json: bool) -> None:
    """End an override, by the id that `list` gives."""
    what = f"end of {name}"
    send_change(broker, what, lambda f, now: commands.lift(f, name, now, owner=owner), as_json)


@command.command("list")
@fleet_options.broker
@options.as_json
@fleet_options.config
def list_(broker: Broker, as_json: bool) -> None:
    """Show the overrides in force. With a coordinator, also the benefit that each costs."""

    async def look() -> list[dict[str, Any]]:
        async with operate(broker) as operator:
            listed = status.overrides(operator.fleet.catalogue, operator.now())
            costs: dict[str, float] = {}
            try:
                costs = await operator.ask(Question("costs")) if listed else {}
            except NoCoordinatorError:
                pass
            except MbmapError as error:
                click.echo(f"No costs: {printable(str(error))}", err=True)
            return [{**override, "cost": costs.get(override["id"])} for override in listed]

    overrides = asyncio.run(look())
    if as_json:
        print_json({"overrides": overrides})
    elif overrides:
        rows = (
            (
                o["id"],
                o["owner"],
                o["end"],
                "-" if o["cost"] is None else amount(o["cost"]),
                o["reason"],
            )
            for o in overrides
        )
        listing = table(("id", "owner", "end", ">cost", "reason"), rows)
        listing.columns[0].no_wrap = listing.columns[2].no_wrap = True  # `lift` needs the id whole
        out = console()
        out.width = max(out.width, max(len(o["id"]) for o in overrides) + WIDTH_BESIDE_ID)
        out.print(listing)
    else:
        click.echo("No override is in force.")

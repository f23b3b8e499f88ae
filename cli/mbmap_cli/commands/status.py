"""`mbmap status`."""

import asyncio

import click
from rich.console import Group
from rich.text import Text

from mbmap.operator import certificates
from mbmap.operator.client import operate
from mbmap.operator.status import DeviceStatus, FeedHealth, Status, status_of
from mbmap.runtime.broker import Broker
from mbmap.signs.multi import in_one_line
from mbmap_cli import fleet_options, options
from mbmap_cli.operating import add_words, warn_of_clock
from mbmap_cli.printing import amount, console, print_json, printable, table


@click.command("status")
@fleet_options.broker
@options.as_json
@fleet_options.config
def command(broker: Broker, as_json: bool) -> None:
    """Show what the fleet carries now. Works with the coordinator down."""

    async def look() -> Status:
        async with operate(broker) as operator:
            warn_of_clock(operator)
            await operator.look_up_overruled()
            status, link = status_of(operator.fleet, operator.now()), operator.connection
            await add_words(status.approval, operator)
            ends = [
                ("the broker", link.broker_certificate_end),
                ("this operator", link.certificate_end),
            ]
            status.warnings[:0] = certificates.warnings(ends, operator.now())
            return status

    status = asyncio.run(look())
    if as_json:
        print_json(status)
    elif status.devices or status.coordinator.online:
        console().print(described(status))
    else:
        click.echo(f"{broker.url} has heard nothing from a fleet named {broker.fleet!r}.")
    for warning in () if as_json else status.warnings:
        click.echo(f"WARNING: {printable(warning)}; see `mbmap provision --renew`")


def described(status: Status) -> Group:
    devices = status.devices
    rows = [
        (name, d.state, d.mode if d.online else "-", ", ".join(d.messages), _notes(d))
        for name, d in devices.items()
    ]
    lines = [f"\n{summary(status)}", *(_feed(*named) for named in status.feeds.items())]
    lines += (
        printable(f"override {o['id']}, by {o['owner']} until {o['end']}") for o in status.overrides
    )
    if pending := len(status.approval.pending):
        lines.append(f"texts that wait for approval: {pending:,}; see `mbmap approval list`")
    for text in status.alarms:
        by = status.acknowledged.get(text)
        lines.append(printable(f"ALARM: {text}" + (f" (acknowledged by {by})" if by else "")))
    return Group(table(("device", "state", "mode", "messages", "notes"), rows), *map(Text, lines))


def summary(status: Status) -> str:
    online = [device for device in status.devices.values() if device.online]
    in_global = sum(device.mode == "global" for device in online)
    coordinator = status.coordinator
    text = f"{len(online)} of {len(status.devices)} devices online, {in_global} in global mode"
    if not coordinator.online:
        return f"{text}; no coordinator"
    text += f"; coordinator on {printable(coordinator.algorithm or '')}"
    if coordinator.standbys:
        text += f", {coordinator.standbys} standing by"
    if status.benefit is not None and status.gap is not None:
        cost = f", cost {amount(status.cost)}" if status.cost else ""
        text += f"; benefit {amount(status.benefit)}{cost}, proven gap {status.gap:.2%}"
    return text if status.settled else f"{text} (planning)"


def _feed(name: str, feed: FeedHealth) -> str:
    used = f"{feed.events:,} events" if feed.detectors is None else f"{feed.detectors:,} detectors"
    counts = f"{used}, {feed.unmatched:,} unmatched, {feed.skipped:,} skipped"
    heard = f"{counts}, as of {feed.last_good}" if feed.last_good else "no good download yet"
    return f"feed {printable(name)}: {feed.state}; {heard}"


def _notes(device: DeviceStatus) -> str:
    notes = [in_one_line(device.multi)] if device.multi else []
    notes += device.faults
    if device.held_by:
        notes.append(f"held by {device.held_by}")
    if device.other_message:
        notes.append(f"it shows {device.other_message!r}")
    if device.shadow:
        notes.append("shadow")
    if device.wanted != device.messages:
        notes.append(f"wants {', '.join(device.wanted) or 'nothing'}")
    if device.sensor not in (None, "none"):
        notes.append(f"sensor {device.sensor}")
    if device.clock not in (None, "trusted"):
        notes.append(f"clock {device.clock}")
    return "; ".join(notes)

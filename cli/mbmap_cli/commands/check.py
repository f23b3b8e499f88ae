"""`mbmap check`."""

from pathlib import Path

import click

from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.files.sheet import MAX_FAULTS, Faults
from mbmap_cli import options
from mbmap_cli.printing import print_json
from mbmap_coordinator.feeds.settings import find_feed_settings
from mbmap_setup.check import event_warnings, other_warnings


@click.command("check")
@options.folder
@options.as_json
def command(folder: Path, as_json: bool) -> None:
    """List a folder's faults, and warn of events and devices that can do no good."""
    faults, scenario = Faults(), None
    try:
        scenario = read_folder(folder, faults).switched_on()
    except InputError as error:
        faults[:] = faults or [str(error)]
    try:
        find_feed_settings(None, folder)
    except InputError as error:
        faults.append(str(error))
    if scenario is None or faults:
        if as_json:
            print_json({"ok": False, "faults": faults, "warnings": faults.doubts})
        count = f"{len(faults)} faults" + (" or more" if len(faults) >= MAX_FAULTS else "")
        raise InputError("\n  ".join([f"{count}:", *faults]) if faults[1:] else faults[0])
    warnings = faults.doubts + event_warnings(scenario) + other_warnings(scenario, folder)
    counts = {
        "devices": len(scenario.devices),
        "events": len(scenario.events),
        "messages": len(scenario.messages),
    }
    if as_json:
        print_json({"ok": True, "faults": [], "warnings": warnings, **counts})
        return
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"{folder} is valid: " + ", ".join(f"{n:,} {kind}" for kind, n in counts.items()))

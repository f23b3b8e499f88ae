"""`mbmap restore`."""

from pathlib import Path

import click

from mbmap_cli import fleet_options
from mbmap_cli.commands.backup import described
from mbmap_coordinator.backup import restore


@click.command("restore")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@fleet_options.state
@fleet_options.config
def command(file: Path, state: Path) -> None:
    """Put a backup into the state folder of a coordinator that is stopped."""
    contents, kept = restore(file, state)
    click.echo(f"{state}: {described(contents)}")
    if kept:
        click.echo(f"The state that was there is kept as {kept}")

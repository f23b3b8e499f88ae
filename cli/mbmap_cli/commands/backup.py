"""`mbmap backup`."""

from pathlib import Path

import click

from mbmap.files.times import format_time
from mbmap_cli import fleet_options
from mbmap_coordinator.backup import Contents, back_up


@click.command("backup")
@fleet_options.state
@click.option(
    "--out",
    required=True,
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Replaced only once the copy is whole.",
)
@fleet_options.config
def command(state: Path, out: Path) -> None:
    """Copy a coordinator's state into one file. It may be running."""
    click.echo(f"{out}: {described(back_up(state, out))}")


def described(contents: Contents) -> str:
    return (
        f"{contents.records:,} records and {contents.history_rows:,} rows of history, "
        f"as of {format_time(int(contents.saved_at))}"
    )

"""`mbmap health`. It imports next to nothing, as every container runs it all day."""

from pathlib import Path

import click

from mbmap.errors import MbmapError
from mbmap.runtime.health import ask_health


@click.command("health")
@click.option(
    "--state",
    metavar="DIR",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    envvar="MBMAP_STATE",
    help="The service's state folder.",
)
def command(state: Path) -> None:
    """Exit 0 if a service on this box is running and connected."""
    health = ask_health(state)
    if health is None:
        raise MbmapError(f"no service is running in {state}")
    if not health["connected"]:
        raise MbmapError(health["complaint"] or "still connecting")
    click.echo("connected")

"""`mbmap compose`."""

import os
import shlex
import stat
from pathlib import Path

import click

from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap_cli import options
from mbmap_coordinator.feeds.settings import find_feed_settings
from mbmap_lab.fleet.compose_file import DOCKERFILE, SignList, compose_file
from mbmap_setup.provision.gateways import DEFAULT_NAME, gateway_holders


@click.command("compose")
@options.folder
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="compose.yaml",
    help="The file to write.",
)
@click.option(
    "--checkout",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="mbmap's source, to build the image from.  [default: this one, or the current folder]",
)
@click.option(
    "--gateway",
    "sign_list",
    metavar="LIST",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A CSV list of NTCIP signs, which get one gateway in place of their agents.",
)
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def command(
    folder: Path, out: Path, checkout: Path | None, sign_list: Path | None, force: bool
) -> None:
    """Write a Docker Compose file that runs a folder as a secure fleet."""
    scenario = read_folder(folder)
    settings = find_feed_settings(None, folder)
    of_counts = {f"detectors.{name}": own.as_source for name, own in settings.detectors.items()}
    feeds = {**settings.sources, **of_counts}
    for name, feed in feeds.items():
        if feed.file and not Path(feed.file).resolve().is_relative_to(folder.resolve()):
            click.echo(f"Feed {name}: the coordinator needs a mount for {feed.file}.", err=True)
    signs = None
    if sign_list:
        holders = gateway_holders({DEFAULT_NAME: sign_list}, {d.id for d in scenario.devices}, ())
        signs = SignList(_seen_from(out, sign_list), {holder.name for holder in holders})
    places = [checkout] if checkout else [Path(__file__).parents[3], Path()]
    source = next((place for place in places if (place / DOCKERFILE).is_file()), None)
    if source is None:
        raise InputError(f"{places[-1] / DOCKERFILE} is missing: name mbmap's --checkout")
    if out.exists() and not force:
        raise InputError(f"{out} exists: --force replaces it")
    out.parent.mkdir(parents=True, exist_ok=True)
    paths = _seen_from(out, folder), _seen_from(out, source)
    text = compose_file(scenario, feeds.values(), *paths, signs)
    out.write_text(text, encoding="utf-8")
    click.echo(f"Wrote {out}. Start it with: docker compose -f {shlex.quote(str(out))} up --wait")
    read = folder, *folder.glob("*.csv"), *folder.glob("*.toml")
    if not all(path.stat().st_mode & stat.S_IROTH for path in read):
        allow = f"chmod -R o+rX {shlex.quote(str(folder))}"
        click.echo(f"The containers' user cannot read the folder until you run: {allow}", err=True)
    if sign_list and not sign_list.stat().st_mode & stat.S_IROTH:
        click.echo(f"The containers' user, 10001, must be able to read {sign_list}.", err=True)


def _seen_from(file: Path, path: Path) -> str:
    relative = Path(os.path.relpath(path.resolve(), file.resolve().parent)).as_posix()
    return relative if relative.startswith(".") else f"./{relative}"

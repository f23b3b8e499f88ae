"""`mbmap import`. The readers need extras, so each is imported only when it runs."""

from collections.abc import Callable
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from mbmap.errors import InputError, MbmapError
from mbmap.model.entities import MAX_SIZE
from mbmap_cli import options
from mbmap_cli.printing import amount, print_json, printable
from mbmap_setup.importers import units
from mbmap_setup.importers.destination import check_free
from mbmap_setup.importers.network import Demand, Network
from mbmap_setup.importers.report import Report

ROADS = ("scipy", "pyproj", "shapely", "defusedxml")
EXTRAS = {"roads": ROADS, "sumo": (*ROADS, "sumolib"), "osm": (*ROADS, "osmium")}

Source = tuple[Network, Demand | None]


@click.group("import")
def command() -> None:
    """Write a scenario folder from a road network, its demand and its signs."""


def _count_or_file(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    if text.isdecimal() and len(text) < 10:
        return int(text)
    if not Path(text).is_file():
        raise click.BadParameter(f"{text!r} is neither a count nor a file.")
    return Path(text)


def _seconds(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    if (unit := units.unit_named(text)) in units.SECONDS:
        return units.SECONDS[unit]
    try:
        return options.Number(0.001, 3600).convert(text, param, ctx)
    except click.BadParameter:
        raise click.BadParameter("give min, h, s, or a number of seconds up to 3600.") from None


def _importer(extra: str) -> Callable[[Callable[..., Source]], click.Command]:
    """Makes a subcommand of a function that reads a format, adding the options that all share."""

    def decorate(read: Callable[..., Source]) -> click.Command:
        @command.command()
        @click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=Path)
        @click.option("--out", metavar="DIR", required=True, type=Path, help="The folder to write.")
        @click.option(
            "--devices",
            metavar="N|FILE",
            callback=_count_or_file,
            help="How many devices to place (20 if not given), or your own list of them: "
            "CSV, GeoJSON or a DATEX II sign table.",
        )
        @click.option("--devices-crs", metavar="CRS", help="The projection of that list.")
        @click.option(
            "--devices-radius",
            metavar="METRES",
            type=options.Number(0, 10_000),
            default=100,
            help="How far from its link a listed device may stand.",
        )
        @click.option(
            "--capacity",
            type=click.IntRange(0, MAX_SIZE),
            default=160,
            help="Of each device for which no list gives one.",
        )
        @click.option("--force", is_flag=True, help="Move an earlier network in DIR aside.")
        @options.as_json
        @wraps(read)
        def run(paths: tuple[Path, ...], force: bool, as_json: bool, **given: Any) -> None:
            if not all(map(find_spec, EXTRAS[extra])):
                raise MbmapError(
                    f'this needs the {extra} extra: in the checkout, pip install ".[{extra}]"'
                )
            from mbmap_setup.importers.scenario import Wishes, write_import

            wishes = Wishes(**{key: given.pop(key, None) for key in Wishes.__annotations__})
            for path in paths:
                if not path.exists():
                    raise InputError(f"{path}: no such file or folder")
            check_free(wishes.out, force)
            report = Report()
            network, demand = read(paths, report, **given)
            if not network.links:
                raise InputError(f"{paths[0]}: the network has no road for motor vehicles")
            _show(write_import(network, demand, wishes, report), wishes.out, as_json)

        return run

    return decorate


_crs = click.option("--crs", metavar="CRS", help="The network's projection, such as EPSG:3735.")
_hours = click.option(
    "--hours",
    type=options.Number(0.001, 10_000),
    help="How many hours the demand covers, such as 24 for a day's trips.",
)


@_importer("roads")
@_hours
@_crs
@click.option(
    "--time-unit",
    "time_unit_s",
    metavar="min|h|s|SECONDS",
    callback=_seconds,
    help="The unit of the free-flow times.",
)
def tntp(paths: tuple[Path, ...], report: Report, **given: Any) -> Source:
    """A TNTP net file with its trips and nodes, or their folder."""
    from mbmap_setup.importers.tntp import read_tntp

    return read_tntp(paths, report, **given)


@_importer("sumo")
@_hours
@_crs
def sumo(paths: tuple[Path, ...], report: Report, **given: Any) -> Source:
    """A SUMO net with its routes, trips or flows; a .sumocfg; or their folder."""
    from mbmap_setup.importers.sumo import read_sumo

    return read_sumo(paths, report, **given)


@_importer("roads")
@_hours
@_crs
@click.option("--length-unit", type=click.Choice(list(units.METRES)), help="Overrides config.csv.")
@click.option(
    "--speed-unit", type=click.Choice(list(units.METRES_A_SECOND)), help="Overrides config.csv."
)
def gmns(paths: tuple[Path, ...], report: Report, **given: Any) -> Source:
    """A GMNS folder, and its demand if that is not in its demand.csv."""
    from mbmap_setup.importers.gmns import read_gmns

    return read_gmns(paths, report, **given)


@_importer("osm")
def osm(paths: tuple[Path, ...], report: Report) -> Source:
    """OpenStreetMap files, .osm or .pbf. The demand is estimated."""
    from mbmap_setup.importers.osm import read_osm

    return read_osm(paths, report)


def _counted(count: int, kind: str) -> str:
    return f"{count:,} {kind}{'' if count == 1 else 's'}"


def _show(summary: dict[str, Any], out: Path, as_json: bool) -> None:
    for warning in summary["warnings"]:
        click.echo(printable(f"Warning: {warning}"), err=True)
    for group in summary["dropped"]:
        dropped = _counted(group["count"], group["kind"])
        trips = f" of {amount(group['volume'])} trips" if group["volume"] else ""
        examples = ", ".join(group["ids"][:3]) + ", ..." * (group["count"] > 3)
        line = f"Dropped {dropped}{trips} ({examples}): {group['reason']}"
        click.echo(printable(line), err=True)
    if as_json:
        print_json(summary)
        return
    counts = (_counted(summary[f"{kind}s"], kind) for kind in ("node", "link", "flow", "device"))
    click.echo(f"Wrote {out}: {', '.join(counts)}")
    if summary["estimated"]:
        click.echo(f"Estimated {amount(summary['volume'])} trips an hour")
    else:
        read, routed = amount(summary["volume"]), amount(summary["routed_volume"])
        click.echo(f"Read {read} trips, made in {summary['hours']:.4g} h; routed {routed}")

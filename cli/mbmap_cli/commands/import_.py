"""`mbmap import`. The readers need extras, so each is imported only when it runs."""

from collections.abc import Callable
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from mbmap.errors import InputError, MbmapError, some
from mbmap.files.settings import parse_timezone
from mbmap.model.entities import MAX_SIZE
from mbmap.signs.multi import Face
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


def parsed_by(parse: Callable[[str], Any]) -> Callable[..., Any]:
    def callback(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
        try:
            return None if text is None else parse(text)
        except InputError as error:
            raise click.BadParameter(f"{error}.") from None

    return callback


def _box(text: str) -> tuple[float, ...]:
    try:
        west, south, east, north = map(float, text.strip("[]() ").replace(",", " ").split())
    except ValueError:
        raise InputError("give four numbers, as in -93.75,44.6,-92.7,45.35") from None
    if not (abs(west) <= 180 and abs(east) <= 180 and -90 <= south < north <= 90):
        raise InputError("give degrees in the order west, south, east, north")
    if 0 <= west - east <= 180:  # a box across the date line starts far east and ends far west
        raise InputError("its west side must lie west of its east side")
    return west, south, east, north


box_option = click.option(
    "--box",
    "--bbox",
    metavar="W,S,E,N",
    callback=parsed_by(_box),
    help="Keep only what lies between these longitudes and latitudes.",
)


def require_extra(extra: str) -> None:
    if not all(map(find_spec, EXTRAS[extra])):
        raise MbmapError(f'this needs the {extra} extra: in the checkout, pip install ".[{extra}]"')


def require_roads(network: Network, path: Path, report: Report) -> None:
    if not network.links:
        ways = [group for group in report.dropped.values() if group.kind == "way"]
        cause = f". For way {ways[0].ids[0]}, {ways[0].reason}" if ways else ""
        raise InputError(f"{path}: the network has no road for motor vehicles{cause}")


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
            "CSV, JSON, KML, a workbook, a shapefile or a DATEX II sign table.",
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
            help="Of each device for which no list gives one: 160, or what a sign's face holds.",
        )
        @click.option(
            "--face",
            metavar="3x18x2",
            callback=parsed_by(Face.parse),
            help="Make the devices signs of so many lines, characters and pages.",
        )
        @box_option
        @click.option(
            "--counts",
            metavar="FILE",
            multiple=True,
            type=Path,
            help="Fit the demand to IRIS samples, DATEX II measured data and its site table, "
            "or a table or GIS layer of volumes. May be repeated.",
        )
        @click.option("--counts-crs", metavar="CRS", help="The projection of the counts.")
        @click.option(
            "--counts-radius",
            metavar="METRES",
            type=options.Number(0, 10_000),
            default=100,
            help="How far from its link a count may lie.",
        )
        @click.option(
            "--timezone",
            metavar="ZONE",
            callback=parsed_by(parse_timezone),
            help="The region's, such as America/Chicago, for the hours of counts.",
        )
        @click.option("--force", is_flag=True, help="Move an earlier network in DIR aside.")
        @options.as_json
        @wraps(read)
        def run(paths: tuple[Path, ...], force: bool, as_json: bool, **given: Any) -> None:
            require_extra(extra)
            from mbmap_setup.importers.scenario import Options, write_import

            common = Options(**{key: given.pop(key, None) for key in Options.__annotations__})
            for path in (*paths, *common.counts):
                if not path.exists():
                    raise InputError(f"{path}: no such file or folder")
            check_free(common.out, force)
            report = Report()
            network, demand = read(paths, report, **given)
            require_roads(network, paths[0], report)
            _show(write_import(network, demand, common, report), common.out, as_json)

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
@click.option("--private", is_flag=True, help="Take private roads, driveways and parking aisles.")
@click.option("--footways", is_flag=True, help="Take footways, paths and steps, at walking pace.")
def osm(paths: tuple[Path, ...], report: Report, **given: Any) -> Source:
    """OpenStreetMap files, .osm or .pbf. The demand is estimated."""
    from mbmap_setup.importers.osm import read_osm

    return read_osm(paths, report, **given)


@_importer("roads")
def iris(paths: tuple[Path, ...], report: Report) -> Source:
    """An IRIS configuration, with its detectors and message signs."""
    from mbmap_setup.importers.iris import read_iris

    return read_iris(paths, report)


def counted(count: int, kind: str) -> str:
    return f"1 {kind}" if count == 1 else f"{count:,} {kind}s"


def _examples(ids: list[str]) -> str:
    return ", ".join([*ids[:3], "..."] if ids[3:] else ids)


def _show(summary: dict[str, Any], out: Path, as_json: bool) -> None:
    for warning in summary["warnings"]:
        click.echo(printable(f"Warning: {warning}"), err=True)
    for group in summary["dropped"]:
        dropped = counted(group["count"], group["kind"])
        trips = f" of {amount(group['volume'])} trips" if group["volume"] else ""
        line = f"Dropped {dropped}{trips} ({_examples(group['ids'])}): {group['reason']}"
        click.echo(printable(line), err=True)
    for group in summary["faces"]:
        signs = f"{counted(len(group['ids']), 'sign')} of {group['from']}"
        line = f"Assumed the face {group['face']} for {signs} ({_examples(group['ids'])})"
        click.echo(printable(line), err=True)
    if as_json:
        print_json(summary)
        return
    counts = (counted(summary[f"{kind}s"], kind) for kind in ("node", "link", "flow", "device"))
    click.echo(f"Wrote {out}: {', '.join(counts)}")
    if summary["estimated"]:
        click.echo(f"Estimated {amount(summary['volume'])} trips an hour")
    else:
        read, routed = amount(summary["volume"]), amount(summary["routed_volume"])
        click.echo(f"Read {read} trips, made in {summary['hours']:.4g} h; routed {routed}")
    if summary["fit"]:
        _show_fit(summary["fit"])


def _show_fit(fit: dict[str, Any]) -> None:
    stations = f"{counted(fit['stations'], 'station')} on {counted(fit['links'], 'link')}"
    click.echo(f"Fitted to {stations}, with a median error of {fit['median_error']:.0%}")
    if fit["held_out"]:
        click.echo(
            f"On counts held out of the fit, the median error is {fit['held_out_error']:.0%}"
        )
    else:
        click.echo("There are too few counts to hold some out and check the fit")
    if fit["periods"]:
        click.echo(f"Demand by hour: {some(fit['periods'], 8)}")
    if (free := fit["unconstrained"])["links"]:
        names = some(free["roads"], 8) or _examples(free["ids"])
        links = counted(free["links"], "link")
        click.echo(printable(f"No count constrains most of the traffic on {links}: {names}"))

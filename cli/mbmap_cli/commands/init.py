"""`mbmap init`. It needs the importers' extras, so they are imported only when it runs."""

from pathlib import Path

import click

from mbmap.errors import InputError
from mbmap.signs.multi import Face
from mbmap_cli import options
from mbmap_cli.commands.import_ import box_option, counted, parsed_by, require_extra, require_roads
from mbmap_cli.printing import print_json, printable
from mbmap_setup.importers.destination import check_free, save
from mbmap_setup.importers.report import Report


@click.command("init")
@options.folder
@click.option(
    "--road",
    "roads",
    metavar="PLACES",
    multiple=True,
    help='Places along one road, as in "Gate, Fork, North lot". Repeat it for each road. '
    'Write > for one way, and "Main St: " first to name it.',
)
@click.option(
    "--place",
    "places",
    metavar="NAME=LON,LAT",
    multiple=True,
    help="Where one of those places is, for maps and distances.",
)
@click.option(
    "--map", "osm", metavar="FILE", type=Path, help="An OpenStreetMap extract, in place of --road."
)
@box_option
@click.option("--private", is_flag=True, help="Take the map's private roads and parking aisles.")
@click.option(
    "--device",
    "devices",
    metavar="ID=WHERE",
    multiple=True,
    help='"entry=Gate > Fork" is read by drivers who leave Gate for Fork. '
    "Or give LON,LAT,HEADING.  [default: three, where they reach the most]",
)
@click.option(
    "--face",
    metavar="3x18x2",
    default="3x18x2",
    callback=parsed_by(Face.parse),
    help="Each device's lines, characters and pages.",
)
@click.option("--force", is_flag=True, help="Move an earlier network in DIR aside.")
@options.as_json
def command(
    folder: Path,
    roads: tuple[str, ...],
    places: tuple[str, ...],
    osm: Path | None,
    box: tuple[float, float, float, float] | None,
    private: bool,
    devices: tuple[str, ...],
    face: Face,
    force: bool,
    as_json: bool,
) -> None:
    """Make a folder for a small site, from a few named places or a map.

    It guesses the traffic, and the devices' counts then correct the guess.
    """
    if bool(roads) == bool(osm):
        raise click.UsageError('Give either --map, or --road as in --road "Gate, Fork, North lot".')
    if (osm and places) or (roads and (box or private)):
        raise click.UsageError("--place goes with --road, and --box and --private with --map.")
    require_extra("osm" if osm else "roads")
    from mbmap_setup.importers.box import cut_network
    from mbmap_setup.importers.estimation import estimate_flows
    from mbmap_setup.small_site import flows_between_places, named_network, small_site

    check_free(folder, force)
    report = Report()
    if osm:
        from mbmap_setup.importers.osm import read_osm

        if not osm.exists():
            raise InputError(f"{osm}: no such file")
        network, _ = read_osm([osm], report, private)
        require_roads(network, osm, report)
        network = cut_network(network, box, report) if box else network
        flows = estimate_flows(network)
    else:
        network = named_network(roads, places)
        flows = flows_between_places(network, report)
    scenario = small_site(network, flows, devices, face)
    save(scenario, None, folder, report)

    for warning in report.warnings:
        click.echo(printable(f"Warning: {warning}"), err=True)
    fleet = {device.id: device.link for device in scenario.devices}
    if as_json:
        sizes = {"links": len(network.links), "flows": len(flows)}
        print_json({**sizes, "devices": fleet, "warnings": report.warnings})
        return
    sizes_said = f"{counted(len(network.links), 'link')}, {counted(len(flows), 'guessed flow')}"
    click.echo(f"Wrote {folder}: {sizes_said}, {counted(len(fleet), 'device')}")
    links = {link.id: link for link in network.links}
    for name, link in ((name, links[own or ""]) for name, own in fleet.items()):
        named = " at ".join(filter(None, (link.road, link.place))) if osm else ""  # ids say little
        click.echo(printable(f"  {name} stands on {link.id}{named and f' ({named})'}"))

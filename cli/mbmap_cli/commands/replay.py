"""`mbmap replay`."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile

import click

from mbmap.errors import InputError, MbmapError
from mbmap.files.settings import read_settings
from mbmap_cli import options
from mbmap_cli.printing import console, print_json, printable, table
from mbmap_lab.replay.comparison import Comparison, Drive
from mbmap_lab.replay.demand import read_demand, within
from mbmap_lab.replay.inputs import DAY_HOURS, MAX_HOURS, choose_window, during, read_scenario
from mbmap_lab.replay.report import report
from mbmap_lab.replay.results import (
    DAYS_FOR_INTERVAL,
    HEADINGS,
    Results,
    describe_days,
    findings,
    table_cells,
)
from mbmap_lab.replay.routes import roads_of

SUMO_HOURS = 1
IN_DIR = "\0"  # --sumo with no path

_say = partial(click.echo, err=True)
_path = click.Path(path_type=Path)


@click.command("replay")
@options.folder
@click.option("--out", type=_path, metavar="FILE", default="replay.html", help="The report.")
@options.seed
@click.option(
    "--days",
    type=click.IntRange(1, 100),
    show_default=f"{DAYS_FOR_INTERVAL}; 1 with --sumo",
    help="How many days to replay, each with the next seed.",
)
@click.option(
    "--start",
    metavar="TIME",
    show_default="where the demand or the events begin",
    help="When a recorded day begins, in ISO 8601.",
)
@click.option(
    "--hours",
    type=options.Number(0.1, MAX_HOURS),
    show_default=f"{DAY_HOURS}, or as long as the demand; {SUMO_HOURS} with --sumo",
    help="The length of a day.",
)
@click.option(
    "--demand",
    type=_path,
    metavar="FILE",
    help="Recorded traffic: a CSV file of flow,start,end,vehicles.",
)
@click.option(
    "--other-trips",
    is_flag=True,
    help="Drive other trips than mbmap plans for, with the same volumes at the detectors.",
)
@click.option(
    "--curve/--no-curve",
    default=None,
    show_default="if the folder has a reading_cost",
    help="Draw benefit against readings, and compare at equal readings.",
)
@click.option(
    "--event-share",
    type=options.Number(0, 1, min_open=True),
    default=0.5,
    help="If no event has times, the share of the day for which each is active.",
)
@click.option(
    "--sumo",
    metavar="[PATH]",
    is_flag=False,
    flag_value=IN_DIR,
    help="Let SUMO drive past a live fleet. PATH is a .sumocfg or a folder of SUMO's files; "
    "without it, DIR.",
)
@options.as_json
def command(
    folder: Path,
    out: Path,
    seed: int,
    days: int | None,
    start: str | None,
    hours: float | None,
    demand: Path | None,
    other_trips: bool,
    curve: bool | None,
    event_share: float,
    sumo: str | None,
    as_json: bool,
) -> None:
    """Compare mbmap with agencies' rules on a day of traffic."""
    if sumo and demand:
        raise InputError("SUMO drives the vehicles of its own files: leave out --demand")
    if other_trips and (sumo or demand):
        raise InputError("--other-trips redraws generated traffic: leave out --demand and --sumo")
    if sumo and not find_spec("traci"):
        raise MbmapError('--sumo needs the sumo extra: in the checkout, pip install ".[sumo]"')
    scenario = read_scenario(folder, seed, _say)
    settings = read_settings(folder / "scenario.toml")
    _check_writable(out)
    recorded = read_demand(demand, roads_of(scenario), settings) if demand else None
    if sumo:
        hours, days = hours or SUMO_HOURS, days or 1
    window = choose_window(scenario, recorded, start, hours, settings, _say)
    comparison = Comparison(
        during(scenario, window, _say),
        window,
        event_share,
        _say,
        draws_curves=scenario.reading_cost > 0 if curve is None else curve,
        drives_other_trips=other_trips,
    )
    seeds = range(seed, seed + (days or DAYS_FOR_INTERVAL))
    if sumo:
        from mbmap_lab.replay.live import drive_live

        drive: Drive = partial(drive_live, Path(sumo) if sumo != IN_DIR else folder, comparison)
    else:
        drive = partial(comparison.drive_freely, within(recorded, window) if recorded else None)
    results = comparison.replay(seeds, drive)

    source = "driven by SUMO" if sumo else "recorded" if demand else "generated"
    if other_trips:
        source += ", from other trips than mbmap planned for, with the same volumes at detectors"
    out.write_text(report(printable(folder.resolve().name), results, source), encoding="utf-8")
    if as_json:
        print_json(results.as_json())
    else:
        _print(results)
    _say(f"The report is in {out}")


def _check_writable(out: Path) -> None:
    """Fail now, not after minutes of work."""
    if out.is_dir():
        raise InputError(f"{out}: it is a folder; --out names the report's file")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("a") if out.exists() else TemporaryFile(dir=out.parent):
            pass
    except OSError as error:
        raise InputError(f"{out}: cannot write there: {error.strerror}") from None


def _print(results: Results) -> None:
    rows = [(name, *(mean for mean, _ in table_cells(results, name))) for name in results.policies]
    screen = console()
    screen.print(describe_days(results), "", sep="\n")
    for half in slice(1, 5), slice(5, None):  # together, they are wider than a terminal
        cells = ((row[0], *row[half]) for row in rows)
        screen.print(table((HEADINGS[0], *HEADINGS[half]), cells), "", sep="\n")
    screen.print(*findings(results), sep="\n")

"""`mbmap replay`."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile

import click

from mbmap.errors import InputError, MbmapError
from mbmap.files.folder import read_folder
from mbmap.files.settings import Settings, read_settings
from mbmap.files.times import format_time, parse_time
from mbmap.model.event_index import EventIndex
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_cli import options
from mbmap_cli.printing import console, print_json, printable, table
from mbmap_lab.replay import summary
from mbmap_lab.replay.comparison import Comparison, Drive
from mbmap_lab.replay.day import HOUR_S, Window, is_timed
from mbmap_lab.replay.demand import Demand, read_demand, within
from mbmap_lab.replay.incidents import with_incidents
from mbmap_lab.replay.report import report
from mbmap_lab.replay.results import DAYS_FOR_INTERVAL, Results
from mbmap_lab.replay.routes import roads_of

DAY_HOURS, SUMO_HOURS, MAX_HOURS = 24, 1, 168
IN_DIR = "\0"  # --sumo with no path
FIRST_HOUR = 6  # of a day with no date, so that a short one has the morning peak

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
    "--event-share",
    type=options.Number(0, 1, min_open=True),
    default=0.5,
    help="If no event has times, the share of the day for which each counts.",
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
    event_share: float,
    sumo: str | None,
    as_json: bool,
) -> None:
    """Compare mbmap with agencies' rules on a day of traffic."""
    if sumo and demand:
        raise InputError("SUMO drives the vehicles of its own files: leave out --demand")
    if sumo and not find_spec("traci"):
        raise MbmapError('--sumo needs the sumo extra: in the checkout, pip install ".[sumo]"')
    scenario, settings = _scenario(folder, seed), read_settings(folder / "scenario.toml")
    _check_writable(out)
    recorded = read_demand(demand, roads_of(scenario), settings) if demand else None
    window = _window(scenario, recorded, start, hours or (SUMO_HOURS if sumo else None), settings)
    comparison = Comparison(_during(scenario, window), window, event_share, _say)
    seeds = range(seed, seed + (days or (1 if sumo else DAYS_FOR_INTERVAL)))
    if sumo:
        from mbmap_lab.replay.live import drive_live

        drive: Drive = partial(drive_live, Path(sumo) if sumo != IN_DIR else folder, comparison)
    else:
        drive = partial(comparison.drive_freely, recorded and within(recorded, window))
    results = comparison.replay(seeds, drive)

    source = "driven by SUMO" if sumo else "recorded" if demand else "generated"
    out.write_text(report(printable(folder.resolve().name), results, source), encoding="utf-8")
    if as_json:
        print_json(results.as_json())
    else:
        _print(results)
    _say(f"The report is in {out}")


def _scenario(folder: Path, seed: int) -> Scenario:
    scenario = read_folder(folder)
    if not isinstance(scenario.traffic, Roads):
        raise InputError(f"{folder}: a problem folder has no roads; `replay` needs a scenario")
    if not scenario.devices:
        raise InputError(f"{folder / 'devices.csv'}: it has no devices")
    if not any(flow.volume for flow in scenario.traffic.flows):
        raise InputError(f"{folder / 'flows.csv'}: it has no traffic")
    if scenario.events:
        return scenario
    _say("The folder has no events: generated ones stand in.")
    return with_incidents(scenario, seed)


def _window(
    scenario: Scenario,
    recorded: Demand | None,
    start: str | None,
    hours: float | None,
    settings: Settings,
) -> Window:
    length_s = (hours or DAY_HOURS) * HOUR_S
    timed = list(filter(is_timed, scenario.events))
    if start is not None:
        begins = parse_time(start, settings.timezone, settings.date_order)
    elif recorded:
        begins = float(recorded.starts.min())
    elif starts := [event.start for event in timed if event.start is not None]:
        begins = min(starts)
    elif ends := [event.end for event in timed if event.end is not None]:
        begins = min(ends) - length_s / 2
    else:
        return Window(0, length_s, FIRST_HOUR)
    if recorded:
        if (left_s := float(recorded.ends.max()) - begins) <= 0:
            raise InputError(f"the recorded demand ends before {format_time(begins)}")
        length_s = length_s if hours else min(left_s, MAX_HOURS * HOUR_S)
        if not hours and left_s > length_s:
            _say(
                f"Only the first {MAX_HOURS} of the demand's {left_s / HOUR_S:,.0f} h are replayed."
            )
    try:
        clock = datetime.fromtimestamp(begins, settings.timezone or UTC)
    except (OverflowError, ValueError):
        raise InputError("the day would begin before the year 1: give a later --start") from None
    return Window(begins, length_s, clock.hour + clock.minute / 60)


def _during(scenario: Scenario, window: Window) -> Scenario:
    """The scenario with only the events of the window, and their messages."""
    events = list(filter(window.holds, scenario.events))
    if not events:
        raise InputError(
            f"no event counts in the {window.length_s / HOUR_S:g} h from "
            f"{format_time(window.start)}: give another --start"
        )
    if left_out := len(scenario.events) - len(events):
        _say(f"{left_out:,} events lie outside the day from {format_time(window.start)}.")
    return replace(scenario, events=events, messages=EventIndex(events, scenario.messages).messages)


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
    rows = (
        (name, *(mean for mean, _ in summary.cells(results, name))) for name in results.policies
    )
    screen = console()
    screen.print(summary.scope(results), "", table(summary.HEADINGS, rows), "", sep="\n")
    screen.print(*summary.findings(results), sep="\n")

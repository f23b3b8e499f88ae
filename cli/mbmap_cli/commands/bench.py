"""`mbmap bench`."""

from importlib.util import find_spec
from pathlib import Path

import click

from mbmap.errors import InputError, MbmapError
from mbmap.files.folder import read_folder
from mbmap_cli import options
from mbmap_cli.printing import amount, console, print_json, show_progress, table
from mbmap_lab.bench.run import Limits, Run
from mbmap_lab.bench.solvers import PEERS, SOLVERS, run

CHART_SUFFIXES = (".png", ".svg", ".pdf")


@click.command("bench")
@click.argument(
    "folders", metavar="DIR...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@click.option(
    "--solver",
    "solvers",
    type=click.Choice(SOLVERS),
    multiple=True,
    help="Run only this one. May be repeated.",
)
@options.gap
@options.time_limit
@options.seed
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw gap against time into this .png, .svg or .pdf file.",
)
@options.as_json
def command(
    folders: tuple[Path, ...],
    solvers: tuple[str, ...],
    gap: float,
    time_limit: float,
    seed: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Run solvers side by side: best, HiGHS, CP-SAT, a lazy greedy and the paper's four.

    The gap and the time limit hold for HiGHS and CP-SAT too.
    """
    solvers = tuple(dict.fromkeys(solvers)) or SOLVERS
    _check(solvers, plot)
    show_progress()
    scenarios = {str(folder): read_folder(folder) for folder in folders}
    runs: dict[str, list[Run]] = {name: [] for name in scenarios}
    for name, scenario in scenarios.items():
        for solver in solvers:
            click.echo(f"{name}: {solver}", err=True)
            runs[name].append(run(solver, scenario, Limits(gap, time_limit, seed)))

    if as_json:
        print_json({"runs": [_record(name, one) for name in runs for one in runs[name]]})
    else:
        for name, own in runs.items():
            console().print(f"\n{name}: {scenarios[name].matrix().entries:,} entries")
            worth = ">benefit less cost" if scenarios[name].reading_cost else ">benefit"
            headings = ("solver", worth, ">upper bound", ">proven gap", ">seconds", "")
            console().print(table(headings, map(_line, own)))
    if plot:
        from mbmap_lab.bench.chart import draw

        draw(runs, plot)


def _check(solvers: tuple[str, ...], plot: Path | None) -> None:
    """Whatever would fail only after the long runs."""
    packages = [PEERS[solver][1] for solver in solvers if solver in PEERS]
    if plot:
        packages.append("matplotlib")
        if plot.suffix.lower() not in CHART_SUFFIXES:
            raise InputError(f"{plot}: the chart's name must end in {', '.join(CHART_SUFFIXES)}")
        if not plot.parent.is_dir():
            raise InputError(f"{plot.parent}: no such folder")
    if missing := [package for package in packages if not find_spec(package)]:
        raise MbmapError(
            f'{missing[0]} comes with the bench extra: in the checkout, pip install ".[bench]"'
        )


def _record(folder: str, one: Run) -> dict[str, object]:
    last = one.trace[-1] if one.trace else None
    return {
        "folder": folder,
        "solver": one.solver,
        "benefit": last and last.benefit,
        "cost": last and last.cost,
        "upper_bound": last and last.upper_bound,
        "gap": last and last.gap,
        "seconds": last and last.seconds,
        "failure": one.failure,
        "trace": [point._asdict() for point in one.trace],
    }


def _line(one: Run) -> list[str]:
    if not one.trace:
        return [one.solver, "-", "-", "-", "-", one.failure or ""]
    last = one.trace[-1]
    proof = (
        ["-", "-"] if last.upper_bound is None else [amount(last.upper_bound), f"{last.gap:.2%}"]
    )
    return [one.solver, amount(last.benefit - last.cost), *proof, f"{last.seconds:.3f}", ""]

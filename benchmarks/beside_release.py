"""The speed that a user feels, beside that of the first release. Run it in a clone.

python -m benchmarks.beside_release solve DIR...      the whole of `mbmap solve`
python -m benchmarks.beside_release first DIR         `solve` and `demo`, just after installing
python -m benchmarks.beside_release moments DIR LOG   a gap of 0 on signs; see benchmarks.signs
python -m benchmarks.beside_release packings          a gap of 0 on generalized assignment problems
python -m benchmarks.beside_release one-percent DIR   a proven 1%, with HiGHS as well
python -m benchmarks.beside_release plans DIR...      whether the two give the same plans

The two versions take turns, so that both meet the same load on the machine.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import NamedTuple

import click
import numpy as np

from benchmarks.signs import Fleet, events_by_moment
from mbmap import Problem, api
from mbmap.best import warm_up
from mbmap.engine.algorithms import DEFAULT_GAP
from mbmap.files.folder import read_folder
from mbmap.files.writer import write_sheet
from mbmap.model.matrix import Matrix
from mbmap.model.scenario import Scenario
from mbmap_lab.bench import highs
from mbmap_lab.bench.packings import generalized_assignment
from mbmap_lab.bench.program import Program
from mbmap_lab.bench.run import Limits
from mbmap_lab.replay.routes import roads_of

RELEASE = "4b2adc4"
ROOT = Path(__file__).parents[1]
PACKAGES = "core", "agent", "coordinator", "setup", "lab", "cli"
OPTIMAL = 1e-9  # a gap this small is rounding

# These use only what both versions have.
TIMED = """
import json, sys, time, mbmap, mbmap.best
mbmap.best.warm_up()
gap, time_limit, repeats, *folders = sys.argv[1:]
for folder in folders:
    problem, runs = mbmap.read(folder), []
    mbmap.solve(problem, gap=float(gap), time_limit=1)  # loads any further kernels
    for _ in range(int(repeats)):
        started = time.process_time()
        plan = mbmap.solve(problem, gap=float(gap), time_limit=float(time_limit))
        runs.append([time.process_time() - started, plan.benefit, plan.gap])
    print(json.dumps(sorted(runs)[len(runs) // 2]))
"""
PLANS = """
import json, sys, mbmap
problem, plans = mbmap.read(sys.argv[1]), {}
cases = [{"algorithm": name} for name in ("local", "global", "local-e", "global-e", "best")]
cases += [{"seed": 1}, {"gap": 0.003}, {"gap": 0, "steps": 400}, *json.loads(sys.argv[2])]
for case in cases:
    plan = mbmap.solve(problem, **case)
    plans[json.dumps(case)] = plan.assignment, plan.benefit, plan.upper_bound
print(json.dumps(plans))
"""


class Search(NamedTuple):
    """What one call of `mbmap.solve` took, and what it found."""

    cpu_s: float
    benefit: float
    gap: float


class Usage(NamedTuple):
    """What one process took, and what it printed."""

    wall_s: float
    cpu_s: float
    megabytes: float
    output: str


class Versions:
    """The release and this checkout, each with bytecode as an installed copy has."""

    def __init__(self, scratch: Path) -> None:
        self.scratch, self._roots = scratch, {"release": scratch / "release", "now": ROOT}
        (scratch / "release").mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", scratch / "release"], input=archive, check=True)

    def run(self, *arguments: object, is_first: bool = False) -> dict[str, Usage]:
        """Python with these arguments, once in each version. A first run has no compiled code."""
        found = {}
        for name, root in self._roots.items():
            settings = {
                "PYTHONPATH": os.pathsep.join(str(root / package) for package in PACKAGES),
                "PYTHONDONTWRITEBYTECODE": "",
                "PYTHONPYCACHEPREFIX": str(self.scratch / "bytecode"),
                "NUMBA_CACHE_DIR": mkdtemp(dir=self.scratch) if is_first else str(self.scratch),
            }
            found[name] = _measured([sys.executable, *map(str, arguments)], settings)
        return found

    def search(
        self, folders: Sequence[Path], gap: float, time_limit_s: float = 60, repeats: int = 1
    ) -> dict[str, list[Search]]:
        """For each folder, once it is read: the median of some repeats."""
        found = self.run("-c", TIMED, gap, time_limit_s, repeats, *folders)
        return {
            name: [Search(*json.loads(line)) for line in usage.output.splitlines()]
            for name, usage in found.items()
        }


def _measured(command: list[str], settings: dict[str, str]) -> Usage:
    started = time.perf_counter()
    with subprocess.Popen(
        command, env=os.environ | settings, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        assert process.stdout
        output = process.stdout.read().decode()
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise click.ClickException(f"it failed: {' '.join(command)}")
    wall_s = time.perf_counter() - started
    return Usage(wall_s, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, output)


def _print_medians(title: str, runs: Sequence[dict[str, Usage]]) -> None:
    for name in runs[0]:
        wall_s, cpu_s, size = np.median([run[name][:3] for run in runs], axis=0)
        print(f"{title}, {name}: {cpu_s:.2f} s of CPU, {wall_s:.2f} s wall, {size:.0f} MB")
    ratios = [np.divide(run["release"][:2], run["now"][:2]) for run in runs]
    sooner, less_cpu = np.median(ratios, axis=0)
    print(f"{title}: {sooner:.2f} times sooner, {less_cpu:.2f} times less CPU")


def _write_problem(folder: Path, matrix: Matrix) -> Path:
    """The same matrix as a problem folder, which the release can read. That has no costs."""
    messages, benefits = [], []
    for device, rows in matrix.rows.items():
        columns, values = matrix.columns[device][rows.columns], rows.values
        for row, size in enumerate(rows.sizes.tolist()):
            message = f"{rows.messages[row]}@{device}"
            messages.append((message, size))
            for entry in range(*rows.starts[row : row + 2]):
                benefit = float(values[entry] * matrix.volumes[columns[entry]])
                benefits.append((f"f{columns[entry]}", message, device, "e", benefit))
    folder.mkdir(parents=True, exist_ok=True)
    devices = ((device, rows.capacity) for device, rows in matrix.rows.items())
    headings = ["flow", "message", "device", "event", "benefit"]
    write_sheet(folder / "devices.csv", ["device", "capacity"], devices)
    write_sheet(folder / "messages.csv", ["message", "size"], messages)
    write_sheet(folder / "benefits.csv", headings, benefits)
    return folder


def _print_searches(title: str, searches: Sequence[Search]) -> None:
    times_ms = [1000 * search.cpu_s for search in searches]
    proven = sum(search.gap < OPTIMAL for search in searches)
    print(
        f"{title}: median {statistics.median(times_ms):.1f} ms of CPU, most {max(times_ms):.1f}; "
        f"{proven} of {len(searches)} proven optimal; widest gap {max(s.gap for s in searches):.1e}"
    )


def _search(scenario: Scenario, gap: float) -> Search:
    """In this process, the median of five."""
    problem, searches = Problem(scenario), []
    for _ in range(5):
        started = time.process_time()
        plan = api.solve(problem, gap=gap)
        searches.append(Search(time.process_time() - started, plan.benefit, plan.gap))
    return sorted(searches)[2]


@click.group()
@click.option("--scratch", type=Path, help="Keep the release and the compiled code here.")
@click.pass_context
def main(context: click.Context, scratch: Path | None) -> None:
    context.obj = Versions(scratch or Path(context.with_resource(TemporaryDirectory())))


@main.command()
@click.argument("folders", nargs=-1, type=Path)
@click.option("--repeats", default=5)
@click.option("--as-benefits", is_flag=True, help="First write each matrix as a benefits.csv.")
@click.pass_obj
def solve(versions: Versions, folders: tuple[Path, ...], repeats: int, as_benefits: bool) -> None:
    for folder in folders:
        if as_benefits:
            folder = _write_problem(versions.scratch / folder.name, read_folder(folder).matrix())
        runs = [versions.run("-m", "mbmap", "solve", folder, "--json") for _ in range(1 + repeats)]
        _print_medians(folder.name, runs[1:])  # the first may have compiled


@main.command()
@click.argument("folder", type=Path)
@click.pass_obj
def first(versions: Versions, folder: Path) -> None:
    for command, argument in ("solve", folder), ("demo", "--once"):
        arguments = "-m", "mbmap", command, argument
        versions.run(*arguments)  # for the bytecode
        _print_medians(command, [versions.run(*arguments, is_first=True)])


@main.command()
@click.argument("folder", type=Path)
@click.argument("log", type=Path)
@click.pass_obj
def moments(versions: Versions, folder: Path, log: Path) -> None:
    warm_up()
    city = read_folder(folder)
    fleet, every = Fleet(city), list(events_by_moment(log, roads_of(city)))
    problems = [
        _write_problem(versions.scratch / f"moment-{number}", fleet.at(events).matrix())
        for number, events in enumerate(every)
    ]
    for name, searches in versions.search(problems, gap=0, repeats=3).items():
        _print_searches(f"no reading cost, {name}", searches)
    searches = [_search(fleet.at(events, city.reading_cost), gap=0) for events in every]
    _print_searches(f"a reading cost of {city.reading_cost}, now", searches)


@main.command()
@click.option("--kinds", default="CDE")
@click.option("--seeds", default=5)
@click.option("--time-limit", default=60.0)
@click.option("--keep", type=Path, help="Write the problems here, for `mbmap bench`.")
@click.pass_obj
def packings(
    versions: Versions, kinds: str, seeds: int, time_limit: float, keep: Path | None
) -> None:
    """Each has 10 devices and 60 events."""
    for kind, seed in product(kinds, range(seeds)):
        matrix = generalized_assignment(10, 60, seed, kind).matrix()
        folder = _write_problem((keep or versions.scratch) / f"{kind}{seed}", matrix)
        for name, [search] in versions.search([folder], 0, time_limit).items():
            found = f"benefit {search.benefit:,.0f}, gap {search.gap:.1e}"
            print(f"{folder.name}, {name}: {found}, {search.cpu_s:.2f} s of CPU", flush=True)


@main.command("one-percent")
@click.argument("folder", type=Path)
@click.option("--reading-cost", "costs", type=float, multiple=True, default=[0, 0.02, 0.15])
@click.pass_obj
def one_percent(versions: Versions, folder: Path, costs: tuple[float, ...]) -> None:
    """The release has no reading costs."""
    warm_up()
    for name, [search] in versions.search([folder], DEFAULT_GAP, repeats=9).items():
        print(f"{name}: gap {search.gap:.2%}, {1000 * search.cpu_s:.1f} ms of CPU")
    for cost in costs:
        scenario = replace(read_folder(folder), reading_cost=cost)
        search, program = _search(scenario, DEFAULT_GAP), Program(scenario.matrix())
        started = time.process_time()
        [last] = highs.solve(program, Limits(DEFAULT_GAP, 300, 0))
        highs_s = time.process_time() - started
        print(
            f"a reading cost of {cost:g}: best {search.gap:.2%} in {1000 * search.cpu_s:.1f} ms, "
            f"HiGHS {last.gap:.2%} in {highs_s:.2f} s of CPU; {highs_s / search.cpu_s:,.0f} times"
        )


@main.command()
@click.argument("folders", nargs=-1, type=Path)
@click.option("--gap", "gaps", type=float, multiple=True, help="Also compare `best` at this gap.")
@click.pass_obj
def plans(versions: Versions, folders: tuple[Path, ...], gaps: tuple[float, ...]) -> None:
    further = json.dumps([{"gap": gap} for gap in gaps])
    for folder in folders:
        found = versions.run("-c", PLANS, folder, further)
        before, after = (json.loads(usage.output) for usage in found.values())
        for case, (plan, *figures) in after.items():
            old_plan, *old_figures = before[case]
            differ = sum(plan[device] != old_plan[device] for device in plan)
            is_same = not differ and figures == old_figures
            change = f"{differ} devices differ; benefit and bound {old_figures} to {figures}"
            print(f"{folder.name}, {case}: {'the same' if is_same else change}", flush=True)


if __name__ == "__main__":
    main()

"""The figures of re-plans, turns and large cities, which `mbmap bench` does not give.

python -m benchmarks.best replan DIR      a re-plan after each of some new events
python -m benchmarks.best turn DIR        one agent's turn on the busiest device
python -m benchmarks.best scale 500 5000  generated cities of so many devices
"""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from random import Random
from typing import TypeVar

import click

from mbmap.best import search, warm_up
from mbmap.engine.turn import turn
from mbmap.files.folder import read_folder
from mbmap.model.entities import Event, Message
from mbmap.model.matrix import Matrix
from mbmap.model.network import Roads
from mbmap_coordinator.planning.fleet_rows import FleetRows
from mbmap_lab.city import generate_city

_T = TypeVar("_T")
REPEATS = 7


def timed(work: Callable[[], _T]) -> tuple[float, _T]:
    started = time.perf_counter()
    result = work()
    return 1000 * (time.perf_counter() - started), result


def median_ms(work: Callable[[], object]) -> float:
    return statistics.median(timed(work)[0] for _ in range(REPEATS))


@click.group()
def main() -> None:
    warm_up()


@main.command()
@click.argument("folder", type=Path)
@click.option("--events", "count", default=40)
def replan(folder: Path, count: int) -> None:
    """Events pile up, each on a link drawn by its traffic and else like one of the folder's."""
    scenario, random = read_folder(folder), Random(0)
    roads = scenario.traffic
    assert isinstance(roads, Roads)
    events, messages = list(scenario.events), list(scenario.messages)
    devices, fleet = tuple(scenario.outlooks), FleetRows(scenario)

    def rebuild() -> Matrix:
        fleet.announce(tuple(events), tuple(messages))
        return fleet.matrix("extended", devices)

    cold_rows_ms, matrix = timed(rebuild)
    cold_ms, result = median_ms(partial(search, matrix)), search(matrix)
    records = []
    for number in range(count):
        [flow] = random.choices(roads.flows, [f.volume * len(f.route) for f in roads.flows])
        name, link = f"new{number}", roads.links[random.choice(flow.route)].id
        events.append(Event(name, (link,), random.choice(scenario.events).severity))
        messages.append(Message(name, random.choice(scenario.messages).size, (name,)))
        before = result
        rows_ms, matrix = timed(rebuild)
        search_ms, result = timed(partial(search, matrix, previous=before))
        changed = sum(result.assignment[d] != before.assignment[d] for d in devices)
        records.append((search_ms, rows_ms + search_ms, changed, 100 * result.gap))

    print(f"cold: search {cold_ms:.1f} ms, with rows and matrix {cold_rows_ms + cold_ms:.1f} ms")
    titles = "search, ms", "with rows and matrix, ms", "devices changed", "gap, %"
    for title, values in zip(titles, zip(*records, strict=True), strict=True):
        print(f"{title}: median {statistics.median(values):.2f}, most {max(values):.2f}")


@main.command("turn")
@click.argument("folder", type=Path)
def busiest_turn(folder: Path) -> None:
    scenario = read_folder(folder)
    matrix = scenario.matrix()
    name, rows = max(matrix.rows.items(), key=lambda item: len(item[1].values))
    offer = matrix.others_cover(search(matrix).assignment)[name]
    rows_ms = median_ms(partial(scenario.outlooks[name].rows, scenario.event_index, "extended"))
    print(f"{name}: {len(rows.values):,} entries; building its rows {rows_ms:.1f} ms")
    for title, q in ("on an offer", offer), ("alone", None):
        print(f"a turn {title}: {median_ms(partial(turn, rows, q)):.1f} ms")


@main.command()
@click.argument("sizes", nargs=-1, type=int)
def scale(sizes: tuple[int, ...]) -> None:
    """Memory is the peak that Python and numpy allocate, taken in a run of its own."""
    for devices in sizes:
        build_ms, matrix = timed(generate_city(devices).matrix)
        search_ms, entries = median_ms(partial(search, matrix)), matrix.entries
        city = generate_city(devices)
        tracemalloc.start()
        gap = search(city.matrix()).gap
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{devices} devices, {entries:,} entries, gap {gap:.2%}; per entry: "
            f"building {1e6 * build_ms / entries:.0f} ns, "
            f"search {1e6 * search_ms / entries:.0f} ns, {peak / entries:.0f} bytes"
        )


if __name__ == "__main__":
    main()

"""The whole study: every panel over all seeds, run on all cores, and its numbers as CSV files."""

import math
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing.pool import Pool
from pathlib import Path
from typing import TypeVar

import numpy as np
from rich.console import Console
from rich.progress import track

from mbmap.engine.prune import SCHEMES, Scheme
from mbmap.errors import MbmapError
from mbmap.files.writer import write_sheet
from mbmap.model.scenario import Scenario
from mbmap_lab.children import spawning
from mbmap_lab.paper.claims import Verdict
from mbmap_lab.paper.curves import Curves
from mbmap_lab.paper.panels import (
    DEVICE_COUNTS,
    DROPPED,
    FIGURE_2,
    FIGURE_3,
    Averages,
    Panel,
    Reading,
)
from mbmap_lab.paper.trials import Saving, Trial, add_devices, benefits, drop_flows, savings_of

MAX_WORKERS = 8  # each holds a scenario's matrix
JOB_LIMIT_S = 900  # a pool would wait for ever for the job of a worker that was killed
LOG_LINES = 5

T = TypeVar("T")


@contextmanager
def workers() -> Iterator[Pool]:
    """A pool that ends with the block, however that ends."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with spawning() as context:
        pool = context.Pool(min(cores or 1, MAX_WORKERS))
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # as Ctrl-C
    try:
        with pool:
            yield pool
    finally:
        signal.signal(signal.SIGTERM, handler)


def run(pool: Pool, title: str, jobs: Sequence[Callable[[], T]]) -> list[T]:
    """The jobs' results, in their order.

    Keep jobs small: a pool that is ended while it sends more than a pipe holds hangs.
    """
    log, results = Console(stderr=True), []
    pending = [pool.apply_async(job) for job in jobs]
    progress = (
        track(pending, title, console=log) if log.is_terminal else _logged(pending, title, log)
    )
    for job in progress:
        try:
            results.append(job.get(JOB_LIMIT_S))
        except multiprocessing.TimeoutError:
            raise MbmapError(
                f"{title}: no result in {JOB_LIMIT_S} s; a worker may have run out of memory"
            ) from None
    return results


def _logged(items: Sequence[T], title: str, log: Console) -> Iterator[T]:
    """Progress for a file or a pipe, where a bar cannot be redrawn."""
    every = math.ceil(len(items) / LOG_LINES)
    for done, item in enumerate(items):
        if done % every == 0:
            log.print(f"{title}: {done} of {len(items)} done")
        yield item


Loader = Callable[[], Scenario]  # each worker loads the scenario itself, which keeps its job small


@dataclass(frozen=True)
class Study:
    """All that one run has measured."""

    reading: Reading
    seeds: int
    curves: dict[str, Curves]  # by panel
    averages: dict[Panel, Averages]
    scenario_name: str
    scenario_benefits: dict[str, float]  # by algorithm
    savings: list[Saving]

    @property
    def shortfalls(self) -> dict[str, Curves]:
        """Figure 2 less the luck of where the devices stand, which hides the models' order."""
        return {panel.name: self.curves[panel.name].short_of("unlimited") for panel in FIGURE_2}


def run_study(reading: Reading, seeds: int, load: Loader, scenario_name: str) -> Study:
    curves, averages = {}, {}
    with workers() as pool:

        def measure(
            title: str, panels: Sequence[Panel], x: Sequence[float], trial: Callable[..., Trial]
        ) -> None:
            jobs = [
                partial(trial, panel, seed, reading) for seed in range(seeds) for panel in panels
            ]
            trials = run(pool, title, jobs)
            for number, panel in enumerate(panels):
                own = trials[number :: len(panels)]
                curves[panel.name] = _curves(x, own)
                averages[panel] = Averages(*np.mean([t.averages for t in own], axis=0).tolist())

        # First and alone, so that one worker compiles `best` and the others only load it.
        [planned] = run(pool, "Planning the scenario", [partial(_plan, load)])
        measure("Figure 2", FIGURE_2, DEVICE_COUNTS, add_devices)
        measure("Figure 3", FIGURE_3, DROPPED, drop_flows)
        schemes = run(pool, "Pruning the scenario", [partial(_prune, load, s) for s in SCHEMES])
    savings = [saving for scheme in schemes for saving in scheme]
    return Study(reading, seeds, curves, averages, scenario_name, planned, savings)


def _plan(load: Loader) -> dict[str, float]:
    return benefits(load())


def _prune(load: Loader, scheme: Scheme) -> list[Saving]:
    return savings_of(load(), scheme)


def _curves(x: Sequence[float], trials: Sequence[Trial]) -> Curves:
    names = trials[0].points[0]
    return Curves(x, {n: np.array([[p[n] for p in t.points] for t in trials]) for n in names})


Row = Sequence[object]


def write_sheets(study: Study, verdicts: Sequence[Verdict], out: Path) -> None:
    def write(name: str, header: str, rows: Iterable[Row]) -> None:
        rounded = ([_rounded(c) if isinstance(c, float) else c for c in row] for row in rows)
        write_sheet(out / f"{name}.csv", header.split(), rounded)

    averages = (
        (panel.name, *cells)
        for panel, reached in study.averages.items()
        for cells in zip(Averages._fields, panel.stated, reached, strict=True)
    )
    judged = ((v.panel, v.claim, v.word, v.deciding, *v.difference) for v in verdicts)
    write("figure-2", "panel series devices mean low high", _points(study.curves, FIGURE_2))
    write(
        "figure-2-shortfall",
        "panel series devices mean low high",
        _points(study.shortfalls, FIGURE_2),
    )
    write("figure-3", "panel scheme dropped mean low high", _points(study.curves, FIGURE_3))
    write("averages", "panel average stated reached", averages)
    write("verdicts", "panel claim verdict difference mean low high", judged)
    write("scenario-algorithms", "series benefit", study.scenario_benefits.items())
    write("scenario-schemes", " ".join(Saving._fields), study.savings)


def _rounded(value: float) -> float:
    short = float(f"{value:.9g}")
    return int(short) if short.is_integer() else short


def _points(measured: Mapping[str, Curves], panels: Sequence[Panel]) -> Iterator[Row]:
    for panel in panels:
        curves = measured[panel.name]
        for name in curves.series:
            for x, interval in zip(curves.x, curves.intervals(name), strict=True):
                yield panel.name, name, x, *interval

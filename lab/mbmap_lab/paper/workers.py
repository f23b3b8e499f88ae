"""Runs the study's jobs on all cores, and shows how far they are."""

import math
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.pool import Pool
from typing import TypeVar

from rich.console import Console
from rich.progress import track

from mbmap.errors import MbmapError
from mbmap_lab.children import spawning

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

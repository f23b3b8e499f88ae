"""Runs `best` for someone who is waiting: with a time limit, Ctrl-C, and progress in the log."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mbmap.best.kernels.compiling import this_thread
from mbmap.best.searching import search
from mbmap.engine.algorithms import Plan, gap_of
from mbmap.engine.knapsack import Knapsack
from mbmap.model.matrix import Matrix

REPORT_EVERY_S = 1.0

log = logging.getLogger(__name__)


def stopwatch() -> Callable[[], float]:
    """The seconds from now on, without those that this thread spends on compiling."""
    started = time.perf_counter() - this_thread.compiled_s
    return lambda: time.perf_counter() - this_thread.compiled_s - started


def timed_search(
    matrix: Matrix,
    *,
    gap: float,
    time_limit_s: float,
    steps: int | None,
    seed: int,
    knapsack: Knapsack,
) -> Plan:
    elapsed_s, reported_s = stopwatch(), 0.0

    def report(benefit: float, upper_bound: float, cost: float) -> None:
        nonlocal reported_s
        if elapsed_s() >= reported_s + REPORT_EVERY_S:
            reported_s, percent = elapsed_s(), 100 * gap_of(benefit, upper_bound, cost)
            log.info("%4.0f s  benefit %.9g  proven gap %.3f%%", reported_s, benefit, percent)

    with _ctrl_c() as pressed:
        result = search(
            matrix,
            gap=gap,
            seed=seed,
            steps=steps,
            stop=lambda: bool(pressed) or elapsed_s() >= time_limit_s,
            knapsack=knapsack,
            progress=report,
            branches=steps is None,
        )
    if pressed:
        log.info("Interrupted: this is the best plan so far.")
    return Plan(
        algorithm="best",
        assignment=result.assignment,
        benefit=result.benefit,
        cost=result.cost,
        upper_bound=result.upper_bound,
        seconds=elapsed_s(),
    )


@contextmanager
def _ctrl_c() -> Iterator[list[int]]:
    """Notes the first Ctrl-C instead of raising it, unless the program has its own use for it."""
    pressed: list[int] = []
    usual = signal.default_int_handler
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not usual:
        yield pressed
        return

    def note(number: int, _frame: object) -> None:
        pressed.append(number)
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, usual)

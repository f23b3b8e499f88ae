"""Child processes for the lab's long jobs. Each ends with the block that started it."""

import contextlib
import math
import multiprocessing
import signal
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from multiprocessing.context import SpawnContext
from typing import Generic, TypeVar

T = TypeVar("T")


@contextlib.contextmanager
def spawning() -> Iterator[SpawnContext]:
    """Children started in this block ignore Ctrl-C, even while they import: we end them."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield multiprocessing.get_context("spawn")
    finally:
        signal.signal(signal.SIGINT, handler)


class Child(Generic[T]):
    """One job that runs in another process."""

    def __init__(self, link: Connection) -> None:
        self._link = link

    def result(self, timeout_s: float = math.inf) -> T:
        """Raises TimeoutError, or ChildProcessError if the job failed or its process died."""
        deadline = time.monotonic() + timeout_s
        try:
            while time.monotonic() < deadline:
                if self._link.poll(1):
                    found: T = self._link.recv()
                    return found
        except (EOFError, OSError):
            raise ChildProcessError from None
        raise TimeoutError


@contextlib.contextmanager
def in_child(job: Callable[[], T]) -> Iterator[Child[T]]:
    ours, theirs = multiprocessing.Pipe()
    with ours:
        with theirs, spawning() as context:
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
        try:
            with contextlib.suppress(OSError):  # as an argument, it would hang if the process died
                ours.send(job)
            yield Child(ours)
        finally:
            process.kill()
            process.join()


@contextlib.contextmanager
def on_second_core(job: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Gives a function that waits for the result. A job that fails there is run again here."""

    def result() -> T:
        with contextlib.suppress(ChildProcessError):
            return child.result()
        return job()

    with in_child(job) as child:
        yield result


def _serve(link: Connection) -> None:
    with contextlib.suppress(Exception):
        link.send(link.recv()())

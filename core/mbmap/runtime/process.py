"""What a service needs of its process: logs, signals, and a state folder of its own."""

import asyncio
import contextlib
import ctypes
import gc
import json
import logging
import signal
import sys
import time
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar

from mbmap.errors import MbmapError

T = TypeVar("T")
LogFormat = Literal["plain", "json"]

_M_ARENA_MAX = -8  # from malloc.h


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": self.formatTime(record, self.datefmt),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def start_logging(level: int = logging.INFO, log_format: LogFormat = "plain") -> None:
    kind = _JsonFormatter if log_format == "json" else logging.Formatter
    formatter = kind("%(asctime)s %(levelname)s %(name)s: %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("mbmap").setLevel(level)


def run_until_stopped(main: Callable[[asyncio.Event], Coroutine[Any, Any, T]]) -> T:
    """Run `main(stop)`. Ctrl-C and SIGTERM set `stop`."""

    async def run() -> T:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            with contextlib.suppress(NotImplementedError):
                loop.add_signal_handler(number, stop.set)
        return await main(stop)

    gc.freeze()  # a collection that walked a city's flows would stall a re-plan
    return asyncio.run(run())


def favour_commands() -> None:
    """For a service with a large heap and busy threads, whose event loop must stay quick."""
    gc.set_threshold(20_000)  # Python's 700 would walk the heap several times in one stop
    sys.setswitchinterval(0.0005)  # the loop waits this long for a busy thread, at each packet


def on_hangup(act: Callable[[], None] | None) -> None:
    """Have SIGHUP call `act` on the running event loop. With None, it is ignored for now."""
    if sys.platform == "win32":
        return
    if act is None:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    else:
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, act)


@contextlib.contextmanager
def own_folder(folder: Path) -> Iterator[None]:
    """Create a state folder, and keep other processes out of it."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a") as lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise MbmapError(f"{folder}: another process is using this state folder") from None
        yield


def share_one_heap() -> None:
    """glibc would give threads heaps of their own, and each would stay at its own peak."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def allow_many_files() -> None:
    """A city has more connections than the usual limit on open files."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            wanted = 10_240 if hard == resource.RLIM_INFINITY else hard
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def set_aside(path: Path, cause: str) -> None:
    """Keep a damaged file for inspection, out of the service's way."""
    names = (path.with_name(f"{path.name}.damaged-{n}") for n in range(1, 10))
    aside = next((name for name in names if not name.exists()), path.with_suffix(".damaged-last"))
    path.replace(aside)
    logging.getLogger("mbmap").warning("%s is damaged (%s): set aside as %s", path, cause, aside)

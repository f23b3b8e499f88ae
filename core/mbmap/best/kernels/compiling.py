"""Runs the hot loops, the kernels: compiled by numba, or as the plain Python that they are.

Compiling takes seconds, and even loading the code takes longer than a tiny problem does in Python.
Both ways run the same functions and give the same results, so a search may change over at any time.
"""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from hashlib import blake2b
from importlib.util import find_spec
from pathlib import Path
from platform import machine
from tempfile import TemporaryFile
from typing import Any, TypeVar, cast

import numpy as np

from mbmap.best.kernels.machine_code import MachineCode, processor, take_apart
from mbmap.files.atomic import write_whole

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SOURCES = Path(__file__).parent
_SETTINGS = "NUMBA_BOUNDSCHECK", "NUMBA_CPU_FEATURES", "NUMBA_CPU_NAME", "NUMBA_OPT"

log = logging.getLogger(__name__)

_compiling = threading.Lock()


class _ThisThread(threading.local):
    """How a thread runs kernels, and the time that this has cost it."""

    interprets = False
    interpreted_s = 0.0
    compiled_s = 0.0  # compiling or loading, which no time limit counts


this_thread = _ThisThread()


@contextmanager
def interpreting(is_on: bool) -> Iterator[None]:
    was_on, this_thread.interprets = this_thread.interprets, is_on
    try:
        yield
    finally:
        this_thread.interprets = was_on


def kernel(function: _Function) -> _Function:
    """Marks a loop that Python calls. Compiled, at its first call, it runs without the GIL."""
    loaded: dict[tuple[Any, ...], Callable[[list[float]], Any]] = {}  # by the arguments' kinds

    @wraps(function)
    def run(*arguments: Any) -> Any:
        started = time.perf_counter()
        if this_thread.interprets:
            with np.errstate(all="ignore"):  # compiled code overflows and divides by 0 in silence
                result = function(*arguments)
            this_thread.interpreted_s += time.perf_counter() - started
            return result
        kinds: list[Any] = []
        words: list[float] = []
        take_apart(arguments, kinds, words)
        call = loaded.get(key := tuple(kinds))
        if call is None:
            with _compiling:
                call = loaded[key] = loaded.get(key) or _machine_code(function, key).load()
            this_thread.compiled_s += time.perf_counter() - started
        return call(words)

    return cast(_Function, run)


def inner(function: _Function) -> _Function:
    """Marks a function that only kernels call."""
    vars(function)["inline"] = "never"
    return function


def inlined(function: _Function) -> _Function:
    """Like `inner`, for one that is short or has one caller: each level of calls compiles anew."""
    vars(function)["inline"] = "always"
    return function


def _machine_code(function: Callable[..., Any], kinds: tuple[Any, ...]) -> MachineCode:
    """From the cache, or put there."""
    folder = cache_folder()
    path = folder and folder / _file_name(function, kinds)
    with suppress(OSError):
        if path and (code := MachineCode.from_saved(path.read_bytes())):
            return code
    if folder and is_cached() and not any(folder.glob(f"{function.__name__}-*")):
        _announce_more()
    from mbmap.best.kernels.translating import translate

    code, stands_alone = translate(function, kinds)
    if path and stands_alone:
        with suppress(OSError):
            write_whole(path, code.as_saved())
    return code


def _file_name(function: Callable[..., Any], kinds: tuple[Any, ...]) -> str:
    """It stands for all that the code depends on, beside what the folder's name does."""
    source = Path(function.__code__.co_filename).read_bytes()
    settings = sorted(item for item in os.environ.items() if item[0] in _SETTINGS)
    made_of = source, kinds, processor(), settings
    return f"{function.__name__}-{blake2b(repr(made_of).encode(), digest_size=8).hexdigest()}"


@cache
def _announce_more() -> None:
    """Once, for the kernels that `warm_up` leaves until they are needed."""
    log.info("Compiling branch and bound. This takes some seconds, the first time only.")


@cache
def cache_folder() -> Path | None:
    """Where the machine code is kept between runs. None if no place can be written."""
    name = f"best-{_version()}"
    for home in _cache_homes():
        with suppress(OSError):
            (home / name).mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=home / name).close()
            return home / name
    return None


def _version() -> str:
    """It changes with any kernel's file, since they call one another, and with numba."""
    numba = find_spec("numba")
    paths = sorted(_SOURCES.glob("*.py"))
    paths += [Path(numba.origin)] if numba and numba.origin else []
    stamps = [(str(path), path.stat().st_mtime, path.read_bytes()) for path in paths]
    return blake2b(repr((stamps, sys.version, machine())).encode(), digest_size=8).hexdigest()


def _cache_homes() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _SOURCES / "__pycache__"
    with suppress(RuntimeError):  # a service's user may have no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mbmap"


def is_cached() -> bool:
    folder = cache_folder()
    return folder is not None and (folder / "complete").exists()


def mark_cached() -> None:
    if folder := cache_folder():
        with suppress(OSError):
            (folder / "complete").touch()

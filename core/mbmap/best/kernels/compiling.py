"""Runs the hot loops, the kernels: compiled by numba, or as the plain Python that they are.

Compiling takes seconds, and even loading numba takes longer than a small problem does in Python.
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
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SOURCES = Path(__file__).parent

# Kernels allocate nothing, so they do without reference counts, which are slow to compile and run.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

log = logging.getLogger(__name__)

_callees: dict[Callable[..., Any], dict[str, Any]] = {}  # what kernels call, with its options
_configuring = threading.Lock()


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
    dispatcher: Any = None

    @wraps(function)
    def run(*arguments: Any) -> Any:
        nonlocal dispatcher
        started = time.perf_counter()
        if this_thread.interprets:
            with np.errstate(all="ignore"):  # compiled code overflows and divides by 0 in silence
                result = function(*arguments)
            this_thread.interpreted_s += time.perf_counter() - started
            return result
        if dispatcher is None:
            dispatcher = _compiled(function, arguments)
            this_thread.compiled_s += time.perf_counter() - started
        return dispatcher(*arguments)

    return cast(_Function, run)


def inner(function: _Function) -> _Function:
    """Marks a function that only kernels call."""
    _callees[function] = {"no_cpython_wrapper": True}
    return function


def inlined(function: _Function) -> _Function:
    """Like `inner`, for one that is short or has one caller: each level of calls compiles anew."""
    _callees[function] = {"inline": "always"}
    return function


def _compiled(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """A kernel's dispatcher, with machine code for such arguments: from the cache, or put there."""
    import numba

    config: Any = numba.config
    folder = cache_folder()
    if folder and is_cached() and not any(folder.rglob(f"*.{function.__name__}-*")):
        _announce_more()
    with _configuring:
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher = _jit(function, nogil=True, cache=bool(folder))
        finally:
            config.CACHE_DIR = usual
    if folder:
        # Before it loads, numba gets ready to compile anything at all, which imports SciPy. That
        # takes half a second, and finished code that allocates nothing has no use for it.
        dispatcher._cache.load_overload = dispatcher._cache._load_overload
    dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))
    return dispatcher


@cache
def _announce_more() -> None:
    """Once, for the kernels that `warm_up` leaves until they are needed."""
    log.info("Compiling branch and bound. This takes some seconds, the first time only.")


@cache
def _jit(function: Callable[..., Any], **options: Any) -> Any:
    """Hand numba a copy of the function, in which the names of its callees mean compiled ones."""
    import numba

    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        callee = names.get(name)
        if isinstance(callee, FunctionType) and callee in _callees:
            names[name] = _jit(callee, **_callees[callee])
    return numba.njit(**options, **_OPTIONS)(FunctionType(function.__code__, names))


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
    """Numba notices an edit to a kernel's own file, but not to the files of those it calls."""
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

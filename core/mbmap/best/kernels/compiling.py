"""Compiles the hot loops with numba, and keeps the machine code between runs."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_name  # type: ignore[import-untyped]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SOURCES = Path(__file__).parent


def _version() -> str:
    """Numba notices an edit to a kernel's own file, but not to the files of those it calls."""
    stamps = [(path.stat().st_mtime, path.read_bytes()) for path in sorted(_SOURCES.glob("*.py"))]
    made_of = (str(_SOURCES), stamps, numba.__version__, sys.version, get_host_cpu_name())
    return blake2b(repr(made_of).encode(), digest_size=8).hexdigest()


def _cache_homes() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _SOURCES / "__pycache__"
    with suppress(RuntimeError):  # a service's user may have no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mbmap"


def _cache_folder() -> Path | None:
    name = f"best-{_version()}"
    for home in _cache_homes():
        with suppress(OSError):
            (home / name).mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=home / name).close()
            return home / name
    return None


_CACHE = _cache_folder()
# Kernels allocate nothing, so they do without reference counts, which are slow to compile and run.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It runs without the GIL."""
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(_CACHE)
    try:
        return cast(_Function, numba.njit(nogil=True, cache=bool(_CACHE), **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = usual


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(_Function, numba.njit(**options)(function))


def inlined(function: _Function) -> _Function:
    """Like `inner`, for one that is short or has one caller: each level of calls compiles anew."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def is_cached() -> bool:
    return _CACHE is not None and (_CACHE / "complete").exists()


def mark_cached() -> None:
    if _CACHE is not None:
        with suppress(OSError):
            (_CACHE / "complete").touch()

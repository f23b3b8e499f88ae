"""Gets the compiled loops ready, so that no search has to wait for them."""

from threading import Event

import numpy as np

from mbmap.best.kernels.compiling import is_cached, mark_cached
from mbmap.best.searching import search
from mbmap.model.matrix import Matrix
from mbmap.model.rows import Rows

_ready = Event()


def is_compiled() -> bool:
    """Whether `warm_up` has only to load the loops, in a fraction of a second, or not even that."""
    return _ready.is_set() or is_cached()


def warm_up() -> None:
    """Compile the loops, or load them from the cache. Any thread may call it, at any time."""
    if _ready.is_set():
        return
    # Two messages that tell the same: the bound counts both, so the search goes through it all.
    rows = Rows(
        model="extended",
        capacity=2,
        messages=("a", "b", "c"),
        sizes=np.array([1, 1, 2]),
        starts=np.array([0, 1, 2, 3]),
        columns=np.array([0, 0, 1]),
        values=np.ones(3),
        keys=np.arange(2, dtype=np.uint64),
        volumes=np.ones(2),
    )
    search(Matrix({"device": rows}), carried={})
    mark_cached()
    _ready.set()

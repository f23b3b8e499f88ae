"""mbmap decides which roadside device carries which message.

The names in `__all__`, here and in `mbmap.roadside`, are the whole public Python API.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["InputError", "Plan", "Problem", "read", "score", "solve"]

if TYPE_CHECKING:
    from mbmap.api import Problem, read, score, solve
    from mbmap.engine.algorithms import Plan
    from mbmap.errors import InputError
else:
    # These load at their first use. So a command loads only what it needs, and numpy as it likes.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("mbmap.api"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]

"""mbmap decides which roadside device carries which message.

The names in `__all__`, here and in `mbmap.roadside`, are the whole public Python API.
"""

from mbmap.api import Problem, read, score, solve
from mbmap.engine.algorithms import Plan
from mbmap.errors import InputError

__all__ = ["InputError", "Plan", "Problem", "read", "score", "solve"]

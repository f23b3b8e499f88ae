"""The algorithm `best`. It may load numba, so agents and `import mbmap` leave it alone."""

from mbmap.best.cycles import Result
from mbmap.best.searching import is_compiled, search, warm_up

__all__ = ["Result", "is_compiled", "search", "warm_up"]

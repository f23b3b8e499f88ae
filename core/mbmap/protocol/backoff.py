"""Waits that double, for whatever has to be tried again."""

import math

from mbmap.protocol.machine import Effects


def backoff_s(first_s: float, longest_s: float, tries: int) -> float:
    """The wait after this many earlier tries."""
    return min(first_s * 2.0 ** min(tries, 60), longest_s)


class Backoff:
    """Tells a machine when to send again something that the other side still lacks."""

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s, self._longest_s = first_s, longest_s
        self.reset()

    def reset(self) -> None:
        self.tries, self._at = 0, math.inf

    def due(self, out: Effects, at_once: bool = False) -> bool:
        """Ask for as long as the need lasts, and `reset` when it is over."""
        if self._at == math.inf:
            self._at = out.now.mono + (0 if at_once else self._first_s)
        if not out.due(self._at):
            return False
        self.tries += 1
        self._at = out.now.mono + backoff_s(self._first_s, self._longest_s, self.tries)
        return True

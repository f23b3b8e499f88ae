"""When to send something again that the other side still lacks."""

import math

from mbmap.protocol.machine import Effects


class Backoff:
    """Due after `first_s`, and then after waits that double up to `longest_s`."""

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s, self._longest_s = first_s, longest_s
        self.reset()

    def reset(self) -> None:
        self._wait_s, self._at = self._first_s, math.inf

    def due(self, out: Effects, at_once: bool = False) -> bool:
        """Ask for as long as the need lasts, and `reset` when it is over."""
        if self._at == math.inf:
            self._at = out.now.mono + (0 if at_once else self._wait_s)
        if not out.due(self._at):
            return False
        self._wait_s = min(2 * self._wait_s, self._longest_s)
        self._at = out.now.mono + self._wait_s
        return True

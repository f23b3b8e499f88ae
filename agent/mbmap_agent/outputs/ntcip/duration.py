"""How long a sign is told to keep a message: a few whole minutes, and never past its expiry."""

import math
from typing import Literal

from mbmap.runtime.system_clock import monotonic

RENEW_BELOW_S = 125.0  # so that several renewals in a row may fail
LAST_RENEWAL_LEAD_S = 3.0  # for the reading that comes before it


class Duration:
    """Our account of when the sign will take our message down. Times are the agent's."""

    def __init__(self, most_minutes: int, longest_delay_s: float) -> None:
        """A request may reach the sign `longest_delay_s` late."""
        self._most_minutes, self._delay_s = most_minutes, longest_delay_s
        self._clock_offset = 0.0
        self._ends_at: float | None = None  # None if we have not set it
        self._last_renewal_at = -math.inf  # the latest at which a minute still fits

    def set_clock(self, time: float) -> None:
        self._clock_offset = time - monotonic()

    def now(self) -> float:
        return monotonic() + self._clock_offset

    def minutes_until(self, until: float) -> int:
        seconds = until - self.now() - self._delay_s
        return int(min(max(seconds // 60, 0), self._most_minutes))

    def note(self, sent_at: float, minutes: int, until: float) -> None:
        self._ends_at = sent_at + 60 * minutes
        self._last_renewal_at = until - 60 - self._delay_s - LAST_RENEWAL_LEAD_S

    def forget(self) -> None:
        self._ends_at = None

    def need(self, until: float, minutes_left: int | None) -> Literal["nothing", "renewal", "end"]:
        """For a message that is showing and wanted. `minutes_left` is the sign's own account."""
        now, minutes, ends_at = self.now(), self.minutes_until(until), self._ends_at
        # The event may have been cut short, or the sign may have restored it for longer.
        if ends_at is None or ends_at > until or (minutes_left or 0) > (ends_at - now) / 60 + 2:
            return "renewal" if minutes else "end"
        is_low = ends_at - now < RENEW_BELOW_S and now + 60 * minutes > ends_at + 1
        is_low_for_the_sign = minutes_left is not None and minutes_left <= 1 < minutes
        return "renewal" if minutes and (is_low or is_low_for_the_sign) else "nothing"

    def waits_s(self) -> list[float]:
        """Until the last renewal, and until the sign should have gone blank."""
        if self._ends_at is None:
            return []
        return [moment - self.now() for moment in (self._last_renewal_at, self._ends_at + 1)]

"""The last hour's benefit, and the last round. It is kept in memory only."""

from collections import deque

from msgspec import Struct

from mbmap.files.times import format_time
from mbmap.protocol.payloads import Presence

SAMPLE_EVERY_S = 2.0
KEPT_S = 3600.0
MAX_SERVED = 300


class Sample(Struct):
    time: str
    benefit: float | None
    upper_bound: float | None
    local_benefit: float | None  # in a large fleet, up to a minute old


class LastRound(Struct, frozen=True):
    """When the fleet last settled, and how long after it had ceased to be settled."""

    settled_at: str
    seconds: float


class Trend:
    def __init__(self) -> None:
        self._samples = deque[Sample](maxlen=int(KEPT_S / SAMPLE_EVERY_S))
        self._unsettled_since: float | None = None
        self.last_round: LastRound | None = None

    def follow(self, leader: Presence, time: float) -> None:
        if not leader.settled:
            self._unsettled_since = self._unsettled_since or time
        elif self._unsettled_since:
            seconds = round(time - self._unsettled_since, 2)
            self.last_round = LastRound(format_time(int(time)), seconds)
            self._unsettled_since = None

    def sample(self, leader: Presence | None, local: float | None, time: float) -> None:
        quality = leader.quality if leader else None
        benefit, bound = (quality.benefit, quality.ceiling) if quality else (None, None)
        if quality or self._samples:
            self._samples.append(Sample(format_time(int(time)), benefit, bound, local))

    def samples(self) -> list[Sample]:
        """Thinned evenly, ending with the newest."""
        step = len(self._samples) // MAX_SERVED + 1
        return list(self._samples)[::-step][::-1]

"""The coordinator's heartbeat, which tells standbys and operators how the fleet stands."""

import math
from collections.abc import Callable

from msgspec import Struct

from mbmap.files.times import format_time
from mbmap.protocol.machine import Effects
from mbmap.protocol.payloads import Presence

PRESENCES_PER_LEASE = 6  # so that a standby takes over before the leases end
NEWS_PAUSE_S = 0.1


class Heartbeat:
    """Publishes a presence when there is news, and otherwise at a steady pace."""

    def __init__(self, lease_s: float) -> None:
        self.every_s = lease_s / PRESENCES_PER_LEASE
        self.last: Presence | None = None
        self._news: object = None
        self._published_at = -math.inf

    def hasten(self) -> None:
        self._published_at = -math.inf

    def advance(
        self, topic: str, news: object, make: Callable[[int], Presence], out: Effects
    ) -> None:
        """`news` differs whenever the presence would. `make` takes the next serial."""
        pause_s = self.every_s if news == self._news else NEWS_PAUSE_S
        if not out.due(self._published_at + pause_s):
            return
        presence = make(self.last.serial + 1 if self.last else 1)
        for alarm in sorted({*presence.alarms}.difference(self.last.alarms if self.last else ())):
            out.warn(alarm)
        self.last, self._news, self._published_at = presence, news, out.now.mono
        out.publish(topic, presence, retain=True)


class LastRound(Struct, frozen=True):
    """When the fleet last settled, and how long after it had ceased to be settled."""

    settled_at: str
    seconds: float


class RoundTimer:
    """Times how long the fleet takes to settle, from the leader's presences."""

    def __init__(self) -> None:
        self.last_round: LastRound | None = None
        self._unsettled_since: float | None = None

    def follow(self, leader: Presence, time: float) -> None:
        if not leader.settled:
            self._unsettled_since = self._unsettled_since or time
        elif self._unsettled_since:
            seconds = round(time - self._unsettled_since, 2)
            self.last_round = LastRound(format_time(int(time)), seconds)
            self._unsettled_since = None

"""What an agent waits for when it starts, and asks for when it connects."""

import math

from mbmap.protocol import topics
from mbmap.protocol.machine import Effects

BROKER_WAIT_S = 60.0  # at most; a failed attempt ends the wait at once
COORDINATOR_WAIT_S = 3.0  # for a first word from one
LIST_WAIT_S = 30.0  # after each word from a coordinator that has not sent the list yet


class Joining:
    """Holds back what was saved while the fleet can be asked whether it has been withdrawn.

    The broker answers for the shared catalogue, and a coordinator for the feed list. A coordinator
    also sends the outlook if ours differs, so the retained one is fetched only when none does.
    """

    def __init__(self, device: str, has_list: bool) -> None:
        self.awaits_broker, self.awaits_list = True, has_list
        self.follows_first_release = False  # the last beat was from such a coordinator
        self._outlook_topic = topics.device(device, "outlook")
        self._give_up_at: float | None = None
        self._list_deadline = math.inf
        self._subscribe_at: float | None = None
        self._is_subscribed = False

    def connect(self, mono: float) -> None:
        self.awaits_broker = self._is_subscribed = self.follows_first_release = False
        self._give_up_at = self._subscribe_at = mono + COORDINATOR_WAIT_S

    def disconnect(self) -> None:
        self.awaits_broker = self.awaits_list = False
        self._subscribe_at = None

    def hear_coordinator(self, is_first_release: bool, mono: float) -> None:
        self.follows_first_release = is_first_release
        self._subscribe_at = mono if is_first_release else None
        self._give_up_at = self._list_deadline = min(self._list_deadline, mono + LIST_WAIT_S)

    def hear_part(self, mono: float) -> None:
        self._list_deadline = math.inf  # however slow the link is, it is getting there
        self.hear_coordinator(False, mono)

    def advance(self, out: Effects) -> None:
        if self._give_up_at is None:
            self._give_up_at = out.now.mono + BROKER_WAIT_S
        if (self.awaits_broker or self.awaits_list) and out.due(self._give_up_at):
            self.awaits_broker = self.awaits_list = False
        if not self._is_subscribed and out.due(self._subscribe_at):
            self._is_subscribed = True
            out.refresh(self._outlook_topic)

"""When the folder's events need new versions, to pass the tombstones that devices hold.

After a restore from a backup, devices may hold as ended what the folder has again. But we may only
have missed another leader's edit, so the broker and the other coordinators get time to tell us.
"""

from mbmap.catalogue.records import DAY_S
from mbmap.protocol import topics
from mbmap.protocol.machine import Effects
from mbmap.protocol.payloads import Report

MAX_CLOCK_LEAD_S = 1000 * DAY_S  # a device that names a later version is faulty
BROKER_WAIT_S = 2.0
PEERS_WAIT_S = 30.0


class Reissue:
    """Gathers the tombstones' versions from reports, and waits before it acts on them."""

    def __init__(self) -> None:
        self.above = 0  # a version that the folder's records have to pass
        self._named, self._waiting_since = 0, 0.0  # the latest version that a device has named
        self._has_guessed = False

    def hear(self, report: Report, wholes_sent: int, time: float, out: Effects) -> None:
        version = report.outdated
        # An agent of the first release does not say so, but stays different after a Whole.
        if report.generation == 1 and wholes_sent > 1 and not self._has_guessed:
            version, self._has_guessed = int(time * 1e6), True
        if self._named < version <= (time + MAX_CLOCK_LEAD_S) * 1e6:
            if self._named == self.above:
                self._waiting_since = out.now.mono
                out.refresh(topics.change(None))
            self._named = version

    def excuse_silence(self, mono: float) -> None:
        """We could not hear of an edit meanwhile, so the wait begins again."""
        self._waiting_since = mono

    def advance(self, peers_agree: bool, out: Effects) -> bool:
        """Whether `above` has risen. `peers_agree`: they have the catalogue that we have."""
        wait_s = BROKER_WAIT_S if peers_agree else PEERS_WAIT_S
        if is_due := self._named > self.above and out.due(self._waiting_since + wait_s):
            self.above = self._named
        return is_due

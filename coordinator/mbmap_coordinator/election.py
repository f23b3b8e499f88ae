"""Which coordinator leads.

A coordinator stands by while another is heard to lead. Otherwise it takes an epoch above every
one that it has seen, saves it, and leads until it hears from a leader with a higher one. Two may
lead for a moment; agents follow the higher.
"""

import math
from dataclasses import dataclass, field

from mbmap.protocol import topics
from mbmap.protocol.backoff import Backoff
from mbmap.protocol.codec import digest
from mbmap.protocol.machine import Effects
from mbmap.protocol.payloads import Epoch, Presence
from mbmap_coordinator.catalogue.replicator import CatalogueReplicator
from mbmap_coordinator.journal import Journal

MISSED_BEATS = 3
MAX_PEERS = 16
CLONE_ALARM_S = 3600.0
MAX_EPOCH_STEP = 1_000_000  # a device that reports a larger step is faulty


@dataclass
class _Peer:
    """Another coordinator."""

    presence: Presence
    heard_at: float
    catch_up: Backoff = field(default_factory=lambda: Backoff(2, 600))


class Election:
    """Follows the other coordinators' presences, and claims an epoch when none of them leads."""

    def __init__(
        self,
        name: str,
        replicator: CatalogueReplicator,
        journal: Journal,
        pause_s: float,
        last_alive: float,
    ) -> None:
        self._last_alive: float | None = last_alive if journal.epoch.number else None
        self.name, self._replicator, self._journal = name, replicator, journal
        self._pause_s = pause_s
        self.epoch: Epoch | None = None  # ours, while we lead
        self._claim: Epoch | None = None
        self._highest = journal.epoch
        self._outbid_at = -math.inf
        self._peers: dict[str, _Peer] = {}

    @property
    def rival(self) -> Presence | None:
        """The other coordinator with the highest epoch, if any leads."""
        leaders = (peer.presence for peer in self._peers.values() if peer.presence.epoch)
        return max(leaders, key=lambda presence: presence.epoch or Epoch(), default=None)

    def presences(self) -> dict[str, Presence]:
        return {name: peer.presence for name, peer in self._peers.items()}

    def peers_agree(self, mono: float) -> bool:
        """Whether each of the others has our catalogue, or is only just behind."""
        digests = (peer.presence.catalogue for peer in self._peers.values())
        return all(self._replicator.is_recent(digest, mono) for digest in digests)

    def hear(self, name: str, presence: Presence | None, out: Effects) -> None:
        """None: that coordinator has stopped, or the broker has lost it."""
        if presence is None:
            self._peers.pop(name, None)
            return
        if name == self.name or (name not in self._peers and len(self._peers) >= MAX_PEERS):
            return
        peer = self._peers.setdefault(name, _Peer(presence, out.now.mono))
        peer.presence, peer.heard_at = presence, out.now.mono
        self._highest = max(self._highest, presence.epoch or Epoch())
        if presence.epoch and not self.epoch:
            self._replicator.forget(presence.horizon)  # the leader has renewed what must be kept
        if self._replicator.is_recent(presence.catalogue, out.now.mono):
            peer.catch_up.reset()
        elif peer.catch_up.due(out):
            out.publish(topics.coordinator(name, "inbox"), self._replicator.everything())

    def rename(self, name: str) -> None:
        self.name, self.epoch, self._claim = name, None, None
        self._journal.epoch = Epoch(self._journal.epoch.number, name)

    def see(self, epoch: Epoch) -> None:
        """An epoch that a device follows."""
        if epoch.number <= self._highest.number + MAX_EPOCH_STEP:
            self._highest = max(self._highest, epoch)

    def excuse_silence(self, mono: float) -> None:
        for peer in self._peers.values():
            peer.heard_at = mono

    def advance(self, time: float, out: Effects) -> None:
        for name, peer in list(self._peers.items()):
            if out.due(peer.heard_at + MISSED_BEATS * peer.presence.beat_s):
                del self._peers[name]
                out.publish(topics.coordinator(name, "presence"), b"", retain=True)
        rival = self.rival.epoch if self.rival else None
        if rival and (self.epoch is None or rival > self.epoch):
            if self.epoch or self._claim:
                out.info(f"standing by: coordinator {rival.coordinator} leads")
            self.epoch = self._claim = None
            return
        if self._claim is None and (self.epoch is None or self._is_outbid(out)):
            self._claim = Epoch(self._highest.number + 1 + self._unknown_epochs(time), self.name)
            self._highest = self._journal.epoch = self._claim
        if self._claim and self._claim == self._journal.saved_epoch:
            self.epoch, self._claim = self._claim, None
            out.info(f"leading, in epoch {self.epoch.number}")
            self._journal.audit(out, "epoch", self.name, self.epoch.number)

    def _unknown_epochs(self, time: float) -> int:
        """Our database may be a backup, so pass over an epoch for each second that it has missed.

        Agents would ignore our offers in an epoch that we had used before.
        """
        since, self._last_alive = self._last_alive, None
        return 0 if since is None else int(min(max(time - since, 0), MAX_EPOCH_STEP / 10))

    def _is_outbid(self, out: Effects) -> bool:
        """Devices follow a leader that has gone. The pause keeps a faulty one from ruling us."""
        if self._highest == self.epoch or not out.due(self._outbid_at + self._pause_s):
            return False
        self._outbid_at = out.now.mono
        return True


class CloneWatch:
    """Notices another coordinator with our id, as on a copy of our disk.

    The broker lets only one of the two be connected, and its will clears the other's presence. So
    each leaves a mark of its run. One that returns to find another's mark in place of its own
    leaves its mark once more, for the other to find, and takes a new id.
    """

    def __init__(self, run: str) -> None:
        self.alarm_until = -math.inf
        self._mark = run.encode()
        self._was_there = self._is_due = self._has_clone = self._may_leave = False

    def reconnect(self) -> None:
        self._is_due, self._may_leave = True, self._has_clone

    def hear(self, mark: bytes, retained: bool) -> None:
        if mark == self._mark:
            self._was_there, self._may_leave = True, self._has_clone
        elif mark and retained and self._was_there:
            self._has_clone = True

    def new_name(self, name: str, out: Effects) -> str | None:
        """The id to take in place of `name`, once that is called for."""
        if self._may_leave:
            self._was_there = self._has_clone = self._may_leave = False
            self.alarm_until = out.now.mono + CLONE_ALARM_S
            return digest(name.encode() + self._mark).hex()[:8]
        if self._is_due:
            self._is_due = False
            out.publish(topics.coordinator(name, "run"), self._mark, retain=True)
        return None

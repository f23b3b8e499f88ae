"""Which coordinator leads.

A coordinator stands by while another is heard to lead. Otherwise it takes an epoch above every
one that it has seen, saves it, and leads until it hears from a leader with a higher one. Two may
lead for a moment; agents follow the higher.
"""

import math
from dataclasses import dataclass, field

from mbmap.protocol import topics
from mbmap.protocol.backoff import Backoff
from mbmap.protocol.machine import Effects
from mbmap.protocol.payloads import Epoch, Presence
from mbmap_coordinator.catalogue.replicator import CatalogueReplicator
from mbmap_coordinator.journal import Journal

MISSED_BEATS = 3
MAX_PEERS = 16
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
        self, name: str, replicator: CatalogueReplicator, journal: Journal, pause_s: float
    ) -> None:
        self._name, self._replicator, self._journal = name, replicator, journal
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

    def hear(self, name: str, presence: Presence | None, out: Effects) -> None:
        """None: that coordinator has stopped, or the broker has lost it."""
        if presence is None:
            self._peers.pop(name, None)
            return
        if name == self._name or (name not in self._peers and len(self._peers) >= MAX_PEERS):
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

    def see(self, epoch: Epoch) -> None:
        """An epoch that a device follows."""
        if epoch.number <= self._highest.number + MAX_EPOCH_STEP:
            self._highest = max(self._highest, epoch)

    def excuse_silence(self, mono: float) -> None:
        for peer in self._peers.values():
            peer.heard_at = mono

    def advance(self, out: Effects) -> None:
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
            self._claim = Epoch(self._highest.number + 1, self._name)
            self._highest = self._journal.epoch = self._claim
        if self._claim and self._claim == self._journal.saved_epoch:
            self.epoch, self._claim = self._claim, None
            out.info(f"leading, in epoch {self.epoch.number}")
            self._journal.audit(out, "epoch", self._name, self.epoch.number)

    def _is_outbid(self, out: Effects) -> bool:
        """Devices follow a leader that has gone. The pause keeps a faulty one from ruling us."""
        if self._highest == self.epoch or not out.due(self._outbid_at + self._pause_s):
            return False
        self._outbid_at = out.now.mono
        return True

"""Keeps a standby's feed list in step with the leader's, so that it can take over at once."""

from collections.abc import Mapping

from mbmap.protocol import topics
from mbmap.protocol.codec import decode, encode
from mbmap.protocol.machine import Effects
from mbmap.protocol.parts import Assembler, Transfer
from mbmap.protocol.payloads import Epoch, ListUpdate, Part, Presence
from mbmap_coordinator.catalogue.device_lists import DeviceList
from mbmap_coordinator.catalogue.replicator import CatalogueReplicator
from mbmap_coordinator.devices.downlink import ListSender

PART_BYTES = 1 << 18


class StandbyLink:
    """Both ends: the leader supplies each standby, and a standby assembles what it is sent."""

    def __init__(self, replicator: CatalogueReplicator) -> None:
        self._replicator = replicator
        self.assembler = Assembler()
        self._senders: dict[str, ListSender] = {}
        self._transfers: dict[str, Transfer] = {}
        self._number = 0

    def stand_down(self) -> None:
        self._senders, self._transfers = {}, {}

    def follow(self, leader: Presence) -> None:
        """A standby keeps the feeds' records as its leader does: in a list, or among the shared."""
        if leader.generation == 1:
            self._replicator.set_feed(None)
        elif self._replicator.catalogue.feed is None:
            self._replicator.list_feeds()

    def take(self, part: Part) -> None:
        data, held = self.assembler.take(part), self._replicator.catalogue.feed
        if data and (feed := decode(data, ListUpdate).applied_to(held)):
            self._replicator.set_feed(feed)

    def supply(
        self,
        standbys: Mapping[str, Presence],
        epoch: Epoch,
        wanted: DeviceList,
        dates: Mapping[str, float],
        out: Effects,
    ) -> None:
        able = {name: one for name, one in standbys.items() if one.generation > 1}
        self._senders = {name: self._senders.get(name) or ListSender() for name in able}
        under_way, self._transfers = self._transfers, {}
        for name, presence in able.items():
            transfer = under_way.get(name)
            if transfer is None or transfer.advance(presence.progress, out):
                update = self._senders[name].update(presence.feed_list, wanted, dates, out)
                if update is None:
                    continue
                self._number += 1
                inbox = topics.coordinator(name, "inbox")
                transfer = Transfer(inbox, epoch, name, self._number, encode(update), PART_BYTES)
                transfer.advance(None, out)
            self._transfers[name] = transfer

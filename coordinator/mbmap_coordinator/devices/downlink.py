"""What a device lacks, and the order in which it is sent: outlook, catalogue, feed list, offer.

An offer comes last because it is made for rows that are built from the other three. New
volumes for an outlook come after even that, since an offer carries its own.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec import structs

from mbmap.catalogue.records import Key, Record, fingerprint
from mbmap.catalogue.replica import Catalogue
from mbmap.protocol import topics
from mbmap.protocol.backoff import Backoff
from mbmap.protocol.codec import encode
from mbmap.protocol.machine import Effects
from mbmap.protocol.outlooks import PackedOutlook
from mbmap.protocol.parts import PART_BYTES, Transfer
from mbmap.protocol.payloads import Epoch, ListUpdate, Offer, Report, Volumes, Whole
from mbmap_coordinator.catalogue.device_lists import DeviceList

OFFER_BYTES_PER_COLUMN = 24
NO_LIST = DeviceList()


class Supplies(NamedTuple):
    """What the leader has to give."""

    epoch: Epoch
    time: float  # that has surely passed
    catalogue: Catalogue
    feed_list: DeviceList | None  # None while it is not known


class ListSender:
    """Brings one receiver's feed list up to date, by the difference where its own is known."""

    def __init__(self) -> None:
        self._known: dict[int, DeviceList] = {}  # the one that it holds, and the last sent
        self._repeat = Backoff(2, 600)

    def update(
        self, held: int | None, wanted: DeviceList, dates: Mapping[str, float], out: Effects
    ) -> ListUpdate | None:
        if held == wanted.digest:
            self._known = {wanted.digest: wanted}
            return None
        if wanted.digest not in self._known:
            self._repeat.reset()
        if not self._repeat.due(out, at_once=True):
            return None
        base = None if held is None else self._known.get(held)
        self._known = {one.digest: one for one in filter(None, (base, wanted))}
        records, gone = wanted.changes_from(base or NO_LIST)
        if base:
            return ListUpdate(wanted.digest, held, records, gone, dict(dates))
        return ListUpdate(wanted.digest, None, records, gone, dict(dates), replaces=held or 0)

    def hasten(self) -> None:
        self._repeat.reset()


class Downlink:
    """Supplies an agent in parts, one transfer at a time."""

    def __init__(self, device: str, outlook: PackedOutlook, to_supply: dict[str, None]) -> None:
        """It puts its device in `to_supply` whenever it wants `supply` to be called."""
        self._to_supply = to_supply
        self.own_outlook = self.hours_outlook = outlook  # with the folder's volumes, and the hour's
        self.needs_whole = False  # its catalogue has stayed different
        self._device, self._inbox = device, topics.device(device, "inbox")
        self._lists = ListSender()
        self._transfers = 0
        self._transfer: Transfer | None = None
        self._is_wanted: Callable[[Report], bool] = bool
        self._offer: Offer | None = None  # that waits for its turn
        self._is_complete = False  # it lacked nothing at the last look
        self._reoutlook = Backoff(5, 600)

    @property
    def is_busy(self) -> bool:
        return bool(self._transfer or self._offer)

    def for_generation(self, generation: int) -> "Downlink":
        kind = Downlink if generation > 1 else FirstReleaseDownlink
        if type(self) is kind:
            return self
        other = kind(self._device, self.own_outlook, self._to_supply)
        other.hours_outlook = self.hours_outlook
        return other

    @property
    def outlook(self) -> PackedOutlook:
        """The one that the device should have."""
        return self.hours_outlook

    def set_outlooks(self, own: PackedOutlook, hours: PackedOutlook) -> None:
        before, self.own_outlook, self.hours_outlook = self.outlook, own, hours
        if self.outlook.digest != before.digest:
            self._reoutlook.reset()
            self.expect_change()

    def has_layout(self, report: Report) -> bool:
        """Whether its outlook is right, but perhaps for its volumes."""
        outlook = self.outlook
        return report.outlook == outlook.digest or b"" != report.layout == outlook.layout

    def start_again(self) -> None:
        """For a new run of the agent, or of our leadership."""
        self._transfer = self._offer = None
        self._is_complete = self.needs_whole = False
        self._reoutlook.reset()
        self._lists.hasten()

    def shared_digest(self, report: Report, catalogue: Catalogue) -> int:
        """What our catalogue's digest would be, if the device has missed nothing."""
        return report.catalogue if report.agreed is None else report.agreed

    def expect_change(self) -> None:
        self._is_complete, self._to_supply[self._device] = False, None

    def offer(self, offer: Offer, out: Effects) -> None:
        self._offer = offer
        if _is_small(offer) and self._is_complete:
            self._send_offer(out)
        else:
            self._to_supply[self._device] = None

    def withdraw_offer(self) -> None:
        self._offer = None

    def supply(self, report: Report, supplies: Supplies, out: Effects) -> int:
        """Send what is next. Returns how many bytes it had to encode for that."""
        transfer = self._transfer
        if transfer and self._is_wanted(report) and not transfer.advance(report.progress, out):
            return 0
        self._transfer, self._is_wanted = None, bool
        data = self._next(report, supplies, out)
        self._is_complete = data is None
        if data is None and self._offer:
            if _is_small(self._offer):
                self._send_offer(out)
            else:
                data, self._offer = encode(self._offer), None
        if data is None and (data := self._new_volumes(report, out)) is None:
            return 0
        self._transfers += 1
        self._transfer = Transfer(self._inbox, supplies.epoch, report.boot, self._transfers, data)
        self._transfer.advance(None, out)
        return len(data)

    def _next(self, report: Report, supplies: Supplies, out: Effects) -> bytes | None:
        if not self.has_layout(report) and self._reoutlook.due(out, at_once=True):
            self._is_wanted = lambda now: not self.has_layout(now)  # it may get it retained
            return self.outlook.data
        if self.needs_whole:
            self.needs_whole, shared = False, supplies.catalogue.shared
            return encode(Whole(supplies.epoch, supplies.time, tuple(shared.values())))
        wanted, feed = supplies.feed_list, supplies.catalogue.feed
        if wanted is None or feed is None or (report.feed_list is None and not feed.records):
            return None
        update = self._lists.update(report.feed_list, wanted, feed.changed_at, out)
        return encode(structs.replace(update, held_dates=report.feed_dates)) if update else None

    def _new_volumes(self, report: Report, out: Effects) -> bytes | None:
        outlook = self.outlook
        if report.outlook == outlook.digest:
            self._reoutlook.reset()
        elif self.has_layout(report) and self._reoutlook.due(out, at_once=True):
            assert outlook.volumes is not None
            return encode(Volumes(outlook.digest, outlook.volumes))
        return None

    def _send_offer(self, out: Effects) -> None:
        out.publish(self._inbox, self._offer)
        self._offer = None


class FirstReleaseDownlink(Downlink):
    """For an agent that knows neither parts nor lists. Its list goes inside the whole catalogue."""

    def __init__(self, device: str, outlook: PackedOutlook, to_supply: dict[str, None]) -> None:
        super().__init__(device, outlook, to_supply)
        self._sent = NO_LIST
        self._by_key: dict[Key, Record] = {}

    @property
    def outlook(self) -> PackedOutlook:
        """It would need all of it again each hour. Its offers carry the hour's volumes."""
        return self.own_outlook

    def start_again(self) -> None:
        super().start_again()
        self._sent, self._by_key = NO_LIST, {}

    def shared_digest(self, report: Report, catalogue: Catalogue) -> int:
        """Its catalogue's digest, less what its list adds to that."""
        found = report.catalogue ^ self._sent.digest
        for key in self._by_key.keys() & catalogue.shared.keys():
            listed, shared = self._by_key[key], catalogue.shared[key]
            found ^= fingerprint(shared if listed.outranks(shared) else listed)
        return found

    def supply(self, report: Report, supplies: Supplies, out: Effects) -> int:
        if self.has_layout(report):
            self._reoutlook.reset()
        elif self._reoutlook.due(out):
            out.publish(topics.device(self._device, "outlook"), self.outlook.data, retain=True)
        wanted, data = supplies.feed_list, b""
        if wanted and (self.needs_whole or wanted.digest != self._sent.digest):
            self._sent, self._by_key = wanted, {record.key: record for record in wanted.records}
            records = dict(self._by_key)
            for key, record in supplies.catalogue.shared.items():
                if key not in records or record.outranks(records[key]):
                    records[key] = record
            data = encode(Whole(supplies.epoch, supplies.time, tuple(records.values())))
            out.publish(self._inbox, data)
            self.needs_whole = False
        self._is_complete = True
        if self._offer:
            self._send_offer(out)
        return len(data)


def _is_small(offer: Offer) -> bool:
    return OFFER_BYTES_PER_COLUMN * len(offer.keys) <= PART_BYTES

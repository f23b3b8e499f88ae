"""Each device's share of the feeds: the events on its roads, as far as they fit.

It runs off the event loop. Records go by their numbers in one array, so that a list costs a few
array operations however large the feeds are.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mbmap.catalogue.feed_list import FeedList
from mbmap.catalogue.records import DAY_S, Key, Record, size_of
from mbmap.model.arrays import Ints, spread
from mbmap.model.entities import Event, Message
from mbmap.model.overrides import Override
from mbmap.model.scenario import Outlook
from mbmap_coordinator.catalogue.feed_records import critical_events, importance

SOON_S = 8 * DAY_S  # how long before its start a device hears of an event: time for advance notice
LIST_BYTES = 600_000  # before compression
FIRST_RELEASE_BYTES = 100_000  # such an agent is sent all of its list at each change
RECORD_BYTES = 120  # the least that a record counts for, which bounds their number too
SAMPLE_BYTES = 32_000  # for the first release's command line; it reaches every device


@dataclass(frozen=True, eq=False)
class DeviceList:
    """One receiver's records, in the order of their fingerprints."""

    records: np.ndarray[Any, Any] = field(default_factory=lambda: np.zeros(0, dtype=object))
    fingerprints: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    digest: int = 0
    shed: frozenset[str] = frozenset()  # events on its roads that did not fit

    def changes_from(self, earlier: "DeviceList") -> tuple[tuple[Record, ...], tuple[Key, ...]]:
        """The records that are new or changed, and the keys that have gone."""
        new = self.records[~np.isin(self.fingerprints, earlier.fingerprints, assume_unique=True)]
        old = earlier.records[~np.isin(earlier.fingerprints, self.fingerprints, assume_unique=True)]
        keys = {record.key for record in new}
        in_order = tuple(sorted(new, key=lambda record: record.key))  # which compresses better
        return in_order, tuple(record.key for record in old if record.key not in keys)


@dataclass(frozen=True, eq=False)
class Lists:
    """Everyone's share of one feed list."""

    devices: Mapping[str, DeviceList]
    everything: DeviceList  # for a standby
    sample: DeviceList  # the most important few


class ListMaker:
    """Remembers which devices each event concerns. One call at a time."""

    def __init__(self, outlooks: Mapping[str, Outlook]) -> None:
        self._outlooks = outlooks
        self._concerned: dict[Hashable, Ints] = {}

    def make(
        self,
        feed: FeedList,
        operators: Mapping[Key, Record],
        first_release: Collection[str],
        wants_sample: bool,
        time: float,
    ) -> Lists:
        """`first_release` names the devices whose agents know no lists."""
        urgent, pinned = critical_events(operators), _pinned_events(feed, operators)
        urgent.update(*pinned.values())
        soon = (
            record
            for record in feed.records.values()
            if isinstance(event := record.body, Event) and (event.start or 0) < time + SOON_S
        )
        ranked = sorted(soon, key=lambda record: importance(record, urgent, time))
        table = _Table(feed, ranked)
        sample = table.list_of(np.arange(len(ranked) if wants_sample else 0), SAMPLE_BYTES)
        lists = {}
        for device, near in zip(self._outlooks, self._near(table.events), strict=True):
            if device in pinned:
                near = np.union1d(near, table.ranks_of(pinned[device])).astype(np.int64)
            if device in first_release:  # it takes in the sample, as it does all that is shared
                lists[device] = table.list_of(near, FIRST_RELEASE_BYTES, sample)
            else:
                lists[device] = table.list_of(near, LIST_BYTES)
        return Lists(lists, table.everything(), sample)

    def _near(self, events: Sequence[Event]) -> list[Ints]:
        """For each device, the places in `events` of those that concern it, ascending."""
        known, self._concerned = self._concerned, {}
        devices = [np.zeros(0, dtype=np.int64)]
        for event in events:
            place = event.links, event.facts, event.scope
            if (own := known.get(place)) is None:
                own = np.flatnonzero([one.concerns(event) for one in self._outlooks.values()])
            known[place] = self._concerned[place] = own
            devices.append(own)
        owners = np.concatenate(devices)
        places = np.repeat(np.arange(len(events)), [len(own) for own in devices[1:]])
        counts = np.bincount(owners, minlength=len(self._outlooks))
        return np.split(places[np.argsort(owners, kind="stable")], np.cumsum(counts))[:-1]


class _Table:
    """A feed list as arrays. An event goes by its rank, and a record by its number."""

    def __init__(self, feed: FeedList, ranked: Sequence[Record]) -> None:
        self.events = [record.body for record in ranked if isinstance(record.body, Event)]
        self._rank = {event.id: rank for rank, event in enumerate(self.events)}
        fingerprints = np.fromiter(feed.fingerprints.values(), np.int64, len(feed.records))
        order = np.argsort(fingerprints)
        self._fingerprints = fingerprints[order]
        self._records = np.fromiter(feed.records.values(), object, len(order))[order]
        number = dict(zip(feed.records, np.argsort(order).tolist(), strict=True))
        self._event_numbers = np.array([number[record.key] for record in ranked], dtype=np.int64)

        # A telling is one message about one event. It needs the message's other events too.
        messages: list[int] = []
        needs: list[int] = []
        starts, sizes = [0], []
        for record in ranked:
            size = max(size_of(record), RECORD_BYTES)
            for key in feed.tellers.get(record.key[1], ()):
                message = feed.records[key].body
                assert isinstance(message, Message)
                if all(name in self._rank for name in message.events):
                    size += max(size_of(feed.records[key]), RECORD_BYTES) // len(message.events)
                    messages += [number[key]] * len(message.events)
                    needs += map(self._rank.__getitem__, message.events)
            starts.append(len(messages))
            sizes.append(size)
        self._messages, self._needs, self._starts, self._sizes = (
            np.array(values, dtype=np.int64) for values in (messages, needs, starts, sizes)
        )

    def ranks_of(self, names: Collection[str]) -> list[int]:
        return [self._rank[name] for name in names if name in self._rank]

    def everything(self) -> DeviceList:
        return self._listed(np.arange(len(self._records)), frozenset())

    def list_of(self, ranks: Ints, room: int, besides: DeviceList | None = None) -> DeviceList:
        """The first of these events that fit, their messages, and all the events of those."""
        fitting = np.searchsorted(np.cumsum(self._sizes[ranks]), room, side="right")
        kept, shed = ranks[:fitting], ranks[fitting:]
        tellings, _ = spread(self._starts[kept], self._starts[kept + 1])
        messages, needs = self._messages[tellings], self._needs[tellings]
        if len(shed):
            is_whole = ~np.isin(messages, messages[np.isin(needs, shed)])
            messages, needs = messages[is_whole], needs[is_whole]
        numbers = [self._event_numbers[kept], self._event_numbers[needs], messages]
        if besides:
            numbers.append(np.searchsorted(self._fingerprints, besides.fingerprints))
        names = frozenset(self.events[rank].id for rank in shed.tolist())
        return self._listed(np.unique(np.concatenate(numbers)), names)

    def _listed(self, numbers: Ints, shed: frozenset[str]) -> DeviceList:
        fingerprints = self._fingerprints[numbers]
        digest = int(np.bitwise_xor.reduce(fingerprints))
        return DeviceList(self._records[numbers], fingerprints, digest, shed)


def _pinned_events(feed: FeedList, operators: Mapping[Key, Record]) -> dict[str, set[str]]:
    """By device: a pinned message may be about any road."""
    pinned: dict[str, set[str]] = {}
    for record in operators.values():
        pin = record.body
        if isinstance(pin, Override) and pin.action == "pin" and pin.device and not record.ended:
            key = "message", pin.message or ""
            held = operators.get(key) or feed.records.get(key)
            if held and isinstance(held.body, Message):
                pinned.setdefault(pin.device, set()).update(held.body.events)
    return pinned

"""From the feeds' polls to a list for each device. Part of the state machine.

All that grows with a feed's size runs off the event loop, so that no feed can hold up a command.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from mbmap.catalogue.feed_list import FeedList, feed_of
from mbmap.catalogue.records import HOUR_S, KEEP_S, Key, Record
from mbmap.errors import some
from mbmap.model.scenario import Outlook
from mbmap.model.sign import Sign
from mbmap.model.surroundings import SENSED
from mbmap.protocol import topics
from mbmap.protocol.machine import Done, Effects, Work
from mbmap.protocol.payloads import FeedStatus, Records
from mbmap_coordinator.catalogue.device_lists import DeviceList, ListMaker, Lists
from mbmap_coordinator.catalogue.feed_records import Revised, revise
from mbmap_coordinator.catalogue.replicator import CatalogueReplicator
from mbmap_coordinator.catalogue.sources import Listing
from mbmap_coordinator.feeds.polling import Feed, Poller

REVISE_EVERY_S = 60.0
FAILURE_PAUSE_S = 5.0


class _Inputs(NamedTuple):
    """What the lists depend on, besides the feeds' records."""

    operators: Mapping[Key, Record]  # their overrides, and their records of feeds' events
    first_release: frozenset[str]
    wants_sample: bool
    hour: int


class FeedDistributor:
    """Polls the feeds while we lead, and keeps the feed list and every device's share of it."""

    def __init__(
        self,
        feeds: Sequence[Feed],
        outlooks: Mapping[str, Outlook],
        replicator: CatalogueReplicator,
    ) -> None:
        self.revisions = 0
        self._replicator, self._catalogue = replicator, replicator.catalogue
        self._changed = self._catalogue.watch(feeds=False)
        self._working: Work[tuple[Revised, Lists]] | None = None
        self._sample_until = -math.inf
        self._sample_on_broker: int | None = None  # its digest; -1 if it is not known
        self._open(feeds, outlooks)

    def _open(self, feeds: Sequence[Feed], outlooks: Mapping[str, Outlook]) -> None:
        self.pollers = {feed.name: Poller(feed) for feed in feeds}
        self._maker = ListMaker(outlooks)
        are_signs = [isinstance(own.output, Sign) for own in outlooks.values()]
        self._has_signs, self._has_others = any(are_signs), not all(are_signs)
        self.stand_down()

    def stand_down(self) -> None:
        self.lists: Lists | None = None
        self.shed: dict[str, frozenset[str]] = {}  # by device
        self.twins: Mapping[str, str] = {}
        self._shed_for_all, self._fault = 0, ""
        self._inputs: _Inputs | None = None
        self._result: tuple[Revised, Lists] | None = None
        self._is_wanted = self._was_idle = False
        self._sensed: Listing | None = None
        self._hearing: set[str] = set()  # what `_heard` becomes when the running work is done
        self._heard: set[str] = set()  # the feeds whose records are from a poll of our own
        self._outdated: dict[str, float] = {}  # of the others, the later dates that devices have
        self._revise_at = -math.inf
        for poller in self.pollers.values():
            poller.stand_down()

    def take_folder(self, feeds: Sequence[Feed], outlooks: Mapping[str, Outlook]) -> None:
        """The records stay until each feed has been polled again, and the lists until remade."""
        lists, shed = self.lists, self.shed
        self._open(feeds, outlooks)
        self.lists, self.shed = lists, {name: shed[name] for name in shed if name in outlooks}

    def reconnect(self) -> None:
        self._sample_on_broker = None

    def see_sample(self, is_there: bool, mono: float) -> None:
        """What the broker retained. An earlier leader knew of a need for it."""
        self._sample_on_broker = -1 if is_there else None
        if is_there and self._sample_until == -math.inf:
            self.see_first_release(mono)

    def see_first_release(self, mono: float) -> None:
        """Its command line knows only the shared catalogue, so it is given a sample there."""
        self._sample_until = mono + KEEP_S

    def listings(self, mono: float) -> dict[str, Listing | None]:
        pollers = self.pollers.items()
        return {name: poller.listing(mono) for name, poller in pollers if not poller.is_of_counts}

    def list_for(self, device: str, changed_at: Mapping[str, float]) -> DeviceList | None:
        """None while ours may be older than the device's own, which has these dates."""
        feed = self._catalogue.feed
        if self.lists is None or feed is None:
            return None
        for name in self.pollers.keys() - self._heard:
            if changed_at.get(name, 0) > feed.changed_at.get(name, 0):
                self._outdated[name] = max(changed_at[name], self._outdated.get(name, 0))
                return None
        return self.lists.devices.get(device)

    def finish(self, done: Done[Any], out: Effects) -> bool:
        """False if the task is another's."""
        if not (made := done.of(self._working)):
            return any(poller.finish(done) for poller in self.pollers.values())
        self._working, self._fault = None, done.fault
        self._result = made.result if self._is_wanted else None
        if done.fault:
            self._revise_at, self._outdated = out.now.mono + FAILURE_PAUSE_S, {}
        return True

    def advance(
        self, sensed: Listing | None, first_release: Collection[str], time: float, out: Effects
    ) -> bool:
        """True if there are new lists."""
        if self._catalogue.feed is None and self._replicator.list_feeds():
            self.see_first_release(out.now.mono)
        has_news = [poller.advance(time, out) for poller in self.pollers.values()]
        if any(has_news) or sensed is not self._sensed:
            self._revise_at, self._sensed = -math.inf, sensed
        result, self._result = self._result, None
        if result:
            self._apply(*result, time, out)
        if first_release:
            self.see_first_release(out.now.mono)
        if not self._working:
            self._revise_if_due(frozenset(first_release), time, out)
        self._publish_sample(out)
        return result is not None

    def statuses(self, time: float, mono: float) -> tuple[FeedStatus, ...]:
        return tuple(poller.status(time, mono) for poller in self.pollers.values())

    def alarms(self) -> Iterator[str]:
        if self._fault:
            yield f"the coordinator cannot pass on its feeds: {self._fault}"
        if self._shed_for_all:
            yield (
                "the feeds list more than a coordinator holds: "
                f"the {self._shed_for_all:,} least important events are shed"
            )
        if self.shed:
            yield (
                f"the feeds list more than fits on {some(map(repr, self.shed))}: "
                "the least important events are shed there"
            )

    def _revise_if_due(self, first_release: frozenset[str], time: float, out: Effects) -> None:
        feed, last, mono = self._catalogue.feed, self._inputs, out.now.mono
        assert feed is not None
        is_sensing = self._sensed and self._sensed.bodies
        if self.lists and last and not (self.pollers or feed.records or is_sensing):
            self._changed.clear()
            self._was_idle = True
            return
        operators = last.operators if last else {}
        if last is None or self._was_idle or any(map(self._bears_on_feeds, self._changed)):
            shared = self._catalogue.shared.items()
            operators = {
                k: r for k, r in shared if r.source == "operator" and self._bears_on_feeds(k)
            }
        self._changed.clear()
        self._was_idle = False
        inputs = _Inputs(operators, first_release, mono < self._sample_until, int(time // HOUR_S))
        # Old records that may have been withdrawn since are worse than none.
        dropped = {name: at for name, at in self._outdated.items() if self.pollers[name].has_failed}
        if inputs != last or dropped or out.due(self._revise_at):
            listings = self.listings(mono) | {SENSED: self._sensed}
            self._hearing = {name for name, listing in listings.items() if listing}
            for name in dropped:
                listings[name] = Listing()
            lists = self.lists if inputs == last and not self.shed else None
            job = partial(self._work, self._maker, feed, listings, dropped, inputs, lists, time)
            self._working, self._is_wanted, self._inputs = out.start(Work(job)), True, inputs
            self._revise_at = mono + REVISE_EVERY_S

    def _bears_on_feeds(self, key: Key) -> bool:
        kind, name = key
        if kind == "override":
            return name.startswith(("pin/", "critical/"))
        return kind in ("event", "message") and feed_of(name) in (SENSED, *self.pollers)

    def _work(
        self,
        maker: ListMaker,
        feed: FeedList,
        listings: Mapping[str, Listing | None],
        dropped: Mapping[str, float],
        inputs: _Inputs,
        lists: Lists | None,
        time: float,
    ) -> tuple[Revised, Lists]:
        wants_sentences = self._has_others or inputs.wants_sample  # as the first release does
        revised = revise(feed, listings, inputs.operators, time, self._has_signs, wants_sentences)
        if dropped:
            dates = revised.feed.changed_at | dict(dropped)
            revised = revised._replace(feed=FeedList(revised.feed.records, dates, feed))
        if lists is None or revised.feed is not feed:
            operators, first_release, wants_sample, _ = inputs
            lists = maker.make(revised.feed, operators, first_release, wants_sample, time)
        return revised, lists

    def _apply(self, revised: Revised, lists: Lists, time: float, out: Effects) -> None:
        self._replicator.set_feed(revised.feed)
        ends = [
            self._catalogue.revision(e, "operator", time, ended=True) for e in revised.withdrawn
        ]
        self._replicator.take(ends, out)
        self.revisions += 1
        self.lists, self._shed_for_all, self.twins = lists, revised.shed, revised.twins
        self._heard, self._outdated = self._hearing, {}
        shed = {device: own.shed for device, own in lists.devices.items() if own.shed}
        self.shed = self.shed if shed == self.shed else shed

    def _publish_sample(self, out: Effects) -> None:
        if self.lists and (sample := self.lists.sample).digest != (self._sample_on_broker or 0):
            payload = Records(tuple(sample.records)) if len(sample.records) else b""
            out.publish(topics.FEED_SAMPLE, payload, retain=True)
            self._sample_on_broker = sample.digest

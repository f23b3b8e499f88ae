"""A feed from its address to its events and messages."""

import math
from collections.abc import Mapping
from itertools import islice
from operator import is_

from mbmap.errors import MbmapError
from mbmap.geo.link_map import LinkMap
from mbmap.protocol.codec import encode
from mbmap_coordinator.catalogue.sources import Listing
from mbmap_coordinator.feeds.composing import Occurrence, compose, event_id
from mbmap_coordinator.feeds.download import Downloader
from mbmap_coordinator.feeds.fetching import DownloadError
from mbmap_coordinator.feeds.matching import Match, match_all
from mbmap_coordinator.feeds.notice import Page
from mbmap_coordinator.feeds.polling import Poll
from mbmap_coordinator.feeds.reading import Reading, combine
from mbmap_coordinator.feeds.settings import Source
from mbmap_coordinator.feeds.template import Template

MAX_RECORDS = 20_000  # events and messages; every device holds them all
MAX_RECORD_BYTES = 8 << 20
MAX_DOUBTS = 2


class LiveFeed:
    def __init__(
        self, name: str, source: Source, templates: Mapping[str, Template], links: LinkMap
    ) -> None:
        self.name, self.every_s, self.max_age_s = name, source.every_s, source.max_age_s
        self._source, self._templates, self._links = source, templates, links
        self._downloader = Downloader(source)
        self._pages: list[Page] = []
        self._reading = Reading("", None, [], [])
        self._matches: list[Match] = []
        self._good_at, self._doubts = 0.0, 0

    def poll(self, time: float) -> Poll:
        fault, wait_s = "", 0.0
        try:
            self._take(self._downloader.pages(), time)
        except MbmapError as error:
            fault, wait_s = str(error), error.wait_s if isinstance(error, DownloadError) else 0.0
        return self.relist(time)._replace(fault=fault, wait_s=wait_s)

    def relist(self, time: float) -> Poll:
        listing, moves_at = self._listing(self._matches, time)
        return Poll(
            listing=listing,
            published=self._reading.published,
            unmatched=sum(not one.links for one in self._matches),
            skipped=len(self._reading.skipped),
            moves_at=moves_at,
        )

    def _take(self, pages: list[Page], time: float) -> None:
        if len(pages) != len(self._pages) or not all(map(is_, pages, self._pages)):
            reading, last = combine(pages, self._source.show_restricted), self._reading.published
            faults = [one.schedule.fault for one in reading.notices]
            faults += (one.reason if one.is_fault else "" for one in reading.skipped)
            if faults and all(faults):
                raise MbmapError(f"no record can be read; the first: {faults[0]}")
            # A cache's older copy would bring ended events back. But a feed may also be dated
            # by its newest record, which can leave, so one that stays older is believed.
            is_older = reading.published and last and reading.published < last <= time
            if is_older and self._doubts < MAX_DOUBTS:
                self._doubts += 1
                raise MbmapError("the download is older than the one before")
            matches = match_all(reading.notices, self._links, self._matches)
            bodies = self._listing(matches, time)[0].bodies
            if len(bodies) > MAX_RECORDS or len(encode(bodies)) > MAX_RECORD_BYTES:
                raise MbmapError(
                    f"it makes more than {MAX_RECORDS:,} events and messages, "
                    f"or {MAX_RECORD_BYTES:,} bytes of them"
                )
            self._pages, self._reading, self._matches = pages, reading, matches
        self._good_at, self._doubts = time, 0

    def _listing(self, matches: list[Match], time: float) -> tuple[Listing, float]:
        """A recurring event keeps one id, and stands for its present or next period.

        Also gives the time at which the first of them has to move on.
        """
        occurrences, names, moves_at = [], {}, math.inf
        # An endless one moves on only while downloads are good, so that it dies with its feed.
        overdue_at = (self._good_at or time) + self.every_s + self._source.timeout_s
        for one in matches:
            notice, schedule = one.notice, one.notice.schedule
            name = event_id(self.name, notice.id)
            names[name] = tuple(event_id(self.name, old) for old in notice.replaces)
            if not one.links:
                continue
            since = min(time, overdue_at) if schedule.is_endless else time
            coming = list(islice(schedule.periods(since), 2))
            if coming[1:] and coming[0].end > time:
                moves_at = min(moves_at, coming[0].end)
            if period := next(iter(coming), None) or next(schedule.periods(), None):
                occurrences.append(Occurrence(name, one, period))
        messages = compose(occurrences, self._templates, self._source)
        return Listing((*(one.event for one in occurrences), *messages), names), moves_at

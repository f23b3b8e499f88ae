"""A feed from its address to its events and messages."""

import math
from collections.abc import Mapping
from itertools import islice
from operator import is_
from typing import NamedTuple

from mbmap.errors import MbmapError
from mbmap.geo.link_map import LinkMap
from mbmap.model.entities import Event, Message
from mbmap.model.severity import DEFAULT_SCALE, Scale
from mbmap_coordinator.catalogue.sources import Listing
from mbmap_coordinator.feeds.composing import Composer, Occurrence, event_id
from mbmap_coordinator.feeds.download import Downloader, DownloadError
from mbmap_coordinator.feeds.duplicates import Incidents
from mbmap_coordinator.feeds.matching import Match, Matcher
from mbmap_coordinator.feeds.notice import Page, Reading, combine
from mbmap_coordinator.feeds.polling import Poll
from mbmap_coordinator.feeds.settings import Source
from mbmap_coordinator.feeds.template import Template

MAX_DOUBTS = 2
RETURNS_WITHIN_S = 3600.0  # an event that has left the feed is known again for so long
MAX_EARLIER_IDS = 5


class _Entry(NamedTuple):
    """A record as it was last listed."""

    match: Match
    id: str
    earlier_ids: tuple[str, ...]
    occurrence: Occurrence | None
    moves_at: float  # when its period ends, if another follows


class LiveFeed:
    """Polls one feed. The event and messages of an unchanged record stay the same objects."""

    def __init__(
        self,
        name: str,
        source: Source,
        templates: Mapping[str, Template],
        links: LinkMap,
        scale: Scale = DEFAULT_SCALE,
    ) -> None:
        self.name, self.every_s, self.max_age_s = name, source.every_s, source.max_age_s
        self._source, self._downloader = source, Downloader(source)
        self._matcher, self._composer = Matcher(links, source, scale), Composer(templates, source)
        self._pages: list[Page] = []
        self._reading = Reading("", None, [], [])
        self._entries: dict[str, _Entry] = {}  # by the feed's own id
        self._departed: dict[str, tuple[Event, float]] = {}  # each with the time at which it left
        self._good_at, self._doubts = 0.0, 0

    def poll(self, time: float) -> Poll:
        fault, wait_s = "", 0.0
        try:
            self._take(self._downloader.pages(), time)
        except MbmapError as error:
            fault, wait_s = str(error), error.wait_s if isinstance(error, DownloadError) else 0.0
        return self.relist(time)._replace(fault=fault, wait_s=wait_s)

    def relist(self, time: float) -> Poll:
        matches = self._matcher.match(self._reading.notices, time)
        before = self._entries
        self._entries = {
            match.notice.id: self._entry(match, before.get(match.notice.id), time)
            for match in matches
        }
        self._recognise(before, time)
        entries = self._entries.values()
        occurrences = [entry.occurrence for entry in entries if entry.occurrence]
        bodies: list[Event | Message] = [one.event for one in occurrences]
        bodies += self._composer.compose(occurrences)
        changes = (
            change
            for entry in entries
            if entry.occurrence
            for change in (entry.moves_at, entry.match.notice.due, entry.match.notice.expected_end)
            if change is not None and change > time
        )
        return Poll(
            listing=Listing(tuple(bodies), {entry.id: entry.earlier_ids for entry in entries}),
            published=self._reading.published,
            unmatched=sum(not match.links for match in matches),
            skipped=len(self._reading.skipped),
            moves_at=min(changes, default=math.inf),
        )

    def _take(self, pages: list[Page], time: float) -> None:
        if len(pages) != len(self._pages) or not all(map(is_, pages, self._pages)):
            reading, last = combine(pages), self._reading.published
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
            self._pages, self._reading = pages, reading
        self._good_at, self._doubts = time, 0

    def _entry(self, match: Match, old: _Entry | None, time: float) -> _Entry:
        """A recurring event keeps one id, and stands for its present or next period."""
        notice, schedule = match.notice, match.notice.schedule
        if old and old.match is match and not (schedule.rules or schedule.exceptions):
            return old
        name = event_id(self.name, notice.id)
        stated = (event_id(self.name, other) for other in notice.replaces)
        earlier = tuple(dict.fromkeys((*stated, *(old.earlier_ids if old else ()))))
        earlier = earlier[: len(notice.replaces) + MAX_EARLIER_IDS]
        if not match.links:
            return _Entry(match, name, earlier, None, math.inf)
        # An endless one moves on only while downloads are good, so that it dies with its feed.
        overdue_at = (self._good_at or time) + self.every_s + self._source.timeout_s
        coming = list(
            islice(schedule.periods(min(time, overdue_at) if schedule.is_endless else time), 2)
        )
        period = coming[0] if coming else next(schedule.periods(), None)
        occurrence = period and Occurrence(name, match, period)
        if occurrence and old and old.occurrence and old.occurrence.event == occurrence.event:
            occurrence.event = old.occurrence.event
            if old.match is match:
                occurrence = old.occurrence
        return _Entry(match, name, earlier, occurrence, coming[0].end if coming[1:] else math.inf)

    def _recognise(self, before: Mapping[str, _Entry], time: float) -> None:
        """Gives an event that has come back under a new id its old one, as an earlier id."""
        for key in before.keys() - self._entries.keys():
            if gone := before[key].occurrence:
                self._departed[gone.id] = gone.event, time
        self._departed = {
            name: (event, left_at)
            for name, (event, left_at) in self._departed.items()
            if time - left_at < RETURNS_WITHIN_S
        }
        departed = Incidents(event for event, _ in self._departed.values())
        for key in self._entries.keys() - before.keys():
            entry = self._entries[key]
            if entry.occurrence:
                same = sorted(event.id for event in departed.same_as(entry.occurrence.event))
                earlier = dict.fromkeys((*entry.earlier_ids, *same[:MAX_EARLIER_IDS]))
                self._entries[key] = entry._replace(earlier_ids=tuple(earlier))

"""When the leader polls each feed, and what it last heard. Part of the state machine."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

from mbmap.model.entities import Event
from mbmap.protocol.backoff import backoff_s
from mbmap.protocol.machine import Done, Effects, Work
from mbmap.protocol.payloads import FeedState, FeedStatus
from mbmap_coordinator.catalogue.sources import Listing
from mbmap_coordinator.sensing.road_watch import Counted

LONGEST_WAIT_S = 3600.0  # after failures, unless the feed's own interval is longer
STALE_POLLS = 3
STALE_AFTER_S = 60.0  # at the least
LATE_S = 900.0  # an answer that has waited this long for the broker is no longer news


class Poll(NamedTuple):
    listing: Listing  # from the last good download
    fault: str = ""
    wait_s: float = 0.0  # as the server asked
    published: float | None = None
    unmatched: int = 0
    skipped: int = 0
    moves_at: float = math.inf  # when a recurring event's period ends, and the next is to be listed
    detectors: int | None = None  # that work, if it is a feed of counts
    counts: Sequence[Counted] = ()  # the new ones


class Feed(Protocol):
    name: str
    every_s: float
    max_age_s: float  # of what it publishes; 0 for any

    def poll(self, time: float) -> Poll:
        """Runs apart from the machine, one call at a time."""

    def relist(self, time: float) -> Poll:
        """The last answer as it stands at this time, with no download. Runs as `poll` does."""


class Poller:
    """Polls one feed on time, and keeps its last good listing."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self._task: Work[Poll] | None = None
        self._is_relisting = False
        self.stand_down()

    def stand_down(self) -> None:
        """Another leader may hear later news, so what we heard counts no longer."""
        self._is_wanted = False
        self._answer: Poll | None = None
        self._last = Poll(Listing())
        self._good_at: float | None = None
        self._first_at = self._began_at = math.inf
        self._poll_at = -math.inf
        self._failures = self._events = 0
        self.counts: Sequence[Counted] = ()  # those that the last `advance` brought

    @property
    def is_of_counts(self) -> bool:
        return self._last.detectors is not None

    @property
    def has_failed(self) -> bool:
        """It has been polled since we began to lead, and never with success."""
        return self._failures > 0 and self._good_at is None

    def finish(self, done: Done[Any]) -> bool:
        """Whether the task was ours."""
        if not (polled := done.of(self._task)):
            return False
        self._task = None
        if self._is_wanted:
            failed = self._last._replace(fault=done.fault, wait_s=0, moves_at=math.inf)
            self._answer = polled.result or failed
        return True

    def advance(self, time: float, out: Effects) -> bool:
        """Whether there is a new listing."""
        answer, self._answer, mono = self._answer, None, out.now.mono
        self.counts = ()
        if answer and self._is_relisting:
            self._last = self._last._replace(listing=answer.listing, moves_at=answer.moves_at)
        elif answer and mono - self._began_at < LATE_S:
            self._take(answer, out)
        if answer:
            self._events = sum(isinstance(body, Event) for body in self._last.listing.bodies)
        if self._task is None and out.due(self._poll_at):
            self._start(partial(self.feed.poll, time), out, is_relisting=False)
            self._began_at, self._first_at = mono, min(self._first_at, mono)
        elif self._task is None and out.due(mono + self._last.moves_at - time):
            self._start(partial(self.feed.relist, time), out, is_relisting=True)
        return answer is not None and not self.is_of_counts

    def _start(self, work: Callable[[], Poll], out: Effects, is_relisting: bool) -> None:
        self._task, self._is_wanted, self._is_relisting = out.start(Work(work)), True, is_relisting

    def _take(self, answer: Poll, out: Effects) -> None:
        if self._last.fault and not answer.fault:
            out.info(f"feed {self.feed.name} is back")
        self._last, every_s = answer._replace(counts=()), self.feed.every_s
        self.counts = answer.counts
        self._failures = self._failures + 1 if answer.fault else 0
        if not answer.fault:
            self._good_at = self._began_at
        retry_s = backoff_s(every_s, LONGEST_WAIT_S, self._failures - 1)
        self._poll_at = out.now.mono + max(every_s, retry_s, min(answer.wait_s, LONGEST_WAIT_S))

    def listing(self, mono: float) -> Listing | None:
        """None until a download has been good."""
        if self._good_at is None:
            return None
        return replace(self._last.listing, age_s=mono - self._good_at)

    def status(self, time: float, mono: float) -> FeedStatus:
        last, feed = self._last, self.feed
        silent_s = mono - (self._first_at if self._good_at is None else self._good_at)
        is_frozen = last.published is not None and 0 < feed.max_age_s < time - last.published
        fault = last.fault or ("what it publishes is older than max_age_s" if is_frozen else "")
        is_stale = is_frozen or silent_s > max(STALE_POLLS * feed.every_s, STALE_AFTER_S)
        well: FeedState = "waiting" if self._good_at is None else "ok"
        return FeedStatus(
            name=feed.name,
            state="stale" if is_stale else "failing" if fault else well,
            last_good=None if self._good_at is None else round(time - silent_s),
            events=self._events,
            unmatched=last.unmatched,
            skipped=last.skipped,
            fault=fault[:400],
            detectors=last.detectors,
        )

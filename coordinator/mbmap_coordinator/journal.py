"""What the coordinator has yet to write to its database, and who waits for that."""

from collections import deque
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

from mbmap.catalogue.feed_list import FeedList
from mbmap.catalogue.records import Key
from mbmap.catalogue.replica import Catalogue
from mbmap.protocol.machine import Done, Effects, Save
from mbmap_coordinator.audit.log import EVENT_ROWS, AuditRow
from mbmap_coordinator.database import Batch, Saved

MAX_UNSAVED_ROWS = 10_000  # of the audit log
# Of the feeds' records, and of the audit log's rows about events. So a command never waits long
# for the save before its own.
MOST_PER_SAVE = 1000
ABOUT_EVENTS = ("event", "told", "restated")  # one queue, since a report depends on their order
MAX_WAITING = 10_000
AUDIT_DELAY_S = 1.0  # audit rows alone are gathered for this long
RETRY_S = 1.0
FLOOR_EVERY_S = 60.0  # so that history knows when a coordinator went down

Answer = Callable[[Effects], None]


class Journal:
    """Saves changes to the catalogue, the epoch and audit rows, one transaction at a time."""

    def __init__(self, saved: Saved, catalogue: Catalogue) -> None:
        self.saved_epoch = self.epoch = saved.epoch  # with our id
        self.fault = ""
        self._catalogue, self._unsaved = catalogue, catalogue.watch(feeds=False)
        self._unsaved_feed: dict[Key, None] = {}
        self._floor = saved.floor
        self._rows = deque[AuditRow](maxlen=MAX_UNSAVED_ROWS)
        self._event_rows = deque[AuditRow](maxlen=EVENT_ROWS)  # apart, so they push no others out
        self._waiting: dict[str, Answer] = {}
        self._saving: Save[Batch] | None = None
        self._answers: dict[str, Answer] = {}  # due when the running save ends
        self._save_at: float | None = None

    def audit(
        self, out: Effects, kind: str, subject: str, detail: object = None, amends: bool = False
    ) -> None:
        self._rows_of(kind).append(AuditRow(out.now.wall, kind, subject, detail, amends))

    def _rows_of(self, kind: str) -> deque[AuditRow]:
        return self._event_rows if kind in ABOUT_EVENTS else self._rows

    def feed_has_changed(self, keys: Iterable[Key]) -> None:
        self._unsaved_feed.update(dict.fromkeys(keys))

    def once_saved(self, token: str, answer: Answer) -> None:
        """Give this answer when all that is known now is on the disk."""
        if len(self._waiting) < MAX_WAITING:
            self._waiting[token] = answer

    def advance(self, floor: float, out: Effects) -> None:
        """`floor` is a time that has surely passed."""
        has_changes = self._unsaved or self._unsaved_feed or self._waiting
        is_behind = len(self._event_rows) > MOST_PER_SAVE
        is_urgent = has_changes or is_behind or self.epoch != self.saved_epoch
        has_rows = self._rows or self._event_rows
        if self._saving or not (is_urgent or has_rows or floor > self._floor + FLOOR_EVERY_S):
            return
        if self._save_at is None:
            self._save_at = out.now.mono + AUDIT_DELAY_S
        if (is_urgent and not self.fault) or out.due(self._save_at):
            self._saving = out.start(Save(self._batch(floor)))
            self._answers, self._waiting, self._save_at = self._waiting, {}, None

    def _batch(self, floor: float) -> Batch:
        records = {key: self._catalogue.shared.get(key) for key in self._unsaved}
        feed, count = self._catalogue.feed or FeedList(), min(len(self._event_rows), MOST_PER_SAVE)
        audit = (*self._rows, *(self._event_rows.popleft() for _ in range(count)))
        fed = {key: feed.records.get(key) for key in islice(self._unsaved_feed, MOST_PER_SAVE)}
        for key in fed:
            del self._unsaved_feed[key]
        self._unsaved.clear()
        self._rows.clear()
        # Until all its records are saved, the list on the disk is not of the new date.
        dates = None if self._unsaved_feed or not fed else feed.changed_at
        return Batch(self.epoch, records, audit, floor, fed, dates)

    def finish(self, done: Done[Any], out: Effects) -> bool:
        """False if the task is another's."""
        if not (self._saving and done.of(self._saving)):
            return False
        batch, self._saving = self._saving.state, None
        if done.fault:
            if done.fault != self.fault:
                out.warn(f"cannot save: {done.fault}")
            self._unsaved.update(dict.fromkeys(batch.records))
            self.feed_has_changed(batch.feed_records)
            for row in reversed(batch.audit):
                rows = self._rows_of(row.kind)
                if len(rows) != rows.maxlen:  # or the oldest are the ones to lose
                    rows.appendleft(row)
            self._waiting = self._answers | self._waiting
            self._save_at = out.now.mono + RETRY_S
        else:
            self.saved_epoch, self._floor = batch.epoch, batch.floor
            for answer in self._answers.values():
                answer(out)
        self.fault = done.fault
        return True

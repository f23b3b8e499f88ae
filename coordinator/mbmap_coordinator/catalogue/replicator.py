"""The coordinator's catalogue, and its two copies: on disk, and on the broker."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mbmap.catalogue.records import MAX_RECORDS, Key, Record
from mbmap.catalogue.replica import Catalogue
from mbmap.protocol import topics
from mbmap.protocol.backoff import Backoff
from mbmap.protocol.clock import EARLIEST
from mbmap.protocol.codec import digest, encode
from mbmap.protocol.machine import Done, Effects, Save
from mbmap.protocol.payloads import Epoch, Records, Stored

MAX_CHANGES = 100  # on the broker, before they are folded into the base
MAX_UNSAVED_NOTES = 10_000
MAX_UNANSWERED = 10_000
NOTE_DELAY_S = 1.0
RETRY_S = 1.0
FLOOR_EVERY_S = 60.0  # so that history knows when a coordinator went down
REVISION = "revision-"  # begins the token of a change that a coordinator makes
RECENT_S = 5.0  # a copy may be this far behind without being sent the catalogue


class Note(NamedTuple):
    """A line of the audit log."""

    time: float
    kind: str
    subject: str
    detail: object = None


@dataclass(frozen=True)
class Saved:
    """What a coordinator starts from."""

    name: str
    epoch: Epoch = Epoch()  # noqa: RUF009 - a tuple
    records: Sequence[Record] = ()
    floor: float = EARLIEST  # a time that had passed
    last_alive: float = EARLIEST
    folder: Path | None = None  # where its audit log can be read


@dataclass(frozen=True)
class Batch:
    """One transaction."""

    epoch: Epoch
    records: dict[Key, Record | None]  # None: forgotten
    notes: Sequence[Note]
    floor: float


class CatalogueReplicator:
    def __init__(self, saved: Saved) -> None:
        self.catalogue = Catalogue(saved.records)
        self.saved_epoch = self.epoch = saved.epoch
        self.fault = ""
        self._floor = saved.floor
        self._unsaved: dict[Key, Record | None] = {}
        self._notes = deque[Note](maxlen=MAX_UNSAVED_NOTES)
        self._answers: dict[str, Stored] = {}  # by token, once what is unsaved has been saved
        self._saving: dict[str, Stored] | None = None
        self._save_at: float | None = None
        self._recent = deque[tuple[float, int]](maxlen=1000)  # digests, and when they ended

        self._changes: dict[str, Sequence[Record]] = {}  # retained on the broker, by token
        self._on_broker = Catalogue()
        self._has_base = False  # one that changes may be added to
        self._republish = Backoff(2, 600)

    def take(self, records: Sequence[Record], out: Effects) -> None:
        before = self.catalogue.digest
        if news := self.catalogue.merge(records):
            self._recent.append((out.now.mono, before))
            self._unsaved.update((record.key, record) for record in news)
            for record in news:
                if record.source != "folder":
                    self.note(out, "record", " ".join(record.key).strip(), record)

    def take_change(self, token: str, records: Sequence[Record], out: Effects) -> None:
        self.take(records, out)
        self._on_broker.merge(records)
        if len(self._changes) < MAX_UNANSWERED:
            self._changes[token] = records
        if len(self._answers) < MAX_UNANSWERED and not token.startswith(REVISION):
            self._answers[token] = Stored(next(filter(None, map(self._refusal, records)), ""))

    def take_base(self, records: Sequence[Record], leading: bool, out: Effects) -> None:
        self.take(records, out)
        self._on_broker, self._has_base = Catalogue(records), True
        self._on_broker.forget(self.catalogue.horizon)
        for token, change in list(self._changes.items()):
            if not self._on_broker.merge(change) and leading:
                out.publish(topics.change(token), b"", retain=True)
                del self._changes[token]

    def drop_change(self, token: str) -> None:
        self._changes.pop(token, None)

    def reconnect(self) -> None:
        self._changes, self._on_broker, self._has_base = {}, Catalogue(), False
        self._republish.reset()

    def forget(self, time: float) -> None:
        forgotten = dict.fromkeys(self.catalogue.forget(time))
        self._unsaved.update(forgotten)
        # With a change's tombstone forgotten, the base would bring back what that had ended.
        if forgotten and any(r.key in forgotten for own in self._changes.values() for r in own):
            self._has_base = False

    def note(self, out: Effects, kind: str, subject: str, detail: object = None) -> None:
        self._notes.append(Note(out.now.wall, kind, subject, detail))

    def is_recent(self, digest: int, mono: float) -> bool:
        """Whether a copy with this digest was up to date at that time, or only just behind."""
        return digest == self.catalogue.digest or any(
            old == digest and mono - ended < RECENT_S for ended, old in reversed(self._recent)
        )

    def everything(self) -> Records:
        return Records(tuple(self.catalogue))

    def publish(self, out: Effects) -> None:
        """Give the broker what it lacks: as a change if that is little, or else as a new base."""
        self._on_broker.forget(self.catalogue.horizon)
        keeps_base = self._has_base and len(self._changes) < MAX_CHANGES
        if keeps_base and self._on_broker.digest == self.catalogue.digest:
            self._republish.reset()
        elif self._republish.due(out, at_once=True):
            lacking = tuple(r for r in self.catalogue if self._on_broker.get(r.key) != r)
            if keeps_base and 0 < len(lacking) <= len(self.catalogue) / 2:
                change = encode(Records(lacking))
                out.publish(topics.change(REVISION + digest(change).hex()), change, retain=True)
            else:
                out.publish(topics.CATALOGUE, self.everything(), retain=True)

    def save(self, floor: float, out: Effects) -> None:
        urgent = bool(self._unsaved or self._answers) or self.epoch != self.saved_epoch
        if self._saving is not None or not (
            urgent or self._notes or floor > self._floor + FLOOR_EVERY_S
        ):
            return
        if self._save_at is None:
            self._save_at = out.now.mono + NOTE_DELAY_S
        if (urgent and not self.fault) or out.due(self._save_at):
            out.start(Save(Batch(self.epoch, self._unsaved, tuple(self._notes), floor)))
            self._saving, self._answers, self._unsaved = self._answers, {}, {}
            self._save_at = None
            self._notes.clear()

    def finish(self, done: Done, out: Effects) -> None:
        assert isinstance(done.task, Save)
        batch, answers, self._saving = done.task.state, self._saving or {}, None
        if done.fault:
            if done.fault != self.fault:
                out.warn(f"cannot save: {done.fault}")
            self._unsaved = batch.records | self._unsaved
            self._notes = deque([*batch.notes, *self._notes], maxlen=MAX_UNSAVED_NOTES)
            self._answers = answers | self._answers
            self._save_at = out.now.mono + RETRY_S
        else:
            self.saved_epoch, self._floor = batch.epoch, batch.floor
            for token, answer in answers.items():
                out.publish(topics.stored(token), answer)
        self.fault = done.fault

    def _refusal(self, record: Record) -> str:
        held = self.catalogue.get(record.key)
        if held is None and self.catalogue.is_forgotten(record):
            return "it ended long ago, by the coordinator's clock"
        if held is None:
            return f"the catalogue is full, at {MAX_RECORDS:,} records"
        return "a later command has overtaken it" if held and held != record else ""

"""One party's copy of the catalogue."""

from collections.abc import Iterable, Iterator
from hashlib import blake2b

from mbmap.catalogue.records import (
    HOUR_S,
    KEEP_S,
    LIFE_S,
    MAX_RECORDS,
    ApprovalSetting,
    Body,
    Key,
    Mode,
    ModeSetting,
    Record,
    Source,
    TurnSetting,
    Verdict,
    key_of,
    verdict_key,
)
from mbmap.model.entities import MAX_TIME, Event, Message
from mbmap.model.overrides import Override


class Catalogue:
    """Records by key. Merging keeps the higher version of each."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._records: dict[Key, Record] = {}
        self._overrides: dict[Key, Record] = {}
        self._tellers: dict[str, dict[Key, None]] = {}  # by event, the messages about it
        self._watchers: list[dict[Key, None]] = []
        self.horizon = 0.0  # what was to be kept only until before this is forgotten
        self.digest = 0  # equal for equal catalogues
        self.revisions = 0  # rises with every change
        self.merge(records)

    def __iter__(self) -> Iterator[Record]:
        return iter(self._records.values())

    def __len__(self) -> int:
        return len(self._records)

    def get(self, key: Key) -> Record | None:
        return self._records.get(key)

    @property
    def mode(self) -> Mode:
        record = self.get(("mode", ""))
        return record.body.mode if record and isinstance(record.body, ModeSetting) else "global"

    @property
    def turn(self) -> TurnSetting:
        record = self.get(("turn", ""))
        return record.body if record and isinstance(record.body, TurnSetting) else TurnSetting()

    @property
    def needs_approval(self) -> bool:
        record = self.get(("approval", ""))
        return bool(record and not record.ended and record.body == ApprovalSetting(True))

    def verdict_on(self, message: Message) -> Record | None:
        record = self.get(verdict_key(message.text))
        return record if record and not record.ended else None

    def overrides(self, time: float) -> tuple[Override, ...]:
        """Those in force, the oldest first."""
        held = (
            (record.version, record.body.id, record.body)
            for record in self._overrides.values()
            if isinstance(record.body, Override) and time < record.body.end
        )
        return tuple(override for _, _, override in sorted(held))

    def messages_about(self, event: str) -> Iterator[Message]:
        for record in map(self.get, self._tellers.get(event, ())):
            if record and isinstance(record.body, Message):
                yield record.body

    def is_held_back(self, message: Message) -> bool:
        """Whether a feed's message has been rejected, or waits for approval."""
        verdict = self.verdict_on(message)
        if verdict and isinstance(verdict.body, Verdict):
            return not verdict.body.approved
        return self.needs_approval

    def held_back(self, time: float) -> Iterator[tuple[Message, Record | None]]:
        """Such messages whose events are not over, each with its rejection if it has one."""
        for record in self:
            message = record.body
            if record.source != "feed" or record.ended or not isinstance(message, Message):
                continue
            events = (self.get(("event", name)) for name in message.events)
            if self.is_held_back(message) and all(
                event and not event.ended and time < event.expiry for event in events
            ):
                yield message, self.verdict_on(message)

    def copy(self) -> "Catalogue":
        """One that later changes leave alone, so that a thread may read it."""
        other = Catalogue()
        other._records, other._overrides = dict(self._records), dict(self._overrides)
        other._tellers = {event: dict(keys) for event, keys in self._tellers.items()}
        other.horizon, other.digest, other.revisions = self.horizon, self.digest, self.revisions
        return other

    def watch(self) -> dict[Key, None]:
        """An ordered set that gains each key as its record changes. The caller empties it."""
        self._watchers.append(changed := dict[Key, None]())
        return changed

    def merge(self, records: Iterable[Record]) -> list[Record]:
        """Take in the records that are news, and return them."""
        news = []
        for record in records:
            if old := self._records.get(record.key):
                if not record.outranks(old):
                    continue
                self._remove(old)
            elif self.is_forgotten(record) or len(self._records) >= MAX_RECORDS:
                continue
            self._add(record)
            news.append(record)
        return news

    def drop(self, key: Key) -> None:
        self._remove(self._records.pop(key))

    def _add(self, record: Record) -> None:
        key, body = record.key, record.body
        self._records[key] = record
        self._note_change(record)
        if isinstance(body, Override) and not record.ended:
            self._overrides[key] = record
        elif isinstance(body, Message) and not record.ended:
            for event in body.events:
                self._tellers.setdefault(event, {})[key] = None

    def _remove(self, record: Record) -> None:
        key = record.key
        self._note_change(record)
        self._overrides.pop(key, None)
        for event in record.body.events if isinstance(record.body, Message) else ():
            tellers = self._tellers.get(event, {})
            tellers.pop(key, None)
            if not tellers:
                self._tellers.pop(event, None)

    def _note_change(self, record: Record) -> None:
        self.digest ^= _fingerprint(record)
        self.revisions += 1
        for changed in self._watchers:
            changed[record.key] = None

    def is_forgotten(self, record: Record) -> bool:
        return record.keep_until is not None and record.keep_until < self.horizon

    def forget(self, time: float) -> list[Key]:
        """Drop what need no longer be kept. It goes by whole hours, so that copies stay equal."""
        if (horizon := time // HOUR_S * HOUR_S) == self.horizon:
            return []
        self.horizon = horizon
        keys = [key for key, record in self._records.items() if self.is_forgotten(record)]
        for key in keys:
            self.drop(key)
        return keys

    def revision(
        self,
        body: Body,
        source: Source,
        time: float,
        *,
        ended: bool = False,
        keep_until: float | None = None,
        owner: str = "",
    ) -> Record:
        """A record of `body` above the version held, even if that one's clock was ahead."""
        old = self.get(key_of(body))
        life_end = None
        if isinstance(body, Event):
            life_end = time + LIFE_S if body.end is None else None
            keep_until = (time + LIFE_S if body.end is None else body.end) + KEEP_S
        elif isinstance(body, Override):
            keep_until = body.end + KEEP_S
        if ended:
            keep_until = max(keep_until or time, time + KEEP_S)
        if keep_until is not None:
            keep_until = min(max(keep_until, (old and old.keep_until) or keep_until), MAX_TIME)
        version = max(int(time * 1e6), old.version + 1 if old else 0)
        return Record(body, version, source, ended, life_end, keep_until, owner)


def _fingerprint(record: Record) -> int:
    kind, name = record.key
    text = f"{kind} {record.source} {record.version} {record.ended:d} {name}"
    return int.from_bytes(blake2b(text.encode(), digest_size=7).digest())

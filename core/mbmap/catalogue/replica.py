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
    key_of,
    verdict_key,
)
from mbmap.model.entities import MAX_TIME, Event, Message
from mbmap.model.overrides import Override


class Catalogue:
    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._records: dict[Key, Record] = {}
        self.horizon = 0.0  # what was to be kept only until before this is forgotten
        self.digest = 0  # equal for equal catalogues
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

    def merge(self, records: Iterable[Record]) -> list[Record]:
        """Take in the records that are news, and return them."""
        news = []
        for record in records:
            key = record.key
            if old := self._records.get(key):
                if not record.outranks(old):
                    continue
                self.digest ^= _fingerprint(old)
            elif self.is_forgotten(record) or len(self._records) >= MAX_RECORDS:
                continue
            self._records[key] = record
            self.digest ^= _fingerprint(record)
            news.append(record)
        return news

    def drop(self, key: Key) -> None:
        self.digest ^= _fingerprint(self._records.pop(key))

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

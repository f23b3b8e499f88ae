"""One party's copy of the catalogue."""

from collections.abc import Iterable, Iterator, Mapping

from msgspec import structs

from mbmap.catalogue.feed_list import FeedList
from mbmap.catalogue.records import (
    HOUR_S,
    KEEP_S,
    LIFE_S,
    MAX_BYTES,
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
    fingerprint,
    key_of,
    size_of,
    verdict_key,
)
from mbmap.model.entities import MAX_TIME, Event, Message
from mbmap.model.overrides import Override

# The share of MAX_RECORDS and MAX_BYTES that may be in use when a record is taken in.
FOLDERS_ROOM, OPERATORS_ROOM, OVERRIDES_ROOM = 0.95, 0.98, 0.999


class Catalogue:
    """The shared records and a feed list, read as one."""

    def __init__(self, records: Iterable[Record] = (), feed: FeedList | None = None) -> None:
        """It takes `records` however many they are, since they have been taken in before."""
        self.feed = feed
        self.horizon = 0.0  # what was to be kept only until before this is forgotten
        self.digest = 0  # of the shared records: equal for equal copies
        self.revisions = 0  # rises with every change
        self._shared: dict[Key, Record] = {}
        self._bytes = 0
        self._overrides: dict[Key, Record] = {}
        self._tellers: dict[str, dict[Key, None]] = {}  # by event, the messages about it
        self._watchers: list[tuple[dict[Key, None], bool]] = []
        self.merge(records, limited=False)

    # Reading

    def __iter__(self) -> Iterator[Record]:
        if self.feed is None:
            return iter(self._shared.values())
        return filter(None, map(self.get, self._shared | self.feed.records))

    @property
    def shared(self) -> Mapping[Key, Record]:
        return self._shared

    def get(self, key: Key) -> Record | None:
        own = self._shared.get(key)
        if self.feed is None or (own and own.source == "operator"):
            return own
        return self.feed.records.get(key, own)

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
        if record is None or record.ended:
            return False
        return isinstance(record.body, ApprovalSetting) and record.body.required

    @property
    def fullness(self) -> float:
        return max(len(self._shared) / MAX_RECORDS, self._bytes / MAX_BYTES)

    def overrides(self, time: float) -> tuple[Override, ...]:
        """Those in force, the oldest first."""
        held = (
            (record.version, record.body.id, record.body)
            for record in self._overrides.values()
            if isinstance(record.body, Override) and time < record.body.end
        )
        return tuple(override for _, _, override in sorted(held))

    def messages_about(self, event: str) -> Iterator[Message]:
        fed = self.feed.tellers.get(event, ()) if self.feed else ()
        for record in map(self.get, dict.fromkeys((*self._tellers.get(event, ()), *fed))):
            message = record.body if record and not record.ended else None
            if isinstance(message, Message) and event in message.events:
                yield message

    def verdict_on(self, message: Message) -> Record | None:
        record = self.get(verdict_key(message.text))
        return record if record and not record.ended else None

    def is_held_back(self, message: Message) -> bool:
        """Whether a feed's message has been rejected, or waits for approval."""
        verdict = self.verdict_on(message)
        if verdict and isinstance(verdict.body, Verdict):
            return not verdict.body.approved
        return self.needs_approval

    def approved_words(self, message: Message) -> tuple[str, ...] | None:
        """All that signs may show of a feed's message that they word. None for anything."""
        if not self.needs_approval:
            return None
        verdict = self.verdict_on(message)
        return verdict.body.words if verdict and isinstance(verdict.body, Verdict) else ()

    def for_signs(self, message: Message, source: Source) -> Message:
        """The message, with the limits that its source puts on signs."""
        if not message.worded:
            is_limited = source == "operator" and message.roads is None
            return structs.replace(message, roads="own") if is_limited else message
        approved = self.approved_words(message) if source == "feed" else None
        return message if approved is None else structs.replace(message, approved=approved)

    @property
    def may_hold_back(self) -> bool:
        verdicts = (r.body for r in self._shared.values() if not r.ended)
        has_rejection = any(isinstance(v, Verdict) and not v.approved for v in verdicts)
        return self.needs_approval or has_rejection

    def held_back(self, time: float) -> Iterator[tuple[Message, Record | None]]:
        """Such messages whose events are not over, each with its rejection if it has one."""
        for record in self if self.may_hold_back else ():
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
        other = Catalogue(feed=self.feed)
        other._shared, other._overrides = dict(self._shared), dict(self._overrides)
        other._tellers = {event: dict(keys) for event, keys in self._tellers.items()}
        other.horizon, other.digest, other.revisions = self.horizon, self.digest, self.revisions
        other._bytes = self._bytes
        return other

    def watch(self, feeds: bool = True) -> dict[Key, None]:
        """An ordered set that gains each key as its record changes. The caller empties it."""
        changed: dict[Key, None] = {}
        self._watchers.append((changed, feeds))
        return changed

    # Changing

    def merge(self, records: Iterable[Record], limited: bool = True) -> list[Record]:
        """Take in the shared records that are news, and return them."""
        news = []
        for record in records:
            old = self._shared.get(record.key)
            is_news = record.outranks(old) if old else not self.is_forgotten(record)
            is_listed = record.source == "feed" and self.feed is not None
            if is_news and not is_listed and (not limited or self._has_room(record, old)):
                if old:
                    self._remove(old)
                self._add(record)
                news.append(record)
        return news

    def set_feed(self, feed: FeedList | None) -> list[Key]:
        """Replace the feed list, and return the keys that this changes.

        The first list puts out any feeds' records that are among the shared ones. None puts the
        list's records there, for a coordinator of the first release.
        """
        old, self.feed = self.feed, feed
        if old is None and feed is not None:
            for key in [key for key, record in self._shared.items() if record.source == "feed"]:
                self.drop(key)
        elif old is not None and feed is None:
            self.merge(old.records.values())
        keys = (feed or FeedList()).changes_from(old or FeedList())
        self.revisions += bool(keys)
        for changed, wants_feeds in self._watchers:
            if wants_feeds:
                changed.update(dict.fromkeys(keys))
        return keys

    def drop(self, key: Key) -> None:
        self._remove(self._shared.pop(key))

    def is_forgotten(self, record: Record) -> bool:
        return record.keep_until is not None and record.keep_until < self.horizon

    def forget(self, time: float) -> list[Key]:
        """Drop what need no longer be kept. It goes by whole hours, so that copies stay equal."""
        if (horizon := time // HOUR_S * HOUR_S) == self.horizon:
            return []
        self.horizon = horizon
        keys = [key for key, record in self._shared.items() if self.is_forgotten(record)]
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
        old = self._shared.get(key_of(body))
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

    def _has_room(self, record: Record, old: Record | None) -> bool:
        growth = size_of(record) - (size_of(old) if old else 0)
        used = max((len(self._shared) + 1) / MAX_RECORDS, (self._bytes + growth) / MAX_BYTES)
        if used <= FOLDERS_ROOM or (old and (record.ended or growth <= 0)):
            return True
        body = record.body
        if isinstance(body, Override):
            return body.action == "stop" or used <= OVERRIDES_ROOM
        if not isinstance(body, Event | Message | Verdict):
            return True  # a setting, of which there are only three
        if record.source != "operator":
            return False
        marked = {getattr(mark.body, "event", None) for mark in self._overrides.values()}
        events = body.events if isinstance(body, Message) else (body.id,)
        is_urgent = record.ended or not marked.isdisjoint(events)
        return used <= (OVERRIDES_ROOM if is_urgent else OPERATORS_ROOM)

    def _add(self, record: Record) -> None:
        key, body = record.key, record.body
        self._shared[key] = record
        self._bytes += size_of(record)
        self._note_change(record)
        if isinstance(body, Override) and not record.ended:
            self._overrides[key] = record
        elif isinstance(body, Message) and not record.ended:
            for event in body.events:
                self._tellers.setdefault(event, {})[key] = None

    def _remove(self, record: Record) -> None:
        key = record.key
        self._bytes -= size_of(record)
        self._note_change(record)
        self._overrides.pop(key, None)
        for event in record.body.events if isinstance(record.body, Message) else ():
            tellers = self._tellers.get(event, {})
            tellers.pop(key, None)
            if not tellers:
                self._tellers.pop(event, None)

    def _note_change(self, record: Record) -> None:
        self.digest ^= fingerprint(record)
        self.revisions += 1
        for changed, _ in self._watchers:
            changed[record.key] = None

"""Takes changes to the catalogue from the broker, and keeps the broker's copy whole."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from mbmap.catalogue.feed_list import FeedList
from mbmap.catalogue.records import STOP_KEY, Record
from mbmap.catalogue.replica import Catalogue
from mbmap.files.times import format_time
from mbmap.protocol import topics
from mbmap.protocol.backoff import Backoff
from mbmap.protocol.codec import digest, encode
from mbmap.protocol.machine import Effects, Request
from mbmap.protocol.payloads import Records, Stored
from mbmap_coordinator.journal import Journal

# Changes on the broker are folded into the base when there are MIN_CHANGES, and one for every
# RECORDS_PER_CHANGE in the catalogue. So folding costs each change the same, at any size.
MIN_CHANGES, RECORDS_PER_CHANGE = 100, 20
MAX_KNOWN_CHANGES = 10_000
MAX_COMMANDS = 1000  # from the console, that wait for their answer
REVISION = "revision-"  # begins the token of a change that a coordinator makes
RECENT_S = 5.0  # a copy may be this far behind without being sent the catalogue


@dataclass(frozen=True)
class Command(Request):
    """The console's change. It goes by way of the broker, as any operator's does."""

    token: str
    change: bytes
    reply: Callable[[Stored], None]


class CatalogueReplicator:
    """The one way into the coordinator's catalogue, and the keeper of what the broker retains."""

    def __init__(self, catalogue: Catalogue, journal: Journal) -> None:
        self.catalogue, self._journal = catalogue, journal
        self._recent = deque[tuple[float, int]](maxlen=1000)  # digests, and when they ended
        self._commands: dict[str, Command] = {}
        self._changes: dict[str, Sequence[Record]] = {}  # retained on the broker, by token
        self._on_broker = Catalogue()
        self._has_base = False  # one that changes may be added to
        self._republish, self._republish_stop = Backoff(2, 600), Backoff(2, 600)
        self._stop_on_broker: Record | None = None

    def take(self, records: Sequence[Record], out: Effects) -> None:
        before = self.catalogue.digest
        if news := self.catalogue.merge(records):
            self._recent.append((out.now.mono, before))
            for record in news:
                if record.source == "operator":
                    self._journal.audit(out, "record", " ".join(record.key).strip(), record)

    def set_feed(self, feed: FeedList | None) -> None:
        was_listed = self.catalogue.feed is not None
        self._journal.feed_has_changed(self.catalogue.set_feed(feed))
        if was_listed != (feed is not None):
            self._has_base = False

    def list_feeds(self) -> bool:
        """Begin a feed list, of any feeds' records that the first release has shared."""
        left = [r for r in self.catalogue.shared.values() if r.source == "feed" and not r.ended]
        self.set_feed(FeedList(left))
        return bool(left)

    def send(self, command: Command, out: Effects) -> None:
        if len(self._commands) >= MAX_COMMANDS:
            del self._commands[next(iter(self._commands))]
        self._commands[command.token] = command
        out.publish(topics.change(command.token), command.change, retain=True)

    def take_change(
        self, token: str, records: Sequence[Record], time: float | None, out: Effects
    ) -> None:
        """`time` is ours, if the change is new and its sender may be waiting for the answer."""
        self.take(records, out)
        if topics.change(token) == topics.STOP:
            self._stop_on_broker = next(iter(records), None)
            return
        records = self._acceptable(records)
        self._on_broker.merge(records, limited=False)
        if len(self._changes) < MAX_KNOWN_CHANGES:
            self._changes[token] = records
        if not token.startswith(REVISION):
            refusals = (self._refusal(record, time) for record in records)
            answer = Stored(next(filter(None, refusals), ""))
            self._journal.once_saved(token, partial(self._answer, token, answer))

    def refuse_change(self, token: str, cause: str, out: Effects) -> None:
        """A payload that cannot be read would otherwise stay retained, and be logged by all."""
        out.publish(topics.change(token), b"", retain=True)
        self._answer(token, Stored(f"it cannot be read: {cause}"[:500]), out)

    def take_base(self, records: Sequence[Record], leading: bool, out: Effects) -> None:
        self.take(records, out)
        self._has_base = True
        self._on_broker = Catalogue(self._acceptable(records))
        self._on_broker.forget(self.catalogue.horizon)
        for token, change in list(self._changes.items()):
            # What there was no room for goes too, or the broker would retain it for ever.
            kept = [r for r in change if r.key in self.catalogue.shared and self._is_wanted(r)]
            if not self._on_broker.merge(kept, limited=False) and leading:
                out.publish(topics.change(token), b"", retain=True)
                del self._changes[token]

    def _acceptable(self, records: Sequence[Record]) -> Sequence[Record]:
        """Less the feeds' records that the first release shares. A new base then removes those."""
        wanted = list(filter(self._is_wanted, records))
        if len(wanted) < len(records):
            self._has_base = False
        return wanted

    def _is_wanted(self, record: Record) -> bool:
        return record.source != "feed" or self.catalogue.feed is None

    def drop_change(self, token: str) -> None:
        self._changes.pop(token, None)
        if topics.change(token) == topics.STOP:
            self._stop_on_broker = None

    def reconnect(self) -> None:
        self._changes, self._on_broker, self._has_base = {}, Catalogue(), False
        self._stop_on_broker = None
        self._republish.reset()
        self._republish_stop.reset()

    def forget(self, time: float) -> None:
        forgotten = set(self.catalogue.forget(time))
        # With a change's tombstone forgotten, the base would bring back what that had ended.
        if forgotten and any(r.key in forgotten for own in self._changes.values() for r in own):
            self._has_base = False

    def is_recent(self, digest: int, mono: float) -> bool:
        """Whether a copy with this digest was up to date at that time, or only just behind."""
        return digest == self.catalogue.digest or any(
            old == digest and mono - ended < RECENT_S for ended, old in reversed(self._recent)
        )

    def everything(self) -> Records:
        return Records(tuple(self.catalogue.shared.values()))

    def publish(self, out: Effects) -> None:
        """Give the broker what it lacks: as a change if that is little, or else as a new base."""
        self._publish_stop(out)
        self._on_broker.forget(self.catalogue.horizon)
        shared = self.catalogue.shared
        most_changes = max(MIN_CHANGES, len(shared) // RECORDS_PER_CHANGE)
        keeps_base = self._has_base and len(self._changes) < most_changes
        if keeps_base and self._on_broker.digest == self.catalogue.digest:
            self._republish.reset()
        elif self._republish.due(out, at_once=True):
            lacking = tuple(r for key, r in shared.items() if self._on_broker.get(key) != r)
            if keeps_base and 0 < len(lacking) <= len(shared) / 2:
                change = encode(Records(lacking))
                out.publish(topics.change(REVISION + digest(change).hex()), change, retain=True)
            else:
                out.publish(topics.CATALOGUE, self.everything(), retain=True)

    def _publish_stop(self, out: Effects) -> None:
        stop = self.catalogue.get(STOP_KEY)
        wanted = stop if stop and not stop.ended else None
        if wanted == self._stop_on_broker:
            self._republish_stop.reset()
        elif self._republish_stop.due(out, at_once=True):
            out.publish(topics.STOP, Records((wanted,)) if wanted else b"", retain=True)

    def _answer(self, token: str, answer: Stored, out: Effects) -> None:
        out.publish(topics.stored(token), answer)
        if command := self._commands.pop(token, None):
            command.reply(answer)

    def _refusal(self, record: Record, time: float | None) -> str:
        held = self.catalogue.shared.get(record.key)
        if held is None and self.catalogue.is_forgotten(record):
            return "it ended long ago, by the coordinator's clock"
        if held is None or record.outranks(held):
            return "the catalogue is full: end some events, or mark this one critical"
        if held != record:
            return "a later command has overtaken it"
        if time is not None and not record.ended and record.expiry <= time:
            return f"its end has passed, as it is now {format_time(int(time))}: check your clock"
        return ""

"""Takes changes to the catalogue from the broker, and keeps the broker's copy whole."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from mbmap.catalogue.records import MAX_RECORDS, Record
from mbmap.catalogue.replica import Catalogue
from mbmap.protocol import topics
from mbmap.protocol.backoff import Backoff
from mbmap.protocol.codec import digest, encode
from mbmap.protocol.machine import Effects, Request
from mbmap.protocol.payloads import Records, Stored
from mbmap_coordinator.journal import Journal

MAX_CHANGES = 100  # on the broker, before they are folded into the base
MAX_KNOWN_CHANGES = 10_000
MAX_COMMANDS = 1000  # from the console, that wait for their answer
REVISION = "revision-"  # begins the token of a change that a coordinator makes
RECENT_S = 5.0  # a copy may be this far behind without being sent the catalogue


@dataclass(frozen=True)
class Command(Request):
    """The console's change. It goes by way of the broker, as any operator's does."""

    token: str
    records: Sequence[Record]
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
        self._republish = Backoff(2, 600)

    def take(self, records: Sequence[Record], out: Effects) -> None:
        before = self.catalogue.digest
        if news := self.catalogue.merge(records):
            self._recent.append((out.now.mono, before))
            for record in news:
                if record.source != "folder":
                    self._journal.audit(out, "record", " ".join(record.key).strip(), record)

    def send(self, command: Command, out: Effects) -> None:
        if len(self._commands) >= MAX_COMMANDS:
            del self._commands[next(iter(self._commands))]
        self._commands[command.token] = command
        out.publish(topics.change(command.token), Records(tuple(command.records)), retain=True)

    def take_change(self, token: str, records: Sequence[Record], out: Effects) -> None:
        self.take(records, out)
        self._on_broker.merge(records)
        if len(self._changes) < MAX_KNOWN_CHANGES:
            self._changes[token] = records
        if not token.startswith(REVISION):
            answer = Stored(next(filter(None, map(self._refusal, records)), ""))
            self._journal.once_saved(token, partial(self._answer, token, answer))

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

    def _answer(self, token: str, answer: Stored, out: Effects) -> None:
        out.publish(topics.stored(token), answer)
        if command := self._commands.pop(token, None):
            command.reply(answer)

    def _refusal(self, record: Record) -> str:
        held = self.catalogue.get(record.key)
        if held is None and self.catalogue.is_forgotten(record):
            return "it ended long ago, by the coordinator's clock"
        if held is None:
            return f"the catalogue is full, at {MAX_RECORDS:,} records"
        return "a later command has overtaken it" if held != record else ""

"""The coordinator's SQLite database: its id, its epoch, the catalogue and the audit log."""

import json
import secrets
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from mbmap.catalogue.feed_list import FeedList
from mbmap.catalogue.records import Key, Record
from mbmap.errors import InputError, MbmapError
from mbmap.protocol.clock import EARLIEST
from mbmap.protocol.payloads import Epoch
from mbmap.runtime.process import set_aside
from mbmap_coordinator import many_rows
from mbmap_coordinator.audit import log

FILE_NAME = "coordinator.sqlite"
FORMAT_VERSION = 1

_SCHEMA = (
    "CREATE TABLE coordinator (id TEXT NOT NULL, epoch INTEGER NOT NULL, floor REAL NOT NULL)",
    "CREATE TABLE records (kind TEXT, id TEXT, record TEXT NOT NULL, PRIMARY KEY (kind, id))",
    *log.SCHEMA,
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
# The first release passes over tables that it does not know, so these need no new format version.
_ADDED_TABLES = (
    "CREATE TABLE IF NOT EXISTS feed_records"
    " (kind TEXT, id TEXT, record TEXT NOT NULL, PRIMARY KEY (kind, id))",
    "CREATE TABLE IF NOT EXISTS feeds (name TEXT PRIMARY KEY, changed_at REAL NOT NULL)",
)


@dataclass(frozen=True)
class Saved:
    """What a coordinator starts from."""

    name: str
    epoch: Epoch = Epoch()  # noqa: RUF009 - a tuple
    records: Sequence[Record] = ()
    floor: float = EARLIEST  # a time that had passed
    last_alive: float = EARLIEST
    folder: Path | None = None  # where its audit log can be read
    feed: FeedList | None = None
    run: str = "run"  # differs each time that the database is opened


@dataclass(frozen=True)
class Batch:
    """One transaction."""

    epoch: Epoch  # with the coordinator's id
    records: dict[Key, Record | None]  # None: forgotten
    audit: Sequence[log.AuditRow]
    floor: float
    feed_records: dict[Key, Record | None] = field(default_factory=dict)
    feed_dates: Mapping[str, float] | None = None  # None: as they were


class Database:
    """Opens the file, and writes batches to it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._in_use = threading.Lock()  # closing under a running save would crash SQLite

    def open(self) -> Saved:
        try:
            try:
                return self._open()
            except (sqlite3.DatabaseError, msgspec.DecodeError) as error:
                if isinstance(error, sqlite3.OperationalError):
                    raise  # a full or locked disk: the file itself may be sound
                self._db.close()
                set_aside(self._path, str(error))
                return self._open()
        except sqlite3.Error as error:
            raise MbmapError(f"{self._path}: {error}") from None

    def _open(self) -> Saved:
        # Statements of many rows are large, and seldom used twice.
        db = self._db = sqlite3.connect(self._path, check_same_thread=False, cached_statements=8)
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            db.close()
            raise MbmapError(
                f"{self._path} has format version {version}, and this mbmap reads up to "
                f"{FORMAT_VERSION}: upgrade mbmap"
            )
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # "stored" has to survive a power cut
        if version == 0:
            with db:
                db.execute("BEGIN")
                for statement in _SCHEMA:
                    db.execute(statement)
                db.execute(
                    "INSERT INTO coordinator VALUES (?, 0, ?)", (secrets.token_hex(4), EARLIEST)
                )
        name, epoch, floor = db.execute("SELECT id, epoch, floor FROM coordinator").fetchone()
        for statement in _ADDED_TABLES:
            db.execute(statement)
        records, fed = read_records(db, "records"), read_records(db, "feed_records")
        # If the first release has run here since, the feeds' records among its own are the later.
        is_listed = fed and not any(record.source == "feed" for record in records)
        feed = FeedList(fed, dict(db.execute("SELECT * FROM feeds"))) if is_listed else None
        if fed and not is_listed:
            with db:
                db.execute("DELETE FROM feed_records")
        folder, run = self._path.parent, secrets.token_hex(4)
        return Saved(name, Epoch(epoch, name), records, floor, floor, folder, feed, run)

    def save(self, batch: Batch) -> None:
        try:
            with self._in_use, self._db as db:
                db.execute(
                    "UPDATE coordinator SET epoch = ?, id = ?, floor = ?",
                    (*batch.epoch, batch.floor),
                )
                _write_records(db, "records", batch.records)
                _write_records(db, "feed_records", batch.feed_records)
                if batch.feed_dates is not None:
                    db.execute("DELETE FROM feeds")
                    many_rows.execute(db, "INSERT INTO feeds {values}", [*batch.feed_dates.items()])
                if batch.audit:
                    log.append(db, batch.audit, batch.floor)
        except sqlite3.Error as error:
            raise MbmapError(f"{self._path.name}: {error}") from None

    def close(self) -> None:
        """Leaves everything in the one file, even if someone else still has it open."""
        with self._in_use:
            with suppress(sqlite3.Error):  # on a full disk the log stays, and nothing is lost
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._db.close()


@contextmanager
def reading(state: Path) -> Iterator[sqlite3.Connection]:
    """The database of a state folder as of one moment. A coordinator may be using it."""
    path = state / FILE_NAME
    if not path.is_file():
        raise InputError(f"{state} is not a coordinator's state folder: it has no {FILE_NAME}")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db:
            db.execute("BEGIN")
            check_format(db)
            yield db
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise MbmapError(f"{path}: {error}") from None


def check_format(db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
        raise MbmapError("the database has a newer format: upgrade mbmap")


def read_records(db: sqlite3.Connection, table: str) -> list[Record]:
    decoder = msgspec.json.Decoder(Record)
    return [decoder.decode(text) for (text,) in db.execute(f"SELECT record FROM {table}")]


def _write_records(
    db: sqlite3.Connection, table: str, records: Mapping[Key, Record | None]
) -> None:
    gone = [key for key, record in records.items() if record is None]
    kept = [(*key, msgspec.json.encode(r).decode()) for key, r in records.items() if r is not None]
    # Without the SELECT, SQLite would read the whole table.
    many_rows.execute(
        db, f"DELETE FROM {table} WHERE (kind, id) IN (SELECT * FROM ({{values}}))", gone
    )
    many_rows.execute(db, f"REPLACE INTO {table} {{values}}", kept)

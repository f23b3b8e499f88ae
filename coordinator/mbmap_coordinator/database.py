"""The coordinator's SQLite database: its id, its epoch, the catalogue and the audit log."""

import secrets
import sqlite3
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from mbmap.catalogue.records import Key, Record
from mbmap.errors import MbmapError
from mbmap.protocol.clock import EARLIEST
from mbmap.protocol.payloads import Epoch
from mbmap.runtime.process import set_aside
from mbmap_coordinator.audit import log

FILE_NAME = "coordinator.sqlite"
FORMAT_VERSION = 1

_SCHEMA = (
    "CREATE TABLE coordinator (id TEXT NOT NULL, epoch INTEGER NOT NULL, floor REAL NOT NULL)",
    "CREATE TABLE records (kind TEXT, id TEXT, record TEXT NOT NULL, PRIMARY KEY (kind, id))",
    *log.SCHEMA,
    f"PRAGMA user_version = {FORMAT_VERSION}",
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


@dataclass(frozen=True)
class Batch:
    """One transaction."""

    epoch: Epoch
    records: dict[Key, Record | None]  # None: forgotten
    audit: Sequence[log.AuditRow]
    floor: float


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
        db = self._db = sqlite3.connect(self._path, check_same_thread=False)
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
        texts = db.execute("SELECT record FROM records")
        records = [msgspec.json.decode(text, type=Record) for (text,) in texts]
        return Saved(name, Epoch(epoch, name), records, floor, floor, self._path.parent)

    def save(self, batch: Batch) -> None:
        try:
            with self._in_use, self._db as db:
                db.execute(
                    "UPDATE coordinator SET epoch = ?, floor = ?", (batch.epoch.number, batch.floor)
                )
                for key, record in batch.records.items():
                    if record is None:
                        db.execute("DELETE FROM records WHERE kind = ? AND id = ?", key)
                    else:
                        db.execute("REPLACE INTO records VALUES (?, ?, ?)", (*key, _json(record)))
                if batch.audit:
                    log.append(db, batch.audit, batch.floor)
        except sqlite3.Error as error:
            raise MbmapError(f"{self._path.name}: {error}") from None

    def close(self) -> None:
        with self._in_use:
            self._db.close()


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()

"""A coordinator's state as one file, and back. The file is a SQLite database like the live one."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

import msgspec

from mbmap.errors import InputError, MbmapError
from mbmap.files.atomic import put_in_place
from mbmap.runtime.process import own_folder
from mbmap_coordinator.database import FILE_NAME, check_format, read_records, reading

LOG_SUFFIXES = ("-wal", "-shm")  # SQLite's files beside a database


class Contents(NamedTuple):
    """What a backup holds."""

    saved_at: float
    records: int
    history_rows: int


def back_up(state: Path, out: Path) -> Contents:
    """Copy the state as of one moment, even while a coordinator writes to it."""
    own_files = (state / f"{FILE_NAME}{suffix}" for suffix in ("", *LOG_SUFFIXES))
    if out.resolve() in (path.resolve() for path in own_files):
        raise InputError(f"{out} is the state itself: name another file")
    with reading(state) as db, _draft_beside(out) as draft:
        contents = _copy(db, draft)
        put_in_place(draft, out)
    return contents


def restore(file: Path, state: Path) -> tuple[Contents, Path | None]:
    """Also gives where the state that was there has been kept. A faulty file changes nothing."""
    path = state / FILE_NAME
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    with own_folder(state), _draft_beside(path) as draft:
        try:
            with closing(sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True)) as db:
                contents = _copy(db, draft)
        except (sqlite3.Error, MbmapError) as error:
            raise InputError(f"{file} is not a whole backup of a coordinator: {error}") from None
        kept = _keep(path)
        put_in_place(draft, path)
    return contents, kept


@contextmanager
def _draft_beside(path: Path) -> Iterator[Path]:
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such folder")
    handle, name = tempfile.mkstemp(prefix=".mbmap-", suffix=".new", dir=path.parent)
    os.close(handle)
    try:
        yield Path(name)
    finally:
        Path(name).unlink(missing_ok=True)


def _copy(source: sqlite3.Connection, draft: Path) -> Contents:
    """The copy is checked as a coordinator would read it."""
    with closing(sqlite3.connect(draft)) as db:
        source.backup(db)
        db.execute("PRAGMA journal_mode = DELETE")  # so that it needs no file beside it
        check_format(db)
        if (fault := db.execute("PRAGMA integrity_check").fetchone()[0]) != "ok":
            raise MbmapError(f"it is damaged: {fault.splitlines()[-1]}")
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        if not tables >= {"coordinator", "records", "audit"}:
            raise MbmapError("it holds no coordinator's state")
        try:
            records = sum(len(read_records(db, t)) for t in tables & {"records", "feed_records"})
        except msgspec.DecodeError as error:
            raise MbmapError(f"a record is damaged: {error}") from None
        (floor,) = db.execute("SELECT floor FROM coordinator").fetchone()
        (rows,) = db.execute("SELECT count(*) FROM audit").fetchone()
    return Contents(floor, records, rows)


def _keep(path: Path) -> Path | None:
    """Move a database aside with its log, which SQLite would otherwise apply to the next one."""
    names = (path.with_name(f"{path.name}.replaced-{number}") for number in count(1))
    aside, is_there = next(name for name in names if not name.exists()), path.exists()
    for suffix in ("", *LOG_SUFFIXES):
        if (own := Path(f"{path}{suffix}")).exists():
            own.replace(f"{aside}{suffix}")
    return aside if is_there else None

import sqlite3

import pytest

from mbmap.catalogue.records import DAY_S, Record
from mbmap.errors import MbmapError
from mbmap.model.entities import Event
from mbmap.protocol.payloads import Epoch
from mbmap_coordinator.audit.log import AuditRow
from mbmap_coordinator.database import FILE_NAME, Batch, Database


def subjects(folder):
    with sqlite3.connect(folder / FILE_NAME) as db:
        return [subject for (subject,) in db.execute("SELECT subject FROM audit ORDER BY number")]


def test_what_is_saved_is_there_after_a_restart(tmp_path):
    first = Database(tmp_path)
    name = first.open().name
    kept, dropped = (Record(Event(n, ("a",), end=1.0), 1) for n in ("it's; --", "old"))
    first.save(Batch(Epoch(7, name), {kept.key: kept, dropped.key: dropped}, (), 1))
    first.save(Batch(Epoch(7, name), {dropped.key: None}, (), 2))
    saved = Database(tmp_path).open()
    assert (saved.name, saved.epoch, saved.records, saved.floor) == (
        name,
        Epoch(7, name),
        [kept],
        2,
    )


def test_the_audit_log_is_bounded_in_age_and_in_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("mbmap_coordinator.audit.log.AUDIT_ROWS", 3)
    database = Database(tmp_path)
    epoch = database.open().epoch
    database.save(
        Batch(epoch, {}, [AuditRow(0, "x", "old"), AuditRow(91 * DAY_S, "x", "new")], 91 * DAY_S)
    )
    assert subjects(tmp_path) == ["new"]
    database.save(
        Batch(epoch, {}, [AuditRow(999 * DAY_S, "x", name) for name in "abcd"], 91 * DAY_S)
    )
    assert subjects(tmp_path) == ["b", "c", "d"]


def test_a_newer_database_is_refused_and_left_alone(tmp_path):
    with sqlite3.connect(tmp_path / FILE_NAME) as db:
        db.execute("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(MbmapError, match=r"format version 99.*upgrade mbmap"):
        Database(tmp_path).open()
    assert (tmp_path / FILE_NAME).read_bytes() == before

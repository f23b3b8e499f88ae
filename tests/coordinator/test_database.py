import sqlite3

import pytest

from mbmap.catalogue.records import DAY_S, Record
from mbmap.errors import MbmapError
from mbmap.model.entities import Event
from mbmap.protocol.payloads import Epoch
from mbmap_coordinator.audit.log import AuditRow
from mbmap_coordinator.audit.report import report
from mbmap_coordinator.audit.report_page import findings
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
    monkeypatch.setattr("mbmap_coordinator.audit.log.COUNT_EVERY", 2)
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


def test_a_feeds_events_never_push_out_what_a_sign_showed(tmp_path, monkeypatch):
    for name, value in {"AUDIT_ROWS": 5, "EVENT_ROWS": 2, "COUNT_EVERY": 1}.items():
        monkeypatch.setattr(f"mbmap_coordinator.audit.log.{name}", value)
    database = Database(tmp_path)
    epoch = database.open().epoch
    database.save(Batch(epoch, {}, [AuditRow(1, "x", "sign")], 1))
    for time in range(2, 20):
        database.save(Batch(epoch, {}, [AuditRow(time, "event", f"feed:{time}")], time))
    assert sorted(subjects(tmp_path)) == ["", "feed:18", "feed:19", "sign"]
    warning = "The log was full, so events that began before 1970-01-01T00:00:17Z may be missing."
    assert warning in findings(report(tmp_path, 0, 30))
    assert warning not in findings(report(tmp_path, 8 * DAY_S, 9 * DAY_S))


def test_a_newer_database_is_refused_and_left_alone(tmp_path):
    with sqlite3.connect(tmp_path / FILE_NAME) as db:
        db.execute("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(MbmapError, match=r"format version 99.*upgrade mbmap"):
        Database(tmp_path).open()
    assert (tmp_path / FILE_NAME).read_bytes() == before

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


def test_a_save_takes_few_statements_however_many_rows_it_has(tmp_path):
    database, statements = Database(tmp_path), []
    epoch = database.open().epoch
    records = [Record(Event(f"f:{n}", ("a",), end=1.0), 1, "feed") for n in range(1000)]
    fed = {record.key: record for record in records}
    database.save(Batch(epoch, {}, [AuditRow(1, "message", name) for _, name in fed], 1, fed))
    rows = [AuditRow(2, "message", name, 2, amends=True) for _, name in fed]
    rows += [AuditRow(2, "event", name) for _, name in fed]
    database._db.set_trace_callback(statements.append)
    database.save(Batch(epoch, {}, rows, 2, dict.fromkeys(list(fed)[1:])))
    assert len(statements) < 15
    assert len(subjects(tmp_path)) == 2000
    assert list(Database(tmp_path).open().feed.records.values()) == records[:1]


def test_a_row_amends_the_last_about_its_subject_even_past_sqlites_limit(tmp_path):
    database = Database(tmp_path)
    epoch = database.open().epoch
    database._db.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 9)
    database.save(Batch(epoch, {}, [AuditRow(1, "x", name, 1) for name in "aab{"], 1))
    rows = [("a", 2, True), ("b", 3, True), ("b", 4, False), ("b", 5, True), ("c", 6, True)]
    database.save(Batch(epoch, {}, [AuditRow(2, "x", *row) for row in rows], 2))
    found = database._db.execute("SELECT time, subject, detail FROM audit ORDER BY number")
    assert found.fetchall() == [
        *[(1, "a", "1"), (1, "a", "2"), (1, "b", "3"), (1, "{", "1")],
        *[(2, "c", "6"), (2, "b", "5")],
    ]

"""The audit log's table, and how rows get into it.

    record    by key: an operator's command
    epoch     by coordinator: it began to lead
    shown     by device: its state, the messages that it has confirmed, and the overrides on it
    message   by message, once it is shown: its text, its expiry, and on whose word
    place     by device: where it stands
    event     by event: what it is, once it is active; and nothing, once it is over
    told      by event: the first device upstream that confirmed it
    restated  every active event follows anew, as after a start
    dropped   the time of the last `event` or `told` row for which there was no more room
    alarm     by its words: it was raised, acknowledged or cleared
    gap       a spell in which this coordinator was not listening

Each row stands until the next about its subject. A feed may move an event's end at every poll, so a
later expiry amends the message's row, and a lost device's row keeps the expiries that it knew.
`recorder` and `events` make the rows, and `history` and `report` read them.
"""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from mbmap.catalogue.records import DAY_S
from mbmap_coordinator import many_rows

AUDIT_DAYS = 90
AUDIT_ROWS = 1_000_000
EVENT_ROWS = 100_000  # besides those, so that no feed can push out what the signs showed
COUNT_EVERY = 1000  # rows; counting them all takes a while

SCHEMA = (
    "CREATE TABLE audit (number INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL,"
    " subject TEXT NOT NULL, detail TEXT NOT NULL)",
    "CREATE INDEX audit_by_time ON audit (time)",
    "CREATE INDEX audit_by_subject ON audit (kind, subject, time)",
)
_INSERT = "INSERT INTO audit (time, kind, subject, detail) {values}"
_OF_EVENTS = "kind IN ('event', 'told')"
# With no row to amend, the number is NULL, and so the row is added.
_AMEND = (
    "WITH given (time, kind, subject, detail) AS ({values}) REPLACE INTO audit"
    " SELECT old.number, coalesce(old.time, given.time), given.kind, given.subject, given.detail"
    " FROM given LEFT JOIN audit AS old ON old.number = (SELECT number FROM audit"
    " WHERE kind = given.kind AND subject = given.subject ORDER BY time DESC, number DESC LIMIT 1)"
)


class AuditRow(NamedTuple):
    """A line of the audit log."""

    time: float
    kind: str
    subject: str
    detail: object = None
    amends: bool = False  # it only corrects the last row about its subject


def append(db: sqlite3.Connection, rows: Sequence[AuditRow], time: float) -> None:
    """Add these rows, and delete those that are too old at `time`, or too many."""
    before = _last_number(db)
    _write(db, rows)
    is_count_due = _last_number(db) // COUNT_EVERY > before // COUNT_EVERY
    db.execute("DELETE FROM audit WHERE time < ?", (time - AUDIT_DAYS * DAY_S,))
    if is_count_due:
        _keep_newest(db, f"NOT {_OF_EVENTS}", AUDIT_ROWS)
        if (dropped_at := _keep_newest(db, _OF_EVENTS, EVENT_ROWS)) is not None:
            _write(db, [AuditRow(time, "dropped", "", dropped_at, amends=True)])


def _last_number(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT coalesce(max(number), 0) FROM audit").fetchone()[0])


def _write(db: sqlite3.Connection, rows: Sequence[AuditRow]) -> None:
    added: list[list[object]] = []
    amending: list[list[object]] = []  # rows that an earlier save wrote
    last: dict[tuple[str, str], list[object]] = {}
    for time, kind, subject, detail, amends in rows:
        text = msgspec.json.encode(detail).decode()
        if amends and (kind, subject) in last:
            last[kind, subject][-1] = text
        else:
            last[kind, subject] = [time, kind, subject, text]
            (amending if amends else added).append(last[kind, subject])
    many_rows.execute(db, _AMEND, amending)
    many_rows.execute(db, _INSERT, added)


def _keep_newest(db: sqlite3.Connection, which: str, count: int) -> float | None:
    """The time of the newest row that it deleted."""
    newest_first = f"SELECT number, time FROM audit WHERE {which} ORDER BY number DESC"
    last = db.execute(f"{newest_first} LIMIT 1 OFFSET ?", (count,)).fetchone()
    if last is None:
        return None
    db.execute(f"DELETE FROM audit WHERE {which} AND number <= ?", (last[0],))
    return float(last[1])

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
_INSERT = "INSERT INTO audit (time, kind, subject, detail) VALUES (?, ?, ?, ?)"
_OF_EVENTS = "kind IN ('event', 'told')"
_AMEND = (
    "UPDATE audit SET detail = ? WHERE number = (SELECT number FROM audit"
    " WHERE kind = ? AND subject = ? ORDER BY time DESC, number DESC LIMIT 1)"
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
    numbers = [_write(db, row) for row in rows]
    db.execute("DELETE FROM audit WHERE time < ?", (time - AUDIT_DAYS * DAY_S,))
    if any(number and number % COUNT_EVERY == 0 for number in numbers):
        _keep_newest(db, f"NOT {_OF_EVENTS}", AUDIT_ROWS)
        if (dropped_at := _keep_newest(db, _OF_EVENTS, EVENT_ROWS)) is not None:
            _write(db, AuditRow(time, "dropped", "", dropped_at, amends=True))


def _write(db: sqlite3.Connection, row: AuditRow) -> int | None:
    """The new row's number, or None if it amended an old one."""
    detail = msgspec.json.encode(row.detail).decode()
    if row.amends and db.execute(_AMEND, (detail, row.kind, row.subject)).rowcount:
        return None
    return db.execute(_INSERT, (row.time, row.kind, row.subject, detail)).lastrowid


def _keep_newest(db: sqlite3.Connection, which: str, count: int) -> float | None:
    """The time of the newest row that it deleted."""
    newest_first = f"SELECT number, time FROM audit WHERE {which} ORDER BY number DESC"
    last = db.execute(f"{newest_first} LIMIT 1 OFFSET ?", (count,)).fetchone()
    if last is None:
        return None
    db.execute(f"DELETE FROM audit WHERE {which} AND number <= ?", (last[0],))
    return float(last[1])

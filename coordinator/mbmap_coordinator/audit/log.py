"""The audit log's table, and how rows get into it.

    record    by key: an operator's command
    epoch     by coordinator: it began to lead
    shown     by device: its state, the messages that it has confirmed, and the overrides on it
    message   by message, once it is shown: its text, its expiry, and on whose word
    gap       a spell in which this coordinator was not listening

Each row stands until the next about its subject. `recorder` makes the rows, and `history` reads
them.
"""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from mbmap.catalogue.records import DAY_S

AUDIT_DAYS = 90
AUDIT_ROWS = 1_000_000

SCHEMA = (
    "CREATE TABLE audit (number INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL,"
    " subject TEXT NOT NULL, detail TEXT NOT NULL)",
    "CREATE INDEX audit_by_time ON audit (time)",
    "CREATE INDEX audit_by_subject ON audit (kind, subject, time)",
)


class AuditRow(NamedTuple):
    """A line of the audit log."""

    time: float
    kind: str
    subject: str
    detail: object = None


def append(db: sqlite3.Connection, rows: Sequence[AuditRow], time: float) -> None:
    """Add these rows, and delete those that are too old at `time`, or too many."""
    db.executemany(
        "INSERT INTO audit (time, kind, subject, detail) VALUES (?, ?, ?, ?)",
        ((r.time, r.kind, r.subject, msgspec.json.encode(r.detail).decode()) for r in rows),
    )
    db.execute("DELETE FROM audit WHERE time < ?", (time - AUDIT_DAYS * DAY_S,))
    db.execute(
        "DELETE FROM audit WHERE number <= (SELECT max(number) FROM audit) - ?", (AUDIT_ROWS,)
    )

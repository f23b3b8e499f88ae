"""Gives SQLite many rows in one statement.

Python lets go of its lock for each statement, and for each row of `executemany`. While another
thread reads a feed or plans, getting it back takes milliseconds, so a thousand rows would keep an
operator's command waiting for seconds.
"""

import sqlite3
from collections.abc import Sequence
from itertools import chain


def execute(db: sqlite3.Connection, statement: str, rows: Sequence[Sequence[object]]) -> None:
    """`{values}` in the statement stands for the rows, which are all of one length."""
    if not rows:
        return
    marks = f"({','.join('?' * len(rows[0]))})"
    most = db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // len(rows[0])
    for first in range(0, len(rows), most):
        some = rows[first : first + most]
        values = "VALUES " + ",".join([marks] * len(some))
        db.execute(statement.format(values=values), [*chain.from_iterable(some)])

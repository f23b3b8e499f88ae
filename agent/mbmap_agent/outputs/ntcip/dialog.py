"""The exchanges of NTCIP 1203: read what shows, store a message, activate it.

A datagram may be lost and its request repeated, and makers answer the same request differently.
So the answer to a SET is never taken for its outcome: the state is read back.
"""

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mbmap.errors import MbmapError
from mbmap_agent.outputs.ntcip import objects
from mbmap_agent.outputs.ntcip.objects import Column, Memory, MessageId, Row, RowStatus, message_crc
from mbmap_agent.outputs.ntcip.snmp import Oid, SetError, Snmp, Value

NO_MEMORY = 0  # some makers' word for blank
BUSY_S = 10.0  # the longest that a sign may take to validate a message
SETTLE_S = 3.0  # or to show one
FIRST_PAUSE_S = 0.05
ROWS_KEPT = 4  # so that a message which comes back need not be written again
ROWS_SEARCHED = 16  # of each memory, for one that is free

READ_ONLY = "the sign lets us read but not write: is the community or user read-only?"


class SignError(MbmapError):
    """The sign would not do what it was asked. `code` is its own reason, if it gave one."""

    def __init__(self, cause: str, code: int | None = None) -> None:
        super().__init__(cause)
        self.code = code


class TextError(SignError):
    """It will not show this text, and may well show another."""


class RowInUseError(SignError):
    """It will not let a row be modified, perhaps because that is showing."""


class ActivationError(SignError):
    """It will not put a stored message up."""


class Reading(NamedTuple):
    """What a sign says of itself at one moment. None where it does not say."""

    source: MessageId | None
    is_source_invalid: bool  # so its face may be dark, whatever text it holds
    multi: bytes | None
    owner: bytes
    priority: int | None
    minutes_left: int | None
    control_mode: int | None
    error_bits: int

    @property
    def is_blank_row(self) -> bool:
        return self.source is not None and self.source.row.memory == Memory.BLANK

    @property
    def is_blank(self) -> bool:
        if self.is_blank_row or (self.source and self.source.row.memory == NO_MEMORY):
            return True
        return self.source is None if self.multi is None else not self.multi.strip()


class Dialog:
    """Asks one sign. It writes only to rows that are free, or that it has written before."""

    def __init__(self, snmp: Snmp, owner: str) -> None:
        self._snmp, self._owner = snmp, owner
        self._stored: dict[bytes, MessageId] = {}  # by MULTI, the least recently used first

    def read(self) -> Reading:
        columns = Column.MULTI, Column.OWNER, Column.PRIORITY
        scalars = objects.SOURCE, objects.MINUTES_LEFT, objects.CONTROL_MODE, objects.ERROR_BITS
        row = objects.SHOWING
        values = self._snmp.get(*scalars, *(column.of(row) for column in columns))
        if not values:
            raise MbmapError("it answers SNMP, but not as an NTCIP 1203 sign does")
        source = MessageId.parse(_text(values, objects.SOURCE) or b"")
        lacking = [column for column in columns if not values.get(column.of(row))]
        is_stored = source and source.row.memory not in (NO_MEMORY, Memory.BLANK)
        if source and is_stored and lacking and values.get(Column.MULTI.of(row)) != b"":
            found = self._snmp.get(*(column.of(source.row) for column in lacking))
            values |= {
                c.of(row): found[c.of(source.row)] for c in lacking if c.of(source.row) in found
            }
            if Column.MULTI.of(row) not in values:
                source = None  # it names a row that it does not have
        priority = _number(values, Column.PRIORITY.of(row))
        if source and source.row.memory == Memory.BLANK:
            priority = source.row.number  # the standard's blank rows have these priorities
        return Reading(
            source=source,
            is_source_invalid=source is None and objects.SOURCE in values,
            multi=_text(values, Column.MULTI.of(row)),
            owner=_text(values, Column.OWNER.of(row)) or b"",
            priority=priority,
            minutes_left=_number(values, objects.MINUTES_LEFT),
            control_mode=_number(values, objects.CONTROL_MODE),
            error_bits=_number(values, objects.ERROR_BITS) or 0,
        )

    def own_multi(self, reading: Reading) -> bytes | None:
        """What shows, if it is a message of ours, from this run or an earlier one."""
        if reading.is_blank:
            return None
        if reading.multi is not None and reading.owner:
            if reading.owner.rstrip(b"\0 ") == self._signature(reading.multi):
                return reading.multi
            if not self._signature(reading.multi).startswith(reading.owner):  # not just cut short
                return None
        for multi, stored in self._stored.items():
            if stored == reading.source and reading.multi in (None, multi):
                return multi
        return None

    def store(
        self, multi: bytes, priority: int, rows: Sequence[Row], busy: Row | None
    ) -> MessageId:
        """Have the message valid in one of `rows`. The `busy` one is the last to be overwritten."""
        known = self._stored.get(multi)
        row, cells = self._find_row(multi, [known.row, *rows] if known else rows, busy)
        stored = MessageId(row, message_crc(multi))
        if not self._holds(row, cells, multi) or cells.get(Column.PRIORITY.of(row)) != priority:
            self._stored = {m: kept for m, kept in self._stored.items() if kept.row != row}
            try:
                self._open(row)
            except SignError:  # some signs count volatile rows that they do not have
                changeable = [other for other in rows if other.memory == Memory.CHANGEABLE]
                if row.memory != Memory.VOLATILE or not changeable:
                    raise
                return self.store(multi, priority, changeable, busy)
            self._write(row, multi, priority, cells)
            self._validate(stored)
        self._stored.pop(multi, None)
        self._stored[multi] = stored
        return stored

    def activate(self, message: MessageId, minutes: int, priority: int) -> None:
        code = message.activation(minutes, priority, self._snmp.own_ipv4())
        try:
            self._snmp.set({objects.ACTIVATE: code})
        except SetError as error:
            if error.is_forbidden:
                raise SignError(READ_ONLY) from None
            reason = _number(self._snmp.get(objects.ACTIVATION_ERROR), objects.ACTIVATION_ERROR)
            if reason == objects.BAD_SYNTAX:
                raise self._text_error() from None
            cause = objects.ACTIVATION_ERRORS.get(reason or 0, "it gives no reason")
            raise ActivationError(f"the sign refused to activate: {cause}", reason) from None

    def set_minutes_left(self, minutes: int) -> bool:
        try:
            self._snmp.set({objects.MINUTES_LEFT: minutes})
        except SetError:
            return False
        return True

    def read_until_showing(self, multi: bytes | None) -> Reading:
        """Until our own message on the sign is this one, or with None until there is none."""
        for _ in _attempts(SETTLE_S):
            if self.own_multi(reading := self.read()) == multi:
                break
        return reading

    def _signature(self, multi: bytes) -> bytes:
        """Another system may write over our text and leave the owner, so this names the text."""
        return f"{self._owner} {message_crc(multi):04X}".encode()

    def _holds(self, row: Row, cells: dict[Oid, Value], multi: bytes) -> bool:
        return (
            cells.get(Column.STATUS.of(row)) == RowStatus.VALID
            and cells.get(Column.MULTI.of(row)) == multi
            and cells.get(Column.CRC.of(row), message_crc(multi)) == message_crc(multi)
        )

    def _find_row(
        self, multi: bytes, rows: Sequence[Row], busy: Row | None
    ) -> tuple[Row, dict[Oid, Value]]:
        """The row that has the message, or else a free one, or else our least recently used."""
        own: dict[Row, dict[Oid, Value]] = {}
        for row in dict.fromkeys(rows):
            is_other_memory = any(kept.memory != row.memory and kept != busy for kept in own)
            if len(own) >= ROWS_KEPT or (is_other_memory and row.memory == Memory.CHANGEABLE):
                break
            cells = self._snmp.get(*(column.of(row) for column in Column))
            text, owner = _text(cells, Column.MULTI.of(row)), _text(cells, Column.OWNER.of(row))
            is_known = self._stored.get(text or b"", objects.BLANK).row == row
            if is_known or (text is not None and owner == self._signature(text)):
                if text == multi:
                    return row, cells
                own[row] = cells
            elif _is_free(cells.get(Column.STATUS.of(row)), text, owner):
                return row, cells
        if not own:
            raise SignError("others' messages fill the sign's memory: free two of its rows")
        used = [stored.row for stored in self._stored.values()]
        row = min(own, key=lambda row: (row == busy, used.index(row) if row in used else -1))
        return row, own[row]

    def _write(self, row: Row, multi: bytes, priority: int, cells: dict[Oid, Value]) -> None:
        values: dict[Oid, Value] = {
            Column.MULTI.of(row): multi,
            Column.OWNER.of(row): self._signature(multi),
            Column.PRIORITY.of(row): priority,
        }
        # These count towards the checksum, on the signs that have them.
        extras = (column.of(row) for column in (Column.BEACON, Column.PIXEL_SERVICE))
        values |= {oid: 0 for oid in extras if oid in cells}
        try:
            self._snmp.set(values)
        except SetError:
            try:
                self._snmp.set({Column.MULTI.of(row): values.pop(Column.MULTI.of(row))})
            except SetError:
                raise TextError("it would not store the text") from None
            for oid, value in values.items():
                with contextlib.suppress(SetError):
                    self._snmp.set({oid: value})

    def _open(self, row: Row) -> None:
        """Some signs will not modify a row until it has been cleared."""
        refusal = self._request(row, RowStatus.REQUEST_MODIFY)
        if self._status(row) == RowStatus.MODIFYING:
            return
        if refusal and refusal.is_forbidden:
            raise SignError(READ_ONLY)
        self._request(row, RowStatus.REQUEST_NOT_USED)
        self._request(row, RowStatus.REQUEST_MODIFY)
        if self._status(row) != RowStatus.MODIFYING:
            raise RowInUseError(f"the sign will not let its message {row.number} be modified")

    def _validate(self, message: MessageId) -> None:
        self._request(message.row, RowStatus.REQUEST_VALIDATE)
        status = self._status(message.row)
        if status == RowStatus.ERROR:
            raise self._text_error()
        if status != RowStatus.VALID:
            raise SignError("the sign does not finish validating the message")
        oid = Column.CRC.of(message.row)
        if (crc := _number(self._snmp.get(oid), oid)) not in (None, message.crc):
            raise SignError(
                f"the sign's checksum of the message is {crc:04X}, not {message.crc:04X}: "
                "it may hold another text"
            )

    def _request(self, row: Row, request: RowStatus) -> SetError | None:
        try:
            self._snmp.set({Column.STATUS.of(row): int(request)})
        except SetError as error:
            return error
        return None

    def _status(self, row: Row) -> int | None:
        """Once it is no longer validating."""
        oid = Column.STATUS.of(row)
        for _ in _attempts(BUSY_S):
            if (status := _number(self._snmp.get(oid), oid)) != RowStatus.VALIDATING:
                break
        return status

    def _text_error(self) -> TextError:
        values = self._snmp.get(objects.VALIDATION_ERROR, objects.SYNTAX_ERROR)
        general = objects.VALIDATION_ERRORS.get(_number(values, objects.VALIDATION_ERROR) or 0)
        code = None if general else _number(values, objects.SYNTAX_ERROR)
        cause = general or objects.SYNTAX_ERRORS.get(code or 0, "it gives no reason")
        return TextError(cause, code)


def rows_to_use(counts: dict[Memory, int]) -> list[Row]:
    """Volatile memory first, to spare the flash. From the top, as other systems start at 1."""
    return [
        Row(memory, number)
        for memory in (Memory.VOLATILE, Memory.CHANGEABLE)
        for number in range(counts[memory], 0, -1)[:ROWS_SEARCHED]
    ]


def _is_free(status: Value | None, text: bytes | None, owner: bytes | None) -> bool:
    """An empty row that is being modified may be one that we began before a crash."""
    return status == RowStatus.NOT_USED or (status != RowStatus.VALID and not (text or owner))


def _attempts(seconds: float) -> Iterator[None]:
    deadline, pause_s = time.monotonic() + seconds, FIRST_PAUSE_S
    yield
    while time.monotonic() < deadline:
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, 1.0)
        yield


def _number(values: dict[Oid, Value], oid: Oid) -> int | None:
    value = values.get(oid)
    if isinstance(value, int) and -0x8000 <= value <= 0xFFFF:
        return value & 0xFFFF  # a sign may send 16 bits as if they were signed
    return None


def _text(values: dict[Oid, Value], oid: Oid) -> bytes | None:
    value = values.get(oid)
    return value if isinstance(value, bytes) else None

"""A sign's controller: its objects, its table of messages, and what its face shows.

Objects are named as text, below 1.3.6.1.4.1.1206.4.2.3. Nothing here touches a socket.
"""

import binascii
import math
import re
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

from mbmap.signs.multi import Face

Matrix = Literal["character", "line", "full"]
Quirk = Literal[
    "version-1",  # no blank memory, and none of the objects that version 2 added
    "no-volatile",  # only changeable memory
    "no-beacons",  # no beacon or pixel service columns
    "no-font-table",
    "capitals-only",  # its font has no lower case
    "no-page-times",  # [pt] is an unsupported tag
    "bad-value",  # badValue where noSuchName is meant, as on a Daktronics
    "invalid-source",  # an invalid 6.5 after a power cut, as on a Skyline
    "silent-validation",  # no error code when validation fails, as on an ADDCO
    "locks-up",  # dead once 6.13 is set to anything but 0, as one Ledstar firmware
    "modify-error",  # genErr on the request to modify, until the row has been cleared
    "memory-0-blank",  # 6.5 is all zeros when it is blank
    "no-character-height",  # 2.1 is 0 on a line matrix
    "slow-validation",  # it stays in the state `validating` for two readings
    "restores-for-ever",  # after a power cut the last message comes back, with no end
    "wrong-crc",
]
QUIRKS: tuple[Quirk, ...] = get_args(Quirk)
Value = int | bytes

NO_SUCH_NAME, BAD_VALUE, GENERAL_ERROR = 2, 3, 5
CHANGEABLE, VOLATILE, CURRENT, BLANK = 3, 4, 5, 7
NOT_USED, MODIFYING, VALIDATING, VALID, ERROR, MODIFY, VALIDATE, CLEAR = range(1, 9)
LOCAL, CENTRAL = 2, 4
BY_CENTRAL, BY_POWER_RECOVERY, BY_LOST_LINK, BY_END_OF_DURATION = 8, 10, 12, 14
SIGN_TYPES = {"character": 4, "line": 5, "full": 6}
FOR_EVER = 65_535
BLANK_ID = bytes([BLANK, 0, 1, 0, 0])
ROWS = 8  # in each memory
FONT_ROW, FONT_NUMBER = 2, 7  # they differ, as they may on a real sign
FONT_HEIGHT, WIDEST, CHARACTER_GAP, LINE_GAP = 7, 5, 1, 2
GLYPHS = {c: 3 if chr(c) in " I1.,:'!" else WIDEST for c in range(ord(" "), ord("z") + 1)}

_COLUMNS = {3: "multi", 4: "owner", 5: "crc", 6: "beacon", 7: "service", 8: "priority", 9: "status"}
_TAGS = rb"\[\[|\]\]|\[[^\]]*\]"


class RequestError(Exception):
    """An SNMP v1 error, and the place in the request of the object that caused it."""

    def __init__(self, status: int, place: int = 0) -> None:
        self.status, self.place = status, place


@dataclass
class Stored:
    """A row of the message table."""

    multi: bytes = b""
    owner: bytes = b""
    crc: int = 0
    beacon: int = 0
    service: int = 0
    priority: int = 1
    status: int = NOT_USED
    busy_for: int = 0  # more readings of its status


def checksum(data: bytes) -> int:
    """X-25 is the standard library's CRC-CCITT with every bit's order reversed."""
    mirrored = bytes(int(f"{byte:08b}"[::-1], 2) for byte in data)
    digits = f"{binascii.crc_hqx(mirrored, 0xFFFF) ^ 0xFFFF:016b}"[::-1]
    return int(digits[8:] + digits[:8], 2)


class SignController:
    """Answers GETs and SETs as a sign does. Its other methods are what happens at the roadside."""

    def __init__(
        self,
        face: Face,
        matrix: Matrix = "full",
        quirks: Collection[Quirk] = (),
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.face, self.quirks, self._matrix, self._clock = face, set(quirks), matrix, clock
        self.control_mode, self.error_bits = CENTRAL, 0
        self.is_dead = False
        self.writes = Counter[int]()  # messages stored, by memory
        self.sets = 0
        memories = [CHANGEABLE] if "no-volatile" in quirks else [CHANGEABLE, VOLATILE]
        self.table = {(memory, n): Stored() for memory in memories for n in range(1, ROWS + 1)}
        # The messages for after a short and a long power cut, a lost link and a duration's end.
        self._settings: dict[str, Value] = {f"6.{n}.0": BLANK_ID for n in (8, 9, 12, 15)}
        self._settings["6.13.0"] = 0
        self._errors = {"5.9.0": 2, "6.17.0": 2, "6.18.0": 2}
        last = ord("Z" if "capitals-only" in quirks else "z")
        self.glyphs = {code: pixels for code, pixels in GLYPHS.items() if code <= last}
        self._facts = self._describe_hardware()
        self._heard_at = clock()
        self._source, self._current = BLANK_ID, Stored(status=VALID)
        self._source_mode, self._ends_at = BY_POWER_RECOVERY, math.inf

    @property
    def showing(self) -> str:
        """The MULTI on its face."""
        self._keep_time()
        return self._current.multi.decode("latin-1")

    def cut_power(self) -> None:
        self._keep_time()
        self.table = {at: Stored() if at[0] == VOLATILE else row for at, row in self.table.items()}
        if "restores-for-ever" in self.quirks:
            self._put_up(self._source, self._current, FOR_EVER, BY_POWER_RECOVERY)
        else:
            self._fall_back("6.9.0", BY_POWER_RECOVERY)
        if "invalid-source" in self.quirks:
            self._source = b"\xff" * 5

    def post(self, multi: str, priority: int, owner: str = "IRIS", minutes: int = FOR_EVER) -> None:
        """Be another system, which uses changeable message 1."""
        text, cell = multi.encode(), f"5.8.1.{{}}.{CHANGEABLE}.1".format
        self.set([(cell(9), CLEAR)])
        self.set([(cell(9), MODIFY)])
        self.set([(cell(3), text), (cell(4), owner.encode()), (cell(8), priority)])
        self.set([(cell(9), VALIDATE)])
        row = self.table[CHANGEABLE, 1]
        row.busy_for = 0
        code = minutes.to_bytes(2) + bytes([priority, CHANGEABLE, 0, 1]) + row.crc.to_bytes(2)
        self.set([("6.3.0", code + bytes(4))])

    # SNMP

    def get(self, name: str) -> Value | None:
        self._keep_time()
        self._heard_at = self._clock()
        if name.startswith("5.8.1."):
            value = self._cell(name)
            if name.startswith("5.8.1.9.") and value == VALIDATING:
                self.table[int(name.split(".")[4]), int(name.split(".")[5])].busy_for -= 1
            return value
        return self._facts[name] if name in self._facts else self._status().get(name)

    def names(self) -> list[str]:
        rows = [*self.table, (CURRENT, 1)]
        cells = (f"5.8.1.{column}.{m}.{n}" for column in _COLUMNS for m, n in rows)
        return [*self._facts, *self._status(), *(c for c in cells if self._cell(c) is not None)]

    def set(self, values: Sequence[tuple[str, Value]]) -> None:
        self.sets += 1
        for place, (name, value) in enumerate(values):
            if (held := self.get(name)) is None:
                raise RequestError(self.status_of_absent, place)
            if type(held) is not type(value):
                raise RequestError(BAD_VALUE, place)
            if name.startswith("5.8.1.9.") and len(values) > 1:
                raise RequestError(GENERAL_ERROR, place)  # a status must be set on its own
        for place, (name, value) in enumerate(values):
            try:
                self._set(name, value)
            except RequestError as error:
                raise RequestError(error.status, place) from None

    @property
    def status_of_absent(self) -> int:
        return BAD_VALUE if "bad-value" in self.quirks else NO_SUCH_NAME

    def _describe_hardware(self) -> dict[str, Value]:
        lines, width = self.face.lines, self.face.width
        has_lines, has_cells = self._matrix != "full", self._matrix == "character"
        tells_height = has_lines and "no-character-height" not in self.quirks
        facts: dict[str, Value] = {
            "1.2.0": SIGN_TYPES[self._matrix],
            "2.1.0": FONT_HEIGHT if tells_height else 0,
            "2.2.0": WIDEST if has_cells else 0,
            "2.3.0": lines * FONT_HEIGHT + (0 if has_lines else (lines - 1) * LINE_GAP),
            "2.4.0": width * WIDEST + (0 if has_cells else (width - 1) * CHARACTER_GAP),
            "4.5.0": FONT_NUMBER,
            "5.3.0": ROWS,
            "5.6.0": 0 if "no-volatile" in self.quirks else ROWS,
        }
        if "version-1" not in self.quirks:
            facts |= {"4.15.0": self.face.pages, "4.16.0": 500}
        if "no-font-table" not in self.quirks:
            facts["3.1.0"] = FONT_ROW
            fonts = {
                1: (1, 12, 3, 4),
                FONT_ROW: (FONT_NUMBER, FONT_HEIGHT, CHARACTER_GAP, LINE_GAP),
            }
            for row, font in fonts.items():
                facts |= {f"3.2.1.{c}.{row}": n for c, n in zip((2, 4, 5, 6), font, strict=True)}
            facts |= {f"3.4.1.2.{FONT_ROW}.{code}": width for code, width in self.glyphs.items()}
        return facts

    def _status(self) -> dict[str, Value]:
        left = (self._ends_at - self._clock()) / 60
        is_zeroed = self._source[0] == BLANK and {"memory-0-blank", "version-1"} & self.quirks
        return {
            "6.1.0": self.control_mode,
            "6.3.0": bytes(3) + self._source + bytes(4),
            "6.4.0": FOR_EVER if left == math.inf else max(math.ceil(left), 0),
            "6.5.0": bytes(5) if is_zeroed else self._source,
            "6.7.0": self._source_mode,
            "9.7.1.0": self.error_bits,
            **self._errors,
            **self._settings,
        }

    def _cell(self, name: str) -> Value | None:
        match [int(number) for number in name.split(".")[3:]]:
            case [column, memory, number] if column in _COLUMNS:
                row = self._row(memory, number)
            case _:
                return None
        if row is None or (column in (6, 7) and "no-beacons" in self.quirks):
            return None
        if column == 9 and row.busy_for:
            return VALIDATING
        value: Value = getattr(row, _COLUMNS[column])
        return value

    def _row(self, memory: int, number: int) -> Stored | None:
        if memory == BLANK and 1 <= number <= 255 and "version-1" not in self.quirks:
            return Stored(priority=number, status=VALID)
        return (
            self._current if (memory, number) == (CURRENT, 1) else self.table.get((memory, number))
        )

    def _set(self, name: str, value: Value) -> None:
        if isinstance(value, int) and not 0 <= value <= FOR_EVER:
            raise RequestError(BAD_VALUE)
        if name == "6.3.0" and isinstance(value, bytes):
            self._activate(value)
        elif name in self._settings:
            if isinstance(value, bytes) and len(value) != len(BLANK_ID):
                raise RequestError(BAD_VALUE)
            self._settings[name] = value
            self.is_dead |= name == "6.13.0" and value != 0 and "locks-up" in self.quirks
        elif name != "6.4.0" and not name.startswith("5.8.1."):
            raise RequestError(NO_SUCH_NAME)  # it is read-only
        elif self.control_mode == LOCAL:
            raise RequestError(GENERAL_ERROR)
        elif name == "6.4.0":
            self._last_for(int(value))
        else:
            self._set_cell(*map(int, name.split(".")[3:]), value=value)

    def _set_cell(self, *index: int, value: Value) -> None:
        column, memory, number = index
        if (row := self.table.get((memory, number))) is None or column == 5:
            raise RequestError(NO_SUCH_NAME)
        if column != 9:
            if row.status != MODIFYING:
                raise RequestError(GENERAL_ERROR)
            limits = {6: range(2), 7: range(2), 8: range(1, 256)}
            if column in limits and value not in limits[column]:
                raise RequestError(BAD_VALUE)
            setattr(row, _COLUMNS[column], value)
        elif row.busy_for:
            raise RequestError(BAD_VALUE)
        elif value == CLEAR:
            self.table[memory, number] = Stored()
        elif value == MODIFY:
            if "modify-error" in self.quirks and row.status != NOT_USED:
                raise RequestError(GENERAL_ERROR)
            row.status = MODIFYING
        elif value == VALIDATE and row.status == MODIFYING:
            self.writes[memory] += 1
            self._validate(row)
        else:
            raise RequestError(BAD_VALUE)

    # Messages

    def _validate(self, row: Stored) -> None:
        fault = self._syntax_fault(row.multi)
        row.status = ERROR if fault else VALID
        row.crc = checksum(row.multi + bytes([row.beacon, row.service]))
        if "wrong-crc" in self.quirks:
            row.crc ^= 1
        if "slow-validation" in self.quirks:
            row.busy_for = 2
        is_told = fault and "silent-validation" not in self.quirks
        self._errors |= {"5.9.0": 5 if is_told else 2, "6.18.0": fault if is_told else 2}

    def _syntax_fault(self, multi: bytes) -> int:
        known = rb"\[(nl\d*|np|j[lp]\d?|/?fl[to\d]*|fo\d*)\]"
        if "no-page-times" not in self.quirks:
            known += rb"|\[pt\d*(o\d*)?\]"
        for tag in re.findall(_TAGS, multi):
            if tag not in (b"[[", b"]]") and not re.fullmatch(known, tag, re.IGNORECASE):
                return 3
        pages = _pages_in(multi)
        lines = [line for page in pages for line in page]
        if any(code not in self.glyphs for line in lines for code in line):
            return 7
        if len(pages) > self.face.pages:
            return 12
        is_too_tall = any(len(page) > self.face.lines for page in pages)
        return 5 if is_too_tall or not all(map(self._fits, lines)) else 0

    def _fits(self, line: bytes) -> bool:
        if self._matrix == "character":
            return len(line) <= self.face.width
        pixels = sum(GLYPHS[code] + CHARACTER_GAP for code in line)
        return pixels <= self.face.width * (WIDEST + CHARACTER_GAP)

    def _activate(self, code: bytes) -> None:
        if len(code) != 12:
            raise RequestError(BAD_VALUE)
        priority, memory, number, crc = code[2], code[3], int.from_bytes(code[4:6]), code[6:8]
        row = self._row(memory, number)
        if self.control_mode == LOCAL:
            fault = 9
        elif row is None:
            fault = 6 if (memory, 1) in self.table else 5
        elif row.status != VALID or row.busy_for:
            fault = 4
        elif row.crc.to_bytes(2) != crc:
            fault = 7
        elif priority < self._current.priority:
            fault = 3
        else:
            self._errors["6.17.0"] = 2
            self._put_up(code[3:8], row, int.from_bytes(code[:2]), BY_CENTRAL)
            return
        self._errors["6.17.0"] = fault
        raise RequestError(GENERAL_ERROR)

    def _put_up(self, source: bytes, row: Stored, minutes: int, mode: int) -> None:
        self._source, self._current, self._source_mode = source, replace(row), mode
        self._last_for(minutes)

    def _last_for(self, minutes: int) -> None:
        self._ends_at = math.inf if minutes == FOR_EVER else self._clock() + 60 * minutes

    def _fall_back(self, setting: str, mode: int) -> None:
        source = self._settings[setting]
        assert isinstance(source, bytes)
        row = self._row(source[0], int.from_bytes(source[1:3]))
        if row is None or row.status != VALID:
            source, row = BLANK_ID, Stored(status=VALID)
        self._put_up(source, row, FOR_EVER, mode)

    def _keep_time(self) -> None:
        now, patience_min = self._clock(), int(self._settings["6.13.0"])
        if now >= self._ends_at:
            self._fall_back("6.15.0", BY_END_OF_DURATION)
        if patience_min and now - self._heard_at >= 60 * patience_min:
            self._fall_back("6.12.0", BY_LOST_LINK)


def _pages_in(multi: bytes) -> list[list[bytes]]:
    """Each page's lines, without their tags."""

    def replacement(tag: re.Match[bytes]) -> bytes:
        breaks = {b"[[": b"[", b"]]": b"]", b"[nl": b"\n", b"[np": b"\f"}
        return breaks.get(tag[0][:3].lower(), b"")

    return [page.split(b"\n") for page in re.sub(_TAGS, replacement, multi).split(b"\f")]

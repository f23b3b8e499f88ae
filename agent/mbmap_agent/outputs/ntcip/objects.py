"""The objects, codes and checksum of NTCIP 1203 that mbmap uses."""

import struct
from enum import IntEnum
from typing import NamedTuple

from mbmap_agent.outputs.ntcip.snmp import Oid

_DMS = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 3)

SIGN_TYPE = (*_DMS, 1, 2, 0)
CHARACTER_HEIGHT = (*_DMS, 2, 1, 0)  # in pixels; 0 if it varies
CHARACTER_WIDTH = (*_DMS, 2, 2, 0)
SIGN_HEIGHT = (*_DMS, 2, 3, 0)
SIGN_WIDTH = (*_DMS, 2, 4, 0)
FONT_COUNT = (*_DMS, 3, 1, 0)
DEFAULT_FONT = (*_DMS, 4, 5, 0)
MAX_PAGES = (*_DMS, 4, 15, 0)
MAX_MULTI_LENGTH = (*_DMS, 4, 16, 0)
MAX_CHANGEABLE = (*_DMS, 5, 3, 0)
MAX_VOLATILE = (*_DMS, 5, 6, 0)
VALIDATION_ERROR = (*_DMS, 5, 9, 0)
CONTROL_MODE = (*_DMS, 6, 1, 0)
ACTIVATE = (*_DMS, 6, 3, 0)
MINUTES_LEFT = (*_DMS, 6, 4, 0)
SOURCE = (*_DMS, 6, 5, 0)
END_OF_DURATION = (*_DMS, 6, 15, 0)
ACTIVATION_ERROR = (*_DMS, 6, 17, 0)
SYNTAX_ERROR = (*_DMS, 6, 18, 0)
ERROR_BITS = (*_DMS, 9, 7, 1, 0)


class FontColumn(IntEnum):
    NUMBER = 2
    HEIGHT = 4
    CHARACTER_SPACING = 5
    LINE_SPACING = 6

    def of(self, font_row: int) -> Oid:
        return (*_DMS, 3, 2, 1, self.value, font_row)


def glyph_width(font_row: int, character: str) -> Oid:
    return (*_DMS, 3, 4, 1, 2, font_row, ord(character))


class Memory(IntEnum):
    CHANGEABLE = 3  # often flash, which wears out
    VOLATILE = 4
    CURRENT = 5  # a copy of what shows
    BLANK = 7


class Row(NamedTuple):
    """A place in the sign's table of messages."""

    memory: int
    number: int


SHOWING = Row(Memory.CURRENT, 1)


class Column(IntEnum):
    MULTI = 3
    OWNER = 4
    CRC = 5
    BEACON = 6
    PIXEL_SERVICE = 7
    PRIORITY = 8
    STATUS = 9

    def of(self, row: Row) -> Oid:
        return (*_DMS, 5, 8, 1, self.value, int(row.memory), row.number)


class RowStatus(IntEnum):
    NOT_USED = 1
    MODIFYING = 2
    VALIDATING = 3
    VALID = 4
    ERROR = 5
    REQUEST_MODIFY = 6
    REQUEST_VALIDATE = 7
    REQUEST_NOT_USED = 8


class MessageId(NamedTuple):
    """A stored message, as an activation names it and as the sign says what it shows."""

    row: Row
    crc: int

    @classmethod
    def parse(cls, code: bytes) -> "MessageId | None":
        if len(code) != 5:
            return None
        memory, number, crc = struct.unpack(">BHH", code)
        return cls(Row(memory, number), crc) if memory <= Memory.BLANK else None

    def activation(self, minutes: int, priority: int, sender: bytes) -> bytes:
        return struct.pack(">HBBHH4s", minutes, priority, *self.row, self.crc, sender)


BLANK = MessageId(Row(Memory.BLANK, 1), 0)

TYPES_WITH_FIXED_LINES = (4, 5, 132, 133)  # matrices of characters and of lines; then portable ones
LOCAL_MODE, CENTRAL_MODES = 2, (4, 5)

OUTRANKED, IN_LOCAL_MODE, BAD_SYNTAX = 3, 9, 8
ACTIVATION_ERRORS = {
    OUTRANKED: "a message of higher priority is showing",
    4: "the stored message is not valid",
    5: "it has no such memory",
    6: "it has no such message",
    7: "the checksum is wrong",
    BAD_SYNTAX: "it cannot show the text",
    IN_LOCAL_MODE: "it is in local mode",
}
VALIDATION_ERRORS = {3: "its beacons are at fault", 4: "its pixel service is at fault"}
UNSUPPORTED_TAGS, TOO_MANY_PAGES = (3, 4), 12
SYNTAX_ERRORS = {
    3: "it does not know a tag",
    4: "it does not know a tag's value",
    5: "the text is too big",
    6: "the font is not defined",
    7: "its font lacks a character",
    11: "two tags conflict",
    TOO_MANY_PAGES: "there are too many pages",
}
ERRORS_BY_BIT = (
    "an unnamed error",
    "a communications error",
    "a power error",
    "an error in an attached device",
    "a lamp error",
    "a pixel error",
    "a photocell error",
    "a message error",
    "a controller error",
    "a temperature warning",
    "a climate control error",
    "a critical temperature",
    "a drum rotor error",
    "an open door",
    "a humidity warning",
)
DARKENING_BITS = (2, 7, 8, 11)  # with one of these, the face may be dark whatever is active


def message_crc(multi: bytes, beacon: int = 0, pixel_service: int = 0) -> int:
    """CRC-16/X-25, with its two bytes swapped."""
    crc = 0xFFFF
    for byte in (*multi, beacon, pixel_service):
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0x8408 if crc & 1 else crc >> 1
    return int.from_bytes((crc ^ 0xFFFF).to_bytes(2, "little"), "big")

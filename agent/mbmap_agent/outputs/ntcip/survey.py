"""Reads what a sign is: its face, its font and its memory."""

import string
from typing import NamedTuple

from mbmap.errors import MbmapError
from mbmap.signs.multi import MAX_MULTI_LENGTH, Face
from mbmap_agent.outputs.ntcip import objects
from mbmap_agent.outputs.ntcip.objects import FontColumn, Memory, MessageId
from mbmap_agent.outputs.ntcip.snmp import Oid, Snmp, Value

MOST_PAGES = 2  # that a driver can read, however many the sign can hold
MAX_FONTS = 32
OBJECTS_PER_REQUEST = 12  # an SNMP agent need not take over 484 bytes
USUAL_HEIGHT = 7  # in pixels, with a width of 5 and gaps of 1


class Profile(NamedTuple):
    """What does not change while a sign runs."""

    face: Face
    has_lower_case: bool
    max_multi_length: int
    rows: dict[Memory, int]  # how many messages each memory holds
    outlasts_duration: bool  # it is set to keep a message up when that message's time is over


class _Font(NamedTuple):
    """In pixels."""

    height: int
    widest: int  # of its capitals and digits, so that any line of that many fits
    character_spacing: int
    line_spacing: int
    has_lower_case: bool


def survey(snmp: Snmp, face: Face | None) -> Profile:
    """`face` is the user's word for it, which is taken over the sign's."""
    values = snmp.get(
        objects.CHARACTER_HEIGHT,
        objects.CHARACTER_WIDTH,
        objects.SIGN_HEIGHT,
        objects.SIGN_WIDTH,
        objects.DEFAULT_FONT,
        objects.MAX_CHANGEABLE,
        objects.MAX_VOLATILE,
    )
    # Signs of the standard's first version lack some of these.
    values |= snmp.get(objects.SIGN_TYPE, objects.FONT_COUNT, objects.END_OF_DURATION)
    values |= snmp.get(objects.MAX_PAGES, objects.MAX_MULTI_LENGTH)
    numbers = _numbers(values)
    font = _default_font(snmp, numbers)
    at_end = values.get(objects.END_OF_DURATION)
    ending = MessageId.parse(at_end) if isinstance(at_end, bytes) else None
    return Profile(
        face=face or _face(numbers, font),
        has_lower_case=font.has_lower_case,
        max_multi_length=numbers.get(objects.MAX_MULTI_LENGTH) or MAX_MULTI_LENGTH,
        rows={
            Memory.VOLATILE: numbers.get(objects.MAX_VOLATILE, 0),
            Memory.CHANGEABLE: numbers.get(objects.MAX_CHANGEABLE, 1),
        },
        outlasts_duration=ending is not None and ending.row.memory == Memory.CURRENT,
    )


def _face(numbers: dict[Oid, int], font: _Font) -> Face:
    def fitting(pixels: Oid, cell: Oid, size: int, gap: int) -> int:
        """The gaps between a sign's fixed cells or lines have no pixels."""
        room = numbers.get(pixels, 0)
        count = room // numbers[cell] if numbers.get(cell) else (room + gap) // (size + gap)
        return min(count, 255)

    # Some line matrices give a character height of 0, as a full matrix does.
    has_lines = numbers.get(objects.SIGN_TYPE) in objects.TYPES_WITH_FIXED_LINES
    line_gap = 0 if has_lines else font.line_spacing
    lines = fitting(objects.SIGN_HEIGHT, objects.CHARACTER_HEIGHT, font.height, line_gap)
    width = fitting(
        objects.SIGN_WIDTH, objects.CHARACTER_WIDTH, font.widest, font.character_spacing
    )
    if not (lines and width):
        raise MbmapError('the sign does not give a usable size: set its face, such as "3x18x2"')
    return Face(lines, width, min(numbers.get(objects.MAX_PAGES) or MOST_PAGES, MOST_PAGES))


def _default_font(snmp: Snmp, numbers: dict[Oid, int]) -> _Font:
    """What the sign does not say is taken from the usual font of 5 by 7."""
    row = _row_of_font(snmp, numbers.get(objects.DEFAULT_FONT), numbers.get(objects.FONT_COUNT))
    found = _read(snmp, [column.of(row) for column in FontColumn])
    found |= _read(snmp, [objects.glyph_width(row, letter) for letter in "Ee"])
    glyphs = [objects.glyph_width(row, c) for c in string.ascii_uppercase + string.digits]
    has_glyphs = bool(found.get(objects.glyph_width(row, "E")))
    if has_glyphs and not numbers.get(objects.CHARACTER_WIDTH):
        found |= _read(snmp, glyphs)
    height = found.get(FontColumn.HEIGHT.of(row)) or numbers.get(objects.CHARACTER_HEIGHT)
    height = height or USUAL_HEIGHT
    usual_gap = max(height // USUAL_HEIGHT, 1)
    return _Font(
        height=height,
        widest=max(found.get(glyph, 0) for glyph in glyphs) or max(5 * height // USUAL_HEIGHT, 1),
        character_spacing=found.get(FontColumn.CHARACTER_SPACING.of(row), usual_gap),
        line_spacing=found.get(FontColumn.LINE_SPACING.of(row), usual_gap),
        has_lower_case=bool(found.get(objects.glyph_width(row, "e"))) or not has_glyphs,
    )


def _row_of_font(snmp: Snmp, number: int | None, count: int | None) -> int:
    """A font's number need not be its row."""
    for row in range(1, min(count or MAX_FONTS, MAX_FONTS) + 1):
        found = snmp.get(FontColumn.NUMBER.of(row))
        if number in found.values():
            return row
        if not (found or count):
            break
    return 1


def _read(snmp: Snmp, oids: list[Oid]) -> dict[Oid, int]:
    found: dict[Oid, Value] = {}
    for first in range(0, len(oids), OBJECTS_PER_REQUEST):
        found |= snmp.get(*oids[first : first + OBJECTS_PER_REQUEST])
    return _numbers(found)


def _numbers(values: dict[Oid, Value]) -> dict[Oid, int]:
    return {oid: v for oid, v in values.items() if isinstance(v, int) and 0 <= v <= 0xFFFF}

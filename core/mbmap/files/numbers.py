"""Numbers as a spreadsheet writes them, with either decimal mark and with grouped thousands."""

import copy
import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import numpy as np

from mbmap.errors import InputError
from mbmap.model.arrays import Floats

MAX_LENGTH = 400

_USUAL_MARKS = {",": ".", ";": ",", "\t": ".", "|": "."}  # the decimal mark, by delimiter
_OTHER = {".": ",", ",": "."}
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_PLAIN_CHARACTERS = re.compile(r"[0-9.eE+-]*")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # a decimal, or thousands
_DECIMAL = re.compile(r"[+-]?[0-9., '\xa0\u202f]*[0-9]([.,])[0-9]+([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' \xa0\u202f])[0-9]{3}(\1[0-9]{3})*")


class Numbers:
    """Those of one file. Its other numbers tell whether 1.200 is a decimal or thousands."""

    def __init__(self, delimiter: str, has_quotes: bool, cells: Callable[[str], list[str]]) -> None:
        self._delimiter, self._cells = delimiter, cells
        # Between commas, no number can show a decimal comma unless it is quoted.
        self._is_plain = delimiter == "," and not has_quotes
        self._marks: dict[str, set[str] | None] = {}  # in each column of numbers, once needed
        self._groupings: dict[str, set[str]] = {}  # in each column of whole numbers

    def expect(self, *columns: str) -> None:
        """Lets these columns show the decimal mark before their own first number is read."""
        self._marks = dict.fromkeys(columns) | self._marks

    def for_cells(self, cells: Callable[[str], list[str]]) -> Self:
        """For further columns of the same file, which must not sway how these are read."""
        other = copy.copy(self)
        other._cells, other._marks, other._groupings = cells, dict(self._marks), {}
        return other

    def value(self, text: str, column: str, low: float, high: float, is_whole: bool) -> float:
        if not text:
            raise InputError(f"{column} is empty")
        if len(text) > MAX_LENGTH:
            raise InputError(f"{column} {text[:20]!r}... is not a number")
        self._marks.setdefault(column, None)
        plain = _PLAIN.fullmatch(text) and (self._is_plain or not _EITHER.fullmatch(text))
        value = float(text if plain else self._respelled(text, column, high, is_whole))
        if not math.isfinite(value):
            raise InputError(f"{column} {text!r} is not a finite number")
        if value < low:
            raise InputError(f"{column} {text} is {'negative' if low == 0 else f'below {low:g}'}")
        if value > high:
            raise InputError(f"{column} {text} is above {high:g}")
        if is_whole and not value.is_integer():
            raise InputError(f"{column} {text} is not a whole number")
        return value

    def values(self, texts: list[str], column: str, high: float) -> Floats:
        """`value` for each, from 0 to `high`, and far quicker if all are plain."""
        self._marks.setdefault(column, None)
        is_short = max(map(len, texts), default=0) <= MAX_LENGTH
        if self._is_plain and is_short and _PLAIN_CHARACTERS.fullmatch("".join(texts)):
            with suppress(ValueError):
                values = np.fromiter(map(float, texts), np.float64, len(texts))
                if values.min() >= 0 and values.max() <= high:
                    return values
        return np.array([self.value(text, column, 0, high, False) for text in texts])

    def _respelled(self, text: str, column: str, high: float, is_whole: bool) -> str:
        """As Python reads it."""
        if text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
            return text
        text = text.replace("\u2212", "-").replace("\u2019", "'")
        if not _EITHER.fullmatch(text):
            mark = _mark_in(text)
        elif high < 1000:
            mark = text[-4]  # a weight or a latitude has no thousands
        elif not (mark := self._shown_mark(column) or self._likely_mark(text, column, is_whole)):
            raise InputError(
                f"{column} {text!r} is ambiguous: write {text[:-4]}{text[-3:]} for thousands, "
                f"or {text}0 for a decimal"
            )
        whole, _, fraction = text.rpartition(mark) if mark and mark in text else (text, "", "")
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"[^0-9+-]", "", whole)
        if not _PLAIN.fullmatch(spelled := f"{whole}.{fraction}"):
            raise InputError(f"{column} {text!r} is not a number")
        return spelled

    def _shown_mark(self, column: str) -> str | None:
        """The one that the unambiguous numbers agree on: this column's, or else the others'.

        Ids and dates, such as 1.5 and 04.03.2027, say nothing about it.
        """
        for name, marks in self._marks.items():
            if marks is None:
                self._marks[name] = set(filter(None, map(_mark_in, set(self._cells(name)))))
        marks = self._marks[column] or {m for own in self._marks.values() for m in own or ()}
        return next(iter(marks)) if len(marks) == 1 else None

    def _likely_mark(self, text: str, column: str, is_whole: bool) -> str | None:
        own, usual = text[-4], _USUAL_MARKS[self._delimiter]
        if not is_whole or (self._delimiter, own) == (",", "."):
            return own if own == usual else None
        # Where numbers are whole, 1,200 shows that commas group them. 1,000 does not.
        if column not in self._groupings:
            either = filter(_EITHER.fullmatch, self._cells(column))
            self._groupings[column] = {cell[-4] for cell in either if not cell.endswith("000")}
        return _OTHER[own] if own != usual and own in self._groupings[column] else None


def _mark_in(text: str) -> str | None:
    """The decimal mark, if this number shows it."""
    if grouped := _GROUPED.fullmatch(text[:MAX_LENGTH]):
        return _OTHER.get(grouped[1]) if grouped[2] else None  # 1.200.000 has no decimal
    decimal = _DECIMAL.fullmatch(text[:MAX_LENGTH])
    return decimal[1] if decimal else None

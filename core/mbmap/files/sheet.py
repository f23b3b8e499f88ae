"""A CSV file as people save it, read so that every fault names its file, line and cause."""

import copy
import csv
import difflib
import io
import math
import re
import unicodedata
import weakref
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain, islice, repeat
from operator import itemgetter
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from mbmap.errors import InputError
from mbmap.files.columns import Column, split_columns
from mbmap.files.formulas import unguarded
from mbmap.files.numbers import Numbers
from mbmap.files.text import read_text
from mbmap.model.arrays import Floats
from mbmap.model.entities import MAX_FACTOR, MAX_ID_LENGTH, MAX_SIZE

MAX_TITLE_LINES = 20
MAX_FAULTS = 1000
MAX_CELLS = 50_000_000
MAX_CELL_LENGTH = 1 << 20

T = TypeVar("T")
Cells = dict[str, str]

_DELIMITERS = ",;\t|"
_END = "\0"  # in no text that `read_text` returns
_NO_VALUE = ("NA", "N/A", "n/a", "NaN", "NULL", "null")  # "na" and "nan" are languages
_TOTAL = re.compile(r"(Grand [Tt]otal|Totals?|TOTALS?|Sum|SUM|Summe|Gesamt|Totaal|Totale):?")


class Faults(list[str]):
    """The faults found in a folder so far. Reading goes on past a bad line, up to a limit."""

    def __init__(self) -> None:
        super().__init__()
        self.doubts: list[str] = []  # what may be meant, but looks like a slip

    def add(self, fault: str) -> None:
        if len(self) < MAX_FAULTS:
            self.append(fault)
        if len(self) >= MAX_FAULTS:
            raise InputError(self[0])

    def stop_if_any(self) -> None:
        if self:
            raise InputError(self[0])


class KnownIds:
    """A set of ids that can also name the one that a misspelt id was meant to be."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.all = set(ids)

    def look_alike(self, name: str) -> str | None:
        """The one id that differs from this only as another program may have saved it."""
        return self._by_look.get(_look(name))

    @cached_property
    def _by_look(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        for name in self.all:
            look = _look(name)
            found[look] = None if look in found else name
        return found


def _look(name: str) -> str:
    """The same for 7 and 7.0, for either kind of space, and however an accent is encoded."""
    whole = re.fullmatch(r"(-?[0-9]+)[.,]0+", name)
    return whole[1] if whole else unicodedata.normalize("NFC", name).replace("\xa0", " ")


class Sheet:
    """A column may go by several headings, as in "lon|longitude|x": the first that is there counts.

    A fault in a cell is noted and a stand-in returned, so that the rest of its line is checked too.
    Nothing that was read may be used before `Faults.stop_if_any`.
    """

    def __init__(
        self,
        path: Path,
        faults: Faults,
        required: Sequence[str],
        optional: Sequence[str] = (),
        text: str | None = None,
        of_features: bool = False,
    ) -> None:
        """`text` stands in for the file's own. With `of_features`, a line is a layer's feature."""
        self.path, self._faults, self._of_features = path, faults, of_features
        self.line = 0  # the one being parsed
        self._body = ""  # all below the header, if no cell is quoted
        self._places: dict[str, int] = {}
        self._headings: list[str] = []
        self._header_line = 1
        self._delimiter, self._width = ",", 0
        self._is_whole = self._has_guards = False
        self._numbers = Numbers(",", False, self._weak_column())
        csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL_LENGTH))
        try:
            self._load(read_text(path) if text is None else text, required, optional)
        except InputError as error:
            faults.add(str(error))

    def _load(self, text: str, required: Sequence[str], optional: Sequence[str]) -> None:
        if len(text) > MAX_CELLS and sum(map(text.count, _DELIMITERS + "\r\n")) > MAX_CELLS:
            raise InputError(f"{self.path}: the file has more than {MAX_CELLS:,} cells")
        self._has_guards, is_simple = "'" in text, _is_simple(text)
        if is_simple:
            lines = [line[0] for line in islice(re.finditer("(?m)^.*", text), MAX_TITLE_LINES)]
        else:
            lines = list(io.StringIO(text, newline=""))
        header = self._find_columns(lines[:MAX_TITLE_LINES], required, optional)
        self._numbers = Numbers(self._delimiter, '"' in text, self._weak_column())
        if is_simple:
            self._body = text[sum(map(len, lines[:header])) + header :]
            self._is_whole = True
            return

        # A quotation mark that is never closed swallows every line after it, this last one too.
        body = chain(islice(lines, header, None), [_END])
        reader = csv.reader(body, delimiter=self._delimiter, skipinitialspace=True)
        number = header + 1
        try:
            for cells in reader:
                if cells == [_END]:
                    break
                last = header + reader.line_num
                if last > number and not self._is_closed(lines[number - 1 : last]):
                    raise csv.Error("a quotation mark is never closed")
                if "".join(cells).strip():
                    self._lines.append((number, cells))
                number = last + 1
        except csv.Error as error:
            raise InputError(f"{self.path}, line {number}: {error}") from None
        self._is_whole = True

    @cached_property
    def _lines(self) -> list[tuple[int, list[str]]]:
        """Each line's number and cells. A long file that is read by columns never needs them."""
        split = map(str.split, self._body.split("\n"), repeat(self._delimiter))
        rows = enumerate(split, self._header_line + 1)
        return [(n, row) for n, row in rows if row[0].strip() or "".join(row).strip()]

    def _is_closed(self, lines: list[str]) -> bool:
        """Whether a cell of several lines ends as one should, and not at the next cell's quote."""
        unpadded = (re.sub('" +', '"', line) for line in lines)
        try:
            next(
                csv.reader(unpadded, delimiter=self._delimiter, skipinitialspace=True, strict=True)
            )
        except csv.Error:
            return False
        return True

    def _find_columns(
        self, top: list[str], required: Sequence[str], optional: Sequence[str]
    ) -> int:
        """The header is the first line that, with some delimiter, names the most of our columns."""

        def found(columns: Sequence[str], names: list[str]) -> dict[str, str]:
            headings = (column.split("|") for column in columns)
            return {own[0]: name for own in headings for name in reversed(own) if name in names}

        guesses = [
            (number, delimiter, _names(line, delimiter))
            for number, line in enumerate(top or [""], 1)
            for delimiter in _DELIMITERS
        ]
        header, self._delimiter, names = max(
            guesses, key=lambda guess: len(found(required or optional, guess[2]))
        )
        where, headings = f"{self.path}, line {header}", found([*required, *optional], names)
        needed = [column.partition("|")[0] for column in required]
        if missing := [repr(column) for column in needed if column not in headings]:
            subject = f"column {missing[0]} is"
            if missing[1:]:
                subject = f"columns {', '.join(missing)} are"
            raise InputError(f"{where}: the {subject} missing; it needs {','.join(needed)}")
        for heading in headings.values():
            if names.count(heading) > 1:
                raise InputError(f"{where}: the column {heading!r} is there twice")
        self._places = {column: names.index(heading) for column, heading in headings.items()}
        self._headings, self._header_line, self._width = names, header, len(names)
        absent = [own for column in optional if not self.has(own := column.partition("|")[0])]
        self._doubt_near_misses(absent)
        return header

    def _doubt_near_misses(self, absent: list[str]) -> None:
        used = {self._headings[place] for place in self._places.values()}
        for name in sorted(set(self._headings[:1000]) - used):
            if meant := _near_miss(name, absent):
                self._faults.doubts.append(
                    f"{self.path}, line {self._header_line}: the column {name[:40]!r} is ignored; "
                    f"did you mean {meant}?"
                )

    def with_columns(self, optional: Sequence[str], faults: Faults) -> Self:
        """The same lines with further columns. Reading them changes nothing in this sheet."""
        wider = copy.copy(self)
        wider._faults, wider.line = faults, self._header_line
        present = [column for column in optional if column in self._headings]
        wider._places = self._places | {column: self._headings.index(column) for column in present}
        wider._numbers = self._numbers.for_cells(wider._weak_column())
        for column in present:
            if self._headings.count(column) > 1:
                wider.fault(f"the column {column!r} is there twice")
        wider._doubt_near_misses([column for column in optional if column not in present])
        return wider

    def require(self, column: str) -> None:
        """An optional column, now that it is known to be needed. Without it, no line is read."""
        if self._headings and not self.has(column):
            self.line, self._lines = self._header_line, []
            self.fault(f"the column {column!r} is missing")

    def read(
        self, parse: Callable[[Cells], T], key: Sequence[str] = (), defaults: Cells | None = None
    ) -> list[T]:
        """Parse each line. The `key` columns hold ids, and no two lines may agree in them all.

        `defaults` names, for a column that may be empty, the column that then stands in for it.
        """
        parsed, first_lines = [], dict[object, int]()
        places, stand_ins = list(self._places.items()), list((defaults or {}).items())
        key_of = itemgetter(*key) if key else None
        lines = self._lines[:-1] if self._ends_in_totals() else self._lines
        for number, row in lines:
            self.line = number
            try:
                if len(row) != self._width:
                    row = self._evened(row)
                cells = {name: row[place].strip() for name, place in places}
                if self._has_guards:
                    cells = {name: unguarded(cell) for name, cell in cells.items()}
                for name, other in stand_ins:
                    cells[name] = cells.get(name) or cells[other]
                is_new = not key_of or first_lines.setdefault(key_of(cells), number) == number
                for name in key:
                    is_new |= not self.id(cells, name)  # one fault is enough for a bad id
                if is_new:
                    parsed.append(parse(cells))
                elif key_of:
                    named = ", ".join(f"{name} {cells[name]!r}" for name in key)
                    self.fault(f"{named} is repeated from line {first_lines[key_of(cells)]}")
                    parse(cells)  # for its other faults
            except InputError as error:
                self.fault(str(error))
        if lines is not self._lines:
            self.line = self._lines[-1][0]
            self.fault("this row holds the totals of the others; delete it")
        return parsed

    def whole_columns(self) -> dict[str, Column] | None:
        """Each column's cells, unchecked. None if the lines need the care that `read` takes."""
        if not self._is_whole or self._has_guards:
            return None
        columns = split_columns(self._body, self._delimiter, self._width)
        last_line = self._body[self._body.rfind("\n", 0, -1) + 1 :]
        if not columns or _TOTAL.search(last_line):
            # Splitting it into lines takes out the quotation marks and the blank lines.
            text = "\n".join(_END.join(row) for _, row in self._lines)
            columns = split_columns(text, _END, self._width)
            if not columns or len(columns[0].starts) != len(self._lines) or self._ends_in_totals():
                return None
        return {name: columns[place] for name, place in self._places.items()}

    def numbers(self, cells: Column, column: str, high: float) -> Floats | None:
        """A whole column, from 0 to `high`. None if any cell is at fault."""
        try:
            batches = (self._numbers.values(some.texts(), column, high) for some in cells.batches())
            return np.concatenate(list(batches))
        except InputError:
            return None

    def _ends_in_totals(self) -> bool:
        last = self._lines[-1][1] if self._lines else []
        if not _TOTAL.fullmatch(" ".join(c.strip() for c in last if re.search("[a-zA-Z]", c))):
            return False
        for column in self._places:
            numbers = Numbers(self._delimiter, True, self.column)  # ids must not sway our own
            with suppress(InputError, ValueError):
                cells = filter(None, self.column(column))
                *parts, total = (numbers.value(c, column, 0, math.inf, False) for c in cells)
                if parts[1:] and total and math.isclose(sum(parts), total, rel_tol=1e-4):
                    return True
        return False

    def fault(self, cause: str) -> None:
        self._faults.add(f"{self.path}, {self.where()}: {cause}")

    def where(self) -> str:
        """The line that is being parsed."""
        return f"feature {self.line - 1}" if self._of_features else f"line {self.line}"

    def _evened(self, row: list[str]) -> list[str]:
        if "".join(row[self._width :]).strip():
            raise InputError(
                f"{len(row)} cells under {self._width} headings; "
                f"quote a cell that has {self._delimiter!r} in it"
            )
        return row + [""] * (self._width - len(row))

    def expect_numbers(self, *columns: str) -> None:
        """Lets these columns show the decimal mark before their own first number is read."""
        self._numbers.expect(*columns)

    def has(self, column: str) -> bool:
        return column in self._places

    def column(self, name: str) -> list[str]:
        place = self._places.get(name)
        rows = (row for _, row in self._lines)
        return [unguarded(r[place].strip()) for r in rows if place is not None and place < len(r)]

    def _weak_column(self) -> Callable[[str], list[str]]:
        """`column`, for our own parts to hold. In a cycle, a long file's lines would outlive us."""
        return partial(Sheet.column, weakref.proxy(self))

    def ids(self, column: str) -> KnownIds | None:
        """Every id in a column, bad lines included: one fault should not cause others.

        None if the file could not be read to its end, so that any id may be in it.
        """
        return KnownIds(self.column(column)) if self._is_whole else None

    def id(self, cells: Cells, column: str) -> str:
        try:
            return check_id(cells[column], column)
        except InputError as error:
            self.fault(str(error))
            return ""

    def number(self, cells: Cells, column: str, low: float = 0, high: float = MAX_FACTOR) -> float:
        try:
            return self._numbers.value(cells[column], column, low, high, False)
        except InputError as error:
            self.fault(str(error))
            return min(1.0, high / 2)  # whole, or a share, as the caller expects

    def size(self, cells: Cells, column: str) -> int:
        try:
            return int(self._numbers.value(cells[column], column, 0, MAX_SIZE, True))
        except InputError as error:
            self.fault(str(error))
            return 1


def _is_simple(text: str) -> bool:
    """Whether splitting at newlines and delimiters gives what the `csv` module would."""
    if '"' in text or ("\r" in text and text.count("\r") != text.count("\r\n")):
        return False
    half = MAX_CELL_LENGTH // 2  # a cell that is too long would cover one of these stretches
    return all(text.find("\n", at, at + half) >= 0 for at in range(0, len(text) - half, half))


def given(cells: Cells, column: str) -> str:
    """The cell of an optional column. Empty if it has no value."""
    cell = cells.get(column, "")
    return "" if cell in _NO_VALUE else cell


def _near_miss(name: str, columns: list[str]) -> str | None:
    words = re.findall("[a-z]+", name[:40])
    alike = difflib.get_close_matches(name[:40], columns, 1, 0.8)
    return next((column for column in columns if column in words or column in alike), None)


def _names(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in cells]


def are_ids(texts: Collection[str]) -> bool:
    """True only if `check_id` would pass them all."""
    is_short = max(map(len, texts), default=0) <= MAX_ID_LENGTH
    return is_short and all(texts) and "".join(texts).isprintable()


def check_id(text: str, kind: str) -> str:
    if not text:
        raise InputError(f"{kind} is empty")
    if len(text) > MAX_ID_LENGTH:
        raise InputError(f"{kind} {text[:20]!r}... is longer than {MAX_ID_LENGTH} characters")
    if not (text.isprintable() or text.replace("\xa0", " ").isprintable()):
        raise InputError(f"{kind} {text!r} has a character that cannot be printed")
    return text

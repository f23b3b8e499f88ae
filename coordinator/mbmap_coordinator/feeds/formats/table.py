"""A CSV file as a tree: an element for each row, with a leaf for each column."""

import csv
import io
import json
import re
from collections.abc import Callable
from xml.etree.ElementTree import Element, SubElement

from mbmap.errors import InputError
from mbmap.files.documents import MAX_PARTS

_HEAD_BYTES = 20_000
_DELIMITERS = ",;\t|\xff"  # the last is that of Caltrans' TXT form


def read_table(
    data: bytes, name: str, is_heading: Callable[[str], object], spare_columns: int = 0
) -> Element | None:
    """None unless this is a table with such a heading. A row that does not fit it has a `fault`.

    A row may leave off the spare columns at its end.
    """
    head = data[:_HEAD_BYTES].decode(json.detect_encoding(data), "replace")
    if head.lstrip().startswith(("<", "[", "{")) or not any(map(is_heading, head.splitlines())):
        return None
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeError:
        text = data.decode("cp1252", "replace")
    lines = io.StringIO(text.rstrip("\x1a"), newline="")
    heading = next(filter(is_heading, lines), "")
    delimiter = max(_DELIMITERS, key=heading.count)
    if text.count(delimiter) + text.count("\n") > MAX_PARTS:
        raise InputError(f"{name}: it has more than {MAX_PARTS:,} values")
    try:
        columns, *rows = (
            [cell.strip() for cell in row]
            for part in ([heading], lines)
            for row in csv.reader(part, delimiter=delimiter, skipinitialspace=True)
            if "".join(row).strip()
        )
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name}: bad CSV: {error}") from None
    while not columns[-1]:
        columns.pop()
    fewest = len(columns) - spare_columns
    if rows and len(rows[-1]) < fewest and not re.search(r"[\r\n]\s*$", text[-100:]):
        raise InputError(f"{name}: its last row is cut off")
    root = Element("table")
    for cells in rows:
        if cells == columns:  # two files, one after the other
            continue
        row = SubElement(root, "row")
        if any(cells[len(columns) :]) or len(cells) < fewest:
            row.set("fault", f"it has {len(cells)} cells under {len(columns)} headings")
        for column, cell in zip(columns, cells, strict=False):
            SubElement(row, column).text = cell
    return root

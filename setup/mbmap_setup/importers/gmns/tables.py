"""Finds a GMNS network's tables, and reads them as the tools around it write them."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from mbmap.errors import InputError
from mbmap.files.sheet import Cells, Faults, Sheet
from mbmap_setup.importers.report import Report

# Every table of the specification, and the settings of the tools that use it.
_TABLE = re.compile(
    r"(link|node|config|geometry|movement|zone|lane|location|segment|segment_lane|curb_seg)(_tod)?"
    r"|use_group|use_definition|time_set_definitions|signal_\w+|settings|poi"
)
_MISSING = {"nan", "null", "na", "n/a", "(null)", "<null>"}
_FLOAT_ID = re.compile(r"-?\d+[.,]0")

T = TypeVar("T")


def find_tables(paths: Sequence[Path], report: Report) -> tuple[dict[str, Path], list[Path]]:
    """The network's tables, and the demand: any other file named, or else demand.csv."""
    named = [path for path in dict.fromkeys(paths) if not path.is_dir()]
    demand = [path for path in named if not _TABLE.fullmatch(_name(path))]
    folders = [path if path.is_dir() else path.parent for path in paths if path not in demand]
    near = [file for folder in folders for file in sorted(folder.iterdir())]
    files = [file for file in near if file.suffix.lower() == ".csv"] + named
    tables = {_name(file): file for file in files}
    for name in "link", "node":
        if name not in tables:
            raise InputError(f"{(folders or paths)[0]}: GMNS needs {name}.csv, which is missing")
    if not demand:
        demand = [tables["demand"]] if "demand" in tables else []
        for name, file in tables.items():
            if "demand" in name and file not in demand:
                report.warn(f"{file} was not read: if it is demand, name it as a PATH")
    return tables, demand


def _name(path: Path) -> str:
    name = path.stem.lower()
    return name[:-1] if name in ("links", "nodes", "zones") else name


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str],
    parse: Callable[[Sheet, Cells], T],
    key: Sequence[str] = (),
) -> list[T]:
    """GMNS spells a missing value NaN, or leaves out its column. Either is an empty cell here."""
    faults = Faults()
    sheet = Sheet(path, faults, required, optional)
    sheet.expect_numbers("x_coord", "y_coord", "length", "free_speed")

    def tidy(cells: Cells) -> Cells:
        given = {name: cell for name, cell in cells.items() if cell.lower() not in _MISSING}
        for name, cell in given.items():
            # A column of whole ids with gaps is saved by pandas as 1.0, 2.0, ...
            if name.endswith(("_id", "crs")) and _FLOAT_ID.fullmatch(cell):
                given[name] = cell[:-2]
        return defaultdict(str, given)

    parsed = sheet.read(lambda cells: parse(sheet, tidy(cells)), key)
    faults.stop_if_any()
    return parsed


def rows_of(
    path: Path | None, required: Sequence[str], optional: Sequence[str] = ()
) -> list[Cells]:
    """The cells of a table that may be absent."""
    return read_table(path, required, optional, lambda sheet, cells: cells) if path else []

"""An event's facts, as columns of events.csv."""

import msgspec

from mbmap.errors import InputError
from mbmap.files.sheet import Cells, given
from mbmap.model.facts import Facts

FACT_COLUMNS = Facts.__struct_fields__


def read_facts(cells: Cells) -> Facts | None:
    """None for an event that has only messages of its own."""
    if not given(cells, "what"):
        return None
    stated = {column: cell for column in FACT_COLUMNS if (cell := given(cells, column))}
    try:
        return msgspec.convert(stated, Facts, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from None


def fact_cells(facts: Facts | None) -> list[object]:
    stated = msgspec.to_builtins(facts) if facts else {}
    return [stated.get(column, "") for column in FACT_COLUMNS]

"""Ids from other tools, made fit for a scenario folder."""

from collections import Counter
from collections.abc import Sequence

from mbmap.model.entities import MAX_ID_LENGTH


def distinct_ids(names: Sequence[str], space: str = "_") -> list[str]:
    """A different, printable id for each name. A name that already is one keeps it."""
    cleaned = [_cleaned(name, space) for name in names]
    reserved = {name for name, clean in zip(names, cleaned, strict=True) if name == clean}
    ids, taken, repeats = [], set[str](), Counter[str]()
    for name, clean in zip(names, cleaned, strict=True):
        chosen = clean
        while chosen in taken or (chosen != name and chosen in reserved):
            repeats[clean] += 1
            chosen = f"{clean[: MAX_ID_LENGTH - 10]}~{repeats[clean] + 1}"
        ids.append(chosen)
        taken.add(chosen)
    return ids


def _cleaned(name: str, space: str) -> str:
    if not name.isprintable():
        name = "".join(c if c.isprintable() else " " for c in name)
    return space.join(name.split())[:MAX_ID_LENGTH].strip() or "_"

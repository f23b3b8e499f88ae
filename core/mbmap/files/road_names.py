"""Roads and places under the names that drivers know, from the spellings of agencies' files."""

import re
from typing import get_args

from mbmap.model.entities import MAX_ID_LENGTH
from mbmap.model.facts import Direction

_DIRECTIONS: dict[str, Direction] = {word[0]: word for word in get_args(Direction)}
_BOUND = re.compile(r"\s+([NESW]B|(?i:(?:north|east|south|west) ?bound))$")
_RESPELLINGS = (
    (r"\s*\(MP [\d.]+\)", ""),  # a milepost
    (r"^[NESW] Jct | [NESW] Jct$", ""),  # which of two junctions with one road
    (r" CD ?\d?$", ""),  # a collector-distributor road goes by the name of its main road
    (r" Rev$", " Express"),  # reversible lanes
    (r" RA$", " Rest Area"),
    # A trunk highway may be a state or a US route, and is a highway either way.
    (r"\b(?:T\.H\. ?|TH[ -]?)(?=\d)", "Hwy "),
    (r"\bU\.S\. ?(?=\d)", "US "),
    (r"\b(?:C\.S\.A\.H\. ?|CSAH[ -]?|C\.R\. ?)(?=\d)", "Co Rd "),
    (r"^I (?=\d)", "I-"),
    (r"(?<=[A-Za-z])\.(?= )", ""),
)


def known_name(text: str) -> str:
    """A road's name, without its direction: `T.H.62 EB` and `E Jct T.H.62 CD` are Hwy 62."""
    name = _BOUND.sub("", tidy_name(text))
    for pattern, replacement in _RESPELLINGS:
        name = re.sub(pattern, replacement, name)
    return name[:MAX_ID_LENGTH].strip()


def place_name(text: str) -> str:
    """The same with its direction, as an exit is signed: `I-494 EB` is I-494 East."""
    name, direction = known_name(text), bound_of(text)
    if direction and name and not name.endswith("Rest Area"):
        return tidy_name(f"{name} {direction.capitalize()}")
    return name


def bound_of(text: str) -> Direction | None:
    """The direction at the end of a name such as `I-494 EB`."""
    found = _BOUND.search(tidy_name(text))
    return direction_named(found[1]) if found else None


def direction_named(text: str) -> Direction | None:
    """From N, NB, north or Northbound."""
    found = re.fullmatch(r"(n|e|s|w|north|east|south|west) ?(b|bound)?", text.strip().lower())
    return _DIRECTIONS[found[1][0]] if found else None


def tidy_name(text: str) -> str:
    """Fit for a cell of links.csv: printable, on one line, and not too long."""
    if not text.isprintable():
        text = "".join(letter if letter.isprintable() else " " for letter in text)
    return " ".join(text.split())[:MAX_ID_LENGTH].strip()

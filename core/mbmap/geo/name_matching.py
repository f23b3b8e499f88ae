"""Roads' names as agencies spell them: whether two are one road, and how a sign would put one."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal
from unicodedata import normalize

from mbmap.geo.heading import compass, signed
from mbmap.model.facts import Direction

MAX_PLACE_LENGTH = 40  # a longer one is a description

# "I-35W", "T.H.55", "Rte. 22", "N0164". A bare number is a route only if it is the whole name.
_ROUTE = re.compile(
    r"(?:\b(?!EXIT)(?P<network>[A-Z]{1,4}|INTERSTATE|HIGHWAY|ROUTE|FREEWAY)[ -]?|^(?=\w+$))"
    r"0*(?P<number>[0-9]{1,5}[A-Z]?)\b"
)
_EUROPEAN = set("ABDELMNR")  # there the A7 and the N7 are two roads, often side by side
_STREET = re.compile(
    r"\b(ST|STREET|AVE?|AVENUE|RD|ROAD|BLVD|BOULEVARD|DR|DRIVE|LN|LANE|CT|COURT|PL|PLACE|WAY)\b"
)
_FILLERS = re.compile(
    r"\b([NESW]B?|(NORTH|EAST|SOUTH|WEST)(BOUND)?|THE|OF|PKWY|PARKWAY|FR?WY|FREEWAY|HWY|HIGHWAY"
    r"|EXPW?Y|EXPRESSWAY|EXIT|RAMP|TRL?|TRAIL|CIR|CIRCLE|TER|TERRACE|BD|DE|DU|DES|LA|LE)\b"
    r"|STR(ASSE|AAT)?\b"
)
_DIRECTION = re.compile(
    r"(?P<name>.*\S)[ ,]+\(?(?P<direction>[NESW]B|(north|east|south|west) ?bound)\)?"
    r"|(?P<route>[A-Z]{1,4}[ -]?[0-9]+[A-Z]?) (?P<letter>[NESW]|north|east|south|west)",
    re.IGNORECASE,
)
_SHORT_FORMS = {
    **{"STREET": "ST", "AVENUE": "AVE", "AV": "AVE", "ROAD": "RD", "BOULEVARD": "BLVD"},
    **{"DRIVE": "DR", "LANE": "LN", "COURT": "CT", "PLACE": "PL", "PARKWAY": "PKWY"},
    **{
        "HIGHWAY": "HWY",
        "TH": "HWY",
        "TR": "TRAIL",
        "INTERSTATE": "I",
        "COUNTY": "CO",
        "SAINT": "ST",
    },
    **{"NORTH": "N", "EAST": "E", "SOUTH": "S", "WEST": "W"},
}


@lru_cache(1 << 16)
def same_road(one: str, other: str) -> bool | None:
    """None if the names cannot tell: one is missing, or is a number and the other a name."""
    routes, other_routes = _routes(one), _routes(other)
    if any(
        number == other_number and (network == other_network or not (network and other_network))
        for network, number in routes
        for other_network, other_number in other_routes
    ):
        return True
    if routes and other_routes:
        return False
    names, other_names = _names(one), _names(other)
    if any(name == other_name for name in names for other_name in other_names):
        return True
    return False if names and other_names and not (routes or other_routes) else None


def names_meant(typed: str, names: Iterable[str]) -> list[str]:
    """The names that have just these words, or failing that, these and more: Dale is Dale St.

    Far stricter than `same_road`, which has a position to bear it out.
    """
    wanted = _words(typed)
    wider = [name for name in names if wanted and wanted <= _words(name)]
    return [name for name in wider if wanted == _words(name)] or wider


def are_one_place(names: Iterable[str]) -> bool:
    """Whether they differ only as I-494 East and I-494 West do."""
    return len({_words(without_direction(name)[0]) for name in names}) == 1


def is_route(name: str) -> bool:
    return bool(_routes(name))


def is_street(name: str) -> bool:
    """Whether it is named as streets are, and not numbered."""
    return not _routes(name) and bool(_STREET.search(name.upper()))


def without_direction(name: str) -> tuple[str, Direction | None]:
    """ "M9" and east for "M9 EB". The W of I-35W and the S of Adelaide St S are part of a name."""
    parts = _DIRECTION.fullmatch(name)
    if not parts:
        return name, None
    return parts["name"] or parts["route"], signed(parts["direction"] or parts["letter"])


def relative_place(
    spelled: str, direction: Direction | None
) -> tuple[Literal["at", "before", "after"], str]:
    """For northbound traffic, "south of Main St" is before Main St."""
    parts = re.fullmatch(
        r"(?:just )?([NESW]|north|east|south|west) of (.+)", spelled, re.IGNORECASE
    )
    if not parts:
        return "at", spelled
    side, heading = compass(parts[1]), compass(direction or "")
    off = side.off(heading.degrees) if side and heading else None
    return "after" if off == 0 else "before" if off == 180 else "at", parts[2]


def first_place(spelled: str) -> str:
    """The first name in a cross street's description, or nothing if it is more than a name."""
    name = re.sub(r"\([^)]*\)?|^(at|near|@) ", "", spelled.strip(), flags=re.IGNORECASE)
    name = " ".join(re.split(r"[/;,|]| - ", name)[0].split())
    is_prose = re.search(r"\b(to|from|of (?!the)|between|km|miles?)\b", name, re.IGNORECASE)
    return "" if is_prose or len(name) > MAX_PLACE_LENGTH else name


def _plain(name: str) -> str:
    """In capitals and without accents, with T.H.55 as TH 55."""
    letters = re.sub("[\u0300-\u036f]", "", normalize("NFD", name[:200].upper()))
    joined = re.sub(r"\b([A-Z])\.(?=[A-Z]\b)", r"\1", letters)
    return " ".join(joined.replace(".", " ").split())


@lru_cache(1 << 14)
def _words(name: str) -> frozenset[str]:
    words = re.findall(r"\d\w*|[^\W\d_]+", re.sub("['\u2019]", "", _plain(name)))
    return frozenset(_SHORT_FORMS.get(word, word) for word in words)


@lru_cache(1 << 14)
def _routes(name: str) -> tuple[tuple[str, str], ...]:
    found = (route for part in _plain(name).split("/") for route in _ROUTE.finditer(part.strip()))
    return tuple(
        (route["network"] if route["network"] in _EUROPEAN else "", route["number"])
        for route in found
    )


def _names(name: str) -> list[frozenset[str]]:
    """The words that tell each of its names from another street's."""
    parts = (_FILLERS.sub("", _STREET.sub("", part)) for part in re.split("[/;,]", _plain(name)))
    return [words for part in parts if (words := frozenset(re.findall(r"\w+", part)))]

"""The optional cells that name a road, describe a sign, or serve one kind of output."""

from typing import Any, get_args

from mbmap.errors import InputError
from mbmap.files.sheet import Cells, Sheet, given
from mbmap.model.entities import MAX_PAYLOAD_LENGTH, Link
from mbmap.model.facts import Direction, LinkKind

LINK_COLUMNS = "road direction kind place length lanes"


def described(link: Link, sheet: Sheet, cells: Cells) -> Link:
    """The link, with what its line says of the road."""
    return link._replace(
        road=given(cells, "road") and sheet.id(cells, "road"),
        direction=one_of(cells, "direction", get_args(Direction)),
        kind=one_of(cells, "kind", get_args(LinkKind)),
        place=given(cells, "place") and sheet.id(cells, "place"),
        length_m=metres(sheet, cells, "length"),
        lanes=sheet.size(cells, "lanes") if given(cells, "lanes") else None,
    )


def one_of(cells: Cells, column: str, words: tuple[str, ...]) -> Any:
    word = given(cells, column).lower()
    if word and word not in words:
        raise InputError(f"{column} is {word[:40]!r}; use one of {', '.join(words)}")
    return word or None


def metres(sheet: Sheet, cells: Cells, column: str) -> float | None:
    return sheet.number(cells, column) if given(cells, column) else None


def miss_of(sheet: Sheet, cells: Cells) -> float:
    miss = sheet.number(cells, "miss", high=1) if given(cells, "miss") else 0.0
    if miss == 1:
        raise InputError("miss is 1; it must be below 1")
    return miss


def cause_of(sheet: Sheet, cells: Cells) -> int:
    cause = sheet.size(cells, "denm_cause") if given(cells, "denm_cause") else 0
    if cause > 255:
        raise InputError(f"denm_cause {cause} is above 255")
    return cause


def parse_payload(text: str) -> bytes:
    try:
        payload = bytes.fromhex(text.lower().removeprefix("0x"))
    except ValueError:
        raise InputError("payload is not pairs of hexadecimal digits") from None
    if len(payload) > MAX_PAYLOAD_LENGTH:
        raise InputError(f"payload is longer than {MAX_PAYLOAD_LENGTH:,} bytes")
    return payload

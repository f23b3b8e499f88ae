"""The optional cells that name a road, describe a sign, or serve one kind of output."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar, get_args

from mbmap.errors import InputError
from mbmap.files.sheet import Cells, Faults, Sheet, given
from mbmap.model.entities import MAX_PAYLOAD_LENGTH
from mbmap.model.facts import Direction, LinkKind
from mbmap.signs.multi import Face

LINK_COLUMNS = ("road", "direction", "kind", "place", "length", "lanes")
MAX_LANES = 30

T = TypeVar("T")


class SignColumns:
    """Reads the columns that signs need: roads' names, offsets, events' facts and so on.

    Users may keep columns of their own in any file, and a folder from before signs may well have
    a `kind` or a `status` that means something else. So a cell that we cannot read is a fault
    only in a folder that has signs. In any other, that file's sign columns are left unread.
    """

    def __init__(self, devices: Sheet, faults: Faults) -> None:
        self._faults = faults
        faces = devices.with_columns(["face"], Faults())
        capacities = devices.column("capacity")
        self.has_signs = any(map(looks_like_face, faces.column("face")))
        if faces.has("face") and not (capacities and all(capacities)):
            self.has_signs = True  # only a sign may have no capacity

    def read(
        self, sheet: Sheet, key: str, columns: Sequence[str], parse: Callable[[Sheet, Cells], T]
    ) -> dict[str, T]:
        """What these columns say, by the id of each line."""
        found = Faults()
        wider = sheet.with_columns(columns, found)
        present = [column for column in columns if wider.has(column)]
        parsed = {}
        if present:
            with suppress(InputError):  # too many faults to go on
                parsed = dict(wider.read(lambda cells: (cells[key], parse(wider, cells))))
        if self.has_signs:
            self._faults.doubts += found.doubts
        is_usable = self.accept(found, f"these columns are ignored: {', '.join(present)}")
        return parsed if is_usable else {}

    def accept(self, found: Faults, otherwise: str) -> bool:
        """Whether what was read may be used. Its faults become the folder's, or a warning."""
        if self.has_signs:
            for fault in found:
                if fault not in self._faults:
                    self._faults.add(fault)
        elif found:
            self._faults.doubts.append(f"{found[0]}. No device has a face, so {otherwise}")
        return self.has_signs or not found


def road_of(sheet: Sheet, cells: Cells) -> dict[str, Any]:
    """The fields of a `Link` that describe its road."""
    lanes = sheet.size(cells, "lanes") if given(cells, "lanes") else None
    if lanes and lanes > MAX_LANES:
        sheet.fault(f"lanes {lanes} is above {MAX_LANES}")
    return {
        "road": given(cells, "road") and sheet.id(cells, "road"),
        "direction": _one_of(sheet, cells, "direction", get_args(Direction)),
        "kind": _one_of(sheet, cells, "kind", get_args(LinkKind)),
        "place": given(cells, "place") and sheet.id(cells, "place"),
        "length_m": metres(sheet, cells, "length"),
        "lanes": lanes,
    }


def looks_like_face(cell: str) -> bool:
    return bool(re.match(r"\d+\s*[xX\u00d7]", cell))


def face_of(cells: Cells) -> Face | None:
    return Face.parse(cells["face"]) if given(cells, "face") else None


def capacity_of(face: Face) -> int:
    """Of a sign that states none: the characters that it holds."""
    return face.lines * face.width * face.pages


def _one_of(sheet: Sheet, cells: Cells, column: str, words: tuple[str, ...]) -> str | None:
    word = given(cells, column).lower()
    if word and word not in words:
        sheet.fault(f"{column} is {word[:40]!r}; use one of {', '.join(words)}")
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

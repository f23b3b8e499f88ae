"""What all TNTP files share: `<NAME> value` lines at the top, and `~` before a comment."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from mbmap.errors import InputError
from mbmap.files.documents import read_bytes
from mbmap.files.text import decode_text
from mbmap.model.entities import MAX_FACTOR

_METADATA = re.compile(r"^[ \t]*<([^>\n]{1,80})>(.*)", re.MULTILINE)


class File:
    """One TNTP file, read line by line so that a fault can name its line."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = decode_text(read_bytes(path), path).replace("\r\n", "\n").replace("\r", "\n")
        self.metadata = {
            " ".join(found[1].upper().split()): found for found in _METADATA.finditer(self.text)
        }
        self._line = 0

    def lines(self) -> Iterator[str]:
        """Those with data. Whatever stands above the end of the metadata is none."""
        end = self.metadata.get("END OF METADATA")
        start = end.start() if end else 0
        first = self.text.count("\n", 0, start) + 1
        for number, line in enumerate(self.text[start:].split("\n"), first):
            self._line = number
            line = line.partition("~")[0].strip().strip(" \t;")
            if line and not line.startswith(("<", "#")):
                yield line

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self._line}: {cause}")

    def number(self, text: str, what: str, low: float = 0) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= MAX_FACTOR / 1e4:
            expected = "a number of 0 or more" if low == 0 else "a number"
            raise self.fault(f"{what} {text.strip()[:40]!r} is not {expected}")
        return value

    def node(self, text: str) -> str:
        value = self.number(text, "node")
        if not value.is_integer():
            raise self.fault(f"node {text.strip()[:40]!r} is not a whole number")
        return str(int(value))

    def stated(self, name: str) -> float | None:
        found = self.metadata.get(name)
        if not (found and (words := found[2].partition("~")[0].replace(";", " ").split())):
            return None
        self._line = self.text.count("\n", 0, found.start()) + 1
        return self.number(words[0], f"<{name}>", low=-1)

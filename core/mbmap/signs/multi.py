"""Lays text out on a sign, in the MULTI markup of NTCIP 1203."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, NamedTuple

from msgspec import Meta

from mbmap.errors import InputError

Extent = Annotated[int, Meta(ge=1, le=255)]

# IRIS gives up on a whole feed at a line of 1,024, and the line also has a name and an expiry.
MAX_MULTI_LENGTH = 768

_LETTERS = {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "\u0131": "i"}
_PLAIN = {
    **_LETTERS,
    **{letter.upper(): plain.upper() for letter, plain in _LETTERS.items()},
    **dict.fromkeys("\u2018\u2019", "'"),
    **dict.fromkeys("“”„«»", '"'),
    **dict.fromkeys("\u2010\u2011\u2013\u2014\u2212", "-"),
    **{"…": "...", "¼": " 1/4", "½": " 1/2", "¾": " 3/4", "→": "->", "←": "<-"},
}


class Face(NamedTuple):
    """A sign's size in characters. Each message starts a page."""

    lines: Extent = 3
    width: Extent = 18
    pages: Extent = 2
    ascii: bool = True  # IRIS drops a message that has any other character

    @classmethod
    def parse(cls, text: str) -> "Face":
        """From lines x characters, and optionally x pages: 3x18, or 3x18x2."""
        parts = re.split(r"\s*[xX\u00d7]\s*", text.strip())
        if len(parts) not in (2, 3) or not all(re.fullmatch("[0-9]{1,3}", p) for p in parts):
            raise InputError(f"face {text[:40]!r} is not lines x characters, as in 3x18 or 3x18x2")
        lines, width, pages = [*map(int, parts), 1][:3]
        if not all(1 <= extent <= 255 for extent in (lines, width, pages)):
            raise InputError(f"face {text!r} needs numbers from 1 to 255")
        return cls(lines, width, pages)

    def __str__(self) -> str:
        return f"{self.lines}x{self.width}x{self.pages}"

    def pages_of(self, text: str) -> list[str]:
        """The text's pages, or none if it cannot be shown whole. No word is ever cut."""
        if not (text.isascii() and text.isprintable()):
            text = "".join(map(self._spelled, unicodedata.normalize("NFC", text)))
        words = text.split()
        if any(len(word) > self.width or (self.ascii and not word.isascii()) for word in words):
            return []
        wrapped = textwrap.wrap(" ".join(words), self.width, break_on_hyphens=False)
        lines = [line.replace("[", "[[").replace("]", "]]") for line in wrapped]
        pages = ["[nl]".join(lines[i : i + self.lines]) for i in range(0, len(lines), self.lines)]
        return pages if self._holds(pages) else []

    def lay_out(self, texts: Mapping[str, str]) -> tuple[str, list[str]]:
        """The MULTI string, and the ids that are in it. Earlier texts get the room first."""
        taken: dict[str, list[str]] = {}
        for name, text in texts.items():
            pages = self.pages_of(text)
            if pages and self._holds([page for own in (*taken.values(), pages) for page in own]):
                taken[name] = pages
        return "[np]".join(page for name in sorted(taken) for page in taken[name]), sorted(taken)

    def _holds(self, pages: list[str]) -> bool:
        return len(pages) <= self.pages and len("[np]".join(pages).encode()) <= MAX_MULTI_LENGTH

    def _spelled(self, character: str) -> str:
        if not character.isprintable():  # a soft hyphen and its like lie within a word
            return "" if unicodedata.category(character) == "Cf" else " "
        if not self.ascii:
            return character
        bare = unicodedata.normalize("NFD", character)[0] if character.isalpha() else character
        return _PLAIN.get(bare, bare)


def feed_line(
    sign: str, face: Face, texts: Mapping[str, str], expiries: Mapping[str, float]
) -> tuple[str, list[str]]:
    """The line, and the messages that fit in it. Empty fields take the last message down."""
    multi, taken = face.lay_out(texts)
    expiry = ""
    if taken:
        seconds = math.floor(min(expiries[name] for name in taken))
        expiry = datetime.fromtimestamp(seconds, UTC).isoformat(" ")
    return f"{sign}\t{multi}\t{expiry}\n", taken

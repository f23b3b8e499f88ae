"""Lays text out on a sign, in the MULTI markup of NTCIP 1203."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Annotated, NamedTuple, Protocol

from msgspec import Meta

from mbmap.errors import InputError

Extent = Annotated[int, Meta(ge=1, le=255)]

# IRIS gives up on a whole feed at a line of 1,024, and the line also has a name and an expiry.
MAX_MULTI_LENGTH = 768
Multi = Annotated[str, Meta(max_length=MAX_MULTI_LENGTH)]

_LETTERS = {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "\u0131": "i"}
_PLAIN = {
    **_LETTERS,
    **{letter.upper(): plain.upper() for letter, plain in _LETTERS.items()},
    **dict.fromkeys("\u2018\u2019", "'"),
    **dict.fromkeys("“”„«»", '"'),
    **dict.fromkeys("\u2010\u2011\u2013\u2014\u2212", "-"),
    **{"…": "...", "¼": " 1/4", "½": " 1/2", "¾": " 3/4", "→": "->", "←": "<-"},
}

_MARKUP = re.compile(r"\[\[|\]\]|\[/?[A-Za-z][^\[\]\s]*\]")  # a doubled bracket, or a tag
# The tags of NTCIP 1203 that take no room on the face.
_TAG = re.compile(
    r"(\[(?:n[lp]\d*|pt\d*(?:o\d*)?|j[lp]\d?|/?fl[to\d]*|fo[\da-f,]*|/?sc\d*|(?:c[fb]|pb)[\d,]*)\])",
    re.IGNORECASE,
)
_TYPED_PAGE_BREAK = re.compile(r"\[np\]|\f|\n\s*\n", re.IGNORECASE)
_TYPED_LINE_BREAK = re.compile(r"\[nl\]|\n", re.IGNORECASE)


class Displayable(Protocol):
    """A message as an output is given it."""

    @property
    def id(self) -> str: ...
    @property
    def text(self) -> str: ...
    @property
    def multi(self) -> str: ...


class Expiring(Displayable, Protocol):
    """The same, with the time at which it must come down."""

    @property
    def until(self) -> float: ...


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

    def within(self, other: "Face") -> "Face":
        """The largest face that both can show."""
        lines, width, pages = map(min, zip(self[:3], other[:3], strict=True))
        return Face(lines, width, pages, self.ascii or other.ascii)

    def spell(self, text: str) -> str:
        """The text in characters that this face has, as far as it has any for them."""
        if text.isascii() and text.isprintable():
            return text
        return "".join(map(self._spelled, unicodedata.normalize("NFC", text)))

    def pages_of(self, text: str) -> list[str]:
        """A plain text's pages, or none if it cannot be shown whole. No word is ever cut."""
        return self.fit(escaped(self.spell(text)))

    def fit(self, multi: str) -> list[str]:
        """The pages of a MULTI string, or none if it cannot be shown whole.

        Its breaks are kept. A line that is too long is wrapped, and a long page runs on.
        """
        multi = self.spell(multi)
        if self.ascii and not multi.isascii():
            return []
        pages = []
        for page in _split(multi, "np"):
            lines = [part for line in _split(page, "nl") for part in self._wrapped(line)]
            if any(len(visible(line)) > self.width for line in lines):
                return []
            pages += [
                "[nl]".join(lines[i : i + self.lines]) for i in range(0, len(lines), self.lines)
            ]
        pages = [page for page in pages if visible(page)]
        return pages if self._holds(pages) else []

    def drawn(self, multi: str) -> list[str]:
        """The face as lines of text, with its pages side by side."""
        boxes = []
        for page in lines_of(multi) or [[]]:
            lines = [*page, *[""] * (self.lines - len(page))]
            edge = "+" + "-" * (self.width + 2) + "+"
            boxes.append([edge, *(f"| {line:^{self.width}} |" for line in lines), edge])
        return ["  ".join(row) for row in zip(*boxes, strict=True)]

    def lay_out(self, texts: Mapping[str, str]) -> tuple[str, list[str]]:
        """The MULTI string, and the ids that are in it. Earlier texts get the room first."""
        return self._joined((name, self.pages_of(text)) for name, text in texts.items())

    def lay_out_shown(self, messages: Sequence[Displayable]) -> tuple[str, list[str]]:
        """Like `lay_out`, for messages that may bring their own MULTI."""
        return self._joined((message.id, self.pages_for(message)) for message in messages)

    def pages_for(self, message: Displayable) -> list[str]:
        return self.fit(message.multi) if message.multi else self.pages_of(message.text)

    def _joined(self, messages: Iterable[tuple[str, list[str]]]) -> tuple[str, list[str]]:
        taken: dict[str, list[str]] = {}
        for name, pages in messages:
            if pages and self._holds([page for own in (*taken.values(), pages) for page in own]):
                taken[name] = pages
        return "[np]".join(page for name in sorted(taken) for page in taken[name]), sorted(taken)

    def _wrapped(self, line: str) -> list[str]:
        lines = [""]
        for word in line.split():
            longer = f"{lines[-1]} {word}".lstrip()
            if len(visible(longer)) <= self.width or not lines[-1]:
                lines[-1] = longer
            else:
                lines.append(word)
        return lines

    def _holds(self, pages: list[str]) -> bool:
        return len(pages) <= self.pages and len("[np]".join(pages).encode()) <= MAX_MULTI_LENGTH

    def _spelled(self, character: str) -> str:
        if not character.isprintable():  # a soft hyphen and its like lie within a word
            return "" if unicodedata.category(character) == "Cf" else " "
        if not self.ascii:
            return character
        bare = unicodedata.normalize("NFD", character)[0] if character.isalpha() else character
        return _PLAIN.get(bare, bare)


def escaped(text: str) -> str:
    """Plain text as MULTI, in which nothing is a tag."""
    return text.replace("[", "[[").replace("]", "]]")


def typed(text: str) -> str:
    """Typed text as MULTI. [nl] or a new line ends a line, and [np] or an empty line a page."""
    pages = (_TYPED_LINE_BREAK.split(page.strip()) for page in _TYPED_PAGE_BREAK.split(text))
    return "[np]".join("[nl]".join(map(escaped, lines)) for lines in pages)


def tagged(text: str) -> str:
    """A template's text as MULTI: its tags stay tags, and its other brackets are doubled."""
    pieces = _TAG.split(text)  # text and tags, in turn
    pieces[::2] = map(escaped, pieces[::2])
    return "".join(pieces)


def has_tags(text: str) -> bool:
    return bool(_TAG.search(text))


def visible(multi: str) -> str:
    """The characters that a driver sees, with nothing for a tag."""
    if "[" not in multi and "]" not in multi:
        return multi
    return _MARKUP.sub(lambda found: found[0][0] if found[0] in ("[[", "]]") else "", multi)


def lines_of(multi: str) -> list[list[str]]:
    """What a driver sees: the lines of each page."""
    return [list(map(visible, _split(page, "nl"))) for page in _split(multi, "np")] if multi else []


def in_one_line(multi: str) -> str:
    """For lists and logs, as in CRASH / 1 MILE AHEAD. // parts two pages."""
    return " // ".join(" / ".join(page) for page in lines_of(multi))


def _split(multi: str, tag: str) -> list[str]:
    """The parts between the tags of one kind. [[nl]] is text, and no tag."""
    parts, start = [], 0
    for found in _MARKUP.finditer(multi):
        if found[0][1:3].lower() == tag:
            parts.append(multi[start : found.start()])
            start = found.end()
    return [*parts, multi[start:]]


def feed_line(sign: str, face: Face, messages: Sequence[Expiring]) -> tuple[str, list[str]]:
    """A line of an IRIS message feed, and the messages that fit in it. Earlier ones get room first.

    Empty fields take the last message down.
    """
    multi, taken = face.lay_out_shown(messages)
    expiry = ""
    if taken:
        seconds = math.floor(min(message.until for message in messages if message.id in taken))
        expiry = datetime.fromtimestamp(seconds, UTC).isoformat(" ")
    return f"{sign}\t{multi}\t{expiry}\n", taken

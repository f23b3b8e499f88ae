"""How a message is worded."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal
from unicodedata import normalize

from msgspec import Meta, Struct, field

from mbmap.errors import InputError
from mbmap.model.entities import MAX_SIZE, MAX_TEXT_LENGTH

FIELDS = ("what", "road", "direction", "place", "lanes", "description", "until")
MAX_DIGEST_EVENTS = 5

Pattern = Annotated[str, Meta(max_length=1000)]
Label = Annotated[str, Meta(pattern=r"^[\w-]*$", max_length=100)]

_FIELD = re.compile(r"\{(\w*)\}")
_PART = re.compile(r"<([^<>]*\{\w*\}[^<>]*)>|\{\w*\}")
_BROKEN_FIELD = re.compile(
    r"\{ *(?:NAME)\b|\b(?:NAME) *\}".replace("NAME", "|".join((*FIELDS, "items")))
)


class Template(Struct, frozen=True, forbid_unknown_fields=True):
    """{field} stands for a value, and <...> is left out if a field inside it is empty."""

    text: Pattern
    weight: Annotated[float, Meta(gt=0, le=1)] = 1.0
    item: Pattern = ""  # makes it a digest: each event's part of {items}
    separator: Pattern = "; "
    max_events: Annotated[int, Meta(ge=2, le=MAX_DIGEST_EVENTS)] = 3
    max_length: Annotated[int, Meta(ge=10, le=MAX_TEXT_LENGTH)] = 160
    size: Literal["characters", "bytes"] | Annotated[int, Meta(ge=0, le=MAX_SIZE)] = "characters"
    language: Label = ""
    vehicle_class: Label = field(default="", name="class")
    words: dict[str, Pattern] = {}

    def __post_init__(self) -> None:
        in_text = ("road", "direction", "items") if self.item else FIELDS
        for pattern, allowed in (self.text, in_text), (self.item, FIELDS):
            if unknown := [name for name in _FIELD.findall(pattern) if name not in allowed]:
                raise InputError(f"unknown field {{{unknown[0]}}}; there are {', '.join(allowed)}")
            _check_brackets(pattern)
        if self.item and "{items}" not in self.text:
            raise InputError("a digest's text needs {items}")
        if not self.text.strip():
            raise InputError("text is empty")

    def word_for(self, value: str) -> str:
        own = (word for key, word in self.words.items() if normalize("NFC", key) == value)
        return next(own, value)

    def phrase_for(self, what: str) -> str:
        """The user's words for it as a whole, or else for each of its parts."""
        if not self.words:
            return what
        is_reported = what.endswith(" (reported)")
        plain = what.removesuffix(" (reported)")
        forms = what, re.sub(" closed to .*", " closed for some vehicles", what)
        if whole := next((own for form in forms if (own := self.word_for(form)) != form), ""):
            return whole
        phrase = ", ".join(map(self.word_for, plain.split(", ")))
        return f"{phrase} ({self.word_for('reported')})" if is_reported else phrase

    def size_of(self, text: str) -> int:
        if isinstance(self.size, int):
            return self.size
        return len(text.encode() if self.size == "bytes" else text)


def _check_brackets(pattern: str) -> None:
    """Other brackets are plain text, but these are slips that would go out on every sign."""
    if broken := _BROKEN_FIELD.search(_FIELD.sub("\0", pattern)):
        raise InputError(f"{broken[0]!r} is not a field: write {{{broken[0].strip('{ }')}}}")
    if re.search("<[^>]*\0", _PART.sub("\0", pattern)):
        raise InputError("a part that begins with < must end with > before the next begins")


def fill(pattern: str, values: Mapping[str, str]) -> str:
    """In one pass, so that a feed's own braces and brackets stay text."""

    def part(match: re.Match[str]) -> str:
        inner = match[1] or match[0]
        is_whole = all(values[name] for name in _FIELD.findall(inner))
        return _FIELD.sub(lambda name: values[name[1]], inner) if is_whole else ""

    return normalize("NFC", _PART.sub(part, pattern).strip())  # an accent adds no character


DEFAULT_TEMPLATES = {
    "full": Template(
        "{what}< on {road}>< {direction}>< at {place}>< until {until}><. {description}>"
    ),
    "short": Template("{what}< on {road}>< {direction}>", weight=0.6),
    "digest": Template("{road}< {direction}>: {items}", weight=0.8, item="{what}< at {place}>"),
}

"""A document as a tree of elements, JSON too, so that one reader serves a format's two forms."""

import json
import math
import re
import unicodedata
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from mbmap.errors import InputError
from mbmap.files.event_facts import MAX_LIMIT_KMH

MAX_TEXT_LENGTH = 5000
JOINERS = "\u200c\u200d"  # unseen, and yet part of the spelling in Persian and in Indic scripts


def as_tree(document: Any) -> Element:
    """A JSON key becomes an element, repeated for each item of a list."""
    if isinstance(document, Element):
        return document
    root = Element("json")
    _fill(root, document if isinstance(document, dict) else {"item": document})
    return root


def _fill(element: Element, value: dict[str, Any]) -> None:
    for key, items in value.items():
        if items == []:
            element.set(key, "")  # an empty list of records still tells the format
        for item in items if isinstance(items, list) and key != "coordinates" else (items,):
            if isinstance(item, str):
                SubElement(element, key).text = item
            elif isinstance(item, dict):
                _fill(SubElement(element, key), item)
            elif item is not None:
                SubElement(element, key).text = json.dumps(item)


def has(element: Element, name: str) -> bool:
    return name in element.attrib or element.find(name) is not None


def attribute(element: Element, name: str) -> str:
    """JSON has none, and makes it a key like any other."""
    return clean(element.get(name)) or text(element, name)


def clean(raw: str | None) -> str:
    """One line, without the characters that a sign or a terminal might obey."""
    line = " ".join((raw or "").split())[:MAX_TEXT_LENGTH]
    if not line.isprintable():
        line = re.sub(r"\x1b\[[0-9;]*m", "", line)  # a terminal's colours
        line = "".join(c for c in line if c.isprintable() or c in JOINERS)
    return unicodedata.normalize("NFC", line)  # so that a letter with an accent counts as one


def text(element: Element, *paths: str) -> str:
    """The first text at any of these paths."""
    for path in paths:
        for match in element.findall(path):
            if line := clean(match.text):
                return line
    return ""


def texts(element: Element, path: str) -> list[str]:
    """Every text at or below a path."""
    found = (clean(raw) for match in element.iterfind(path) for raw in match.itertext())
    return list(filter(None, found))


def is_true(element: Element, path: str) -> bool:
    return text(element, path).lower() in ("true", "1")


def by_language(element: Element, path: str, default: str = "") -> dict[str, str]:
    joined: dict[str, list[str]] = {}
    for match in element.iterfind(path):
        if line := clean(match.text):
            joined.setdefault(clean(match.get("lang", default)).casefold(), []).append(line)
    return {language: _sentences(*dict.fromkeys(lines)) for language, lines in joined.items()}


def _sentences(*lines: str) -> str:
    ended = (f"{line}." if line[-1].isalnum() else line for line in lines[:-1])
    return " ".join([*ended, lines[-1]])[:MAX_TEXT_LENGTH]


def number(spelled: Any) -> float:
    if spelled in (None, ""):
        raise InputError("a coordinate or another number is missing")
    try:
        if math.isfinite(value := float(str(spelled).replace("\u2212", "-"))):
            return value
    except ValueError:
        pass
    raise InputError(f"{str(spelled)[:40]!r} is not a number")


def count(spelled: str) -> int | None:
    """A number of lanes, or None where the feed gives none that can be one."""
    return int(float(spelled)) if re.fullmatch(r"([12]?[0-9]|30)(\.0*)?", spelled) else None


def speed_limit(spelled: str) -> float | None:
    """In km/h. Feeds write 0 or 999 for none."""
    is_number = re.fullmatch(r"[0-9]{1,3}(\.[0-9]*)?", spelled)
    return float(spelled) if is_number and 0 < float(spelled) <= MAX_LIMIT_KMH else None


def in_words(code: str) -> str:
    """ "Broken down vehicle" for brokenDownVehicle or BROKEN_DOWN_VEHICLE."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[_-]+", " ", code).strip().capitalize()

"""What is closed, from a list of lanes or from a few words about them."""

import re
from collections.abc import Sequence
from typing import Any

from mbmap.model.facts import Side

_NUMBERS = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5}
_PARTS = {
    r"(off|exit)[ -]?ramp|^exit\b(?! lane)": "exit",
    r"(on|entrance|entry)[ -]?ramp": "entrance",
    r"connector|collector": "connector",
    r"\bramp": "ramp",
}


def closure(
    lanes: Sequence[bool], left_shoulder: bool = False, right_shoulder: bool = False
) -> dict[str, Any]:
    """The facts of these lanes, from the left. Each is true if it is closed."""
    count = sum(lanes)
    counts = {"lanes_closed": count, "lanes": len(lanes)} if lanes else {}
    if count and count == len(lanes):
        return {"closed": "all", **counts}
    if count:
        return {"closed": "some", "side": _side(lanes), **counts}
    if left_shoulder or right_shoulder:
        return {
            "closed": "shoulder",
            "side": _side([left_shoulder, False, right_shoulder]),
            **counts,
        }
    return {"closed": "none", **counts}


def _side(lanes: Sequence[bool]) -> Side | None:
    """None where open and closed lanes alternate."""
    pattern = "".join("x" if is_closed else "." for is_closed in lanes)
    sides: dict[Side, str] = {
        "left": r"x+\.+",
        "right": r"\.+x+",
        "center": r"\.+x+\.+",
        "both": r"x+\.+x+",
    }
    return next((side for side, form in sides.items() if re.fullmatch(form, pattern)), None)


def closure_in(words: str) -> dict[str, Any]:
    """The facts in a field such as "2 Right Lane(s)" or "Off ramp", which names what is closed."""
    words = words.lower()
    part = next((part for form, part in _PARTS.items() if re.search(form, words)), None)
    facts: dict[str, Any] = {"part": part} if part else {}
    sides = set(re.findall(r"left|right|cent(?=er|re)|middle", words))
    side = {"cent": "center", "middle": "center"}.get(min(sides), min(sides)) if sides else None
    side = side if len(sides) == 1 else None
    if re.search(r"\bopen\b|\bno (lanes|impact|closure)", words):
        is_only = not re.search("closed|blocked|shoulder", words) or words.startswith("no ")
        return facts | ({"closed": "none"} if is_only else {})
    if re.search(r"\b(hov|carpool|express|bus)\b", words):
        only = "buses" if "bus" in words else "express lane traffic"
        return facts | {
            "closed": "some",
            "only": "carpools" if re.search("hov|carpool", words) else only,
        }
    if re.search(r"\b(bike|bicycle|cycle|sidewalk|parking|turn|turning)\b", words):
        return facts
    if "all lanes" in words or (part and not re.search("lane|shoulder|partial", words)):
        return facts | {"closed": "all"}
    if "lane" in words:
        number = re.search(rf"\b([1-9]|{'|'.join(_NUMBERS)}) (\w+ )?lane", words)
        count = number and (_NUMBERS.get(number[1]) or int(number[1]))
        if not count and side and not re.search(r"lanes|lane\(s", words):
            count = 1
        is_one_run = words.count("lane") - words.count(" of ") == 1 and "alternat" not in words
        return (
            facts
            | {"closed": "some"}
            | ({"lanes_closed": count, "side": side} if is_one_run else {})
        )
    return facts | ({"closed": "shoulder", "side": side} if "shoulder" in words else {})

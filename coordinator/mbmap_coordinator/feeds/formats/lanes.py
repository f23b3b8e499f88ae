"""What is closed, from a list of lanes or from a few words about them."""

import re
from collections.abc import Sequence
from typing import Any

from mbmap.model.facts import Side

_NUMBERS = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5}
_SIDES = {"left": "left", "right": "right", "cent": "center", "middle": "center"}
_RESERVED = {r"\b(hov|carpool)\b": "carpools", r"\bexpress\b": "express lane traffic"}
_RESERVED[r"\bbus\b"] = "buses"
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
    if re.fullmatch(r"all lanes (are )?open\W*|no (lanes|impact|closure).*", words):
        return facts | {"closed": "none"}
    if re.search(r"\b(open|bike|bicycle|cycle|sidewalk|parking|turn|turning)\b", words):
        return facts  # it does not say that a through lane is closed
    if users := next((who for form, who in _RESERVED.items() if re.search(form, words)), ""):
        return facts | {"closed": "some", "only": users}
    if "all lanes" in words or (part and not re.search("lane|shoulder|partial", words)):
        return facts | {"closed": "all"}
    sides = {side for word, side in _SIDES.items() if word in words}
    side = sides.pop() if len(sides) == 1 else None
    if "lane" not in words:
        return facts | ({"closed": "shoulder", "side": side} if "shoulder" in words else {})
    counted = re.sub(r" of \w+ lanes", "", words) if words.count("lane") > 1 else words
    if counted.count("lane") > 1 or re.search(r"alternat| and (?!shoulder)| of ", counted):
        return facts | {"closed": "some"}  # more than one run of lanes, or one at a time
    return facts | {"closed": "some", "lanes_closed": _count_in(counted, side), "side": side}


def _count_in(words: str, side: str | None) -> int | None:
    if number := re.search(rf"\b([1-9]|{'|'.join(_NUMBERS)}) (\w+ )?lane", words):
        return _NUMBERS.get(number[1]) or int(number[1])
    return 1 if side and not re.search(r"lanes|lane\(s", words) else None

"""A style: the forms, phrases, units and spellings with which signs word events.

A style is data, in a TOML file that an agency can copy, edit and translate. It travels to each
sign inside its outlook, so every party words with the same one.
"""

import re
import tomllib
from collections.abc import Collection, Iterable
from functools import cache
from importlib.resources import files
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from mbmap.errors import InputError
from mbmap.signs.multi import Extent

BUILT_IN = ("mutcd", "uk")
FIELD = re.compile(r"\{(\w*)\}")

Text = Annotated[str, Meta(max_length=200)]
Choices = Annotated[tuple[Text, ...], Meta(max_length=10)]  # the fullest first
Form = Annotated[tuple[Text, ...], Meta(min_length=1, max_length=12)]
Forms = Annotated[tuple[Form, ...], Meta(max_length=40)]
Metres = Annotated[float, Meta(gt=0, le=1e7)]
Replacement = tuple[Text, Text]  # a regular expression, and what takes its place
Replacements = Annotated[tuple[Replacement, ...], Meta(max_length=500)]

Situation = Literal["near", "far", "other_road", "exit", "other_exit", "entrance", "ramp"]

_FORM_FIELDS = "what road where locator distance place destination exit ramp lanes closed only when"
_PHRASE_FIELDS = {
    "reported": "what",
    "road": "road direction",
    **dict.fromkeys(("north", "east", "south", "west", "left", "right", "center"), ""),
    **dict.fromkeys(("ahead", "next"), "distance"),
    **dict.fromkeys(("just_ahead", "unmeasured", "unnamed_exit", "ramp", "days"), ""),
    **dict.fromkeys(("at", "before", "after", "near", "until"), "place"),
    **dict.fromkeys(("exit", "exit_to_road", "numbered_exit"), "place"),
    "between": "place end",
    **dict.fromkeys(("closed", "blocked", "closing", "all_closed", "all_blocked"), ""),
    **dict.fromkeys(("one_lane", "some_lanes"), "count side closed"),
    **dict.fromkeys(("several_lanes", "several_lanes_near"), "count side closed"),
    **dict.fromkeys(("shoulder", "on_shoulder"), "side closed"),
    **dict.fromkeys(("reserved_lane", "reserved_lanes"), "kind closed"),
    **dict.fromkeys(("only", "closed_to"), "vehicles"),
    **dict.fromkeys(("when", "when_long"), "day start end end_day"),
    "time_to": "",
    "minutes": "count",
    "distance_and_time": "distance minutes",
}


class Distances(Struct, frozen=True):
    """How a distance is rounded and written."""

    unit_m: Metres
    just_ahead_m: Metres
    steps: Annotated[tuple[tuple[Metres, Choices], ...], Meta(max_length=40)]  # in units
    whole: Choices  # beyond the last step


class Names(Struct, frozen=True):
    """How the names of roads and places are spelled, shortened and recognised."""

    spelling: Replacements
    shorter: Replacements
    shorter_place: Replacements
    unusable: Annotated[tuple[Text, ...], Meta(max_length=100)]
    numbered_road: Text
    numbered_exit: Text
    beside: Text
    crossing: Replacement


class Style(Struct, frozen=True):
    """One style, as docs/reference/wording.md describes it."""

    upper_case: bool
    max_width: Extent
    max_words: Extent
    max_lines: Extent
    max_units: Extent
    max_pages: Extent
    clock: Literal[12, 24]
    near_m: Metres
    reach_m: Metres
    other_road_reach_m: Metres
    minor_reach_m: Metres
    minor_other_road_reach_m: Metres
    speed_unit_kmh: Annotated[float, Meta(ge=0.1, le=10)]
    forms: dict[Situation, Forms]
    what: dict[Text, Choices]
    reserved: dict[Text, Choices]
    phrases: dict[Text, Choices]
    distances: Distances
    names: Names


def built_in_text(name: str) -> str:
    return files("mbmap.signs").joinpath("styles", f"{name}.toml").read_text(encoding="utf-8")


@cache
def built_in(name: str) -> Style:
    return parse_style(built_in_text(name), name)


class _Fault(Exception):
    """What is wrong with a style, and a piece of its text by which to find the line."""

    def __init__(self, cause: str, near: str) -> None:
        self.cause, self.near = cause, near


def parse_style(text: str, source: str) -> Style:
    """`source` names the file in an error."""
    text = re.sub("\r\n?", "\n", text).replace("\u00a0", " ")  # as pasted from a page
    try:
        table = tomllib.loads(text)
        _check_keys(table, Style.__struct_fields__)
        style = msgspec.convert(table, Style)
        _check(style)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source}: {error}") from None
    except msgspec.ValidationError as error:
        keys = re.findall(r"\.(\w+)", str(error).partition(" - at ")[2])
        raise InputError(f"{_place(source, text, ''.join(keys[-1:]))}: {error}") from None
    except _Fault as fault:
        raise InputError(f"{_place(source, text, fault.near)}: {fault.cause}") from None
    return style


def _place(source: str, text: str, piece: str) -> str:
    for number, line in enumerate(text.split("\n"), 1):
        if piece and piece in line and not line.startswith("#"):
            return f"{source}, line {number}"
    return source


def _check_keys(given: Iterable[str], known: Collection[str]) -> None:
    for key in given:
        if key not in known:
            raise _Fault(f"unknown key {key!r}", key)


def _check(style: Style) -> None:
    _check_keys(style.phrases, _PHRASE_FIELDS)
    if missing := [name for name in _PHRASE_FIELDS if name not in style.phrases]:
        raise _Fault(f"[phrases] has no {missing[0]!r}", "[phrases]")
    if len(style.phrases["days"]) != 7:
        raise _Fault("days needs seven names, from Monday on", "days")
    for name, choices in style.phrases.items():
        _check_fields(choices, _PHRASE_FIELDS[name])
    for choices in style.what.values():
        _check_fields(choices, "limit")
    for choices in style.reserved.values():
        _check_fields(choices, "")
    for forms in style.forms.values():
        for form in forms:
            _check_fields(form, _FORM_FIELDS)
    _check_fields(style.distances.whole, "count")

    names = style.names
    for pattern, replacement in (
        *names.spelling,
        *names.shorter,
        *names.shorter_place,
        names.crossing,
    ):
        _check_expression(pattern, replacement)
    for pattern in (*names.unusable, names.numbered_road):
        _check_expression(pattern, "")
    for pattern in names.numbered_exit, names.beside:
        _check_expression(pattern, r"\1")


def _check_fields(patterns: Iterable[str], allowed: str) -> None:
    for pattern in patterns:
        for name in FIELD.findall(pattern):
            if name not in allowed.split():
                there_are = ", ".join(allowed.split()) or "none"
                raise _Fault(f"unknown field {{{name}}}; here there are {there_are}", pattern)
        if re.search("[{}]", FIELD.sub("", pattern)):
            raise _Fault(f"{pattern!r} has a brace that belongs to no field", pattern)


def _check_expression(pattern: str, replacement: str) -> None:
    try:
        re.compile(pattern).sub(replacement, "")
    except (re.error, IndexError) as error:
        raise _Fault(f"{pattern!r} is no usable regular expression: {error}", pattern) from None

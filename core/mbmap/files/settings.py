"""TOML files, and scenario.toml in particular."""

import difflib
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from mbmap.errors import InputError
from mbmap.files.sheet import Faults
from mbmap.files.text import read_text
from mbmap.files.times import DateOrder
from mbmap.model.entities import MAX_FACTOR
from mbmap.model.network import FLAT_CURVE, LeadCurve

MAX_BYTES = 1 << 20
STYLES = ("mutcd", "uk")


@dataclass(frozen=True)
class Settings:
    """What scenario.toml says."""

    lead_curve: LeadCurve = FLAT_CURVE
    timezone: ZoneInfo | None = None
    date_order: DateOrder | None = None
    reading_cost: float = 0.0
    style: str = "mutcd"


def read_settings(path: Path, faults: Faults | None = None, has_signs: bool = False) -> Settings:
    """Without signs, a `style` that we do not know is taken for a note of the user's own."""
    checked = [key for key in _PARSERS if has_signs or key != "style"]

    def setting(key: str, value: Any) -> Any:
        if key in checked or (key == "style" and value in STYLES):
            return _PARSERS[key](value)
        # Users may keep notes of their own here, but a near miss is a typing error.
        if meant := difflib.get_close_matches(key.lower(), checked, 1, 0.75):
            raise InputError(f"unknown setting {key!r}; did you mean {meant[0]}?")
        return None

    values = read_toml(path, setting, faults) if path.exists() else {}
    return Settings(**{key: value for key, value in values.items() if value is not None})


def read_toml(
    path: Path, parse: Callable[[str, Any], Any], faults: Faults | None = None
) -> dict[str, Any]:
    """Each key with its parsed value. What `parse` refuses is reported with the key's line.

    That fault is raised, unless `faults` is there to collect it.
    """
    text = read_text(path, MAX_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: the brackets are nested too deeply") from None
    except ValueError:
        raise InputError(f"{path}: a number has too many digits") from None
    for key, value in table.items():
        try:
            table[key] = parse(key, value)
        except InputError as error:
            place = re.search(rf"^[^\w#]*{re.escape(key)}", text, re.MULTILINE)
            line = text.count("\n", 0, place.end() if place else 0) + 1
            fault = f"{path}, line {line}: {error}"
            if faults is None:
                raise InputError(fault) from None
            faults.add(fault)
            table[key] = None
    return table


def _lead_curve(points: Any) -> LeadCurve:
    pairs = isinstance(points, list) and all(isinstance(p, list) and len(p) == 2 for p in points)
    if not (pairs and points):
        raise InputError("lead_curve must be a list of [seconds, factor] pairs")
    for value in (value for point in points for value in point):
        if type(value) not in (int, float) or not 0 <= value <= MAX_FACTOR:
            raise InputError(f"lead_curve has {value!r}, which is not a finite number of 0 or more")
    if any(before[0] >= after[0] for before, after in pairwise(points)):
        raise InputError("the seconds in lead_curve must rise from each point to the next")
    return tuple((float(seconds), float(factor)) for seconds, factor in points)


def parse_timezone(name: Any) -> ZoneInfo:
    try:
        return ZoneInfo(str(name))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown timezone {name!r}; use a name like Europe/Paris") from None


def _date_order(order: Any) -> Any:
    if order not in ("dmy", "mdy"):
        raise InputError(f'date_order is {order!r}; it must be "dmy" or "mdy"')
    return order


def _reading_cost(cost: Any) -> float:
    if type(cost) not in (int, float) or not 0 <= cost <= MAX_FACTOR:
        raise InputError(f"reading_cost is {cost!r}; it must be a finite number of 0 or more")
    return float(cost)


def _style(name: Any) -> Any:
    if name not in STYLES:
        raise InputError(f'style is {name!r}; it must be "mutcd" or "uk"')
    return name


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "lead_curve": _lead_curve,
    "timezone": parse_timezone,
    "date_order": _date_order,
    "reading_cost": _reading_cost,
    "style": _style,
}

"""TOML files, and scenario.toml in particular."""

import difflib
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from mbmap.errors import InputError
from mbmap.files.sheet import Faults
from mbmap.files.text import read_text
from mbmap.files.times import DateOrder
from mbmap.model.entities import MAX_FACTOR
from mbmap.model.network import FLAT_CURVE, LeadCurve
from mbmap.model.sign import MAX_NOTICE_HOURS, Policy
from mbmap.signs.style import BUILT_IN, built_in, parse_style

MAX_BYTES = 1 << 20
_FOR_SIGNS = ("style", "situations_per_sign", "notice_hours", "travel_times")


@dataclass(frozen=True)
class Settings:
    """What scenario.toml says."""

    lead_curve: LeadCurve = FLAT_CURVE
    timezone: ZoneInfo | None = None
    date_order: DateOrder | None = None
    reading_cost: float = 0.0
    guessed_volumes: bool = False
    style: str = "mutcd"  # a built-in one, or a file in the folder
    situations_per_sign: Literal[1, 2] = 1
    notice_hours: float = 0.0
    policy: Policy | None = None  # those three, as signs get them
    travel_times: bool = False


def read_settings(path: Path, faults: Faults | None = None, has_signs: bool = False) -> Settings:
    """Without signs, a `style` that we do not know is taken for a note of the user's own."""
    checked = [key for key in _PARSERS if has_signs or key not in _FOR_SIGNS]

    def setting(key: str, value: Any) -> Any:
        if key in checked or (key == "style" and value in BUILT_IN):
            return _PARSERS[key](value)
        # Users may keep notes of their own here, but a near miss is a typing error.
        if meant := difflib.get_close_matches(key.lower(), checked, 1, 0.75):
            raise InputError(f"unknown setting {key!r}; did you mean {meant[0]}?")
        return None

    values = read_toml(path, setting, faults) if path.exists() else {}
    settings = Settings(**{key: value for key, value in values.items() if value is not None})
    return replace(settings, policy=_policy(settings, path)) if has_signs else settings


def _policy(settings: Settings, path: Path) -> Policy:
    if settings.style in BUILT_IN:
        style = built_in(settings.style)
    else:
        own = path.parent / settings.style
        style = parse_style(read_text(own, MAX_BYTES), str(own))
    if settings.notice_hours and not settings.timezone:
        raise InputError(f"{path}: notice_hours needs a timezone, for signs to give local times")
    zone = settings.timezone.key if settings.timezone else "UTC"
    return Policy(style, settings.situations_per_sign, settings.notice_hours, zone)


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


def _truth(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} is {value!r}; it must be true or false")
    return value


def _style(name: Any) -> Any:
    if name not in BUILT_IN and not (isinstance(name, str) and name.lower().endswith(".toml")):
        raise InputError(f'style is {name!r}; it must be "mutcd", "uk" or a .toml file of your own')
    return name


def _situations(count: Any) -> Any:
    if type(count) is not int or count not in (1, 2):
        raise InputError(f"situations_per_sign is {count!r}; it must be 1 or 2")
    return count


def _notice_hours(hours: Any) -> float:
    if type(hours) not in (int, float) or not 0 <= hours <= MAX_NOTICE_HOURS:
        raise InputError(f"notice_hours is {hours!r}; it must be from 0 to {MAX_NOTICE_HOURS}")
    return float(hours)


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "lead_curve": _lead_curve,
    "timezone": parse_timezone,
    "date_order": _date_order,
    "reading_cost": _reading_cost,
    "guessed_volumes": partial(_truth, "guessed_volumes"),
    "style": _style,
    "situations_per_sign": _situations,
    "notice_hours": _notice_hours,
    "travel_times": partial(_truth, "travel_times"),
}

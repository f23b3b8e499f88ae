"""Times as users write them, and as mbmap prints them."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal, NamedTuple

from mbmap.errors import InputError
from mbmap.model.entities import MAX_TIME

EXAMPLE = "2027-03-04T18:30:00Z"
MAX_LENGTH = 80
EARLIEST_PRINTED = -62_135_510_400.0  # the second day of the year 1

DateOrder = Literal["dmy", "mdy"]

_MONTHS = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY"),
    *("AUGUST", "SEPTEMBER", "OCTOBER", "NOVEMBER", "DECEMBER"),
)
_SPELLED = re.compile(
    r"""
    ((MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,?\ )?
    (?P<a>\d{1,4}|[A-Z]{3,9})(ST|ND|RD|TH)?  (?P<mark>[-/.,\ ]+)
    (?P<b>\d{1,2}|[A-Z]{3,9})(ST|ND|RD|TH)?  [-/.,\ ]+
    (?P<c>\d{1,4})\.?
    (   (T|,?\ (AT\ )?)
        (?P<hour>\d{1,2})
        ([:.H](?P<minute>\d\d) ([:.](?P<second>\d\d([.,]\d+)?))? | (?=\ ?[AP]\.?M))
        (\ ?(?P<half>[AP])\.?M\.?)?
        \ ?(?P<zone>[A-Z]{1,5})?
        (\ ?(?P<sign>[+-])(?P<hours>\d{1,2})(:?(?P<minutes>[0-5]\d))?)?
    )?""",
    re.VERBOSE | re.ASCII,
)


class NoZoneError(InputError):
    """A time needs a zone, and the caller knows where the user can set one."""


class NoDateOrderError(InputError):
    """A date's day and month could be either way round."""


def parse_time(text: str, zone: tzinfo | None = None, order: DateOrder | None = None) -> float:
    """Seconds since 1970. A time without an offset is read in `zone`, and 03/04/2027 in `order`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{text[:20]!r}... is too long for a time")
    if re.fullmatch(r"[0-9.,]+", text) and not re.fullmatch(r"\d{8}|.*\..*\..*", text):
        raise InputError(f"{text!r} is a number; write a date and time, such as {EXAMPLE}")
    try:
        time = datetime.fromisoformat(_tidied(text))
    except ValueError:
        time = _spelled_time(text, order)
    if time.tzinfo is None:
        if zone is None:
            raise NoZoneError(f"{text!r} has no time zone: add Z, or an offset such as +01:00")
        time = time.replace(tzinfo=zone)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise InputError(f"{text!r} falls in a change of the clocks in {zone}: add an offset")
    return min(time.timestamp(), MAX_TIME)


def format_time(seconds: float) -> str:
    """Any time that a record may hold: one beyond the calendar is given as the calendar's end."""
    seconds = min(max(seconds, EARLIEST_PRINTED), MAX_TIME)
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def in_words(seconds: float, zone: tzinfo | None = None) -> str:
    """Such as "14:05 CDT on 11 Oct 2018", in this zone or else the machine's."""
    local = datetime.fromtimestamp(min(max(seconds, 0), MAX_TIME - 86_400), UTC).astimezone(zone)
    return f"{local:%H:%M %Z} on {local.day} {local:%b %Y}"


def date_order(texts: Iterable[str]) -> DateOrder | None:
    """The order of day and month, if some of these dates show it and none shows the other."""
    dates = (_SPELLED.fullmatch(_tidied(text[:MAX_LENGTH])) for text in texts)
    shown = {_shown_order(date) for date in dates if date} - {None}
    return shown.pop() if len(shown) == 1 else None


def _tidied(text: str) -> str:
    return " ".join(text.upper().split())


def _shown_order(date: re.Match[str]) -> DateOrder | None:
    if len(date["a"]) > 2 or not date["b"].isdecimal():
        return None
    return "dmy" if int(date["a"]) > 12 else "mdy" if int(date["b"]) > 12 else None


def _spelled_time(text: str, order: DateOrder | None) -> datetime:
    parts = _SPELLED.fullmatch(_tidied(text))
    if not parts:
        raise InputError(f"{text!r} is not a date and time, such as {EXAMPLE}")
    if parts["zone"] not in (None, "Z", "UTC", "GMT"):
        raise InputError(
            f"{text!r} names its zone by letters, which are ambiguous: use an offset such as +01:00"
        )
    zone = UTC if parts["zone"] else None
    try:
        if parts["sign"]:
            offset = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
            zone = timezone(-offset if parts["sign"] == "-" else offset)
        return datetime(*_date(parts, text, order), tzinfo=zone) + _time_of_day(parts)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is no date and time that exists") from None


def _date(parts: re.Match[str], text: str, order: DateOrder | None) -> tuple[int, int, int]:
    a, b, c = parts["a"], parts["b"], parts["c"]
    if a.isdecimal() and len(a) == 4:
        return int(a), _month(b), int(c)
    if len(c) not in (2, 4):
        raise ValueError(c)
    if a.isalpha() or b.isalpha():
        order = "mdy" if a.isalpha() else "dmy"
    else:
        # With full stops, the day comes first in every country that uses them.
        order = _shown_order(parts) or ("dmy" if "." in parts["mark"] else order)
    if order is None and int(a) != int(b):
        raise NoDateOrderError(
            f"{text!r} is ambiguous, as either the day or the month may come first: "
            f"write it like {EXAMPLE}"
        )
    day, month = (a, b) if order == "dmy" else (b, a)
    return int(c) + (2000 if len(c) == 2 else 0), _month(month), int(day)


def _month(text: str) -> int:
    return next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(text)), 0) or int(text)


def _time_of_day(parts: re.Match[str]) -> timedelta:
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(parts[0])
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(parts[0])
        hour = hour % 12 + (12 if parts["half"] == "P" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second)


MAX_FROM_NOW_S = 1_000_000 * 86_400
_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_AMOUNT = r"([0-9]{1,6}(?:\.[0-9]{1,6})?)([smhd])"


class When(NamedTuple):
    """A time in a command. One from now is fixed only once the fleet's time is known."""

    seconds: float
    is_from_now: bool

    def at(self, now: float) -> float:
        return now + self.seconds if self.is_from_now else self.seconds


def parse_when(text: str) -> When:
    """ISO 8601, `now`, or from now as in +30m, +1h30m and -2h."""
    if text == "now":
        return When(0, True)
    if relative := re.fullmatch(f"([+-]?)(?:{_AMOUNT}){{1,4}}", text):
        if not relative[1]:
            raise InputError(f"{text!r} needs a sign: +{text} is from now, and -{text} is ago")
        seconds = sum(float(n) * _UNITS_S[unit] for n, unit in re.findall(_AMOUNT, text))
        if seconds > MAX_FROM_NOW_S:
            raise InputError(f"{text!r} is too far from now")
        return When(seconds if relative[1] == "+" else -seconds, True)
    return When(parse_time(text), False)

"""When an event is active: once, or again and again by a local clock."""

import heapq
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import NamedTuple

from mbmap.errors import InputError
from mbmap.model.entities import MAX_TIME

DAY_S = 86_400
MAX_RULES = 1000
HORIZON_DAYS = 400  # a rule that finds no day within so many has none
LOOK_BACK_S = 32 * DAY_S  # for the start of a period that runs over several days
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

Hours = tuple[int, int]  # seconds from midnight; an end that is not after the start is tomorrow's
ALL_DAY: Hours = (0, DAY_S)


class NoZoneError(InputError):
    """A local time cannot be placed."""

    def __init__(self) -> None:
        super().__init__("its times name no zone: give the feed a timezone")


class Period(NamedTuple):
    """From one moment to another, in seconds since 1970."""

    start: float = -math.inf
    end: float = math.inf

    def within(self, other: "Period") -> "Period":
        return Period(max(self.start, other.start), min(self.end, other.end))


ALWAYS = Period()


@dataclass(frozen=True)
class Weekdays:
    """Chooses days by their names."""

    names: frozenset[str]

    def __call__(self, day: date) -> bool:
        return WEEKDAYS[day.weekday()] in self.names


@dataclass(frozen=True)
class Recurrence:
    """The same hours on each chosen day. Hours past midnight belong to the day before."""

    zone: tzinfo
    hours: Hours = ALL_DAY
    is_chosen: Callable[[date], bool] = lambda _: True
    within: Period = ALWAYS

    def periods(self, since: float) -> Iterator[Period]:
        since = min(max(since, self.within.start, 2 * DAY_S), MAX_TIME - 2 * HORIZON_DAYS * DAY_S)
        first = datetime.fromtimestamp(since, UTC).date()
        start_s, end_s = self.hours
        for days in range(-2, HORIZON_DAYS):
            day = first + timedelta(days)
            if (start := local(day, start_s, self.zone)) >= self.within.end:
                return
            if self.is_chosen(day):
                end = local(day, end_s if end_s > start_s else end_s + DAY_S, self.zone)
                yield Period(start, end).within(self.within)


Rule = Period | Recurrence


@dataclass(frozen=True)
class Schedule:
    """All the periods of one record."""

    bounds: Period = ALWAYS  # as the feed states them
    rules: Sequence[Rule] = ()  # with none, it is active all the time
    exceptions: Sequence[Rule] = ()
    overruns: bool = False  # it goes on past its stated end
    fault: str = ""  # why its times are unknown

    def __post_init__(self) -> None:
        if self.bounds.end < self.bounds.start:
            raise InputError("it ends before it starts")
        if len(self.rules) + len(self.exceptions) > MAX_RULES:
            raise InputError(f"its schedule has more than {MAX_RULES:,} parts")

    @property
    def is_endless(self) -> bool:
        return self.overruns or self.bounds.end == math.inf

    def periods(self, since: float = -math.inf) -> Iterator[Period]:
        """The periods that are not over at `since`, in order."""
        bounds = self.bounds._replace(end=math.inf) if self.overruns else self.bounds
        earliest = max(max(since, 0) // DAY_S * DAY_S - LOOK_BACK_S, bounds.start)
        counted = _joined(self.rules or [ALWAYS], earliest)
        for period in _without(counted, _joined(self.exceptions, earliest)):
            if period.start >= bounds.end:
                return
            period = period.within(bounds)
            if period.end > max(since, period.start):
                yield period


def or_unknown(
    read: Callable[..., Schedule], *arguments: object, bounds: Period = ALWAYS
) -> Schedule:
    """A record whose times lack a zone is still listed, though nothing can be planned on it."""
    try:
        return read(*arguments)
    except NoZoneError as error:
        return Schedule(bounds, fault=str(error))


def local(day: date, seconds: int, zone: tzinfo) -> float:
    """The moment at which the local clock shows this."""
    return (datetime(day.year, day.month, day.day, tzinfo=zone) + timedelta(0, seconds)).timestamp()


def written_time(spelled: str) -> datetime:
    try:
        # XML Schema lets a day end at 24:00.
        plain, late = re.subn(r"T24(?=:00)", "T00", spelled.upper())
        time = datetime.fromisoformat(plain)
        return time.replace(year=min(max(time.year, 2), 9998)) + timedelta(late)
    except ValueError:
        raise InputError(f"{spelled[:40]!r} is not an ISO 8601 time") from None


def moment(spelled: str, zone: tzinfo | None) -> float:
    time = written_time(spelled)
    return time.replace(tzinfo=time.tzinfo or known(zone)).timestamp()


def moment_if_any(spelled: str) -> float | None:
    """For a time that nothing much depends on."""
    try:
        return moment(spelled, None)
    except InputError:
        return None


def period(start: str, end: str, zone: tzinfo | None) -> Period:
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", end):
        end += "T24:00"  # the last day counts whole
    return Period(
        moment(start, zone) if start else -math.inf, moment(end, zone) if end else math.inf
    )


def once(start: str, end: str, zone: tzinfo | None) -> Schedule:
    return or_unknown(lambda: Schedule(period(start, end, zone)))


def known(zone: tzinfo | None, example: str = "") -> tzinfo:
    """The zone, or else the offset of a time in the same record. UTC says nothing of the place."""
    if zone is None and example and (time := written_time(example)).utcoffset():
        zone = time.tzinfo
    if zone is None:
        raise NoZoneError
    return zone


def time_of_day(spelled: str) -> int:
    parts = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9])(?:\.[0-9]+)?)?", spelled)
    seconds = parts and 3600 * int(parts[1]) + 60 * int(parts[2]) + int(parts[3] or 0)
    if seconds is None or seconds > DAY_S:
        raise InputError(f"{spelled[:40]!r} is not a time of day")
    return seconds


def hours_in(spelled: str) -> list[Hours]:
    """Of "09:00-11:00,17:00-21:00", or the same with a space between."""
    spans = re.sub(r" ?- ?", "-", spelled).replace(",", " ").split()
    return [(time_of_day(a), time_of_day(b)) for a, _, b in (s.partition("-") for s in spans)]


def _joined(rules: Sequence[Rule], since: float) -> Iterator[Period]:
    """The rules' periods in order, with those that touch made one."""
    each = ([rule] if isinstance(rule, Period) else rule.periods(since) for rule in rules)
    run: Period | None = None
    for start, end in heapq.merge(*each):
        if end <= start:
            continue
        if run and start <= run.end:
            run = Period(run.start, max(run.end, end))
            continue
        if run:
            yield run
        run = Period(start, end)
    if run:
        # A run that reaches the horizon has no end that we know.
        unbroken = run.end - max(run.start, since) >= (HORIZON_DAYS - 3) * DAY_S
        recurs = [rule.within.end for rule in rules if isinstance(rule, Recurrence)]
        yield run._replace(end=max([run.end, *recurs])) if unbroken else run


def _without(periods: Iterable[Period], gaps: Iterator[Period]) -> Iterator[Period]:
    gap = next(gaps, None)
    for start, end in periods:
        while gap and gap.start < end:
            if gap.start > start:
                yield Period(start, gap.start)
            start = max(start, gap.end)
            if gap.end > end:
                break
            gap = next(gaps, None)
        if start < end:
            yield Period(start, end)

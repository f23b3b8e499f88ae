"""Flows' volumes by hour and by kind of day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Literal, NamedTuple, Self, get_args
from zoneinfo import ZoneInfo

from mbmap.model.entities import Flow

Day = Literal["weekday", "saturday", "sunday"]

# The same hour of another kind of day is as good a guide as an hour this far off.
OTHER_DAY_HOURS = 3
OTHER_WEEKEND_DAY_HOURS = 1


class Period(NamedTuple):
    """An hour of a kind of day, by the local clock."""

    day: Day
    hour: int

    @classmethod
    def of(cls, time: float, zone: tzinfo) -> Self:
        local = datetime.fromtimestamp(time, zone)
        weekend: dict[int, Day] = {5: "saturday", 6: "sunday"}
        return cls(weekend.get(local.weekday(), "weekday"), local.hour)

    def __str__(self) -> str:
        return f"{self.day}_{self.hour:02}"

    def hours_from(self, other: "Period") -> int:
        apart = abs(self.hour - other.hour)
        apart = min(apart, 24 - apart)
        if self.day == other.day:
            return apart
        is_weekend = "weekday" not in (self.day, other.day)
        return apart + (OTHER_WEEKEND_DAY_HOURS if is_weekend else OTHER_DAY_HOURS)


PERIODS = tuple(Period(day, hour) for day in get_args(Day) for hour in range(24))


@dataclass(frozen=True, eq=False)
class HourlyDemand:
    """The volumes of the hours that are known. Any other hour takes those of the nearest."""

    zone: ZoneInfo
    volumes: Mapping[Period, Mapping[str, float]]  # vehicles an hour, by flow

    def period_at(self, time: float) -> Period:
        wanted = Period.of(time, self.zone)
        return min(self.volumes, key=lambda p: (p.hours_from(wanted), p.day != wanted.day, p))

    def flows_at(self, time: float, flows: Sequence[Flow]) -> list[Flow]:
        return self.flows_in(self.period_at(time), flows)

    def flows_in(self, period: Period, flows: Sequence[Flow]) -> list[Flow]:
        """A flow that has no volume for that hour keeps its own."""
        volumes = self.volumes[period]
        return [flow._replace(volume=volumes.get(flow.id, flow.volume)) for flow in flows]

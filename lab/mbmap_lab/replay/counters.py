"""The plainest sensor on each device: how many vehicles passed, and nothing about them."""

import numpy as np

from mbmap.model.arrays import Floats, Ints
from mbmap.protocol.payloads import Count
from mbmap_lab.replay.day import Day

INTERVAL_S = 300.0


class Counters:
    def __init__(self, day: Day) -> None:
        self._numbers = {device.id: i for i, device in enumerate(day.scenario.devices)}
        intervals = int(day.window.length_s // INTERVAL_S)
        self._counts = np.zeros((intervals, len(self._numbers)), dtype=np.int64)

    def add(self, devices: Ints, times: Floats | Ints) -> None:
        intervals = (times // INTERVAL_S).astype(np.int64)
        kept = intervals < len(self._counts)
        np.add.at(self._counts, (intervals[kept], devices[kept]), 1)

    def reported(self, device: str, after: float, until: float) -> list[Count]:
        """The counts of the intervals that ended between these times."""
        intervals = slice(int(after // INTERVAL_S), int(until // INTERVAL_S))
        counts = self._counts[intervals, self._numbers[device]]
        return [Count(vehicles, INTERVAL_S) for vehicles in counts.tolist()]

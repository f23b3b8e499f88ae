"""mbmap's two policies, by the agent's and the coordinator's own code, without the network.

They are given the folder, each moment's active events, and the counts that have ended by then.
"""

import numpy as np

from mbmap.engine.knapsack import AUTO
from mbmap.model.arrays import Floats, Ints
from mbmap.model.demand import NO_RATES
from mbmap.model.matrix import Assignment
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.scenario import Scenario
from mbmap.protocol.payloads import Count
from mbmap_agent.choice import choose
from mbmap_agent.sensors.rates import RateEstimator
from mbmap_coordinator.planning.planner import Method, PlanInputs, Planner
from mbmap_lab.replay.day import Day, Schedule

COUNT_INTERVAL_S = 300.0
METHOD = Method("best", steps=128)  # steps and not seconds, so that a seed repeats exactly


class Counters:
    """The plainest sensor on each device: the total of vehicles in each interval of the day."""

    def __init__(self, day: Day) -> None:
        self._numbers = {device.id: i for i, device in enumerate(day.scenario.devices)}
        intervals = int(day.window.length_s // COUNT_INTERVAL_S)
        self._counts = np.zeros((intervals, len(self._numbers)), dtype=np.int64)

    def add(self, devices: Ints, times: Floats | Ints) -> None:
        intervals = (times // COUNT_INTERVAL_S).astype(np.int64)
        kept = intervals < len(self._counts)
        np.add.at(self._counts, (intervals[kept], devices[kept]), 1)

    def reported(self, device: str, after: float, until: float) -> list[Count]:
        """The counts of the intervals that ended between these times."""
        intervals = slice(int(after // COUNT_INTERVAL_S), int(until // COUNT_INTERVAL_S))
        counts = self._counts[intervals, self._numbers[device]]
        return [Count(vehicles, COUNT_INTERVAL_S) for vehicles in counts.tolist()]


def plan_together(fleet: Scenario, day: Day, counters: Counters) -> Schedule:
    """The coordinator's plan at each moment. `fleet` may have fewer devices than the day."""
    planner, schedule = Planner(fleet, METHOD), []
    estimators = {device.id: RateEstimator() for device in fleet.devices}
    before = 0.0
    for now, event_index in zip(day.moments.tolist(), day.event_indexes, strict=True):
        for device, outlook in fleet.outlooks.items():
            assert isinstance(outlook, RoadOutlook)
            for count in counters.reported(device, before, now):
                estimators[device].add(count, outlook, now)
        rates = {device: own.rates for device, own in estimators.items() if own.rates != NO_RATES}
        events, messages = tuple(event_index.events), tuple(event_index.messages)
        target = planner.plan_round(
            PlanInputs("at once", events, messages, (*estimators,), rates, {}), {}
        ).target
        assert target
        schedule.append(target.assignment)
        before = now
    return schedule


def plan_locally(day: Day) -> Schedule:
    """What each device chooses alone at each moment.

    It needs no counts: a total scales all of a device's volumes alike, and so changes no choice.
    """
    schedule: list[Assignment] = [{} for _ in day.event_indexes]
    active = [{*event_index.message_ids} for event_index in day.event_indexes]
    # A message's row does not depend on the others, so build all once and pick the active.
    for device, every in day.scenario.matrix().rows.items():
        choices: dict[bytes, tuple[str, ...]] = {}
        for carried, messages in zip(schedule, active, strict=True):
            rows = every.rows_of(messages.intersection(every.messages))
            if (key := rows.tobytes()) not in choices:
                choices[key] = choose(every.only(rows), AUTO, None, patient=False)
            carried[device] = choices[key]
    return schedule

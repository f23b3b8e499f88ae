"""mbmap's two policies, by the agent's and the coordinator's own code, without the network.

They are given the folder, each moment's active events, and the counts that have ended by then.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mbmap import best
from mbmap.catalogue.active import ActiveSet
from mbmap.engine.constraints import Rules
from mbmap.engine.knapsack import AUTO
from mbmap.model.arrays import Floats, Ints
from mbmap.model.demand import NO_RATES
from mbmap.model.matrix import Assignment, Matrix
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.rows import Rows
from mbmap.model.scenario import Scenario
from mbmap.protocol.payloads import Count
from mbmap_agent.choice import build_rows, choose
from mbmap_agent.sensors.rates import RateEstimator
from mbmap_coordinator.planning.planner import Method, PlanInputs, Planner, Way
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
    for inputs in _inputs(fleet, day, counters, "at once"):
        target = planner.plan_round(inputs, {}).target
        assert target
        schedule.append(target.assignment)
    return schedule


def plan_together_at(costs: Sequence[float], day: Day, counters: Counters) -> list[Schedule]:
    """What `plan_together` gives at each of these reading costs, from rows that are built once."""
    # Rows at any cost above 0 can be scaled to every other.
    fleet = day.scenario if day.scenario.reading_cost else replace(day.scenario, reading_cost=1.0)
    planner = Planner(fleet, METHOD)
    schedules: list[list[Assignment]] = [[] for _ in costs]
    results: list[best.Result | None] = [None] * len(costs)
    for inputs in _inputs(fleet, day, counters, "alone"):
        every = planner.plan_round(inputs, {}).matrix.rows
        busy = {device: rows for device, rows in every.items() if rows.messages or rows.forced}
        for number, cost in enumerate(costs):
            scale = cost / fleet.reading_cost
            matrix = Matrix({d: replace(rows, cost=scale * rows.cost) for d, rows in busy.items()})
            results[number] = result = best.search(
                matrix, gap=METHOD.gap, steps=METHOD.steps, previous=results[number]
            )
            schedules[number].append(result.assignment)
    return list(schedules)


def _inputs(fleet: Scenario, day: Day, counters: Counters, way: Way) -> Iterator[PlanInputs]:
    """What the coordinator knows at each moment."""
    estimators = {device.id: RateEstimator() for device in fleet.devices}
    before = 0.0
    for now, event_index in zip(day.moments.tolist(), day.event_indexes, strict=True):
        for device, outlook in fleet.outlooks.items():
            assert isinstance(outlook, RoadOutlook)
            for count in counters.reported(device, before, now):
                estimators[device].add(count, outlook, now)
        rates = {device: own.rates for device, own in estimators.items() if own.rates != NO_RATES}
        events, messages = tuple(event_index.events), tuple(event_index.messages)
        yield PlanInputs(way, events, messages, (*estimators,), rates, {})
        before = now


def plan_locally(day: Day) -> Schedule:
    """What each device chooses alone at each moment.

    It needs no counts: a total scales all of a device's volumes alike, and so changes no choice.
    """
    return plan_locally_at([day.scenario.reading_cost], day)[0]


def plan_locally_at(costs: Sequence[float], day: Day) -> list[Schedule]:
    """What `plan_locally` gives at each of these reading costs."""
    schedules: list[list[Assignment]] = [[{} for _ in day.moments] for _ in costs]
    for device, outlook in day.scenario.outlooks.items():
        assert isinstance(outlook, RoadOutlook)
        volume = float(outlook.volumes.sum())
        for rows, moments in _own_rows(device, outlook, day):
            for cost, schedule in zip(costs, schedules, strict=True):
                choice = choose(replace(rows, cost=cost * volume), AUTO, None, patient=False)
                for moment in moments:
                    schedule[moment][device] = choice
    return list(schedules)


def _own_rows(device: str, outlook: RoadOutlook, day: Day) -> Iterator[tuple[Rows, list[int]]]:
    """Each set of rows that an agent builds during the day, and the moments at which it does."""
    near = {event.id for event in day.scenario.events if outlook.concerns(event)}
    messages = [m for m in day.scenario.all_messages if not near.isdisjoint(m.events)]
    if sign := outlook.sign:
        # What it may never say changes none of its rows.
        messages = [m for m in messages if not sign.objection(m, day.scenario.event_index.by_id)]
    told = {message.id for message in messages}
    moments: dict[frozenset[str], list[int]] = {}
    for moment, event_index in enumerate(day.event_indexes):
        moments.setdefault(frozenset(told.intersection(event_index.message_ids)), []).append(moment)
    if not sign:
        # A message's row does not depend on the others, so build all once and pick the active.
        every = outlook.rows(day.scenario.event_index, "extended")
        yield from ((every.only(every.rows_of(names)), own) for names, own in moments.items())
        return
    for own in moments.values():
        event_index = day.event_indexes[own[0]]
        active = ActiveSet(tuple(event_index.events), tuple(event_index.messages))
        rules = Rules((), active.events, active.messages)
        yield build_rows(device, outlook, active, "extended", NO_RATES, rules, ()), own

"""mbmap's two policies, by the agent's and the coordinator's own code, without the network.

They are given the folder, each moment's bulletin, and the counts that have ended by then.
"""

from mbmap.engine.knapsack import AUTO
from mbmap.model.demand import NO_RATES
from mbmap.model.matrix import Assignment
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.scenario import Scenario
from mbmap_agent.choice import choose
from mbmap_agent.sensors.rates import RateEstimator
from mbmap_coordinator.planning.planner import Method, PlanInputs, Planner
from mbmap_lab.replay.counters import Counters
from mbmap_lab.replay.day import Day, Schedule

METHOD = Method("best", steps=128)  # steps and not seconds, so that a seed repeats exactly


def plan_together(fleet: Scenario, day: Day, counters: Counters) -> Schedule:
    """`fleet` may have fewer devices than the day."""
    planner, schedule = Planner(fleet, METHOD), []
    counts = {device.id: RateEstimator() for device in fleet.devices}
    before = 0.0
    for now, event_index in zip(day.moments.tolist(), day.bulletins, strict=True):
        for device, outlook in fleet.outlooks.items():
            assert isinstance(outlook, RoadOutlook)
            for count in counters.reported(device, before, now):
                counts[device].add(count, outlook, now)
        rates = {device: own.rates for device, own in counts.items() if own.rates != NO_RATES}
        events, messages = tuple(event_index.events), tuple(event_index.messages)
        target = planner.plan_round(
            PlanInputs("at once", events, messages, (*counts,), rates, {}), {}
        ).target
        assert target
        schedule.append(target.assignment)
        before = now
    return schedule


def plan_locally(day: Day) -> Schedule:
    """A total scales all of one device's volumes alike, so counts cannot change these turns."""
    schedule: list[Assignment] = [{} for _ in day.bulletins]
    active = [{*event_index.message_ids} for event_index in day.bulletins]
    # A message's row does not depend on the others, so each is built once and left out in time.
    for device, every in day.scenario.matrix().rows.items():
        choices: dict[bytes, tuple[str, ...]] = {}
        for carried, messages in zip(schedule, active, strict=True):
            rows = every.rows_of(messages.intersection(every.messages))
            if (key := rows.tobytes()) not in choices:
                choices[key] = choose(every.only(rows), AUTO, None, patient=False)
            carried[device] = choices[key]
    return schedule

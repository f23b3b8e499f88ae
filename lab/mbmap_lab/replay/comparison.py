"""Replays days, each with the same vehicles and events for every policy."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from mbmap.model.scenario import Scenario
from mbmap_lab.children import on_second_core
from mbmap_lab.replay.curves import READING_COSTS, Point
from mbmap_lab.replay.day import Day, Schedule, Window, generated_day, is_timed, recorded_day
from mbmap_lab.replay.demand import Demand, generated_demand, other_trips
from mbmap_lab.replay.distances import Distances
from mbmap_lab.replay.drivers import Drivers
from mbmap_lab.replay.fewest import FewestDevices, fewest_devices
from mbmap_lab.replay.planning import (
    Counters,
    plan_locally,
    plan_locally_at,
    plan_together,
    plan_together_at,
)
from mbmap_lab.replay.results import DayOutcome, Results
from mbmap_lab.replay.routes import Routes, Vehicles, roads_of
from mbmap_lab.replay.rules import Rule, Rules, Setting, best_setting

MOST_FOLLOWED = 2_000_000  # vehicles a day. Past that a sample stands in, but sensors count all
MOST_FOR_TUNING = 50_000
TWO_CORES_FROM = 2000  # local turns in a day; for fewer, a process costs more than it saves


@dataclass(frozen=True, eq=False)
class DrivenTraffic:
    """One day's vehicles once they have been driven: all that is needed to judge a policy."""

    day: Day
    vehicles: int
    followed: int  # how many of them `drivers` holds
    drivers: Drivers
    sample: Drivers  # few enough to try many settings on
    counters: Counters


# A day, and what mbmap's policies carried on it.
Driven = tuple[DrivenTraffic, Mapping[str, Schedule]]
Drive = Callable[[int], Driven]  # drives the day of one seed


class Tuning:
    """Searches one rule's settings on one day, at any reading cost. It tries each only once."""

    def __init__(self, rule: Rule, drivers: Drivers) -> None:
        self._rule, self._drivers = rule, drivers
        self._points: dict[tuple[object, ...], Point] = {}

    def best(self, reading_cost: float, known: Setting | None) -> Setting:
        def worth(setting: Setting) -> float:
            return self._point(setting).net_benefit(reading_cost)

        # Fewer roads need a longer reach, which turning one knob at a time would never find.
        rules = [self._rule] if known else self._rule.for_each("roads")
        return max((best_setting(rule, worth, known) for rule in rules), key=worth)

    def _point(self, setting: Setting) -> Point:
        if (key := tuple(setting.values())) not in self._points:
            self._points[key] = self._drivers.point(self._rule.plan(setting))
        return self._points[key]


class Comparison:
    """Replays one scenario, a day for each seed, and judges mbmap and the rules on each."""

    def __init__(
        self,
        scenario: Scenario,
        window: Window,
        event_share: float,
        say: Callable[[str], None],
        *,
        draws_curves: bool = False,
        drives_other_trips: bool = False,
    ) -> None:
        self._scenario, self._window = scenario, window
        self._event_share, self._say = event_share, say
        self._curve_costs = sorted({*READING_COSTS, scenario.reading_cost}) if draws_curves else []
        self._drives_other_trips = drives_other_trips
        # The last day's, by rule and reading cost. The next search starts there.
        self._settings: dict[tuple[str, float], Setting] = {}
        # Recorded events make the same day for every seed, so these need working out only once.
        self._rules = lru_cache(1)(lambda day: Rules(day, self._distances).all())
        self._local_plans = lru_cache(1)(partial(plan_locally_at, self._curve_costs))
        self._plans_by_cost = lru_cache(1)(self._plan_at_each_cost)

    def day(self, random: np.random.Generator) -> Day:
        if any(map(is_timed, self._scenario.events)):
            return self._recorded_day
        return generated_day(self._scenario, self._window, self._event_share, random)

    def replay(self, seeds: Sequence[int], drive: Drive) -> Results:
        outcomes, fewest = list[DayOutcome](), None
        for seed in seeds:
            self._say(f"Day {len(outcomes) + 1} of {len(seeds)}")
            traffic, plans = drive(seed)
            outcomes.append(self._judge(seed, traffic, plans))
            # Where readings cost something, matching a rule's benefit alone would show nothing.
            if len(outcomes) == 1 and not self._scenario.reading_cost:
                fewest = self._fewest(traffic, outcomes[0])
        return Results(outcomes, fewest)

    def drive_freely(self, recorded: Demand | None, seed: int) -> Driven:
        """Each vehicle takes the folder's travel times, and mbmap plans without a broker."""
        random = np.random.default_rng(seed)
        day = self.day(random)
        if self._curve_costs:
            traffic, cost = self._traffic(day, recorded, random), self._scenario.reading_cost
            return traffic, {name: own[cost] for name, own in self._plans_by_cost(traffic).items()}
        job = partial(plan_locally, day)
        is_long = len(day.moments) * len(self._scenario.devices) >= TWO_CORES_FROM
        with on_second_core(job) if is_long else nullcontext(job) as local:
            traffic = self._traffic(day, recorded, random)
            together = plan_together(self._scenario, day, traffic.counters)
            return traffic, {"mbmap": together, "mbmap-local": local()}

    def _judge(
        self, seed: int, traffic: DrivenTraffic, plans: Mapping[str, Schedule]
    ) -> DayOutcome:
        """Tally mbmap's plans, and each rule at the best setting for this very day."""
        drivers, cost = traffic.drivers, self._scenario.reading_cost
        tallies = {name: drivers.tally(schedule) for name, schedule in plans.items()}
        curves = {
            name: {each: drivers.tally(schedule) for each, schedule in own.items()}
            for name, own in self._plans_by_cost(traffic).items()
        }
        self._say("  Searching for each rule's best setting")
        usual, settings = {}, {}
        for name, rule in self._rules(traffic.day).items():
            usual[name] = drivers.tally(rule.plan(rule.usual))
            # Where events are as rare as real ones, a sample has too few that meet them.
            tuning, tuned = Tuning(rule, drivers if curves else traffic.sample), {}
            for each in self._curve_costs or [cost]:
                setting = tuning.best(each, self._settings.get((name, each)))
                tally = drivers.tally(rule.plan(setting))
                # The search may have seen only a sample, or only what lies near the last day's.
                if tally.point.net_benefit(each) <= usual[name].point.net_benefit(each):
                    setting, tally = rule.usual, usual[name]
                self._settings[name, each], tuned[each] = setting, tally
            settings[name], tallies[name] = self._settings[name, cost], tuned[cost]
            if curves:
                curves[name] = tuned
        return DayOutcome(
            seed=seed,
            day=traffic.day,
            vehicles=traffic.vehicles,
            followed=traffic.followed,
            needs_by_event=drivers.needs_by_event,
            reachable=drivers.reachable,
            ceiling=drivers.ceiling,
            tallies=tallies,
            settings=settings,
            usual=usual,
            curves=curves,
        )

    def _plan_at_each_cost(self, traffic: DrivenTraffic) -> dict[str, dict[float, Schedule]]:
        """What each of mbmap's policies carries at each cost of the curves, if any are drawn."""
        if not (costs := self._curve_costs):
            return {}
        self._say(f"  Planning at {len(costs)} reading costs")
        plans = {
            "mbmap": plan_together_at(costs, traffic.day, traffic.counters),
            "mbmap-local": self._local_plans(traffic.day),
        }
        return {name: dict(zip(costs, own, strict=True)) for name, own in plans.items()}

    def _fewest(self, traffic: DrivenTraffic, outcome: DayOutcome) -> FewestDevices | None:
        def replay(fleet: Scenario) -> float:
            self._say(f"  The same day, with {len(fleet.devices):,} of the devices")
            return traffic.drivers.tally(
                plan_together(fleet, traffic.day, traffic.counters)
            ).benefit

        whole = outcome.tallies["mbmap"].benefit
        return fewest_devices(self._scenario, replay, whole, outcome.best_rule_benefit)

    def _traffic(
        self, day: Day, recorded: Demand | None, random: np.random.Generator
    ) -> DrivenTraffic:
        routes, roads = self._routes, roads_of(self._scenario)
        if self._drives_other_trips:
            roads, moved, error = other_trips(roads, random)
            self._say(
                f"  {moved:.0%} of trips differ from the folder's, and the volume at the median "
                f"detector by {error:.1%}"
            )
        demand = recorded or generated_demand(roads, self._window, random)
        expected = max(demand.expected(self._window), 1)
        share, small_share = (min(most / expected, 1) for most in (MOST_FOLLOWED, MOST_FOR_TUNING))
        counters, groups, vehicles = Counters(day), [], 0
        for group in demand.departures(self._window, random):
            passes, _, times = routes.passes.of(group)
            counters.add(routes.passes.numbers[passes], times)
            vehicles += len(group.routes)
            groups.append(group.sample(share, random))
        sample = drivers = Drivers(day, routes, groups, random, 1 / share)
        if small_share < 1:
            few = (group.sample(small_share / share, random) for group in groups)
            together = Vehicles(*map(np.concatenate, zip(*few, strict=True)))
            sample = Drivers(day, routes, [together], random, 1 / small_share)
        followed = sum(len(group.routes) for group in groups)
        return DrivenTraffic(day, vehicles, followed, drivers, sample, counters)

    @cached_property
    def _recorded_day(self) -> Day:
        return recorded_day(self._scenario, self._window)

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self._scenario, roads_of(self._scenario).flows)

    @cached_property
    def _distances(self) -> Distances:
        return Distances(self._scenario)

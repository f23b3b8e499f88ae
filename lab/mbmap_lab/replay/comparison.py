"""Replays days, each with the same vehicles and events for every policy."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mbmap.model.scenario import Scenario
from mbmap_lab.children import on_second_core
from mbmap_lab.replay.day import Day, Schedule, Window, generated_day, is_timed, recorded_day
from mbmap_lab.replay.demand import Demand, generated_demand
from mbmap_lab.replay.distances import Distances
from mbmap_lab.replay.drivers import Drivers
from mbmap_lab.replay.fewest import FewestDevices, fewest_devices
from mbmap_lab.replay.planning import Counters, plan_locally, plan_together
from mbmap_lab.replay.results import DayOutcome, Results
from mbmap_lab.replay.routes import Routes, Vehicles, roads_of
from mbmap_lab.replay.rules import Rules, Setting, best_setting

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


Driven = tuple[
    DrivenTraffic, Mapping[str, Schedule]
]  # a day, and what mbmap's policies carried on it
Drive = Callable[[int], Driven]  # drives the day of one seed


class Comparison:
    """Replays one scenario, a day for each seed, and judges mbmap and the rules on each."""

    def __init__(
        self, scenario: Scenario, window: Window, event_share: float, say: Callable[[str], None]
    ) -> None:
        self._scenario, self._window = scenario, window
        self._event_share, self._say = event_share, say
        self._settings: dict[str, Setting] = {}  # the last day's, where the next search starts

    def day(self, random: np.random.Generator) -> Day:
        if any(map(is_timed, self._scenario.events)):
            return recorded_day(self._scenario, self._window)
        return generated_day(self._scenario, self._window, self._event_share, random)

    def replay(self, seeds: Sequence[int], drive: Drive) -> Results:
        outcomes, fewest = list[DayOutcome](), None
        for seed in seeds:
            self._say(f"Day {len(outcomes) + 1} of {len(seeds)}")
            traffic, plans = drive(seed)
            self._say("  Searching for each rule's best setting")
            outcomes.append(self._judge(seed, traffic, plans))
            if len(outcomes) == 1:
                fewest = self._fewest(traffic, outcomes[0])
        return Results(outcomes, fewest)

    def drive_freely(self, recorded: Demand | None, seed: int) -> Driven:
        """Each vehicle takes the folder's travel times, and mbmap plans without a broker."""
        random = np.random.default_rng(seed)
        day = self.day(random)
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
        drivers, sample = traffic.drivers, traffic.sample
        tallies = {name: drivers.tally(schedule) for name, schedule in plans.items()}
        usual_benefits = {}
        for name, rule in Rules(traffic.day, self._distances).all().items():
            known = self._settings.get(name)
            found = best_setting(rule, lambda schedule: sample.tally(schedule).benefit, known)
            usual, tuned = drivers.tally(rule.plan(rule.usual)), drivers.tally(rule.plan(found))
            # The search saw only a sample, so on all the vehicles the usual setting may still win.
            if tuned.benefit > usual.benefit:
                self._settings[name], tallies[name] = found, tuned
            else:
                self._settings[name], tallies[name] = rule.usual, usual
            usual_benefits[name] = usual.benefit
        return DayOutcome(
            seed=seed,
            day=traffic.day,
            vehicles=traffic.vehicles,
            followed=traffic.followed,
            needs_by_event=drivers.needs_by_event,
            reachable=drivers.reachable,
            ceiling=drivers.ceiling,
            tallies=tallies,
            settings=dict(self._settings),
            usual_benefits=usual_benefits,
        )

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
        routes = self._routes
        demand = recorded or generated_demand(roads_of(self._scenario), self._window, random)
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
    def _routes(self) -> Routes:
        return Routes(self._scenario, roads_of(self._scenario).flows)

    @cached_property
    def _distances(self) -> Distances:
        return Distances(self._scenario)

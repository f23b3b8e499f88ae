"""What the replayed days came to: as JSON, and in words for a terminal and the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mbmap.model.arrays import Floats, Mask
from mbmap_lab.paper.curves import Interval, interval
from mbmap_lab.replay.curves import (
    Curve,
    Point,
    benefit_at_equal_readings,
    readings_at_equal_benefit,
)
from mbmap_lab.replay.day import HOUR_S, Day
from mbmap_lab.replay.drivers import Tally
from mbmap_lab.replay.fewest import FewestDevices
from mbmap_lab.replay.rules import Setting

CURVE_MEASURES = ("benefit", "readings", "useful_readings")
MEASURES = ("informed", "missed", "repeated", *CURVE_MEASURES, "changes_per_hour")
OWN_POLICIES = ("mbmap", "mbmap-local")
Comparer = Callable[[Curve, Point], float | None]
COMPARERS: tuple[Comparer, ...] = (benefit_at_equal_readings, readings_at_equal_benefit)
DAYS_FOR_INTERVAL = 3
# A leading ">" aligns the column to the right.
HEADINGS = (
    *("policy", ">benefit", ">ratio", ">readings", ">useful"),
    *(">informed", ">missed", ">told again", ">changes/h"),
)


@dataclass(frozen=True, eq=False)
class DayOutcome:
    """What every policy achieved on one day."""

    seed: int
    day: Day
    vehicles: int
    followed: int
    needs_by_event: Floats
    reachable: float  # the needs that passed some device in time
    ceiling: float  # the benefit if every device told everything in full
    tallies: Mapping[str, Tally]
    settings: Mapping[str, Setting]  # each rule's best
    usual: Mapping[str, Tally]  # each rule's, at its usual setting
    curves: Mapping[str, Mapping[float, Tally]]  # by policy and reading cost, or empty

    def net_benefit(self, policy: str) -> float:
        return self.tallies[policy].point.net_benefit(self.day.scenario.reading_cost)

    def rival(self, usual: bool = False) -> Tally:
        """The best rule's tally, as tuned or at the usual settings."""
        if usual:
            return max(self.usual.values(), key=lambda tally: tally.benefit)
        return self.tallies[max(self.settings, key=self.net_benefit)]

    @property
    def best_rule_benefit(self) -> float:
        return self.rival().benefit

    @property
    def blockages(self) -> Mask:
        """Per event, whether its facts close a traffic lane and some vehicle reached it."""
        closed = [event.facts and event.facts.closed for event in self.day.scenario.events]
        is_closed: Mask = np.array([own in ("some", "all") for own in closed])
        return is_closed & (self.needs_by_event > 0)

    @property
    def blockage_needs(self) -> float:
        return float(self.needs_by_event[self.blockages].sum())


@dataclass(frozen=True, eq=False)
class Results:
    """All the days' outcomes, as means and 95% intervals over the days."""

    outcomes: Sequence[DayOutcome]
    fewest: FewestDevices | None  # on the first day

    @property
    def policies(self) -> list[str]:
        return list(self.outcomes[0].tallies)

    @property
    def best_rule(self) -> str:
        days = self.outcomes
        return max(days[0].settings, key=lambda rule: sum(day.net_benefit(rule) for day in days))

    @property
    def best_usual_rule(self) -> str:
        return max(self.outcomes[0].usual, key=lambda rule: self.usual(rule, "benefit"))

    @property
    def has_curves(self) -> bool:
        return bool(self.outcomes[0].curves)

    @property
    def has_intervals(self) -> bool:
        return len(self.outcomes) >= DAYS_FOR_INTERVAL

    def of(self, policy: str, measure: str) -> Interval:
        """One of a policy's MEASURES, over the days."""
        return self._over([getattr(day.tallies[policy], measure) for day in self.outcomes])

    def mean(self, name: str) -> float:
        """The mean over the days of an attribute of `DayOutcome`. An array is summed first."""
        return float(np.mean([np.sum(getattr(outcome, name)) for outcome in self.outcomes]))

    def usual(self, rule: str, measure: str) -> float:
        """One of a rule's MEASURES at its usual setting, as the mean over the days."""
        return float(np.mean([getattr(day.usual[rule], measure) for day in self.outcomes]))

    def ratio(self, policy: str, usual: bool = False) -> Interval | None:
        """Its benefit over that of each day's best rule, as tuned or at the usual settings."""
        best = [day.rival(usual).benefit for day in self.outcomes]
        own = [day.tallies[policy].benefit for day in self.outcomes]
        return self._over(np.divide(own, best).tolist()) if all(best) else None

    def compared(self, policy: str, compare: Comparer, usual: bool = False) -> Interval | None:
        """Its curve against each day's best rule. None if on some day the curve falls short."""
        days = [
            compare([tally.point for tally in day.curves[policy].values()], day.rival(usual).point)
            for day in self.outcomes
        ]
        return None if None in days else self._over([own or 0.0 for own in days])

    def curve(self, policy: str) -> list[dict[str, float]]:
        """At each reading cost, the means of the CURVE_MEASURES."""
        days = [day.curves[policy] for day in self.outcomes]
        return [
            {"reading_cost": cost}
            | {m: float(np.mean([getattr(day[cost], m) for day in days])) for m in CURVE_MEASURES}
            for cost in days[0]
        ]

    def warned(self, policy: str) -> tuple[float, float]:
        """The blockages of which it told some vehicle, and the vehicles that it told of them."""
        days = [day.tallies[policy].informed_by_event[day.blockages] for day in self.outcomes]
        blockages, needs = np.mean([(np.count_nonzero(own), own.sum()) for own in days], axis=0)
        return float(blockages), float(needs)

    def _over(self, days: Sequence[float]) -> Interval:
        mean = float(np.mean(days))
        return interval(np.array(days)) if self.has_intervals else Interval(mean, mean, mean)

    def as_json(self) -> dict[str, Any]:
        def policy(name: str) -> dict[str, Any]:
            found: dict[str, Interval | None] = {m: self.of(name, m) for m in MEASURES}
            found |= {"ratio": self.ratio(name), "usual_ratio": self.ratio(name, usual=True)}
            if self.has_curves and name in OWN_POLICIES:
                for compare in COMPARERS:
                    found[compare.__name__] = self.compared(name, compare)
                    found[f"usual_{compare.__name__}"] = self.compared(name, compare, usual=True)
            figures: dict[str, Any] = {m: own.mean if own else None for m, own in found.items()}
            bounds = {m: [own.low, own.high] if own else None for m, own in found.items()}
            figures["intervals"] = bounds if self.has_intervals else None
            if name in self.outcomes[0].settings:
                figures["settings"] = [outcome.settings[name] for outcome in self.outcomes]
                figures |= {f"usual_{m}": self.usual(name, m) for m in CURVE_MEASURES}
            figures["warned_blockages"], figures["warned_needs"] = self.warned(name)
            figures["curve"] = self.curve(name) if self.has_curves else None
            return figures

        return {
            "policies": {name: policy(name) for name in self.policies},
            "best_rule": self.best_rule,
            "fewest_devices": self.fewest.devices if self.fewest else None,
            "seeds": [outcome.seed for outcome in self.outcomes],
            "vehicles": self.mean("vehicles"),
            "needs": self.mean("needs_by_event"),
            "reachable": self.mean("reachable"),
            "ceiling": self.mean("ceiling"),
            "blockages": self.mean("blockages"),
            "blockage_needs": self.mean("blockage_needs"),
        }


def rounded(value: float) -> str:
    """To three significant digits, which is as much as a few days can tell."""
    value = float(f"{value:.3g}")
    for size, mark in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= value < 1000 * size:
            return f"{value / size:#.3g}".rstrip(".") + mark
    return f"{value:g}"


def table_cells(results: Results, policy: str) -> list[tuple[str, str]]:
    """Under each heading but the first, the mean and the half width of its interval."""
    useful, readings = (results.of(policy, m).mean for m in ("useful_readings", "readings"))

    def amount(measure: str) -> tuple[str, str]:
        own = results.of(policy, measure)
        return rounded(own.mean), f"±{own.high / own.mean - 1:.0%}" if own.high > own.mean else ""

    def decimal(own: Interval | None) -> tuple[str, str]:
        if own is None:
            return "-", ""
        half = own.high - own.mean
        return f"{own.mean:.2f}", f"±{max(half, 0.01):.2f}" if half > 1e-9 else ""

    return [
        amount("benefit"),
        decimal(results.ratio(policy)),
        amount("readings"),
        (f"{useful / readings:.0%}" if readings else "-", ""),
        *map(amount, ("informed", "missed", "repeated")),
        decimal(results.of(policy, "changes_per_hour")),
    ]


def describe_days(results: Results) -> str:
    day, days = results.outcomes[0].day, len(results.outcomes)
    return (
        f"{'One day' if days == 1 else f'The mean of {days} days'} of "
        f"{day.window.length_s / HOUR_S:.3g} h, with {results.mean('vehicles'):,.0f} vehicles, "
        f"{len(day.scenario.devices):,} devices and {len(day.scenario.events):,} events, of which "
        f"{rounded(day.active.sum(axis=1).mean())} are active at a time."
    )


def findings(results: Results) -> list[str]:
    """What the days showed, in sentences, with the headline first."""
    ratio, usual = results.ratio("mbmap"), results.ratio("mbmap", usual=True)
    if not results.mean("reachable"):
        return ["No vehicle passed a device on its way to an event, so no policy had any benefit."]
    cost = results.outcomes[0].day.scenario.reading_cost
    warnings = [_warnings(results)] if results.mean("blockages") else []
    if ratio is None:
        why = "no rule was worth its readings" if cost else "no rule had any benefit"
        return [f"On some day {why}, so there is no ratio.", *warnings]
    found = _at_equal_terms(results) if results.has_curves else []
    rival, own = (results.of(name, "readings").mean for name in (results.best_rule, "mbmap"))
    found.append(
        f"{f'At its reading_cost of {cost:g}, ' if cost else ''}mbmap gave {_times(ratio)} the "
        f"benefit of the best rule, {results.best_rule}, at that rule's best setting"
        f"{f', from {own / rival:.2f} times the readings' if rival else ''}."
    )
    if usual:
        found.append(f"With the rules at their usual settings, it gave {usual.mean:.2f} times.")
    if not cost:
        most = results.mean("ceiling") / results.mean("best_rule_benefit")
        found.append(f"Devices with no capacity limit could give at most {most:.2f} times.")
    found += warnings
    if results.fewest:
        devices = len(results.outcomes[0].day.scenario.devices)
        found.append(
            f"On the first day, mbmap matched the best rule with "
            f"{len(results.fewest.devices):,} of the {devices:,} devices."
        )
    return found


def _times(ratio: Interval) -> str:
    bounds = f" ({ratio.low:.2f} to {ratio.high:.2f})" if ratio.low < ratio.high else ""
    return f"{ratio.mean:.2f} times{bounds}"


def _at_equal_terms(results: Results) -> list[str]:
    def sentence(policy: str, usual: bool) -> str:
        benefit, readings = (results.compared(policy, own, usual) for own in COMPARERS)
        gave = "had more readings at every cost"
        if benefit:
            gave = f"gave {_times(benefit)} the benefit from no more readings"
        took = "did not reach its benefit"
        if readings:
            took = f"needed {_times(readings)} the readings for the same benefit"
        rule = f"{results.best_rule} at its best setting"
        if usual:
            rule = f"{results.best_usual_rule} at its usual setting"
        return f"Against {rule}, {policy} {gave}, and {took}."

    return [*(sentence(policy, False) for policy in OWN_POLICIES), sentence("mbmap", True)]


def _warnings(results: Results) -> str:
    def clause(policy: str) -> str:
        blockages, needs = results.warned(policy)
        return f"{policy} warned of {blockages:.3g} ({needs / results.mean('blockage_needs'):.0%}"

    return (
        f"Lanes were closed by {results.mean('blockages'):.3g} of the events. "
        f"{clause('mbmap')} of the "
        f"vehicles that reached one), and {clause(results.best_rule)})."
    )


def describe_setting(setting: Setting) -> str:
    return ", ".join(f"{name} {'off' if v is None else v}" for name, v in setting.items())

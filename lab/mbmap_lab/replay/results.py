"""What the replayed days came to: as JSON, and in words for a terminal and the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mbmap.model.arrays import Floats
from mbmap_lab.paper.curves import Interval, interval
from mbmap_lab.replay.day import HOUR_S, Day
from mbmap_lab.replay.drivers import Tally
from mbmap_lab.replay.fewest import FewestDevices
from mbmap_lab.replay.rules import Setting

MEASURES = ("informed", "missed", "repeated", "benefit", "changes_per_hour")
DAYS_FOR_INTERVAL = 3
# A leading ">" aligns the column to the right.
HEADINGS = ("policy", ">benefit", ">ratio", ">informed", ">missed", ">told again", ">changes/h")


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
    usual_benefits: Mapping[str, float]  # each rule's, at its usual setting

    @property
    def best_rule_benefit(self) -> float:
        return max(self.tallies[rule].benefit for rule in self.settings)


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
        return max(self.outcomes[0].settings, key=lambda rule: self.of(rule, "benefit").mean)

    @property
    def has_intervals(self) -> bool:
        return len(self.outcomes) >= DAYS_FOR_INTERVAL

    def of(self, policy: str, measure: str) -> Interval:
        """One of a policy's MEASURES, over the days."""
        return self._over([getattr(day.tallies[policy], measure) for day in self.outcomes])

    def mean(self, name: str) -> float:
        """The mean over the days of an attribute of `DayOutcome`. An array is summed first."""
        return float(np.mean([np.sum(getattr(outcome, name)) for outcome in self.outcomes]))

    def usual_benefit(self, rule: str) -> float:
        return float(np.mean([outcome.usual_benefits[rule] for outcome in self.outcomes]))

    def ratio(self, policy: str, usual: bool = False) -> Interval | None:
        """Its benefit over that of each day's best rule, as tuned or at the usual settings."""
        best = [
            max(day.usual_benefits.values()) if usual else day.best_rule_benefit
            for day in self.outcomes
        ]
        own = [day.tallies[policy].benefit for day in self.outcomes]
        return self._over(np.divide(own, best).tolist()) if all(best) else None

    def _over(self, days: Sequence[float]) -> Interval:
        mean = float(np.mean(days))
        return interval(np.array(days)) if self.has_intervals else Interval(mean, mean, mean)

    def as_json(self) -> dict[str, Any]:
        def policy(name: str) -> dict[str, Any]:
            found: dict[str, Interval | None] = {m: self.of(name, m) for m in MEASURES}
            found |= {"ratio": self.ratio(name), "usual_ratio": self.ratio(name, usual=True)}
            figures: dict[str, Any] = {m: own.mean if own else None for m, own in found.items()}
            bounds = {m: [own.low, own.high] if own else None for m, own in found.items()}
            figures["intervals"] = bounds if self.has_intervals else None
            if name in self.outcomes[0].settings:
                figures["settings"] = [outcome.settings[name] for outcome in self.outcomes]
                figures["usual_benefit"] = self.usual_benefit(name)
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
    if ratio is None:
        return ["On some day no rule had any benefit, so there is no ratio."]
    bounds = f" ({ratio.low:.2f} to {ratio.high:.2f})" if results.has_intervals else ""
    found = [
        f"mbmap gave {ratio.mean:.2f} times{bounds} the benefit of the best rule, "
        f"{results.best_rule}, at that rule's best setting."
    ]
    if usual:
        found.append(f"With the rules at their usual settings, it gave {usual.mean:.2f} times.")
    most = results.mean("ceiling") / results.mean("best_rule_benefit")
    found.append(f"Devices with no capacity limit could give at most {most:.2f} times.")
    if results.fewest:
        devices = len(results.outcomes[0].day.scenario.devices)
        found.append(
            f"On the first day, mbmap matched the best rule with "
            f"{len(results.fewest.devices):,} of the {devices:,} devices."
        )
    return found


def describe_setting(setting: Setting) -> str:
    return ", ".join(f"{name} {'off' if v is None else v}" for name, v in setting.items())

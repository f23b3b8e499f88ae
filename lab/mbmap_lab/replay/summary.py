"""The results in words and one table, the same in a terminal and in the report."""

from mbmap_lab.paper.curves import Interval
from mbmap_lab.replay.day import HOUR_S
from mbmap_lab.replay.results import Results
from mbmap_lab.replay.rules import Setting

HEADINGS = ("policy", ">benefit", ">ratio", ">informed", ">missed", ">told again", ">changes/h")


def figure(value: float) -> str:
    """To three significant digits, which is as much as a few days can tell."""
    value = float(f"{value:.3g}")
    for size, mark in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= value < 1000 * size:
            return f"{value / size:#.3g}".rstrip(".") + mark
    return f"{value:g}"


def cells(results: Results, policy: str) -> list[tuple[str, str]]:
    """Under each heading but the first, the mean and the half width of its interval."""

    def amount(measure: str) -> tuple[str, str]:
        own = results.of(policy, measure)
        return figure(own.mean), f"±{own.high / own.mean - 1:.0%}" if own.high > own.mean else ""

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


def scope(results: Results) -> str:
    day, days = results.outcomes[0].day, len(results.outcomes)
    return (
        f"{'One day' if days == 1 else f'The mean of {days} days'} of "
        f"{day.window.length_s / HOUR_S:.3g} h, with {results.mean('vehicles'):,.0f} vehicles, "
        f"{len(day.scenario.devices):,} devices and {len(day.scenario.events):,} events, of which "
        f"{figure(day.active.sum(axis=1).mean())} count at a time."
    )


def findings(results: Results) -> list[str]:
    """The headline first."""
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
    most = results.mean("ceiling") / results.mean("to_beat")
    found.append(f"Devices with no capacity limit could give at most {most:.2f} times.")
    if results.fewest:
        devices = len(results.outcomes[0].day.scenario.devices)
        found.append(
            f"On the first day, mbmap matched the best rule with "
            f"{len(results.fewest.devices):,} of the {devices:,} devices."
        )
    return found


def described(setting: Setting) -> str:
    return ", ".join(f"{name} {'off' if v is None else v}" for name, v in setting.items())

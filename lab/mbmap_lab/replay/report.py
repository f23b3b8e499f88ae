"""The report: one HTML file that has no script and loads nothing."""

import math
from collections.abc import Iterable
from html import escape
from importlib.resources import files

import numpy as np

from mbmap.files.times import format_time
from mbmap.model.arrays import Floats
from mbmap_lab.replay.charts import SHADES, RoadMap, bars, lines, round_steps
from mbmap_lab.replay.curves import Curve, Point
from mbmap_lab.replay.day import HOUR_S, is_timed
from mbmap_lab.replay.results import (
    DAYS_FOR_INTERVAL,
    HEADINGS,
    Results,
    describe_days,
    describe_setting,
    findings,
    rounded,
    table_cells,
)

RATIOS = "Benefit, as a multiple of the best rule's"
BARS = {
    "readings": "Readings",
    "informed": "Informed in time",
    "repeated": "Told again",
    "changes_per_hour": "Changes of one device in an hour",
}
RULES = {
    "nearest": "Devices within the event, and the nearest upstream. First come, first served.",
    "radius": "Every device within a distance. The nearest events come first.",
    "exits": "Upstream devices within so many exits. The more severe event wins.",
}


def report(name: str, results: Results, source: str) -> str:
    """`source` says where the traffic came from."""
    headline, *others = map(escape, findings(results))
    # Days differ far more than policies do, and only the ratio's interval is free of that.
    ratios = {name: ratio for name in results.policies if (ratio := results.ratio(name))}
    charts = [_captioned(RATIOS, bars(RATIOS, ratios))] if ratios else []
    charts += [
        _captioned(title, bars(title, {p: results.of(p, measure) for p in results.policies}))
        for measure, title in BARS.items()
    ]
    charts = [_by_readings(results), *charts, _by_time(results), _by_devices(results)]
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>mbmap replay: {escape(name)}</title>
<style>{files(__package__).joinpath("report.css").read_text()}</style>
<h1>Replay of {escape(name)}</h1>
<p class="headline">{headline}</p>
<p>{" ".join(others)}</p>
<p class="note">{describe_days(results)} {_sources(results, source)}</p>
<h2>What drivers got</h2>
{_tallies(results)}
<div class="panels">{"".join(charts)}</div>
<h2>Where they were informed</h2>
{_maps(results)}
<h2>The rules</h2>
{_rules(results)}
</html>
"""


def _sources(results: Results, source: str) -> str:
    first = results.outcomes[0]
    events = "The events come and go at random."
    if any(map(is_timed, first.day.scenario.events)):
        events = f"The events keep their own times, from {format_time(first.day.window.start)}."
    sampled = f" The figures are scaled up from a random {first.followed:,} of the vehicles."
    return (
        f"The traffic is {source}. {events} The first seed is {first.seed}."
        f"{sampled if first.followed < first.vehicles else ''}"
    )


def _tallies(results: Results) -> str:
    rows = (
        (name, *(f"{mean} <small>{half}</small>" for mean, half in table_cells(results, name)))
        for name in results.policies
    )
    headings = (heading.lstrip(">").replace("/", "<wbr>/") for heading in HEADINGS)
    needs = results.mean("needs_by_event")
    intervals = f"Intervals need --days {DAYS_FOR_INTERVAL} or more."
    if results.has_intervals:
        intervals = "Intervals are 95%, over the days."
    return f"""{_table("figures", headings, rows)}
<p class="note">A vehicle reached an event {needs:,.0f} times in a day. It was <b>informed</b> if a
device had told it of that event on the way, and otherwise <b>missed</b>;
{1 - results.mean("reachable") / needs if needs else 0:.0%} had no chance under any policy. Each
further telling is <b>told again</b>. <b>Benefit</b> adds up each best telling: the event's
severity, times the message's weight, times the worth of the lead time. <b>Ratio</b> is benefit
over the best rule's. A <b>reading</b> is one vehicle passing one message, and is <b>useful</b> if
that tells of an event on its way. {intervals}</p>"""


def _by_readings(results: Results) -> str:
    if not results.has_curves:
        return ""

    curves = {
        policy: sorted(Point(own["readings"], own["benefit"]) for own in results.curve(policy))
        for policy in results.policies
    }
    usual = {
        rule: Point(results.usual(rule, "readings"), results.usual(rule, "benefit"))
        for rule in RULES
    }
    # A rule that ignores the cost goes on far to the right, and would squeeze all else.
    shown = (
        curves["mbmap"][-1].readings,
        results.of(results.best_rule, "readings").mean,
        usual[results.best_usual_rule].readings,
    )
    ticks = {x: rounded(x) for x in round_steps(max(shown) or 1)}
    right, title = max(ticks), "Benefit against readings"
    chart = lines(
        title,
        {name: _up_to(right, own) for name, own in curves.items() if own[0].readings <= right},
        ticks,
        "readings",
        dots={name: [p for p in own if p.readings <= right] for name, own in curves.items()},
        rings={rule: point for rule, point in usual.items() if point.readings <= right},
    )
    note = """<p class="note">A dot is mbmap at one reading cost, or a rule at its best setting for
that cost. A ring is a rule at its usual setting.</p>"""
    return _captioned(title, chart + note)


def _up_to(right: float, curve: Curve) -> tuple[Floats, Floats]:
    """The part of a curve that has at most `right` readings."""
    readings, benefits = np.array(curve).T
    kept = np.unique(np.minimum(readings, right))
    return kept, np.interp(kept, readings, benefits)


def _by_time(results: Results) -> str:
    day = results.outcomes[0].day
    hours = day.window.length_s / HOUR_S
    edges = np.append(day.window.ticks[:: 4 if hours > 12 else 1] / HOUR_S, hours)

    def line(policy: str) -> tuple[Floats, Floats]:
        gains = np.mean([own.tallies[policy].benefit_by_moment for own in results.outcomes], axis=0)
        sums = np.histogram(day.moments / HOUR_S, edges, weights=gains)[0]
        return (edges[:-1] + edges[1:]) / 2, sums / np.diff(edges)

    step = next(step for step in (0.25, 0.5, 1, 2, 6, 12, 24, 48) if hours / step <= 5)
    marks = [step * i for i in range(math.floor(hours / step) + 1)]
    minutes = {mark: round(60 * (day.window.first_hour + mark)) for mark in marks}
    ticks = {mark: f"{m // 60 % 24:02}:{m % 60:02}" for mark, m in minutes.items()}
    if step >= 24:
        ticks = {mark: f"+{mark / 24:g} d" for mark in marks}
    title = "Benefit an hour"
    return _captioned(title, lines(title, {p: line(p) for p in results.policies}, ticks, "time"))


def _by_devices(results: Results) -> str:
    if not results.fewest:
        return ""
    first, tried = results.outcomes[0], results.fewest.tried
    rule = max(first.settings, key=lambda name: first.tallies[name].benefit)
    series = {
        "mbmap": (np.array([*tried], dtype=np.float64), np.array([*tried.values()])),
        rule: (np.array([0.0, max(tried)]), np.full(2, first.best_rule_benefit)),
    }
    ticks = {x: f"{x:,.0f}" for x in round_steps(max(tried)) if x.is_integer()}
    title = "Benefit with fewer devices, on the first day"
    chart = lines(
        title, series, ticks, f"mbmap's devices; {rule} has all", {"mbmap": [*tried.items()]}
    )
    kept = escape(", ".join(results.fewest.devices))
    listed = f"""<details class="note"><summary>The devices that match it</summary>
They were chosen without knowing the day's events: {kept}</details>"""
    return _captioned(title, chart + listed)


def _maps(results: Results) -> str:
    days = results.outcomes
    roads, needs = RoadMap(days[0].day.scenario), np.mean([d.needs_by_event for d in days], axis=0)

    def drawn(policy: str) -> str:
        informed = np.mean([day.tallies[policy].informed_by_event for day in days], axis=0)
        return _captioned(policy, roads.drawn(f"Map of {policy}", needs, informed))

    shades = "".join(f'<span class="key shade{i}">{s}</span> ' for i, s in enumerate(SHADES))
    schematic = " This is a diagram laid out by travel times: nodes.csv does not place every node."
    return f"""<p class="note">A circle is an event. Its area is the vehicles that reached it, and
its colour the share of them that were informed.{schematic if roads.is_schematic else ""}</p>
<p>{shades}<span class="key device">device</span></p>
<div class="panels">{drawn("mbmap")}{drawn(results.best_rule)}</div>"""


def _rules(results: Results) -> str:
    rows = (
        (
            rule,
            text,
            "<hr>".join(
                dict.fromkeys(describe_setting(d.settings[rule]) for d in results.outcomes)
            ),
            *(rounded(results.usual(rule, measure)) for measure in ("benefit", "readings")),
        )
        for rule, text in RULES.items()
    )
    headings = "rule", "posts on", "best settings", "usual benefit", "usual readings"
    return f"""<p class="note">Every policy has the same devices, capacities, events and vehicles.
mbmap knows only the folder's volumes, the events so far, and how many vehicles passed each device.
Each rule gets the best setting that a search finds for that very day: the most benefit, less the
cost of its readings. Signs word events alike for all. Without coordinates, radius measures minutes
by road.</p>
{_table("words", headings, rows)}"""


def _captioned(title: str, content: str) -> str:
    return f"<figure><figcaption>{title}</figcaption>{content}</figure>\n"


def _table(kind: str, headings: Iterable[str], rows: Iterable[tuple[str, ...]]) -> str:
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join(
        f"<tr><th>{first}</th>{''.join(f'<td>{cell}</td>' for cell in others)}</tr>\n"
        for first, *others in rows
    )
    table = f'<table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    return f'<div class="scroll">{table}</div>'

"""The study's pictures. Only this module needs matplotlib."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from mbmap.engine.algorithms import ALGORITHMS
from mbmap.engine.prune import SCHEMES
from mbmap_lab.paper.curves import CONFIDENCE, Curves
from mbmap_lab.paper.panels import DROPPED, FIGURE_2, FIGURE_3, Panel
from mbmap_lab.paper.study import Study

# Okabe and Ito's colours, and a marker each, so that the lines differ in grey print too.
STYLES: dict[str, dict[str, Any]] = {
    "local": {"color": "#D55E00", "marker": "v"},
    "global": {"color": "#E69F00", "marker": "^"},
    "local-e": {"color": "#56B4E9", "marker": "s"},
    "global-e": {"color": "#0072B2", "marker": "o"},
    "best": {"color": "#009E73", "marker": "x"},
    "bound": {"color": "black", "linestyle": "--", "linewidth": 1, "label": "best's bound"},
    "unlimited": {"color": "grey", "linestyle": ":", "label": "no capacity limit"},
    "A": {"color": "#D55E00", "marker": "v", "label": "A: volume"},
    "B": {"color": "#E69F00", "marker": "^", "label": "B: volume x devices"},
    "C": {"color": "#0072B2", "marker": "s", "label": "C: volume x messages"},
    "D": {"color": "#009E73", "marker": "o", "label": "D: benefit alone / size"},
}


def write_figures(study: Study, out: Path) -> None:
    means = f'reading "{study.reading}", {study.seeds} seeds, {CONFIDENCE:.0%} confidence intervals'

    def save(name: str, title: str, figure: Figure) -> None:
        figure.suptitle(title, parse_math=False)
        figure.savefig(out / f"{name}.png", dpi=90)

    benefit = _panels(study.curves, FIGURE_2, "devices", "normalised benefit")
    shortfall = _panels(study.shortfalls, FIGURE_2, "devices", "shortfall (lower is better)")
    dropping = _panels(study.curves, FIGURE_3, "share of flows dropped", "normalised benefit")
    save("figure-2", f"Figure 2: {means}", benefit)
    save("figure-2-shortfall", f"Figure 2, short of no capacity limit: {means}", shortfall)
    save("figure-3", f"Figure 3: {means}", dropping)
    save("scenario", study.scenario_name, _scenario(study))


def _style(name: str, **changes: object) -> dict[str, Any]:
    return {"label": name, "markersize": 4, **STYLES[name], **changes}


def _panels(curves: Mapping[str, Curves], panels: Sequence[Panel], x: str, y: str) -> Figure:
    figure = Figure((10, 7.5), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, panel in zip(grid.flat, panels, strict=True):
        _draw(axes, curves[panel.name])
        axes.set(title=f"{panel.name}: {panel.title}", xlabel=x, ylabel=y)
        axes.label_outer()
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


def _draw(axes: Axes, curves: Curves) -> None:
    for name in curves.series:
        means, lows, highs = zip(*curves.intervals(name), strict=True)
        axes.plot(curves.x, means, **_style(name))
        axes.fill_between(curves.x, lows, highs, color=STYLES[name]["color"], alpha=0.1, lw=0)
    axes.set_xticks(curves.x)
    axes.grid(alpha=0.3)


def _scenario(study: Study) -> Figure:
    figure = Figure((10, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    _algorithms(left, study)
    _savings(right, study)
    return figure


def _algorithms(axes: Axes, study: Study) -> None:
    benefits = study.scenario_benefits
    shares = [benefits[name] / benefits["bound"] for name in ALGORITHMS]
    bars = axes.bar(ALGORITHMS, shares, color=[STYLES[name]["color"] for name in ALGORITHMS])
    axes.bar_label(bars, fmt="{:.1%}")
    axes.set(title="Alone (local) or together", ylabel="benefit / best's bound", ylim=(0, 1.08))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _savings(axes: Axes, study: Study) -> None:
    whole = study.savings[0]
    for scheme in SCHEMES:
        own = [saving for saving in study.savings if saving.scheme == scheme]
        kept = [saving.benefit / whole.benefit for saving in own]
        axes.plot([s.entries / whole.entries for s in own], kept, **_style(scheme))
        merged = _style(scheme, label=None, linestyle=":", markerfacecolor="white")
        axes.plot([s.merged_entries / whole.entries for s in own], kept, **merged)
    share = whole.merged_entries / whole.entries
    axes.plot(share, 1, "k*", markersize=12, label="merging, no flow dropped")
    axes.plot([], [], "k:", label="merging and dropping")
    steps = ", ".join(f"{100 * dropped:.0f}" for dropped in DROPPED)
    axes.set(
        title=f"Dropping {steps}% of the flows",
        xlabel="matrix entries / those of all flows, unmerged",
        ylabel="benefit of global-e / with all flows",
        xscale="log",
    )
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")

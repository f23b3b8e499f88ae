"""Gap against time, a panel for each problem."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mbmap.engine.algorithms import gap_of
from mbmap_lab.bench.run import Run

FLOOR_PERCENT = 0.01  # a log scale has no place for a gap of 0
FLOOR_S = 1e-4
PANELS_ACROSS = 3


def draw(runs: Mapping[str, Sequence[Run]], path: Path) -> None:
    across = min(len(runs), PANELS_ACROSS)
    down = math.ceil(len(runs) / across)
    figure = Figure(figsize=(5 * across + 1.5, 4 * down), layout="constrained")
    for number, (name, own) in enumerate(runs.items(), 1):
        axes = figure.add_subplot(down, across, number)
        axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="gap (%)")
        axes.set_title(name, parse_math=False)
        axes.grid(alpha=0.3)
        _panel(axes, own)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    figure.supxlabel("Solid: to the lowest bound that any solver found. Dashed: its own proof.")
    figure.savefig(path)


def _panel(axes: Axes, runs: Sequence[Run]) -> None:
    bounds = [run.trace[-1].upper_bound for run in runs if run.trace]
    benefits = [run.trace[-1].benefit - run.trace[-1].cost for run in runs if run.trace]
    lowest = min((bound for bound in bounds if bound is not None), default=max(benefits, default=0))

    def percent(gap: float | None) -> float:
        return math.nan if gap is None else max(100 * gap, FLOOR_PERCENT)

    axes.plot([FLOOR_S], [100], alpha=0)  # so that even a panel without a plan has a scale
    for number, run in enumerate(runs):
        seconds = [max(point.seconds, FLOOR_S) for point in run.trace]
        real = [percent(gap_of(point.benefit, lowest, point.cost)) for point in run.trace]
        proven = [percent(point.gap) for point in run.trace]
        colour, last = f"C{number}", slice(-1, None)
        axes.step(seconds, real, "o-", where="post", c=colour, markevery=last, label=run.solver)
        axes.step(seconds, proven, "x--", where="post", c=colour, markevery=last)

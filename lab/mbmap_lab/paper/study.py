"""The whole study: every panel over all seeds, and one full-size scenario."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mbmap.engine.prune import SCHEMES, Scheme
from mbmap.model.scenario import Scenario
from mbmap_lab.paper.curves import Curves
from mbmap_lab.paper.panels import DEVICE_COUNTS, DROPPED, FIGURE_2, FIGURE_3, Averages, Panel
from mbmap_lab.paper.savings import Saving, savings_of
from mbmap_lab.paper.trials import Trial, add_devices, benefits, drop_flows
from mbmap_lab.paper.workers import run, workers

Loader = Callable[[], Scenario]  # each worker loads the scenario itself, which keeps its job small


@dataclass(frozen=True)
class Study:
    seeds: int
    curves: dict[str, Curves]  # by panel
    averages: dict[Panel, Averages]
    scenario_name: str
    scenario_benefits: dict[str, float]  # by algorithm
    savings: list[Saving]

    @property
    def shortfalls(self) -> dict[str, Curves]:
        """Figure 2 less the luck of where the devices stand, which hides the models' order."""
        return {panel.name: self.curves[panel.name].short_of("unlimited") for panel in FIGURE_2}


def run_study(seeds: int, load: Loader, scenario_name: str) -> Study:
    curves, averages = {}, {}
    with workers() as pool:

        def measure(
            title: str, panels: Sequence[Panel], x: Sequence[float], trial: Callable[..., Trial]
        ) -> None:
            jobs = [partial(trial, panel, seed) for seed in range(seeds) for panel in panels]
            trials = run(pool, title, jobs)
            for number, panel in enumerate(panels):
                own = trials[number :: len(panels)]
                curves[panel.name] = _curves(x, own)
                averages[panel] = Averages(*np.mean([t.averages for t in own], axis=0).tolist())

        # First and alone, so that one worker compiles `best` and the others only load it.
        [planned] = run(pool, "Planning the scenario", [partial(_plan, load)])
        measure("Figure 2", FIGURE_2, DEVICE_COUNTS, add_devices)
        measure("Figure 3", FIGURE_3, DROPPED, drop_flows)
        schemes = run(pool, "Pruning the scenario", [partial(_prune, load, s) for s in SCHEMES])
    savings = [saving for scheme in schemes for saving in scheme]
    return Study(seeds, curves, averages, scenario_name, planned, savings)


def _plan(load: Loader) -> dict[str, float]:
    return benefits(load())


def _prune(load: Loader, scheme: Scheme) -> list[Saving]:
    return savings_of(load(), scheme)


def _curves(x: Sequence[float], trials: Sequence[Trial]) -> Curves:
    names = trials[0].points[0]
    return Curves(x, {n: np.array([[p[n] for p in t.points] for t in trials]) for n in names})

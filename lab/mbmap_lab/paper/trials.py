"""One seed's measurements for one panel."""

from dataclasses import replace
from typing import NamedTuple

from mbmap import api
from mbmap.engine.algorithms import plan_in_order
from mbmap.engine.prune import SCHEMES, Census, with_flows
from mbmap.model.scenario import Scenario
from mbmap_lab.paper.claims import MODELS
from mbmap_lab.paper.generator import averages_of, generate
from mbmap_lab.paper.panels import DEVICE_COUNTS, DROPPED, Averages, Panel

# Steps end the search, never the clock, so that the study repeats on any machine.
GAP, STEPS, NO_HURRY_S = 0.001, 400, 86_400


class Trial(NamedTuple):
    averages: Averages
    points: list[dict[str, float]]  # along the panel's axis, each series' normalised benefit


def add_devices(panel: Panel, seed: int) -> Trial:
    """Figure 2. The divisor is what all the panel's devices would give without capacities."""
    scenario = generate(panel, seed)
    most = unlimited_benefit(scenario)
    fleets = (replace(scenario, devices=scenario.devices[:count]) for count in DEVICE_COUNTS)
    points = [{name: b / most for name, b in benefits(fleet).items()} for fleet in fleets]
    return Trial(averages_of(scenario), points)


def drop_flows(panel: Panel, seed: int) -> Trial:
    """Figure 3. The divisor is the benefit of the plan that was made on all flows."""
    scenario = generate(panel, seed)
    census, whole = Census(scenario), benefit_on_all(scenario, scenario)
    points: list[dict[str, float]] = [dict.fromkeys(SCHEMES, 1.0) for _ in DROPPED]
    for scheme in SCHEMES:
        ranking = census.ranking(scheme)
        for point, dropped in zip(points[1:], DROPPED[1:], strict=True):
            point[scheme] = benefit_on_all(scenario, without(scenario, ranking, dropped)) / whole
    return Trial(averages_of(scenario), points)


def benefits(scenario: Scenario) -> dict[str, float]:
    problem = api.Problem(scenario)
    found: dict[str, float] = {model: api.solve(problem, model).benefit for model in MODELS}
    best = api.solve(problem, "best", gap=GAP, steps=STEPS, seed=0, time_limit=NO_HURRY_S)
    limits = {"bound": best.upper_bound, "unlimited": unlimited_benefit(scenario)}
    return {**found, "best": best.benefit, **limits}


def unlimited_benefit(scenario: Scenario) -> float:
    """With each device carrying all messages that it could carry alone: in the panels, all."""
    matrix = scenario.matrix()
    return matrix.benefit({device: rows.messages for device, rows in matrix.rows.items()})


def without(scenario: Scenario, ranking: list[str], dropped: float) -> Scenario:
    """The scenario less this share of its flows, from the end of the ranking."""
    return with_flows(scenario, ranking[: max(1, round(len(ranking) * (1 - dropped)))])


def benefit_on_all(scenario: Scenario, pruned: Scenario) -> float:
    """What all flows get from the plan that global-e makes for the kept ones."""
    return scenario.matrix().benefit(plan_in_order(pruned.matrix()))

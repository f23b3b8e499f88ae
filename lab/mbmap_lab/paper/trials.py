"""The measurements: one seed of one panel, and dropping flows on a full-size scenario."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbmap import api
from mbmap.engine.algorithms import Algorithm, is_local, model_of, plan_alone, plan_in_order
from mbmap.engine.prune import SCHEMES, FlowStatistics, Scheme, with_flows
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.scenario import Scenario
from mbmap_lab.paper.claims import MODELS
from mbmap_lab.paper.generator import averages_of, generate
from mbmap_lab.paper.panels import DEVICE_COUNTS, DROPPED, Averages, Panel, Reading

# Steps end the search, never the clock, so that the study repeats on any machine.
GAP, STEPS, NO_HURRY_S = 0.001, 400, 86_400


class Trial(NamedTuple):
    """One seed's measurements for one panel."""

    averages: Averages
    points: list[dict[str, float]]  # along the panel's axis, each series' normalised benefit


def add_devices(panel: Panel, seed: int, reading: Reading) -> Trial:
    """Figure 2. The divisor is what all the panel's devices would give without capacities."""
    instance = generate(panel, seed, reading)
    scenario = instance.scenario
    most = unlimited_benefit(scenario)
    fleets = (replace(scenario, devices=scenario.devices[:count]) for count in DEVICE_COUNTS)
    points = [{name: b / most for name, b in benefits(fleet).items()} for fleet in fleets]
    return Trial(averages_of(instance), points)


def drop_flows(panel: Panel, seed: int, reading: Reading) -> Trial:
    """Figure 3. The divisor is the benefit of the plan that was made on all flows."""
    instance = generate(panel, seed, reading)
    scenario = instance.scenario
    statistics, whole = instance.statistics, benefit_on_all(scenario, scenario)
    points: list[dict[str, float]] = [dict.fromkeys(SCHEMES, 1.0) for _ in DROPPED]
    for scheme in SCHEMES:
        ranking = statistics.ranking(scheme)
        for point, dropped in zip(points[1:], DROPPED[1:], strict=True):
            point[scheme] = benefit_on_all(scenario, without(scenario, ranking, dropped)) / whole
    return Trial(averages_of(instance), points)


def benefits(scenario: Scenario) -> dict[str, float]:
    problem = api.Problem(scenario)
    found: dict[str, float] = {model: _benefit_of(scenario, model) for model in MODELS}
    best = api.solve(problem, "best", gap=GAP, steps=STEPS, seed=0, time_limit=NO_HURRY_S)
    limits = {"bound": best.upper_bound, "unlimited": unlimited_benefit(scenario)}
    return {**found, "best": best.benefit, **limits}


def _benefit_of(scenario: Scenario, model: Algorithm) -> float:
    """That of `api.solve`, whose bound would take longer than the plan."""
    plan = plan_alone if is_local(model) else plan_in_order
    return scenario.matrix().benefit(plan(scenario.matrix(model_of(model))))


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


class Saving(NamedTuple):
    """What dropping a share of the flows saves and loses, beside merging them."""

    scheme: str
    dropped: float
    entries: int  # of the benefit matrix, with a column for each flow and event
    merged_entries: int
    benefit: float  # to all flows


def savings_of(scenario: Scenario, scheme: Scheme) -> list[Saving]:
    ranking, savings = FlowStatistics(scenario).ranking(scheme), []
    for dropped in DROPPED:
        pruned = without(scenario, ranking, dropped) if dropped else scenario
        entries = _unmerged_entries(pruned), pruned.matrix().entries
        savings.append(Saving(scheme, dropped, *entries, benefit_on_all(scenario, pruned)))
    return savings


def _unmerged_entries(scenario: Scenario) -> int:
    """With a volume of 1 for each flow, a column's volume is the number of flows merged in it."""
    entries = 0
    for outlook in scenario.outlooks.values():
        assert isinstance(outlook, RoadOutlook)
        rows = outlook.rows(scenario.event_index, "extended", np.ones(len(outlook.flow_ids)))
        entries += int(rows.volumes[rows.columns].sum())
    return entries

"""What dropping flows saves and loses on a full-size scenario, beside merging them."""

from typing import NamedTuple

import numpy as np

from mbmap.engine.prune import Census, Scheme
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.scenario import Scenario
from mbmap_lab.paper.panels import DROPPED
from mbmap_lab.paper.trials import benefit_on_all, without


class Saving(NamedTuple):
    scheme: str
    dropped: float
    entries: int  # of the benefit matrix, with a column for each flow and event
    merged_entries: int
    benefit: float  # to all flows


def savings_of(scenario: Scenario, scheme: Scheme) -> list[Saving]:
    ranking, savings = Census(scenario).ranking(scheme), []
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

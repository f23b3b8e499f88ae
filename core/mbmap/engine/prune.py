"""The paper's four schemes for dropping flows: rank the flows, and plan on the first few.

    A  volume
    B  volume x the devices that it passes
    C  volume x the messages that it would gain from
    D  the benefit it would get if it were alone, per unit of capacity that this takes

All is read from the merged matrix, where a need is a flow and a column.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from mbmap.engine.knapsack import densities
from mbmap.errors import InputError
from mbmap.model.arrays import Floats, Ints, Keys, group_sums, run_starts, spread
from mbmap.model.benefits import BenefitOutlook
from mbmap.model.keys import combine, keys_of, locate
from mbmap.model.network import Roads
from mbmap.model.scenario import Outlook, Scenario

Scheme = Literal["A", "B", "C", "D"]
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)


def prune(scenario: Scenario, scheme: Scheme, keep: int) -> Scenario:
    """The scenario with only the `keep` flows that the scheme ranks first."""
    if keep < 1:
        raise InputError(f"keep at least 1 flow, not {keep}")
    return with_flows(scenario, FlowStatistics(scenario).ranking(scheme)[:keep])


def with_flows(scenario: Scenario, flows: Iterable[str]) -> Scenario:
    return replace(scenario, traffic=scenario.traffic.only(flows))


class _Entries(NamedTuple):
    """The matrix's entries, with its rows numbered through all devices."""

    columns: Ints
    values: Floats
    rows: Ints
    row_devices: Ints
    row_messages: Ints


class FlowStatistics:
    """What the schemes know of each flow. Arrays have an item per flow, in the folder's order.

    A problem knows no volumes or routes. `on_roads` may give them: the same flows and devices, as
    a scenario.
    """

    def __init__(self, scenario: Scenario, on_roads: Scenario | None = None) -> None:
        self._scenario, self._on_roads = scenario, on_roads or scenario
        traffic = self._on_roads.traffic
        volumes: dict[str, float] = {}
        if isinstance(traffic, Roads):
            volumes = {flow.id: flow.volume for flow in traffic.flows}
        else:
            # A problem names no volumes, but its benefits include them: the largest stands in.
            for entry in traffic.entries:
                volumes[entry.flow] = max(volumes.get(entry.flow, 0), entry.value)
        self.flows = list(volumes)
        self.volumes: Floats = np.array(list(volumes.values()), dtype=np.float64)

    def ranking(self, scheme: Scheme) -> list[str]:
        """The flows, from the first to keep to the first to drop. Ties keep the folder's order."""
        return [self.flows[flow] for flow in np.argsort(-self.scores(scheme), kind="stable")]

    def scores(self, scheme: Scheme) -> Floats:
        match scheme:
            case "A":
                return self.volumes
            case "B":
                return self.volumes * self.devices_passed()
            case "C":
                return self.volumes * self.relevant_messages()
            case "D":
                return densities(*self._alone())
        raise InputError(f"unknown scheme {scheme!r}: use {', '.join(SCHEMES)}")

    def devices_passed(self) -> Ints:
        """In a problem, a flow passes the devices that it has a benefit on."""
        counts = np.zeros(len(self.flows), dtype=np.int64)
        for outlook in self._on_roads.outlooks.values():
            counts[self._passing(outlook)] += 1
        return counts

    def relevant_messages(self) -> Ints:
        """The messages that would give the flow something, on a device that they fit."""
        entries, (flows, columns) = self._entries, self._needs
        told, messages = _pairs(entries.columns, entries.row_messages[entries.rows])
        places, needs = spread(*np.searchsorted(told, [columns, columns + 1]))
        flows, _ = _pairs(flows[needs], messages[places])
        return np.bincount(flows, minlength=len(self.flows))

    def _alone(self) -> tuple[Floats, Ints]:
        """The benefit and the capacity used if each need gets the row that serves it best.

        That may overfill a device. Heeding capacities would take a whole plan for each flow.
        """
        entries, (flows, columns) = self._entries, self._needs
        best, count = self._best[columns], len(self.flows)
        benefits = group_sums(flows, entries.values[best], count)
        if isinstance(self._scenario.traffic, Roads):
            benefits *= self.volumes
        users, rows = _pairs(flows, entries.rows[best])
        sizes = self._scenario.event_index.sizes[entries.row_messages[rows]]
        return benefits, group_sums(users, sizes.astype(np.float64), count).astype(np.int64)

    @cached_property
    def _entries(self) -> _Entries:
        matrix = self._scenario.matrix()
        number = {message: i for i, message in enumerate(self._scenario.event_index.message_ids)}
        own = matrix.rows.values()
        lengths = _joined(np.diff(rows.starts) for rows in own)
        return _Entries(
            columns=_joined(matrix.columns[d][rows.columns] for d, rows in matrix.rows.items()),
            values=np.concatenate([np.zeros(0), *(rows.values for rows in own)]),
            rows=np.repeat(np.arange(len(lengths)), lengths),
            row_devices=np.repeat(np.arange(len(own)), [len(rows.messages) for rows in own]),
            row_messages=np.array([number[m] for r in own for m in r.messages], dtype=np.int64),
        )

    @cached_property
    def _best(self) -> Ints:
        """Each column's largest entry; among equals, that of the smallest message."""
        entries = self._entries
        sizes = self._scenario.event_index.sizes[entries.row_messages[entries.rows]]
        order = np.lexsort((sizes, -entries.values, entries.columns))
        return order[run_starts(entries.columns[order])]

    @cached_property
    def _needs(self) -> tuple[Ints, Ints]:
        """The flow and the column of each need. Its best device reports it, so it comes once."""
        keys = self._scenario.matrix().keys
        reporters = self._entries.row_devices[self._entries.rows[self._best]]
        flows, columns = [], []
        for device, outlook in enumerate(self._scenario.outlooks.values()):
            reported = np.flatnonzero(reporters == device)
            own_flows, places = self._needs_among(keys[reported], outlook)
            flows.append(own_flows)
            columns.append(reported[places])
        return _joined(flows), _joined(columns)

    def _needs_among(self, keys: Keys, outlook: Outlook) -> tuple[Ints, Ints]:
        """The flows that these columns of a device stand for, and the place of each one's key."""
        if isinstance(outlook, BenefitOutlook):
            found, places = locate(combine(outlook.flows, outlook.events), keys)
            return _pairs(self._numbers(outlook.flows[found]), places)
        flows, places = outlook.needs_among(self._scenario.event_index, keys)
        return self._passing(outlook)[flows], places

    def _passing(self, outlook: Outlook) -> Ints:
        if isinstance(outlook, BenefitOutlook):
            return self._numbers(np.unique(outlook.flows[outlook.values > 0]))
        return np.array([self._number[flow] for flow in outlook.flow_ids], dtype=np.int64)

    def _numbers(self, flows: Keys) -> Ints:
        return locate(flows, self._keys)[1]

    @cached_property
    def _number(self) -> dict[str, int]:
        return {flow: number for number, flow in enumerate(self.flows)}

    @cached_property
    def _keys(self) -> Keys:
        return keys_of(self.flows)


def _joined(parts: Iterable[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, dtype=np.int64), *parts])


def _pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """The distinct pairs, ascending."""
    span = int(second.max(initial=0)) + 1
    pairs = np.sort(first * span + second)
    return np.divmod(pairs[run_starts(pairs)], span)

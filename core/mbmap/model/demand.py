"""Fits flow volumes to the rates that devices have measured."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from mbmap.model.arrays import Floats, Ints, group_sums
from mbmap.model.entities import Factor, Id
from mbmap.model.road_outlook import RoadOutlook

MAX_RATES = 1000  # of each kind, per device
SWEEPS = 60
# A rate is believed up to the larger of these, so one broken sensor cannot take a city's signs.
MAX_SURGE = 20  # times the folder's volume
FULL_ROAD = 10_000  # vehicles an hour

_Named = Annotated[dict[Id, Factor], Meta(max_length=MAX_RATES)]
Measured = tuple[Ints, float]  # some flows, and their vehicles an hour together


class Rates(Struct, frozen=True, omit_defaults=True):
    """Vehicles an hour past one device. What is not named has not been measured."""

    total: Factor | None = None
    flows: _Named = {}
    next_links: _Named = {}

    def measured(self, outlook: RoadOutlook) -> Iterator[Measured]:
        """Each rate with its flows, as the outlook numbers them. Unknown names are left out."""
        if self.total is not None and outlook.flow_ids:
            yield np.arange(len(outlook.flow_ids)), self.total
        for link, rate in self.next_links.items():
            if len(flows := np.flatnonzero(outlook.flows_onto(link))):
                yield flows, rate
        if self.flows:
            for number, flow in enumerate(outlook.flow_ids):
                if flow in self.flows:
                    yield np.array([number]), self.flows[flow]


NO_RATES = Rates()


def fit_volumes(prior: Floats, measured: Sequence[Measured]) -> Floats:
    """Scale the measured flows until they add up to their rates. Others keep their prior.

    Each sweep scales a flow by the geometric mean of what its rates ask for, so rates that
    contradict one another meet in the middle.
    """
    if not measured:
        return prior
    flows = np.concatenate([some for some, _ in measured])
    groups = np.repeat(np.arange(len(measured)), [len(some) for some, _ in measured])
    expected = group_sums(groups, prior[flows], len(measured))
    rates = np.array([rate for _, rate in measured])
    rates = np.clip(rates, 1e-6, np.maximum(MAX_SURGE * expected, FULL_ROAD))

    volumes = prior.copy()
    volumes[flows[expected[groups] == 0]] = 1  # nothing cannot be scaled
    asked = np.maximum(np.bincount(flows, minlength=len(prior)), 1)
    for _ in range(SWEEPS):
        errors = np.log(rates / group_sums(groups, volumes[flows], len(measured)))
        if np.abs(errors).max() < 1e-3:
            break
        volumes *= np.exp(group_sums(flows, errors[groups], len(prior)) / asked)
    return volumes

"""Generalized assignment problems, on which the bound alone proves little."""

import numpy as np

from mbmap.files.from_arrays import scenario_from_arrays
from mbmap.model.scenario import Scenario


def generalized_assignment(devices: int, events: int, seed: int, kind: str = "D") -> Scenario:
    """A tight packing of one of the usual types. Each event has a message for each device.

    In C, benefits have nothing to do with sizes. In D, the hardest, each is about its size. In E,
    each is a constant less a cost that falls with its size.
    """
    rng, shape = np.random.default_rng(seed), (devices, events)
    if kind == "C":
        sizes, benefits = rng.integers(5, 26, shape), rng.integers(10, 51, shape)
    elif kind == "D":
        sizes = rng.integers(1, 101, shape)
        benefits = sizes + rng.integers(1, 21, shape)
    else:
        sizes = (1 - 10 * np.log(1 - rng.random(shape))).astype(np.int64)
        benefits = 1001 - (1000 / sizes - 10 * rng.random(shape)).astype(np.int64)
    capacities = (0.8 * sizes.sum(axis=1) / devices).astype(np.int64)
    messages = np.arange(devices * events)
    places = np.column_stack([0 * messages, messages, *np.divmod(messages, events)])
    return scenario_from_arrays(capacities, sizes.ravel(), benefits.ravel(), places, None, None)

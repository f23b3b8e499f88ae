"""What more capacity would be worth on each device, while all the others keep their messages."""

from dataclasses import replace
from statistics import median_high
from typing import NamedTuple

import numpy as np
from msgspec import structs

from mbmap.engine.turn import turn
from mbmap.model.entities import MAX_SIZE
from mbmap.model.keys import locate
from mbmap.model.matrix import Assignment
from mbmap.model.scenario import Scenario
from mbmap.model.sign import Sign


class Worth(NamedTuple):
    """The net benefit of more capacity on one device."""

    next_unit: float  # often 0: one unit seldom lets another message in
    per_unit: float  # on average, over the room for one more message of the median size


def capacity_worth(scenario: Scenario, assignment: Assignment) -> dict[str, Worth]:
    sizes = [m.size for m in scenario.event_index.messages if m.size and not m.worded]
    step = median_high(sizes or [1])
    matrix = scenario.matrix()
    offers, cover = matrix.others_cover(assignment), matrix.cover(assignment)
    worths = {}
    for name, now in matrix.rows.items():
        if isinstance(scenario.outlooks[name].output, Sign):
            continue  # it has a face, and no capacity to add to
        # A message that is too large today has no row, and may have columns of its own.
        larger = structs.replace(
            scenario.outlooks[name], capacity=min(now.capacity + step, MAX_SIZE)
        )
        rows = larger.rows(scenario.event_index, "extended")
        q = np.zeros(len(rows.keys))
        for keys, values in (matrix.keys, cover), (now.keys, offers[name]):
            known, places = locate(rows.keys, keys)
            q[known] = values[places]
        gains = [rows.net_gain(assignment[name], q)]
        for extra in 0, 1, step:
            choice = turn(replace(rows, capacity=now.capacity + extra), q)
            gains.append(max(rows.net_gain(choice, q), gains[-1]))
        _, as_it_is, with_unit, with_step = gains
        worths[name] = Worth(with_unit - as_it_is, (with_step - as_it_is) / step)
    return worths

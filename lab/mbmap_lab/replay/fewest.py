"""How few of its devices mbmap needs in order to match a rule that has them all."""

import heapq
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbmap.engine.turn import turn
from mbmap.model.scenario import Scenario
from mbmap_lab.replay.day import with_incidents

RANKING_SEED = "ranking"  # text, so that it differs from every --seed and draws other events
TRUSTED_GUESSES = 3


class FewestDevices(NamedTuple):
    """The devices with which mbmap reaches the benefit `target`, and the search that found them."""

    devices: tuple[str, ...]
    target: float
    tried: dict[int, float]  # the benefit of each number of devices that was replayed


def fewest_devices(
    scenario: Scenario, replay: Callable[[Scenario], float], whole: float, target: float
) -> FewestDevices | None:
    """Search for a number of devices that reaches `target` where one fewer does not.

    `replay` gives the benefit of a smaller fleet, and `whole` is that of all the devices.
    """
    if not 0 < target <= whole:
        return None
    # With the day's own events, the ranking would know where they are going to happen.
    order, gains = _by_worth(with_incidents(scenario, RANKING_SEED))
    promised = np.cumsum([0, *gains])
    low, high = 0, len(order)
    tried, replays = {low: 0.0, high: whole}, 0
    while high - low > 1:
        # A replay is slow, so guess where the target lies from the gains that the ranking promised.
        guess = np.interp(target, [tried[low], tried[high]], promised[[low, high]])
        # If the guesses keep missing, step ever further from both ends, up to plain bisection.
        misses = max(replays - TRUSTED_GUESSES, 0)
        least_step = min(2**misses, (high - low) // 2)
        size = int(np.clip(np.searchsorted(promised, guess), low + least_step, high - least_step))
        kept = set(order[:size])
        replays += 1
        tried[size] = replay(
            replace(scenario, devices=[d for d in scenario.devices if d.id in kept])
        )
        if tried[size] >= target:
            high = size
        else:
            low = size
    return FewestDevices(tuple(order[:high]), target, dict(sorted(tried.items())))


def _by_worth(scenario: Scenario) -> tuple[list[str], list[float]]:
    """Rank the devices by what each adds to those before it, at the folder's volumes."""
    matrix = scenario.matrix()
    q = np.zeros(len(matrix.keys))
    heap = [(-np.inf, device) for device in sorted(matrix.rows)]
    order, gains = [], []
    # Gains only fall, so a device's is worked out again only when it comes to the top.
    while heap:
        _, device = heapq.heappop(heap)
        rows, told = matrix.rows[device], q[matrix.columns[device]]
        messages = turn(rows, told)
        gain = rows.gain(messages, told)
        if heap and gain < -heap[0][0]:
            heapq.heappush(heap, (-gain, device))
        else:
            matrix.tell(q, device, messages)
            order.append(device)
            gains.append(gain)
    return order, gains

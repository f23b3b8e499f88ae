"""How few of its devices mbmap needs in order to match a rule that has them all."""

import heapq
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbmap.engine.turn import turn
from mbmap.model.scenario import Scenario
from mbmap_lab.replay.incidents import with_incidents

RANKING_SEED = "ranking"  # no number, so that no --seed draws the same events


class Fewest(NamedTuple):
    devices: tuple[str, ...]
    target: float
    tried: dict[int, float]  # the benefit of each number of devices that was replayed


def fewest_devices(
    scenario: Scenario, replay: Callable[[Scenario], float], whole: float, target: float
) -> Fewest | None:
    """A number of devices that reaches `target` where one fewer does not. All give `whole`."""
    if not 0 < target <= whole:
        return None
    # With the day's own events, the ranking would know where they are going to happen.
    order, gains = _by_worth(with_incidents(scenario, RANKING_SEED))
    promised = np.cumsum([0, *gains])
    low, high = 0, len(order)
    tried = {low: 0.0, high: whole}
    while high - low > 1:
        # The ranking's own gains have nearly the right shape, so few replays are needed.
        guess = np.interp(target, [tried[low], tried[high]], promised[[low, high]])
        least = min(2 ** max(len(tried) - 5, 0), (high - low) // 2)  # where it has not, stride out
        count = int(np.clip(np.searchsorted(promised, guess), low + least, high - least))
        kept = set(order[:count])
        tried[count] = replay(
            replace(scenario, devices=[d for d in scenario.devices if d.id in kept])
        )
        low, high = (low, count) if tried[count] >= target else (count, high)
    return Fewest(tuple(order[:high]), target, dict(sorted(tried.items())))


def _by_worth(scenario: Scenario) -> tuple[list[str], list[float]]:
    """Each next device is the one that adds the most, by the folder's volumes."""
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

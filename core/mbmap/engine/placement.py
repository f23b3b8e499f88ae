"""Where new devices would add the most: one after another, each on the best link that is left."""

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs

from mbmap.engine.bound import bound_of_turn
from mbmap.engine.turn import turn
from mbmap.model.arrays import Floats, Keys
from mbmap.model.entities import Device
from mbmap.model.matrix import Assignment
from mbmap.model.network import Roads
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.rows import Rows
from mbmap.model.scenario import Scenario
from mbmap.model.sign import Sign
from mbmap.signs.multi import Face


class Site(NamedTuple):
    """A link for a new device, and what it would carry."""

    link: str
    gain: float  # in benefit, on top of the plan and of the sites before it
    messages: tuple[str, ...]
    cost: float  # of its readings


class _Told:
    """Q by column key, as the columns of all possible devices are too many to number first."""

    def __init__(self) -> None:
        self._q: dict[int, float] = {}

    def at(self, keys: Keys) -> Floats:
        return np.array([self._q.get(key, 0.0) for key in keys.tolist()])

    def tell(self, rows: Rows, messages: Sequence[str]) -> None:
        q = np.maximum(self.at(rows.keys), rows.cover(messages))
        self._q.update(zip(rows.keys[q > 0].tolist(), q[q > 0].tolist(), strict=True))


def best_sites(
    scenario: Scenario, assignment: Assignment, capacity: int, face: Face | None = None
) -> Iterator[Site]:
    """The links without a device on which one would add more than it costs, best first.

    With a `face` the new devices are signs, in a fleet that has some already.
    """
    roads, event_index = scenario.traffic, scenario.event_index
    assert isinstance(roads, Roads)
    # With a device on every link, an approach is the same for the present devices and any new one.
    survey = roads.surveyor([link.id for link in roads.links])
    # What a message tells does not depend on its size, and on a sign it takes 1 or more.
    of_size_1 = event_index.with_only([structs.replace(m, size=1) for m in event_index.messages])
    told = _Told()
    for device in scenario.devices:
        outlook = survey(structs.replace(device, capacity=1))
        told.tell(outlook.rows(of_size_1, "extended"), assignment[device.id])

    sign_of = None
    if face:
        outputs = (outlook.output for outlook in scenario.outlooks.values())
        policy = next(output.policy for output in outputs if isinstance(output, Sign))
        sign_of = roads.sign_surveyor(scenario.devices, policy)
        capacity = min(policy.situations, face.pages)

    def plain_outlook(link: str) -> RoadOutlook:
        outlook = survey(Device(link, capacity, link))
        return structs.replace(outlook, reading_cost=scenario.reading_cost)

    def rows_on(link: str) -> Rows:
        outlook = plain_outlook(link)
        if sign_of:
            sign = sign_of(Device(link, capacity, link, face=face), ())
            outlook = structs.replace(outlook, sign=sign)
        return outlook.rows(event_index, "extended")

    def bound_on(link: str) -> float:
        """Wording is slow, so a sign is bounded by a device that can show everything."""
        rows = plain_outlook(link).rows(of_size_1 if face else event_index, "extended")
        return bound_of_turn(rows, told.at(rows.keys))

    occupied = {device.link for device in scenario.devices}
    heap = [(-bound_on(link.id), link.id) for link in roads.links if link.id not in occupied]
    heapq.heapify(heap)
    # Gains only fall, so a link's is worked out again only when it comes to the top of the heap.
    while heap and heap[0][0] < 0:
        _, link = heapq.heappop(heap)
        rows = rows_on(link)
        q = told.at(rows.keys)
        messages = turn(rows, q)
        net_gain = rows.net_gain(messages, q)
        if heap and net_gain < -heap[0][0]:
            heapq.heappush(heap, (-net_gain, link))
        elif net_gain > 0:
            told.tell(rows, messages)
            yield Site(link, rows.gain(messages, q), messages, rows.cost * len(messages))

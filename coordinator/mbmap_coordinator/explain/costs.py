"""What overrides cost: for each, the net benefit that lifting it alone would bring.

It is an estimate. The devices that it binds and their closest neighbours plan again, with it and
without it, while all others keep their messages. The neighbours matter: they have taken on what
a pin pushed off, and until they let go of that, lifting the pin would seem to gain nothing.
"""

from collections.abc import Mapping

import numpy as np

from mbmap.engine.constraints import Constraints, Rules
from mbmap.engine.turn import turn
from mbmap.model.arrays import Floats
from mbmap.model.keys import locate
from mbmap.model.matrix import Assignment
from mbmap.model.overrides import Override
from mbmap.model.rows import Rows
from mbmap_coordinator.explain.snapshot import FleetSnapshot

MAX_GROUP = 8  # devices that answer one another; any more take one turn each
MAX_SWEEPS = 4
NOTHING = 1e-9  # of the benefit


def costs(snapshot: FleetSnapshot) -> dict[str, float]:
    now = (
        {device: snapshot.constraints(device) for device in snapshot.online}
        if snapshot.overrides
        else {}
    )
    return {override.id: _cost(snapshot, override, now) for override in snapshot.overrides}


def _cost(
    snapshot: FleetSnapshot, override: Override, now: Mapping[str, Constraints | None]
) -> float:
    def rows(device: str, constraints: Constraints | None) -> Rows:
        own = snapshot.matrix.rows[device]
        return constraints.applied_to(own) if constraints else own

    rest = (other for other in snapshot.overrides if other is not override)
    rules = Rules(rest, snapshot.active.events, snapshot.active.messages)
    held, freed = {}, {}
    for device in filter(override.binds, snapshot.online):
        if (then := snapshot.constraints(device, rules)) != now[device]:
            pair = rows(device, now[device]), rows(device, then)
            if pair[0].basis != pair[1].basis:
                held[device], freed[device] = pair
    if not held:
        return 0.0
    near = {device: rows(device, now[device]) for device in _neighbours(snapshot, list(held))}
    with_it, without = (_Group(snapshot, own | near).best_benefit() for own in (held, freed))
    return without - with_it if without - with_it > NOTHING * abs(without) else 0.0


def _neighbours(snapshot: FleetSnapshot, devices: list[str]) -> list[str]:
    """Those that tell the most to these devices' traffic, as many as the group has room for."""
    matrix = snapshot.matrix
    if len(devices) >= MAX_GROUP:
        return []
    shared = np.zeros(len(matrix.keys))
    for device in devices:
        shared[matrix.columns[device]] = matrix.rows[device].volumes
    told = {
        device: float(matrix.rows[device].cover(carried) @ shared[matrix.columns[device]])
        for device, carried in snapshot.carried.items()
        if device not in devices and shared[matrix.columns[device]].any()
    }
    return sorted(told, key=told.__getitem__, reverse=True)[: MAX_GROUP - len(devices)]


class _Group:
    def __init__(self, snapshot: FleetSnapshot, rows: Mapping[str, Rows]) -> None:
        self._snapshot, self._matrix, self._rows = snapshot, snapshot.matrix, rows
        self._others = {d: own for d, own in snapshot.carried.items() if d not in rows}
        self._q = self._matrix.cover(self._others)

    def best_benefit(self) -> float:
        order = list(self._rows)
        if len(order) > MAX_GROUP:
            plans = [self._in_order(order)]
        else:
            starts = [{device: self._snapshot.carried[device] for device in order}]
            starts += self._in_order(order), self._in_order(order[::-1])
            plans = [self._settled(start) for start in starts]
        return max(self._matrix.net_benefit(self._others | plan) for plan in plans)

    def _in_order(self, order: list[str]) -> Assignment:
        plan = {device: self._rows[device].forced for device in order}
        q = self._told(plan)
        for device in order:
            plan[device] = self._turn(device, q)
            self._matrix.tell(q, device, plan[device])
        return plan

    def _settled(self, plan: Assignment) -> Assignment:
        for _ in range(MAX_SWEEPS):
            before = dict(plan)
            for device in before:
                plan[device] = self._turn(device, self._told(plan | {device: ()}))
            if plan == before:
                break
        return plan

    def _told(self, plan: Assignment) -> Floats:
        q = self._q.copy()
        for device, messages in plan.items():
            self._matrix.tell(q, device, messages)
        return q

    def _turn(self, device: str, q: Floats) -> tuple[str, ...]:
        rows, matrix = self._rows[device], self._matrix
        if self._snapshot.online[device].mode == "local":
            return turn(rows)
        return turn(rows, q[matrix.columns[device][locate(rows.keys, matrix.rows[device].keys)[1]]])

"""What a message is worth on one device: by itself, beside the others, and to whom."""

from collections.abc import Iterable
from functools import cached_property
from typing import TypedDict

import numpy as np
from msgspec import structs

from mbmap.model.arrays import Floats, Ints
from mbmap.model.entities import MAX_SIZE, Message
from mbmap.model.keys import combine, keys_of, locate
from mbmap.model.matrix import Assignment
from mbmap.model.network import Roads
from mbmap.model.road_outlook import RoadOutlook
from mbmap_coordinator.explain.naming import Names
from mbmap_coordinator.explain.snapshot import FleetSnapshot


class Gainer(TypedDict):
    flow: str
    route: str  # in words, if its roads have names
    volume: float | None
    adds: float


class Teller(TypedDict):
    device: str
    message: str
    benefit: float
    text: str


class Rival(TypedDict):
    message: str
    adds: float
    text: str
    volume: float | None


class Merits:
    """Counts what the device itself carries, and what `known` says that others do."""

    def __init__(
        self, snapshot: FleetSnapshot, device: str, message: Message, known: Assignment
    ) -> None:
        self._snapshot, self._device, self._own = snapshot, device, snapshot.carried.get(device, ())
        self._names = names = Names(snapshot)
        outlook, rows = snapshot.outlook_of(device), snapshot.matrix.rows[device]
        # A message that is too large has no row, but may be worth something.
        if not outlook.output.face and message.size > outlook.capacity:
            rows = structs.replace(outlook, capacity=MAX_SIZE).rows(
                snapshot.rows.event_index, "extended"
            )
        self._rows, self._others = rows, np.zeros(len(rows.keys))
        cover = rows.cover([message.id])
        beside = [name for name in self._own if name != message.id]
        tellers = []
        for other, carried in (known | {device: beside}).items():
            theirs = snapshot.matrix.rows[other]
            shared, places = locate(rows.keys, theirs.keys)
            if not shared.any():
                continue
            for name in carried:
                both = np.minimum(theirs.cover([name])[places], cover[shared])
                if (overlap := float(both @ rows.volumes[shared])) > 0:
                    teller = Teller(
                        device=other,
                        message=name,
                        benefit=overlap,
                        text=names.text(other, name),
                    )
                    tellers.append(teller)
            if other != device:
                heard = np.maximum(theirs.cover(carried)[places] - self._others[shared], 0)
                self._others[shared] += heard * (1 - theirs.miss)

        self._gains = self._added_by(message.id)
        self.worth = float(cover @ rows.volumes) * (1 - rows.miss)
        self.cost = snapshot.matrix.rows[device].cost  # of its readings
        self.adds = float(self._gains @ rows.volumes)
        self.tellers = sorted(tellers, key=lambda teller: -teller["benefit"])
        self.rivals = sorted(map(self._rival, beside), key=lambda rival: -rival["adds"])
        self.volume = self._volume_of(self._gains)  # vehicles an hour that gain

    def gainers(self, most: int) -> list[Gainer]:
        """The flows that gain the most."""
        found = sorted(self._gainers(), key=lambda flow: -flow["adds"])[:most]
        by_id, roads = {gainer["flow"]: gainer for gainer in found}, self._snapshot.roads
        for flow in roads.flows if roads else ():
            if flow.id in by_id:
                by_id[flow.id]["route"] = self._names.route(flow.route)
        return found

    def _rival(self, name: str) -> Rival:
        gains, text = self._added_by(name), self._names.text(self._device, name)
        adds = float(gains @ self._rows.volumes)
        return Rival(message=name, adds=adds, text=text, volume=self._volume_of(gains))

    @cached_property
    def _needs(self) -> tuple[Ints, Ints] | None:
        """Each flow that passes with each of its columns. A problem folder has no vehicles."""
        outlook = self._snapshot.scenario.outlooks[self._device]
        if not isinstance(outlook, RoadOutlook):
            return None
        return outlook.needs_among(self._snapshot.rows.event_index, self._rows.keys)

    def _volume_of(self, gains: Floats) -> float | None:
        """Of the flows with a gain in any column, each counted once."""
        if self._needs is None:
            return None
        flows, columns = self._needs
        gaining = np.unique(flows[gains[columns] > 0])
        return float(self._snapshot.rows.volumes_at(self._device)[gaining].sum())

    def _added_by(self, name: str) -> Floats:
        """Per column and vehicle."""
        rows = self._rows
        q = np.maximum(self._others, rows.cover(m for m in self._own if m != name))
        return np.maximum(rows.cover([name]) - q, 0) * (1 - rows.miss)

    def _gainers(self) -> Iterable[Gainer]:
        snapshot, device, keys = self._snapshot, self._device, self._rows.keys
        outlook, traffic = snapshot.scenario.outlooks[device], snapshot.scenario.traffic
        if isinstance(outlook, RoadOutlook) and self._needs:
            flows, columns = self._needs
            volumes = snapshot.rows.volumes_at(device)
            adds = np.bincount(flows, self._gains[columns], len(volumes)) * volumes
            return (
                Gainer(
                    flow=outlook.flow_ids[f],
                    route="",
                    volume=float(volumes[f]),
                    adds=float(adds[f]),
                )
                for f in np.flatnonzero(adds)
            )
        assert not isinstance(traffic, Roads)
        needs = sorted({(e.flow, e.event) for e in traffic.entries if e.device == device})
        own = combine(keys_of(flow for flow, _ in needs), keys_of(event for _, event in needs))
        known, columns = locate(own, keys)
        totals: dict[str, float] = {}
        for need, gain in zip(np.flatnonzero(known), self._gains[columns].tolist(), strict=True):
            totals[needs[need][0]] = totals.get(needs[need][0], 0) + gain
        return (
            Gainer(flow=flow, route="", volume=None, adds=gain)
            for flow, gain in totals.items()
            if gain
        )

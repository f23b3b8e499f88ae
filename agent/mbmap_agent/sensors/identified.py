"""Sensors that are told each vehicle's id, and count it once."""

from collections.abc import Iterable
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from mbmap.model.entities import Id
from mbmap_agent.sensors.lines import LineSensor
from mbmap_agent.sensors.tally import Lane, Recent

PARKED_S = 24 * 3600.0  # a car that has parked may say nothing for hours, and then leave
VEHICLES = ("car", "truck", "bus", "motorcycle")


class _Object(Struct):
    id: str
    label: str
    camera: str = ""
    entered_zones: tuple[str, ...] = ()
    stationary: bool = False
    false_positive: bool = False
    position_changes: int = 1


class _Event(Struct):
    after: _Object


class Frigate(LineSensor):
    """A Frigate camera's events. Only `_Object`'s fields are read, so no number plate ever is."""

    def __init__(
        self,
        *,
        camera: str | None = None,
        zone: str | None = None,
        next_links: dict[str, str] | None = None,
        labels: tuple[str, ...] = VEHICLES,
        **source: Any,
    ) -> None:
        """`zone` is the device's link, and `next_links` maps zones to the links beyond it."""
        super().__init__(**source)
        self._camera, self._zone, self._labels = camera, zone, labels
        self._next_links = next_links or {}
        self._counted = Recent[set[Lane]](PARKED_S)

    def see(self, line: bytes, now: float) -> Iterable[Lane]:
        seen = msgspec.json.decode(line, type=_Event).after
        # Frigate finds a parked car again under a new id, as not yet stationary but never moved.
        is_moving = not seen.stationary and seen.position_changes > 0
        is_ours = self._camera in (None, seen.camera) and self._zone in (None, *seen.entered_zones)
        if seen.false_positive or seen.label not in self._labels or not (is_moving and is_ours):
            return []
        counted = self._counted.get(seen.id, now) or set()
        turns = [self._next_links[zone] for zone in seen.entered_zones if zone in self._next_links]
        lanes = {Lane(), *(Lane(next_link=link) for link in turns[:1])}
        self._counted.put(seen.id, counted | lanes, now)
        return lanes - counted


OUT_OF_RANGE_S = 120.0  # one that has been out of range for this long is passing again


class _Greeting(Struct):
    id: str | int
    flow: Id | Annotated[int, Meta(ge=0, le=2**63 - 1)]  # a bus may give its line as a number


class Travellers(LineSensor):
    """Travellers that name their own flow: buses, convoys, the paper's mobile units."""

    def __init__(self, **source: Any) -> None:
        super().__init__(**source)
        self._in_range = Recent[bool](OUT_OF_RANGE_S)

    def see(self, line: bytes, now: float) -> Iterable[Lane]:
        greeting = msgspec.json.decode(line, type=_Greeting)
        is_new = not self._in_range.get(greeting.id, now)
        self._in_range.put(greeting.id, True, now)
        return [Lane(flow=str(greeting.flow))] if is_new else []

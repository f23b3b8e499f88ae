"""Sensors of V2X beacons: basic safety messages and cooperative awareness messages."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Struct, field

from mbmap_agent.sensors.lines import LineSensor
from mbmap_agent.sensors.tally import Lane, Recent, Timed

METRES_PER_DEGREE = 111_195.0
MEMORY_S = 120.0
NEAR = 3  # times the radius; a vehicle is followed this far out, since positions jitter
# Ids rotate. A new id is an old vehicle if it appears where that one was just about to be.
HANDOVER_S, HANDOVER_M = 1.5, 2.5
MAX_IN_RANGE = 300  # so that a flood of new ids cannot hold up the agent


class Beacon(NamedTuple):
    """Where a vehicle says that it is. None where the vehicle says that it does not know."""

    id: object
    lon: float | None
    lat: float | None
    heading: float | None  # degrees from north
    speed: float | None  # metres a second


@dataclass
class _Track:
    """One vehicle near the circle."""

    place: complex = 0  # metres north and east of the circle's centre
    velocity: complex = 0
    counted: bool = False
    heir: "_Track | None" = None  # the new id that it was taken to have become


class BeaconSensor(LineSensor):
    """Counts the vehicles whose beacons pass through a circle on the device's link."""

    def __init__(
        self,
        *,
        lon: Annotated[float, Meta(ge=-180, le=180)],
        lat: Annotated[float, Meta(ge=-90, le=90)],
        heading: Annotated[float, Meta(ge=0, le=360)],
        radius_m: Annotated[float, Meta(gt=0, le=5000)] = 50.0,
        heading_within: Annotated[float, Meta(gt=0, le=180)] = 45.0,
        least_speed_kmh: Annotated[float, Meta(ge=0, le=300)] = 5.0,
        **source: Any,
    ) -> None:
        super().__init__(**source)
        self._lon, self._lat, self._radius_m = lon, lat, radius_m
        self._heading, self._within, self._least = heading, heading_within, least_speed_kmh / 3.6
        self._tracks = Recent[_Track](MEMORY_S)

    def read(self, line: bytes) -> Beacon | None:
        """None for a sender that is no vehicle."""
        raise NotImplementedError

    def see(self, line: bytes, now: float) -> Iterable[Timed]:
        beacon = self.read(line)
        if beacon is None or beacon.lon is None or beacon.lat is None:
            return []
        east = _turn(beacon.lon - self._lon) * math.cos(math.radians(self._lat))
        place = complex(beacon.lat - self._lat, east) * METRES_PER_DEGREE
        if not math.hypot(place.real, place.imag) <= NEAR * self._radius_m:
            return []
        track = self._tracks.get(beacon.id, now) or self._begin(place, now)
        if track.heir:  # both ids are in use, so they were two vehicles after all
            track.heir.counted, track.heir = False, None
        speed, heading = beacon.speed or 0.0, beacon.heading
        track.place, track.velocity = place, cmath.rect(speed, math.radians(heading or 0))
        self._tracks.put(beacon.id, track, now)
        passes = (
            abs(place) <= self._radius_m
            and speed >= self._least
            and heading is not None
            and abs(_turn(heading - self._heading)) <= self._within
        )
        if track.counted or not passes:
            return []
        track.counted = True
        return [Timed(Lane(), 3.6 * speed)]

    def _begin(self, place: complex, now: float) -> _Track:
        for seen, old in islice(self._tracks.since(now - HANDOVER_S), MAX_IN_RANGE):
            expected = old.place + old.velocity * (now - seen)
            if old.counted and not old.heir and abs(expected - place) <= HANDOVER_M:
                old.heir = _Track(counted=True)
                return old.heir
        return _Track()


def _turn(degrees: float) -> float:
    return (degrees + 180) % 360 - 180


_Value = float | str | None  # a number may come as text, and the word "unavailable" for none


class _BsmPosition(Struct):
    latitude: _Value = None
    longitude: _Value = None


class _BsmCore(Struct):
    id: str | int
    position: _BsmPosition | None = None
    lat: _Value = None
    long: _Value = None
    speed: _Value = None
    heading: _Value = None


class _BsmLayer(Struct):
    """Any of the layers around the core."""

    payload: "_BsmLayer | None" = None
    data: "_BsmLayer | None" = None
    frame: "_BsmLayer | None" = field(default=None, name="MessageFrame")
    value: "_BsmLayer | None" = None
    message: "_BsmLayer | None" = field(default=None, name="BasicSafetyMessage")
    core: _BsmCore | None = field(default=None, name="coreData")


class Bsm(BeaconSensor):
    """Basic safety messages in JSON.

    The USDOT's Operational Data Environment wrote them in degrees and metres up to its schema 8.
    Other producers, and its later schemas, write J2735's own message frame, in J2735's units.
    """

    def read(self, line: bytes) -> Beacon:
        layer = msgspec.json.decode(line, type=_BsmLayer)
        while inner := layer.payload or layer.data or layer.frame or layer.value or layer.message:
            layer = inner
        if (core := layer.core) is None or (core.position is None and core.lat is None):
            raise msgspec.ValidationError("it has no coreData with a position")
        if core.position:
            values = core.position.longitude, core.position.latitude, core.heading, core.speed
            per_unit = 1, 1, 1, 1
        else:
            values, per_unit = (
                (core.long, core.lat, core.heading, core.speed),
                (10**7, 10**7, 80, 50),
            )
        return Beacon(core.id, *map(_in_range, values, per_unit, (180, 90, 359.99, 163.8)))


def _in_range(value: _Value, per_unit: float, highest: float) -> float | None:
    """J2735 marks an unknown number by one past the highest."""
    number = None if value is None or value == "unavailable" else float(value) / per_unit
    return number if number is not None and abs(number) <= highest else None


NO_VEHICLES = (1, 2, 9, 15)  # station types: a pedestrian, a cyclist, a trailer, a roadside unit


class _CamMeasured(Struct):
    value: int


class _CamMotion(Struct):
    heading: int | _CamMeasured | None = None
    speed: int | _CamMeasured | None = None
    basic_vehicle_container_high_frequency: "_CamMotion | None" = None


class _CamPosition(Struct):
    latitude: int
    longitude: int


class _CamBasic(Struct):
    reference_position: _CamPosition
    station_type: int = 0


class _CamMessage(Struct):
    station_id: int | str
    basic_container: _CamBasic
    high_frequency_container: _CamMotion = msgspec.field(default_factory=_CamMotion)


class _CamRecord(Struct):
    message: _CamMessage


class Cam(BeaconSensor):
    """Cooperative awareness messages, as Orange's its-client writes them in JSON (1.1 and 2)."""

    def read(self, line: bytes) -> Beacon | None:
        message = msgspec.json.decode(line, type=_CamRecord).message
        if message.basic_container.station_type in NO_VEHICLES:
            return None
        position, motion = (
            message.basic_container.reference_position,
            message.high_frequency_container,
        )
        motion = motion.basic_vehicle_container_high_frequency or motion
        return Beacon(
            id=message.station_id,
            lon=_if_available(position.longitude, 1_800_000_001, 1e7),
            lat=_if_available(position.latitude, 900_000_001, 1e7),
            heading=_if_available(motion.heading, 3601, 10),
            speed=_if_available(motion.speed, 16_383, 100),
        )


def _if_available(
    value: int | _CamMeasured | None, unavailable: int, per_unit: float
) -> float | None:
    number = value.value if isinstance(value, _CamMeasured) else value
    return number / per_unit if number is not None and abs(number) < unavailable else None

"""What a device makes of its own sensors: slow traffic, and the state of its switches."""

from typing import NamedTuple

from mbmap.catalogue.records import DAY_S
from mbmap.model.demand import MAX_RATES
from mbmap.model.surroundings import FROM_COUNTS, MAX_SWITCHES, Surroundings, Switch
from mbmap.protocol.payloads import Count, Level, Sighting
from mbmap.sensing.speeds import DetectorState, SpeedWatch

# A value from a count holds for three intervals, within these. One after a lull is long.
LEAST_HOLD_S, LONGEST_HOLD_S = 60.0, 1200.0
SPEED_STEP = 0.05  # a smaller change is not worth a report
TOTAL = None, None


class _Value(NamedTuple):
    """The last of one input."""

    number: float
    came_at: float
    hold_s: float  # for how long it is believed, unless a switch says otherwise


class Observer:
    """Keeps a device's Sighting up to date."""

    def __init__(self) -> None:
        self._watches: dict[tuple[str | None, str | None], SpeedWatch] = {}  # by flow, next link
        self._site: tuple[str, float] | None = None  # the link that they watch, and its free speed
        self._values: dict[str, _Value] = {}  # by input
        self._switched: dict[str, int] = {}
        self._speed_kmh: float | None = None
        self._queue_since: int | None = None

    def stand_at(self, link: str, surroundings: Surroundings) -> None:
        if self._site != (site := (link, surroundings.free_kmh)):
            self._site, self._watches = site, {}

    def add_count(self, count: Count, mono: float) -> None:
        lane = count.flow, count.next_link
        is_measured = count.speed is not None or count.occupancy is not None
        is_new = is_measured and lane not in self._watches and len(self._watches) < MAX_RATES
        if is_new and self._site:
            self._watches[lane] = SpeedWatch(self._site[1])
        if lane in self._watches:
            self._watches[lane].add(count, mono)
        if lane == TOTAL:
            volume = count.vehicles / count.share * 3600 / count.seconds
            speed = count.speed if count.vehicles else None
            hold_s = min(max(3 * count.seconds, LEAST_HOLD_S), LONGEST_HOLD_S)
            for name, number in zip(FROM_COUNTS, (volume, speed, count.occupancy), strict=True):
                if number is not None:
                    self._values[name] = _Value(number, mono, hold_s)

    def set_level(self, level: Level, mono: float) -> None:
        """It is kept even if no switch wants it: the outlook that has one may be on its way."""
        self._values.pop(level.input, None)
        self._values[level.input] = _Value(float(level.value), mono, DAY_S)
        if len(self._values) > 2 * MAX_SWITCHES:
            del self._values[next(iter(self._values))]

    def sighting(self, switches: list[Switch], mono: float, time: float) -> Sighting:
        on = (switch.event.id for switch in switches if self._is_on(switch, mono))
        self._switched = {name: self._switched.get(name, int(time)) for name in on}
        if (state := self._state(mono)) is None:
            self._queue_since = self._speed_kmh = None
            return Sighting(switched=self._switched)
        self._queue_since = (self._queue_since or int(time)) if state.is_certain else None
        speed, told = state.speed_kmh, self._speed_kmh
        if not (speed and told and abs(speed - told) < SPEED_STEP * told):
            self._speed_kmh = speed and round(speed, 1)
        return Sighting(
            state.traffic, self._speed_kmh, self._queue_since, state.is_starved, self._switched
        )

    def _state(self, mono: float) -> DetectorState | None:
        """That of the total, or else of the middle lane by speed: one full exit is no queue."""
        states = {lane: s for lane, watch in self._watches.items() if (s := watch.state(mono))}
        return states.get(TOTAL) or (DetectorState.middle(states.values()) if states else None)

    def _is_on(self, switch: Switch, mono: float) -> bool:
        value = self._values.get(switch.input)
        if value is None or mono >= value.came_at + (switch.hold_s or value.hold_s):
            return False
        return switch.is_on_at(value.number, switch.event.id in self._switched)

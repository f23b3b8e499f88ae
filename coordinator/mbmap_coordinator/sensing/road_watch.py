"""From counts and sightings to events and volumes. It runs off the event loop."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from statistics import median
from typing import NamedTuple

from mbmap.catalogue.active import ActiveSet
from mbmap.model.entities import Event, Message
from mbmap.model.facts import RAMPS
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.model.sign import Sign
from mbmap.model.surroundings import queue_behind
from mbmap.protocol.payloads import Count, Sighting
from mbmap.sensing import events
from mbmap.sensing.corridors import Corridors, Spot
from mbmap.sensing.speeds import USUAL_S, DetectorState, SpeedWatch
from mbmap.signs.multi import Face
from mbmap_coordinator.sensing.queues import QueueTracker, stations_of
from mbmap_coordinator.sensing.travel_times import TravelTimes

LEAST_CHANGE = 0.1  # of a volume, for it to be planned with


class Counted(NamedTuple):
    """A count from one of the folder's detectors."""

    detector: str
    counted: Count
    every_s: float = 0.0  # how often it is polled


class Look(NamedTuple):
    """What has been heard since the last look at the roads, and what is known of them."""

    counts: Sequence[Counted]
    sightings: Mapping[str, Sighting]
    faces: Mapping[str, Face]
    active: ActiveSet
    needs_approval: bool
    earlier_queues: Sequence[Event]  # to take over
    mono: float
    time: float


class Findings(NamedTuple):
    """What came of a look."""

    bodies: events.Bodies
    volumes: Mapping[str, float]  # vehicles an hour, by link
    is_live: bool  # it may change with time alone


class RoadWatch:
    """One folder's detectors, queues and travel times. One call at a time."""

    def __init__(self, scenario: Scenario, earlier: "RoadWatch | None" = None) -> None:
        """`earlier` is that of the folder before. Detectors that stay keep what they have seen."""
        assert isinstance(scenario.traffic, Roads)
        self._scenario, self._roads = scenario, scenario.traffic
        self._watches: dict[tuple[str, str], SpeedWatch] = earlier._watches if earlier else {}
        self._rates: dict[tuple[str, str], float] = earlier._rates if earlier else {}

    def look(self, look: Look) -> Findings:
        for name, count, every_s in look.counts:
            if link := self._roads.detectors.get(name):
                self._watch_of(name, link).add(count, look.mono, every_s)
        for key, watch in list(self._watches.items()):
            if self._roads.detectors.get(key[0]) != key[1] or look.mono >= watch.volume.stale_at:
                del self._watches[key]
        states = {name: s for (name, _), w in self._watches.items() if (s := w.state(look.mono))}
        for device, seen in look.sightings.items():
            if seen.traffic:
                is_certain = seen.queue_since is not None
                states[device] = DetectorState(
                    seen.traffic, seen.speed_kmh, is_certain, seen.is_starved
                )
        bodies = [*self._switched(look), *self._queues(states, look)]
        bodies += self._travel_times(states, look)
        return Findings(bodies, self._volumes(states), bool(bodies or self._watches))

    def _watch_of(self, detector: str, link: str) -> SpeedWatch:
        watch, free_kmh = self._watches.get((detector, link)), self._corridors.free_kmh(link)
        if watch is None or watch.free_kmh != free_kmh:
            watch = self._watches[detector, link] = SpeedWatch(free_kmh)
        return watch

    def _switched(self, look: Look) -> Iterator[Event | Message]:
        for switch in self._scenario.switches:
            seen = look.sightings.get(switch.device)
            if seen and switch.event.id in seen.switched:
                yield from events.switched_bodies(switch, seen.switched[switch.event.id], look.time)

    def _queues(self, states: Mapping[str, DetectorState], look: Look) -> events.Bodies:
        tracker = self._tracker
        for event in look.earlier_queues:
            is_tailback = event.id.startswith(queue_behind(""))
            name = events.queue_id(event.links[0], int(look.time)) if is_tailback else event.id
            tracker.adopt(name, event, self._corridors, look.mono)
        since = {
            name: seen.queue_since for name, seen in look.sightings.items() if seen.queue_since
        }
        tracker.update(stations_of(states, self._spots), since, look.mono, look.time)
        if not tracker.queues:
            return []
        incidents = sorted(events.incidents(look.active), key=lambda e: (-e.severity, e.id))
        placed = [(event, spot) for event in incidents for spot in self._spots_of(event)]
        bodies: dict[str, events.Bodies] = {}
        for queue in sorted(tracker.queues, key=lambda queue: -queue.tail_m):
            cause = next((event for event, spot in placed if queue.may_be_behind(spot)), None)
            if cause is None:
                bodies[queue.id] = events.queue_bodies(queue.id, queue.site, look.time)
            elif not look.needs_approval:  # it would change the words that were approved
                bodies[cause.id] = [events.tailback(cause, queue.site, look.time)]
        return [body for own in bodies.values() for body in own]

    def _travel_times(self, states: Mapping[str, DetectorState], look: Look) -> events.Bodies:
        if not self._times:
            return []
        believed = {name: own for name, own in states.items() if name not in self._tracker.doubted}
        closed = (e for e in look.active.events if e.facts and e.facts.closed == "all")
        on_the_road = (e for e in closed if e.facts and e.facts.part not in RAMPS)
        closures = [spot for event in on_the_road for spot in self._spots_of(event)]
        stations = stations_of(believed, self._spots)
        return self._times.bodies(stations, closures, look.faces, look.time)

    def _volumes(self, states: Mapping[str, DetectorState]) -> dict[str, float]:
        """Fewer get through a queue than want to, so its detectors keep their earlier rates."""
        for key in self._rates.keys() - self._watches.keys():
            del self._rates[key]
        by_link = defaultdict(list)
        for key, watch in self._watches.items():
            state, rate, held = states.get(key[0]), watch.volume.rate, self._rates.get(key)
            if watch.volume.is_starved or (state and state.traffic == "slow"):
                pass
            elif not rate or watch.is_stuck or watch.volume.is_empty:
                self._rates.pop(key, None)
            elif held is None or abs(rate - held) > _least_change(held):
                self._rates[key] = rate
            if key in self._rates:
                by_link[key[1]].append(self._rates[key])
        return {link: median(rates) for link, rates in by_link.items()}

    def _spots_of(self, event: Event) -> Iterator[Spot]:
        """With no offset, it may be anywhere on a link."""
        for number, link in enumerate(event.links):
            if link in self._corridors.links:
                is_placed = number == 0 and event.offset_m is not None
                for offset_m in [event.offset_m] if is_placed else [0, math.inf]:
                    yield self._corridors.spot(link, offset_m)

    @cached_property
    def _corridors(self) -> Corridors:
        return Corridors(self._roads)

    @cached_property
    def _spots(self) -> dict[str, Spot]:
        """Of all that may report speeds. A ramp's signals and meters make queues all day."""
        corridors, offsets_m = self._corridors, self._roads.detector_offsets_m
        places: dict[str, tuple[str, float | None]] = {
            name: (link, offsets_m.get(name, corridors.lengths_m[link] / 2))
            for name, link in self._roads.detectors.items()
        }
        places |= {d.id: (d.link, d.offset_m) for d in self._scenario.devices if d.link}
        return {
            name: corridors.spot(link, offset_m)
            for name, (link, offset_m) in places.items()
            if corridors.links[link].kind not in RAMPS
        }

    @cached_property
    def _tracker(self) -> QueueTracker:
        return QueueTracker(self._spots, self._scenario.outlooks)

    @cached_property
    def _times(self) -> TravelTimes | None:
        outputs = (outlook.output for outlook in self._scenario.outlooks.values())
        sign = next((output for output in outputs if isinstance(output, Sign)), None)
        if not (sign and self._scenario.travel_times):
            return None
        return TravelTimes(self._roads, self._scenario.devices, self._corridors, sign.policy.style)


def _least_change(rate: float) -> float:
    """At least two of Poisson's standard deviations."""
    return max(LEAST_CHANGE * rate, 2 * math.sqrt(rate * 3600 / USUAL_S))

"""An agent's sensing: what it sees, what its neighbours see, and the events that follow.

Its own switches act at once, whoever else is there. Everything else is the coordinator's to judge,
since it hears more detectors. Only while none is heard does a device go by its neighbours.
"""

import math
from collections.abc import Iterator, Mapping

from mbmap.catalogue.active import ActiveSet
from mbmap.catalogue.records import Key, Record, key_of
from mbmap.model.entities import WORDED_SUFFIX, Event
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.surroundings import QueueSite, Surroundings
from mbmap.protocol import topics
from mbmap.protocol.codec import MAX_REPORT_BYTES, PayloadError, decode, decode_sensed
from mbmap.protocol.machine import Effects
from mbmap.protocol.payloads import NOTHING_SEEN, Count, Level, Sighting
from mbmap.sensing import events
from mbmap_agent.joining import COORDINATOR_WAIT_S
from mbmap_agent.sensors.observer import Observer
from mbmap_agent.sensors.rates import RateEstimator
from mbmap_agent.state.replica import Replica

REPEAT_S = 20.0
BELIEVED_S = 3.5 * REPEAT_S
RETRY_S, MAX_UNANSWERED = 4.0, 2  # for the first sighting, until it has come back
HANDOVER_S = 15.0  # for a coordinator that has come back to find the queues for itself


class Sensing:
    """Part of the agent's state machine."""

    def __init__(self, device: str, replica: Replica, rates: RateEstimator) -> None:
        self._device, self._replica, self._rates = device, replica, rates
        self._observer, self._exchange = Observer(), _Exchange(device)
        self.sighting: Sighting | None = None
        self._led_from = self._led_until = -math.inf
        self._listen_at = math.inf
        self._inputs: tuple[object, ...] = ()  # of the sensed records

    @property
    def is_unheard(self) -> bool:
        """Whether the broker keeps its sightings from its neighbours."""
        return self._exchange.unanswered > MAX_UNANSWERED

    def connect(self, mono: float) -> None:
        self._exchange.start_again()
        self._listen_at = mono + COORDINATOR_WAIT_S

    def hear_coordinator(self, lease_s: float, mono: float) -> None:
        if mono >= self._led_until:
            self._led_from = mono + HANDOVER_S
        self._led_until = mono + lease_s

    def take_count(self, data: bytes, retained: bool, mono: float) -> None:
        """A retained count is of the past, but a retained level stands until the next."""
        sensed, outlook = decode_sensed(data), self._replica.view.outlook
        surroundings = outlook.surroundings if isinstance(outlook, RoadOutlook) else None
        if isinstance(sensed, Level):
            self._observer.set_level(sensed, mono)
            switches = surroundings.switches_of(self._device) if surroundings else ()
            if outlook and all(switch.input != sensed.input for switch in switches):
                raise PayloadError(f"switches.csv gives this device no input {sensed.input!r}")
        elif not retained:
            self._add(sensed, mono)

    def _add(self, count: Count, mono: float) -> None:
        outlook = self._replica.view.outlook
        if outlook is None:
            raise PayloadError("a count is no use before the outlook has come")
        if not isinstance(outlook, RoadOutlook):
            raise PayloadError("a problem folder has no volumes for a count to change")
        self._rates.add(count, outlook, mono)
        self._observer.add_count(count, mono)

    def take_sighting(self, device: str, data: bytes, mono: float) -> None:
        self._exchange.hear(device, decode(data, Sighting, MAX_REPORT_BYTES), mono)

    def advance(self, active: ActiveSet, is_connected: bool, out: Effects) -> None:
        outlook, time = self._replica.view.outlook, self._replica.clock.steady(out.now)
        if not (isinstance(outlook, RoadOutlook) and outlook.surroundings) or time is None:
            self.sighting, self._inputs = None, ()
            self._replica.take_sensed({})
            return
        surroundings, mono, catalogue = outlook.surroundings, out.now.mono, self._replica.catalogue
        self._observer.stand_at(outlook.link, surroundings)
        own = self._observer.sighting(surroundings.switches_of(self._device), mono, time)
        self.sighting = None if own == NOTHING_SEEN else own
        if is_connected:
            self._exchange.tell(own, surroundings, out)
            if mono >= max(self._led_until, self._listen_at):
                self._exchange.listen(surroundings, out)
        is_led = self._led_from <= mono < self._led_until
        seen = {self._device: own} | ({} if is_led else self._exchange.heard(mono))
        inputs = surroundings, seen, catalogue.revisions, active, time // REPEAT_S
        if (surroundings.switches or len(seen) > 1 or self._inputs) and inputs != self._inputs:
            records = self._records(surroundings, seen, active, time)
            if not outlook.sign:  # so that it has the same rows as its coordinator
                records = {k: r for k, r in records.items() if not k[1].endswith(WORDED_SUFFIX)}
            self._inputs = inputs if records else ()
            self._replica.take_sensed(records)

    def _records(
        self,
        surroundings: Surroundings,
        seen: Mapping[str, Sighting],
        active: ActiveSet,
        time: float,
    ) -> dict[Key, Record | None]:
        """None for an event whose switch is off, though an outdated list still has it."""
        feed, bodies = self._replica.catalogue.feed, events.Bodies()
        listed = feed.records if feed else {}
        records: dict[Key, Record | None] = {}
        for switch in surroundings.switches:
            if switch.device in seen:
                records |= {key: None for key in listed if events.is_switched_by(switch, key)}
                if (since := seen[switch.device].switched.get(switch.event.id)) is not None:
                    bodies += events.switched_bodies(switch, since, time)
        if seen[self._device].queue_since is None:  # or it is here, and the device before warns
            for device, site in surroundings.neighbours.items():
                since = seen.get(device, NOTHING_SEEN).queue_since
                if since is not None:
                    bodies += self._queue(events.queue_id(device, since), site, since, active, time)
        return records | {key_of(body): Record(body, 0, "feed") for body in bodies}

    def _queue(
        self, name: str, site: QueueSite, since: int, active: ActiveSet, time: float
    ) -> events.Bodies:
        if site.links[-1] in self._settled_links(since, time):
            return []
        near = {*site.links, *site.beyond}
        for incident in events.incidents(active):
            if not near.isdisjoint(incident.links):
                is_allowed = not self._replica.catalogue.needs_approval
                return [events.tailback(incident, site, time)] if is_allowed else []
        return events.queue_bodies(name, site, time)

    def _settled_links(self, since: int, time: float) -> Iterator[str]:
        """Where a coordinator has left a queue that lasts a while, or an operator has ended one."""
        for record in self._replica.catalogue:
            if isinstance(event := record.body, Event) and events.is_queue(event):
                is_ended = record.ended and record.version >= since * 1e6
                if is_ended or (not record.ended and time < record.expiry - BELIEVED_S):
                    yield from event.links


class _Exchange:
    """Sightings to and from the neighbours. A device's own come back, unless the broker denies."""

    def __init__(self, device: str) -> None:
        self._device = device
        self._heard: dict[str, tuple[Sighting, float]] = {}  # each with when it lapses
        self.start_again()

    def start_again(self) -> None:
        self.unanswered = 0
        self._listened: Surroundings | None = None
        self._subscribed: set[str] = set()
        self._sent, self._repeat_at, self._is_confirmed = NOTHING_SEEN, -math.inf, False

    def hear(self, device: str, sighting: Sighting, mono: float) -> None:
        if device == self._device:
            self.unanswered, self._is_confirmed = 0, True
        elif device in self._subscribed:
            self._heard[device] = sighting, mono + BELIEVED_S

    def heard(self, mono: float) -> dict[str, Sighting]:
        return {device: own for device, (own, until) in self._heard.items() if mono < until}

    def listen(self, surroundings: Surroundings, out: Effects) -> None:
        if surroundings is not self._listened:
            self._listened = surroundings
            for device in *surroundings.neighbours, *(s.device for s in surroundings.switches):
                self._subscribe(device, out)

    def tell(self, sighting: Sighting, surroundings: Surroundings, out: Effects) -> None:
        """Even with nothing to say, it speaks until it has once heard itself."""
        is_sensing = sighting.traffic or surroundings.switches_of(self._device)
        if not (surroundings.has_listeners and (is_sensing or self._sent != NOTHING_SEEN)):
            self.unanswered = 0
            return
        told = Sighting(queue_since=sighting.queue_since, switched=sighting.switched)
        needs_repeating = told != NOTHING_SEEN or self.unanswered or not self._is_confirmed
        if told != self._sent or (needs_repeating and out.due(self._repeat_at)):
            self._subscribe(self._device, out)
            out.publish(topics.device(self._device, "sighting"), told)
            self.unanswered += out.now.mono >= self._repeat_at
            is_trying = not self._is_confirmed and self.unanswered <= MAX_UNANSWERED
            self._sent, self._repeat_at = told, out.now.mono + (RETRY_S if is_trying else REPEAT_S)
            out.wake_by(self._repeat_at)

    def _subscribe(self, device: str, out: Effects) -> None:
        """Only now, and not as it connects: a refusal then would keep it from the fleet."""
        if device not in self._subscribed:
            self._subscribed.add(device)
            out.refresh(topics.device(device, "sighting"))

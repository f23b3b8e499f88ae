"""What an operator calls things: a message by its words, an event and a device by their roads.

An id stands in only where the folder gives nothing else. A device's id is its name.
"""

from collections.abc import Sequence

from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import Device, Event, Link, Message
from mbmap.model.facts import Facts
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.model.stretch import located_on
from mbmap.signs.wording import describe
from mbmap_coordinator.explain.snapshot import FleetSnapshot

MAX_QUOTED = 160  # characters


def place_on(link: Link | None, offset_m: float | None = None) -> str:
    """Such as "I-94 east at Dale St", or "" if the link has no names."""
    if link is None:
        return ""
    facts = located_on(Facts(""), link, offset_m or 0)
    ramp = facts.part if facts.part not in ("main", "street") else None
    road = " ".join(filter(None, (facts.road, facts.direction, ramp))) if facts.road else ""
    return f"{road} {facts.relation} {facts.place}" if road and facts.place else road or facts.place


def place_of(scenario: Scenario, device: Device) -> str:
    return place_on(_link(scenario, device.link), device.offset_m)


def title_of(scenario: Scenario, catalogue: Catalogue, event: Event) -> str:
    """Its facts; or else its own text, and where it is."""
    link = _link(scenario, "".join(event.links[:1]))
    if facts := event.facts:
        return describe(located_on(facts, link, event.offset_m or 0) if link else facts)
    own = (m for m in catalogue.messages_about(event.id) if m.text and not m.events[1:])
    best = max(own, key=lambda message: message.weight, default=None)
    title, place = _cut(best.text) if best else event.id, place_on(link, event.offset_m)
    return f"{title}, on {place}" if place else title


def quoted(text: str) -> str:
    return f'"{_cut(text)}"'


def counted(number: float, unit: str) -> str:
    """Such as "1 line" or "3 lines"."""
    return f"{number:,.0f} {unit}{'' if round(number) == 1 else 's'}"


def vehicles(volume: float) -> str:
    return f"{'under 1 vehicle' if volume < 0.5 else counted(volume, 'vehicle')} an hour"


class Names:
    """The names in one snapshot."""

    def __init__(self, snapshot: FleetSnapshot) -> None:
        self._snapshot, self._scenario = snapshot, snapshot.scenario
        self._devices = {device.id: device for device in snapshot.scenario.devices}

    def place(self, device: str) -> str:
        return place_of(self._scenario, self._devices[device])

    def device(self, device: str) -> str:
        return f"{device} ({place})" if (place := self.place(device)) else device

    def devices(self, devices: Sequence[str]) -> str:
        """The first with its place, and how many more."""
        more = f" and {counted(len(devices) - 1, 'other')}" if devices[1:] else ""
        return f"{self.device(devices[0])}{more}"

    def event(self, event: Event) -> str:
        return title_of(self._scenario, self._snapshot.catalogue, event)

    def destination(self, message: Message) -> str:
        """Such as "the crash on I-94 east at Dale St", or "" if the roads have no names."""
        events = [*filter(None, map(self._snapshot.events.get, message.events))]
        if len(events) != 1:
            return f"its {len(events)} events" if events else ""
        facts = self._snapshot.facts_of(events[0])
        if facts and facts.road and facts.what != "alert":
            what = describe(facts).partition(": ")[0]
            return f"the {what[0].lower()}{what[1:]}"
        return place_on(self._snapshot.first_link(events[0].links), events[0].offset_m)

    def text(self, device: str, name: str) -> str:
        """What drivers read of a message there, or would; failing that, what it is about."""
        record = self._snapshot.catalogue.get(("message", name))
        if not (record and isinstance(message := record.body, Message)):
            return name
        text = self._snapshot.text_on(device, message)
        if text and not (message.worded and text == message.text):
            return text
        record = self._snapshot.catalogue.get(("event", "".join(message.events[:1])))
        if record and isinstance(event := record.body, Event) and event.facts:
            return self.event(event)
        return text or message.id

    def route(self, links: Sequence[int]) -> str:
        """From the first named link of a flow to its last."""
        roads = self._snapshot.roads
        places = [place for n in links if (place := place_on(roads.links[n]))] if roads else []
        return f"from {places[0]} to {places[-1]}" if places else ""


def _link(scenario: Scenario, name: str | None) -> Link | None:
    roads = scenario.traffic
    return roads.link_named.get(name or "") if isinstance(roads, Roads) else None


def _cut(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= MAX_QUOTED else f"{text[: MAX_QUOTED - 3]}..."

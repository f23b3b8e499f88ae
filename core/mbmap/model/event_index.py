"""The events that count at one moment and the messages that may tell them, as arrays."""

from collections.abc import Iterable

import numpy as np

from mbmap.model.arrays import Floats, Ints, Keys
from mbmap.model.entities import Audience, Event, Message
from mbmap.model.keys import keys_of


class EventIndex:
    """Events and messages in the order of their ids, which is the order that breaks ties.

    A message that names an event outside the bulletin is left out: it would be stale.
    """

    def __init__(self, events: Iterable[Event], messages: Iterable[Message]) -> None:
        self.events = sorted(events, key=lambda event: event.id)
        number = {event.id: i for i, event in enumerate(self.events)}
        self.messages = sorted(
            (m for m in messages if all(map(number.__contains__, m.events))),
            key=lambda message: message.id,
        )
        self.event_keys: Keys = keys_of(number)
        self.severities: Floats = np.array([e.severity for e in self.events], dtype=np.float64)
        self.message_ids = np.array([m.id for m in self.messages], dtype=object)
        self.message_keys: Keys = keys_of(self.message_ids)
        self.sizes: Ints = np.array([m.size for m in self.messages], dtype=np.int64)
        self.weights: Floats = np.array([m.weight for m in self.messages], dtype=np.float64)
        audiences: dict[Audience, int] = {}
        numbers = [audiences.setdefault(m.audience, len(audiences)) for m in self.messages]
        self.audiences = list(audiences)
        self.message_audiences: Ints = np.array(numbers, dtype=np.int64)

        # A site is one link of one event.
        sites = [(i, link) for i, e in enumerate(self.events) for link in dict.fromkeys(e.links)]
        links = keys_of(link for _, link in sites)
        by_link = np.argsort(links, kind="stable")
        self.site_links: Keys = links[by_link]  # ascending
        self.site_events: Ints = np.array([i for i, _ in sites], dtype=np.int64)[by_link]

        # Event e is told by the messages tellers[teller_starts[e] : teller_starts[e + 1]].
        tellers: list[list[int]] = [[] for _ in self.events]
        for i, message in enumerate(self.messages):
            for event in dict.fromkeys(message.events):
                tellers[number[event]].append(i)
        self.tellers: Ints = np.array([i for own in tellers for i in own], dtype=np.int64)
        self.teller_starts: Ints = np.cumsum([0, *map(len, tellers)], dtype=np.int64)

"""The events that are active at one moment and the messages that may tell them, as arrays."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from mbmap.model.arrays import Floats, Ints, Keys, Mask, spread
from mbmap.model.entities import Audience, Event, Message
from mbmap.model.keys import keys_of, locate


class EventIndex:
    """Events and messages in the order of their ids, which is the order that breaks ties.

    A message that names an event outside the index is left out: it would be stale.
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
        # The sites on _site_links[i] are _site_starts[i]:_site_starts[i + 1].
        self._site_links, firsts = np.unique(links[by_link], return_index=True)
        self._site_starts: Ints = np.append(firsts, len(links))
        self._site_events: Ints = np.array([i for i, _ in sites], dtype=np.int64)[by_link]

        # Event e is told by the messages tellers[teller_starts[e] : teller_starts[e + 1]].
        tellers: list[list[int]] = [[] for _ in self.events]
        for i, message in enumerate(self.messages):
            for event in dict.fromkeys(message.events):
                tellers[number[event]].append(i)
        self.tellers: Ints = np.array([i for own in tellers for i in own], dtype=np.int64)
        self.teller_starts: Ints = np.cumsum([0, *map(len, tellers)], dtype=np.int64)

    @cached_property
    def by_id(self) -> dict[str, Event]:
        return {event.id: event for event in self.events}

    @cached_property
    def scoped(self) -> list[int]:
        """The events that lie on no link, but are told in an area or everywhere."""
        return [i for i, event in enumerate(self.events) if event.scope]

    @cached_property
    def _by_key(self) -> Ints:
        return np.argsort(self.message_keys)

    def locate_messages(self, keys: Keys) -> tuple[Mask, Ints]:
        """Which of these messages are in the index, and the numbers of those that are."""
        return locate(keys, self.message_keys, self._by_key)

    def sites_on(self, links: Keys) -> tuple[Ints, Ints]:
        """The events of the sites on these links, and the place of each one's link among them."""
        if not len(self._site_links):
            return self._site_events, self._site_events
        nearest = self._site_links.searchsorted(links)
        places = (self._site_links.take(nearest, mode="clip") == links).nonzero()[0]
        found = nearest[places]
        sites, owners = spread(self._site_starts[found], self._site_starts[found + 1])
        return self._site_events[sites], places[owners]

    def messages_about(self, events: Ints) -> list[Message]:
        tellings, _ = spread(self.teller_starts[events], self.teller_starts[events + 1])
        return [self.messages[i] for i in np.unique(self.tellers[tellings]).tolist()]

    def with_only(self, messages: list[Message]) -> "EventIndex":
        """An index of these messages, and of the events that they tell."""
        told = {name for message in messages for name in message.events}
        return EventIndex(map(self.by_id.__getitem__, told), messages)

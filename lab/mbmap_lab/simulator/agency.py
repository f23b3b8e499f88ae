"""A simulated agency, whose feed the coordinators poll."""

from collections.abc import Callable

from mbmap.model.entities import Event, Message
from mbmap_coordinator.catalogue.sources import Listing
from mbmap_coordinator.feeds.polling import Poll


class Agency:
    """What is true now. It is itself the Feed that every coordinator is given."""

    name, every_s, max_age_s = "agency", 2.0, 0.0

    def __init__(self, time: Callable[[], float]) -> None:
        self.events: dict[str, Event] = {}
        self.messages: dict[str, Message] = {}
        self.dropped_at: dict[str, float] = {}
        self.is_down, self.answered_at = False, 0.0
        self.watchers: list[Callable[[Event, Message], None]] = []
        self._time = time

    def publish(self, event: Event, message: Message) -> None:
        self.events[event.id], self.messages[event.id] = event, message
        for watcher in self.watchers:
            watcher(event, message)

    def drop(self, name: str) -> None:
        del self.events[name], self.messages[name]
        self.dropped_at[name] = self._time()

    def poll(self, time: float) -> Poll:
        if self.is_down:
            raise OSError("the agency does not answer")
        self.answered_at = self._time()
        bodies: list[Event | Message] = [*self.events.values(), *self.messages.values()]
        return Poll(Listing(bodies, dict.fromkeys(self.events, ())))

    relist = poll

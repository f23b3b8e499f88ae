"""The events that are told in another's place: a wider closure, or a second listing."""

from collections.abc import Iterable

from mbmap.model.entities import Event
from mbmap.model.work_sites import wider_closures
from mbmap_coordinator.feeds.duplicates import Incidents


def stand_in(event: Event, told: Iterable[Event]) -> Event | None:
    """The one of the `told` events from which drivers learn all that this one would tell them."""
    links = set(event.links)
    near = [other for other in told if other.id != event.id and not links.isdisjoint(other.links)]
    wider = wider_closures([event, *near]).get(event.id)
    return wider or next(Incidents(near).same_as(event), None)

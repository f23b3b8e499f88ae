"""Finds one incident under two ids: in two feeds, or twice in one."""

import math
from collections.abc import Container, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace

from mbmap.catalogue.records import LIFE_S
from mbmap.model.entities import Event
from mbmap.model.facts import UNPLANNED, Facts
from mbmap_coordinator.catalogue.sources import Listing

APART_M = 500.0  # two reports of one incident may be this far apart on a link
APART_S = 3600.0  # and start this long apart
SLACK_S = 900.0  # by which two listings of one work zone may differ

_WORKS = ("roadworks", "closure")


class Incidents:
    """Events that can be asked for another listing of the same thing."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self._at: dict[Hashable, list[Event]] = {}
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        for place in _places(event):
            self._at.setdefault(place, []).append(event)

    def same_as(self, event: Event) -> Iterator[Event]:
        near = {other.id: other for p in _places(event) for other in self._at.get(p, ())}
        return (other for other in near.values() if other.id != event.id and _tells(other, event))


def each_once(
    listings: Mapping[str, Listing | None],
    spared: Container[str],
    withdrawn: Container[str],
    time: float,
) -> dict[str, Listing | None]:
    """The listings without their duplicates, and without the messages that tell those.

    Each id of an incident counts as an earlier id of the others, so that an operator who has
    withdrawn one has withdrawn them all. An event that is `spared` stays, duplicate or not.
    """
    heard = [listing for listing in listings.values() if listing and listing.age_s < LIFE_S]
    events = [b for one in heard for b in one.bodies if isinstance(b, Event) and _span(b)[1] > time]
    if len(heard) < 2 and not any(map(_is_report, events)):
        return dict(listings)
    doubled = duplicates(events)
    other_ids: dict[str, list[str]] = {}
    for name, kept in doubled.items():
        other_ids.setdefault(kept, []).append(name)
        other_ids[name] = [kept]
    # The duplicate of a withdrawn event stays, so that it is withdrawn under its own id too.
    dropped = {
        name for name, kept in doubled.items() if kept not in withdrawn and name not in spared
    }

    def without(listing: Listing) -> Listing:
        bodies = (
            body
            for body in listing.bodies
            if dropped.isdisjoint([body.id] if isinstance(body, Event) else body.events)
        )
        names = {name: (*own, *other_ids.get(name, ())) for name, own in listing.names.items()}
        twins = {body.id: doubled[body.id] for body in listing.bodies if body.id in dropped}
        return replace(listing, bodies=tuple(bodies), names=names, twins=twins)

    return {name: without(one) if one and doubled else one for name, one in listings.items()}


def duplicates(events: Iterable[Event]) -> dict[str, str]:
    """The id of each event that need not be told, with that of the one which tells it better."""
    kept, doubled = Incidents(), {}
    for event in sorted((event for event in events if event.facts), key=_rank):
        rivals = (other for other in kept.same_as(event) if _may_double(other, event))
        if better := next(rivals, None):
            doubled[event.id] = better.id
        else:
            kept.add(event)
    return doubled


def _rank(event: Event) -> tuple[object, ...]:
    """First what is confirmed, then what says most, then what is worst."""
    facts = event.facts
    assert facts
    vagueness = facts.closed is None, facts.what in ("incident", "closure")
    return facts.status != "in_place", vagueness, -event.severity, -len(event.links), event.id


def _may_double(better: Event, event: Event) -> bool:
    """An agency knows its own records apart. The public, whose reports a feed passes on, do not."""
    return _is_report(event) or better.id.partition(":")[0] != event.id.partition(":")[0]


def _is_report(event: Event) -> bool:
    return event.facts is not None and event.facts.status == "reported"


def _places(event: Event) -> list[Hashable]:
    """Two reports may fall either side of a node, so a named place counts as a link does."""
    facts = event.facts
    if facts is None or facts.what == "alert":
        return []
    is_named = facts.what in UNPLANNED and facts.road and facts.direction and facts.place
    named = [(facts.road.casefold(), facts.direction, facts.place.casefold())] if is_named else []
    return [*event.links, *named]


def _tells(better: Event, event: Event) -> bool:
    """Whether a driver who hears of one has heard of the other."""
    ours, theirs = better.facts, event.facts
    if not (ours and theirs and _is_same_kind(ours, theirs)):
        return False
    (start, end), (other_start, other_end) = _span(better), _span(event)
    if better.links[:1] == event.links[:1] and None not in (better.offset_m, event.offset_m):
        is_point = not (better.links[1:] or event.links[1:])
        if is_point and abs((better.offset_m or 0) - (event.offset_m or 0)) > APART_M:
            return False
    if ours.what in UNPLANNED:
        is_undated = math.isinf(start) or math.isinf(other_start)
        is_together = start < other_end and other_start < end
        return is_together and (is_undated or abs(start - other_start) <= APART_S)
    is_covered = start <= other_start + SLACK_S and other_end - SLACK_S <= end
    is_same_effect = theirs.closed in (None, ours.closed) and ours.limit_kmh == theirs.limit_kmh
    return is_covered and is_same_effect and set(event.links) <= set(better.links)


def _is_same_kind(one: Facts, other: Facts) -> bool:
    if one.only != other.only or (one.part or "main") != (other.part or "main"):
        return False
    whats = {one.what, other.what}
    is_vague = "incident" in whats and whats <= set(UNPLANNED)
    return len(whats) == 1 or is_vague or whats == set(_WORKS)


def _span(event: Event) -> tuple[float, float]:
    start = -math.inf if event.start is None else event.start
    return start, math.inf if event.end is None else event.end

"""Makes the coordinator's feed list of what the feeds last listed. It runs off the event loop."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from mbmap.catalogue.feed_list import FeedList, feed_of
from mbmap.catalogue.records import LIFE_S, Key, Record, key_of, size_of
from mbmap.model.entities import Event, Message, worded_messages
from mbmap.model.sign import is_superseded
from mbmap.model.surroundings import SENSED
from mbmap_coordinator.catalogue.sources import Listing, needs_renewing
from mbmap_coordinator.feeds.duplicates import each_once

# Of all feeds together. A standby is sent them as one payload.
MAX_FEED_RECORDS = 250_000
MAX_FEED_BYTES = 30_000_000


class Revised(NamedTuple):
    """What came of the feeds' listings."""

    feed: FeedList
    withdrawn: list[Event]  # updates, under new ids, of events that an operator has ended
    shed: int  # events for which there was no room
    twins: Mapping[str, str]  # each duplicate that was left out, and the event that stays


def revise(
    held: FeedList,
    listings: Mapping[str, Listing | None],
    operators: Mapping[Key, Record],
    time: float,
    has_signs: bool = False,
    wants_sentences: bool = True,
) -> Revised:
    """A feed that has not been heard yet has no listing, and its records stay until they expire.

    Where every device is a sign that words events, nobody wants the feeds' sentences, and an
    operator should not be asked to approve them.
    """
    records: dict[Key, Record] = {}
    withdrawn: list[Event] = []
    twins: dict[str, str] = {}
    if None in listings.values():
        unheard = {name for name, listing in listings.items() if listing is None}
        kept = (item for item in held.records.items() if feed_of(item[0][1]) in unheard)
        records.update((key, record) for key, record in kept if time < record.expiry)
    ended = {name for (kind, name), record in operators.items() if kind == "event" and record.ended}
    polled = {name: listing for name, listing in listings.items() if name != SENSED}
    reworded = _reworded(operators)
    spared = _overridden(operators) | reworded
    for listing in filter(None, each_once(polled, spared, ended, time).values()):
        twins |= listing.twins
        if has_signs:
            listing = _for_signs(listing, wants_sentences)
        records.update(_from_listing(listing, held, operators, time, withdrawn))
    if sensed := listings.get(SENSED):
        sensed = _of_use(sensed, has_signs, wants_sentences)
        records.update(_from_listing(sensed, held, operators, time, withdrawn))
    shed = _shed(records, operators, time)
    records = {
        key: record for key, record in records.items() if _is_told(record, records, reworded)
    }

    changed = {key for key, record in records.items() if held.records.get(key) is not record}
    changed.update(key for key in held.records if key not in records)
    if not changed:
        return Revised(held, withdrawn, shed, twins)
    touched = {feed_of(name) for _, name in changed}
    changed_at = {name: at for name, at in held.changed_at.items() if name in listings}
    changed_at |= {name: time for name in listings if name in touched and listings[name]}
    return Revised(FeedList(records, changed_at, held), withdrawn, shed, twins)


def _for_signs(listing: Listing, wants_sentences: bool) -> Listing:
    events = {body.id: body for body in listing.bodies if isinstance(body, Event)}
    kept = (
        body
        for body in listing.bodies
        if wants_sentences or not (isinstance(body, Message) and is_superseded(body, events))
    )
    return replace(listing, bodies=[*kept, *worded_messages(events.values())])


def _of_use(sensed: Listing, has_signs: bool, wants_sentences: bool) -> Listing:
    """It has messages for every kind of device, and none for a queue behind an incident."""
    events = {body.id: body for body in sensed.bodies if isinstance(body, Event)}

    def is_wanted(message: Message) -> bool:
        if not has_signs:
            return not message.worded
        return wants_sentences or not is_superseded(message, events)

    return Listing([body for body in sensed.bodies if isinstance(body, Event) or is_wanted(body)])


def importance(record: Record, urgent: set[str], time: float) -> tuple[bool, bool, float, float]:
    """An event's place in the order in which events get room: the lowest first."""
    event = record.body
    assert isinstance(event, Event)
    wait_s = 0 if event.start is None or event.start <= time else event.start
    return event.id not in urgent, wait_s > 0, -event.severity, wait_s


def critical_events(operators: Mapping[Key, Record]) -> set[str]:
    marks = (record.body for record in operators.values() if not record.ended)
    return {name for mark in marks if (name := getattr(mark, "event", None))}


def _overridden(operators: Mapping[Key, Record]) -> set[str]:
    """The events that are critical, or with whose id a pinned message's begins."""
    marks = (record.body for record in operators.values() if not record.ended)
    pinned = (name for mark in marks if (name := getattr(mark, "message", None)))
    return critical_events(operators) | {re.split("[~@+]", name)[0] for name in pinned}


def _reworded(operators: Mapping[Key, Record]) -> set[str]:
    """The events for which an operator has written a message of the same id."""
    live = (record.body for record in operators.values() if not record.ended)
    return {body.id for body in live if isinstance(body, Message) and body.events == (body.id,)}


def _from_listing(
    listing: Listing,
    held: FeedList,
    operators: Mapping[Key, Record],
    time: float,
    withdrawn: list[Event],
) -> Iterator[tuple[Key, Record]]:
    life_end = time - listing.age_s + LIFE_S  # from when the feed last listed it
    for body in listing.bodies:
        key, own_life_end = key_of(body), None
        old = held.records.get(key)
        if isinstance(body, Event):
            earlier = (operators.get(("event", name)) for name in listing.names.get(body.id, ()))
            if key not in operators and any(record and record.ended for record in earlier):
                withdrawn.append(body)
                continue
            if key in operators or (life_end if body.end is None else body.end) <= time:
                continue
            own_life_end = life_end if body.end is None else None
        is_same = old and (old.body is body or old.body == body)
        if old and is_same and not needs_renewing(old, time, life_end):
            yield key, old
        else:
            version = max(int(time * 1e6), old.version + 1 if old else 0)
            yield key, Record(body, version, "feed", life_end=own_life_end)


def _is_told(record: Record, records: Mapping[Key, Record], reworded: set[str]) -> bool:
    """False for a message about an event that is over, shed, or in an operator's hands."""
    events = record.body.events if isinstance(record.body, Message) else ()
    return all(("event", name) in records and name not in reworded for name in events)


def _shed(records: dict[Key, Record], operators: Mapping[Key, Record], time: float) -> int:
    """Remove the least important events until the rest fit with their messages."""
    shares: dict[str, float] = {}  # of the room, for each event
    for (_, own_name), record in records.items():
        body = record.body
        name = body.events[0] if isinstance(body, Message) and body.events else own_name
        share = max(1 / MAX_FEED_RECORDS, size_of(record) / MAX_FEED_BYTES)
        shares[name] = shares.get(name, 0) + share
    if math.fsum(shares.values()) <= 1:
        return 0
    urgent, room, shed = critical_events(operators), 1.0, 0
    events = [record for record in records.values() if isinstance(record.body, Event)]
    for record in sorted(events, key=lambda record: importance(record, urgent, time)):
        room -= shares[record.key[1]]
        if room < 0:
            del records[record.key]
            shed += 1
    return shed

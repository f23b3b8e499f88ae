"""Keeps the catalogue in step with the coordinator's folder and feeds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec import structs

from mbmap.catalogue.records import (
    DAY_S,
    HOUR_S,
    KEEP_S,
    LIFE_S,
    Body,
    Key,
    Record,
    Source,
    TurnSetting,
    Verdict,
    key_of,
)
from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import Event, Message
from mbmap.model.scenario import Scenario


@dataclass(frozen=True)
class Listing:
    """What a feed's last good download holds. Each id begins with the feed's name and a colon."""

    bodies: Sequence[Event | Message] = ()  # events first
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each id, and earlier ones
    age_s: float = 0.0


def revisions(
    catalogue: Catalogue,
    scenario: Scenario,
    turn: TurnSetting,
    time: float,
    feeds: Mapping[str, Listing | None],
) -> Iterator[Record]:
    """The records for what has been gained, changed or lost, and for what needs renewing.

    A feed that has not been heard yet has no listing, and its records stay as they are.
    """
    # A polled feed takes the place of the rows that `mbmap feed --write` once made of it.
    events = [event for event in scenario.events if _feed_of(event.id) not in feeds]
    messages = [message for message in scenario.messages if _feed_of(message.id) not in feeds]
    bodies: list[Body] = [*events, *messages, turn]
    listed = set(map(key_of, bodies))
    for body in bodies:
        yield from _revised(catalogue, body, "folder", time)
    for listing in filter(None, feeds.values()):
        yield from _from_feed(catalogue, listing, time, listed)
    texts = {held.body.text for held in catalogue if isinstance(held.body, Message)}
    for held in catalogue:
        name = held.key[1]
        is_fed = _feed_of(name) in feeds
        heard = feeds[_feed_of(name)] if is_fed else Listing()
        if isinstance(held.body, Verdict):
            is_idle = held.body.text not in texts and held.version < (time - KEEP_S) * 1e6
            if is_idle and not held.ended:
                yield catalogue.revision(held.body, held.source, time, ended=True)
        elif held.source == "operator":
            # Once forgotten, a withdrawal would give way to the folder's or the feed's.
            is_opposed = heard is None or held.key in listed or name in heard.names
            is_fading = held.keep_until is not None and held.keep_until < time + DAY_S
            if held.ended and is_opposed and is_fading:
                yield catalogue.revision(held.body, held.source, time, ended=True)
        elif not (held.ended or held.key in listed or heard is None):
            yield catalogue.revision(held.body, held.source, time, ended=True)


def overruled(catalogue: Catalogue, scenario: Scenario) -> list[str]:
    """The folder's events that an operator has ended or replaced."""
    held = (catalogue.get(key_of(event)) for event in scenario.events)
    return [record.key[1] for record in held if record and record.source == "operator"]


def _feed_of(name: str) -> str:
    return name.partition(":")[0] if ":" in name else ""


def _from_feed(
    catalogue: Catalogue, listing: Listing, time: float, listed: set[Key]
) -> Iterator[Record]:
    """Adds to `listed` the keys that the feed still stands for."""
    spoken_for, over = set[str](), set[str]()
    for body in listing.bodies:
        held = catalogue.get(key_of(body))
        if isinstance(body, Message):
            if spoken_for.isdisjoint(body.events):
                listed.add(key_of(body))
                if over.isdisjoint(body.events):
                    yield from _revised(catalogue, body, "feed", time)
            continue
        listed.add(key_of(body))
        earlier = (catalogue.get(("event", name)) for name in listing.names[body.id])
        end = time - listing.age_s + LIFE_S if body.end is None else body.end
        if held and held.source == "operator":
            spoken_for.add(body.id)
        elif any(old and old.source == "operator" and old.ended for old in earlier):
            spoken_for.add(body.id)  # an update under a new id is the event that was withdrawn
            yield catalogue.revision(body, "operator", time, ended=True)
        elif end <= time and (held is None or held.ended or held.expiry <= time):
            over.add(body.id)  # devices need not hear of it
        else:
            yield from _revised(catalogue, body, "feed", time, listing.age_s)


def _revised(
    catalogue: Catalogue, body: Body, source: Source, time: float, age_s: float = 0.0
) -> Iterator[Record]:
    """The life of an event with no end runs from when its source last listed it."""
    held, life_end = catalogue.get(key_of(body)), time - age_s + LIFE_S
    if held and held.source == "operator":
        return
    if held is None or held.ended or held.body != body or _needs_renewing(held, time, life_end):
        record = catalogue.revision(body, source, time)
        yield structs.replace(record, life_end=record.life_end and life_end)


def _needs_renewing(record: Record, time: float, life_end: float) -> bool:
    """Half of its life has gone, or the life was given by a clock that was far ahead."""
    if record.life_end is None or abs(record.life_end - life_end) < HOUR_S:
        return False
    return not LIFE_S / 2 < record.life_end - time < 1.5 * LIFE_S

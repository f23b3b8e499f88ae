"""Keeps the shared catalogue in step with the coordinator's folder."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec import structs

from mbmap.catalogue.feed_list import feed_of
from mbmap.catalogue.records import (
    DAY_S,
    HOUR_S,
    KEEP_S,
    LIFE_S,
    Body,
    FolderStamp,
    Key,
    Record,
    TurnSetting,
    Verdict,
    key_of,
)
from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import Event, Message
from mbmap.model.scenario import Scenario
from mbmap.protocol.codec import digest, encode
from mbmap.protocol.machine import Effects
from mbmap_coordinator.catalogue.reissue import Reissue

RENEW_EVERY_S = 60.0


@dataclass(frozen=True)
class Listing:
    """What a feed's last good download holds. Each id begins with the feed's name and a colon."""

    bodies: Sequence[Event | Message] = ()  # events first
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each id, and earlier ones
    age_s: float = 0.0
    twins: Mapping[str, str] = field(default_factory=dict)  # duplicates left out, and who stays


class FolderSource:
    """Makes the records that say what the folder says, unless the fleet has a newer folder."""

    def __init__(
        self, scenario: Scenario, turn: TurnSetting, feeds: Sequence[str], roads_digest: bytes
    ) -> None:
        self._turn, self._edited = turn, scenario.edited
        # A polled feed takes the place of the rows that `mbmap feed --write` once made of it.
        events = [event for event in scenario.events if feed_of(event.id) not in feeds]
        messages = [
            message for message in scenario.all_messages if feed_of(message.id) not in feeds
        ]
        self._bodies = _most_important_first(events, messages)
        self._texts = {message.text for message in scenario.switched_on().all_messages}
        self._digest = digest(roads_digest + encode(sorted(self._bodies, key=key_of)))
        self.reissue = Reissue()
        self._revise_at = -math.inf

    def is_foreign(self, catalogue: Catalogue) -> bool:
        """Whether the fleet's records come from another folder than ours."""
        held = stamp_of(catalogue)
        return held is not None and held.digest != self._digest

    def is_outdated(self, catalogue: Catalogue, name: str) -> bool:
        """Another coordinator's folder was edited later. One's own may go back to a backup."""
        held = stamp_of(catalogue)
        is_later = held is not None and held.issuer != name and held.edited > self._edited
        return is_later and self.is_foreign(catalogue)

    def overruled(self, catalogue: Catalogue) -> list[str]:
        """The folder's events that an operator has ended or replaced."""
        held = (catalogue.get(key_of(body)) for body in self._bodies if isinstance(body, Event))
        return [record.key[1] for record in held if record and record.source == "operator"]

    def hasten(self) -> None:
        self._revise_at = -math.inf

    def is_due(self, peers_agree: bool, out: Effects) -> bool:
        """Whether to make `revisions` now."""
        if self.reissue.advance(peers_agree, out):
            self.hasten()
        if is_due := out.due(self._revise_at):
            self._revise_at = out.now.mono + RENEW_EVERY_S
        return is_due

    def revisions(
        self, catalogue: Catalogue, name: str, time: float, feeds: Mapping[str, Listing | None]
    ) -> Iterator[Record]:
        """The records for what has been gained, changed or lost, and for what needs renewing.

        A feed that has not been heard yet has no listing.
        """
        bodies, stamp, above = self._bodies, stamp_of(catalogue), self.reissue.above
        if self.is_outdated(catalogue, name):
            above = 0  # what devices hold as ended, a newer folder may well have ended
            live = (
                r.body for r in catalogue.shared.values() if r.source == "folder" and not r.ended
            )
            bodies = [body for body in live if isinstance(body, Event | Message)]
        elif stamp is None or stamp.digest != self._digest:
            edited = max(min(self._edited, time), stamp.edited + 1e-3 if stamp else 0)
            stamp = FolderStamp(self._digest, edited if self._edited else 0, name)
        turn = catalogue.shared.get(key_of(self._turn))
        if turn is None or (turn.body, turn.folder) != (self._turn, stamp):
            yield structs.replace(catalogue.revision(self._turn, "folder", time), folder=stamp)
        for body in bodies:
            yield from _revised(catalogue, body, above, time)
        listed = {key_of(self._turn), *map(key_of, bodies)}
        for held in catalogue.shared.values():
            if held.source == "operator":
                yield from _kept(catalogue, held, time, feeds, listed)
            elif not (held.ended or held.key in listed):
                yield catalogue.revision(held.body, held.source, time, ended=True)
        yield from _idle_verdicts(catalogue, self._texts, time)


def _revised(catalogue: Catalogue, body: Body, above: int, time: float) -> Iterator[Record]:
    """`above` is a version that its record has to pass."""
    held = catalogue.shared.get(key_of(body))
    if held and held.source == "operator":
        return
    is_current = held and not held.ended and held.body == body and held.version > above
    if not (held and is_current) or needs_renewing(held, time, time + LIFE_S):
        record = catalogue.revision(body, "folder", time)
        yield structs.replace(record, version=max(record.version, above + 1))


def needs_renewing(record: Record, time: float, life_end: float) -> bool:
    """Half of its life has gone, or the life was given by a clock that was far ahead."""
    if record.life_end is None or abs(record.life_end - life_end) < HOUR_S:
        return False
    return not LIFE_S / 2 < record.life_end - time < 1.5 * LIFE_S


def stamp_of(catalogue: Catalogue) -> FolderStamp | None:
    record = catalogue.shared.get(key_of(TurnSetting()))
    return record.folder if record else None


def _most_important_first(events: list[Event], messages: list[Message]) -> list[Event | Message]:
    """Each event before its messages, so that a catalogue with no more room sheds the rest."""
    ranked = sorted(events, key=lambda event: -event.severity)
    rank = {event.id: number for number, event in enumerate(ranked)}

    def place(body: Event | Message) -> int:
        told = body.events if isinstance(body, Message) else (body.id,)
        return max((rank.get(name, 0) for name in told), default=0)

    bodies: list[Event | Message] = [*ranked, *messages]
    return sorted(bodies, key=place)


def _kept(
    catalogue: Catalogue,
    held: Record,
    time: float,
    feeds: Mapping[str, Listing | None],
    in_folder: Container[Key],
) -> Iterator[Record]:
    """Once forgotten, a withdrawal or a rewording would give way to the folder's or the feed's."""
    if held.keep_until is None or held.keep_until >= time + DAY_S:
        return
    kind, name = held.key
    listing = feeds.get(feed_of(name), Listing())
    is_fed = listing is None or name in listing.names
    if held.ended:
        if is_fed or held.key in in_folder:
            yield catalogue.revision(held.body, held.source, time, ended=True)
    elif kind == "message" and (is_fed or ("event", name) in in_folder):
        until = time + KEEP_S
        yield catalogue.revision(held.body, held.source, time, keep_until=until, owner=held.owner)


def _idle_verdicts(
    catalogue: Catalogue, in_folder: Container[str], time: float
) -> Iterator[Record]:
    """Ends those that are a week old, on texts that no message has, not even a switch's."""
    old = [
        verdict
        for held in catalogue.shared.values()
        if isinstance(verdict := held.body, Verdict)
        if not held.ended and held.version < (time - KEEP_S) * 1e6
    ]
    texts = {r.body.text for r in catalogue if isinstance(r.body, Message)} if old else set()
    for verdict in old:
        if verdict.text not in texts and verdict.text not in in_folder:
            yield catalogue.revision(verdict, "operator", time, ended=True)

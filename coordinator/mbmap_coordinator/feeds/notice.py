"""What every format is read into, and how a feed's pages become one list."""

import html
import math
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import NamedTuple
from xml.etree.ElementTree import Element

import msgspec
from msgspec import structs

from mbmap.errors import InputError
from mbmap.files.event_facts import MAX_NAME_LENGTH
from mbmap.geo.heading import Heading
from mbmap.geo.name_matching import first_place, relative_place, without_direction
from mbmap.model.facts import Facts
from mbmap.model.severity import Level
from mbmap_coordinator.feeds.schedule import Schedule
from mbmap_coordinator.feeds.shapes import Shape
from mbmap_coordinator.feeds.tree import clean

NOT_SET_UP = "it should have begun, and the feed does not say that it has"
NO_DIRECTION = "it is for one direction, and neither its point nor its street says which"
UNREAD_HOURS = "it holds only at some hours, and mbmap cannot read which"

DENM_CAUSES = {"queue": 1, "crash": 2, "roadworks": 3, "ice": 6, "debris": 10, "stall": 94}

Texts = Mapping[str, str]  # by language, which is "" where the feed names none

_MARKS = re.compile(r"[<&\[\]]")
_HIDDEN = re.compile(r"<(script|style)\b.*?(</\1>|$)|<!--.*?(-->|$)", re.IGNORECASE)
_INLINE_TAG = re.compile(r"</?(a|b|i|u|em|strong|span|font)\b[^<>]*>", re.IGNORECASE)
_TAG = re.compile(r"</?[a-z][^<>]*>|\[(nl[0-9]*|np)\]", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Notice:
    """One record of a feed."""

    id: str
    facts: Facts
    schedule: Schedule
    shapes: Sequence[Shape]

    # Which way it lies
    heading: Heading | None = None
    both_ways: bool = False
    is_ordered: bool = False  # the format promises that its line runs with the traffic

    # Words for templates
    label: str = ""  # English for what has happened, where it can be said better than the facts do
    headline: str = ""  # the same, if it also says what is closed, and on which part of the road
    titles: Texts = field(default_factory=dict)  # the feed's own words for it
    descriptions: Texts = field(default_factory=dict)
    place: str = ""  # in full, where the facts have only what suits a sign
    expected_end: float | None = None  # if not the end of its period; infinite for none
    vehicle_class: str = ""
    denm_cause: int = 0  # ETSI's code, where the facts give none
    level: Level | None = None  # the feed's own rating

    # Which record it is
    version: float = 0.0  # of two records with one id, the higher counts
    whole: str = ""  # the id of the record that it is a part of
    sender: str = ""  # where ids are unique only for each sender
    replaces: tuple[str, ...] = ()  # the ids that the event had before

    # Whether devices may tell it
    unused: str = ""  # why it is listed, and yet meant for no device
    restriction: str = ""  # the readers that it is meant for, if not the public
    is_unconfirmed: bool = False  # in a feed whose operators go on to confirm what is true
    due: float = math.inf  # from then on it is not told, unless the feed says that it has begun

    def at(self, time: float) -> "Notice":
        """As it stands once its start, or its expected end, has passed with no word of it."""
        if self.due <= time and not self.unused:
            return replace(self, unused=NOT_SET_UP)
        if self.expected_end is not None and self.expected_end <= time:
            return replace(self, expected_end=math.inf)
        return self


class Skipped(NamedTuple):
    """A record that is no event."""

    id: str
    reason: str
    is_fault: bool = False  # it could not be read
    sender: str = ""


class Linked(NamedTuple):
    """A record that an index only points to."""

    id: str
    address: str
    stamp: str  # changes when the record does; empty if the index has none


Reader = Callable[..., Notice | str]


@dataclass
class Page:
    """One document of a feed."""

    format: str
    published: float | None = None
    notices: list[Notice] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    retracted: list[Skipped] = field(default_factory=list)  # records that this page ends
    more: list[str] = field(default_factory=list)  # the addresses of further pages
    step: tuple[str, int] | None = None  # or a parameter of this page's address, and what to add
    linked: list[Linked] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # what looks like a slip in its mapping
    outcomes: dict[Hashable, Notice | Skipped] = field(default_factory=dict)  # by `_key`
    unread: list[tuple[str, Reader, tuple[object, ...]]] = field(default_factory=list)

    def add(self, name: str, read: Reader, *arguments: object) -> None:
        """`read(name, ...)` will give a notice, or the reason to skip the record."""
        self.unread.append((name, read, arguments))

    def read_records(self, earlier: "Page | None") -> None:
        """A fault costs one record. One that the page had last time is not read again."""
        known = earlier.outcomes if earlier else {}
        for number, (name, read, arguments) in enumerate(self.unread, 1):
            key = _key(name, arguments)
            outcome = known.get(key) or _outcome(name, number, read, arguments)
            if key:
                self.outcomes[key] = outcome
            if isinstance(outcome, Notice):
                self.notices.append(outcome)
            else:
                self.skipped.append(outcome)
        self.unread.clear()


def _key(name: str, arguments: Sequence[object]) -> Hashable:
    """All that a record is read from. None if it depends on more than trees and plain values."""
    key: list[object] = [name]
    for argument in arguments:
        if isinstance(argument, Element):
            parts = [(e.tag, e.text, len(e), *e.items()) for e in argument.iter()]
            key.append(hash(tuple(parts)))
        elif argument is None or isinstance(argument, str | tzinfo):
            key.append(argument)
        else:
            return None
    return tuple(key) if name else None


def _outcome(name: str, number: int, read: Reader, arguments: Sequence[object]) -> Notice | Skipped:
    if not name:
        return Skipped(f"record {number}", "it has no id", is_fault=True)
    try:
        outcome = read(name, *arguments)
        return Skipped(name, outcome) if isinstance(outcome, str) else _tidied(outcome)
    except InputError as error:
        return Skipped(name, str(error)[:300], is_fault=True)


class Reading(NamedTuple):
    """A feed's pages as one list, after its updates and cancellations."""

    format: str
    published: float | None
    notices: list[Notice]
    skipped: list[Skipped]


def combine(pages: Sequence[Page]) -> Reading:
    skipped = [record for page in pages for record in page.skipped]
    endings: dict[str, list[Skipped]] = {}
    # Of a record that is there twice, a cancellation stands.
    for ending in (*skipped, *(record for page in pages for record in page.retracted)):
        if not ending.is_fault:
            endings.setdefault(ending.id, []).append(ending)
    notices: dict[str, Notice] = {}
    for notice in (notice for page in pages for notice in page.notices):
        own = (*endings.get(notice.id, ()), *endings.get(notice.whole, ()))
        if own and (reason := next((one.reason for one in own if _same_sender(one, notice)), "")):
            skipped.append(Skipped(notice.id, reason))
            continue
        if notice.id in notices and not _same_sender(notices[notice.id], notice):
            notice = replace(notice, id=f"{notice.id}#{notice.sender}")
        if other := notices.get(notice.id):
            skipped.append(Skipped(notice.id, "a later record has the same id"))
            notice = max(notice, other, key=lambda one: one.version)
        notices[notice.id] = notice
    return Reading(pages[0].format, pages[0].published, list(notices.values()), skipped)


def plain(text: str) -> str:
    """Without HTML, and without the square brackets that a sign would take for its own tags."""
    if not _MARKS.search(text):
        return text
    text = html.unescape(html.unescape(text))  # some feeds escape twice
    text = _TAG.sub(" ", _INLINE_TAG.sub("", _HIDDEN.sub(" ", text)))
    return clean(text.replace("[", "(").replace("]", ")"))


def _same_sender(one: Skipped | Notice, other: Notice) -> bool:
    return one.sender == other.sender or not (one.sender and other.sender)


def _tidied(notice: Notice) -> Notice:
    """With plain texts, names that suit a sign, and facts that every device will accept."""
    facts, place = notice.facts, plain(notice.facts.place)
    road, direction = without_direction(plain(facts.road)[:MAX_NAME_LENGTH])
    if notice.both_ways:
        direction = None
    direction = facts.direction or direction
    relation, landmark = relative_place(place, direction) if place else ("at", "")
    landmark = first_place(landmark) if landmark else ""
    end = first_place(plain(facts.end_place)) if facts.end_place else ""
    facts = structs.replace(
        facts,
        road=road,
        direction=direction,
        place="" if landmark == road else landmark,
        relation=relation if facts.relation == "at" else facts.relation,
        end_place="" if end in (landmark, road) else end,
        only=facts.only and plain(facts.only)[:MAX_NAME_LENGTH],
    )
    try:
        msgspec.convert(structs.asdict(facts), Facts)
    except msgspec.ValidationError as error:
        fact = str(error).rpartition("$.")[2].rstrip("`")
        raise InputError(f"its {fact} cannot be {getattr(facts, fact, '')!r}") from None
    return replace(
        notice,
        facts=facts,
        place=(plain(notice.place) or place) if facts.relation == "at" else "",
        label=plain(notice.label),
        headline=plain(notice.headline),
        titles={language: plain(text) for language, text in notice.titles.items()},
        descriptions={language: plain(text) for language, text in notice.descriptions.items()},
    )

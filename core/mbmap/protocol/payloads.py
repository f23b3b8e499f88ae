"""Every payload. Decoding checks each against these types before anything uses it."""

from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

from msgspec import Meta, Struct, field, structs

from mbmap.catalogue.feed_list import FeedList
from mbmap.catalogue.records import MAX_RECORDS, Mode, Record, Serial
from mbmap.errors import some
from mbmap.model.arrays import Floats, Keys
from mbmap.model.demand import NO_RATES, Rates
from mbmap.model.entities import Id, Size, Time
from mbmap.model.facts import Whereabouts
from mbmap.model.surroundings import MAX_SWITCHES, Value
from mbmap.signs.multi import Face, Multi

MIN_LEASE_S, MAX_LEASE_S = 1.0, 3600.0
GENERATION = 2  # of this release's boxes. Those of the first know neither parts nor feed lists
MAX_UNSHARED = 20
MAX_SIGN_FAULTS = 20
MAX_NOTE_LENGTH = 500
MAX_KMH = 400.0
HEARTBEAT_S = 60.0  # an agent reports at least this often

Lease = Annotated[float, Meta(ge=MIN_LEASE_S, le=MAX_LEASE_S)]
Seconds = Annotated[float, Meta(ge=0, le=1e12)]
Benefit = Annotated[float, Meta(ge=0, le=1e308)]
Digest = Annotated[bytes, Meta(max_length=16)]
Note = Annotated[str, Meta(max_length=MAX_NOTE_LENGTH)]
Dates = Annotated[dict[Id, Time], Meta(max_length=1000)]  # when each feed's records last changed
ClockState = Literal["trusted", "untrusted", "slow", "fast"]
FeedState = Literal["waiting", "ok", "failing", "stale"]
SensorState = Literal["none", "live", "silent", "stuck"]
Traffic = Literal["free", "slow"]
Second = Annotated[int, Meta(ge=0, le=10**12)]  # since 1970


class Epoch(NamedTuple):
    """A coordinator's term. Agents follow the highest that they have seen."""

    number: Serial = 0
    coordinator: Note = ""


class Stamp(NamedTuple):
    """Names an offer. A device gets at most one in a round."""

    epoch: Epoch
    round: Serial


class Unshared(NamedTuple):
    """An operator's record that a device holds and the leader lacks."""

    kind: Note
    id: Annotated[str, Meta(max_length=2000)]  # an override's is made of others
    version: Serial


class Progress(NamedTuple):
    """How many parts of a transfer have come."""

    epoch: Epoch
    transfer: Serial
    parts: Serial


class _Payload(Struct, frozen=True, omit_defaults=True, tag_field="kind"):
    """Tags and field names are the wire format: a rename here needs `field(name=...)`."""


class Records(_Payload, tag="records", frozen=True):
    """A whole catalogue, or a change to it."""

    records: Annotated[tuple[Record, ...], Meta(max_length=MAX_RECORDS)]


class Whole(_Payload, tag="whole", frozen=True):
    """The leader's catalogue at one time, for a device whose own has stayed different."""

    epoch: Epoch
    time: Time
    records: Annotated[tuple[Record, ...], Meta(max_length=MAX_RECORDS)]


class ListUpdate(_Payload, tag="list", frozen=True):
    """A receiver's feed list, whole or as its difference from one that it holds."""

    digest: Serial  # of the list that results
    base: Serial | None = None  # the digest of the one that it changes
    records: tuple[Record, ...] = ()
    gone: tuple[tuple[str, str], ...] = ()
    changed_at: Dates = {}
    # Of a whole one: the digest of the list that it takes the place of, or 0 for none. While it
    # was on its way, another leader may have given the receiver a later one.
    replaces: Serial | None = None
    # The dates that the device reported. Its list may since have changed, and changed back.
    held_dates: Dates | None = None

    @classmethod
    def of(cls, feed: FeedList) -> Self:
        return cls(feed.digest, records=tuple(feed.records.values()), changed_at=feed.changed_at)

    def applied_to(self, held: FeedList | None) -> FeedList | None:
        """None if it was made for another list."""
        if self.base is not None and (held is None or held.digest != self.base):
            return None
        if self.replaces not in (None, held.digest if held else 0):
            return None
        if self.held_dates not in (None, held.changed_at if held else {}):
            return None
        records = dict(held.records) if held and self.base is not None else {}
        for key in self.gone:
            records.pop(key, None)
        records.update((record.key, record) for record in self.records)
        result = FeedList(records, self.changed_at, held)
        return result if result.digest == self.digest else None


class Volumes(_Payload, tag="volumes", frozen=True, eq=False):
    """New volumes for an outlook of which the rest stays as it is."""

    outlook: Digest  # of the one that results
    volumes: Floats


class Part(_Payload, tag="part", frozen=True):
    """A piece of another payload: see `parts`."""

    epoch: Epoch
    boot: Id  # the run of the agent that it is meant for, or a standby's id
    transfer: Serial
    index: Serial
    count: Serial
    data: bytes


class Stored(_Payload, tag="stored", frozen=True):
    """The coordinator's answer to a change."""

    refusal: Note = ""


class Question(_Payload, tag="question", frozen=True):
    """What an operator cannot tell from the broker alone."""

    about: Literal[
        "why",
        "costs",
        "history",
        "plan",
        "time",
        "records",
        "prospects",
        "words",
        "link",
        "locate",
        "reload",
    ]
    device: Id | None = None
    message: Id | None = None
    start: Time = 0.0
    end: Time = 0.0
    serial: Serial = 0
    # For "records": the events and messages that are wanted. With none, those that are held back.
    ids: Annotated[tuple[Id, ...], Meta(max_length=1000)] = ()
    where: Whereabouts | None = None  # for "locate"


class Answer(_Payload, tag="answer", frozen=True):
    serial: Serial  # of its question
    json: bytes = b"null"
    refusal: Note = ""


class Reloaded(Struct, frozen=True):
    """The answer to "reload", as JSON. With any faults, nothing has changed."""

    devices: int
    added: tuple[str, ...] = ()
    retired: tuple[str, ...] = ()
    updated: tuple[str, ...] = ()  # the devices whose outlooks have changed
    feeds: tuple[str, ...] = ()
    is_outdated: bool = field(default=False, name="outdated")  # the fleet has a later folder
    faults: tuple[str, ...] = ()

    def __str__(self) -> str:
        changes = {"added": self.added, "retired": self.retired, "updated": self.updated}
        said = (f"{change} {some(names)}" for change, names in changes.items() if names)
        return "; ".join([f"{self.devices:,} device{'' if self.devices == 1 else 's'}", *said])


class Roster(_Payload, tag="roster", frozen=True, dict=True):
    """What operators need to know of the folder."""

    devices: tuple[Id, ...]
    links: tuple[Id, ...]
    outlooks: Digest
    capacities: tuple[Size, ...] = ()  # per device
    feeds: tuple[Id, ...] = ()  # their events are not on the broker, so ask for them

    @cached_property
    def link_set(self) -> frozenset[str]:
        return frozenset(self.links)


class Offer(_Payload, tag="offer", frozen=True, eq=False):
    """Q for one device's columns, on lease."""

    stamp: Stamp
    boot: Id  # the run of the agent that it is meant for
    lease_s: Lease
    basis: Digest  # of the rows that the coordinator built for this device
    keys: Keys
    q: Floats
    volumes: Floats
    suggestion: tuple[Id, ...] | None = None
    threshold: Annotated[float, Meta(ge=0, le=1)] = 0.0
    cost: Benefit = 0.0  # of carrying one message, at the same counts as the volumes

    def __post_init__(self) -> None:
        if not len(self.keys) == len(self.q) == len(self.volumes):
            raise ValueError("the offer's arrays differ in length")

    def repeats(self, other: Self) -> bool:
        """Whether a device would make the same of both."""
        return (
            (self.stamp.epoch, self.boot, self.basis, self.suggestion, self.threshold)
            == (other.stamp.epoch, other.boot, other.basis, other.suggestion, other.threshold)
            and self.cost == other.cost
            and self.keys.tobytes() == other.keys.tobytes()
            and self.q.tobytes() == other.q.tobytes()
            and self.volumes.tobytes() == other.volumes.tobytes()
        )


class Beat(_Payload, tag="beat", frozen=True):
    """Asks a device for a report, tells it the time, and renews the lease of a round's offer."""

    epoch: Epoch
    serial: Serial
    boot: Id | None = None
    round: Serial | None = None
    time: Time | None = None
    horizon: Time = 0.0  # of the coordinator's catalogue
    echo: Seconds = 0.0  # the last report's `uptime_s`, plus how long the coordinator has held it
    outlook: Digest = b""  # of the one that it should have; the first release names none
    feed_list: Serial | None = None  # the digest of the one that it should have, once known
    lease_s: Lease | None = None  # after so long without a beat, the coordinator has gone


class Sighting(_Payload, tag="sighting", frozen=True):
    """What a device's own sensors say. It holds no text, so it can put none on another device."""

    traffic: Traffic | None = None  # None without speeds that can be believed
    speed_kmh: Annotated[float, Meta(ge=1, le=MAX_KMH)] | None = None
    queue_since: Second | None = None  # set once traffic has been slow for long enough to be sure
    is_starved: bool = False  # far fewer vehicles pass than did, as they would past a blockage
    # The events whose switches are on, each with the time at which it came on.
    switched: Annotated[dict[Id, Second], Meta(max_length=MAX_SWITCHES)] = {}


NOTHING_SEEN = Sighting()


class Report(_Payload, tag="report", frozen=True):
    """What a device's output has confirmed. It is the answer to an offer, and the status."""

    boot: Id
    serial: Serial
    uptime_s: Seconds
    time: Time | None
    epoch: Epoch
    outlook: Digest
    catalogue: Serial  # its digest
    beat: Serial = 0  # the last that it has heard in that epoch
    messages: tuple[Id, ...] = ()
    answered: Stamp | None = None  # None in local mode
    basis: Digest = b""
    clock: ClockState = "trusted"
    sensor: SensorState = "none"
    rates: Rates = NO_RATES
    output_fault: Note = ""
    storage_fault: Note = ""
    cert_end: Time | None = None
    wanted: tuple[Id, ...] | None = None  # its choice, if the output has confirmed something else
    holding: bool = False  # it will show that soon: after a least display time, or on a slow sign
    shadow: bool = False  # it would show that, but shows nothing
    unshared: Annotated[tuple[Unshared, ...], Meta(max_length=MAX_UNSHARED)] = ()
    # Pinned or critical messages that its output cannot show.
    unshowable: tuple[Id, ...] = field(default=(), name="unable")
    face: Face | None = None  # if it is a sign
    held_by: Note = ""  # another system, or someone at the sign, to whom it has yielded
    other_message: Note = ""  # what the sign shows that is not ours to change
    sign_faults: Annotated[tuple[Note, ...], Meta(max_length=MAX_SIGN_FAULTS)] = ()  # still usable
    generation: Serial = 1
    progress: Progress | None = None
    feed_list: Serial | None = None  # its digest
    feed_dates: Dates = {}
    agreed: Serial | None = None  # its catalogue's digest, but for what it has kept against a Whole
    layout: Digest = b""  # of its outlook: see `outlooks`
    outdated: Serial = 0  # its latest tombstone of a folder's record that the leader has live
    # The MULTI of each message on its face. Advance notice or a standing message is only here.
    words: Annotated[dict[Id, Multi], Meta(max_length=255)] = {}
    sighting: Sighting | None = None
    is_unheard: bool = False  # the broker keeps its sightings from other devices

    @property
    def multi(self) -> str:
        return "[np]".join(self.words[name] for name in sorted(self.words))

    @property
    def intended(self) -> tuple[str, ...]:
        """What to plan with: what it shows, or is only waiting to."""
        waits = self.holding or self.shadow
        return self.wanted if waits and self.wanted is not None else self.messages

    @property
    def mode(self) -> Mode:
        return "global" if self.answered else "local"


class Gone(_Payload, tag="gone", frozen=True):
    """Takes a report's place: the agent's last word, or its will."""

    boot: Id
    cause: Literal["stopped", "lost"]


class PlanQuality(Struct, frozen=True, omit_defaults=True):
    """How the plan that the devices have confirmed stands."""

    benefit: Benefit
    # The upper bound plus the cost. Unlike the bound it is never negative, and a reader who knows
    # nothing of costs gets the right gap from it.
    ceiling: Benefit = field(name="upper_bound")
    devices: Serial  # that take part
    plan: Digest
    cost: Benefit = 0.0  # of the readings

    @property
    def upper_bound(self) -> float:
        """No plan's `benefit - cost` is above it."""
        return self.ceiling - self.cost

    @property
    def gap(self) -> float:
        return max(1 - self.benefit / self.ceiling, 0.0) if self.ceiling else 0.0


class FeedStatus(Struct, frozen=True):
    name: Id
    state: FeedState
    last_good: Time | None
    events: Serial  # that lie on the network
    unmatched: Serial
    skipped: Serial
    fault: Note
    detectors: Serial | None = None  # that work, if it is a feed of counts


class Presence(_Payload, tag="presence", frozen=True):
    """A coordinator's heartbeat."""

    serial: Serial
    time: Time | None
    beat_s: Seconds
    epoch: Epoch | None  # None while it stands by
    catalogue: Serial
    horizon: Time  # of its catalogue
    algorithm: Note
    settled: bool = False  # every device that takes part has confirmed the last plan
    quality: PlanQuality | None = field(default=None, name="standing")
    lost: tuple[Id, ...] = ()
    alarms: tuple[Note, ...] = ()
    cert_end: Time | None = None
    feeds: tuple[FeedStatus, ...] = ()
    generation: Serial = 1
    progress: Progress | None = None
    feed_list: Serial | None = None  # its digest
    acknowledged: dict[Note, Id] = {}  # alarms, and by whom
    reloaded: Time | None = None  # when it last read its folder on request


class Count(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """From a sensor, as JSON: vehicles in an interval, in total or of one flow or next link."""

    vehicles: Annotated[float, Meta(ge=0, le=1e7)]
    seconds: Annotated[float, Meta(ge=0.001, le=86_400)]
    flow: Id | None = None
    next_link: Id | None = None
    share: Annotated[float, Meta(ge=0.001, le=1)] = 1.0  # of the traffic, that the sensor can see
    speed: Annotated[float, Meta(ge=-1, le=MAX_KMH)] | None = None  # their mean, in km/h
    occupancy: Annotated[float, Meta(ge=-1, le=100)] | None = None  # per cent of the time

    def __post_init__(self) -> None:
        if self.flow and self.next_link:
            raise ValueError("a count names a flow or a next link, not both")
        for name in "speed", "occupancy":
            if (getattr(self, name) or 0) < 0:  # detectors write -1 for no value
                structs.force_setattr(self, name, None)


class Level(Struct, frozen=True, forbid_unknown_fields=True):
    """From a sensor, as JSON: the value of an input that switches.csv names."""

    input: Id
    value: Value | bool

"""What the catalogue holds: a record is a version of an event, message, override or setting."""

import math
from hashlib import blake2b
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct, msgpack

from mbmap.engine.knapsack import MIN_EPSILON, Knapsack, Method
from mbmap.model.entities import MAX_ID_LENGTH, MAX_TEXT_LENGTH, Event, Message, Time
from mbmap.model.overrides import Override
from mbmap.model.rows import Model
from mbmap.signs.multi import Multi

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
LIFE_S = DAY_S  # of an event with no end, unless its source renews it
KEEP_S = 7 * DAY_S  # of a record that is over, so that no late copy of an older one can win
MAX_RECORDS = 100_000  # of the shared ones
MAX_BYTES = 32_000_000  # so that they fit in one payload

MAX_WORDINGS = 1000

Mode = Literal["local", "global"]
Source = Literal["folder", "feed", "operator"]
Key = tuple[str, str]  # kind and id
Serial = Annotated[int, Meta(ge=0, le=2**62)]

STOP_KEY: Key = "override", "stop"

_ENCODER = msgpack.Encoder()


class ModeSetting(Struct, frozen=True, tag="mode", tag_field="kind"):
    mode: Mode = "global"


class TurnSetting(Struct, frozen=True, tag="turn", tag_field="kind"):
    """How every device takes its turns, in both modes."""

    model: Model = "extended"
    method: Method = "auto"
    epsilon: Annotated[float, Meta(ge=MIN_EPSILON, lt=1)] = Knapsack.epsilon

    @property
    def knapsack(self) -> Knapsack:
        return Knapsack(self.method, self.epsilon)


class ApprovalSetting(Struct, frozen=True, tag="approval", tag_field="kind"):
    required: bool = False  # for a feed's text, before it is shown


class Verdict(Struct, frozen=True, omit_defaults=True, tag="verdict", tag_field="kind"):
    """An operator's word on a text, in whichever of the feeds' messages it stands."""

    text: Annotated[str, Meta(max_length=MAX_TEXT_LENGTH)]
    approved: bool
    # For a message that signs word: each MULTI that was approved.
    words: Annotated[tuple[Multi, ...], Meta(max_length=MAX_WORDINGS)] = ()

    @property
    def id(self) -> str:
        return verdict_key(self.text)[1]


def verdict_key(text: str) -> Key:
    return "verdict", blake2b(text.encode(), digest_size=16).hexdigest()


Body = Event | Message | Override | Verdict | ModeSetting | TurnSetting | ApprovalSetting
_KINDS: dict[type, str] = {kind: kind.__struct_config__.tag for kind in get_args(Body)}


def key_of(body: Body) -> Key:
    return _KINDS[type(body)], getattr(body, "id", "")


class FolderStamp(Struct, frozen=True):
    """Names the folder that the fleet's records come from."""

    digest: Annotated[bytes, Meta(max_length=16)]
    edited: Time  # 0 if that is not known
    issuer: Annotated[str, Meta(max_length=MAX_ID_LENGTH)]  # the coordinator that brought it in


class Record(Struct, frozen=True, gc=False, omit_defaults=True):
    """One version of a body, or with `ended` its tombstone."""

    body: Body
    version: Serial
    source: Source = "folder"
    ended: bool = False
    life_end: Time | None = None  # stands in for the end of an event that has none
    keep_until: Time | None = None  # None: for ever
    owner: Annotated[str, Meta(max_length=MAX_ID_LENGTH)] = ""  # the operator who sent it
    folder: FolderStamp | None = (
        None  # on the TurnSetting, since the first release reads no new kind
    )

    def __post_init__(self) -> None:
        if isinstance(self.body, Event) and self.body.end is None and self.life_end is None:
            raise ValueError("an event needs an end or a longest life")

    @property
    def key(self) -> Key:
        return key_of(self.body)

    @property
    def expiry(self) -> float:
        end = self.body.end if isinstance(self.body, Event | Override) else None
        life_end = math.inf if self.life_end is None else self.life_end
        return life_end if end is None else min(end, life_end)

    def outranks(self, other: "Record") -> bool:
        """An operator's word stands over the folder's and a feed's, so a withdrawal lasts."""
        mine, theirs = ((r.source == "operator", r.version, r.ended) for r in (self, other))
        if mine != theirs or self == other:
            return mine > theirs
        # A copy that has passed through an earlier release lacks the fields that are newer.
        return (size_of(self), repr(self)) > (size_of(other), repr(other))


def size_of(record: Record) -> int:
    return len(_ENCODER.encode(record))


def fingerprint(record: Record) -> int:
    """Part of the wire format: digests are made of these."""
    kind, name = record.key
    text = f"{kind} {record.source} {record.version} {record.ended:d} {name}"
    return int.from_bytes(blake2b(text.encode(), digest_size=7).digest())

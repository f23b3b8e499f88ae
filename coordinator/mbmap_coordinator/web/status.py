"""The form of `mbmap status --json`, for the OpenAPI description."""

from typing import Literal, TypedDict

from mbmap.catalogue.records import Mode
from mbmap.operator.status import Described
from mbmap.protocol.payloads import ClockState, FeedState, SensorState


class Lead(TypedDict):
    online: bool
    algorithm: str | None
    standbys: int


class Carriers(TypedDict):
    devices: list[str]


class HeldText(TypedDict):
    message: str
    text: str
    events: list[str]


class RejectedText(HeldText):
    owner: str


class Approval(TypedDict):
    required: bool
    pending: list[HeldText]
    rejected: list[RejectedText]


class FeedHealth(TypedDict):
    state: FeedState
    last_good: str | None
    events: int
    unmatched: int
    skipped: int
    fault: str | None


class DeviceStatus(TypedDict):
    """`messages` are those that its output has confirmed, and `wanted` those that it chose."""

    online: bool
    state: Literal["online", "lost", "stopped", "unseen"]
    mode: Mode
    messages: list[str]
    wanted: list[str]
    shadow: bool
    sensor: SensorState | None
    clock: ClockState | None
    faults: list[str]


class Status(TypedDict):
    """`benefit`, `cost`, `upper_bound` and `gap` are null while no coordinator leads."""

    mode: Mode
    coordinator: Lead
    settled: bool
    benefit: float | None
    cost: float | None
    upper_bound: float | None
    gap: float | None
    alarms: list[str]
    warnings: list[str]
    overrides: list[Described]
    critical: dict[str, Carriers]
    approval: Approval
    feeds: dict[str, FeedHealth]
    devices: dict[str, DeviceStatus]

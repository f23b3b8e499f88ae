"""What is active at one moment: events, the messages that may tell them, and overrides."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from mbmap.catalogue.records import ApprovalSetting, Record, Verdict
from mbmap.model.entities import Event, Message
from mbmap.model.overrides import Override


class ActiveSet(NamedTuple):
    """What counts from `since` until just before `until`."""

    events: tuple[Event, ...] = ()
    messages: tuple[Message, ...] = ()
    expiries: dict[str, float] = {}  # per message  # noqa: RUF012 - never changed
    since: float = math.inf
    until: float = math.inf


def active_set(records: Iterable[Record], time: float) -> ActiveSet:
    events: dict[str, Event] = {}
    ends: dict[str, float] = {}
    messages: list[Message] = []
    fed: list[Message] = []
    verdicts: dict[str, bool] = {}
    needs_approval = False
    moments = [-math.inf, math.inf]
    for record in records:
        body = record.body
        if record.ended:
            continue
        if isinstance(body, Message):
            (fed if record.source == "feed" else messages).append(body)
        elif isinstance(body, Event):
            start, end = -math.inf if body.start is None else body.start, record.expiry
            moments += start, end
            if start <= time < end:
                events[body.id], ends[body.id] = body, end
        elif isinstance(body, Verdict):
            verdicts[body.text] = body.approved
        elif isinstance(body, ApprovalSetting):
            needs_approval = body.required
    messages += (m for m in fed if verdicts.get(m.text, not needs_approval))
    messages = [m for m in messages if m.events and all(map(events.__contains__, m.events))]
    return ActiveSet(
        events=tuple(events.values()),
        messages=tuple(messages),
        expiries={m.id: min(map(ends.__getitem__, m.events)) for m in messages},
        since=max(moment for moment in moments if moment <= time),
        until=min(moment for moment in moments if moment > time),
    )


def in_force(records: Iterable[Record], time: float) -> tuple[Override, ...]:
    """The overrides that hold, the oldest first."""
    held = (
        (record.version, record.body.id, record.body)
        for record in records
        if isinstance(record.body, Override) and not record.ended and time < record.body.end
    )
    return tuple(override for _, _, override in sorted(held))

"""What operators have overruled, as `mbmap status --json` lists it."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any, TypedDict

from mbmap.catalogue.active import in_force
from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import MAX_TIME, Message
from mbmap.model.overrides import Action, Override
from mbmap.protocol.payloads import Report


class Described(TypedDict):
    """An override in force. Times are ISO 8601, in UTC."""

    id: str
    action: Action
    device: str | None
    message: str | None
    event: str | None
    owner: str
    reason: str
    start: str
    end: str


def overrides(catalogue: Catalogue, time: float) -> list[Described]:
    """Those in force, the oldest first."""
    return [described(catalogue, override) for override in in_force(catalogue, time)]


def described(catalogue: Catalogue, override: Override) -> Described:
    record = catalogue.get(("override", override.id))
    assert record
    return {
        "id": override.id,
        "action": override.action,
        "device": override.device,
        "message": override.message,
        "event": override.event,
        "owner": record.owner,
        "reason": override.reason,
        "start": _moment(record.version / 1e6),
        "end": _moment(override.end),
    }


def critical(catalogue: Catalogue, online: Mapping[str, Report], time: float) -> dict[str, Any]:
    """By event, the devices that have confirmed a message about it."""
    found = {}
    for event in filter(None, (override.event for override in in_force(catalogue, time))):
        tellers = {message.id for message in messages_about(catalogue, event)}
        carriers = (d for d, report in online.items() if not tellers.isdisjoint(report.messages))
        found[event] = {"devices": sorted(carriers)}
    return found


def approval(catalogue: Catalogue, time: float) -> dict[str, Any]:
    """The feeds' texts that are held back, for events that are on or still to come.

    Each text is listed once, under one of the messages that have it.
    """
    pending: dict[str, dict[str, Any]] = {}
    rejected: dict[str, dict[str, Any]] = {}
    required = catalogue.needs_approval
    for record in catalogue:
        message = record.body
        if record.source != "feed" or record.ended or not isinstance(message, Message):
            continue
        verdict = catalogue.verdict_on(message)
        is_held = not getattr(verdict.body, "approved", False) if verdict else required
        events = (catalogue.get(("event", name)) for name in message.events)
        if is_held and all(event and not event.ended and time < event.expiry for event in events):
            first = {"message": message.id, "text": message.text, "events": []}
            entry = (rejected if verdict else pending).setdefault(message.text, first)
            entry["events"] = sorted({*entry["events"], *message.events})
            if verdict:
                entry["owner"] = verdict.owner
    return {"required": required, "pending": [*pending.values()], "rejected": [*rejected.values()]}


def messages_about(catalogue: Catalogue, event: str) -> Iterator[Message]:
    for record in catalogue:
        if isinstance(record.body, Message) and event in record.body.events and not record.ended:
            yield record.body


def _moment(time: float) -> str:
    return f"{datetime.fromtimestamp(min(time, MAX_TIME), UTC):%Y-%m-%dT%H:%M:%SZ}"

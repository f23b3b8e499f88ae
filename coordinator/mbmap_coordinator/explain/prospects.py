"""What signs would say of an event, and whether any device will show it, before a plan is made."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from mbmap.engine.constraints import Rules
from mbmap.errors import InputError, some
from mbmap.model.entities import Message
from mbmap.model.event_index import EventIndex
from mbmap.model.sign import Sign
from mbmap_coordinator.explain.snapshot import FleetSnapshot

MAX_UNAPPROVED = 2000  # messages in one answer

# Why a device does not show an event. Of several devices, the one that came nearest speaks.
_OBSTACLES = {
    "unreached": "no traffic passes a device on its way there",
    "no sign": "only a sign shows a standing message, and none that it covers can fit it",
    "policy": "no sign before it may tell it",
    "misfit": "it does not fit on {}",
    "cost": "too few who pass {} gain enough to be worth a reading; raise its severity",
    "banned": "an override keeps it off {}",
    "offline": "no device that would show it is online: {}",
}


def why_never_shown(snapshot: FleetSnapshot, name: str) -> str:
    """Why no device will show this event once it is active, or "" if one may."""
    event = snapshot.event(name)
    messages = [message for message in _messages(snapshot, name) if message.events == (name,)]
    index = EventIndex([event], messages)
    rules = Rules(snapshot.overrides, index.events, index.messages)
    found: dict[str, list[str]] = {}
    for device in snapshot.scenario.outlooks:
        if not (obstacle := obstacle_on(snapshot, device, index, rules)):
            return ""
        found.setdefault(obstacle, []).append(device)
    if event.scope and list(found) == ["unreached"]:
        return "no device that can tell an alert stands in its area"
    nearest = max(found, key=list(_OBSTACLES).index, default="unreached")
    cause = _OBSTACLES[nearest].format(some(found.get(nearest, ())))
    if nearest in ("policy", "misfit") and index.messages:
        sign, message = snapshot.outlook_of(found[nearest][0]).output, index.messages[0]
        if isinstance(sign, Sign) and nearest == "policy":
            return f"{cause}: {sign.objection(message, index.by_id) or 'nobody would gain'}"
        if isinstance(sign, Sign) and message.worded:
            return f"on {some(found[nearest])}, {sign.why_wordless(message, index.by_id)}"
    return cause


def why_pin_fails(snapshot: FleetSnapshot, device: str, name: str) -> str:
    """Why a device will not show a message that is pinned to it, or "" if it will."""
    message = _message(snapshot, name)
    if device not in snapshot.scenario.outlooks:
        raise InputError(f"unknown device {device!r}")
    output = snapshot.outlook_of(device).output
    events = {event: snapshot.event(event) for event in message.events}
    size = output.size_of(message, events)
    if size is None and isinstance(output, Sign):
        return f"on {device}, {output.why_wordless(message, events)}"
    if size is None:
        return f"it does not fit {device}'s face of {output.face}"
    if size > output.room:
        return f"it is too large for {device}"
    constraints = snapshot.constraints(device)
    if constraints and name in constraints.crowded_out:
        return f"{device} has no room beside {some(constraints.forced)}"
    return ""


def words_of(snapshot: FleetSnapshot, name: str) -> list[str]:
    """Every MULTI that some sign may show for a message that signs word."""
    message = _message(snapshot, name)
    if not message.worded:
        return []
    event, words = snapshot.event(message.events[0]), set()
    pinned = {o.device for o in snapshot.overrides if o.action == "pin" and o.message == name}
    for device, outlook in snapshot.scenario.outlooks.items():
        if device in pinned or outlook.concerns(event):
            sign = snapshot.outlook_of(device).output
            if isinstance(sign, Sign) and (device in pinned or sign.may_tell(event)):
                words.add(sign.multi_of(message, {event.id: event}))
                if sign.policy.notice_hours and snapshot.time < (event.start or 0):
                    words.add(sign.notice_of(message, event))
    return sorted(words - {""})


def unapproved_words(snapshot: FleetSnapshot) -> dict[str, list[str]]:
    """For each of the feeds' messages, the words that signs would show and may not."""
    return dict(islice(_unapproved(snapshot), MAX_UNAPPROVED))


def _unapproved(snapshot: FleetSnapshot) -> Iterator[tuple[str, list[str]]]:
    catalogue = snapshot.catalogue
    for record in catalogue if catalogue.may_hold_back else ():
        message = record.body
        if record.source == "feed" and isinstance(message, Message) and message.worded:
            approved = () if catalogue.is_held_back(message) else catalogue.approved_words(message)
            if approved is not None and (
                words := [w for w in words_of(snapshot, message.id) if w not in approved]
            ):
                yield message.id, words


def obstacle_on(snapshot: FleetSnapshot, device: str, index: EventIndex, rules: Rules) -> str:
    """Which of the obstacles keeps the index's one event off a device, or "" if none does."""
    (event,) = index.events
    if not snapshot.scenario.outlooks[device].concerns(event):
        return "unreached"
    outlook = snapshot.outlook_of(device)
    output, constraints = outlook.output, rules.on(device, outlook)
    sizes = (output.size_of(message, index.by_id) for message in index.messages)
    fits = any(size is not None and size <= output.room for size in sizes)
    is_forced = constraints and constraints.forced
    if event.scope and event.scope.is_standing and not is_forced:
        if not (isinstance(output, Sign) and fits):
            return "no sign"
    elif not is_forced:
        rows = outlook.rows(index, "extended")
        if not outlook.reach(index):
            return "unreached"
        if not rows.messages:
            return "policy" if fits and isinstance(output, Sign) else "misfit"
        if all(rows.net_gain([m], np.zeros(len(rows.keys))) <= 0 for m in rows.messages):
            return "cost"
    if rules.banned(device).issuperset(index.message_ids):
        return "banned"
    return "" if device in snapshot.online else "offline"


def _message(snapshot: FleetSnapshot, name: str) -> Message:
    record = snapshot.catalogue.get(("message", name))
    if record is None or not isinstance(record.body, Message):
        raise InputError(f"unknown message {name!r}")
    return record.body


def _messages(snapshot: FleetSnapshot, event: str) -> Iterator[Message]:
    catalogue = snapshot.catalogue
    for message in catalogue.messages_about(event):
        if record := catalogue.get(("message", message.id)):
            yield catalogue.for_signs(message, record.source)

"""The events that are active and that no device carries, each with what stands in its way."""

from typing import Literal, TypedDict

from mbmap.errors import some
from mbmap.model.entities import Message
from mbmap.model.event_index import EventIndex
from mbmap.model.sign import Sign
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.explain.why import not_current

Obstacle = Literal[
    "unreachable", "no-message", "offline", "too-large", "overruled", "not-shown", "outranked",
    "not-worth-it", "not-for-signs", "over", "not-started", "rejected", "unapproved",
]  # fmt: skip


class Uncarried(TypedDict):
    event: str
    reason: Obstacle
    summary: str


def uncarried(snapshot: FleetSnapshot) -> list[Uncarried]:
    """The most severe first."""
    left = [event for event in snapshot.active.events if event.id not in snapshot.carriers]
    left = [event for event in left if not (event.scope and event.scope.is_standing)]
    upstream: dict[str, list[str]] = {event.id: [] for event in left}
    event_index = EventIndex(left, ())
    for device, outlook in snapshot.scenario.outlooks.items() if left else ():
        for event in outlook.reach(event_index):
            upstream[event].append(device)
    tellers: dict[str, list[Message]] = {}
    for message in snapshot.active.messages:
        for event in message.events:
            tellers.setdefault(event, []).append(message)
    found = []
    for one in sorted(left, key=lambda event: (-event.severity, event.id)):
        reason, summary = _obstacle(snapshot, one.id, upstream[one.id], tellers.get(one.id, []))
        found.append(Uncarried(event=one.id, reason=reason, summary=summary))
    return found


def _obstacle(
    snapshot: FleetSnapshot, event: str, upstream: list[str], messages: list[Message]
) -> tuple[Obstacle, str]:
    if not upstream:
        if snapshot.events[event].severity == 0:
            return "unreachable", "Its severity is 0, so telling it is worth nothing."
        return "unreachable", "No traffic passes a device on its way there."
    if not messages:
        written = sorted(snapshot.catalogue.messages_about(event), key=lambda m: len(m.events))
        return (
            not_current(snapshot, written[0]) if written else ("no-message", "No message tells it.")
        )
    online = [device for device in upstream if device in snapshot.online]
    if not online:
        return "offline", f"No device upstream is online: {some(upstream)}."
    outputs = {device: snapshot.outlook_of(device).output for device in online}
    fitting = [
        (device, message.id)
        for device, output in outputs.items()
        for message in output.offers(messages, snapshot.events)
        if message.size <= output.room
    ]
    if not fitting and any(isinstance(output, Sign) for output in outputs.values()):
        return "not-for-signs", f"No working sign upstream can say it, and may: {some(online)}."
    if not fitting:
        return "too-large", "Its messages are too large for every working device upstream."
    bans = [next((o.id for o in snapshot.overrides if o.bans(*pair)), "") for pair in fitting]
    if all(bans):
        return "overruled", f"It is kept off by an override: {some(dict.fromkeys(bans))}."
    free = dict.fromkeys(d for (d, _), ban in zip(fitting, bans, strict=True) if not ban)
    if not any(_pays(snapshot, *pair) for pair, ban in zip(fitting, bans, strict=True) if not ban):
        return "not-worth-it", f"Too few who pass gain enough to be worth a reading: {some(free)}."
    if not any(snapshot.carried[device] for device in free):
        return "not-shown", f"The devices upstream show nothing: {some(free)}."
    return "outranked", f"Other messages come first on {some(free)}."


def _pays(snapshot: FleetSnapshot, device: str, message: str) -> bool:
    """Whether the message would be worth its readings there, if nothing else were told."""
    rows = snapshot.matrix.rows[device]
    return not rows.cost or rows.net_gain([message], 0 * rows.volumes) > 0

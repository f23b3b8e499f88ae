"""The events that are active and that no device carries, each with what stands in its way."""

from typing import Literal, TypedDict

from mbmap.model.entities import Message
from mbmap.model.event_index import EventIndex
from mbmap.model.sign import Sign
from mbmap.operator.status import described
from mbmap_coordinator.explain.naming import Names, quoted
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.explain.stand_ins import stand_in
from mbmap_coordinator.explain.why import not_current

Obstacle = Literal[
    "unreachable", "no-message", "offline", "too-large", "overruled", "not-shown", "outranked",
    "not-worth-it", "not-for-signs", "told", "over", "not-started", "rejected", "unapproved",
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
    names = Names(snapshot)
    told = (snapshot.events[name] for name in snapshot.carriers)
    if other := stand_in(snapshot.events[event], told):
        return "told", f"Drivers are told {quoted(names.event(other))} in its place."
    online = [device for device in upstream if device in snapshot.working]
    if not online:
        return "offline", f"No device upstream is working: {names.devices(upstream)}."
    outputs = {device: snapshot.outlook_of(device).output for device in online}
    fitting = [
        (device, message.id)
        for device, output in outputs.items()
        for message in output.offers(messages, snapshot.events)
        if message.size <= output.room
    ]
    if not fitting and any(isinstance(output, Sign) for output in outputs.values()):
        return "not-for-signs", "Every working sign upstream is too far off, or cannot word it."
    if not fitting:
        return "too-large", "Its messages are too large for every working device upstream."
    bans = [next((o for o in snapshot.overrides if o.bans(*pair)), None) for pair in fitting]
    if all(bans) and (first := bans[0]):
        owner = described(snapshot.catalogue, first)["owner"]
        return "overruled", f"It is kept off by a {first.action} that {owner} has set."
    allowed = [pair for pair, ban in zip(fitting, bans, strict=True) if not ban]
    free = [*dict.fromkeys(device for device, _ in allowed)]
    if not any(_pays(snapshot, *pair) for pair in allowed):
        return (
            "not-worth-it",
            f"It helps too few of those who would read it on {names.devices(free)}.",
        )
    if not (lit := [device for device in free if snapshot.carried[device]]):
        return "not-shown", f"The devices upstream show nothing: {names.devices(free)}."
    return "outranked", f"Other messages come first on {names.devices(lit)}."


def _pays(snapshot: FleetSnapshot, device: str, message: str) -> bool:
    """Whether the message would be worth its readings there, if nothing else were told."""
    rows = snapshot.matrix.rows[device]
    return not rows.cost or rows.net_gain([message], 0 * rows.volumes) > 0

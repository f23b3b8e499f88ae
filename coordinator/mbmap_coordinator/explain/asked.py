"""Finds the message that an operator means, by its own id or by its event's."""

from mbmap.errors import InputError
from mbmap.model.entities import Message
from mbmap.model.sign import Sign
from mbmap_coordinator.explain.snapshot import FleetSnapshot


def message_meant(snapshot: FleetSnapshot, device: str, asked: str) -> Message:
    """Of an event's messages, the one that comes nearest to being shown on this device."""
    record = snapshot.catalogue.get(("message", asked))
    if record and isinstance(record.body, Message):
        return record.body
    found = [*snapshot.catalogue.messages_about(snapshot.twins.get(asked, asked))]
    if not found and snapshot.catalogue.get(("event", asked)):
        raise InputError(f"no message tells the event {asked!r}: it may have been ended")
    if not found:
        raise InputError(f"unknown message {asked!r}: no message or event has that id")
    report, rows = snapshot.online.get(device), snapshot.matrix.rows[device]
    shown = {*report.messages, *report.words} if report else ()
    is_sign = isinstance(snapshot.outlook_of(device).output, Sign)

    def nearness(message: Message) -> tuple[object, ...]:
        return (
            message.id in shown,
            float(rows.cover([message.id]) @ rows.volumes),
            message.id in snapshot.messages,
            message.worded == is_sign,
            -len(message.events),
            message.id,
        )

    return max(found, key=nearness)

"""An operator's commands, as the records that carry them out. `owner` says who gives one."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from msgspec import structs

from mbmap.catalogue.records import (
    KEEP_S,
    MAX_WORDINGS,
    ApprovalSetting,
    Body,
    Key,
    Mode,
    ModeSetting,
    Record,
    Verdict,
    verdict_key,
)
from mbmap.errors import InputError
from mbmap.model.entities import MAX_ID_LENGTH, MAX_TIME, Event, Message, worded_messages
from mbmap.model.overrides import MAX_REASON_LENGTH, Override
from mbmap.operator.view import FleetView
from mbmap.protocol.payloads import Report


def switch_mode(fleet: FleetView, mode: Mode, time: float, *, owner: str = "") -> list[Record]:
    return [_word(fleet, ModeSetting(mode), time, owner)]


def undo(
    fleet: FleetView, sent: Iterable[tuple[Record | None, Record]], time: float
) -> list[Record] | None:
    """What puts back the records that a command's own replaced, given as pairs of old and new.

    None if that cannot be done: nothing of a feed's or the folder's outranks an operator's word.
    """
    records = []
    for old, new in sent:
        held, version = fleet.catalogue.get(new.key), new.version + 1
        is_overtaken = held and held.source == "operator" and held.version > new.version
        if is_overtaken or (old.source != "operator" if old else new.key[0] == "mode"):
            return None
        if old == new:
            continue
        if old and time < old.expiry:
            records.append(structs.replace(old, version=version))
        else:
            records.append(structs.replace(new, version=version, ended=True))
    return records


# Events


def add_event(
    fleet: FleetView,
    event: Event,
    message: Message,
    time: float,
    *,
    owner: str = "",
    critical: bool = False,
) -> list[Record]:
    """Announce an event with its message, or replace the earlier one of that id.

    Where a typed text does not fit or may not stand, signs word the event's facts instead.
    """
    _check_period(event, time)
    if fleet.roster and not fleet.roster.links:
        raise InputError("this fleet runs a problem folder, which has no links to put an event on")
    if fleet.roster and (unknown := sorted({*event.links} - fleet.roster.link_set)):
        raise InputError(f"unknown link {unknown[0]!r}: it is not in the coordinator's links.csv")
    messages = {m.id: m for m in (message, *worded_messages([] if message.worded else [event]))}
    for own in messages.values():
        _check_id_is_free(fleet, own)
    record = _word(fleet, event, time, owner)
    # Other messages about this id were written for the earlier event.
    outdated: list[Body] = [
        old for old in fleet.catalogue.messages_about(event.id) if old.id not in messages
    ]
    marks = []
    if critical:
        marks = _impose(fleet, Override("critical", record.expiry, event=event.id), time, owner)
    else:
        outdated += (old for old in fleet.catalogue.overrides(time) if old.event == event.id)
    return [
        *(_word(fleet, old, time, owner, ended=True) for old in outdated),
        *marks,
        record,
        *(_telling(fleet, own, record, time, owner) for own in messages.values()),
    ]


def edit_event(
    fleet: FleetView,
    name: str,
    time: float,
    *,
    owner: str = "",
    text: str | None = None,
    worded: bool = False,
    **changes: Any,
) -> list[Record]:
    """Change an event's text, or the fields that `changes` names. Its overrides stay.

    A text takes the place of all its messages, and leaves the event with its feed or folder. With
    `worded` it only describes the facts, which signs word. Any other change takes the event over.
    """
    _check_live(fleet, ("event", name), time)
    held = _live(fleet, ("event", name), time)
    if held is None or not isinstance(held.body, Event):
        raise InputError(f"only a coordinator knows the event {name!r}, and none is leading")
    record, records = held, list[Record]()
    if changes:
        event = structs.replace(held.body, **changes)
        _check_period(event, time)
        record = _word(fleet, event, time, owner)
        records += record, *_longer_marks(fleet, held, record, time)
    if text is not None:
        return [*records, *_reworded(fleet, record, text, worded, time, owner)]
    kept = list(_kept_messages(fleet, record, time, owner)) if changes else []
    if changes and held.source == "feed" and not kept:
        raise InputError("none of its texts is approved: approve one, or give a text as well")
    return [*records, *kept]


def _longer_marks(fleet: FleetView, old: Record, new: Record, time: float) -> Iterator[Record]:
    """A critical mark that was to last as long as its event still does."""
    for mark in fleet.catalogue.overrides(time):
        held = fleet.catalogue.get(("override", mark.id))
        if held and mark.event == old.key[1] and old.expiry <= mark.end < new.expiry:
            yield _word(fleet, structs.replace(mark, end=new.expiry), time, held.owner)


def _reworded(
    fleet: FleetView, event: Record, text: str, worded: bool, time: float, owner: str
) -> Iterator[Record]:
    name, catalogue = event.key[1], fleet.catalogue
    earlier = list(catalogue.messages_about(name))
    own = {old.id: old for old in earlier if old.events == (name,)}
    written = (old for old in own.values() if not old.worded)
    model = own.get(name) or max(written, key=lambda old: old.weight, default=Message(name, 0, ()))
    size = len(text) if model.size == len(model.text) else model.size
    message = structs.replace(
        model, id=name, size=size, events=(name,), weight=1.0, text=text, worded=worded, multi=""
    )
    _check_id_is_free(fleet, message)
    yield _telling(fleet, message, event, time, owner)
    yield from (_word(fleet, old, time, owner, ended=True) for old in earlier if old.id != name)
    for old in catalogue.overrides(time):
        held = catalogue.get(("override", old.id))
        if held and old.action == "pin" and old.message in own and old.message != name:
            yield _word(fleet, old, time, owner, ended=True)
            yield _word(fleet, structs.replace(old, message=name), time, held.owner)


def _kept_messages(fleet: FleetView, event: Record, time: float, owner: str) -> Iterator[Record]:
    """Those that must now last as long as the event does. A feed's would go with its record."""
    catalogue = fleet.catalogue
    for message in catalogue.messages_about(event.key[1]):
        held = catalogue.get(("message", message.id))
        if held and held.source == "operator":
            yield _telling(fleet, message, event, time, held.owner)
        elif held and held.source == "feed":
            if message.events[1:] or catalogue.is_held_back(message):
                continue
            own = catalogue.for_signs(message, "feed")
            own = own if own.worded else structs.replace(own, roads="any")
            yield _telling(fleet, own, event, time, owner)


def _telling(fleet: FleetView, message: Message, event: Record, time: float, owner: str) -> Record:
    """A message's record, which is kept for as long as its event's."""
    _check_text(owner, "an owner", MAX_ID_LENGTH)
    keep_until = event.keep_until or event.expiry + KEEP_S
    return fleet.catalogue.revision(message, "operator", time, keep_until=keep_until, owner=owner)


def _check_period(event: Event, time: float) -> None:
    if event.start is not None and event.start < 0:
        raise InputError("it starts before 1970")
    if event.end is not None and event.end <= max(time, event.start or time):
        raise InputError("the end has passed" if event.end <= time else "it ends before it starts")


def _check_id_is_free(fleet: FleetView, message: Message) -> None:
    held = fleet.catalogue.get(("message", message.id))
    if held and not held.ended and getattr(held.body, "events", ()) != message.events:
        raise InputError(f"{message.id!r} is already the id of a message about other events")


def end_event(fleet: FleetView, name: str, time: float, *, owner: str = "") -> list[Record]:
    """Its pins and its critical mark go with it, so that they cannot catch a later namesake."""
    held = fleet.catalogue.get(("event", name))
    if held is None:
        return _end_unseen(fleet, ("event", name), Event(name), time, owner)
    messages = {message.id for message in fleet.catalogue.messages_about(name)}
    overrides = (
        override
        for override in fleet.catalogue.overrides(time)
        if override.event == name or (override.action == "pin" and override.message in messages)
    )
    ending: list[Body] = [held.body, *overrides]
    return [_word(fleet, body, time, owner, ended=True) for body in ending]


# Overrides. Each lasts until `end`, and replaces an earlier one that says the same, unless that is
# another operator's and lasts longer.


def pin(
    fleet: FleetView,
    device: str,
    message: str,
    end: float,
    time: float,
    *,
    owner: str,
    reason: str = "",
) -> list[Record]:
    """Keep a message on a device, for as long as it is active."""
    override = Override("pin", end, _device(fleet, device), _id(message), reason=reason)
    overrides = fleet.catalogue.overrides(time)
    if banned := [o.id for o in overrides if o.action == "ban" and o.bans(device, message)]:
        raise InputError(f"{message!r} is banned there: lift {banned[0]} first")
    _check_live(fleet, ("message", message), time)
    # Sizes on a face are its own, and only the coordinator can say whether one fits.
    report, pinned = fleet.reports.get(device), fleet.catalogue.get(("message", message))
    has_face = isinstance(report, Report) and report.face and report.generation > 1
    is_worded = pinned and isinstance(pinned.body, Message) and pinned.body.worded
    if fleet.roster and fleet.roster.capacities and not (has_face or is_worded):
        others = [o.message for o in overrides if o.action == "pin" and o.device == device]
        held = (_live(fleet, ("message", name), time) for name in {*filter(None, others), message})
        size = sum(
            record.body.size for record in held if record and isinstance(record.body, Message)
        )
        capacity = dict(zip(fleet.roster.devices, fleet.roster.capacities, strict=False))[device]
        if size > capacity:
            what = f"with its other pins, {message!r}" if {*others} - {message} else repr(message)
            raise InputError(f"{device!r} holds {capacity:,}, and {what} needs {size:,}")
    return _impose(fleet, override, time, owner)


def ban(
    fleet: FleetView,
    device: str | None,
    message: str,
    end: float,
    time: float,
    *,
    owner: str,
    reason: str = "",
) -> list[Record]:
    """Keep a message off a device, or with None off all of them."""
    if fleet.would_know(message) and fleet.catalogue.get(("message", message)) is None:
        raise InputError(f"unknown message {message!r}")
    where = None if device is None else _device(fleet, device)
    return _impose(fleet, Override("ban", end, where, _id(message), reason=reason), time, owner)


def blank(
    fleet: FleetView, device: str, end: float, time: float, *, owner: str, reason: str = ""
) -> list[Record]:
    override = Override("blank", end, _device(fleet, device), reason=reason)
    return _impose(fleet, override, time, owner)


def stop(
    fleet: FleetView, end: float, time: float, *, owner: str, reason: str = ""
) -> list[Record]:
    """Blank every device."""
    return _impose(fleet, Override("stop", end, reason=reason), time, owner)


def mark_critical(
    fleet: FleetView, event: str, end: float, time: float, *, owner: str, reason: str = ""
) -> list[Record]:
    """Put an event before all others, on every device upstream of it."""
    _check_live(fleet, ("event", event), time)
    return _impose(fleet, Override("critical", end, event=_id(event), reason=reason), time, owner)


def lift(fleet: FleetView, name: str, time: float, *, owner: str) -> list[Record]:
    """End the override with this id."""
    if held := fleet.catalogue.get(("override", name)):
        return [_word(fleet, held.body, time, owner, ended=True)]
    override = Override.named(name, time)
    if override is None or override.id != name:
        raise InputError(f"unknown override {name!r}")
    for part in filter(None, (override.device, override.message, override.event)):
        _id(part)
    return _end_unseen(fleet, ("override", name), override, time, owner)


# Approval of feeds' text


def require_approval(fleet: FleetView, required: bool, time: float, *, owner: str) -> list[Record]:
    return [_word(fleet, ApprovalSetting(required), time, owner)]


def approve(
    fleet: FleetView,
    message: str,
    text: str | None,
    time: float,
    *,
    owner: str,
    words: Sequence[str] = (),
) -> list[Record]:
    """Approve a message's text, and so every message that reads the same.

    `text` is what the operator has read. If the feed has changed it since, this fails. Of a
    message that signs word, they may show these `words` and no others.
    """
    verdict = Verdict(_fed_text(fleet, message, text), True, tuple(words[:MAX_WORDINGS]))
    return [_word(fleet, verdict, time, owner)]


def reject(
    fleet: FleetView, message: str, text: str | None, time: float, *, owner: str
) -> list[Record]:
    return [_word(fleet, Verdict(_fed_text(fleet, message, text), False), time, owner)]


def take_back(
    fleet: FleetView, message: str, text: str | None, time: float, *, owner: str
) -> list[Record]:
    """Undo an approval or a rejection, so that the text is as if nobody had read it."""
    held = fleet.catalogue.get(verdict_key(_fed_text(fleet, message, text)))
    if held is None:
        raise InputError("nobody has approved or rejected that text")
    return [_word(fleet, held.body, time, owner, ended=True)]


def _fed_text(fleet: FleetView, name: str, seen: str | None) -> str:
    held = fleet.catalogue.get(("message", name))
    if held is None and not fleet.would_know(name):
        if seen is None:
            raise InputError("no coordinator leads, and only one knows the text: give it as well")
        return seen
    if held is None or held.ended or not isinstance(held.body, Message):
        raise InputError(f"unknown message {name!r}")
    if held.source != "feed":
        raise InputError(f"{name!r} is not from a feed, and needs no approval")
    if seen not in (None, held.body.text):
        raise InputError(f"the text of {name!r} is now {held.body.text!r}")
    return held.body.text


def _word(fleet: FleetView, body: Body, time: float, owner: str, ended: bool = False) -> Record:
    _check_text(owner, "an owner", MAX_ID_LENGTH)
    return fleet.catalogue.revision(body, "operator", time, ended=ended, owner=owner)


def _impose(fleet: FleetView, override: Override, time: float, owner: str) -> list[Record]:
    if not owner.strip():
        raise InputError("an override needs an owner")
    if not time < override.end <= MAX_TIME:
        raise InputError("the end has passed" if override.end <= time else "the end is too far off")
    _check_text(override.reason, "a reason", MAX_REASON_LENGTH)
    held = fleet.catalogue.get(("override", override.id))
    if held and not held.ended and held.owner != owner and held.expiry > override.end:
        return [held]  # sent again, in case a device has missed it
    return [_word(fleet, override, time, owner)]


def _end_unseen(fleet: FleetView, key: Key, body: Body, time: float, owner: str) -> list[Record]:
    on_devices = (claim[:2] for report in fleet.online(time).values() for claim in report.unshared)
    if fleet.would_know(key[1]) and key not in on_devices:
        raise InputError(f"unknown {key[0]} {key[1]!r}")
    # Only devices know it, and so nobody here knows how long to remember that it has ended.
    return [structs.replace(_word(fleet, body, time, owner, ended=True), keep_until=None)]


def _live(fleet: FleetView, key: Key, time: float) -> Record | None:
    """The record, unless it or one of its events is over."""
    held = fleet.catalogue.get(key)
    if held is None or held.ended or held.expiry <= time:
        return None
    events = held.body.events if isinstance(held.body, Message) else ()
    return held if all(_live(fleet, ("event", name), time) for name in events) else None


def _check_live(fleet: FleetView, key: Key, time: float) -> None:
    if fleet.would_know(key[1]) and not _live(fleet, key, time):
        kind, name = key
        is_known = fleet.catalogue.get(key)
        raise InputError(f"{kind} {name!r} is over" if is_known else f"unknown {kind} {name!r}")


def _device(fleet: FleetView, name: str) -> str:
    if fleet.roster and name not in fleet.roster.devices:
        raise InputError(f"unknown device {name!r}: it is not in the coordinator's devices.csv")
    return _id(name)


def _id(name: str) -> str:
    if not name:
        raise InputError("an id is empty")
    _check_text(name, "an id", MAX_ID_LENGTH)
    return name


def _check_text(text: str, what: str, longest: int) -> None:
    if len(text) > longest:
        raise InputError(f"{what} has at most {longest:,} characters")
    if text != text.encode(errors="replace").decode():
        raise InputError(f"{what} is not valid UTF-8")

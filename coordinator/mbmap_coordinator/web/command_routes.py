"""The routes that send an operator's commands. Their docstrings go into the OpenAPI description."""

from collections.abc import Callable
from typing import Annotated, Any

from msgspec import Meta, Struct

from mbmap.catalogue.records import Mode, Record
from mbmap.errors import InputError, MbmapError
from mbmap.files.road_cells import parse_payload
from mbmap.files.sheet import check_id
from mbmap.files.times import parse_when
from mbmap.model.entities import MAX_TEXT_LENGTH, Event, Factor, Id, Message, Size
from mbmap.model.overrides import MAX_REASON_LENGTH, Action, Override
from mbmap.operator import commands
from mbmap.operator.status import overrides, what_it_meets
from mbmap_coordinator.explain.prospects import words_of
from mbmap_coordinator.web.console import Console
from mbmap_coordinator.web.tokens import User

Moment = Annotated[
    str, Meta(description="ISO 8601 with a zone, or from now as in +30m.", examples=["+30m"])
]
Text = Annotated[str, Meta(pattern=r"\S", max_length=MAX_TEXT_LENGTH)]


class Outcome(Struct, omit_defaults=True):
    """If it is not `stored` on disk, it has still reached the broker, and devices act on it."""

    stored: bool
    note: str = ""  # of another operator's override that it has replaced, or left standing


class _Command(Struct, kw_only=True, forbid_unknown_fields=True):
    owner: Annotated[Id, Meta(description="Who asks. A token's holder takes its place.")] = "http"
    request: Annotated[Id, Meta(description="Any new id, by which to cancel it.")] | None = None


class NewMode(_Command):
    mode: Mode


class NewEvent(_Command):
    id: Id
    links: Annotated[tuple[Id, ...], Meta(min_length=1)]
    severity: Factor
    text: Text
    start: Moment | None = None
    end: Moment | None = None
    size: Size | None = None
    critical: bool = False
    payload: Annotated[str, Meta(description="What an RSU sends, in hexadecimal.")] = ""
    denm_cause: Annotated[int, Meta(ge=0, le=255)] = 0


class NewOverride(_Command):
    action: Action
    end: Moment
    device: Id | None = None
    message: Id | None = None
    event: Id | None = None
    reason: Annotated[str, Meta(max_length=MAX_REASON_LENGTH)] = ""


class Ending(_Command):
    id: Annotated[str, Meta(min_length=1, max_length=2000)]


class Lifting(Ending):
    start: Annotated[str, Meta(description="As it was read. If it has been replaced, 409.")] = ""


class Acknowledgement(_Command):
    alarms: Annotated[tuple[str, ...], Meta(min_length=1)]


class Acknowledged(Struct):
    """Those of the alarms that still stand."""

    alarms: list[str]


class Cancellation(Struct, forbid_unknown_fields=True):
    request: Id


class Cancelled(Struct):
    """False if the command had already been sent to the fleet."""

    cancelled: bool


class NewApproval(_Command):
    required: bool


class NewVerdict(_Command):
    message: Id
    text: Annotated[str, Meta(description="As it was read. If the feed has changed it, 400.")]
    approved: bool


async def switch_mode(console: Console, user: User, asked: NewMode) -> Outcome:
    """Switch the fleet to local or global mode."""
    return await _send(console, user, asked, commands.switch_mode, asked.mode)


async def add_event(console: Console, user: User, asked: NewEvent) -> Outcome:
    """Announce an event with a message of the same id, or replace the event of that id."""
    name = check_id(asked.id, "the id")
    now = console.snapshot().time
    start, end = (
        None if text is None else parse_when(text).at(now) for text in (asked.start, asked.end)
    )
    event = Event(name, asked.links, asked.severity, start, end, asked.denm_cause)
    size = len(asked.text) if asked.size is None else asked.size
    message = Message(name, size, (name,), text=asked.text, payload=parse_payload(asked.payload))
    return await _send(
        console, user, asked, commands.add_event, event, message, critical=asked.critical
    )


async def end_event(console: Console, user: User, asked: Ending) -> Outcome:
    """Withdraw an event, and with it every message that tells it."""
    return await _send(console, user, asked, commands.end_event, asked.id)


async def override(console: Console, user: User, asked: NewOverride) -> Outcome:
    """Pin, ban, blank, stop, or mark as critical, until `end`.

    A pin names a device and a message. A ban names a message, and a device unless it is for all.
    A blank names a device, a stop nothing, and critical an event.
    """
    end = parse_when(asked.end).at(console.snapshot().time)
    try:
        Override(asked.action, end, asked.device, asked.message, asked.event)
    except ValueError as error:
        raise InputError(str(error)) from None
    calls: dict[Action, tuple[Any, ...]] = {
        "pin": (commands.pin, asked.device, asked.message),
        "ban": (commands.ban, asked.device, asked.message),
        "blank": (commands.blank, asked.device),
        "stop": (commands.stop,),
        "critical": (commands.mark_critical, asked.event),
    }
    command, *subjects = calls[asked.action]
    return await _send(console, user, asked, command, *subjects, end, reason=asked.reason)


async def lift(console: Console, user: User, asked: Lifting) -> Outcome:
    """End an override, by the id that the status gives it."""
    now = console.snapshot()
    for held in overrides(now.catalogue, now.time) if asked.start else ():
        if held["id"] == asked.id and held["start"] != asked.start:
            raise MbmapError(f"{held['owner']} has just replaced that override: look at it again")
    return await _send(console, user, asked, commands.lift, asked.id)


async def require_approval(console: Console, user: User, asked: NewApproval) -> Outcome:
    """Say whether text from feeds waits for approval."""
    return await _send(console, user, asked, commands.require_approval, asked.required)


async def judge(console: Console, user: User, asked: NewVerdict) -> Outcome:
    """Approve or reject a feed's text."""
    if not asked.approved:
        return await _send(console, user, asked, commands.reject, asked.message, asked.text)
    words = words_of(console.snapshot(), asked.message)
    return await _send(
        console, user, asked, commands.approve, asked.message, asked.text, words=words
    )


async def acknowledge(console: Console, user: User, asked: Acknowledgement) -> Acknowledged:
    """Say that these alarms, given by their words, have been seen."""
    console.begin(asked.request)
    return Acknowledged(await console.acknowledge(asked.alarms, user.name or asked.owner))


async def cancel(console: Console, _: User, asked: Cancellation) -> Cancelled:
    """Keep a command that is still on its way from being carried out."""
    return Cancelled(console.cancel(asked.request))


async def _send(
    console: Console,
    user: User,
    asked: _Command,
    command: Callable[..., list[Record]],
    *arguments: object,
    **keywords: object,
) -> Outcome:
    owner, now = user.name or asked.owner, console.snapshot()
    records = command(now.fleet, *arguments, now.time, owner=owner, **keywords)
    note = what_it_meets(now.catalogue, records, now.time)
    console.begin(asked.request)
    return Outcome(await console.send(records), note)

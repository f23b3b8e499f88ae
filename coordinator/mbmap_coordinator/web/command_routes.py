"""The routes that send an operator's commands. Their docstrings go into the OpenAPI description."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, structs

from mbmap.catalogue.records import Mode, Record
from mbmap.errors import InputError, MbmapError
from mbmap.files.event_facts import FACT_COLUMNS, stated_whereabouts
from mbmap.files.road_cells import parse_payload
from mbmap.files.sheet import check_id
from mbmap.files.times import parse_when
from mbmap.model.entities import MAX_TEXT_LENGTH, Factor, Id, Size
from mbmap.model.facts import Latitude, Longitude
from mbmap.model.overrides import MAX_REASON_LENGTH, Action, Override
from mbmap.model.severity import severity_of
from mbmap.operator import commands
from mbmap.operator.announcement import Announcement, located_facts, stated_facts
from mbmap.operator.status import overrides
from mbmap_coordinator.explain.preview import Preview, preview
from mbmap_coordinator.explain.prospects import words_of
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.web.console import Console
from mbmap_coordinator.web.tokens import User

Moment = Annotated[
    str, Meta(description="ISO 8601 with a zone, or from now as in +30m.", examples=["+30m"])
]
Text = Annotated[str, Meta(pattern=r"\S", max_length=MAX_TEXT_LENGTH)]
StatedFacts = Annotated[
    dict[Literal[FACT_COLUMNS], str | int | float | bool],  # type: ignore[valid-type]
    Meta(
        description="As the columns of events.csv.", examples=[{"what": "crash", "closed": "all"}]
    ),
]


class Outcome(Struct, omit_defaults=True):
    """If it is not `stored` on disk, it has still reached the broker, and devices act on it."""

    stored: bool
    note: str = ""  # of another operator's override that it has replaced, or left standing


class _Command(Struct, kw_only=True, forbid_unknown_fields=True):
    owner: Annotated[Id, Meta(description="Who asks. A token's holder takes its place.")] = "http"
    request: Annotated[Id, Meta(description="Any new id, to retry or cancel by.")] | None = None


class NewMode(_Command):
    mode: Mode


class NewEvent(_Command):
    id: Id
    links: Annotated[tuple[Id, ...], Meta(description="Or a position, or the facts' place.")] = ()
    lon: Longitude | None = None
    lat: Latitude | None = None
    heading: Annotated[float, Meta(ge=0, le=360, description="Of the traffic.")] | None = None
    both_ways: bool = False
    severity: Annotated[Factor, Meta(description="By its facts, if it has any.")] | None = None
    text: Annotated[Text, Meta(description="Without one, signs word the facts.")] | None = None
    facts: StatedFacts = {}
    offset: Annotated[Factor, Meta(description="Metres along its first link.")] | None = None
    start: Moment | None = None
    end: Moment | None = None
    size: Size | None = None
    critical: bool = False
    any_road: Annotated[bool, Meta(description="Signs on other roads may show the text.")] = False
    payload: Annotated[str, Meta(description="What an RSU sends, in hexadecimal.")] = ""
    denm_cause: Annotated[int, Meta(ge=0, le=255)] = 0


class EventEdit(_Command):
    id: Id
    text: (
        Annotated[str, Meta(max_length=MAX_TEXT_LENGTH, description="Empty: its facts.")] | None
    ) = None
    facts: StatedFacts = {}
    severity: Factor | None = None
    end: Moment | None = None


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
    """False if it has been carried out, and cannot be undone."""

    cancelled: bool


class NewApproval(_Command):
    required: bool


class NewVerdict(_Command):
    message: Id
    text: Annotated[str, Meta(description="As it was read. If the feed has changed it, 400.")]
    approved: Annotated[bool | None, Meta(description="Null takes a verdict back.")]
    words: Annotated[list[str], Meta(description="Signs' words, as they were read.")] | None = None


async def switch_mode(console: Console, user: User, asked: NewMode) -> Outcome:
    """Switch the fleet to local or global mode."""
    return await _send(console, user, asked, commands.switch_mode, asked.mode)


async def add_event(console: Console, user: User, asked: NewEvent) -> Outcome:
    """Announce an event with a message of the same id, or replace the event of that id."""
    return await _carry_out(
        console, user, asked, partial(_addition, await _with_links(console, asked))
    )


async def edit_event(console: Console, user: User, asked: EventEdit) -> Outcome:
    """Change what is named of an event, and keep its overrides.

    With only a new text, a feed's event still ends with its feed. Other changes take it over.
    """
    return await _carry_out(console, user, asked, partial(_edit, asked))


async def preview_event(console: Console, _: User, asked: NewEvent) -> Preview:
    """What each device would show of a new event. Nothing is sent."""
    asked = await _with_links(console, asked)
    return await console.query(lambda now: preview(now, asked.id, _addition(asked, now, "-")))


async def preview_edit(console: Console, _: User, asked: EventEdit) -> Preview:
    """What each device would show of an event after this edit. Nothing is sent."""
    return await console.query(lambda now: preview(now, asked.id, _edit(asked, now, "-")))


async def _with_links(console: Console, asked: NewEvent) -> NewEvent:
    if asked.links:
        if asked.both_ways or (asked.lon, asked.lat, asked.heading) != (None, None, None):
            raise InputError("lon, lat, heading and both_ways stand in place of links")
        return asked
    where = stated_whereabouts(asked.facts, asked.lon, asked.lat, asked.heading, asked.both_ways)
    if where is None:
        raise InputError("it needs links, or lon and lat, or a place among its facts")
    if asked.offset is not None:
        raise InputError("an offset needs links")
    location = await console.query(lambda now: now.locate(where))
    facts = located_facts(asked.facts, location.places)
    return structs.replace(asked, links=location.links, offset=location.offset_m, facts=facts)


def _addition(asked: NewEvent, now: FleetSnapshot, owner: str) -> list[Record]:
    event, message = Announcement(
        id=check_id(asked.id, "the id"),
        links=asked.links,
        offset_m=asked.offset,
        facts=stated_facts(asked.facts),
        text=asked.text,
        any_road=asked.any_road,
        severity=asked.severity,
        start=None if asked.start is None else parse_when(asked.start).at(now.time),
        end=None if asked.end is None else parse_when(asked.end).at(now.time),
        size=asked.size,
        payload=parse_payload(asked.payload),
        denm_cause=asked.denm_cause,
    ).bodies(now.first_link(asked.links))
    return commands.add_event(
        now.fleet, event, message, now.time, owner=owner, critical=asked.critical
    )


def _edit(asked: EventEdit, now: FleetSnapshot, owner: str) -> list[Record]:
    """A severity or a description that followed from the old facts follows from the new."""
    event, facts, changes = now.event(asked.id), stated_facts(asked.facts), dict[str, Any]()
    text, messages = asked.text, now.catalogue.messages_about(event.id)
    is_worded = any(m.worded for m in messages) if text is None else not text.strip()
    if facts or (is_worded and text is not None):
        anew, described = Announcement(
            id=event.id,
            offset_m=event.offset_m,
            facts=facts or event.facts,
            text=None if is_worded else "its own",
        ).bodies(now.first_link(event.links))
        text = described.text if is_worded else text
        if (before := now.facts_of(event)) and facts and event.severity == severity_of(before):
            changes["severity"] = anew.severity
    end = None if asked.end is None else parse_when(asked.end).at(now.time)
    named = {"facts": facts, "severity": asked.severity, "end": end}
    changes |= {name: value for name, value in named.items() if value is not None}
    return commands.edit_event(
        now.fleet, event.id, now.time, owner=owner, text=text, worded=is_worded, **changes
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

    def records(now: FleetSnapshot, owner: str) -> list[Record]:
        for held in overrides(now.catalogue, now.time) if asked.start else ():
            if held["id"] == asked.id and held["start"] != asked.start:
                raise MbmapError(f"{held['owner']} has just replaced that override: look again")
        return commands.lift(now.fleet, asked.id, now.time, owner=owner)

    return await _carry_out(console, user, asked, records)


async def require_approval(console: Console, user: User, asked: NewApproval) -> Outcome:
    """Say whether text from feeds waits for approval."""
    return await _send(console, user, asked, commands.require_approval, asked.required)


async def judge(console: Console, user: User, asked: NewVerdict) -> Outcome:
    """Approve or reject a feed's text, or take that back."""
    if not asked.approved:
        command = commands.take_back if asked.approved is None else commands.reject
        return await _send(console, user, asked, command, asked.message, asked.text)
    words = words_of(console.snapshot(), asked.message)
    if asked.words is not None and not {*asked.words}.issuperset(words):
        raise MbmapError("some sign has other words for it now: read them again")
    return await _send(
        console, user, asked, commands.approve, asked.message, asked.text, words=words
    )


async def acknowledge(console: Console, user: User, asked: Acknowledgement) -> Acknowledged:
    """Say that these alarms, given by their words, have been seen."""
    console.refuse_if_cancelled(asked.request)
    return Acknowledged(await console.acknowledge(asked.alarms, user.name or asked.owner))


async def cancel(console: Console, _: User, asked: Cancellation) -> Cancelled:
    """Keep a command that is still on its way from being carried out, or else undo it."""
    return Cancelled(await console.cancel(asked.request))


async def _send(
    console: Console,
    user: User,
    asked: _Command,
    command: Callable[..., list[Record]],
    *arguments: object,
    **keywords: object,
) -> Outcome:
    def records(now: FleetSnapshot, owner: str) -> list[Record]:
        return command(now.fleet, *arguments, now.time, owner=owner, **keywords)

    return await _carry_out(console, user, asked, records)


async def _carry_out(
    console: Console,
    user: User,
    asked: _Command,
    records: Callable[[FleetSnapshot, str], list[Record]],
) -> Outcome:
    owner = user.name or asked.owner
    return Outcome(*await console.carry_out(asked.request, asked, lambda now: records(now, owner)))

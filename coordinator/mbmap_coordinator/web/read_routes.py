"""The routes that change nothing. Their docstrings go into the OpenAPI description."""

import asyncio
import re
import time
from collections.abc import Callable
from typing import Annotated, Literal

from msgspec import Meta, Struct

from mbmap.errors import MbmapError
from mbmap.files.settings import parse_timezone
from mbmap.files.times import parse_when
from mbmap.model.entities import Id
from mbmap.operator.status import Status, status_of
from mbmap_coordinator.alarm_log import Alarm
from mbmap_coordinator.audit import report_page
from mbmap_coordinator.audit.history import Past, as_csv, period
from mbmap_coordinator.audit.report import PeriodReport, report
from mbmap_coordinator.explain.audience import Audience, audience
from mbmap_coordinator.explain.geojson import FeatureCollection, geojson
from mbmap_coordinator.explain.queries import UnavailableError, past_of
from mbmap_coordinator.explain.why import Why, why
from mbmap_coordinator.presence import LastRound
from mbmap_coordinator.web import listings
from mbmap_coordinator.web.analysis import Analysis
from mbmap_coordinator.web.console import Console, Sample
from mbmap_coordinator.web.metrics import exposition
from mbmap_coordinator.web.network import Network
from mbmap_coordinator.web.tokens import Role, User

Moment = Annotated[
    str, Meta(description="ISO 8601 with a zone, `now`, or from now as in -2h.", examples=["-2h"])
]


class Session(Struct):
    """`name` is null where there are no tokens."""

    fleet: str
    name: str | None
    role: Role
    network: str  # changes when the roads or their volumes do


class Progress(Struct):
    samples: list[Sample]
    last_round: LastRound | None


class Alarms(Struct):
    """`webhook_fault` says why alarms do not reach the webhook, if they do not."""

    alarms: list[Alarm]
    webhook_fault: str | None


class Health(Struct):
    status: Literal["ok"]


class OfEvent(Struct, forbid_unknown_fields=True):
    event: Id


class OfDevice(Struct, forbid_unknown_fields=True):
    device: Id


class OfMessage(Struct, forbid_unknown_fields=True):
    device: Id
    message: Id


class OfPast(Struct, forbid_unknown_fields=True):
    device: Id
    at: Moment
    until: Moment = ""


class OfPeriod(Struct, forbid_unknown_fields=True):
    """`zone` is for the page's times, such as America/Chicago. CSV has UTC."""

    at: Moment
    until: Moment = "now"
    zone: Annotated[str, Meta(max_length=64)] = "UTC"


class OfTable(Struct, forbid_unknown_fields=True):
    table: report_page.Table
    at: Moment
    until: Moment = "now"


async def session(console: Console, user: User) -> Session:
    """The fleet's name, and who the caller is."""
    return Session(console.fleet_name, user.name, user.role, console.network_version())


async def status(console: Console, _: User) -> Status:
    """What `mbmap status --json` prints."""
    snapshot = console.snapshot()
    return status_of(snapshot.fleet, snapshot.time)


async def devices(console: Console, _: User) -> list[listings.ListedDevice]:
    """Where each device stands, how full it is, and what drivers see on it."""
    return listings.devices(console.snapshot())


async def events(console: Console, _: User) -> listings.Listing:
    """The events that are on or still to come, and their messages."""
    return listings.listing(console.snapshot())


async def approval(console: Console, _: User) -> list[listings.FeedText]:
    """The feeds' texts that wait or have a verdict, with the words that signs would give them."""
    return await console.ask(listings.feed_texts)


async def choices(console: Console, _: User, asked: OfDevice) -> list[listings.Choice]:
    """The active messages about events ahead of a device, as it would show them, best first."""
    return await console.ask(listings.choices, asked.device)


async def alarms(console: Console, _: User) -> Alarms:
    """Every alarm that stands, the most urgent first, and who has acknowledged it."""
    snapshot = console.snapshot()
    elsewhere = (one.acknowledged for one in snapshot.fleet.coordinators(snapshot.time))
    owners = {text: owner for own in elsewhere for text, owner in own.items()}
    listed = [
        Alarm(text, alarm.since, alarm.acknowledged_by or owners.get(text))
        for text, alarm in console.coordinator.alarm_log.standing.items()
    ]
    return Alarms(listed, (console.webhook and console.webhook.fault) or None)


async def network(console: Console, _: User) -> Network:
    """The roads, with their volumes."""
    return await console.network()


async def trend(console: Console, _: User) -> Progress:
    """The last hour's benefit, and the last round."""
    return Progress(console.samples(), console.coordinator.round_timer.last_round)


async def analysis(console: Console, _: User) -> Analysis:
    """Local mode's benefit, what each override costs, and the events that no device carries.

    In a large fleet it may be some seconds old.
    """
    return await console.analysis()


async def event_audience(console: Console, _: User, asked: OfEvent) -> Audience:
    """Who carries an event, and the vehicles an hour that are told and missed, link by link."""
    return await console.ask(audience, asked.event)


async def why_carried(console: Console, _: User, asked: OfMessage) -> Why:
    """What `mbmap why --json` prints."""
    return await console.ask(why, asked.device, asked.message)


async def device_history(console: Console, _: User, asked: OfPast) -> Past:
    """What `mbmap history --json` prints: what a device showed, and on whose word."""
    at, until = _in_query(asked.at), _in_query(asked.until) if asked.until else None
    start, end, wait_s = period(at, until, time.time())
    await asyncio.sleep(wait_s)
    return await console.query(lambda snapshot: past_of(snapshot, asked.device, start, end))


async def device_history_csv(console: Console, user: User, asked: OfPast) -> str:
    """A device's history, as CSV."""
    return as_csv(await device_history(console, user, asked))


async def report_html(console: Console, _: User, asked: OfPeriod) -> str:
    """The report on a period, as `mbmap report` writes it."""
    zone = parse_timezone(asked.zone)
    return await _report(console, asked, lambda found: report_page.as_page(found, zone))


async def report_csv(console: Console, _: User, asked: OfTable) -> str:
    """One table of the report on a period."""
    return await _report(console, asked, lambda found: report_page.as_csv(found, asked.table))


async def _report(
    console: Console, asked: OfPeriod | OfTable, write: Callable[[PeriodReport], str]
) -> str:
    """It may take long, and so stays out of the queue of questions, for which commands wait."""
    start, end, wait_s = period(_in_query(asked.at), _in_query(asked.until), time.time())
    if (state := console.coordinator.state_folder) is None:
        raise MbmapError("this coordinator keeps no history")
    await asyncio.sleep(wait_s)
    if console.reporting.locked():
        raise UnavailableError("another report is being made: ask again")
    async with console.reporting:
        return await asyncio.to_thread(lambda: write(report(state, start, end)))


async def plan(console: Console, _: User) -> FeatureCollection:
    """The confirmed plan, as GeoJSON."""
    return await console.ask(geojson)


async def iris(console: Console, _: User) -> str:
    """A line for each device, for IRIS's msgfeed protocol."""
    if not (console.coordinator.epoch and console.coordinator.connected):
        raise UnavailableError("this coordinator does not lead")
    return listings.iris_feed(console.snapshot())


async def metrics(console: Console, _: User) -> str:
    """Metrics for Prometheus."""
    return exposition(console)


async def health(console: Console, _: None) -> Health:
    """200 if this coordinator has its broker, its disk and a trusted clock, and otherwise 503."""
    own = console.shell.health()
    if not own["connected"]:
        raise UnavailableError("the coordinator has no broker")
    if own["storage_fault"]:
        raise UnavailableError("the coordinator cannot store anything")
    if own["clock"] == "untrusted":
        raise UnavailableError("the coordinator does not trust its clock")
    return Health("ok")


def _in_query(moment: str) -> float:
    """A + that was not escaped arrives as a space."""
    return parse_when(re.sub(r"^ |(?<=:\d\d) (?=\d\d:?\d\d$)|(?<=\.\d{3}) ", "+", moment)).at(
        time.time()
    )

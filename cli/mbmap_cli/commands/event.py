"""`mbmap event add`, `edit` and `end`."""

from collections.abc import Callable

import click

from mbmap.catalogue.records import Record
from mbmap.errors import InputError
from mbmap.files.event_facts import stated_whereabouts
from mbmap.files.road_cells import parse_payload
from mbmap.files.times import When, parse_when
from mbmap.model.entities import MAX_FACTOR, MAX_SIZE, MAX_TEXT_LENGTH, Link, Scope
from mbmap.operator.announcement import Announcement, located_facts, stated_facts
from mbmap.operator.client import Operator
from mbmap.operator.commands import add_event, edit_event, end_event
from mbmap.operator.view import FleetView
from mbmap.runtime.broker import Broker
from mbmap_cli import fleet_options, options
from mbmap_cli.operating import owner, send_change
from mbmap_cli.printing import printable


def _text(text: str) -> str:
    if not 0 < len(text.strip()) <= len(text) <= MAX_TEXT_LENGTH:
        raise InputError(f"the text needs 1 to {MAX_TEXT_LENGTH:,} characters")
    if text != text.encode(errors="replace").decode():
        raise InputError("the text is not valid UTF-8")
    return text


@click.group("event")
def command() -> None:
    """Announce, correct or withdraw an event."""


def _area(text: str) -> tuple[float, float, float, float]:
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise InputError("an area is four numbers: west, south, east and north") from None
    if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
        raise InputError("an area needs west below east and south below north, in degrees")
    return west, south, east, north


_FACTS = {
    "what": "Such as crash, stall or roadworks. Each sign then words the event for itself.",
    "closed": "all, some, shoulder or none.",
    "lanes_closed": "How many traffic lanes.",
    "lanes": "Of how many.",
    "side": "left, right, center or both.",
    "place": "The cross street or exit. With no --link or position, it says where.",
    "relation": "at, before or after that place.  [default: at]",
    "end_place": "Where a long event ends.",
    "road": "As signed, such as I-94.",
    "direction": "As signed, such as east.",
    "part": "main, exit, entrance, connector or street.  [default: the link's kind]",
    "only": "The vehicles that it is limited to.",
    "status": "reported, if it is unconfirmed.",
    "limit_kmh": "Of a speed_limit.",
}


def _fact_options(function: Callable[..., None]) -> Callable[..., None]:
    for fact, about in reversed(_FACTS.items()):
        flag = f"--{fact.replace('_', '-')}"
        function = click.option(flag, metavar="TEXT", help=about)(function)
    return function


@command.command()
@click.argument("name", metavar="ID", type=fleet_options.an_id)
@click.option("--link", multiple=True, help="Its link; repeat it for several.")
@click.option("--offset", type=options.Number(0, MAX_FACTOR), help="Metres along its first link.")
@click.option("--lon", type=options.Number(-180, 180), help="With --lat, its position.")
@click.option("--lat", type=options.Number(-90, 90))
@click.option("--heading", type=options.Number(0, 360), help="Of the traffic, in degrees.")
@click.option("--both-ways", is_flag=True, help="On both sides of the road there.")
@click.option("--area", type=_area, metavar="W,S,E,N", help="An alert for the devices in this box.")
@click.option("--everywhere", is_flag=True, help="An alert for the whole fleet.")
@click.option("--standing", is_flag=True, help="Only on signs that have nothing else to say.")
@click.option(
    "--severity", type=options.Number(0, MAX_FACTOR), help="Its weight.  [default: by its facts]"
)
@click.option("--start", type=parse_when, metavar="TIME", help="Like --end.  [default: now]")
@click.option(
    "--end",
    type=parse_when,
    metavar="TIME",
    help="ISO 8601 with a zone, or from now as in +30m.  [default: 24 hours, unless added again]",
)
@click.option("--text", type=_text, metavar="TEXT", help="What devices show, as it is typed.")
@click.option("--any-road", is_flag=True, help="Signs on other roads may show that text too.")
@_fact_options
@click.option("--size", type=click.IntRange(0, MAX_SIZE), help="[default: the text's length]")
@click.option("--payload", type=parse_payload, metavar="HEX", help="What an RSU sends for it.")
@click.option("--denm-cause", type=click.IntRange(0, 255), default=0, help="ETSI's cause code.")
@click.option("--critical", is_flag=True, help="It goes before all others on the devices upstream.")
@owner
@fleet_options.broker
@options.as_json
@fleet_options.config
def add(
    name: str,
    link: tuple[str, ...],
    offset: float | None,
    lon: float | None,
    lat: float | None,
    heading: float | None,
    both_ways: bool,
    area: tuple[float, float, float, float] | None,
    everywhere: bool,
    standing: bool,
    severity: float | None,
    start: When | None,
    end: When | None,
    text: str | None,
    any_road: bool,
    size: int | None,
    payload: bytes | None,
    denm_cause: int,
    critical: bool,
    owner: str,
    broker: Broker,
    as_json: bool,
    **stated: str | None,
) -> None:
    """Announce an event, by its facts or in your own text, with a message of the same id."""
    links = tuple(fleet_options.an_id(one) for several in link for one in several.split())
    if link and not links:
        raise InputError("--link is empty")
    where = stated_whereabouts(stated, lon, lat, heading, both_ways)
    if (links or area or everywhere) and lon is None and heading is None and not both_ways:
        where = None  # a place is then only for the words
    if sum(map(bool, (links, where, area, everywhere))) != 1 or (both_ways and not where):
        raise click.UsageError(
            "Give one of --link, --place, --lon with --lat, --area and --everywhere."
        )
    if where and offset is not None:
        raise click.UsageError("--offset goes with --link.")
    if standing and (links or where or critical):
        raise click.UsageError("--standing goes with --area or --everywhere, and not --critical.")
    facts = stated_facts(located_facts(stated, {}) if where else stated)
    scope = None if links or where else Scope(area, standing)
    if text is None and (scope or not facts):
        raise click.UsageError("Missing option '--text'." if scope else "Give --text or --what.")
    if severity is None and not (facts or standing):
        raise click.UsageError("Missing option '--severity'.")
    first_link: Link | None = None

    async def locate(operator: Operator) -> None:
        nonlocal links, offset, facts, first_link
        if where:
            location = await operator.locate(where)
            click.echo(printable(f"It is on {location.description}."), err=True)
            links, offset = location.links, location.offset_m
            facts = stated_facts(located_facts(stated, location.places))
        if facts and links:
            first_link = await operator.link(links[0])

    def records(fleet: FleetView, now: float) -> list[Record]:
        announcement = Announcement(
            id=name,
            links=links,
            offset_m=offset,
            scope=scope,
            facts=facts,
            text=text,
            any_road=any_road,
            severity=severity,
            start=None if start is None else start.at(now),
            end=None if end is None else end.at(now),
            size=size,
            payload=payload or b"",
            denm_cause=denm_cause,
        )
        event, message = announcement.bodies(first_link)
        return add_event(fleet, event, message, now, owner=owner, critical=critical)

    async def doubt(operator: Operator) -> str:
        cause = await operator.prospects(name)
        return cause and f"no device will show it: {cause}"

    send_change(broker, f"event {name}", records, as_json, [name], locate, doubt)


@command.command()
@click.argument("name", metavar="ID", type=fleet_options.an_id)
@click.option("--text", type=_text, metavar="TEXT", help="It takes the place of all its messages.")
@click.option(
    "--end",
    type=parse_when,
    metavar="TIME",
    help="ISO 8601 with a zone, or from now as in +30m. A feed's event then leaves its feed.",
)
@owner
@fleet_options.broker
@options.as_json
@fleet_options.config
def edit(
    name: str, text: str | None, end: When | None, owner: str, broker: Broker, as_json: bool
) -> None:
    """Correct an event's text or its end. All else stays, a critical mark and pins too."""
    if text is None and end is None:
        raise click.UsageError("Give --text, --end or both.")

    def records(fleet: FleetView, now: float) -> list[Record]:
        if end is None:
            return edit_event(fleet, name, now, owner=owner, text=text)
        return edit_event(fleet, name, now, owner=owner, text=text, end=end.at(now))

    async def doubt(operator: Operator) -> str:
        cause = await operator.prospects(name)
        return cause and f"no device will show it: {cause}"

    send_change(broker, f"edit of event {name}", records, as_json, [name], doubt=doubt)


@command.command()
@click.argument("name", metavar="ID", type=fleet_options.an_id)
@owner
@fleet_options.broker
@options.as_json
@fleet_options.config
def end(name: str, owner: str, broker: Broker, as_json: bool) -> None:
    """Withdraw an event, and with it every message that tells it."""
    send_change(
        broker,
        f"end of event {name}",
        lambda f, now: end_event(f, name, now, owner=owner),
        as_json,
        [name],
    )

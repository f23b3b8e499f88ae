"""Reads a problem or scenario folder."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from mbmap.collector import collector_paused
from mbmap.errors import InputError
from mbmap.files.event_facts import FACT_COLUMNS, read_facts
from mbmap.files.event_sites import at_location, events_sheet, read_locations
from mbmap.files.formulas import split_ids
from mbmap.files.road_cells import (
    LINK_COLUMNS,
    SignColumns,
    capacity_of,
    cause_of,
    face_of,
    metres,
    miss_of,
    parse_payload,
    road_of,
)
from mbmap.files.settings import Settings, read_settings
from mbmap.files.sheet import Cells, Faults, KnownIds, Sheet, given
from mbmap.files.switches import with_switches
from mbmap.files.text import misnamed
from mbmap.files.times import NoDateOrderError, NoZoneError, date_order, parse_time
from mbmap.files.whole_columns import sound_benefits, sound_flows
from mbmap.files.wkt import parse_line
from mbmap.files.writer import HOURLY_FILE, SWITCHES_FILE
from mbmap.geo.locating import Location
from mbmap.model.benefits import Benefit, Benefits
from mbmap.model.entities import (
    ANYONE,
    MAX_BENEFIT,
    MAX_ID_LENGTH,
    MAX_TEXT_LENGTH,
    Audience,
    Device,
    Event,
    Flow,
    Link,
    Message,
)
from mbmap.model.hourly_demand import PERIODS, HourlyDemand, Period
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.signs.multi import has_tags


@collector_paused()
def read_folder(folder: Path, faults: Faults | None = None) -> Scenario:
    """Raises the first fault as an InputError. `faults`, if given, collects them all."""
    scenario = _read(folder, Faults() if faults is None else faults)
    files = (path for path in folder.iterdir() if path.suffix in (".csv", ".toml"))
    edited = max((path.stat().st_mtime for path in files if path.is_file()), default=0.0)
    return dataclasses.replace(scenario, edited=edited)


def _read(folder: Path, faults: Faults) -> Scenario:
    if not folder.is_dir():
        raise InputError(f"{folder}: {'not a folder' if folder.exists() else 'no such folder'}")
    if (folder / "benefits.csv").exists():
        if (folder / "links.csv").exists():
            faults.doubts.append(f"{folder} has benefits.csv, so its roads and events are ignored")
        return _read_problem(folder, faults)
    if not any((folder / name).exists() for name in ("links.csv", "flows.csv", "events.csv")):
        raise InputError(
            f"{folder}: a problem needs benefits.csv, and a scenario links.csv; neither is here"
        )
    for name in "nodes.csv", "scenario.toml":
        if not (folder / name).exists() and (other := misnamed(folder / name)):
            faults.doubts.append(f"{folder / other} is ignored; did you mean to name it {name}?")
    return _read_scenario(folder, faults)


def _known(sheet: Sheet, name: str, kind: str, among: KnownIds | None) -> str:
    if not name:
        sheet.fault(f"{kind} is empty")
    elif among and name not in among.all:
        shown, hint = name[:MAX_ID_LENGTH], ""
        if other := among.look_alike(name):
            hint = f", which spells it {other[:MAX_ID_LENGTH]!a}, not {shown!a}"
        sheet.fault(f"unknown {kind} {shown!r}: it is not in {kind}s.csv{hint}")
    return name


def _several(
    sheet: Sheet, cells: Cells, column: str, kind: str, among: KnownIds | None
) -> tuple[str, ...]:
    cell = cells.get(column)
    if not cell:
        sheet.fault(f"{column} is empty")
        return ()
    names = tuple(dict.fromkeys(split_ids(cell)))
    if among and not among.all.issuperset(names):
        if cell in among.all:
            return (cell,)  # one id, with spaces in it
        if among.all.issuperset(re.split(r"[\s,;|]+", cell)):
            sheet.fault(f"{column} {cell[:40]!r} must have only spaces between its ids")
            return ()
    return tuple(_known(sheet, name, kind, among) for name in names)


def _text(sheet: Sheet, cells: Cells) -> str:
    text = cells.get("text", "")
    if len(text) > MAX_TEXT_LENGTH:
        sheet.fault(f"text is longer than {MAX_TEXT_LENGTH:,} characters")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _audience(sheet: Sheet, cells: Cells) -> Audience:
    if not (cells.get("language") or cells.get("class")):
        return ANYONE
    folded = {column: given(cells, column).casefold() for column in ("language", "class")}
    return Audience(*(text and sheet.id(folded, column) for column, text in folded.items()))


def _read_problem(folder: Path, faults: Faults) -> Scenario:
    devices = Sheet(folder / "devices.csv", faults, ("device", "capacity"), ("miss",))
    messages = Sheet(folder / "messages.csv", faults, ("message", "size"), ("text",))
    key = ("flow", "message", "device")
    benefits = Sheet(folder / "benefits.csv", faults, (*key, "benefit"), ("event",))
    devices.expect_numbers("miss")
    device_ids, message_ids = devices.ids("device"), messages.ids("message")

    def device(cells: Cells) -> Device:
        return Device(
            cells["device"], devices.size(cells, "capacity"), miss=miss_of(devices, cells)
        )

    def message(cells: Cells) -> Message:
        size = messages.size(cells, "size")
        return Message(cells["message"], size, (), text=_text(messages, cells))

    def benefit(cells: Cells) -> Benefit:
        for kind, among in ("message", message_ids), ("device", device_ids):
            if cells[kind]:  # an empty one is at fault already, as part of the key
                _known(benefits, cells[kind], kind, among)
        value = benefits.number(cells, "benefit", high=MAX_BENEFIT)
        return Benefit(cells["flow"], cells["message"], cells["device"], cells["event"], value)

    fleet = devices.read(device, ["device"])
    bare = messages.read(message, ["message"])
    entries: Sequence[Benefit] | None = sound_benefits(benefits, message_ids, device_ids)
    if entries is None:
        entries = benefits.read(benefit, (*key, "event"), defaults={"event": "message"})
    faults.stop_if_any()
    traffic = Benefits(entries)
    return Scenario(fleet, *traffic.catalogue(bare), traffic)


def _read_scenario(folder: Path, faults: Faults) -> Scenario:
    def sheet(name: str, required: str, optional: str = "") -> Sheet:
        return Sheet(folder / f"{name}.csv", faults, required.split(), optional.split())

    links = sheet("links", "link from to travel_time", "shape")
    flows = sheet("flows", "flow volume route", "language class")
    devices = sheet("devices", "device link", "capacity miss")
    events = events_sheet(folder / "events.csv", faults)
    messages = sheet("messages", "message size events weight", "text language class payload multi")
    nodes = sheet("nodes", "node lon lat") if (folder / "nodes.csv").exists() else None
    for_signs = SignColumns(devices, faults)
    settings = _read_settings(folder / "scenario.toml", faults, for_signs.has_signs)
    messages.expect_numbers("weight")
    link_ids, event_ids = links.ids("link"), events.ids("event")

    def message(cells: Cells) -> Message:
        size, weight = messages.size(cells, "size"), messages.number(cells, "weight", high=1)
        if weight == 0:
            messages.fault("weight is 0; it must be above 0, and at most 1")
        told = _several(messages, cells, "events", "event", event_ids)
        text, audience = _text(messages, cells), _audience(messages, cells)
        payload = parse_payload(given(cells, "payload"))
        multi = given(cells, "multi")[:MAX_TEXT_LENGTH] if has_tags(text) else ""
        return Message(cells["message"], size, told, weight, text, audience, payload, multi=multi)

    network, shapes = _read_links(links, for_signs)
    detectors, offsets_m = _read_detectors(folder / "detectors.csv", link_ids, for_signs)
    roads = Roads(
        links=network,
        flows=_read_flows(flows, network, link_ids),
        lead_curve=settings.lead_curve,
        positions=_read_positions(nodes, network) if nodes else {},
        shapes=shapes,
        detectors=detectors,
        detector_offsets_m=offsets_m,
    )
    locations = read_locations(events, roads, faults)
    scenario = Scenario(
        traffic=roads,
        devices=_read_devices(devices, link_ids, for_signs),
        events=_read_events(events, link_ids, locations, settings, for_signs),
        messages=messages.read(message, ["message"]),
        reading_cost=settings.reading_cost,
        guessed_volumes=settings.guessed_volumes,
        style=settings.style,
        policy=settings.policy,
        hourly=_read_hourly(folder / HOURLY_FILE, flows, settings, faults),
        travel_times=settings.travel_times,
    )
    faults.stop_if_any()
    return with_switches(scenario, folder / SWITCHES_FILE, faults)


def _read_settings(path: Path, faults: Faults, has_signs: bool) -> Settings:
    before = len(faults)
    try:
        settings = read_settings(path, faults, has_signs)
    except InputError as error:
        faults.add(str(error))
    if len(faults) > before:  # no time should be blamed for a setting that could not be read
        return Settings(timezone=ZoneInfo("UTC"), date_order="dmy")
    return settings


def _read_links(
    sheet: Sheet, for_signs: SignColumns
) -> tuple[list[Link], dict[str, list[tuple[float, float]]]]:
    shapes = {}

    def link(cells: Cells) -> Link:
        if given(cells, "shape"):
            try:
                shapes[cells["link"]] = points = parse_line(cells["shape"])
                if not all(abs(lon) <= 180 and abs(lat) <= 90 for lon, lat in points):
                    raise InputError("is not in degrees of longitude and latitude")
            except InputError as error:
                sheet.fault(f"shape {error}")
        ends = sheet.id(cells, "from"), sheet.id(cells, "to")
        return Link(cells["link"], *ends, sheet.number(cells, "travel_time"))

    links = sheet.read(link, ["link"])
    if roads := for_signs.read(sheet, "link", LINK_COLUMNS, road_of):
        links = [link._replace(**roads.get(link.id, {})) for link in links]
    return links, shapes


def _read_devices(sheet: Sheet, link_ids: KnownIds | None, for_signs: SignColumns) -> list[Device]:
    if not for_signs.has_signs:
        sheet.require("capacity")
    sheet.expect_numbers("miss")
    faces = for_signs.read(sheet, "device", ["face"], lambda _, cells: face_of(cells))
    offsets = for_signs.read(sheet, "device", ["offset"], _offset)

    def device(cells: Cells) -> Device:
        name, capacity = cells["device"], 0
        face = faces.get(name)
        if given(cells, "capacity") or not for_signs.has_signs:
            capacity = sheet.size(cells, "capacity")
        elif face:
            capacity = capacity_of(face)
        elif name in faces:  # otherwise its face is at fault already
            sheet.fault("capacity is empty, and so is face; a device needs one of them")
        link = _known(sheet, cells["link"], "link", link_ids)
        return Device(name, capacity, link, miss_of(sheet, cells), face, offsets.get(name))

    return sheet.read(device, ["device"])


def _offset(sheet: Sheet, cells: Cells) -> float | None:
    return metres(sheet, cells, "offset")


def _read_detectors(
    path: Path, link_ids: KnownIds | None, for_signs: SignColumns
) -> tuple[dict[str, str], dict[str, float]]:
    """Each one's link, and the offsets of those that have one."""
    if not path.exists():
        return {}, {}
    found, links = Faults(), {}
    sheet = Sheet(path, found, ("detector", "link"))

    def detector(cells: Cells) -> tuple[str, str]:
        return cells["detector"], _known(sheet, cells["link"], "link", link_ids)

    with suppress(InputError):  # too many faults to go on
        links = dict(sheet.read(detector, ["detector"]))
    if not (for_signs.accept(found, "the file is ignored") and links):
        return {}, {}
    offsets = for_signs.read(sheet, "detector", ["offset"], _offset)
    return links, {name: offset for name, offset in offsets.items() if offset is not None}


def _read_events(
    sheet: Sheet,
    link_ids: KnownIds | None,
    locations: Mapping[str, Location | None],
    settings: Settings,
    for_signs: SignColumns,
) -> list[Event]:
    order = settings.date_order or date_order(sheet.column("start") + sheet.column("end"))

    def time(cells: Cells, column: str) -> float | None:
        try:
            if given(cells, column):
                return parse_time(cells[column], settings.timezone, order)
        except NoZoneError as error:
            sheet.fault(f"{column} {error}, or set timezone in scenario.toml")
        except NoDateOrderError as error:
            sheet.fault(f'{column} {error}, or set date_order in scenario.toml to "dmy" or "mdy"')
        except InputError as error:
            sheet.fault(f"{column} {error}")
        return None

    def event(cells: Cells) -> Event:
        start, end = time(cells, "start"), time(cells, "end")
        if start is not None and end is not None and end < start:
            sheet.fault(f"end {cells['end']} is before start {cells['start']}")
        is_located = cells["event"] in locations
        sites = () if is_located else _several(sheet, cells, "link", "link", link_ids)
        severity, cause = sheet.number(cells, "severity"), cause_of(sheet, cells)
        return Event(cells["event"], sites, severity, start, end, cause)

    events = sheet.read(event, ["event"])
    facts = for_signs.read(sheet, "event", FACT_COLUMNS, lambda _, cells: read_facts(cells))
    offsets = for_signs.read(sheet, "event", ["offset"], _offset)
    events = [replace(e, facts=facts.get(e.id), offset_m=offsets.get(e.id)) for e in events]
    return [at_location(event, locations.get(event.id)) for event in events]


def _read_flows(sheet: Sheet, links: list[Link], link_ids: KnownIds | None) -> Sequence[Flow]:
    if flows := sound_flows(sheet, links, partial(_audience, sheet)):
        return flows
    number = {link.id: i for i, link in enumerate(links)}
    sources, targets = [link.source for link in links], [link.target for link in links]

    def checked(cells: Cells) -> tuple[int, ...]:
        route = tuple(number.get(name, -1) for name in split_ids(cells["route"]))
        if not route or -1 in route:
            # If this finds no fault, the link has spaces in its id, or its own line is at fault.
            names = _several(sheet, cells, "route", "link", link_ids)
            route = (number[names[0]],) if len(names) == 1 and names[0] in number else ()
        for before, after in pairwise(route):
            if targets[before] != sources[after] and targets[before] and sources[after]:
                sheet.fault(
                    f"the route is broken: link {links[before].id!r} ends at node "
                    f"{targets[before]!r}, but {links[after].id!r} starts at {sources[after]!r}"
                )
                break
        return route

    def flow(cells: Cells) -> Flow:
        volume, route = sheet.number(cells, "volume"), checked(cells)
        return Flow(cells["flow"], volume, route, _audience(sheet, cells))

    return sheet.read(flow, ["flow"])


def _read_hourly(
    path: Path, flows: Sheet, settings: Settings, faults: Faults
) -> HourlyDemand | None:
    if not path.exists():
        return None
    if not settings.timezone:
        faults.doubts.append(f"{path} is ignored until scenario.toml sets the timezone")
        return None
    sheet = Sheet(path, faults, ["flow"], list(map(str, PERIODS)))
    flow_ids = flows.ids("flow")
    columns = {str(period): period for period in PERIODS if sheet.has(str(period))}
    volumes: dict[Period, dict[str, float]] = defaultdict(dict)

    def add(cells: Cells) -> None:
        flow = _known(sheet, cells["flow"], "flow", flow_ids)
        for column, period in columns.items():
            if given(cells, column):
                volumes[period][flow] = sheet.number(cells, column)

    sheet.read(add, ["flow"])
    return HourlyDemand(settings.timezone, dict(volumes)) if volumes else None


def _read_positions(sheet: Sheet, links: list[Link]) -> dict[str, tuple[float, float]]:
    def position(cells: Cells) -> tuple[str, tuple[float, float]]:
        lon, lat = sheet.number(cells, "lon", -180, 180), sheet.number(cells, "lat", -90, 90)
        return cells["node"], (lon, lat)

    positions = dict(sheet.read(position, ["node"]))
    # A node need have no position, so no fault would show that one file has 7 and the other 7.0.
    ends = {node for link in links for node in (link.source, link.target)}
    unused = KnownIds(positions.keys() - ends)
    for node in sorted(ends - positions.keys()):
        if (other := unused.look_alike(node)) in positions:
            positions[node] = positions.pop(other)
    return positions

"""Writes a scenario folder, and any other CSV file."""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from mbmap.files.event_facts import FACT_COLUMNS, fact_cells
from mbmap.files.formulas import guarded
from mbmap.files.road_cells import LINK_COLUMNS
from mbmap.files.times import format_time
from mbmap.files.wkt import format_line
from mbmap.model.entities import Device, Event, Link, Message
from mbmap.model.hourly_demand import PERIODS
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario

HOURLY_FILE = "flows_by_hour.csv"
SWITCHES_FILE = "switches.csv"

Row = Sequence[object]


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Row]) -> None:
    """A cell that is a list or a tuple holds ids. No cell is left for a spreadsheet to run."""
    guarded_id = cache(guarded)

    def cell(value: object) -> object:
        if isinstance(value, list | tuple):
            return " ".join(map(guarded_id, value))
        # Some versions of csv leave a lone carriage return unquoted, and it ends the row.
        return guarded(re.sub("\r\n?", "\n", value)) if isinstance(value, str) else value

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(map(cell, row) for row in rows)


def write_scenario(scenario: Scenario, folder: Path, timezone: str | None = None) -> None:
    roads = scenario.traffic
    assert isinstance(roads, Roads)
    folder.mkdir(parents=True, exist_ok=True)

    def write(name: str, header: str, rows: Iterable[Row], *optional: Sequence[str]) -> None:
        columns = header.split()
        if optional:
            columns, rows = _without_empty(columns, optional, list(rows))
        write_sheet(folder / f"{name}.csv", columns, rows)

    ids = [link.id for link in roads.links]
    links = (_link_row(link, roads.shapes.get(link.id)) for link in roads.links)
    flows = ((f.id, f.volume, [ids[i] for i in f.route], *f.audience) for f in roads.flows)
    devices, switches = map(_device_row, scenario.devices), scenario.switches
    whole = scenario.switched_on()
    events, messages = map(_event_row, whole.events), map(_message_row, whole.messages)
    write("links", "link from to travel_time", links, LINK_COLUMNS, ["shape"])
    write("flows", "flow volume route language class", flows)
    write("devices", "device capacity link miss", devices, ["face"], ["offset"])
    write("events", "event link severity start end denm_cause", events, ["offset"], FACT_COLUMNS)
    write("messages", "message size events weight text language class payload", messages, ["multi"])
    if roads.positions:
        write("nodes", "node lon lat", ((node, *place) for node, place in roads.positions.items()))
    if roads.detectors:
        placed = ((*own, roads.detector_offsets_m.get(own[0])) for own in roads.detectors.items())
        write("detectors", "detector link", placed, ["offset"])
    if switches:
        rules = ((s.event.id, s.device, s.input, s.on, s.off, s.hold_s) for s in switches)
        write("switches", "event device input on off", rules, ["hold"])
    if scenario.hourly:
        hours = dict(sorted(scenario.hourly.volumes.items(), key=lambda h: PERIODS.index(h[0])))
        volumes = ([f.id, *(own.get(f.id) for own in hours.values())] for f in roads.flows)
        write_sheet(folder / HOURLY_FILE, ["flow", *map(str, hours)], volumes)
    settings = setting_lines(scenario, timezone).values()
    (folder / "scenario.toml").write_text("".join(f"{line}\n" for line in settings))


def setting_lines(scenario: Scenario, timezone: str | None) -> dict[str, str]:
    """What its scenario.toml has to say, by key."""
    assert isinstance(scenario.traffic, Roads)
    settings: dict[str, object] = {"lead_curve": scenario.traffic.lead_curve}
    if scenario.reading_cost:
        settings["reading_cost"] = scenario.reading_cost
    if scenario.guessed_volumes:
        settings["guessed_volumes"] = True
    if scenario.style != "mutcd":
        settings["style"] = scenario.style
    if scenario.policy and scenario.policy.situations != 1:
        settings["situations_per_sign"] = scenario.policy.situations
    if scenario.policy and scenario.policy.notice_hours:
        settings["notice_hours"] = scenario.policy.notice_hours
        timezone = scenario.policy.timezone
    if scenario.travel_times:
        settings["travel_times"] = True
    if timezone := scenario.hourly.zone.key if scenario.hourly else timezone:
        settings["timezone"] = timezone
    return {key: f"{key} = {json.dumps(value)}" for key, value in settings.items()}


def _without_empty(
    columns: list[str], optional: Sequence[Sequence[str]], rows: list[Row]
) -> tuple[list[str], list[Row]]:
    """The header and rows, less each group of optional columns in which no row has a value."""
    header, places = list(columns), list(range(len(columns)))
    start = len(columns)
    for group in optional:
        own = range(start, start + len(group))
        if any(row[place] not in (None, "") for row in rows for place in own):
            header += group
            places += own
        start += len(group)
    return header, [[row[place] for place in places] for row in rows]


def _link_row(link: Link, shape: Sequence[tuple[float, float]] | None) -> Row:
    road = link.road, link.direction, link.kind, link.place, link.length_m, link.lanes
    return link.id, link.source, link.target, link.travel_s, *road, shape and format_line(shape)


def _device_row(device: Device) -> Row:
    face = device.face and str(device.face)
    return device.id, device.capacity, device.link, device.miss or "", face, device.offset_m


def _event_row(event: Event) -> Row:
    start, end = (None if time is None else format_time(time) for time in (event.start, event.end))
    basics = event.id, event.links, event.severity, start, end, event.cause or ""
    return *basics, event.offset_m, *fact_cells(event.facts)


def _message_row(message: Message) -> Row:
    payload = f"0x{message.payload.hex()}" if message.payload else ""  # never a bare number
    basics = message.id, message.size, message.events, message.weight, message.text
    return *basics, *message.audience, payload, message.multi

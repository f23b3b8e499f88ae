"""Writes a scenario folder, and any other CSV file."""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from mbmap.files.formulas import guarded
from mbmap.files.times import format_time
from mbmap.files.wkt import format_line
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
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


def write_scenario(scenario: Scenario, folder: Path) -> None:
    roads = scenario.traffic
    assert isinstance(roads, Roads)
    folder.mkdir(parents=True, exist_ok=True)

    def write(name: str, header: str, rows: Iterable[Sequence[object]]) -> None:
        write_sheet(folder / f"{name}.csv", header.split(), rows)

    def time(seconds: float | None) -> str:
        return "" if seconds is None else format_time(seconds)

    def hexadecimal(payload: bytes) -> str:
        return f"0x{payload.hex()}" if payload else ""  # bare digits would pass for a number

    ids = [link.id for link in roads.links]
    flows = ((f.id, f.volume, [ids[i] for i in f.route], *f.audience) for f in roads.flows)
    devices = ((d.id, d.capacity, d.link, d.miss or "") for d in scenario.devices)
    events = (
        (e.id, e.links, e.severity, time(e.start), time(e.end), e.cause or "")
        for e in scenario.events
    )
    messages = (
        (m.id, m.size, m.events, m.weight, m.text, *m.audience, hexadecimal(m.payload))
        for m in scenario.messages
    )
    if shapes := {link: format_line(shape) for link, shape in roads.shapes.items()}:
        links = ((*link[:4], shapes.get(link.id, "")) for link in roads.links)
        write("links", "link from to travel_time shape", links)
    else:
        write("links", "link from to travel_time", (link[:4] for link in roads.links))
    write("flows", "flow volume route language class", flows)
    write("devices", "device capacity link miss", devices)
    write("events", "event link severity start end denm_cause", events)
    write("messages", "message size events weight text language class payload", messages)
    if roads.positions:
        write("nodes", "node lon lat", ((node, *place) for node, place in roads.positions.items()))
    (folder / "scenario.toml").write_text(f"lead_curve = {json.dumps(roads.lead_curve)}\n")

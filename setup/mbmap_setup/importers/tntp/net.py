"""A net file: a link on each line, with a free-flow time whose unit is seldom stated."""

import re
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from mbmap.model.entities import Link
from mbmap_setup.importers import units
from mbmap_setup.importers.network import Network
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.tntp.file import File

_INFINITE = ("inf", "infinity")
_STATED_TIME_UNIT = re.compile(r"(?:time|fftt)\s*[(\[](\w+)", re.IGNORECASE)
_STATED_LENGTH_UNIT = re.compile(r"length\s*[(\[](\w+)", re.IGNORECASE)


class _Row(NamedTuple):
    """A link, in the file's units."""

    id: str  # its place in the file, from 1
    source: str
    target: str
    length: float
    time: float


def read_net(net: File, time_unit_s: float | None, report: Report) -> Network:
    rows = _read_links(net, report)
    unit_s = time_unit_s or _likely_time_unit(net, rows, report)
    unit_m = _length_unit(net, rows, unit_s)
    links = [
        Link(
            row.id,
            row.source,
            row.target,
            round(row.time * unit_s, 6),
            length_m=round(row.length * unit_m, 1) if unit_m else None,
        )
        for row in rows
    ]
    nodes = {node for link in links for node in (link.source, link.target)}
    count = max(len(nodes), int(net.stated("NUMBER OF NODES") or 0))
    if count > len(nodes):
        report.warn(f"nodes without a link: {count - len(nodes):,} of {count:,}")
    first_through = net.stated("FIRST THRU NODE") or 1
    zones = {node for node in nodes if int(node) < first_through} if first_through > 1 else set()
    return Network(
        links,
        nodes=count,
        connectors=frozenset(
            number
            for number, link in enumerate(links)
            if link.travel_s == 0 or link.source in zones or link.target in zones
        ),
        may_turn=lambda before, after, vehicle: links[before].target not in zones,
    )


def _read_links(net: File, report: Report) -> list[_Row]:
    rows, count = [], 0
    for line in net.lines():
        fields = line.split()
        if not count and line[0].isalpha():
            continue  # headings, without the ~
        if len(fields) < 5:
            raise net.fault("a link needs its two nodes, capacity, length and free-flow time")
        count += 1
        length, is_infinite = net.number(fields[3], "length"), fields[4].lower() in _INFINITE
        if is_infinite and length:
            report.drop("link", str(count), "its free-flow time is infinite")
            continue
        # Without a length it is a zone's connector, whose time came of a division by 0.
        time = 0 if is_infinite else net.number(fields[4], "free-flow time")
        rows.append(_Row(str(count), net.node(fields[0]), net.node(fields[1]), length, time))
    if count < (stated := net.stated("NUMBER OF LINKS") or 0):
        raise net.fault(f"{stated:,.0f} links are stated, but the file ends after {count:,}")
    return rows


def _length_unit(net: File, rows: Sequence[_Row], unit_s: float) -> float | None:
    """Metres in the unit that the header names, if that gives believable speeds."""
    stated = _STATED_LENGTH_UNIT.search(net.text[:5000])
    metres = units.METRES.get(units.unit_named(stated[1]) or "") if stated else None
    paces = [row.length / row.time for row in rows if row.time and row.length]
    return (
        metres
        if metres and paces and units.is_usual_speed(median(paces) * metres / unit_s)
        else None
    )


def _likely_time_unit(net: File, rows: Sequence[_Row], report: Report) -> float:
    """Seconds in the unit of the free-flow times: minutes, unless that makes no road's speed."""
    stated = _STATED_TIME_UNIT.search(net.text[:5000])
    named = units.unit_named(stated[1]) if stated else None
    unit = named if named in units.SECONDS else "min"
    timed = [row for row in rows if row.time and row.length]
    if not timed:
        return units.SECONDS[unit]
    if len(timed) > 100 and len({row.time for row in timed}) == 1:
        report.warn(f"{net.path}: every link has the same free-flow time, {timed[0].time:g}")
    length = median(row.length for row in timed)
    pace = median(row.length / row.time for row in timed)
    fitting = [
        candidate
        for candidate in (unit, *units.SECONDS)
        for metres in units.METRES.values()
        if units.is_usual_length(length * metres)
        and units.is_usual_speed(pace * metres / units.SECONDS[candidate])
    ]
    chosen = fitting[0] if fitting and len(timed) >= units.ENOUGH_LINKS else unit
    if unit not in fitting:
        words = {"min": "minutes", "h": "hours", "s": "seconds"}
        report.warn(
            f"{net.path}: free-flow times in {words[unit]} give no believable speed in any unit "
            f"of length (the median link is {length:g} long and takes {length / pace:.3g}). "
            f"They were read as {words[chosen]}; --time-unit overrides that"
        )
    return units.SECONDS[chosen]

"""A trips file: pairs of `destination : number;` under each `Origin`."""

import math
import re
from functools import cache

from mbmap_setup.importers.network import Demand, Network
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.tntp.file import File

_ORIGIN = re.compile(r"origin\s*([^\s:;]*)", re.IGNORECASE)
_PAIR = re.compile(r"(?<![^\s;])([^\s:;,]+)\s*[:,]\s*([^\s:;]+)")


def add_trips(file: File, network: Network, demand: Demand, report: Report) -> None:
    ways, node = cache(network.ways_at), cache(file.node)
    origin, numbers = "", []
    for line in file.lines():
        if heading := _ORIGIN.match(line):
            origin, line = node(heading[1]), line[heading.end() :]
        pairs = _PAIR.findall(line)
        if (pairs and not origin) or _PAIR.sub("", line).strip(" \t;"):
            raise file.fault("expected `Origin N`, and then pairs of `destination : trips;`")
        for end, text in pairs:
            numbers.append(file.number(text, "the number of trips"))
            demand.add_between(origin, node(end), numbers[-1], ways, report)
    total, stated = math.fsum(numbers), file.stated("TOTAL OD FLOW")
    if stated and not math.isclose(total, stated, rel_tol=1e-4):
        report.warn(f"{file.path}: {stated:,.1f} trips are stated, but the file has {total:,.1f}")
    demand.total += total

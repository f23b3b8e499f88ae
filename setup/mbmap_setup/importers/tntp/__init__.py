"""TNTP, the format of the Transportation Networks for Research collection."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from mbmap.errors import InputError
from mbmap.files.documents import read_document
from mbmap.files.geojson import features_in
from mbmap_setup.importers.network import Demand, Network
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.tntp import geometry
from mbmap_setup.importers.tntp.file import File
from mbmap_setup.importers.tntp.net import read_net

_ORIGIN = re.compile(r"origin\s*([^\s:;]*)", re.IGNORECASE)
_PAIR = re.compile(r"(?<![^\s;])([^\s:;,]+)\s*[:,]\s*([^\s:;]+)")
_SUFFIXES = {".tntp", ".txt", ".geojson"}  # of the files that are looked at in a folder
_PACKED = (".gz", ".bz2", ".zip")


def read_tntp(
    paths: Sequence[Path], report: Report, time_unit_s: float | None, crs: str | None
) -> tuple[Network, Demand | None]:
    files = _files_by_kind(paths, report)
    if len(files["net"]) != 1:
        found = ", ".join(path.name for path in files["net"]) or "none"
        raise InputError(f"{paths[0]}: one TNTP net file is needed; found {found}")
    network = read_net(File(files["net"][0]), time_unit_s, report)
    # GeoJSON goes first: it says which projection it is in, and a node file does not.
    for path in (files["points"] + files["nodes"])[:1]:
        network.positions = geometry.read_positions(path, network.links, crs, report)
    for path in files["lines"]:
        network.shapes |= geometry.read_shapes(path, network.links, network.positions, crs, report)
    if files["trips"][1:]:
        report.warn(f"the trips of {', '.join(path.name for path in files['trips'])} were added up")
    demand = Demand()
    for path in files["trips"]:
        _add_trips(File(path), network, demand, report)
    return network, demand if files["trips"] else None


def _files_by_kind(paths: Sequence[Path], report: Report) -> dict[str, list[Path]]:
    files: dict[Path, Path] = {}
    for path in paths:
        for file in sorted(path.iterdir()) if path.is_dir() else [path]:
            if file == path or _is_likely(file):
                files.setdefault(file.resolve(), file)
    kinds = defaultdict(list)
    for file in files.values():
        kinds[kind := _kind(file)].append(file)
        if not kind and file in paths:
            report.warn(f"{file} was not used: it is not a TNTP net, trips or node file")
    return kinds


def _is_likely(file: Path) -> bool:
    """An archive that was unpacked beside itself is not: its trips would count twice."""
    if file.name.startswith(".") or not file.is_file():
        return False
    if file.suffix.lower() in _PACKED and (file := file.with_suffix("")).exists():
        return False
    return file.suffix.lower() in _SUFFIXES


def _kind(path: Path) -> str:
    if path.suffix.lower() in geometry.GEOJSON:
        features, _ = features_in(read_document(path), path)
        if any(map(geometry.ends_of, features)):
            return "lines"
        return "points" if any(map(geometry.node_of, features)) else ""
    file, name = File(path), re.sub(r"(\.\w{2,4})+$", "", path.name.lower())
    first = next(file.lines(), "").lower()
    if "TOTAL OD FLOW" in file.metadata or first.startswith("origin") or name.endswith("trips"):
        return "trips"
    if name.endswith(("flow", "flows")):  # a solution, which may have a net file's metadata
        return ""
    if "NUMBER OF LINKS" in file.metadata or name.endswith("net"):
        return "net"
    return "nodes" if first.startswith("node") or name.endswith(("node", "nodes")) else ""


def _add_trips(file: File, network: Network, demand: Demand, report: Report) -> None:
    """A trips file has pairs of `destination : number;` under each `Origin`."""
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

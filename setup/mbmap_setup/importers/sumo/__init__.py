"""SUMO: a net with its route and additional files, or a .sumocfg that names them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element

from mbmap.errors import InputError
from mbmap_setup.importers.network import Demand, Network
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.sumo.departures import VEHICLES, Departures, departures_of, span_of
from mbmap_setup.importers.sumo.files import Files
from mbmap_setup.importers.sumo.itineraries import Itineraries
from mbmap_setup.importers.sumo.net import read_net


def read_sumo(
    paths: Sequence[Path], report: Report, crs: str | None
) -> tuple[Network, Demand | None]:
    files = Files(paths, report)
    if len(files.nets) != 1:
        found = ", ".join(path.name for path, _ in files.nets) or "none"
        raise InputError(f"{paths[0]}: one SUMO net (.net.xml) is needed; found {found}")
    network, edges = read_net(*files.nets.pop(), crs, report)
    return network, _read_demand(files, network, edges, report)


def _read_demand(
    files: Files, network: Network, edges: Mapping[str, int], report: Report
) -> Demand | None:
    """None if the files have no vehicle."""
    if not (listed := list(_vehicles(files, report))):
        return None
    itineraries = Itineraries([root for _, root in files.others], network, edges, report)
    span = span_of([departures for _, _, departures in listed], files.span)
    demand, times_s = Demand(), set[float]()
    for path, element, departures in listed:
        name, running = element.get("id") or element.tag, departures.within(span)
        times_s.update(running.times_s)
        if running.number:
            demand.total += running.number
            with _blaming(path, element):
                demand.trips += itineraries.trips(element, name, running.number)
        elif departures.number:
            demand.total += departures.number
            reason = "it sets out before the simulation begins, or after it ends"
            report.drop("flow", name, reason, departures.number)
    span_s = max(times_s, default=0) - min(times_s, default=0)
    # Departures all at one moment say nothing about a rate.
    demand.hours = math.ceil(span_s / 60) / 60 or 1.0
    return demand


def _vehicles(files: Files, report: Report) -> Iterator[tuple[Path, Element, Departures]]:
    """Each vehicle, trip and flow, once."""
    ids = {e.get("id") for _, root in files.others for e in root.findall("vehicle")}
    seen = set[tuple[str, float]]()
    for path, root in files.others:
        for element in _travellers(root):
            name = element.get("id", "")
            if element.tag in ("person", "personFlow", "container", "containerFlow"):
                report.drop("traveller", name, "it is not a vehicle")
            if element.tag not in VEHICLES:
                continue
            with _blaming(path, element):
                departures = departures_of(element, files.span)
            start_s = round(min(departures.times_s, default=-1), 2)
            # duarouter copies a trip under its own id, and a flow f as the vehicles f.0, f.1, ...
            is_copied = element.tag == "flow" and f"{name}.0" in ids
            if is_copied or (name and (name, start_s) in seen):
                report.drop("repeat", name, "one with this id and departure was read before")
            else:
                seen.add((name, start_s))
                yield path, element, departures


@contextmanager
def _blaming(path: Path, element: Element) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {element.tag} {element.get('id', '')!r}: {error}") from None


def _travellers(root: Element) -> Iterator[Element]:
    for element in root:
        if element.tag == "interval":
            times = {key: element.attrib[key] for key in ("begin", "end") if key in element.attrib}
            for flow in element:
                flow.attrib = times | flow.attrib
                yield flow
        else:
            yield element

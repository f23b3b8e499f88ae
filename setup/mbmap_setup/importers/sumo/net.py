"""A SUMO net, as sumolib reads it."""

from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from sumolib.net import NetReader
from sumolib.net.lane import SUMO_VEHICLE_CLASSES

from mbmap.errors import InputError
from mbmap.files.road_cells import MAX_LANES
from mbmap.files.road_names import bound_of, known_name
from mbmap.model.entities import MAX_FACTOR, Link
from mbmap_setup.importers.junctions import kind_of, name_junctions
from mbmap_setup.importers.network import Network, distinct_ids
from mbmap_setup.importers.projection import check_projection, is_lon_lat, to_lon_lat
from mbmap_setup.importers.report import Report

OFF_ROAD = {
    *("pedestrian", "wheelchair", "bicycle", "scooter", "ship", "aircraft", "drone", "container"),
    *("tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"),
}
_RENAMED = {
    "public_emergency": "emergency",
    "public_authority": "authority",
    "public_army": "army",
    "public_transport": "bus",
    "transport": "truck",
    "lightrail": "tram",
    "cityrail": "rail_urban",
    "rail_slow": "rail",
}
_ALL: set[str] = SUMO_VEHICLE_CLASSES - _RENAMED.keys()


def current_name(name: str) -> str:
    return _RENAMED.get(name, name)


def allowed(allow: str, disallow: str) -> set[str]:
    """By the two attributes of a lane or a connection. sumolib misreads `all` and older names."""
    names = set(map(current_name, (allow or disallow).split()))
    listed = _ALL if "all" in names else names
    return listed if allow else _ALL - listed


def read_net(
    path: Path, root: Element, crs: str | None, report: Report
) -> tuple[Network, dict[str, int]]:
    """The network, and the number in it of each edge."""
    net = _parsed(path, root)
    edges, times = [], []
    for edge in net.getEdges():
        lanes = [lane for lane in edge.getLanes() if lane.getPermissions() - OFF_ROAD]
        speed = max((lane.getSpeed() for lane in lanes), default=0)
        if not speed > 0:
            report.drop("link", edge.getID(), "no road vehicle may use it")
        elif not 0 <= edge.getLength() / speed <= MAX_FACTOR:
            raise InputError(f"{path}: edge {edge.getID()!r} has a length of {edge.getLength()}")
        else:
            edges.append(edge)
            times.append(round(edge.getLength() / speed, 3))
    ids = distinct_ids([edge.getID() for edge in edges])
    junctions = net.getNodes()
    nodes = dict(zip(junctions, distinct_ids([j.getID() for j in junctions], " "), strict=True))
    following = cache(lambda link, vehicle: edges[link].getAllowedOutgoing(vehicle))
    network = Network(
        [
            _described(
                Link(name, nodes[edge.getFromNode()], nodes[edge.getToNode()], seconds), edge
            )
            for name, edge, seconds in zip(ids, edges, times, strict=True)
        ],
        nodes=len(nodes),
        connectors=frozenset(n for n, edge in enumerate(edges) if edge.getFunction()),
        may_turn=lambda before, after, vehicle: edges[after] in following(before, vehicle),
    )
    network.links = name_junctions(network)

    location = root.find("location")
    stated = "" if location is None else location.get("projParameter", "")
    if not crs and len(stated) > 1:  # "!" and "-" stand for no true projection
        check_projection(crs := stated, path, "--crs")
    numbers = {edge.getID(): number for number, edge in enumerate(edges)}
    if not crs:
        report.warn(f"{path}: the net has no projection, so no coordinates; --crs can name one")
        return network, numbers
    try:
        east, north = net.getLocationOffset()[:2] if location is not None else (0, 0)
        lines = [[j.getCoord() for j in junctions], *(e.getShape(True) for e in edges)]
    except (TypeError, ValueError, IndexError):
        raise InputError(f"{path}: its netOffset, or a junction's place, is missing") from None
    points = to_lon_lat([(x - east, y - north) for line in lines for x, y in line], crs)
    if all(map(is_lon_lat, points)):
        stream = iter(points)
        places, *shapes = (list(islice(stream, len(line))) for line in lines)
        network.positions = dict(zip(nodes.values(), places, strict=True))
        network.shapes = {name: s for name, s in zip(ids, shapes, strict=True) if s[2:]}
    else:
        report.warn_of_coordinates(str(path), crs)
    return network, numbers


def _described(link: Link, edge: Any) -> Link:
    """netconvert keeps a road's name and type, and on request its OpenStreetMap `ref`."""
    name = edge.getParams().get("ref", "").partition(";")[0] or edge.getName() or ""
    lanes = sum(1 for lane in edge.getLanes() if lane.getPermissions() - OFF_ROAD)
    return link._replace(
        road=known_name(name),
        direction=bound_of(name),
        kind=None if edge.getFunction() else kind_of(edge.getType() or ""),
        length_m=min(edge.getLength(), MAX_FACTOR),
        lanes=min(lanes, MAX_LANES),
    )


def _parsed(path: Path, root: Element) -> Any:
    """sumolib builds the net, from XML that was parsed safely and within limits."""
    reader = NetReader(withFoes=False, withMacroConnectors=True)

    def visit(element: Element) -> None:
        try:
            reader.startElement(element.tag, _plain(element.attrib))
            for child in element:
                visit(child)
            reader.endElement(element.tag)
        except InputError:
            raise
        except (LookupError, ValueError, TypeError, AttributeError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            name = element.get("id") or element.get("from") or ""
            raise InputError(f"{path}: {element.tag} {name!r} is not valid: {cause}") from None

    for element in root:
        visit(element)
    return reader.getNet()


def _plain(attributes: dict[str, str]) -> dict[str, str]:
    """In the spellings that sumolib understands."""
    if attributes.get("function") == "normal":
        attributes["function"] = ""
    allow, disallow = attributes.pop("allow", ""), attributes.pop("disallow", "")
    if allow or disallow:
        attributes["allow"] = " ".join(allowed(allow, disallow))
    return attributes

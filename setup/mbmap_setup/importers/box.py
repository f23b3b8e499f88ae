"""Cuts a network, and the flows on it, to a box of longitudes and latitudes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import shapely

from mbmap.errors import InputError
from mbmap.model.entities import Flow
from mbmap_setup.importers.network import Network, Route, distinct_ids
from mbmap_setup.importers.report import Report

Box = tuple[float, float, float, float]  # west, south, east, north
OUTSIDE = "it is outside the box"


def cut_network(network: Network, box: Box, report: Report) -> Network:
    """With the links that lie in the box, wholly or in part."""
    if not network.is_drawn:
        raise InputError("the network has no longitudes and latitudes, so --box cannot cut it")
    west, south, east, north = box
    spans = [(west, east)] if west < east else [(west, 180), (-180, east)]
    area = shapely.union_all([shapely.box(left, south, right, north) for left, right in spans])
    shapely.prepare(area)
    kept = []
    for number, link in enumerate(network.links):
        if (line := network.line_of(link)) and area.intersects(shapely.linestrings(line)):
            kept.append(number)
        else:
            report.drop("link", link.id, OUTSIDE)
    if not kept:
        raise InputError("no link lies in --box; its order is west, south, east, north")
    links = [network.links[number] for number in kept]
    ids, nodes = (
        {link.id for link in links},
        {n for link in links for n in (link.source, link.target)},
    )
    return replace(
        network,
        links=links,
        nodes=len(nodes),
        positions={node: point for node, point in network.positions.items() if node in nodes},
        shapes={link: shape for link, shape in network.shapes.items() if link in ids},
        connectors=frozenset(new for new, old in enumerate(kept) if old in network.connectors),
        avoided=frozenset(new for new, old in enumerate(kept) if old in network.avoided),
        may_turn=lambda a, b, vehicle: network.may_turn(kept[a], kept[b], vehicle),
        stations=[station for station in network.stations if station.link in ids],
    )


def cut_flows(flows: Sequence[Flow], whole: Network, part: Network, report: Report) -> list[Flow]:
    """Each passage through the box is a flow, so traffic that only crosses it still counts."""
    numbers = {link.id: number for number, link in enumerate(part.links)}
    renumbered = [numbers.get(link.id, -1) for link in whole.links]
    volumes: dict[Route, float] = defaultdict(float)
    names: dict[Route, str] = {}
    for flow in flows:
        runs = groupby((renumbered[link] for link in flow.route), lambda link: link >= 0)
        passages = [tuple(links) for is_inside, links in runs if is_inside]
        if not passages:
            report.drop("flow", flow.id, OUTSIDE, flow.volume)
        for route in passages:
            volumes[route] += flow.volume
            names.setdefault(route, flow.id)
    ids = distinct_ids(list(names.values()))
    return [Flow(name, volumes[route], route) for name, route in zip(ids, names, strict=True)]

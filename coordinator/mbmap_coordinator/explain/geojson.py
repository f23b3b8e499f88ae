"""The confirmed plan as GeoJSON: a point for each device, and lines for each event."""

from typing import Any, Literal, TypedDict

from mbmap.files.times import format_time
from mbmap.model.entities import Link
from mbmap.model.network import Roads
from mbmap_coordinator.explain.snapshot import FleetSnapshot


class Feature(TypedDict):
    """Without coordinates, the geometry is null."""

    type: Literal["Feature"]
    geometry: dict[str, Any] | None
    properties: dict[str, Any]


class FeatureCollection(TypedDict):
    type: Literal["FeatureCollection"]
    features: list[Feature]


def line_of(roads: Roads, link: Link) -> list[tuple[float, float]]:
    """Its longitudes and latitudes; none if an end has no position."""
    ends = [roads.positions[n] for n in (link.source, link.target) if n in roads.positions]
    return list(roads.shapes.get(link.id) or (ends if len(ends) == 2 else ()))


def geojson(snapshot: FleetSnapshot) -> FeatureCollection:
    roads, features = snapshot.roads, []
    links = {link.id: link for link in roads.links} if roads else {}

    def line(name: str | None) -> list[list[float]]:
        return [*map(list, line_of(roads, links[name]))] if roads and name in links else []

    for device in snapshot.scenario.devices:
        shown = [
            snapshot.messages[m]
            for m in snapshot.carried.get(device.id, ())
            if m in snapshot.messages
        ]
        points = line(device.link)
        properties: dict[str, Any] = {
            "kind": "device",
            "device": device.id,
            "link": device.link,
            "online": device.id in snapshot.online,
            "capacity": device.capacity,
            "used": sum(message.size for message in shown),
            "messages": [message.id for message in shown],
            "texts": [snapshot.text_on(device.id, message) for message in shown],
        }
        features.append(_feature("Point", points[0] if points else [], properties))
    critical = {event.id for event in snapshot.rules.critical}
    for event in snapshot.active.events:
        properties = {
            "kind": "event",
            "event": event.id,
            "links": list(event.links),
            "severity": event.severity,
            "critical": event.id in critical,
            "end": None if event.end is None else format_time(event.end),
            "devices": list(snapshot.carriers.get(event.id, ())),
        }
        lines = [*filter(None, map(line, event.links))]
        features.append(_feature("MultiLineString", lines, properties))
    return FeatureCollection(type="FeatureCollection", features=features)


def _feature(kind: str, coordinates: list[Any], properties: dict[str, Any]) -> Feature:
    geometry = {"type": kind, "coordinates": coordinates} if coordinates else None
    return Feature(type="Feature", geometry=geometry, properties=properties)

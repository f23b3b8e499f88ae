"""What OpenStreetMap's tags mean for a car."""

import re

from osmium.osm import TagList

from mbmap_setup.importers.units import USUAL_KMH

IMPLICIT_KMH = {"urban": 50, "rural": 90, "nsl_single": 97, "nsl_dual": 113, "walk": 7, "none": 130}
CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "bus", "psv", "military"}
# The barriers that stop a car unless a tag lets it through. Others stop it only if a tag says so.
SOLID = {"bollard", "block", "jersey_barrier", "cycle_barrier", "bus_trap", "planter", "chain"}

_CARS = "motorcar", "motor_vehicle", "vehicle", "access"  # the most specific decides


def why_closed(tags: TagList) -> str | None:
    """Of a way with a highway tag."""
    if tags["highway"] not in USUAL_KMH or tags.get("area") == "yes":
        return "it is not a road for cars"
    if tags.get("service") in ("driveway", "parking_aisle") or not any(speeds_kmh(tags)):
        return "it is private, or closed to cars"
    return None


def speeds_kmh(tags: TagList) -> tuple[float | None, float | None]:
    """Along a road and against it. None where it cannot be driven in that direction."""
    kind = tags["highway"]
    is_implied = kind.startswith("motorway") or tags.get("junction") in ("roundabout", "circular")
    oneway = _first(tags, *(f"oneway:{key}" for key in _CARS), "oneway") or ("yes" * is_implied)

    def kmh(side: str, against: tuple[str, ...]) -> float | None:
        access = _first(tags, *(name for key in _CARS for name in (f"{key}:{side}", key)))
        if oneway in against or _is_closed(access):
            return None
        limit = _first(tags, f"maxspeed:{side}", "maxspeed", "maxspeed:type", "zone:maxspeed")
        return _kmh(limit) or USUAL_KMH[kind]

    return kmh("forward", ("-1", "reverse")), kmh("backward", ("yes", "true", "1"))


def is_barrier(tags: TagList) -> bool:
    """Of a node."""
    if "barrier" not in tags:
        return False
    access = _first(tags, *_CARS)
    return _is_closed(access) if access else tags["barrier"] in SOLID


def _first(tags: TagList, *keys: str) -> str:
    return next((tags[key] for key in keys if key in tags), "")


def _is_closed(access: str) -> bool:
    return all(value.strip() in CLOSED for value in access.split(";"))


def _kmh(maxspeed: str) -> float | None:
    """From 50, 30 mph, 50;30, FR:urban, DE:zone30 and the like."""
    if found := re.search(r"(\d{1,3}(?:\.\d+)?) ?(mph|knots)?", maxspeed):
        return float(found[1]) * {"mph": 1.609344, "knots": 1.852}.get(found[2], 1)
    return IMPLICIT_KMH.get(maxspeed.rpartition(":")[2])

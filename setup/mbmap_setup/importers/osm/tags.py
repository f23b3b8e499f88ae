"""What OpenStreetMap's tags mean for a car, and for those whom the user admits besides."""

import re
from typing import NamedTuple

from osmium.osm import TagList

from mbmap_setup.importers.units import USUAL_KMH

IMPLICIT_KMH = {"urban": 50, "rural": 90, "nsl_single": 97, "nsl_dual": 113, "walk": 7, "none": 130}
CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "bus", "psv", "military"}
# The barriers that stop a car unless a tag lets it through. Others stop it only if a tag says so.
SOLID = {"bollard", "block", "jersey_barrier", "cycle_barrier", "bus_trap", "planter", "chain"}
PRIVATE = {"private", "agricultural", "forestry", "military"}
FOOTWAYS = {"footway", "pedestrian", "path", "steps", "cycleway", "track", "corridor", "bridleway"}
WALKING_KMH = 5

_CARS = "motorcar", "motor_vehicle", "vehicle", "access"  # the most specific decides
_WALKERS = "foot", "access"


class Access(NamedTuple):
    """Which ways are taken beside the public roads, as for a port, a campus or a festival."""

    private: bool = False
    footways: bool = False

    def why_closed(self, tags: TagList) -> str | None:
        """Of a way with a highway tag."""
        kind = tags["highway"]
        if kind in FOOTWAYS and not self.footways:
            return "it is not a road for cars; --footways takes it"
        if kind not in FOOTWAYS and (kind not in USUAL_KMH or tags.get("area") == "yes"):
            return "it is not a road for cars"
        if _is_for_carpools(tags):
            return "it is only for carpools"
        if _first(tags, *(f"oneway:{key}" for key in _CARS), "oneway") == "reversible":
            return "it is reversible, and the map does not say when it runs which way"
        is_driveway = tags.get("service") in ("driveway", "parking_aisle")
        if (is_driveway and not self.private) or not any(self.speeds_kmh(tags)):
            advice = "" if self.private else "; --private takes a private one"
            return f"it is private, or closed to cars{advice}"
        return None

    def speeds_kmh(self, tags: TagList) -> tuple[float | None, float | None]:
        """Along a way and against it. None where it cannot be used in that direction."""
        kind = tags["highway"]
        if kind in FOOTWAYS:
            return (None, None) if self._bars_walkers(tags) else (WALKING_KMH, WALKING_KMH)
        oneway = _first(tags, *(f"oneway:{key}" for key in _CARS), "oneway")
        is_implied = kind.startswith("motorway") or tags.get("junction") in (
            "roundabout",
            "circular",
        )
        if is_implied and not oneway:
            oneway = "yes"

        def kmh(side: str, against: tuple[str, ...]) -> float | None:
            access = _first(tags, *(name for key in _CARS for name in (f"{key}:{side}", key)))
            if oneway in against:
                return None
            if self._is_closed(access):
                return WALKING_KMH if self.footways and not self._bars_walkers(tags) else None
            limit = _first(tags, f"maxspeed:{side}", "maxspeed", "maxspeed:type", "zone:maxspeed")
            return _kmh(limit) or USUAL_KMH[kind]

        return kmh("forward", ("-1", "reverse")), kmh("backward", ("yes", "true", "1"))

    def is_barrier(self, tags: TagList) -> bool:
        """Of a node."""
        if "barrier" not in tags:
            return False
        if self.footways:
            return self._bars_walkers(tags)
        access = _first(tags, *_CARS)
        return self._is_closed(access) if access else tags["barrier"] in SOLID

    def _bars_walkers(self, tags: TagList) -> bool:
        return self._is_closed(_first(tags, *_WALKERS))

    def _is_closed(self, access: str) -> bool:
        closed = CLOSED - PRIVATE if self.private else CLOSED
        return all(value.strip() in closed for value in access.split(";"))


def turn_rule(tags: TagList) -> str | None:
    """`no` or `only`, of a restriction that binds every car at all times."""
    rule = _first(tags, *(f"restriction:{key}" for key in _CARS), "restriction")
    found = re.fullmatch(r"(no|only)_(\w+_turn|straight_on|entry|exit)", rule)
    is_exempt = {"motorcar", "motor_vehicle"} & set(re.findall(r"\w+", _first(tags, "except")))
    is_timed = any(key in tags for key in ("day_on", "hour_on", "time"))
    return found[1] if found and not (is_exempt or is_timed) else None


def _is_for_carpools(tags: TagList) -> bool:
    """A road with one carpool lane among others is not."""
    lanes = set(_first(tags, "hov:lanes").split("|"))
    is_marked = tags.get("hov") in ("designated", "only") and "hov:lanes" not in tags
    return is_marked or lanes == {"designated"} or _first(tags, *_CARS) == "hov"


def _first(tags: TagList, *keys: str) -> str:
    return next((tags[key] for key in keys if key in tags), "")


def _kmh(maxspeed: str) -> float | None:
    """From 50, 30 mph, 50;30, FR:urban, DE:zone30 and the like."""
    if found := re.search(r"(\d{1,3}(?:\.\d+)?) ?(mph|knots)?", maxspeed):
        return float(found[1]) * {"mph": 1.609344, "knots": 1.852}.get(found[2], 1)
    return IMPLICIT_KMH.get(maxspeed.rpartition(":")[2])

"""What OpenStreetMap knows of a road's number, signed direction, name and exits."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from mbmap.files.road_cells import MAX_LANES
from mbmap.files.road_names import bound_of, direction_named, known_name, place_name, tidy_name
from mbmap.geo.heading import compass
from mbmap.model.facts import Direction

# The tags of a way or of a motorway junction that are read here.
NAME_KEYS = (
    *("ref", "name", "direction", "junction:ref", "exit_to", "maxspeed"),
    *("destination", "destination:street", "destination:ref"),
    *("lanes", "lanes:forward", "lanes:backward"),
)

Tags = Mapping[str, str]


class Membership(NamedTuple):
    """A way's part in a numbered route."""

    route: int  # the relation
    road: str
    direction: Direction | None
    role: str


class Routes:
    """The route relations, which number roads and give their signed directions."""

    def __init__(self) -> None:
        self._of_way: dict[int, list[Membership]] = defaultdict(list)
        self._directions: dict[int, Direction] = {}  # that a parent relation gives its parts

    def add(self, relation: Any) -> None:
        tags = relation.tags
        if tags.get("route") != "road":
            return
        road = _route_number(tags.get("network", ""), _first(tags.get("ref", "")))
        in_name = re.search(r"(?i)\((north|east|south|west)(bound)?\)", tags.get("name", ""))
        whole = direction_named(tags.get("direction") or (in_name[1] if in_name else ""))
        for member in relation.members:
            own = direction_named(member.role)
            if member.type == "w":
                membership = Membership(relation.id, road, own or whole, member.role)
                self._of_way[member.ref].append(membership)
            elif member.type == "r" and own:
                self._directions[member.ref] = own

    def road(self, way: int, tags: Tags) -> str:
        """Its number, or else its name."""
        numbers = sorted(
            (member.road for member in self._of_way.get(way, ()) if member.road),
            key=lambda road: (not road.startswith("I-"), not road.startswith("US "), road),
        )
        stated = known_name(_first(tags.get("ref", "")))
        # A bare 94 says less than its route's I-94.
        full = (road for road in numbers if stated.isdecimal() and _digits(road) == stated)
        return next(full, stated) or next(iter(numbers), "") or tidy_name(tags.get("name", ""))

    def direction(
        self, way: int, tags: Tags, road: str, side: str, degrees: float | None
    ) -> Direction | None:
        """Of the link on this side of a way. `degrees` is its bearing, if the way is two-way."""
        for member in self._of_way.get(way, ()):
            named = member.direction or self._directions.get(member.route)
            if not named or (member.road and _digits(member.road) != _digits(road)):
                continue  # where two routes share a road, each has its own direction
            if degrees is None or member.role == side:
                return named
            heading = compass(named)
            if member.role not in ("forward", "backward") and heading and heading.off(degrees) < 90:
                return named
        if degrees is None:
            return direction_named(tags.get("direction", "")) or bound_of(tags.get("ref", ""))
        return None


def exit_name(ramp: Tags, junction: Tags) -> str:
    """As `Dale St (Exit 240)`, `Exit 12 (Lancaster)` or in Britain `J7 (Basingstoke)`.

    A sign shows the part before the bracket. A town may lie far off, so there the number leads.
    """
    crossing = ramp.get("destination:street") or ramp.get("destination:ref")
    names = crossing, ramp.get("destination"), junction.get("name"), junction.get("exit_to")
    name = place_name(_first(next(filter(None, names), "")))
    number = _first(ramp.get("junction:ref") or junction.get("ref", ""))
    if not number:
        return name
    if re.fullmatch(r"[AM]\d+(\(M\))?", ramp.get("ref", "")) and "mph" in ramp.get("maxspeed", ""):
        return tidy_name(f"J{number} ({name})" if name else f"J{number}")
    if crossing:
        return tidy_name(f"{name} (Exit {number})")
    return tidy_name(f"Exit {number} ({name})" if name else f"Exit {number}")


def lanes_of(tags: Tags, side: str, is_two_way: bool) -> int | None:
    """In one direction. On a two-way road, `lanes` counts both."""

    def stated(key: str) -> int:
        found = re.match(r"\d{1,2}\b", tags.get(key, ""))
        return int(found[0]) if found and int(found[0]) <= MAX_LANES else 0

    total, other = (
        stated("lanes"),
        stated("lanes:backward" if side == "forward" else "lanes:forward"),
    )
    if own := stated(f"lanes:{side}"):
        return own
    if total and is_two_way:
        return max(total - other if other else total // 2, 1)
    return total or None


def _route_number(network: str, ref: str) -> str:
    """An American route's `ref` is a bare number, and its `network` has the rest."""
    parts = network.split(":")
    if not (ref[:1].isdecimal() and parts[0] == "US" and parts[1:]):
        return known_name(ref)
    if parts[1] in ("I", "US") or not parts[2:]:
        return known_name(" ".join([parts[1], ref, *parts[2:]]))
    return tidy_name(f"Co Rd {ref}")


def _first(values: str) -> str:
    return tidy_name(values.partition(";")[0])


def _digits(road: str) -> str:
    return "".join(re.findall(r"\d", road))

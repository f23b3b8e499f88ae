"""A link as a sign knows it, and what its names add to the facts of an event on it."""

from typing import Literal

from msgspec import Struct, structs

from mbmap.model.entities import Link
from mbmap.model.facts import EXITS, Direction, Facts, LinkKind, Name

AT_PLACE_M = 300.0  # an event this near to a place is at it
PAST_PLACE_M = 3000.0  # and one further on than this is better placed by its distance
PAST_EXIT_M = 20_000.0  # from another road there is no distance, and exits can lie this far apart

# "own": reached by keeping to the sign's road. "branch": it leaves that road.
Relation = Literal["own", "branch", "other", "opposite"]


class Stretch(Struct, frozen=True, array_like=True, gc=False):
    """One link, as a sign knows it."""

    relation: Relation
    distance_m: float  # from the sign to its start, by the shortest way; below 0 for its own link
    length_m: float
    road: Name
    direction: Direction | None
    kind: LinkKind | None
    place: Name  # for a main road, the last place at or before its start
    past_place_m: float


def is_opposite(one: Direction | None, other: Direction | None) -> bool:
    return {one, other} in ({"north", "south"}, {"east", "west"})


def located_on(facts: Facts, link: Link, offset_m: float) -> Facts:
    """The facts, with what their link says of the road, the place and the lanes."""
    stretch = Stretch("other", 0, 0, link.road, link.direction, link.kind, link.place, 0)
    facts = completed(facts, stretch, offset_m, has_distance=False)
    has_lanes = link.lanes and (facts.lanes_closed or 0) < link.lanes <= 30
    return structs.replace(facts, lanes=link.lanes) if has_lanes and not facts.lanes else facts


def completed(facts: Facts, stretch: Stretch, offset_m: float, has_distance: bool) -> Facts:
    """The links' names come first for the road, so that all signs call it the same."""
    facts = structs.replace(facts, part=facts.part or stretch.kind)
    if facts.part == "ramp" and stretch.kind in (*EXITS, "entrance"):
        facts = structs.replace(facts, part=stretch.kind)
    if stretch.road:
        direction = stretch.direction or facts.direction
        facts = structs.replace(facts, road=stretch.road, direction=direction)
    if facts.place or not stretch.place:
        return facts
    if stretch.kind in (*EXITS, "entrance"):
        return structs.replace(facts, place=stretch.place) if facts.part == stretch.kind else facts
    past_m = stretch.past_place_m + offset_m
    most_m = PAST_EXIT_M if stretch.kind == "main" and not has_distance else PAST_PLACE_M
    if facts.part not in (None, "main", "street") or past_m > most_m:
        return facts
    relation = "at" if past_m <= AT_PLACE_M else "after"
    return structs.replace(facts, place=stretch.place, relation=relation)


def is_for_other_drivers(facts: Facts, stretch: Stretch) -> bool:
    """Whether an event is on a ramp or a street that the network lacks, beside this link."""
    if facts.part == "street":
        # Where links have no kinds, it may have been put on the freeway that it crosses.
        return facts.closed != "all" if stretch.kind is None else stretch.kind != "street"
    if facts.part == "entrance":
        # Without kinds, only a link that leaves the sign's own road is sure to be no freeway.
        return stretch.kind == "main" or (stretch.kind is None and stretch.relation != "branch")
    if facts.part in (*EXITS, "ramp"):
        return stretch.kind == "main" and stretch.relation != "own"
    return False

"""How much an event matters: by the capacity that it takes from its road, and by its danger."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from mbmap.errors import InputError
from mbmap.model.facts import EXITS, RAMPS, WHATS, Facts

Level = Literal["minor", "moderate", "major", "extreme"]
Weight = Annotated[float, Meta(gt=0, le=1e6)]

# The share of a freeway's capacity that is left, by its lanes, with 1, 2 or 3 of them blocked.
# From the Highway Capacity Manual 2010, exhibit 10-17, by way of FHWA-HOP-13-042.
_LEFT = {
    2: (0.35,),
    3: (0.49, 0.17),
    4: (0.58, 0.25, 0.13),
    5: (0.65, 0.40, 0.20),
    6: (0.71, 0.50, 0.26),
}
_LEFT_BY_SHOULDER_CRASH = {2: 0.81, 3: 0.83, 4: 0.85, 5: 0.87, 6: 0.89}
_OPEN_LANE = 0.65  # beyond the table, what an open lane still carries: about its last column
_USUAL_LANES = 3

_ADVICE = ("speed_limit", "detour", "lane_open")  # these go with a closure, and rank below it
_SUDDEN = ("crash", "fire", "debris", "spill", "animal", "pedestrian", "flood", "ice")
_IN_THE_WAY = ("stall", "police", "incident", "queue", "snow", "fog", "wind")
WIDESPREAD = ("flood", "ice", "snow", "fog", "wind")  # worth telling to those already in it
_GRAVE = ("crash", "fire", "spill", "wrong_way", "queue", "special_event", *WIDESPREAD)
_DANGER = 1.5
_UNCONFIRMED = 0.75


class Scale(Struct, frozen=True, forbid_unknown_fields=True):
    """The severities that a user may set. Every other lies between or follows from them."""

    minor: Weight = 1.0  # takes no capacity
    moderate: Weight = 2.0  # a closed ramp, or closed lanes that nobody has counted
    major: Weight = 5.0  # a closed road
    extreme: Weight = 10.0  # a wrong-way driver
    factor: dict[str, Weight] = {}  # by what has happened

    def __post_init__(self) -> None:
        if not self.minor <= self.moderate <= self.major <= self.extreme:
            raise InputError("minor, moderate, major and extreme must rise in that order")
        if unknown := sorted(self.factor.keys() - set(WHATS)):
            raise InputError(f"factor names {unknown[0][:40]!r}; use one of {', '.join(WHATS)}")


DEFAULT_SCALE = Scale()


def severity_of(facts: Facts, scale: Scale = DEFAULT_SCALE, stated: Level | None = None) -> float:
    """`stated` is the source's own rating. It counts only where the facts leave nothing to rate."""
    if stated and facts.what in ("alert", "incident") and facts.closed is None:
        severity: float = getattr(scale, stated)
    elif facts.what == "wrong_way":
        severity = scale.extreme
    elif facts.what in _ADVICE:
        severity = scale.minor
    else:
        severity = _by_capacity_and_danger(facts, scale)
        if facts.status == "reported":
            severity = max(severity * _UNCONFIRMED, scale.minor)
    return float(f"{severity * scale.factor.get(facts.what, 1):.3g}")


def _by_capacity_and_danger(facts: Facts, scale: Scale) -> float:
    is_whole_road = facts.part in (None, "main") and not facts.only
    most = scale.major if is_whole_road else scale.moderate
    if (lost := _capacity_lost(facts)) is None:
        severity = scale.moderate if is_whole_road else scale.minor
    else:
        severity = scale.minor + (most - scale.minor) * lost
    if not (facts.what in _SUDDEN or (facts.blocked and facts.closed in ("some", "all"))):
        return severity
    # However dangerous, a road that can still be passed ranks below one that cannot.
    return min(severity * _DANGER, scale.extreme if lost == 1 else (severity + most) / 2)


def _capacity_lost(facts: Facts) -> float | None:
    """From 0 to 1, or None if some is lost and the facts do not say how much."""
    if facts.closed == "all":
        return 1.0
    if facts.closed == "some":
        if not facts.lanes_closed:
            return None
        lanes = facts.lanes or max(_USUAL_LANES, facts.lanes_closed + 1)
        return 1 - _capacity_left(facts.lanes_closed, lanes)
    if facts.closed == "shoulder" and facts.what == "crash":
        return 1 - _LEFT_BY_SHOULDER_CRASH[min(max(facts.lanes or _USUAL_LANES, 2), 6)]
    if facts.what == "queue" or (facts.closed is None and facts.what in (*_SUDDEN, *_IN_THE_WAY)):
        return None
    return 0.0


def _capacity_left(closed: int, lanes: int) -> float:
    if closed >= lanes:
        return 0.0
    row = _LEFT[min(lanes, max(_LEFT))]
    if closed > len(row):
        return _OPEN_LANE * min(lanes - closed, lanes / 3) / lanes
    return row[closed - 1]


# The kinds of event that signs treat apart


def is_off_the_lanes(facts: Facts) -> bool:
    if facts.closed == "shoulder":
        return True
    return facts.closed == "none" and facts.what in ("stall", "roadworks")


def stops_traffic(facts: Facts) -> bool:
    is_on_the_road = facts.part in (None, "main", "street") and not facts.only
    is_stopped = facts.closed in ("some", "all") or facts.what in ("queue", "wrong_way")
    return is_on_the_road and is_stopped


def closes_exit(facts: Facts) -> bool:
    return facts.part in EXITS and facts.closed == "all" and not facts.only


def is_minor(facts: Facts) -> bool:
    """Whether nobody far off would change their way for it. IRIS too goes by half the lanes."""
    if facts.part in RAMPS or (facts.only and facts.closed != "all"):
        return True
    if facts.closed == "all" or facts.what in _GRAVE or (facts.blocked and facts.closed == "some"):
        return False
    closed = facts.lanes_closed or 0
    return 2 * closed <= (facts.lanes or _USUAL_LANES)


def is_dire(facts: Facts) -> bool:
    """Whether nobody can get through."""
    return stops_traffic(facts) and (facts.closed == "all" or facts.what == "wrong_way")

"""What an event is, in one form for feeds, folders, the command line and the console.

Facts hold no sentence. Each sign words them for itself, from where it stands.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Name = Annotated[str, Meta(max_length=200)]
Lanes = Annotated[int, Meta(ge=0, le=30)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]

Direction = Literal["north", "east", "south", "west"]  # as signed, whichever way the road runs
LinkKind = Literal["main", "exit", "entrance", "connector", "street"]
Part = Literal[LinkKind, "ramp"]  # "ramp": the source does not say which kind
Closed = Literal["all", "some", "shoulder", "none"]
Side = Literal["left", "right", "center", "both"]
# "reported" is unconfirmed. "planned" is scheduled, and not known to have been set up.
Status = Literal["planned", "reported", "in_place", "over"]

EXITS = ("exit", "connector")
RAMPS = (*EXITS, "entrance", "ramp")
# A freeway's exit to another freeway is a connector to some, and an exit to others.
FITTING_KINDS = {
    "exit": ("exit", "connector"),
    "entrance": ("entrance", "connector"),
    "connector": ("connector", "exit"),
    "ramp": ("exit", "entrance", "connector"),
}

# What has happened. On the wire this is any text, so that a later release can add to the list.
WHATS = (
    "crash",
    "stall",  # a broken-down or abandoned vehicle
    "fire",
    "debris",  # any obstruction, such as a lost load or a fallen tree
    "spill",
    "animal",
    "pedestrian",
    "wrong_way",
    "police",  # any emergency service at work
    "incident",  # unplanned, and the source says no more
    "roadworks",
    "closure",  # something is closed, and the source gives no cause
    "special_event",
    "queue",
    "flood",
    "ice",
    "snow",
    "fog",
    "wind",
    "speed_limit",
    "detour",
    "lane_open",
    "alert",  # such as a warning for an area: only its own words can say what
)
UNPLANNED = (
    *("crash", "stall", "fire", "debris", "spill", "animal", "pedestrian", "wrong_way"),
    *("police", "incident"),
)


class Facts(Struct, frozen=True, gc=False, omit_defaults=True):
    """None or empty means that the source does not say."""

    what: Name
    road: Name = ""  # as signed: I-94. For a ramp, the road that it leaves or joins
    direction: Direction | None = None
    part: Part | None = None
    place: Name = ""  # the cross street or exit where it starts; for a ramp, the ramp's own name
    relation: Literal["at", "before", "after"] = "at"  # where it starts, from that place
    end_place: Name = ""  # where a long one ends
    closed: Closed | None = None
    lanes_closed: Lanes | None = None  # traffic lanes, never shoulders
    lanes: Lanes | None = None
    side: Side | None = None  # of the closed lanes or shoulder, as a driver sees it
    blocked: bool = False  # by an incident, and not closed on purpose
    only: Name | None = None  # the vehicles that it is limited to
    status: Status = "in_place"
    limit_kmh: Annotated[float, Meta(gt=0, le=200)] | None = None  # of a speed limit


class Whereabouts(Struct, frozen=True, omit_defaults=True):
    """Where a person says that an event is, in place of its links. A position comes first."""

    position: tuple[Longitude, Latitude] | None = None
    heading: Annotated[float, Meta(ge=0, le=360)] | None = None  # of the traffic, from north
    both_ways: bool = False
    road: Name = ""
    direction: Direction | None = None
    part: Part | None = None
    place: Name = ""
    relation: Literal["at", "before", "after"] = "at"
    end_place: Name = ""

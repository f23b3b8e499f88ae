"""Which of IRIS's displays are message signs, what they hold, and where they stand."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from mbmap.files.road_names import direction_named, known_name
from mbmap.model.entities import Link
from mbmap.model.facts import Direction
from mbmap.signs.multi import Face
from mbmap_setup.importers.iris.config import Dms
from mbmap_setup.importers.iris.interchanges import Stretch
from mbmap_setup.importers.network import Network, Sign
from mbmap_setup.importers.projection import nearest_on

DEFAULT_FACE = Face(3, 18, 2)
MIN_PIXELS = 90, 14  # wide and high: two lines of 15 small characters
MAX_CHARACTERS = 24  # a wider sign uses a wider font
OWN_ROAD_M = 1000  # nodes are sparse in the country, so a link may cut a bend by this much
SHARED_ROAD_M = 60  # where two routes share a road, only one of them has its nodes

_DESCRIPTION = re.compile(r"(?P<route>.+?) (?P<direction>[NESW]B)\b")


def message_signs(
    displays: Sequence[Dms], along: Mapping[Stretch, Sequence[Link]], network: Network
) -> list[Sign]:
    by_road = defaultdict(list)
    for stretch in along:
        by_road[stretch.road].append(stretch)

    def place(dms: Dms, sign: Sign) -> Sign:
        found = _DESCRIPTION.match(dms.description)
        if not (dms.point and found):
            return sign._replace(why_unused="it has no position, or no road and direction")
        route, direction = found["route"], direction_named(found["direction"])
        own = by_road.get(known_name(route), [])
        same = [stretch for stretch in own if stretch.route == route] or own
        spot = _spot(dms, direction, same, along, network, OWN_ROAD_M)
        if own and not spot:
            others = [stretch for stretch in along if not stretch.is_collector]
            spot = _spot(dms, direction, others, along, network, SHARED_ROAD_M)
        if not spot:
            return sign._replace(why_unused="the configuration does not draw its road there")
        return sign._replace(link=spot[0], offset_m=spot[1])

    signs = []
    for dms in displays:
        size = f"{dms.pixels[0]} x {dms.pixels[1]} pixels" if dms.pixels else "no size"
        if reason := _why_unused(dms):
            signs.append(Sign(dms.name, None, why_unused=reason))
        else:
            face = face_for(*dms.pixels) if dms.pixels else DEFAULT_FACE
            signs.append(place(dms, Sign(dms.name, None, face=face, face_guessed_from=size)))
    return signs


def face_for(width: int, height: int) -> Face:
    """Up to three lines in a font of at least 5 x 7 pixels, which grows with the sign."""
    lines = min(height // 7, 3)
    pitch = max(6.0, height / lines / 2)
    return Face(lines, max(1, min(int(width / pitch), MAX_CHARACTERS)), 2)


def _why_unused(dms: Dms) -> str:
    if dms.name.startswith("L"):
        return "it is a lane signal"
    if dms.name.startswith("VT"):
        return "it is a toll sign"
    if dms.pixels and (dms.pixels[0] < MIN_PIXELS[0] or dms.pixels[1] < MIN_PIXELS[1]):
        return "it is too small for a message"
    return ""


def _spot(
    dms: Dms,
    direction: Direction | None,
    stretches: Sequence[Stretch],
    along: Mapping[Stretch, Sequence[Link]],
    network: Network,
    radius_m: float,
) -> tuple[str, float] | None:
    """The nearest link that runs in this direction, and how far along it the sign stands."""
    assert dms.point
    spots = [
        (near.distance_m, link.id, round(near.share * (link.length_m or 0), 1))
        for stretch in stretches
        for link in along[stretch]
        if (near := nearest_on(network.line_of(link), dms.point)).distance_m <= radius_m
        if stretch.runs(direction, near.degrees)
    ]
    return min(spots)[1:] if spots else None

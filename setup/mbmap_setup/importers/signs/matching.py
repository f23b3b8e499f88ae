"""Makes devices of signs, each on the link whose traffic reads it."""

from collections.abc import Sequence
from functools import cache

from mbmap.errors import InputError
from mbmap.geo.link_map import LinkMap
from mbmap.model.entities import Device
from mbmap.model.network import Roads
from mbmap_setup.importers.names import distinct_ids
from mbmap_setup.importers.network import Network
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.signs.sign import Sign


def match_signs(
    signs: Sequence[Sign], network: Network, radius_m: float, capacity: int, report: Report
) -> list[Device]:
    link_ids = {link.id for link in network.links}
    link_map = cache(lambda: _link_map(network, radius_m))
    is_drawn = bool(network.positions or network.shapes)
    devices, guessed, moved = [], [], []
    for name, sign in zip(distinct_ids([sign.id for sign in signs], " "), signs, strict=True):
        link = named if (named := "_".join(sign.link.split())) in link_ids else None
        # An agency's own link numbers may be ids of this network too, but of other roads.
        if link and sign.point and is_drawn and link not in link_map().around(sign.point, radius_m):
            link = None
        if not link and sign.point:
            link = link_map().at(sign.point, sign.heading)
            if link and named:
                moved.append(name)
            if not sign.heading and link_map().both_ways_at(sign.point)[1:]:
                guessed.append(name)
        if link:
            size = capacity if sign.capacity is None else sign.capacity
            devices.append(Device(name, size, link, sign.miss))
        elif not sign.point:
            report.drop("device", name, "it has no valid position, and no link of this network")
        elif link_map().at(sign.point):
            report.drop("device", name, f"no link within {radius_m:g} m runs in its direction")
        else:
            report.drop("device", name, f"no link is within {radius_m:g} m")
    if moved:
        report.warn(
            f"{len(moved):,} of the signs name a link that is unknown or not near them, so their "
            f"position decided; check {', '.join(moved[:10])}"
        )
    if guessed:
        report.warn(
            f"{len(guessed):,} of the signs stand by a two-way road and have no direction that "
            f"could be read, so the nearest link was taken; check {', '.join(guessed[:10])}"
        )
    return devices


def _link_map(network: Network, radius_m: float) -> LinkMap:
    if not (network.positions or network.shapes):
        raise InputError("the network has no longitudes and latitudes to match the signs to")
    roads = [link for n, link in enumerate(network.links) if n not in network.connectors]
    drawn = Roads(roads or network.links, (), positions=network.positions, shapes=network.shapes)
    return LinkMap(drawn, radius_m)

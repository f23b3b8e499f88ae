"""Makes devices of signs, each on the link whose traffic reads it."""

from collections.abc import Sequence
from functools import cache

from mbmap.model.entities import Link
from mbmap_setup.importers.network import Network, Sign, distinct_ids
from mbmap_setup.importers.projection import nearest_on
from mbmap_setup.importers.report import Report


def match_signs(
    signs: Sequence[Sign], network: Network, radius_m: float, report: Report
) -> list[Sign]:
    """Those that can be used, each with a distinct id and a link of this network."""
    links = {link.id: link for link in network.links}
    link_map = cache(lambda: network.link_map(radius_m, "signs"))
    matched, guessed, moved = [], [], []
    for name, sign in zip(distinct_ids([sign.id for sign in signs], " "), signs, strict=True):
        if sign.why_unused:
            report.drop("device", name, sign.why_unused)
            continue
        link = named if (named := "_".join(sign.link.split())) in links else None
        # An agency's own link numbers may be ids of this network too, but of other roads.
        if (
            link
            and sign.point
            and network.is_drawn
            and link not in link_map().around(sign.point, radius_m)
        ):
            link = None
        if not link and sign.point:
            link = link_map().at(sign.point, sign.heading)
            if link and named:
                moved.append(name)
            if not sign.heading and link_map().both_ways_at(sign.point)[1:]:
                guessed.append(name)
        if link:
            offset_m = _offset_m(sign, links[link], network)
            matched.append(sign._replace(id=name, link=link, offset_m=offset_m))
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
    return matched


def _offset_m(sign: Sign, link: Link, network: Network) -> float | None:
    if not (sign.point and link.length_m and (line := network.line_of(link))):
        return sign.offset_m
    return round(nearest_on(line, sign.point).share * link.length_m, 1)

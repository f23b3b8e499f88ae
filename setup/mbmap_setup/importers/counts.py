"""Lays counts on the links where they were made."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from mbmap.errors import InputError
from mbmap.files.counts.samples import Count, Counts, Position
from mbmap.geo.link_map import LinkMap
from mbmap_setup.importers.headings import are_codes, heading_of
from mbmap_setup.importers.network import Network, Point
from mbmap_setup.importers.projection import check_projection, in_degrees, length_m
from mbmap_setup.importers.report import Report

MAX_LANE_VOLUME = 3600  # a vehicle a second, which no lane keeps up
MAX_USUAL_VOLUME = 9000  # four full lanes
STUCK_OCCUPANCY = 99  # per cent
DEAD = "it is dead: it has no value, or one that cannot be true"


class LinkCount(NamedTuple):
    """The traffic on one link in one period."""

    detector: str
    link: str
    volume: float  # vehicles an hour, in all lanes
    seconds: float
    time: float | None


class CountMatcher:
    """Finds each count's link: by the network's own detectors, a link's id, or a position."""

    def __init__(self, network: Network, crs: str | None, radius_m: float, report: Report) -> None:
        self.detectors: dict[str, str] = {}  # the link of each one that a file names
        self._network, self._crs, self._radius_m, self._report = network, crs, radius_m, report
        self._links = {link.id: link for link in network.links}
        self._stations = {station.id: station for station in network.stations if station.id}
        self._lane_of = {name: own for own in network.stations for name in own.detectors}
        self._two_way: set[str] = set()

    def match(self, files: Sequence[Counts]) -> list[LinkCount]:
        matched = []
        for file in files:
            if not (own := [*self._by_lane(file), *self._whole(file)]):
                self._report.warn(f"{file.name}: none of its counts could be used")
            elif median(count.volume for count in own) > MAX_USUAL_VOLUME:
                self._report.warn(
                    f"{file.name}: its volumes are too high for an hour; if they are of a day, "
                    "call their column aadt"
                )
            matched += own
        if self._two_way:
            self._report.warn(
                f"{len(self._two_way):,} counts on two-way roads name no direction, so each was "
                "taken for both together, and halved"
            )
        if not matched:
            causes = (g for g in self._report.dropped.values() if g.kind == "count")
            first = max(causes, key=lambda group: group.count, default=None)
            cause = f". For {first.ids[0]!r}, {first.reason}" if first else ""
            raise InputError(f"{files[0].name}: none of its counts is on the network{cause}")
        return matched

    def _by_lane(self, file: Counts) -> Iterator[LinkCount]:
        """IRIS gives one lane's flow: a detector's own, or the mean of a station's."""
        sampled = defaultdict(list)
        for count in file.counts:
            if not count.is_per_lane:
                continue
            station = self._stations.get(count.detector) or self._lane_of.get(count.detector)
            if not (station and station.lanes):
                self._drop(count, "it counts no whole link of this network")
            elif _is_dead(count):
                self._drop(count, DEAD)
            else:
                sampled[station].append(count)
        for station, counts in sampled.items():
            # A loop that is never occupied beside others that are busy has failed.
            working = [count for count in counts if count.volume or count.occupancy is not None]
            counts = working or counts
            volume = sum(count.volume or 0 for count in counts) / len(counts) * station.lanes
            first = counts[0]
            name = station.id or first.detector
            yield LinkCount(name, station.link, volume, first.seconds, first.time)

    def _whole(self, file: Counts) -> Iterator[LinkCount]:
        counts = [count for count in file.counts if not count.is_per_lane]
        crs = self._crs or file.crs
        if crs:
            check_projection(crs, Path(file.name), "--counts-crs")
        raw = (point for count in counts for point in count.position.points)
        points = in_degrees(raw, crs, file.name, "--counts-crs")
        is_coded = are_codes(count.position.direction for count in counts)

        @cache
        def links_at(position: Position) -> list[str]:
            line = [points[point] for point in position.points if point in points]
            if (named := "_".join(position.link.split())) in self._links:
                # An agency's own link numbers may be ids of this network too, but of other roads.
                is_checked = line and self._network.is_drawn
                if not is_checked or named in self._map.around(_middle(line), self._radius_m):
                    return self._with_way_back(named, position.direction)
            if not line:
                return []
            heading = heading_of(position.bearing, "" if is_coded else position.direction)
            if not heading:
                return self._map.both_ways_at(_middle(line))
            return [link] if (link := self._map.at(_middle(line), heading)) else []

        for count in counts:
            links = links_at(count.position)
            if not links and (station := self._stations.get(count.detector)):
                links = [station.link]
            if not links:
                self._drop(count, self._why_unmatched(count.position))
                continue
            if links[1:]:
                self._two_way.add(count.detector)
            elif count.has_own_id:
                self.detectors[count.detector] = links[0]
            if _is_dead(count):
                self._drop(count, DEAD)
                continue
            for link in links:
                volume = (count.volume or 0) / len(links)
                yield LinkCount(count.detector, link, volume, count.seconds, count.time)

    def _with_way_back(self, name: str, direction: str) -> list[str]:
        """A link that its own file made two-way, or whose count says so, is both directions."""
        if not direction and f"{name}_back" in self._links:
            return [name, f"{name}_back"]
        if not re.match(r"both|two|2.?way", direction.lower()):
            return [name]
        link, links = self._links[name], self._network.links
        back = (links[number] for number in self._network.leaving(link.target))
        return [name, *(other.id for other in back if other.target == link.source)][:2]

    def _why_unmatched(self, position: Position) -> str:
        if position.points:
            return f"no link within {self._radius_m:g} m runs in its direction"
        return "its link is not in the network" if position.link else "no file says where it is"

    def _drop(self, count: Count, reason: str) -> None:
        self._report.drop("count", count.detector, reason)

    @cached_property
    def _map(self) -> LinkMap:
        return self._network.link_map(self._radius_m, "counts")


def _is_dead(count: Count) -> bool:
    if count.volume is None or (count.occupancy or 0) >= STUCK_OCCUPANCY:
        return True
    return count.is_per_lane and count.volume > MAX_LANE_VOLUME


def _middle(line: Sequence[Point]) -> Point:
    rest_m = length_m(line) / 2 if line[1:] else 0
    for start, end in pairwise(line):
        if (metres := length_m((start, end))) > rest_m:
            share = rest_m / metres
            return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])
        rest_m -= metres
    return line[0]

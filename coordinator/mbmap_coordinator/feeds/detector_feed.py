"""A feed of counts and speeds, from its address to a count for each of the folder's detectors."""

from collections.abc import Iterator
from datetime import UTC
from pathlib import Path

from mbmap.errors import InputError, MbmapError
from mbmap.files.counts import parse_counts, samples
from mbmap.files.documents import agency_xml
from mbmap.model.network import Roads
from mbmap.protocol.codec import digest
from mbmap.protocol.payloads import MAX_KMH, Count
from mbmap_coordinator.catalogue.sources import Listing
from mbmap_coordinator.feeds.download import DownloadError, Site, download
from mbmap_coordinator.feeds.polling import Poll
from mbmap_coordinator.feeds.settings import DetectorSource
from mbmap_coordinator.sensing.road_watch import Counted

MAX_LANE_VOLUME = 3600  # a vehicle a second, which no lane keeps up
LEAST_SAMPLE_S = 30.0
CLOCK_SKEW_S = 120.0


class DetectorFeed:
    """Polls one source. A sample that it has given once is never given again."""

    def __init__(self, name: str, source: DetectorSource, roads: Roads) -> None:
        self.name = f"detectors.{name}"  # which no feed of events can be called
        self.every_s, self.max_age_s = source.every_s, source.max_age_s
        self._source, self._site = source.as_source, Site(source.as_source)
        self._links = roads.detectors
        self._lanes = {link.id: link.lanes or 1 for link in roads.links}
        self._sites: samples.SiteTable = {}
        if source.sites:
            self._sites = samples.parse_sites(agency_xml(Path(source.sites)) or b"", source.sites)
            if not self._sites:
                raise InputError(f"{source.sites}: this is not a DATEX II site table")
        self._fingerprint, self._last = b"", Poll(Listing(), detectors=0)
        self._latest: dict[str, float] = {}  # the time of each detector's last sample

    def poll(self, time: float) -> Poll:
        try:
            data, name = download(self._source, self._site)
            if (fingerprint := digest(data)) == self._fingerprint:
                return self._last
            found = parse_counts(data, name, self._source.zone or UTC, self._sites)
            known = [count for count in found if count.detector in self._links]
            if found and not known:
                raise InputError(f"{name}: none of its detectors is in detectors.csv")
            ahead = time + CLOCK_SKEW_S
            if self.max_age_s and known and all((c.time or 0) > ahead + c.seconds for c in known):
                raise InputError(f"{name}: its times are still to come; is the timezone right?")
        except MbmapError as error:
            wait_s = error.wait_s if isinstance(error, DownloadError) else 0.0
            return self._last._replace(fault=str(error), wait_s=wait_s)
        working = [count for count in known if _can_be_true(count)]
        ends = (count.time + self._seconds(count) for count in known if count.time is not None)
        self._fingerprint, self._last = (
            fingerprint,
            Poll(
                Listing(),
                published=max(ends, default=time),
                unmatched=len({count.detector for count in found} - self._links.keys()),
                skipped=len(known) - len(working),
                detectors=len({count.detector for count in working}),
            ),
        )
        return self._last._replace(counts=[*self._news(working, time)])

    def relist(self, time: float) -> Poll:
        return self._last

    def _news(self, counts: list[samples.Count], time: float) -> Iterator[Counted]:
        for count in sorted(counts, key=lambda count: count.time or 0):
            seconds = self._seconds(count)
            if count.time is not None:
                age_s = time - count.time - seconds
                is_current = (
                    not self.max_age_s or -CLOCK_SKEW_S - 2 * seconds <= age_s <= self.max_age_s
                )
                if not is_current or count.time <= self._latest.get(count.detector, -1):
                    continue
                self._latest[count.detector] = count.time
            lanes = self._lanes[self._links[count.detector]] if count.is_per_lane else 1
            vehicles = (count.volume or 0) * lanes * seconds / 3600
            own = Count(vehicles, seconds, speed=count.speed_kmh, occupancy=count.occupancy)
            yield Counted(count.detector, own, self.every_s)

    def _seconds(self, count: samples.Count) -> float:
        """A table that does not say for how long it counted gives hourly rates of the moment."""
        return count.seconds if count.seconds < 3600 else max(self.every_s, LEAST_SAMPLE_S)


def _can_be_true(count: samples.Count) -> bool:
    if count.volume is None or (count.is_per_lane and count.volume > MAX_LANE_VOLUME):
        return False
    return (count.speed_kmh or 0) <= MAX_KMH and (count.occupancy or 0) <= 100

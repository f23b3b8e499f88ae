"""The feeds of a scenario, ready to poll. Without any, the `roads` extra is not needed."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from msgspec import structs

from mbmap.errors import InputError, MbmapError
from mbmap.files.settings import read_settings
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_coordinator.feeds.polling import Feed
from mbmap_coordinator.feeds.settings import (
    DetectorSource,
    FeedSettings,
    Source,
    find_feed_settings,
)

AnySource = TypeVar("AnySource", Source, DetectorSource)


@contextlib.contextmanager
def roads_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError:
        raise MbmapError(
            'feeds need the roads extra: in the checkout, pip install ".[roads]"'
        ) from None


def open_feeds(path: Path | None, folder: Path, scenario: Scenario) -> list[Feed]:
    settings = find_feed_settings(path, folder)
    return [*_of_events(settings, folder, scenario), *_of_counts(settings, folder, scenario)]


def _of_counts(settings: FeedSettings, folder: Path, scenario: Scenario) -> list[Feed]:
    if not settings.detectors:
        return []
    with roads_extra():
        from mbmap_coordinator.feeds.detector_feed import DetectorFeed
    roads = scenario.traffic
    if not (isinstance(roads, Roads) and roads.detectors):
        raise InputError(f"{folder}: [detectors.NAME] needs a detectors.csv, with each one's link")
    return [
        DetectorFeed(name, in_zone_of(folder, source), roads)
        for name, source in settings.detectors.items()
    ]


def _of_events(settings: FeedSettings, folder: Path, scenario: Scenario) -> list[Feed]:
    if not settings.sources:
        return []
    with roads_extra():
        from mbmap.geo.link_map import LinkMap
        from mbmap_coordinator.feeds.live_feed import LiveFeed
    roads = roads_of(scenario, folder)
    # Each has a map of its own, because polls run at once and GEOS is not safe for that.
    return [
        LiveFeed(
            name,
            in_zone_of(folder, source),
            settings.templates,
            LinkMap(roads, source.radius_m),
            settings.scale,
        )
        for name, source in settings.sources.items()
    ]


def roads_of(scenario: Scenario, folder: Path) -> Roads:
    roads = scenario.traffic
    if not (isinstance(roads, Roads) and (roads.positions or roads.shapes)):
        raise InputError(f"{folder}: a feed can be matched only to a scenario with a nodes.csv")
    return roads


def in_zone_of(folder: Path, source: AnySource) -> AnySource:
    """A feed with no timezone of its own has the scenario's."""
    zone = None if source.timezone else read_settings(folder / "scenario.toml").timezone
    return structs.replace(source, timezone=zone.key) if zone else source

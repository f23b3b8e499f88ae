"""What detectors have measured, as IRIS and DATEX II publish it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta, timezone
from typing import NamedTuple
from xml.etree.ElementTree import Element

from mbmap.errors import InputError
from mbmap.files.documents import Located, xml_records
from mbmap.files.geojson import Point, point_of
from mbmap.files.times import parse_time

KMH_PER_MPH = 1.609344

# IRIS writes a zone's abbreviation, and runs in North America: its zone, and its hours from UTC.
_IRIS_ZONES = {
    **{"EST": ("America/New_York", -5), "EDT": ("America/New_York", -4)},
    **{"CST": ("America/Chicago", -6), "CDT": ("America/Chicago", -5)},
    **{"MST": ("America/Denver", -7), "MDT": ("America/Denver", -6)},
    **{"PST": ("America/Los_Angeles", -8), "PDT": ("America/Los_Angeles", -7)},
    **{"AKST": ("America/Anchorage", -9), "AKDT": ("America/Anchorage", -8)},
    **{"HST": ("Pacific/Honolulu", -10), "UTC": ("UTC", 0), "GMT": ("UTC", 0)},
}


class Position(NamedTuple):
    """Where a file says that a count was made."""

    link: str = ""
    points: tuple[Point, ...] = ()  # one, or a line; in the file's projection
    bearing: str = ""  # as written
    direction: str = ""


class Count(NamedTuple):
    """What one detector, station or site measured in one period. None is no value."""

    detector: str
    volume: float | None  # vehicles an hour
    seconds: float  # how long it counted
    time: float | None = None  # None for an average day
    speed_kmh: float | None = None
    occupancy: float | None = None  # per cent
    is_per_lane: bool = False  # the volume is that of one lane, or the mean of a station's lanes
    position: Position = Position()
    has_own_id: bool = True  # or else `detector` only says which line of its file this is


class Counts(NamedTuple):
    """Those of one file."""

    name: str
    counts: list[Count]
    crs: str | None = None
    zone: str | None = None  # the IANA zone of the place, if the file shows it


class Channel(NamedTuple):
    """What one index of a DATEX II site measures."""

    lane: str
    is_all_vehicles: bool
    seconds: float


class Site(NamedTuple):
    """A record of a DATEX II site table."""

    position: Position
    channels: dict[str, Channel]  # by index


SiteTable = dict[str, Site]


def parse_samples(data: bytes, name: str, sites: Mapping[str, Site]) -> Counts:
    """IRIS's samples of stations or detectors, or DATEX II measured data of these sites."""
    counts = []
    for record in xml_records(data, name, ("traffic_sample", "siteMeasurements")):
        if record.tag == "traffic_sample":
            return _iris_samples(record, name)
        if not sites:
            raise InputError(
                f"{name}: DATEX II measured data needs its site table, which says where each site "
                "is and what each value counts; name that file as well"
            )
        counts.append(_site_count(record, name, sites))
    if not counts:
        raise InputError(f"{name}: this XML has neither IRIS samples nor DATEX II measured data")
    return Counts(name, counts)


def iris_time(stamp: str) -> tuple[float, str]:
    """The time and the IANA zone of `Thu Oct 11 14:39:29 CDT 2018`."""
    try:
        _, month, day, clock, abbreviation, year = stamp.split()
        zone, hours = _IRIS_ZONES[abbreviation]
        return parse_time(f"{day} {month} {year} {clock}", timezone(timedelta(hours=hours))), zone
    except (ValueError, KeyError):
        raise InputError(
            f"time_stamp {stamp[:40]!r} is not a time such as Thu Oct 11 14:39:29 CDT 2018"
        ) from None


def _iris_samples(root: Located, name: str) -> Counts:
    at = root
    try:
        time, zone = iris_time(root.get("time_stamp", ""))
        seconds, counts = _measured(root.get("period"), "period") or 30.0, []
        for at in root.descendants("sample"):
            flow, mph, occupancy = (_measured(at.get(key), key) for key in ("flow", "speed", "occ"))
            kmh = None if mph is None else mph * KMH_PER_MPH
            counts.append(Count(at.get("sensor", ""), flow, seconds, time, kmh, occupancy, True))
    except InputError as error:
        raise InputError(f"{name}, line {at.line}: {error}") from None
    return Counts(name, counts, zone=zone)


def _measured(text: str | None, what: str) -> float | None:
    """Both formats write a negative number for no value."""
    if not text or text.strip().upper() in ("", "UNKNOWN", "NAN"):
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.inf
    if not abs(value) < 1e9:
        raise InputError(f"{what} {text[:40]!r} is not a number")
    return value if value >= 0 else None


def parse_sites(data: bytes, name: str) -> SiteTable:
    """Those of a DATEX II 2 or 3 site table. Any other XML has none."""
    if b"easurementSpecificCharacteristics" not in data and b"\0" not in data[:100]:
        return {}
    sites = {}
    for record in xml_records(data, name, ("measurementSiteRecord", "measurementSite")):
        try:
            channels = {
                entry.get("index", ""): _channel(entry)
                for entry in record.findall("measurementSpecificCharacteristics")
            }
        except InputError as error:
            raise InputError(f"{name}, line {record.line}: {error}") from None
        sites[record.get("id", "")] = Site(_position(record), channels)
    return sites


def _channel(entry: Element) -> Channel:
    lane = "".join(text for own in entry.iter("specificLane") for text in own.itertext()).strip()
    limits = [limit for own in entry.iter("specificVehicleCharacteristics") for limit in own]
    is_all_vehicles = all((limit.text or "").strip() == "anyVehicle" for limit in limits)
    seconds = _measured(entry.findtext(".//period"), "period") or 60.0
    return Channel("" if lane.startswith("allLanes") else lane, is_all_vehicles, seconds)


def _position(record: Element) -> Position:
    shown = record.find(".//locationForDisplay")
    place = record if shown is None else shown
    point = point_of([place.findtext(".//longitude"), place.findtext(".//latitude")])
    direction = record.findtext(".//measurementSide") or record.findtext(".//tpegDirection") or ""
    bearing = record.findtext(".//bearing") or ""
    if not direction:  # OpenLR's bearing is that of a point some way upstream
        bearing = bearing or record.findtext(".//openlrBearing") or ""
    return Position("", (point,) if point else (), bearing.strip(), direction.strip())


def _site_count(record: Located, name: str, sites: Mapping[str, Site]) -> Count:
    reference = record.find("measurementSiteReference")
    detector = "" if reference is None else reference.get("id", "")
    if not (site := sites.get(detector)):
        return Count(detector, None, 60.0)
    try:
        stamp = record.find("measurementTimeDefault")
        time = None if stamp is None else parse_time("".join(stamp.itertext()).strip())
        flows, speeds, occupancies = (
            _by_lane(_values(record, site, tag))
            for tag in ("vehicleFlowRate", "speed", "percentage")
        )
    except InputError as error:
        raise InputError(f"{name}, line {record.line}: {error}") from None
    counted = [flow for lane in flows for flow in lane if flow is not None]
    is_whole = counted and len(counted) == sum(map(len, flows))  # a part would pass for the whole
    return Count(
        detector,
        sum(counted) if is_whole else None,
        min((channel.seconds for channel in site.channels.values()), default=60.0),
        time,
        _mean(speeds),
        _mean(occupancies),
        position=site.position,
    )


def _values(record: Element, site: Site, tag: str) -> Iterable[tuple[Channel, float | None]]:
    for entry in record:
        channel = site.channels.get(entry.get("index", ""))
        if channel and (text := entry.findtext(f".//{tag}")) is not None:
            is_faulty = (entry.findtext(".//dataError") or "").strip() in ("true", "1")
            yield channel, None if is_faulty else _measured(text, tag)


def _by_lane(values: Iterable[tuple[Channel, float | None]]) -> list[list[float | None]]:
    """Each lane's values, with no vehicle in two of them.

    A site may give a lane's total beside its classes, and the road's total beside its lanes.
    """
    totals: dict[str, list[float | None]] = defaultdict(list)
    classes: dict[str, list[float | None]] = defaultdict(list)
    for channel, value in values:
        (totals if channel.is_all_vehicles else classes)[channel.lane].append(value)
    lanes = {**classes, **{lane: own[:1] for lane, own in totals.items()}}
    return [lanes[""]] if "" in lanes else list(lanes.values())


def _mean(lanes: Sequence[Sequence[float | None]]) -> float | None:
    values = [value for lane in lanes for value in lane if value is not None]
    return sum(values) / len(values) if values else None

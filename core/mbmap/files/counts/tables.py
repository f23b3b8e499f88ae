"""A table or GIS layer of hourly or daily volumes, by link, detector or position."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path
from statistics import fmean

from mbmap.errors import InputError
from mbmap.files.counts.samples import KMH_PER_MPH, Count, Counts, Position
from mbmap.files.layers import has_positions, id_reader, points_of, read_layer
from mbmap.files.sheet import Cells, Faults, Sheet, given
from mbmap.files.times import DateOrder, date_order, parse_time

HOUR_S = 3600.0
DAY_S = 86_400.0
MAX_VOLUME = 1e7

COLUMNS = (
    "volume|hourly|hourly_volume|vph|veh_per_hour|vehicles_per_hour|flow|count|vehicles",
    "daily|aadt|adt|aadf|awdt|daily_volume|vehicles_per_day|current_volume|all_motor_vehicles"
    "|dtv|tmja",
    "detector|detector_id|station|station_id|site|site_id|sensor|count_point_id|id|name",
    "time|timestamp|datetime|date_time|start|start_time",
    "date|count_date|day",
    "hour",
    "minutes|interval_minutes",
    "lane|lane_number|lane_no",
    "vehicle_class|vehicle_type|class",
    "speed_kmh",
    "speed_mph",
    "occupancy|occ",
)

_CLOCK = re.compile(r"\d{1,2}([:.]\d\d){0,2} ?([AaPp][Mm])?")
# Stand-ins for a count that gives its hour, and at most its kind of day: a week of January 2024.
_DAYS = {
    **dict.fromkeys(("", "weekday", "mon", "tue", "wed", "thu", "fri"), "2024-01-10"),
    **{"monday": "2024-01-08", "tuesday": "2024-01-09", "wednesday": "2024-01-10"},
    **{"thursday": "2024-01-11", "friday": "2024-01-12"},
    **dict.fromkeys(("saturday", "sat", "weekend"), "2024-01-13"),
    **dict.fromkeys(("sunday", "sun"), "2024-01-14"),
}


def read_count_table(path: Path, zone: tzinfo) -> Counts:
    faults = Faults()
    sheet, crs = read_layer(path, COLUMNS, faults)
    if not (sheet.has("volume") or sheet.has("daily")):
        raise InputError(
            f"{path}, line 1: it needs a column volume, of vehicles an hour, or aadt, of a day"
        )
    if not (has_positions(sheet) or sheet.has("detector")):
        raise InputError(f"{path}, line 1: it needs the column link or detector, or lon and lat")
    order = date_order(sheet.column("time") + sheet.column("date"))
    id_of = id_reader(sheet, "detector")

    def optional(cells: Cells, column: str) -> float | None:
        """Agencies write -1 for no value."""
        value = sheet.number(cells, column, -1, MAX_VOLUME) if given(cells, column) else -1
        return value if value >= 0 else None

    def count(cells: Cells) -> Count:
        time, minutes = _time(cells, zone, order), optional(cells, "minutes")
        if minutes is not None and minutes < 0.1:
            raise InputError(f"minutes {cells['minutes']} is below 0.1")
        # A daily figure beside an hour, as in Britain's raw counts, is that hour's count.
        column = "volume" if given(cells, "volume") else "daily"
        is_daily = column == "daily" and not given(cells, "hour")
        seconds = DAY_S if is_daily else 60 * (minutes or 60)
        vehicles = _vehicles(sheet, cells, column)
        link, bearing, direction = (given(cells, c) for c in ("link", "bearing", "direction"))
        mph = optional(cells, "speed_mph")
        has_own_id = bool(given(cells, "detector"))
        return Count(
            id_of(cells) if has_own_id else link or sheet.where(),
            None if vehicles is None else vehicles * HOUR_S / seconds,
            seconds,
            None if is_daily else time,
            optional(cells, "speed_kmh") if mph is None else mph * KMH_PER_MPH,
            optional(cells, "occupancy"),
            position=Position(link, tuple(points_of(sheet, cells)), bearing, direction),
            has_own_id=has_own_id,
        )

    lines = sheet.read(lambda cells: (_part(cells), count(cells)))
    faults.stop_if_any()
    return Counts(str(path), _added_up(lines), crs)


def _part(cells: Cells) -> tuple[str, ...]:
    """The lane and class of vehicle that a line is limited to. Empty if it counts everything."""
    limits = (
        f"{c} {given(cells, c).lower()}" for c in ("lane", "vehicle_class") if given(cells, c)
    )
    return tuple(limit for limit in limits if not limit.endswith((" all", " total")))


def _added_up(lines: Sequence[tuple[tuple[str, ...], Count]]) -> list[Count]:
    """Lines for the lanes or classes of one place and time are one count, unless it has a total."""
    places: dict[object, list[tuple[tuple[str, ...], Count]]] = defaultdict(list)
    for part, count in lines:
        name = count.detector if count.has_own_id else None
        places[name, count.position, count.time].append((part, count))
    counts = []
    for own in places.values():
        coarsest = min(len(part) for part, _ in own)
        parts = {part: count for part, count in own if len(part) == coarsest}
        if not coarsest:
            counts += [count for part, count in own if not part]
            continue
        first, volumes = next(iter(parts.values())), [count.volume for count in parts.values()]
        total = None if None in volumes else sum(filter(None, volumes))
        timed = [(c.volume, c.speed_kmh) for c in parts.values() if c.volume and c.speed_kmh]
        speed_kmh = fmean([kmh for _, kmh in timed], [n for n, _ in timed]) if timed else None
        occupied = [count.occupancy for count in parts.values() if count.occupancy is not None]
        occupancy = fmean(occupied) if occupied else None
        counts.append(first._replace(volume=total, speed_kmh=speed_kmh, occupancy=occupancy))
    return counts


def _vehicles(sheet: Sheet, cells: Cells, column: str) -> float | None:
    if given(cells, column) in ("", "-1", "-"):
        return None
    if re.fullmatch(r"\d{1,3},\d{3}", cells[column]):  # nobody counts thousandths of a vehicle
        return float(cells[column].replace(",", ""))
    return sheet.number(cells, column, high=MAX_VOLUME)


def _time(cells: Cells, zone: tzinfo, order: DateOrder | None) -> float | None:
    """When the count began. None if the line gives no time of day."""
    clock, date = given(cells, "time") or given(cells, "hour"), given(cells, "date")
    if not clock:
        return parse_time(date, zone, order) if ":" in date else None
    if not _CLOCK.fullmatch(clock):
        return parse_time(clock, zone, order)
    if clock.isdecimal():
        if int(clock) > 24:
            raise InputError(f"hour {clock} is not from 0 to 24")
        clock += ":00"
    return parse_time(f"{_DAYS.get(date.lower(), date)} {clock}", zone, order)

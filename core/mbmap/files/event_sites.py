"""The rows of events.csv that give a position, or a road and a place, and no link."""

from pathlib import Path

from msgspec import structs

from mbmap.errors import InputError
from mbmap.files.event_facts import PLACING_FACTS, parse_fact, stated_whereabouts
from mbmap.files.sheet import Cells, Faults, Sheet, given
from mbmap.geo.locating import Location, Locator
from mbmap.model.entities import Event
from mbmap.model.network import Roads

_DECIDING = ("lon", "longitude", "lat", "latitude", "place")
_COLUMNS = (*_DECIDING, "heading", "both_ways", "offset", *PLACING_FACTS)


def events_sheet(path: Path, faults: Faults) -> Sheet:
    """It needs the column `link`, unless it has others that say where."""
    optional = ("start", "end", "denm_cause")
    if any(map(Sheet(path, Faults(), ("event", "severity"), _DECIDING).has, _DECIDING)):
        return Sheet(path, faults, ("event", "severity"), ("link", *optional))
    return Sheet(path, faults, ("event", "link", "severity"), optional)


def read_locations(sheet: Sheet, roads: Roads, faults: Faults) -> dict[str, Location | None]:
    """By event, and None where it is at fault. In a row that has a link these cells are ignored."""
    if sheet.has("link") and all(sheet.column("link")):
        return {}
    is_sound, found = not faults, Faults()  # a faulty link would be blamed on the events as well
    wider = sheet.with_columns(tuple(dict.fromkeys(_COLUMNS)), found)
    wider.expect_numbers("lon", "longitude", "lat", "latitude")
    locator, locations = Locator(roads), dict[str, Location | None]()

    def degrees(cells: Cells, low: float, high: float, *columns: str) -> float | None:
        column = next((column for column in columns if given(cells, column)), None)
        return wider.number(cells, column, low, high) if column else None

    def locate(cells: Cells) -> None:
        if cells.get("link") or not any(given(cells, column) for column in _DECIDING):
            return
        locations[cells["event"]], before = None, len(found)
        where = stated_whereabouts(
            {name: given(cells, name) for name in PLACING_FACTS},
            degrees(cells, -180, 180, "lon", "longitude"),
            degrees(cells, -90, 90, "lat", "latitude"),
            degrees(cells, 0, 360, "heading"),
            parse_fact("both_ways", given(cells, "both_ways") or "no"),
        )
        if given(cells, "offset"):
            raise InputError("an offset needs a link")
        if where and is_sound and len(found) == before:
            locations[cells["event"]] = locator.locate(where)

    wider.read(locate)
    faults.doubts += found.doubts
    for fault in found:
        if fault not in faults:
            faults.add(fault)
    return locations


def at_location(event: Event, location: Location | None) -> Event:
    if location is None:
        return event
    facts = event.facts and structs.replace(event.facts, **location.places)
    return structs.replace(event, links=location.links, offset_m=location.offset_m, facts=facts)

"""The signs in a DATEX II VmsTablePublication."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from mbmap.model.entities import MAX_SIZE
from mbmap_setup.importers.signs.sign import Sign, heading_in, number_in

_DIRECTIONS = "bearing", "directionBoundAtPoint", "directionAtPoint", "tpegDirection"


def signs_in(root: Element) -> Iterator[Sign]:
    """Version 3 has vms in a vmsController, and version 2 vmsRecord in a vmsUnitRecord."""
    for unit in (*root.iter("vmsController"), *root.iter("vmsUnitRecord")):
        signs = [*unit.findall("vms"), *unit.findall("vmsRecord")] or [unit]
        for number, sign in enumerate(signs, 1):
            name = unit.get("id", "") + (f"-{sign.get('vmsIndex', number)}" if signs[1:] else "")
            # The other location that a sign may have is that of the place that it is about.
            place = next(sign.iter("vmsLocation"), Element("vmsLocation"))
            exact = next(place.iter("pointCoordinates"), place)
            lon, lat = (number_in(exact.findtext(f".//{tag}")) for tag in ("longitude", "latitude"))
            headings = (heading_in(place.findtext(f".//{tag}")) for tag in _DIRECTIONS)
            columns, rows, pages = (
                int(min(max(number_in(sign.findtext(f".//maxNumberOf{what}")) or 0, 0), MAX_SIZE))
                for what in ("Characters", "Rows", "SequentialPages")
            )
            yield Sign(
                name,
                None if lon is None or lat is None else (lon, lat),
                next(filter(None, headings), None),
                min(columns * rows * (pages or 1), MAX_SIZE) or None,
            )

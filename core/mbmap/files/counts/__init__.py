"""Counts of vehicles, with the speeds and occupancies that come with them."""

import tempfile
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path

from mbmap.errors import InputError
from mbmap.files.counts.samples import Count, Counts, SiteTable, parse_samples, parse_sites
from mbmap.files.counts.tables import read_count_table
from mbmap.files.documents import agency_xml


def read_counts(paths: Sequence[Path], zone: tzinfo) -> list[Counts]:
    """Those of each file. A DATEX II site table may stand anywhere among them, and has none.

    A time without an offset is read in `zone`.
    """
    sites: SiteTable = {}
    found, waiting = [], []
    for path in dict.fromkeys(paths):
        if (data := agency_xml(path)) is None:
            found.append(read_count_table(path, zone))
            continue
        own = parse_sites(data, str(path))
        sites |= own
        if not own or b"siteMeasurements" in data:
            waiting.append(path)
    found += [parse_samples(agency_xml(path) or b"", str(path), sites) for path in waiting]
    if not found:
        raise InputError(f"{paths[0]}: this is a site table; name its measured data as well")
    return found


def parse_counts(data: bytes, name: str, zone: tzinfo, sites: SiteTable) -> list[Count]:
    """Those of one download, which `name` stands for in an error."""
    with tempfile.TemporaryDirectory(prefix="mbmap-") as folder:
        path = Path(folder, "counts")  # the readers of tables and layers take files
        path.write_bytes(data)
        try:
            if (xml := agency_xml(path)) is None:
                return read_count_table(path, zone).counts
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
    return parse_samples(xml, name, {**sites, **parse_sites(xml, name)}).counts

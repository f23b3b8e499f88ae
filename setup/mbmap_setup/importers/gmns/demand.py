"""Trips between zones. GMNS has no table for them, so this is the one that its tools write."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from mbmap.files.sheet import Cells, Sheet
from mbmap_setup.importers.gmns.tables import read_table
from mbmap_setup.importers.gmns.zones import Zones
from mbmap_setup.importers.network import Demand, Network, Place
from mbmap_setup.importers.report import Report

COLUMNS = (
    "o_zone_id|orig_taz|origin_zone_id|from_zone_id|o_zone|origin_zone|origin|o",
    "d_zone_id|dest_taz|destination_zone_id|to_zone_id|d_zone|destination_zone|destination|d",
    "volume|total|trips|demand|flow",
)


def read_demand(paths: Sequence[Path], network: Network, zones: Zones, report: Report) -> Demand:
    demand = Demand()

    @cache
    def ways(zone: str) -> tuple[Place, Place]:
        return network.ways_at(*zones.nodes_of(zone))

    def trips(sheet: Sheet, cells: Cells) -> float:
        pair = sheet.id(cells, "o_zone_id"), sheet.id(cells, "d_zone_id")
        if not cells["volume"]:
            report.drop("flow", "-".join(pair), "its number of trips is empty")
            return 0
        number = sheet.number(cells, "volume")
        demand.add_between(*pair, number, ways, report)
        return number

    demand.total = math.fsum(n for path in paths for n in read_table(path, COLUMNS, (), trips))
    return demand

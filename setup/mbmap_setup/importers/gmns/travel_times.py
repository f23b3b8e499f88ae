"""Travel times from lengths and speeds, whose units GMNS files often omit or get wrong."""

import math
from collections.abc import Mapping, Sequence
from statistics import median

from mbmap.errors import InputError
from mbmap.model.entities import MAX_FACTOR
from mbmap_setup.importers import units
from mbmap_setup.importers.gmns.links import Road
from mbmap_setup.importers.projection import length_m
from mbmap_setup.importers.report import Report

DEFAULT_KMH = 50


def lengths_and_times(
    roads: Sequence[Road],
    config: Mapping[str, str],
    length_unit: str | None,
    speed_unit: str | None,
    report: Report,
) -> list[tuple[float, float]]:
    """In metres and seconds. A unit that is given here overrides that of `config`."""
    length_unit = length_unit or _length_unit(roads, config.get("long_length", ""), report)
    speed_unit = speed_unit or _speed_unit(roads, config.get("speed", ""), length_unit, report)
    if unknown := sum(not road.speed for road in roads):
        report.warn(
            f"links without a free_speed got one for their kind of road, or {DEFAULT_KMH} km/h: "
            f"{unknown:,} of them"
        )
    measures = []
    for road in roads:
        if road.length is not None:
            metres = road.length * units.METRES[length_unit]
        elif road.shape:
            metres = length_m(road.shape)
        else:
            raise InputError(f"line {road.line}: length is empty, and no position gives one")
        usual = units.USUAL_KMH.get(road.kind.replace("freeway", "motorway"), DEFAULT_KMH) / 3.6
        speed = (road.speed or 0) * units.METRES_A_SECOND[road.speed_unit or speed_unit] or usual
        seconds = round(min(metres / speed, MAX_FACTOR), 3)
        measures.append((round(min(metres, MAX_FACTOR), 1), seconds))
    return measures


def _length_unit(roads: Sequence[Road], stated: str, report: Report) -> str:
    """The stated one, unless the map or common sense says otherwise."""
    unit = units.unit_named(stated)
    # The longer unit goes first: a typical link of 12 is 12 km sooner than 12 m.
    likely = ["mi", "ft", "km", "m"] if unit in ("ft", "mi") else ["km", "m", "mi", "ft"]
    lengths = [road.length for road in roads if road.length]
    if not lengths:
        return unit if unit in likely else "m"
    typical, is_small = median(lengths), len(lengths) < units.ENOUGH_LINKS
    usual = [u for u in likely if units.is_usual_length(typical * units.METRES[u])]
    if is_small and unit in usual:
        return unit
    ratios = [length_m(road.shape) / road.length for road in roads if road.shape and road.length]
    ratio = median(ratios or [0]) or math.inf
    misfit = {name: abs(math.log(ratio / metres)) for name, metres in units.METRES.items()}
    fitting = sorted((u for u in misfit if misfit[u] < math.log(2)), key=misfit.__getitem__)
    if not fitting and not (is_small and unit in likely):
        fitting = usual
    return _chosen("length", stated, fitting, likely, typical, report)


def _speed_unit(roads: Sequence[Road], stated: str, length_unit: str, report: Report) -> str:
    speeds = [road.speed for road in roads if road.speed and not road.speed_unit]
    unit = units.unit_named(stated)
    likely = ["mph", "km/h", "m/s"] if length_unit in ("ft", "mi") else ["km/h", "mph", "m/s"]
    if not speeds:
        return likely[0]
    typical = median(speeds)
    tried = [unit] if unit in likely and len(speeds) < units.ENOUGH_LINKS else likely
    fitting = [u for u in tried if units.is_usual_speed(typical * units.METRES_A_SECOND[u])]
    return _chosen("speed", stated, fitting, likely, typical, report)


def _chosen(
    what: str, stated: str, fitting: list[str], known: list[str], typical: float, report: Report
) -> str:
    unit = units.unit_named(stated)
    if unit in fitting:
        return unit
    chosen = fitting[0] if fitting else unit if unit in known else known[0]
    cause = f"no config.csv gives the unit of the {what}s"
    if stated:
        cause = f"config.csv gives {what}s in {stated!r}, which does not fit the network"
    if not fitting:
        cause += ", and no unit makes them believable"
    report.warn(
        f"{cause} (the median link's is {typical:g}). They were read in {chosen}; "
        f"--{what}-unit overrides that"
    )
    return chosen

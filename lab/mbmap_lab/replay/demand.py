"""Who sets out when: a generated day's vehicles, or recorded ones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mbmap.errors import InputError
from mbmap.files.settings import Settings
from mbmap.files.sheet import Cells, Faults, Sheet
from mbmap.files.times import date_order, parse_time
from mbmap.model.arrays import Floats, Ints
from mbmap.model.demand import fit_volumes
from mbmap.model.network import Roads
from mbmap_lab.replay.day import HOUR_S, Window
from mbmap_lab.replay.routes import Vehicles

# The share of the folder's volume at each hour from midnight: a weekday with two peaks.
PROFILE = (
    *(0.12, 0.08, 0.07, 0.07, 0.12, 0.3, 0.65, 0.95, 1.0, 0.75, 0.65, 0.68),
    *(0.72, 0.72, 0.78, 0.9, 1.0, 1.0, 0.82, 0.6, 0.46, 0.38, 0.28, 0.18),
)
SWING = 0.4  # how far traffic strays from the profile: the standard deviation of its logarithm
SWING_S = 3 * HOUR_S  # how long a swing lasts
MAX_VEHICLES = 100_000_000
REDRAW = 1.0  # how far another demand's flows stray: the standard deviation of their logarithm
LONGER_S = 1800.0  # and a trip that is so much longer becomes e times as common


class Demand(NamedTuple):
    """A table. Each line says how many vehicles set out on one flow between two times."""

    flows: Ints
    starts: Floats
    ends: Floats
    vehicles: Ints

    def departures(self, window: Window, random: np.random.Generator) -> Iterator[Vehicles]:
        """The vehicles of each tick in turn, as a large city's do not fit in memory at once."""
        lines = np.flatnonzero(self.vehicles)
        lines = lines[np.argsort(self.starts[lines], kind="stable")]
        # The first pass ends at time 0. It only takes away the vehicles that left before then.
        left, began = self.vehicles.copy(), -np.inf
        for edge in (*window.ticks, window.length_s):
            due = lines[: np.searchsorted(self.starts[lines], edge)]
            due = due[left[due] > 0]
            starts = np.maximum(self.starts[due], began)
            spans = np.minimum(self.ends[due], edge) - starts
            leaving = random.binomial(left[due], spans / (self.ends[due] - starts))
            left[due] -= leaving
            if edge > 0:
                own = np.repeat(np.arange(len(due)), leaving)
                times = starts[own] + spans[own] * random.random(len(own))
                yield Vehicles(self.flows[due[own]], times)
            began = edge

    def expected(self, window: Window) -> float:
        """How many vehicles set out within the window, on average."""
        within = np.clip(self.ends, 0, window.length_s) - np.clip(self.starts, 0, window.length_s)
        return float((self.vehicles * within / (self.ends - self.starts)).sum())


def generated_demand(roads: Roads, window: Window, random: np.random.Generator) -> Demand:
    """The folder's volumes, by the hour of the day, with a swing at each end of each route."""
    prior = np.array([flow.volume for flow in roads.flows])
    _check_vehicle_limit(prior.sum() * window.length_s / HOUR_S)
    origins = _numbered([roads.links[flow.route[0]].source for flow in roads.flows])
    goals = _numbered([roads.links[flow.route[-1]].target for flow in roads.flows])
    swings = SWING * random.standard_normal((2, len(prior)))
    ticks = []
    for start, end in zip(window.ticks, (*window.ticks[1:], window.length_s), strict=True):
        # Each swing fades a little and gets new noise, in amounts that keep its deviation at SWING.
        kept = np.exp((start - end) / SWING_S)
        swings = kept * swings + SWING * np.sqrt(1 - kept**2) * random.standard_normal(swings.shape)
        hour = window.first_hour + (start + end) / 2 / HOUR_S
        share = np.interp(hour, np.arange(24), PROFILE, period=24)
        # Taking off SWING**2 makes the two swings multiply the volume by 1 on average.
        volumes = prior * share * np.exp(swings[0, origins] + swings[1, goals] - SWING**2)
        vehicles = random.poisson(volumes * (end - start) / HOUR_S)
        flows = np.flatnonzero(vehicles)
        ticks.append((flows, np.full(len(flows), start), np.full(len(flows), end), vehicles[flows]))
    return Demand(*map(np.concatenate, zip(*ticks, strict=True)))


class OtherTrips(NamedTuple):
    """Another demand that the same counts could have come from."""

    roads: Roads
    moved: float  # the share of its trips that are on other flows than the folder's
    error: float  # the median over the counted links, as a share of the folder's volume there


def other_trips(roads: Roads, random: np.random.Generator) -> OtherTrips:
    """Redraw each flow's volume, favouring long trips, and fit those to the detectors' volumes.

    Counts do not say who goes where, so this is as true to them as the folder's own demand.
    """
    volumes = np.array([flow.volume for flow in roads.flows])
    seconds = np.array([sum(roads.links[n].travel_s for n in f.route) for f in roads.flows])
    longer = np.exp((seconds - seconds[volumes > 0].max()).clip(max=0) / LONGER_S)
    prior = volumes * random.lognormal(0, REDRAW, len(volumes)) * longer
    counted, through = set(roads.detectors.values()), defaultdict(list)
    for number, flow in enumerate(roads.flows):
        for link in flow.route:
            if flow.volume and roads.links[link].id in counted:
                through[link].append(number)
    if not through:
        raise InputError("--other-trips needs detectors.csv, with some link that has traffic")
    measured = [(np.array(flows), float(volumes[flows].sum())) for flows in through.values()]
    fitted = fit_volumes(prior * volumes.sum() / prior.sum(), measured)
    flows = [flow._replace(volume=v) for flow, v in zip(roads.flows, fitted.tolist(), strict=True)]
    return OtherTrips(
        replace(roads, flows=flows),
        moved=float(np.abs(fitted / fitted.sum() - volumes / volumes.sum()).sum() / 2),
        error=float(np.median([abs(fitted[some].sum() / total - 1) for some, total in measured])),
    )


def read_demand(path: Path, roads: Roads, settings: Settings) -> Demand:
    """Recorded demand from a CSV file. Its times are seconds since 1970, until `within`."""
    faults = Faults()
    sheet = Sheet(path, faults, ("flow", "start", "end", "vehicles"))
    faults.stop_if_any()
    number = {flow.id: i for i, flow in enumerate(roads.flows)}
    order = settings.date_order or date_order(sheet.column("start") + sheet.column("end"))

    def line(cells: Cells) -> tuple[int, float, float, int]:
        if cells["flow"] not in number:
            raise InputError(f"unknown flow {cells['flow']!r}: it is not in flows.csv")
        start, end = (parse_time(cells[c], settings.timezone, order) for c in ("start", "end"))
        if end <= start:
            raise InputError(f"end {cells['end']} is not after start {cells['start']}")
        return number[cells["flow"]], start, end, sheet.size(cells, "vehicles")

    lines = sheet.read(line, ["flow", "start"])
    faults.stop_if_any()
    if not lines:
        raise InputError(f"{path}: it has no lines under its headings")
    return Demand(*map(np.array, zip(*lines, strict=True)))


def within(recorded: Demand, window: Window) -> Demand:
    """Recorded demand with its times from the start of the window."""
    starts, ends = recorded.starts - window.start, recorded.ends - window.start
    demand = recorded._replace(starts=starts, ends=ends)
    _check_vehicle_limit(demand.expected(window))
    return demand


def _numbered(names: Sequence[str]) -> Ints:
    return np.unique(names, return_inverse=True)[1]


def _check_vehicle_limit(vehicles: float) -> None:
    if vehicles > MAX_VEHICLES:
        raise InputError(
            f"{vehicles:,.0f} vehicles are more than the {MAX_VEHICLES:,} that a replay can drive: "
            "replay fewer --hours"
        )

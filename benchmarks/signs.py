"""mbmap's plans for the Twin Cities' signs, against IRIS's rule of 3, 5 or 9 exits.

python -m benchmarks.signs FOLDER INCIDENTS.csv

FOLDER is from `mbmap import iris`. The log has a line for each incident, with `road`, `dir`,
`location`, `type`, `lon_est`, `lat_est`, `first_seen_est` and `gone_est`. Plans are made on the
folder's demand, and scored on another that gives the same volumes at its detectors.
"""

import csv
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import structs

from mbmap import api
from mbmap.files.folder import read_folder
from mbmap.files.road_names import known_name, place_name
from mbmap.model.entities import WORDED_SUFFIX, Event, Message
from mbmap.model.facts import Direction, Facts
from mbmap.model.matrix import Assignment
from mbmap.model.network import Roads
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.scenario import Outlook, Scenario
from mbmap_lab.replay.demand import other_trips
from mbmap_lab.replay.distances import shortest
from mbmap_lab.replay.routes import roads_of

MOMENTS = [
    datetime.fromisoformat("2018-10-11T06:00") + timedelta(minutes=30 * n) for n in range(18)
]
KINDS = {
    "STALL": ("stall", 1),
    "HAZARD": ("debris", 2),
    "ROADWORK": ("roadworks", 2),
    "CRASH": ("crash", 5),
}
EXITS = {1: 3, 2: 5, 5: 9}  # by severity
DIRECTIONS: dict[str, Direction] = {"NB": "north", "EB": "east", "SB": "south", "WB": "west"}
OPPOSITE = {"north": "south", "south": "north", "east": "west", "west": "east"}
COSTS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
MATCH_DEGREES = 0.01
TARGET = 1.07


class Score(NamedTuple):
    benefit: float
    readings: float
    useful: float
    lit: float


def events_by_moment(log: Path, roads: Roads) -> Iterator[list[Event]]:
    """Each incident lies on the main link of its road and direction that starts nearest to it."""
    with log.open(encoding="utf-8") as lines:
        records = [record for record in csv.DictReader(lines) if record["lon_est"]]
    placed = []
    for record in records:
        road, direction = known_name(record["road"]), DIRECTIONS[record["dir"]]
        position = float(record["lon_est"]), float(record["lat_est"])
        near = [
            (float(np.hypot(*np.subtract(roads.positions[link.source], position))), link.id)
            for link in roads.links
            if (link.road, link.direction, link.kind) == (road, direction, "main")
        ]
        if near and min(near)[0] < MATCH_DEGREES:
            what, severity = KINDS[record["type"]]
            facts = Facts(what, road, direction, place=place_name(record["location"].lstrip("@ ")))
            event = Event(record["name"], (min(near)[1],), severity, facts=facts)
            placed.append((record["first_seen_est"], record["gone_est"], event))
    for moment in MOMENTS:
        yield [event for start, end, event in placed if start <= moment.isoformat() < end]


def iris_rule(scenario: Scenario, events: Sequence[Event], own_road: bool) -> Assignment:
    """Signs within so many exits upstream, never by the other carriageway. The worse event wins."""
    links = roads_of(scenario).links
    entering = defaultdict(list)
    for link in links:
        entering[link.target].append(link)
    exit_nodes = {link.source for link in links if link.kind in ("exit", "connector")}
    claims = defaultdict(list)
    for event in events:
        site = next(link for link in links if link.id == event.links[0])
        opposite = site.road, OPPOSITE[site.direction or ""], "main"
        upstream = {
            link.id: [
                (before.id, 1.0 if link.source in exit_nodes and link.kind == "main" else 1e-6)
                for before in entering[link.source]
                if (before.road, before.direction, before.kind) != opposite
                and (before.road == site.road or not own_road)
            ]
            for link in links
        }
        exits = shortest(upstream, [site.id])
        for device in scenario.devices:
            passed = exits.get(device.link or "", 99)
            if device.link != site.id and int(passed) <= EXITS[int(event.severity)]:
                claims[device.id].append((-event.severity, passed, event.id))
    return {device: (min(own)[2] + WORDED_SUFFIX,) for device, own in claims.items()}


class Fleet:
    """A fleet whose outlooks are made once, for the events of one moment after another."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._outlooks: dict[float, dict[str, Outlook]] = {}  # by reading cost

    def at(self, events: Sequence[Event], cost: float = 0.0) -> Scenario:
        scenario = self._scenario
        messages = (
            []
            if scenario.has_signs
            else [Message(e.id + WORDED_SUFFIX, 1, (e.id,)) for e in events]
        )
        now = replace(scenario, events=events, messages=messages)
        if cost not in self._outlooks:
            outlooks = scenario.outlooks.items()
            self._outlooks[cost] = {n: structs.replace(o, reading_cost=cost) for n, o in outlooks}
        vars(now)["outlooks"] = self._outlooks[cost]
        return now


def score(truth: Scenario, assignment: Assignment) -> Score:
    readings = useful = 0.0
    for device, carried in assignment.items():
        outlook, rows = truth.outlooks[device], truth.matrix().rows[device]
        assert isinstance(outlook, RoadOutlook)
        readings += len(carried) * float(outlook.volumes.sum())
        useful += sum(float(rows.volumes[rows.cover([name]) > 0].sum()) for name in carried)
    lit = sum(map(bool, assignment.values())) / len(truth.devices)
    return Score(truth.matrix().benefit(assignment), readings, useful, lit)


def main() -> None:
    city = read_folder(Path(sys.argv[1]))
    roads = roads_of(city)
    moments = list(events_by_moment(Path(sys.argv[2]), roads))
    print(f"{len(city.devices)} signs; {np.mean(list(map(len, moments))):.1f} incidents at a time")
    faceless = [structs.replace(device, capacity=1, face=None) for device in city.devices]
    signs = Fleet(city)
    others, moved, error = other_trips(roads, np.random.default_rng(0))
    print(f"The other demand moves {moved:.0%} of trips; its median error is {error:.1%}")
    truth = Fleet(replace(city, devices=faceless, traffic=others))
    truths = [truth.at(events) for events in moments]

    def report(name: str, plans: Sequence[Assignment]) -> Score:
        mean = Score(*np.mean(list(map(score, truths, plans)), axis=0))
        useful = mean.useful / mean.readings
        figures = f"{mean.benefit:,.0f} | {mean.readings:,.0f} | {useful:.0%} | {mean.lit:.1%}"
        print(f"| {name} | {figures} |")
        return mean

    print("| plan | benefit | readings an hour | useful | signs lit |")
    rules = {
        name: report(name, [iris_rule(city, events, own_road) for events in moments])
        for name, own_road in (("IRIS's rule", False), ("IRIS's rule, own road only", True))
    }
    scores = {}
    for cost in COSTS:
        problems = (api.Problem(signs.at(events, cost)) for events in moments)
        plans = [dict(api.solve(problem).assignment) for problem in problems]
        scores[cost] = report(f"mbmap, `reading_cost` {cost:g}", plans)
    ratios = []
    for name, rule in rules.items():
        fewer = (own.benefit for own in scores.values() if own.readings <= rule.readings)
        ratios.append(max(fewer, default=0) / rule.benefit)
        print(f"From no more readings: {ratios[-1]:.2f} times {name} (target {TARGET})")
    sys.exit(1 if min(ratios) < TARGET else 0)


if __name__ == "__main__":
    main()

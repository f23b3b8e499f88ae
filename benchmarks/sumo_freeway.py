"""A freeway in SUMO, on which a vehicle stops in one lane, and what its detectors count.

Drivers here do not react to signs, so SUMO runs first and its counts are played to a fleet after.
"""

import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple
from xml.etree import ElementTree

from mbmap.model.entities import Device, Flow, Link
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.protocol.payloads import Count
from mbmap.signs.multi import Face
from mbmap_lab.replay.sumo import OFFLINE, QUIET

PLACES = ("Ash St", "Birch St", "Cedar St", "Dale St", "Elm St")
LINK_M, LANES, LIMIT_MS = 1600, 3, 29.0
JOINED = 1  # an entrance joins before this link, which stirs up traffic on any day
SIGNS_M = [LINK_M * number + 200 for number in range(len(PLACES))]
DETECTORS_M = range(400, LINK_M * len(PLACES), 800)
TRUTH_M = sorted([*range(400, LINK_M * len(PLACES), 400), *SIGNS_M])  # the scoring reads all
VOLUMES, JOINING, TRUCKS = (3600, 4800), 400, 0.08  # vehicles an hour; a share
BLOCKED_M = (5200, 7200)
SAMPLE_S, WARM_UP_S, SETS_OUT_S, BLOCKED_S, END_S = 30, 300, 300, 480, 2280
SLOW_KMH = 64.0


class Run(NamedTuple):
    """One seed. Times are from the end of the warm-up."""

    samples: Sequence[dict[int, Count]]  # by metres along the road
    blocked_at: float | None

    def tail_m(self, sample: int) -> int | None:
        """Of the slow traffic that there truly is."""
        counts = self.samples[sample]
        return next((metres for metres in TRUTH_M if _is_slow(counts[metres])), None)


def _is_slow(count: Count) -> bool:
    return (count.occupancy or 0) > 50 if count.speed is None else count.speed < SLOW_KMH


def scenario(roads: Sequence[str], has_detectors: bool) -> Scenario:
    """A copy of the freeway for each name, with signs NAME-sMETRES and detectors NAME-METRES."""
    links, flows, devices, placed = list[Link](), [], [], dict[str, tuple[str, int]]()
    for name in roads:
        route = tuple(range(len(links), len(links) + len(PLACES)))
        flows.append(Flow(name, sum(VOLUMES) / 2, route))
        for number, place in enumerate(PLACES):
            here, there = f"{name}.{number}", f"{name}.{number + 1}"
            link = Link(here, here, there, LINK_M / LIMIT_MS, "I-10", "east", "main", place)
            links.append(link._replace(length_m=LINK_M, lanes=LANES))
        for metres in SIGNS_M:
            where, face = f"{name}.{metres // LINK_M}", Face(3, 18, 2)
            devices.append(
                Device(f"{name}-s{metres}", 108, where, face=face, offset_m=metres % LINK_M)
            )
        placed |= {f"{name}-{metres}": (name, metres) for metres in DETECTORS_M if has_detectors}
    network = Roads(
        links,
        flows,
        detectors={own: f"{name}.{metres // LINK_M}" for own, (name, metres) in placed.items()},
        detector_offsets_m={own: metres % LINK_M for own, (_, metres) in placed.items()},
    )
    return Scenario(devices, [], [], network, reading_cost=0.15)


def drive(seed: int, has_incident: bool, end_s: int = END_S) -> Run:
    """The seed draws the volume, the lane and place of the blockage, and SUMO's own chances."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        files = {
            "nodes": _nodes(),
            "edges": _edges(),
            "routes": _routes(Random(seed), has_incident),
            "additional": _loops(),
        }
        for name, lines in files.items():
            (folder / f"{name}.xml").write_text("\n".join([f"<{name}>", *lines, f"</{name}>"]))
        build = "netconvert -n nodes.xml -e edges.xml -o net.xml"
        run = f"sumo -n net.xml -r routes.xml -a additional.xml --seed {seed} --end {end_s}"
        outputs = "--time-to-teleport -1 --stop-output stops.xml --stop-output.write-unfinished"
        for command in (
            [*build.split(), *OFFLINE[:2]],
            [*run.split(), *outputs.split(), *QUIET, *OFFLINE],
        ):
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        stop = ElementTree.parse(folder / "stops.xml").find("stopinfo")
        blocked_at = None if stop is None else float(stop.attrib["started"]) - WARM_UP_S
        return Run(_samples(folder / "loops.xml"), blocked_at)


def _nodes() -> Iterator[str]:
    for number in range(len(PLACES) + 1):
        yield f'<node id="n{number}" x="{number * LINK_M}" y="0"/>'
    yield f'<node id="ramp" x="{JOINED * LINK_M - 300}" y="-60"/>'
    yield f'<node id="merged" x="{JOINED * LINK_M + 150}" y="0"/>'


def _edges() -> Iterator[str]:
    def edge(name: str, source: str, target: str, lanes: int) -> str:
        ends = f'from="{source}" to="{target}"'
        return f'<edge id="{name}" {ends} numLanes="{lanes}" speed="{LIMIT_MS}"/>'

    for number in range(len(PLACES)):
        source = "merged" if number == JOINED else f"n{number}"
        yield edge(f"e{number}", source, f"n{number + 1}", LANES)
    yield edge("ramp", "ramp", f"n{JOINED}", 1)
    yield edge("merge", f"n{JOINED}", "merged", LANES + 1)


def _on_edge(metres: float) -> tuple[str, float]:
    number, offset_m = divmod(metres, LINK_M)
    return f"e{number:.0f}", offset_m - 150 * (number == JOINED)


def _routes(random: Random, has_incident: bool) -> Iterator[str]:
    yield '<vTypeDistribution id="mix">'
    yield f'<vType id="car" probability="{1 - TRUCKS}"/>'
    yield f'<vType id="truck" vClass="truck" maxSpeed="25" probability="{TRUCKS}"/>'
    yield "</vTypeDistribution>"
    trip = f'to="e{len(PLACES) - 1}" departLane="free" departSpeed="desired"'
    for edge, volume in ("e0", random.uniform(*VOLUMES)), ("ramp", JOINING):
        rate = f'begin="0" end="{END_S}" period="exp({volume / 3600})"'
        yield f'<flow id="{edge}" type="mix" from="{edge}" {trip} {rate}/>'
    if has_incident:
        (edge, offset_m), lane = _on_edge(random.uniform(*BLOCKED_M)), random.randrange(LANES)
        stop = f'lane="{edge}_{lane}" endPos="{max(offset_m, 20)}" duration="{BLOCKED_S}"'
        yield f'<trip id="broken" from="e0" depart="{SETS_OUT_S}" {trip}><stop {stop}/></trip>'


def _loops() -> Iterator[str]:
    for metres in TRUTH_M:
        edge, offset_m = _on_edge(metres - 20)  # clear of the junctions
        for lane in range(LANES):
            place = f'lane="{edge}_{lane}" pos="{offset_m}" friendlyPos="true"'
            yield f'<e1Detector id="{metres}_{lane}" {place} period="{SAMPLE_S}" file="loops.xml"/>'


def _samples(path: Path) -> list[dict[int, Count]]:
    """The lanes at each place as one count."""
    lanes: dict[float, dict[int, list[dict[str, str]]]] = defaultdict(lambda: defaultdict(list))
    for interval in ElementTree.parse(path).iter("interval"):
        if (begin := float(interval.attrib["begin"])) >= WARM_UP_S:
            lanes[begin][int(interval.attrib["id"].split("_")[0])].append(interval.attrib)
    return [{metres: _count(own) for metres, own in sample.items()} for sample in lanes.values()]


def _count(lanes: Sequence[dict[str, str]]) -> Count:
    vehicles = sum(int(lane["nVehContrib"]) for lane in lanes)
    speeds = sum(int(lane["nVehContrib"]) * float(lane["speed"]) for lane in lanes)
    occupancy = min(sum(float(lane["occupancy"]) for lane in lanes) / len(lanes), 100)
    speed = round(3.6 * speeds / vehicles, 1) if vehicles else None
    return Count(vehicles, SAMPLE_S, speed=speed, occupancy=round(occupancy, 1))

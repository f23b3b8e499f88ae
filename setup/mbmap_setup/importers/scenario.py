"""From a network and its demand to a scenario folder."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from mbmap.errors import InputError
from mbmap.files.counts import read_counts
from mbmap.files.road_cells import capacity_of
from mbmap.files.road_names import tidy_name
from mbmap.files.settings import read_settings
from mbmap.model.entities import MAX_FACTOR, Device, Flow
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.signs.multi import Face
from mbmap_setup.importers.box import OUTSIDE, Box, cut_flows, cut_network
from mbmap_setup.importers.counts import CountMatcher, LinkCount
from mbmap_setup.importers.destination import save
from mbmap_setup.importers.estimation import background_flows, estimate_flows
from mbmap_setup.importers.fitting import fit_demand
from mbmap_setup.importers.network import Demand, Network, Sign
from mbmap_setup.importers.placement import place_devices
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.routing import Router, route_trips
from mbmap_setup.importers.signs import match_signs, read_signs

DEFAULT_DEVICES = 20
DEFAULT_CAPACITY = 160
# A start for the user to edit: a message is worth most five minutes ahead of its event.
LEAD_CURVE = ((0.0, 0.1), (60.0, 0.5), (300.0, 1.0), (900.0, 0.8), (2700.0, 0.2))
READING_COST = 0.15  # a sign then stays blank unless a fair share of its readers gain


@dataclass(frozen=True)
class Options:
    """Those of the command line that every format has."""

    out: Path
    devices: int | Path | None
    devices_crs: str | None
    devices_radius: float
    capacity: int | None
    face: Face | None
    hours: float | None
    box: Box | None
    counts: Sequence[Path]
    counts_crs: str | None
    counts_radius: float
    timezone: ZoneInfo | None


def write_import(
    whole: Network, demand: Demand | None, options: Options, report: Report
) -> dict[str, Any]:
    """Returns the summary that --json prints."""
    # Signs and counts are read before the routing, so that a fault in them shows at once.
    network = cut_network(whole, options.box, report) if options.box else whole
    signs = _signs(whole, network, options, report)
    counts, detectors, zone = _counts(whole, network, options, report)

    flows, totals = _flows(whole, network, demand, options, report)
    fit = None
    if counts and not any(count.volume for count in counts):
        report.warn("every count on the network is 0, as a dead detector's is, so none was used")
        counts = []
    if counts:
        if demand:
            flows += background_flows(network, Router(network), flows)
        fit = fit_demand(network, flows, counts, zone or ZoneInfo("UTC"), not demand, report)
        flows = fit.flows
        if not demand:
            totals |= dict.fromkeys(("volume", "routed_volume"), round(_total(flows), 6))
        if fit.hourly and not zone:
            report.warn("the counts' hours were taken to be in UTC; name the zone with --timezone")
    elif not demand:
        report.warn(
            "no demand was given, so the flows are an estimate from the shape of the network; "
            "they are not counts"
        )

    signs = signs or _placed(network, flows, options, report)
    devices = [_device(sign, options) for sign in signs]
    offsets_m = {s.id: s.offset_m for s in network.stations if s.id and s.offset_m is not None}
    roads = Roads(
        network.links, flows, LEAD_CURVE, network.positions, network.shapes, detectors, offsets_m
    )
    cost = READING_COST if any(device.face for device in devices) else 0.0
    scenario = Scenario(
        devices, (), (), roads, reading_cost=cost, hourly=fit.hourly if fit else None
    )
    save(scenario, zone.key if zone else None, options.out, report)
    return {
        "nodes": network.nodes,
        "links": len(network.links),
        "flows": len(flows),
        **totals,
        "estimated": demand is None,
        "devices": len(devices),
        "detectors": len(detectors),
        "faces": [] if options.face else _guessed_faces(signs),
        "fit": fit.summary if fit else None,
        "dropped": [asdict(group) for group in report.dropped.values()],
        "warnings": report.warnings,
    }


def _flows(
    whole: Network, network: Network, demand: Demand | None, options: Options, report: Report
) -> tuple[list[Flow], dict[str, float]]:
    """In vehicles an hour, and the totals for the summary."""
    if demand is None:
        flows = estimate_flows(network)
        total, hours = _total(flows), 1.0
    else:
        flows = route_trips(whole, demand.trips, report)
        if network is not whole:
            flows = cut_flows(flows, whole, network, report)
        total, hours = demand.total, options.hours or demand.hours
    if not flows:
        consequence = "" if options.counts else ", so no message will have any benefit"
        report.warn(f"no trip could be routed{consequence}")
    routed = _total(flows)
    if routed / hours > MAX_FACTOR:
        raise InputError(f"the demand is above {MAX_FACTOR:g} vehicles an hour")
    flows = [flow._replace(volume=float(f"{flow.volume / hours:.10g}")) for flow in flows]
    return flows, {"volume": round(total, 6), "routed_volume": round(routed, 6), "hours": hours}


def _total(flows: Sequence[Flow]) -> float:
    return sum(flow.volume for flow in flows)


def _counts(
    whole: Network, network: Network, options: Options, report: Report
) -> tuple[list[LinkCount], dict[str, str], ZoneInfo | None]:
    """The counts in the box, each detector's link, and the region's time zone if that is known."""
    zone = options.timezone
    if options.counts:  # the folder keeps its own scenario.toml, so its hours must be in that zone
        zone = read_settings(options.out / "scenario.toml").timezone or zone
    zone = zone or (ZoneInfo(whole.zone) if whole.zone else None)
    detectors = {station.id: station.link for station in network.stations if station.id}
    if not options.counts:
        return [], detectors, zone
    files = read_counts(options.counts, zone or ZoneInfo("UTC"))
    zone = zone or next((ZoneInfo(file.zone) for file in files if file.zone), None)
    matcher = CountMatcher(whole, options.counts_crs, options.counts_radius, report)
    inside, counts = {link.id for link in network.links}, []
    for count in matcher.match(files):
        if count.link in inside:
            counts.append(count)
        else:
            report.drop("count", count.detector, OUTSIDE)
    if not counts:
        raise InputError(f"{files[0].name}: none of its counts is in the box")
    for name, link in matcher.detectors.items():
        if link in inside and tidy_name(name):
            detectors.setdefault(tidy_name(name), link)
    return counts, detectors, zone


def _signs(whole: Network, network: Network, options: Options, report: Report) -> list[Sign]:
    """Those of the user's list, or else the network's own. Empty if devices are to be placed."""
    path = options.devices if isinstance(options.devices, Path) else None
    if not path and (options.devices is not None or not whole.signs):
        return []
    listed = read_signs(path, options.devices_crs, report) if path else whole.signs
    try:
        matched = match_signs(listed, whole, options.devices_radius, report)
    except InputError as error:
        raise InputError("; ".join([f"{path}: {error}", *report.warnings])) from None
    inside, signs = {link.id for link in network.links}, []
    for sign in matched:
        if sign.link in inside:
            signs.append(sign)
        else:
            report.drop("device", sign.id, OUTSIDE)
    if path and not signs:
        first = next(group for group in report.dropped.values() if group.kind == "device")
        raise InputError(
            f"{path}: none of its signs is on the network. For {first.ids[0]!r}, {first.reason}"
        )
    if not signs:
        report.warn("none of the network's own signs can be used, so devices were placed instead")
    return signs


def _placed(
    network: Network, flows: Sequence[Flow], options: Options, report: Report
) -> list[Sign]:
    count = options.devices if isinstance(options.devices, int) else DEFAULT_DEVICES
    links = place_devices(network, flows, count)
    if options.devices and len(links) < count:
        report.warn(f"there are only {len(links):,} links, so each got one device")
    return [Sign(f"d{number}", None, link=link) for number, link in enumerate(links, 1)]


def _device(sign: Sign, options: Options) -> Device:
    """What a list states of a sign comes first, then the command line, and last a guess."""
    face = sign.face
    if options.face and (not face or sign.face_guessed_from):
        face = sign.size or options.face
    capacities = sign.capacity, options.capacity, capacity_of(face) if face else DEFAULT_CAPACITY
    capacity = next(capacity for capacity in capacities if capacity is not None)
    return Device(sign.id, capacity, sign.link, sign.miss, face, sign.offset_m if face else None)


def _guessed_faces(signs: Sequence[Sign]) -> list[dict[str, Any]]:
    groups = defaultdict(list)
    for sign in signs:
        if sign.face_guessed_from:
            groups[str(sign.face), sign.face_guessed_from].append(sign.id)
    ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
    return [{"face": face, "from": size, "ids": ids} for (face, size), ids in ranked]

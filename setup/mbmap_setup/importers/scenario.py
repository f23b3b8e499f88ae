"""From a network and its demand to a scenario folder."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mbmap.errors import InputError
from mbmap.model.entities import MAX_FACTOR, Device, Flow
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_setup.importers.destination import save
from mbmap_setup.importers.estimation import estimate_flows
from mbmap_setup.importers.network import Demand, Network
from mbmap_setup.importers.placement import place_devices
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.routing import route_trips
from mbmap_setup.importers.signs.lists import read_signs
from mbmap_setup.importers.signs.matching import match_signs

DEFAULT_DEVICES = 20
# A start for the user to edit: a message is worth most five minutes ahead of its event.
LEAD_CURVE = ((0.0, 0.1), (60.0, 0.5), (300.0, 1.0), (900.0, 0.8), (2700.0, 0.2))


@dataclass(frozen=True)
class Wishes:
    """The options that every format has."""

    out: Path
    devices: int | Path | None
    devices_crs: str | None
    devices_radius: float
    capacity: int
    hours: float | None


def write_import(
    network: Network, demand: Demand | None, wishes: Wishes, report: Report
) -> dict[str, Any]:
    """Returns the summary that --json prints."""
    listed = None
    if isinstance(wishes.devices, Path):  # before the routing, so that a fault shows at once
        listed = _listed_devices(wishes.devices, network, wishes, report)
    if demand is None:
        flows = estimate_flows(network)
        total, hours = sum(flow.volume for flow in flows), 1.0
        report.warn(
            "no demand was given, so the flows are an estimate from the shape of the network; "
            "they are not counts"
        )
    else:
        flows = route_trips(network, demand.trips, report)
        total, hours = demand.total, wishes.hours or demand.hours
    if not flows:
        report.warn("no trip could be routed, so no message will have any benefit")
    routed = sum(flow.volume for flow in flows)
    if routed / hours > MAX_FACTOR:
        raise InputError(f"the demand is above {MAX_FACTOR:g} vehicles an hour")
    flows = [flow._replace(volume=float(f"{flow.volume / hours:.10g}")) for flow in flows]
    devices = listed or _placed_devices(network, flows, wishes, report)
    roads = Roads(network.links, flows, LEAD_CURVE, network.positions, network.shapes)
    save(Scenario(devices, (), (), roads), wishes.out, report)
    return {
        "nodes": network.nodes,
        "links": len(network.links),
        "flows": len(flows),
        "volume": round(total, 6),
        "routed_volume": round(routed, 6),
        "hours": hours,
        "estimated": demand is None,
        "devices": len(devices),
        "dropped": [asdict(group) for group in report.dropped.values()],
        "warnings": report.warnings,
    }


def _listed_devices(path: Path, network: Network, wishes: Wishes, report: Report) -> list[Device]:
    signs = read_signs(path, wishes.devices_crs, report)
    try:
        devices = match_signs(signs, network, wishes.devices_radius, wishes.capacity, report)
    except InputError as error:
        raise InputError("; ".join([f"{path}: {error}", *report.warnings])) from None
    if not devices:
        first = next(group for group in report.dropped.values() if group.kind == "device")
        raise InputError(
            f"{path}: none of its signs is on the network. For {first.ids[0]!r}, {first.reason}"
        )
    return devices


def _placed_devices(
    network: Network, flows: Sequence[Flow], wishes: Wishes, report: Report
) -> list[Device]:
    count = wishes.devices if isinstance(wishes.devices, int) else DEFAULT_DEVICES
    devices = place_devices(network, flows, count, wishes.capacity)
    if wishes.devices and len(devices) < count:
        report.warn(f"there are only {len(devices):,} links, so each got one device")
    return devices

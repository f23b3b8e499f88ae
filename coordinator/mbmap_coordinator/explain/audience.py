"""Who carries an event, and the traffic bound for it that is told and that is missed."""

from collections import Counter
from typing import TypedDict

from msgspec import structs

from mbmap.errors import InputError
from mbmap.model.entities import Event
from mbmap.model.event_index import EventIndex
from mbmap.model.road_outlook import RoadOutlook
from mbmap_coordinator.explain.snapshot import FleetSnapshot


class Load(TypedDict):
    told: float
    missed: float


class Audience(TypedDict):
    """Volumes are vehicles an hour, and null in a problem folder.

    A flow is told if it passes a message that is of use to it. `links` has the traffic on each
    link of its way to the event.
    """

    event: str
    devices: dict[str, list[str]]
    told: float | None
    missed: float | None
    links: dict[str, Load]


def audience(snapshot: FleetSnapshot, name: str) -> Audience:
    record = snapshot.catalogue.get(("event", name))
    if record is None or not isinstance(event := record.body, Event):
        raise InputError(f"unknown event {name!r}")
    about = {m.id for m in snapshot.active.messages if name in m.events}
    carriers = {d: [m for m in own if m in about] for d, own in snapshot.carried.items()}
    carriers = {device: own for device, own in carriers.items() if own}
    if snapshot.roads is None:
        return Audience(event=name, devices=carriers, told=None, missed=None, links={})

    reached: set[str] = set()
    for device, own in carriers.items():
        outlook = snapshot.outlook_of(device)
        assert isinstance(outlook, RoadOutlook)
        cut = (structs.replace(snapshot.messages[m], events=(name,), roads="any") for m in own)
        event_index = EventIndex([event], cut)
        flows, _ = outlook.needs_among(event_index, outlook.rows(event_index, "extended").keys)
        reached.update(outlook.flow_ids[flow] for flow in flows.tolist())

    links = snapshot.roads.links
    sites = {number for number, link in enumerate(links) if link.id in event.links}
    totals = {True: 0.0, False: 0.0}  # by whether it is told
    loads = {True: Counter[int](), False: Counter[int]()}
    for flow, volume in zip(snapshot.roads.flows, snapshot.rows.volumes.tolist(), strict=True):
        if not sites.isdisjoint(flow.route):
            is_told = flow.id in reached
            totals[is_told] += volume
            for link in flow.route:
                loads[is_told][link] += volume
                if link in sites:
                    break
    on_links = {
        links[link].id: Load(told=float(loads[True][link]), missed=float(loads[False][link]))
        for link in sorted({*loads[True], *loads[False]})
    }
    return Audience(
        event=name, devices=carriers, told=totals[True], missed=totals[False], links=on_links
    )

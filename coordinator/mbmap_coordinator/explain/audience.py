"""Who carries an event, and the traffic bound for it that is told and that is missed."""

from collections import Counter
from typing import TypedDict

from msgspec import structs

from mbmap.model.event_index import EventIndex
from mbmap.model.road_outlook import RoadOutlook
from mbmap_coordinator.explain.snapshot import FleetSnapshot


class Load(TypedDict):
    told: float
    missed: float


class Audience(TypedDict):
    """Volumes are vehicles an hour, and null in a problem folder.

    A flow is told if it passes a message that is of use to it. `links` has the traffic on each
    link of its way to the event. Until an event has started, nobody is told and nobody is missed.
    """

    event: str
    devices: dict[str, list[str]]
    upstream: list[str]  # the devices that could tell it
    volume: float | None  # all who are bound for its place
    told: float | None
    missed: float | None
    links: dict[str, Load]


def audience(snapshot: FleetSnapshot, name: str) -> Audience:
    event = snapshot.event(name)
    carriers = snapshot.carriers.get(name, {})
    upstream = [d for d in snapshot.scenario.outlooks if snapshot.is_ahead_of(d, event)]
    answer = Audience(
        event=name,
        devices=carriers,
        upstream=upstream,
        volume=None,
        told=None,
        missed=None,
        links={},
    )
    if snapshot.roads is None:
        return answer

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
    answer["volume"] = totals[True] + totals[False]
    if name not in snapshot.events:
        return answer | {"told": 0.0, "missed": 0.0}
    on_links = {
        links[link].id: Load(told=float(loads[True][link]), missed=float(loads[False][link]))
        for link in sorted({*loads[True], *loads[False]})
    }
    return answer | {"told": totals[True], "missed": totals[False], "links": on_links}

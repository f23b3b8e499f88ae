"""What one roadside device knows of the roads, and how it builds its rows from that."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from msgspec import UNSET, Struct, UnsetType, structs

from mbmap.model.arrays import (
    Floats,
    Indices,
    Ints,
    Keys,
    Mask,
    ShortInts,
    group_sums,
    range_sums,
    run_starts,
    spread,
    stable_order,
)
from mbmap.model.entities import MAX_FACTOR, Audience, Chance, Event, Factor, Id, Message, Size
from mbmap.model.event_index import EventIndex
from mbmap.model.keys import combine, keys_of, locate, order_within
from mbmap.model.plain_output import PlainOutput
from mbmap.model.rows import Model, Rows
from mbmap.model.sign import Sign
from mbmap.model.surroundings import Surroundings
from mbmap.signs.multi import Face

NOWHERE = 2**31 - 1


class _Meetings(NamedTuple):
    """The nodes at which flows first meet events, in the order of the events."""

    events: Ints
    nodes: Ints
    needs: Keys
    worth: Floats  # per vehicle, of a message of weight 1


class RoadOutlook(Struct, frozen=True, eq=False, dict=True, tag="roads", tag_field="kind"):
    """The tree of routes (see `route_tree`), cut down to the flows that pass this device."""

    capacity: Size
    link: Id
    link_ids: tuple[Id, ...]
    links: ShortInts  # per node, an index into link_ids
    stops: ShortInts  # per node, where its subtree ends
    approaches: Keys  # per node; 0 before the first device
    factors: Floats  # per node, the lead curve's value from here; 0 upstream
    flow_ids: tuple[Id, ...]
    flow_ends: ShortInts  # per flow, its last node, ascending
    volumes: Floats  # per flow, as the folder has it
    audiences: tuple[Audience, ...]
    audience_starts: ShortInts  # per audience, its first node
    places: ShortInts  # per link, the lon and lat of its start in 1e-7 degrees; or none at all
    miss: Chance = 0.0
    reading_cost: Factor | UnsetType = UNSET  # unset for 0, so that it adds nothing to the bytes
    is_guessed: bool | UnsetType = UNSET  # as to its volumes
    sign: Sign | UnsetType = UNSET
    # The links that no flow takes, and of which this is the nearest device upstream.
    empty_links: tuple[Id, ...] | UnsetType = UNSET
    surroundings: Surroundings | UnsetType = UNSET  # only as it is sent: no row depends on them
    # These two are never sent: see `fitted_to` and `as_first_released`.
    face: Face | UnsetType = UNSET
    ignores_scopes: bool | UnsetType = UNSET

    def __post_init__(self) -> None:
        nodes, flows = len(self.links), len(self.flow_ids)
        sound = (
            len(self.stops) == len(self.approaches) == len(self.factors) == nodes
            and len(self.flow_ends) == len(self.volumes) == flows
            and len(self.places) in (0, 2 * len(self.link_ids))
            and len(self.audiences) == len(self.audience_starts)
            and (self.audience_starts[1:] >= self.audience_starts[:-1]).all()
            and (not nodes or self.audience_starts[:1].tolist() == [0])
            and (not nodes or 0 <= self.links.min() <= self.links.max() < len(self.link_ids))
            and (self.stops > np.arange(nodes, dtype=np.int32)).all()
            and self.stops.max(initial=0) <= nodes
            and (self.flow_ends[1:] >= self.flow_ends[:-1]).all()
            and (not flows or 0 <= self.flow_ends[0] <= self.flow_ends[-1] < max(nodes, 1))
            and (not self.sign or self.sign.link in self.sign.links)
            and max(self.factors.max(initial=0), self.volumes.max(initial=0)) <= MAX_FACTOR
        )
        if not sound:
            raise ValueError("the outlook's arrays do not form a tree")

    def with_link_keys(self, keys: Keys) -> Self:
        """For a maker that has `keys_of(link_ids)` at hand: looking each up again is slow."""
        vars(self)["_link_keys"] = keys
        return self

    def fitted_to(self, face: Face | None) -> Self:
        """The outlook of a device whose agent reports this face."""
        if face is None or (self.sign and self.sign.face.within(face) == self.sign.face):
            return self
        if self.sign:
            sign = structs.replace(self.sign, face=self.sign.face.within(face))
            return structs.replace(self, sign=sign)
        return structs.replace(self, face=face)

    def as_first_released(self) -> Self:
        """What an agent of the first release makes of this outlook: it ignores later fields."""
        return structs.replace(self, sign=UNSET, empty_links=UNSET, ignores_scopes=True)

    @property
    def output(self) -> Sign | PlainOutput:
        """What the device can show, and how large each message is there."""
        return self.sign or PlainOutput(self.capacity, self.face or None)

    def offers(self, event_index: EventIndex) -> list[Message]:
        """The messages about events ahead that the output may and can show, with their sizes."""
        events, _ = event_index.sites_on(self._watched_keys)
        events = np.append(events, self._alerts(event_index))
        if not len(events):
            return []
        return self.output.offers(event_index.messages_about(events), event_index.by_id)

    def warnings(self, event_index: EventIndex) -> list[Message]:
        """The messages of which a sign must show the first that it is free to."""
        return self.sign.warnings(self.offers(event_index), event_index.by_id) if self.sign else []

    def when_idle(self, asides: Iterable[tuple[Message, Event]]) -> tuple[Message, str] | None:
        """What a sign shows if the plan leaves it blank, and the MULTI for that.

        `asides` has the messages of standing events and of those soon to start. Advance notice
        comes first, the soonest first. Neither has a row, so they yield to everything that has.
        """
        if not self.sign:
            return None
        found = []
        for message, event in asides:
            if not self.concerns(event):
                continue
            if event.scope and event.scope.is_standing:
                start, multi = math.inf, self.sign.multi_of(message, {event.id: event})
            else:
                start, multi = event.start or 0.0, self.sign.notice_of(message, event)
            if multi:
                found.append(((start, -event.severity, message.id), message, multi))
        return min(found, key=lambda one: one[0])[1:] if found else None

    def rows(self, event_index: EventIndex, model: Model, volumes: Floats | None = None) -> Rows:
        """This device's rows, with the folder's volumes unless others are given per flow."""
        volumes = self.volumes if volumes is None else volumes
        offers = self.offers(event_index) if self.sign or self.face else None
        if offers == []:  # as on most signs, most of the time
            rows = Rows.empty(model, self.output.room, self.miss)
        else:
            event_index = event_index.with_only(offers) if offers else event_index
            build = self._extended_rows if model == "extended" else self._base_rows
            rows = build(event_index, self._meetings(event_index), volumes)
        if self.reading_cost:
            return replace(rows, cost=self.reading_cost * float(volumes.sum()))
        return rows

    def reach(self, event_index: EventIndex) -> set[str]:
        """The events that some flow would gain from hearing of here."""
        met = self._meetings(event_index)
        return {event_index.events[event].id for event in np.unique(met.events[met.worth > 0])}

    def needs_among(self, event_index: EventIndex, keys: Keys) -> tuple[Ints, Ints]:
        """The flows that these extended columns stand for, and the place of each one's key."""
        met = self._meetings(event_index)
        found, places = locate(met.needs, keys)
        flows, meetings = spread(*self._flow_ranges(met.nodes[found]))
        return flows, places[meetings]

    def concerns(self, event: Event) -> bool:
        """False if the event cannot be worth anything here. Much quicker than `reach`."""
        if event.scope and event.scope.link:
            return event.scope.link == self.link and bool(self.sign)
        if event.scope:
            return not self.ignores_scopes and event.scope.covers(self._start_of(self.link))
        return not self._watched_links.isdisjoint(event.links)

    def guards(self, event: Event) -> bool:
        """Whether this device tells a critical event even if no flow gains by that."""
        if event.scope:
            return self.concerns(event)
        return any(link in (self.empty_links or ()) for link in event.links)

    @cached_property
    def _watched_links(self) -> frozenset[str]:
        own_road = self.sign.own_road if self.sign else ()
        return self._links_ahead.union(own_road, self.empty_links or ())

    @cached_property
    def _watched_keys(self) -> Keys:
        return keys_of(self._watched_links)

    def _alerts(self, event_index: EventIndex) -> Ints:
        """The events of an area or of the whole fleet that this device may tell."""
        scoped = ((i, event_index.events[i]) for i in event_index.scoped)
        alerts = [i for i, e in scoped if self.concerns(e) and e.scope and not e.scope.is_standing]
        return np.array(alerts, dtype=np.int64)

    @cached_property
    def _links_ahead(self) -> frozenset[str]:
        ahead = np.flatnonzero(np.bincount(self.links[self.factors > 0]))
        return frozenset(self.link_ids[link] for link in ahead.tolist())

    def place_of(self, event: Event) -> tuple[float, float] | None:
        """The longitude and latitude at which the first of its links ahead starts, if known."""
        ahead = (link for link in event.links if link in self._links_ahead)
        return self._start_of(self.link if event.scope else next(ahead, None))

    def _start_of(self, link: str | None) -> tuple[float, float] | None:
        if link not in self.link_ids or not len(self.places):
            return None
        lon, lat = self.places.reshape(-1, 2)[self.link_ids.index(link)].tolist()
        return None if lon == NOWHERE else (lon / 1e7, lat / 1e7)

    def flows_onto(self, link: str) -> Mask:
        """The flows whose next link after this device's is `link`."""
        turning = np.zeros(len(self.flow_ids), dtype=np.bool_)
        names = np.array(self.link_ids, dtype=object)[self.links]
        for node in np.flatnonzero(names == self.link):
            child = node + 1
            while child < self.stops[node]:
                if names[child] == link:
                    turning[slice(*self._flow_starts[[child, self.stops[child]]])] = True
                child = self.stops[child]
        return turning

    def _flow_ranges(self, nodes: Ints) -> Ints:
        """The starts and the stops of the ranges of flows through these nodes."""
        edges = np.array([nodes, self.stops.take(nodes)])
        return self._flow_starts.take(edges).astype(np.int64)

    @cached_property
    def _flow_starts(self) -> ShortInts:
        ended = np.bincount(self.flow_ends + 1, minlength=len(self.links) + 1)
        return ended.cumsum().astype(np.int32)

    @cached_property
    def _link_keys(self) -> Keys:
        return keys_of(self.link_ids)

    def _meetings(self, event_index: EventIndex) -> _Meetings:
        # From this device's links to the events, so that the rest of a large city costs nothing.
        site_events, links = event_index.sites_on(self._link_keys)
        # An alert is met at the device itself, so each device in its area has a need of its own.
        alerts = self._alerts(event_index) if len(self.links) else site_events[:0]
        if len(alerts):
            own_link = self.link_ids.index(self.link)
            place = int(np.searchsorted(links, own_link))
            site_events = np.insert(site_events, place, alerts)
            links = np.insert(links, place, np.full(len(alerts), own_link))
        counts = np.bincount(links, minlength=len(self.link_ids))
        nodes = (counts > 0).take(self.links).nonzero()[0]
        node_links = self.links.take(nodes)
        stops = counts.cumsum().take(node_links)
        sites, owners = spread(stops - counts.take(node_links), stops)
        events = site_events.take(sites)
        order = stable_order(events)
        events, nodes = events.take(order), nodes.take(owners.take(order))
        # Shifting each event's nodes past the previous event's lets one sweep serve them all.
        shifts = events * (len(self.links) + 1)
        met_until = np.maximum.accumulate(shifts + self.stops.take(nodes))
        first = self.approaches.take(nodes) != 0
        first[1:] &= (shifts + nodes)[1:] >= met_until[:-1]
        if not first.all():
            events, nodes = events[first], nodes[first]
        needs = combine(self.approaches[nodes], event_index.event_keys[events])
        factors = self.factors[nodes]
        if len(alerts):
            factors = np.where(np.isin(events, alerts), 1.0, factors)
        return _Meetings(events, nodes, needs, event_index.severities[events] * factors)

    def _weights(
        self, event_index: EventIndex, messages: Ints, nodes: Indices, columns: Ints
    ) -> Floats:
        """Each message's weight, or 0 where it is not meant for the flows of its column's node."""
        suiting = [[a.suits(b) for b in self.audiences] for a in event_index.audiences]
        if all(map(all, suiting)):
            return event_index.weights[messages]
        suits = np.array(suiting)
        own = np.searchsorted(self.audience_starts, nodes, side="right")[columns] - 1
        weights: Floats = (
            event_index.weights[messages] * suits[event_index.message_audiences[messages], own]
        )
        return weights

    def _extended_rows(self, event_index: EventIndex, met: _Meetings, volumes: Floats) -> Rows:
        """A column for each approach to each event."""
        ahead = (met.worth > 0).nonzero()[0]
        ahead = ahead[order_within(met.events[ahead], met.needs[ahead])]
        nodes = met.nodes[ahead]
        begins = run_starts(met.needs[ahead])
        heads = ahead.compress(begins)
        through = range_sums(volumes, *self._flow_ranges(nodes))
        column_volumes = group_sums(begins.cumsum() - 1, through, len(heads))

        messages, columns = _told(event_index, met.events[heads])
        values = met.worth[heads][columns]
        values *= self._weights(event_index, messages, met.nodes[heads], columns)
        entries = messages, columns, values
        keys = met.needs[heads]
        return Rows.of_entries(
            "extended", self.output.room, event_index, entries, keys, column_volumes, self.miss
        )

    def _base_rows(self, event_index: EventIndex, met: _Meetings, volumes: Floats) -> Rows:
        """A column for each message and each set of needs that it serves on one flow."""
        messages, told = _told(event_index, met.events)
        nodes = met.nodes[told]
        # Cut each message's flows into runs within which all have the same meetings.
        span = len(self.flow_ids) + 1
        edges = messages * span + self._flow_ranges(nodes)
        cuts = np.unique(edges)
        runs, meeting = spread(*np.searchsorted(cuts, edges))
        worth = group_sums(runs, met.worth[told[meeting]], len(cuts))
        needs = np.zeros(len(cuts), dtype=np.uint64)
        np.add.at(needs, runs, met.needs[told[meeting]])

        runs = np.flatnonzero(worth > 0)
        runs = runs[np.lexsort((needs[runs], cuts[runs] // span))]
        messages, first_flows = np.divmod(cuts[runs], span)
        keys = combine(needs[runs], event_index.message_keys[messages])
        begins = run_starts(keys)
        through = range_sums(volumes, first_flows, cuts[runs + 1] % span)
        messages, keys = messages[begins], keys[begins]
        column_volumes = group_sums(np.cumsum(begins) - 1, through, len(keys))
        ends = self.flow_ends[first_flows[begins]]
        columns = np.arange(len(keys))
        values = worth[runs[begins]] * self._weights(event_index, messages, ends, columns)
        entries = messages, columns, values
        rows = Rows.of_entries(
            "base", self.output.room, event_index, entries, keys, column_volumes, self.miss
        )
        # An agent of the first release keeps every row, and the planner must see what it sees.
        return rows if self.ignores_scopes else _each_text_once(rows, event_index)


def _each_text_once(rows: Rows, event_index: EventIndex) -> Rows:
    """Of a feed's messages that read the same, only the one that tells most keeps its row.

    The base model cannot see that messages overlap, and would fill a device with one text.
    """
    alike: dict[object, list[int]] = {}
    places = np.searchsorted(event_index.message_ids, np.array(rows.messages, dtype=object))
    for row, message in enumerate(map(event_index.messages.__getitem__, places.tolist())):
        is_feeds = message.is_composed and message.text
        alike.setdefault((message.text, message.audience) if is_feeds else row, []).append(row)
    if len(alike) == len(rows.messages):
        return rows
    # Not by volume: parties that count differently must still keep the same rows.
    worth = np.add.reduceat(rows.values, rows.starts[:-1]).tolist()
    return rows.only(np.sort([max(own, key=worth.__getitem__) for own in alike.values()]))


def _told(event_index: EventIndex, events: Ints) -> tuple[Ints, Ints]:
    """Pairs of a message and a place in the ascending `events` that it tells, in message order."""
    heads = run_starts(events).nonzero()[0]
    told, teller_starts = events[heads], event_index.teller_starts
    tellings, runs = spread(teller_starts[told], teller_starts[told + 1])
    order = stable_order(event_index.tellers[tellings])
    messages, runs = event_index.tellers[tellings[order]], runs[order]
    places, owners = spread(heads[runs], np.append(heads[1:], len(events))[runs])
    return messages[owners], places

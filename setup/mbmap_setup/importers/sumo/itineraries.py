"""Where a SUMO vehicle goes: by which routes, or between which places."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from xml.etree.ElementTree import Element

from mbmap_setup.importers.network import CAR, Network, Place, Route, Trips
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.sumo.departures import number_in
from mbmap_setup.importers.sumo.net import OFF_ROAD, current_name

_BUILT_IN_TYPES = {
    "DEFAULT_BIKETYPE": "bicycle",
    "DEFAULT_PEDTYPE": "pedestrian",
    "DEFAULT_RAILTYPE": "rail",
    "DEFAULT_TAXITYPE": "taxi",
}
_STOPS = ("busStop", "trainStop", "containerStop", "parkingArea", "chargingStation")
_DEFINITIONS = ("vType", "vTypeDistribution", "route", "routeDistribution", "taz", *_STOPS)


class _Unusable(Exception):
    """Why some trips cannot be laid on the network."""


class Itineraries:
    """Resolves the routes, types, zones and stops that vehicles refer to."""

    def __init__(
        self, roots: Sequence[Element], network: Network, edges: Mapping[str, int], report: Report
    ) -> None:
        self._network, self._edges, self._report = network, edges, report
        self._defined = {
            (element.tag, element.attrib["id"]): element
            for root in roots
            for element in root.iter()
            if element.tag in _DEFINITIONS and "id" in element.attrib
        }
        self._routes: dict[str, Route] = {}

    def trips(self, element: Element, name: str, number: float) -> Iterator[Trips]:
        """Those of a vehicle, trip or flow. What cannot be laid on the network is reported."""
        try:
            vehicle = current_name(self._vehicle_class(element.get("type", "DEFAULT_VEHTYPE")))
            if vehicle in OFF_ROAD:
                raise _Unusable("it is not a motor vehicle on a road")
            if not (choices := self._choices(element)):
                yield Trips(name, number, self._places(element), vehicle)
        except _Unusable as reason:
            self._report.drop("flow", name, str(reason), number)
            return
        total = sum(weight for _, weight in choices)
        for route, weight in choices:
            share = number * (weight / total if total else 1 / len(choices))
            try:
                if share:
                    yield Trips(name, share, route=_driven(self._route(route), element))
            except _Unusable as reason:
                self._report.drop("flow", name, str(reason), share)

    def _vehicle_class(self, name: str) -> str:
        """Of a type, or of the likeliest type in a distribution."""
        kind = self._defined.get(("vType", name))
        if (mix := self._defined.get(("vTypeDistribution", name))) is not None:
            listed = (self._defined.get(("vType", n)) for n in mix.get("vTypes", "").split())
            members = [*mix.iter("vType"), *(member for member in listed if member is not None)]
            kind = max(members, key=_probability, default=None)
        return _BUILT_IN_TYPES.get(name, CAR) if kind is None else kind.get("vClass", CAR)

    def _choices(self, element: Element) -> list[tuple[Element, float]]:
        """The routes that a vehicle may take, each with its weight. A trip has none."""
        given = next((e for e in element if e.tag in ("route", "routeDistribution")), None)
        if given is None:
            if "route" not in element.attrib:
                return []
            given = self._lookup(element.attrib["route"], "route", "routeDistribution")
        if given.tag == "route":
            return [(given, 1)]
        choices = [(route, _probability(route)) for route in given.findall("route")]
        weights = iter(given.get("probabilities", "").split())
        for name in given.get("routes", "").split():
            choices.append(
                (self._lookup(name, "route"), number_in(next(weights, "1"), "probability"))
            )
        return choices

    def _route(self, route: Element) -> Route:
        if "refId" in route.attrib:
            route = self._lookup(route.attrib["refId"], "route")
        edges = route.get("edges", "")
        if edges not in self._routes:
            numbers, links = self._place(*edges.split()), self._network.links
            if not numbers or any(links[a].target != links[b].source for a, b in pairwise(numbers)):
                raise _Unusable("its route is empty or has a gap")
            self._routes[edges] = numbers
        return self._routes[edges]

    def _places(self, trip: Element) -> tuple[Place, ...]:
        network = self._network
        between = [self._place(edge) for edge in trip.get("via", "").split()]
        between += [network.entering(node) for node in trip.get("viaJunctions", "").split()]
        stops = [self._stop(stop) for stop in trip.findall("stop")]
        start, end = self._end_of(trip, "from"), self._end_of(trip, "to")
        places = [place for place in (start, *(between or stops), end) if place is not None]
        if (start is None or end is None) and not stops:
            raise _Unusable("it has no edge, junction or zone to start or end at; run duarouter")
        return tuple(places * 2 if len(places) == 1 else places)

    def _end_of(self, trip: Element, side: str) -> Place | None:
        at_junction = self._network.leaving if side == "from" else self._network.entering
        if side in trip.attrib:
            return self._place(trip.attrib[side].strip())
        if f"{side}Junction" in trip.attrib:
            return at_junction(trip.attrib[f"{side}Junction"])
        if (name := trip.get(f"{side}Taz")) is None:
            return None
        if ("taz", name) not in self._defined and at_junction(name):
            return at_junction(name)  # as with --junction-taz
        zone = self._lookup(name, "taz")
        members = zone.findall("tazSource" if side == "from" else "tazSink")
        # od2trips gives no trip to an edge of weight 0.
        used = (m.get("id", "") for m in members if number_in(m.get("weight", "1"), "weight"))
        edges = [*zone.get("edges", "").split(), *used]
        return tuple(self._edges[edge] for edge in edges if edge in self._edges)

    def _stop(self, stop: Element) -> Place:
        for kind in _STOPS:
            if kind in stop.attrib:
                stop = self._lookup(stop.attrib[kind], kind, *_STOPS)
                break
        return self._place(stop.get("edge") or stop.get("lane", "").rpartition("_")[0])

    def _place(self, *edges: str) -> Place:
        if not all(edge in self._edges for edge in edges):
            raise _Unusable("it names an edge that is not a road of the net")
        return tuple(self._edges[edge] for edge in edges)

    def _lookup(self, name: str, *tags: str) -> Element:
        for tag in tags:
            if (tag, name) in self._defined:
                return self._defined[tag, name]
        raise _Unusable(f"its {tags[0]} is in none of the files")


def _driven(route: Route, vehicle: Element) -> Route:
    """A vehicle may join its route late, and leave it early."""
    first, last = (vehicle.get(key, "")[:9] for key in ("departEdge", "arrivalEdge"))
    stop = int(last) + 1 if last.isdecimal() else None
    return route[int(first) if first.isdecimal() else 0 : stop] or route


def _probability(element: Element) -> float:
    return number_in(element.get("probability", "1"), "probability")

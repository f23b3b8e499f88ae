"""What follows from how links meet: which ramps are exits, and the names of places.

A format says at most that a link is a main road, a street or some ramp, and what it is called.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence

from mbmap.model.entities import Link
from mbmap.model.facts import LinkKind
from mbmap_setup.importers.network import Network

RAMP: LinkKind = "connector"  # what a reader calls any ramp, until `name_junctions` has seen it
MAX_RAMP_LINKS = 50  # that are searched for a ramp's ends
MAX_ARMS = 20  # of a junction, that are asked for its name


def kind_of(road_type: str) -> LinkKind | None:
    """From OpenStreetMap's `highway`, or a type of facility in any tool's words."""
    words = road_type.lower()
    if "ramp" in words or "slip" in words or "_link" in words:
        return RAMP
    if any(word in words for word in ("motorway", "trunk", "freeway", "expressway", "interstate")):
        return "main"
    is_known = any(map(str.isalpha, words)) and "connector" not in words
    return "street" if is_known else None


def name_junctions(network: Network, street_names: Mapping[str, str] = {}) -> list[Link]:
    """The links, with each ramp's kind and road, and each link's place.

    A ramp may come with the `place` that it is signed for. `street_names` has, by link, the name
    by which a numbered road is known as a cross street.
    """
    junctions = _Junctions(network, street_names)
    links = [
        junctions.ramp(number) if link.kind == RAMP else link
        for number, link in enumerate(network.links)
    ]
    at_node: dict[str, list[Link]] = defaultdict(list)
    for link in links:
        at_node[link.source].append(link)
    for link in links:
        at_node[link.target].append(link)

    def place(link: Link) -> str:
        for other in at_node[link.source][:MAX_ARMS]:
            if other.kind in ("exit", "connector", "entrance"):
                is_own = link.kind == "main" and other.road == link.road
                name = other.place if is_own else other.road
            else:
                name = junctions.name_of(other) if other.road != link.road else ""
            if name and name not in (link.road, junctions.name_of(link)):
                return name
        return ""

    return [
        link if link.place or before.kind == RAMP else link._replace(place=place(link))
        for before, link in zip(network.links, links, strict=True)
    ]


class _Junctions:
    """Follows ramps to the roads at their ends."""

    def __init__(self, network: Network, street_names: Mapping[str, str]) -> None:
        self._network, self._links, self._street_names = network, network.links, street_names

    def name_of(self, link: Link) -> str:
        return self._street_names.get(link.id) or link.road

    def ramp(self, number: int) -> Link:
        link, network = self._links[number], self._network
        before, sources = self._walk(link, lambda ramp: network.entering(ramp.source))
        after, targets = self._walk(link, lambda ramp: network.leaving(ramp.target))
        left, joined = ([end for end in ends if end.kind == "main"] for ends in (sources, targets))
        if left:
            is_between_mains = joined and len(joined) == len(targets)
            # The signs at the gore name the whole ramp, unless a branch has its own.
            signed = next((ramp.place for ramp in (*before, *after) if ramp.place), "")
            place = signed or self._name_among(targets, but=left[0].road) or link.road
            kind: LinkKind = "connector" if is_between_mains else "exit"
            return link._replace(
                road=left[0].road, direction=left[0].direction, kind=kind, place=place
            )
        if joined:
            place = self._name_among(sources, but=joined[0].road)
            return link._replace(
                road=joined[0].road, direction=joined[0].direction, kind="entrance", place=place
            )
        return link._replace(kind="street", place="")  # a turning lane between two streets

    def _walk(
        self, start: Link, step: Callable[[Link], Sequence[int]]
    ) -> tuple[list[Link], list[Link]]:
        """The ramps on the way, and the roads at which they end, each with the nearest first."""
        ramps, ends, queue = [start], [], deque([start])
        while queue and len(ramps) < MAX_RAMP_LINKS:
            nexts = [self._links[number] for number in step(queue.popleft())]
            roads = [link for link in nexts if link.kind != RAMP]
            ends += roads
            if not roads:  # an exit ends at its street, although an entrance may start opposite
                new = [link for link in nexts if link not in ramps]
                ramps += new
                queue += new
        return ramps, ends

    def _name_among(self, roads: Sequence[Link], but: str) -> str:
        return next((name for road in roads if (name := self.name_of(road)) and name != but), "")

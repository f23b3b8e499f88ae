"""Works that share a site, of which signs tell only the widest closure."""

from collections.abc import Iterable

from mbmap.model.entities import Event


def wider_closures(events: Iterable[Event]) -> dict[str, Event]:
    """For each of these works that understates its site, the closure that tells it truly.

    Agencies list one site under several permits, and lanes that are closed within a closed road.
    """
    widest: dict[object, Event] = {}
    sites: dict[str, list[object]] = {}
    for event in sorted(events, key=_width):
        if facts := event.facts:
            whole = [(link, facts.part) for link in event.links]
            if facts.closed == "all" and not facts.only:
                widest |= dict.fromkeys(whole, event)
            if facts.what == "roadworks":
                sites[event.id] = [] if facts.closed == "all" else [*whole[:1]]
                if facts.place:
                    site = event.links[:1], facts.part, facts.place, facts.side, facts.only
                    widest[site] = event
                    sites[event.id].append(site)
    found = {name: next(filter(None, map(widest.get, own)), None) for name, own in sites.items()}
    return {name: wider for name, wider in found.items() if wider and wider.id != name}


def _width(event: Event) -> tuple[float, int, str]:
    return event.severity, (event.facts and event.facts.lanes_closed) or 0, event.id

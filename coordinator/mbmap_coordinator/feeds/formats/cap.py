"""The Common Alerting Protocol, 1.0 to 1.2: alerts, bare or wrapped, or an Atom or RSS index.

The US weather service's GeoJSON holds the same fields, and is read as the same alerts.
"""

import math
import re
from collections import Counter
from datetime import tzinfo
from xml.etree.ElementTree import Element, SubElement

from mbmap.errors import InputError
from mbmap.model.facts import Facts
from mbmap.model.severity import Level
from mbmap_coordinator.feeds import schedule
from mbmap_coordinator.feeds.notice import Linked, Notice, Page, Skipped
from mbmap_coordinator.feeds.schedule import Period, Schedule
from mbmap_coordinator.feeds.shapes import Area, Circle, Shape, area, geojson, lat_lon_pairs
from mbmap_coordinator.feeds.tree import clean, has, number, text, texts

_LEVELS: dict[str, Level] = {"moderate": "moderate", "severe": "major", "extreme": "extreme"}
_FACTS = "onset", "effective", "expires", "severity", "area/polygon", "area/circle"
_HIGHEST_ROAD_FT = 9800  # Germany's service writes a ceiling of 3,000 m for none


def read(root: Element, zone: tzinfo | None) -> Page | None:
    if root.tag == "json" and (page := _weather_service(root, zone)):
        return page
    alerts = [alert for alert in root.iter("alert") if text(alert, "identifier", "msgType")]
    if not alerts and root.tag not in ("feed", "rss"):
        return None
    page = Page("CAP")
    for alert in alerts:
        _add(page, alert, zone)
    for entry in (*root.iterfind("entry"), *root.iterfind("channel/item")):
        if has(entry, ".//alert"):
            continue
        address = _address(entry)
        name = text(entry, "id", "guid") or address
        has_area = any(has(entry, tag) for tag in ("polygon", "circle", "geocode"))
        if text(entry, "status") and (has_area or not address):
            _add(page, _summarised(name, entry), zone)
        elif address:
            page.linked.append(Linked(name, address, text(entry, "updated", "pubDate")))
        else:
            page.skipped.append(Skipped(name or text(entry, "title"), "it has no alert", True))
    page.more += (link.get("href", "") for link in root.iterfind("link[@rel='next']"))
    return page


def _weather_service(root: Element, zone: tzinfo | None) -> Page | None:
    features = root.findall("features") if has(root, "features") else [root]
    is_alerts = any(has(one, "properties/messageType") for one in features)
    contexts = (raw for part in root if part.tag == "@context" for raw in part.itertext())
    is_named = any("api.weather.gov" in address for address in contexts)
    if not (is_alerts or (is_named and not features)):
        return None
    page = Page("US weather service", schedule.moment_if_any(text(root, "updated")))
    for feature in features:
        properties = feature.find("properties")
        properties = Element("properties") if properties is None else properties
        alert = _summarised(text(feature, "properties/id", "id"), properties)
        earlier = properties.iterfind("references")
        SubElement(alert, "references").text = " ".join(
            f"{text(one, 'sender')},{text(one, 'identifier')}" for one in earlier
        )
        info = alert.findall("info")[0]
        info.extend(feature.findall("geometry"))
        SubElement(info, "responseType").text = text(properties, "response")
        for key, value in ("eventEndingTime", "ends"), ("VTEC", "parameters/VTEC"):
            parameter = SubElement(info, "parameter")
            SubElement(parameter, "valueName").text = key
            SubElement(parameter, "value").text = text(properties, value)
        _add(page, alert, zone)
    page.more += filter(None, [text(root, "pagination/next")] if features else [])
    return page


def _address(entry: Element) -> str:
    links = (*entry.iterfind("link"), *entry.iterfind("enclosure"))
    ranked = sorted(links, key=lambda e: [kind not in e.get("type", "") for kind in ("cap", "xml")])
    return next(filter(None, (clean(e.get("href") or e.get("url") or e.text) for e in ranked)), "")


def _summarised(name: str, entry: Element) -> Element:
    """The alert whose fields an index has copied into its entry, as weather services do."""
    alert = Element("alert")
    SubElement(alert, "identifier").text = name
    SubElement(alert, "msgType").text = (
        text(entry, "msgType", "message_type", "messageType") or "Alert"
    )
    SubElement(alert, "sent").text = text(entry, "sent", "published", "updated")
    info = SubElement(alert, "info")
    SubElement(info, "headline").text = text(entry, "title")
    for parent in alert, info, SubElement(info, "area"):
        parent.extend(part for part in entry if not len(part))
    return alert


def _add(page: Page, alert: Element, zone: tzinfo | None) -> None:
    name, kind = text(alert, "identifier"), text(alert, "msgType").lower()
    status, scope = text(alert, "status"), text(alert, "scope") or "Public"
    sender, earlier = text(alert, "sender"), _references(alert)

    def skip(reason: str) -> None:
        page.skipped.append(Skipped(name, reason, sender=sender))

    if status.lower() != "actual":
        skip(f"its status is {status or 'missing'}, not Actual")
        return
    if kind in ("update", "cancel"):
        reason = f"it is {'replaced' if kind == 'update' else 'cancelled'} by {name}"
        page.retracted += (Skipped(old, reason, sender=sender) for old in earlier if old != name)
    if kind not in ("alert", "update"):
        skip(f"it is a message of the type {kind.title()!r}")
    elif scope.lower() != "public":
        skip(f"its scope is {scope}, not Public")
    elif not has(alert, "info"):
        skip("it has no info")
    else:
        for count, infos in enumerate(_events(alert), 1):
            part = f"{name}#{count}" if name and count > 1 else name
            page.add(part, _notice, infos, alert, earlier, zone)


def _references(alert: Element) -> tuple[str, ...]:
    """The sender's own earlier alerts: nobody can update or cancel another's.

    Each is "sender,identifier,sent", or in version 1.0 "identifier/sender".
    """
    own, names = text(alert, "sender"), []
    for reference in alert.findtext("references", "").split():
        if "," in reference:
            sender, name = reference.split(",")[:2]
        else:
            name, _, sender = reference.partition("/")
        if sender == own or not (sender and own):
            names.append(name)
    return tuple(names)


def _events(alert: Element) -> list[list[Element]]:
    """Blocks for one area and time tell one event, if they do so in different languages."""
    events: dict[tuple[object, ...], list[Element]] = {}
    places: dict[tuple[object, ...], int] = {}
    counts = Counter[tuple[object, ...]]()
    for info in alert.iterfind("info"):
        facts = tuple(value for path in _FACTS for value in texts(info, path))
        own = facts, _language(info)
        if (*own, text(info, "event")) not in places:
            counts[own] += 1
        place = places.setdefault((*own, text(info, "event")), counts[own])
        events.setdefault((facts, place), []).append(info)
    return list(events.values())


def _language(info: Element) -> str:
    return text(info, "language").casefold() or "en-us"


def _notice(
    name: str, infos: list[Element], alert: Element, earlier: tuple[str, ...], zone: tzinfo | None
) -> Notice:
    info, sent = infos[0], text(alert, "sent")
    titles: dict[str, str] = {}
    descriptions: dict[str, str] = {}
    for one in infos:
        titles.setdefault(_language(one), text(one, "event"))
        descriptions.setdefault(_language(one), text(one, "headline", "description"))
    is_past = text(info, "urgency").lower() == "past"
    onset, expires = (schedule.moment_if_any(text(info, key)) for key in ("onset", "expires"))
    is_early = onset and expires and expires <= onset and not _ending(info)
    return Notice(
        name,
        Facts("alert", status="over" if is_past else "in_place"),
        schedule.or_unknown(_schedule, info, sent, zone),
        _shapes(info),
        both_ways=True,
        titles=titles,
        descriptions=descriptions,
        expected_end=math.inf if is_early else None,
        level=_LEVELS.get(text(info, "severity").lower(), "minor"),
        version=schedule.moment_if_any(sent) or 0,
        whole=(texts(alert, "identifier") or [""])[-1],  # in a summary, the alert's comes last
        sender=text(alert, "sender"),
        replaces=earlier,
        unused="its urgency is Past" if is_past else _unused(info),
    )


def _unused(info: Element) -> str:
    if "AllClear" in texts(info, "responseType"):
        return "it is an all-clear"
    if text(info, "certainty").lower() == "unlikely":
        return "its certainty is Unlikely"
    if (areas := info.findall("area")) and all(map(_is_for_some_heights, areas)):
        return "it holds only at some heights, and those of the roads are not known"
    # The US weather service ends a warning by an update whose code says so.
    codes = _parameters(info, "parameter", "VTEC")
    is_ended = codes and all(re.match(r"/?.\.(CAN|EXP|UPG)\.", code) for code in codes)
    return "it announces the end of a warning" if is_ended else ""


def _is_for_some_heights(own: Element) -> bool:
    lowest, highest = text(own, "altitude"), text(own, "ceiling")
    return number(lowest or 0) > 0 or number(highest or _HIGHEST_ROAD_FT) < _HIGHEST_ROAD_FT


def _parameters(parent: Element, tag: str, name: str) -> list[str]:
    own = (one for one in parent.iterfind(tag) if text(one, "valueName").lower() == name.lower())
    return [value for one in own if (value := (one.findtext("value") or "").strip())]


def _ending(info: Element) -> str:
    """The hazard's end. `expires` is only that of the message."""
    return next(iter(_parameters(info, "parameter", "eventEndingTime")), "")


def _schedule(info: Element, sent: str, zone: tzinfo | None) -> Schedule:
    """A warning of what is days away may expire, to be issued anew, before its onset."""
    start, end = text(info, "effective") or sent, _ending(info) or text(info, "expires")
    issued, ends = schedule.period(start, end, zone)
    onset = schedule.moment(text(info, "onset"), zone) if text(info, "onset") else issued
    return Schedule(Period(onset if onset < ends else min(issued, onset), ends))


def _shapes(info: Element) -> list[Shape]:
    """A shape that cannot be read costs only itself, unless it is the only one."""
    shapes: list[Shape] = geojson(info.find("geometry"))
    faults = []
    areas = info.findall("area")
    for own in [own for own in areas if not _is_for_some_heights(own)] or areas:
        # A hole that cannot be read is a fault of the record: the area would be too large.
        holes = [
            area([lat_lon_pairs(ring)]) for ring in _parameters(own, "geocode", "EXCLUDE_POLYGON")
        ]
        for part in own:
            try:
                if part.tag == "circle" and text(part, "."):
                    shapes.append(_circle(text(part, ".")))
                elif part.tag == "polygon" and (ring := lat_lon_pairs(part.text or "")):
                    shapes.append(Area(area([ring]).positions, tuple(h.positions for h in holes)))
            except InputError as fault:
                faults.append(fault)
    if faults and not shapes:
        raise faults[0]
    return shapes


def _circle(spelled: str) -> Circle:
    centre, _, radius_km = spelled.rpartition(" ")
    if len(centres := lat_lon_pairs(centre)) != 1:
        raise InputError(f"{spelled[:40]!r} is not a circle")
    return Circle((centres[0],), 1000 * number(radius_km))

"""DATEX II situations, versions 2 and 3, as XML or JSON, in whatever envelope."""

import math
import re
from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple
from xml.etree.ElementTree import Element

from mbmap.geo.heading import signed
from mbmap.model.facts import Facts, Status
from mbmap_coordinator.feeds import schedule
from mbmap_coordinator.feeds.formats.datex.location import direction_of, named, shapes_of
from mbmap_coordinator.feeds.formats.datex.meaning import class_of, meaning_of
from mbmap_coordinator.feeds.formats.datex.validity import schedule_of
from mbmap_coordinator.feeds.notice import DENM_CAUSES, Notice, Page, Skipped
from mbmap_coordinator.feeds.shapes import Line
from mbmap_coordinator.feeds.tree import by_language, clean, has, is_true, text, texts

_CLASSES = dict.fromkeys(("lorry", "heavyGoodsVehicle", "heavyVehicle"), "truck")
_CLASSES |= {name: name for name in ("car", "bus", "van", "motorcycle", "bicycle")}
_CHANNELS = {"anyGeneralDeliveryService", "vms"}
_FOR_SIGNS = (
    "",
    "noRestriction",
    "restrictedToAuthoritiesTrafficOperatorsAndPublishers",
    "restrictedToAuthoritiesTrafficOperatorsAndVms",
)
_HEADER = {"feedDescription", "feedType", "publicationTime", "publicationCreator"}
_ATTRIBUTES = {"idG": "id"} | {n: n for n in ("id", "lang", "index", "srsName", "srsDimension")}
_CLASS = re.compile(r"(?:sit|loc|com)([A-Z]\w+)")  # stands for xsi:type, as in sitAccident


class _Publication(NamedTuple):
    """What a publication says for all its records."""

    time: float | None
    language: str
    system: str  # of the first coordinates that name one


def read(root: Element, zone: tzinfo | None) -> Page | None:
    if next(_publications(root), None) is None:
        return None
    _make_plain(root)
    page, records = Page("DATEX II"), dict[str, list[str]]()
    for element in _publications(root):
        publication = _Publication(
            schedule.moment_if_any(text(element, "publicationTime")),
            element.get("lang", ""),
            next(filter(None, (part.get("srsName") for part in element.iter())), ""),
        )
        page.published = page.published or publication.time
        for situation in element.iterfind("situation"):
            for record in situation.iterfind("situationRecord"):
                name = clean(record.get("id"))
                records.setdefault(clean(situation.get("id")), []).append(name)
                page.add(name, _notice, record, situation, publication, zone)
    for managed in root.iter("elementReference"):  # version 3 ends records from outside
        if (status := text(managed, "managementStatus")) in ("closed", "cancelled"):
            for name in filter(None, (clean(reference.get("id")) for reference in managed)):
                ended = name, *records.pop(name, ())
                page.retracted += (Skipped(own, f"it is {status}") for own in ended)
    return page


def _make_plain(element: Element) -> None:
    """Rewrites the JSON form, and XML that is made from it, into the shape of the XML schema."""
    if extended := element.get("_extendedValue"):
        element.text = extended
    parts: list[Element] = []
    for part in element:
        _make_plain(part)
        if part.tag in _ATTRIBUTES and not len(part):
            element.attrib.setdefault(_ATTRIBUTES[part.tag], (part.text or "").strip())
        elif named := _CLASS.fullmatch(part.tag):
            element.attrib = {"type": named[1]} | part.attrib | element.attrib
            parts += part
        else:
            parts.append(part)
    if element.tag == "values":
        for part in parts if "lang" in element.attrib else ():
            part.attrib.setdefault("lang", element.attrib["lang"])
    elif parts and all(part.tag in ("value", "extendedValueG") and not len(part) for part in parts):
        element.text = element.findtext("extendedValueG") or parts[0].text
        parts = []
    element[:] = parts


def _publications(element: Element) -> Iterator[Element]:
    """Producers name the element as they like. One without situations has to say what it is."""
    names = element.tag, class_of(element), text(element, "feedType")
    is_named = any(name.lower().endswith("situationpublication") for name in names)
    is_bare = element.tag in ("payload", "D2Payload") and not class_of(element)
    is_empty = is_named or (is_bare and {part.tag for part in element} <= _HEADER)
    if has(element, "situation/situationRecord") or (is_empty and has(element, "publicationTime")):
        yield element
    else:
        for part in element:
            if len(part):
                yield from _publications(part)


def _notice(
    name: str, record: Element, situation: Element, publication: _Publication, zone: tzinfo | None
) -> Notice | str:
    if reason := _reason_to_skip(record, situation):
        return reason
    location = next((e for e in record if e.tag in ("groupOfLocations", "locationReference")), None)
    location = Element("nowhere") if location is None else location
    shapes = shapes_of(location, publication.system)
    heading, both_ways = direction_of(location, texts(record, "applicableForTrafficDirection"))
    # A line is defined to run with the traffic. The direction may be only that of the road.
    if heading and any(isinstance(s, Line) and s.runs_against(heading) for s in shapes):
        heading = None
    meaning = meaning_of(record, location)
    status, unused = _status(record, meaning.facts["what"])
    if "opposite" in texts(record, "applicableForTrafficDirection"):
        unused = "it is for the direction opposite to its location, which is not given"
    constriction = text(record, "trafficConstrictionType", "impact/trafficConstrictionType")
    both_ways = both_ways or constriction == "roadBlocked"
    road = named(location, "linkName") or text(
        location, ".//roadNumber", ".//roadName", ".//roadName//value"
    )
    facts = Facts(
        road=re.sub(r"^([A-Z]{1,2})0+(?=[0-9])", r"\1", road),  # N0164 is signed N164
        direction=signed(text(location, ".//tpegDirection")) if heading and not both_ways else None,
        place=named(location, "townName") or text(location, ".//municipality"),
        status=status,
        **meaning.facts,
    )
    timetable = schedule.or_unknown(schedule_of, record, publication.time, zone)
    is_carriageway = "carriagewayClosures" in texts(record, "roadOrCarriagewayOrLaneManagementType")
    is_plain = facts.closed == "all" and facts.part == "main" and not facts.only
    classes = {
        _CLASSES.get(t, "") for t in texts(record, "forVehiclesWithCharacteristicsOf/vehicleType")
    }
    comments = Element("comments")
    comments.extend(
        part
        for comment in record.iterfind("generalPublicComment")
        if text(comment, "commentType") not in ("internalNote", "dataProcessingNote")
        for part in comment.iterfind("comment")
    )
    readers = _readers(record, situation)
    return Notice(
        name,
        facts,
        timetable,
        shapes,
        heading=heading,
        both_ways=both_ways,
        is_ordered=True,
        label=meaning.label,
        headline="Carriageway closed" if is_carriageway and is_plain else "",
        descriptions=by_language(comments, ".//*", publication.language),
        vehicle_class=classes.pop() if len(classes) == 1 else "",
        version=schedule.moment_if_any(text(record, "situationRecordVersionTime")) or 0,
        denm_cause=_denm_cause(record),
        unused=unused or meaning.unused or _channel(situation),
        restriction="" if readers in _FOR_SIGNS else readers,
        due=timetable.bounds.start if status == "planned" else math.inf,
    )


def _status(record: Element, what: str) -> tuple[Status, str]:
    """How sure it is, and why that is too little to tell it."""
    action = text(record, "operatorActionStatus") or "implemented"
    validity = text(record, "validity/validityStatus") or "active"
    probability = text(record, "probabilityOfOccurrence") or "certain"
    if action == "beingTerminated":
        return "over", "it is being taken down"
    if action == "requested":
        return "planned", "it is only requested"
    # Cones that are going out are in the way already. A lane that is being opened is not open yet.
    if action == "beingImplemented" and what == "lane_open":
        return "planned", "it is still being opened"
    if action not in ("approved", "beingImplemented", "implemented", "terminationRequested"):
        return "planned", f"its operatorActionStatus is the unknown {action[:40]!r}"
    if validity not in ("active", "planned", "definedByValidityTimeSpec"):
        return "planned", f"its validityStatus is the unknown {validity[:40]!r}"
    if probability not in ("certain", "probable"):
        return "reported", f"it may not happen: its probability is {probability[:40]}"
    if action == "approved" or validity == "planned":
        return "planned", ""
    return "reported" if probability == "probable" else "in_place", ""


def _denm_cause(record: Element) -> int:
    if text(record, "cause/causeType") in ("roadMaintenance", "constructionWork"):
        return DENM_CAUSES["roadworks"]
    return DENM_CAUSES["stall"] if class_of(record) == "VehicleObstruction" else 0


def _channel(situation: Element) -> str:
    allowed = texts(situation, "headerInformation/allowedDeliveryChannel")
    is_barred = allowed and _CHANNELS.isdisjoint(allowed)
    return f"it may be delivered only to {', '.join(allowed)[:100]}" if is_barred else ""


def _readers(record: Element, situation: Element) -> str:
    return text(record, "confidentialityOverride") or text(situation, "*/confidentiality")


def _reason_to_skip(record: Element, situation: Element) -> str:
    status = text(situation, "headerInformation/informationStatus") or "real"
    if status != "real":
        return f"its status is {status}, not real"
    if _readers(record, situation) == "internalUse":
        return "it is not public: internalUse"
    if is_true(record, "management/lifeCycleManagement/cancel"):
        return "it is cancelled"
    if is_true(record, "management/lifeCycleManagement/end"):
        return "it has been ended"
    if text(record, "operatorActionStatus") == "rejected":
        return "it has been rejected"
    return "it is suspended" if text(record, "validity/validityStatus") == "suspended" else ""

"""What a DATEX II record says has happened: where on the road, to which lanes, and for whom."""

import re
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from mbmap.model.facts import Part
from mbmap_coordinator.feeds.tree import clean, count, in_words, speed_limit, text, texts


class Meaning(NamedTuple):
    """A record's facts by name, its words in English, and why it must not be told."""

    facts: dict[str, Any]
    label: str
    unused: str


# Each class of record: what has happened, and the words for it if the facts' own will not do.
_CLASSES = {
    "Accident": ("crash", ""),
    "AbnormalTraffic": ("queue", ""),
    "MaintenanceWorks": ("roadworks", ""),
    "ConstructionWorks": ("roadworks", ""),
    "GeneralObstruction": ("debris", ""),
    "EnvironmentalObstruction": ("debris", ""),
    "InfrastructureDamageObstruction": ("incident", ""),
    "AnimalPresenceObstruction": ("animal", ""),
    "VehicleObstruction": ("incident", "Vehicle in the way"),
    "AuthorityOperation": ("police", ""),
    "DisturbanceActivity": ("incident", ""),
    "PublicEvent": ("special_event", ""),
    "EquipmentOrSystemFault": ("alert", "Equipment fault"),
    "ReroutingManagement": ("detour", ""),
    "SpeedManagement": ("speed_limit", ""),
    "RoadOrCarriagewayOrLaneManagement": ("alert", "Lane restrictions"),
    "GeneralNetworkManagement": ("alert", "Traffic restrictions"),
    "GeneralInstructionOrMessageToRoadUsers": ("alert", "Notice"),
    "GenericSituationRecord": ("incident", ""),
    "PoorEnvironmentConditions": ("alert", "Bad weather"),
}
# What a record's type, or its cause, says more exactly. The first that fits counts.
_TYPES = {
    "(earlier)?[aA]ccident": "crash",
    "roadMaintenance|roadworks|constructionWork": "roadworks",
    "queuingTraffic|stationaryTraffic|slowTraffic": "queue",
    "brokenDown.*|(abandoned|damaged)Vehicle|vehicleStuck.*|vehicleInDifficulty": "stall",
    "vehicleOnFire|.*(forest|grass|serious|house)Fire": "fire",
    "vehicleOnWrongCarriageway": "wrong_way",
    "emergencyVehicle|rescueAndRecoveryWork|authorityOperation": "police",
    "(children|people|cyclists)OnRoadway": "pedestrian",
    "spillage.*|(diesel|oil|petrol)OnRoad": "spill",
    "flooding|flashFloods|sewerOverflow": "flood",
    "(black)?[iI]ce(BuildUp|With.*)?|icyPatches|glaze": "ice",
    "wetAndIcyRoad|freezing(Rain|OfWetRoads)": "ice",
    "(deep|fresh|loose|packed|blowing)Snow|snow(Drifts|OnTheRoad|fall)?": "snow",
    "heavySnowfall|blizzard": "snow",
    "(dense|freezing|moderate|patchy)Fog|fog": "fog",
    "(strong|gusty|stormForce|hurricaneForce|cross)[wW]inds|gales|.*GustsOfWind": "wind",
    "publicEvent": "special_event",
    "airCrash|railCrash|explosion.*|incident|industrialAccident|hazardsOnTheRoad": "incident",
    "clearanceWork|craneOperating|unprotectedAccidentArea|smokeOrFumes|subsidence": "incident",
    "recklessDriver|highSpeedChase|severeFrostDamagedRoadway": "incident",
    "useOfSpecifiedLanesOrCarriagewaysAllowed": "lane_open",
    "(hardShoulderRunning|rushHourLane)InOperation": "lane_open",
    "heavyTraffic|doNotSlowdownUnnecessarily|observeSpeedLimit|policeSpeedChecks.*": "alert",
    "doNotFollowDiversionSigns|doNotUse(Entry|Exit|IntersectionOrJunction)": "alert",
}
_LABELS = {
    "queuingTraffic": "",
    "useOfSpecifiedLanesOrCarriagewaysAllowed": "",
    "singleAlternateLineTraffic": "One-way traffic",
}
_CLOSED = dict.fromkeys(
    ("roadClosed", "closedPermanentlyForTheWinter", "carriagewayClosures"), "all"
)
_CLOSED |= dict.fromkeys(("laneClosures", "doNotUseSpecifiedLanesOrCarriageways"), "some")
_CLOSED |= {"singleAlternateLineTraffic": "some", "lanesDeviated": "none", "narrowLanes": "none"}
_ALL_CLEAR = ("roadCleared", "dry", "trafficFlowNormal", "smoothFlow")
_VAGUE = ("", "other", "unknown", "unspecifiedAbnormalTraffic")
_PLAIN_CLASSES = ("Accident", "Works", "Fault", "ReroutingManagement", "SpeedManagement")

_CARRIAGEWAYS: dict[str, Part] = {
    **dict.fromkeys(("mainCarriageway", "flyover", "underpass", "roundabout"), "main"),
    **dict.fromkeys(("connectingCarriageway", "parallelCarriageway"), "connector"),
    **dict.fromkeys(("leftHandParallelCarriageway", "rightHandParallelCarriageway"), "connector"),
    **dict.fromkeys(("leftHandFeederRoad", "rightHandFeederRoad", "slipRoads"), "ramp"),
    "exitSlipRoad": "exit",
    "entrySlipRoad": "entrance",
    "serviceRoad": "street",
}
_SHOULDERS = {"hardShoulder", "emergencyLane", "verge", "centralReservation"}
_BESIDE = {"cycleLane", "busStop", "layBy", "setDownArea", "escapeLane"}
_RESERVED = {"busLane": "buses", "carPoolLane": "carpools", "heavyVehicleLane": "trucks"}
_SIDES = {"leftLane": "left", "rightLane": "right", "middleLane": "center"}

_VEHICLES = {"lorry": "trucks", "heavyGoodsVehicle": "trucks", "heavyVehicle": "trucks"}
_VEHICLES |= {"hazardousMaterials": "dangerous goods", "bus": "buses"}
_VEHICLES |= {name: f"{name}s" for name in ("car", "van", "motorcycle", "bicycle", "caravan")}
_OFFICIAL = {"emergencyServices", "military", "patrol", "recoveryServices", "roadOperator"}
_OFFICIAL |= {"roadMaintenanceOrConstruction", "constructionOrMaintenanceVehicle"}
_MEASURES = {
    "height": "m high",
    "width": "m wide",
    "length": "m long",
    "grossWeight": "t",
    "heaviestAxleWeight": "t an axle",
    "numberOfAxles": "axles",
}


def class_of(element: Element) -> str:
    return clean(element.get("type", "").rpartition(":")[2])


def meaning_of(record: Element, location: Element) -> Meaning:
    kind = class_of(record)
    details = [
        clean(part.text)
        for part in record
        if part.tag.endswith("Type")
        and not part.tag.startswith(("driving", "applicableFor", "trafficConstriction"))
    ]
    causes = texts(record, "cause/detailedCauseType") + texts(record, "cause/causeType")
    if kind in ("", "GenericSituationRecord"):
        details += causes
    detail = next((one for one in details if one not in _VAGUE), "")
    what, label = _what(kind, detail)
    facts = _lanes(record, location, detail) if what not in ("detour", "speed_limit") else {}
    if kind.endswith("Management") and what == "alert":  # a measure is told by what it is for
        cause = next(filter(None, map(_named, causes)), "")
        if facts.get("closed") in ("all", "some", "shoulder"):
            what = cause if cause in ("roadworks", "crash", "special_event") else "closure"
            label = _LABELS.get(detail, "")
        elif cause == "roadworks":
            what = cause
            label = "" if detail in ("", "laneClosures") else label
    elif what == "lane_open":
        facts = {}
    if texts(record, "obstructingVehicle//vehicleType") == ["constructionOrMaintenanceVehicle"]:
        what = "roadworks" if what == "incident" else what
    facts["limit_kmh"] = speed_limit(text(record, "temporarySpeedLimit"))
    part, off_road = _part(record, location, is_closed=facts.get("closed") == "all")
    facts |= {"what": what, "part": part, "only": _only(record) or facts.get("only")}
    facts["blocked"] = "closed" in facts and not kind.endswith(("Management", "Works", "Event"))
    if no_news := _no_news(record, detail, facts):
        facts["what"], label = "alert", "Notice"
    return Meaning(facts, label, off_road or no_news)


def _named(value: str) -> str:
    return next((what for form, what in _TYPES.items() if re.fullmatch(form, value)), "")


def _what(kind: str, detail: str) -> tuple[str, str]:
    what, label = _CLASSES.get(kind, ("alert", in_words(kind)) if kind else ("incident", ""))
    named = _named(detail)
    if not detail or (kind.endswith(_PLAIN_CLASSES) and named != "alert"):
        return what, label
    if named in ("crash", "roadworks"):
        return named, ""
    return named or what, _LABELS.get(detail, in_words(detail.removesuffix("InOperation")))


def _lanes(record: Element, location: Element, detail: str) -> dict[str, Any]:
    """The facts of what is closed. The counts of lanes say more than the record's type."""
    constriction = text(record, "trafficConstrictionType", "impact/trafficConstrictionType")
    closed = _CLOSED.get(detail)
    if constriction in ("roadBlocked", "carriagewayBlocked"):
        closed = "all"
    elif constriction == "lanesBlocked":
        closed = closed or "some"
    if text(record, "drivingConditionType") == "impossible":
        closed = "all"
    restricted = count(text(record, "impact/numberOfLanesRestricted"))
    working = count(text(record, "impact/numberOfOperationalLanes"))
    usual = text(record, "impact/originalNumberOfLanes") or text(
        location, ".//originalNumberOfLanes"
    )
    lanes = count(usual) or None
    # Where traffic is led over the shoulder, that is named as a lane and counted as one that works.
    is_shoulder_open = bool(lanes and working and (restricted or 0) + working > lanes)
    if restricted is not None and working is not None and not (lanes and restricted < lanes):
        lanes = restricted + working or lanes
    if restricted is None and working is not None and lanes:
        restricted = max(lanes - working, 0)
    if closed == "none" or constriction.endswith("PartiallyObstructed"):  # restricted, but open
        return {"closed": closed, "lanes": lanes} if closed else {}
    if closed == "all" and not (detail == "carriagewayClosures" and restricted and working):
        return {"closed": "all", "lanes_closed": lanes, "lanes": lanes}

    named = {clean(e.text) for e in location.iter() if e.tag in ("lane", "laneUsage")} - {""}
    traffic = named - _SHOULDERS - _BESIDE
    if closed is None and restricted is None:
        is_on_shoulder = named and not traffic and named & _SHOULDERS
        is_measure = class_of(record).endswith("Management")
        return {"closed": "shoulder"} if is_on_shoulder and not is_measure else {}
    if restricted == 0 or (restricted is None and named and not traffic):
        closed = "shoulder" if named & _SHOULDERS and not is_shoulder_open else "none"
        return {"closed": closed, "lanes_closed": 0, "lanes": lanes}
    if working == 0 or (restricted and restricted == lanes and closed == "some"):
        return {"closed": "all", "lanes_closed": lanes, "lanes": lanes}
    if restricted is None and "allLanesCompleteCarriageway" in named:
        return {"closed": "all", "lanes_closed": lanes, "lanes": lanes}
    if restricted and lanes and restricted >= lanes:  # all are restricted, which may mean narrowed
        return {"closed": closed, "lanes": lanes} if closed else {}
    alone = min(traffic) if len(traffic) == 1 else ""
    restricted = restricted or (1 if alone else None)
    known = {"side": _SIDES.get(alone), "only": _RESERVED.get(alone)}
    return {"closed": "some", "lanes_closed": restricted, "lanes": lanes, **known}


def _part(record: Element, location: Element, is_closed: bool) -> tuple[Part | None, str]:
    """The part of the road, or why the record is about none that drivers use."""
    names = {clean(e.text) for e in location.iter("carriageway")} - {"", "unspecifiedCarriageway"}
    places = {*texts(record, "placesAtWhichApplicable"), *texts(location, ".//locationDescriptor")}
    places |= set(texts(location, ".//infrastructureDescriptor"))
    if aside := [p for p in places if re.search("(Rest|Service)Area|CarPark|Parking", p)]:
        return None, f"it is {in_words(min(aside)).lower()}, not on the road"
    parts = {_CARRIAGEWAYS[name] for name in names if name in _CARRIAGEWAYS}
    if names and not parts:
        return None, f"it is on the carriageway {min(names)!r}, which cannot be matched"
    if "onSlipRoads" in places or "onConnector" in places:
        parts = parts - {"main"} or {"ramp"}
    # A closure that leads from the main line into a ramp must not read as a closed motorway.
    if "main" in parts and not (is_closed and len(parts) > 1):
        return "main", ""
    parts.discard("main")
    return (parts.pop() if len(parts) == 1 else "ramp" if parts else None), ""


def _only(record: Element) -> str | None:
    """Whatever limits a record is named, known or not, so that it never reads as for everyone."""
    groups = [_vehicles(group) for group in record.iterfind("forVehiclesWithCharacteristicsOf")]
    vehicles = " and ".join(dict.fromkeys(groups)) if all(groups) else ""
    traffic = (in_words(kind).lower() for kind in texts(record, "applicableForTrafficType"))
    return ", ".join(filter(None, (vehicles, *traffic))) or None


def _vehicles(group: Element) -> str:
    kinds, limits = [], []
    for part in group:
        values = texts(part, ".")
        if measure := _MEASURES.get(part.tag.removesuffix("Characteristic")):
            amount = next((value for value in values if value[0].isdecimal()), "")
            amount = re.sub(r"\.0*$", "", amount)
            operator = text(part, "comparisonOperator")
            word = {"greater": "over", "less": "under"}.get(operator.partition("Than")[0], "of")
            if (word, amount) != ("over", "0"):
                limits.append(f"{word} {amount} {measure}")
        elif part.tag in ("vehicleType", "vehicleUsage", "loadType") and values:
            if values[0] != "anyVehicle":
                kinds.append(_VEHICLES.get(values[0]) or in_words(values[0]).lower())
        elif values:
            limits.append(f"by {in_words(part.tag).lower()}")
    kinds = ["some vehicles" if kind in _VAGUE else kind for kind in dict.fromkeys(kinds)]
    return " ".join([" and ".join(kinds) or "vehicles", *limits]) if kinds or limits else ""


def _no_news(record: Element, detail: str, facts: dict[str, Any]) -> str:
    """Why an ordinary driver has nothing to learn from it."""
    users = set(texts(record, "forVehiclesWithCharacteristicsOf"))
    if users and users <= _OFFICIAL:
        return f"it is only for {facts['only']}"
    flow = text(record, "relativeTrafficFlow")
    if "Lighter" in flow or (flow and facts["what"] == "queue" and not detail):
        return f"it is no queue, only {in_words(flow).lower()}"
    states = detail, flow, text(record, "trafficFlowCharacteristics")
    if clear := next((state for state in states if state in _ALL_CLEAR), ""):
        return f"it says that all is well: {in_words(clear).lower()}"
    if text(record, "drivingConditionType") == "normal" and not detail:
        return "it says that driving conditions are normal"
    if detail == "laneClosures" and facts.get("closed") == "none" and facts["what"] == "alert":
        return "it closes no lane"
    return ""

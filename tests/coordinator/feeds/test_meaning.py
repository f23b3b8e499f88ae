"""Each value that changes a record's meaning is understood, or keeps it from devices."""

import json

import pytest

from mbmap.files.folder import read_folder
from tests.coordinator.feeds.test_datex import C_LINE, datex, tag
from tests.coordinator.feeds.test_formats import cifs, closures, open511_with
from tests.support.commands import run, run_json
from tests.support.feeds import alert, atom, iris, links, periods, picked, reasons, work_zone, wzdx

HELD = {"link": None}


def check(report, wanted):
    (event,) = report["events"]
    assert picked(event, wanted) == wanted
    assert bool(event["link"]) != bool(event["reason"])


@pytest.mark.parametrize(
    ("incident", "wanted"),
    [
        ({}, {"lanes_closed": 1, "lanes": 3, "side": "right", "blocked": True, "link": "b"}),
        ({"impact": "!...."}, {"closed": "shoulder", "side": "left"}),
        ({"impact": ".!.!."}, {"lanes_closed": 2, "side": "both"}),
        ({"impact": ".?..."}, {"closed": None, "lanes": 3}),
        ({"lane_type": "Exit", "impact": "!!!"}, {"what": "Crash, off-ramp blocked"}),
        ({"location": "W of T.H.5 NB"}, {"place": "Hwy 5", "relation": "before"}),
        ({"event_type": "INCIDENT_HAZARD", "detail": "Debris"}, {"kind": "debris"}),
        ({"confirmed": "false", "impact": "....."}, HELD | {"closed": None, "status": "reported"}),
        ({"cleared": "true"}, HELD),
        ({"lane_type": "Parking"}, HELD),
        ({"event_type": "INCIDENT_DRILL"}, HELD),
    ],
)
def test_iris(read, incident, wanted):
    check(read(iris(incident)), wanted)


def test_an_iris_update_replaces_the_old_name_and_a_bad_record_costs_itself(read):
    report = read(iris({"name": "old"}, {"name": "new", "replaces": "old"}, {"impact": "x"}))
    assert links(report) == {"new": "b"}
    assert reasons(report).keys() == {"old", "i"}


def lane_list(*lanes):
    pairs = (lane.split() for lane in lanes)
    return [{"order": n, "type": kind, "status": state} for n, (kind, state) in enumerate(pairs, 1)]


@pytest.mark.parametrize(
    ("properties", "wanted"),
    [
        (
            {"lanes": lane_list("shoulder closed", "general merge-right", "general open")},
            {"closed": "some", "lanes_closed": 1, "lanes": 2, "side": "left"},
        ),
        (
            {"lanes": lane_list("general open", "exit-ramp closed")},
            {"part": "exit", "closed": "all"},
        ),
        ({"lanes": lane_list("general open", "bike-lane closed")}, {"what": "Roadworks"}),
        ({"lanes": lane_list("general open", "toll closed")}, {"closed": "some", "lanes": None}),
        ({"lanes": lane_list("sidewalk closed")}, {"what": "Roadworks"}),
        ({"lanes": lane_list("general closed")}, {"closed": "some", "lanes": None}),
        ({"vehicle_impact": "some-lanes-closed-merge-left"}, {"side": "right"}),
        (
            {"vehicle_impact": "all-lanes-closed", "description": "Off-ramp to Elm St closed"},
            {"what": "Off-ramp closed"},
        ),
        (
            {
                "vehicle_impact": "all-lanes-closed",
                "description": "From the Elm St ramp, all closed",
            },
            {"what": "Road closed"},
        ),
        (
            {"vehicle_impact": "all-lanes-closed", "restrictions": [{"type": "local-access-only"}]},
            {"what": "Road closed to through traffic"},
        ),
        ({"description": "Paving on A1 northbound at Elm St"}, {"direction": "north"}),
        ({"reduced_speed_limit_kph": 72.4}, {"limit_kmh": 72.4}),
        ({"event_status": "planned", "start_date": "2999-01-01T00:00Z"}, {"link": "c"}),
        ({"event_status": "planned"}, HELD),
        ({"event_status": "paused"}, HELD),
        ({"description": "Bridge washing on A1. Not currently Scheduled"}, HELD),
        ({"vehicle_impact": "closed-to-some"}, HELD),
    ],
)
def test_wzdx(read, properties, wanted):
    zone = work_zone("w", "c")
    zone["properties"] |= properties
    check(read(wzdx(zone)), wanted)


def test_hours_that_are_only_in_a_description_limit_a_work_zone(read):
    words = "Friday thru Saturday, 09:00 PM thru 06:00 AM, various lane closures"
    zone = work_zone(
        "w", "c", start="2027-01-04T00:00Z", end="2027-01-11T00:00Z", description=words
    )
    assert periods(read(wzdx(zone), "--timezone", "UTC")) == [
        "01-08T21:00 01-09T06:00",
        "01-09T21:00 01-10T06:00",
    ]


def measure(kind, *more, location=C_LINE):
    record = tag("roadOrCarriagewayOrLaneManagementType", kind) + "".join(more)
    return datex(location, record=record).replace("Accident", "RoadOrCarriagewayOrLaneManagement")


def element(kind, *parts):
    return datex(record="".join(parts)).replace("Accident", kind)


def impact(restricted, working):
    counts = tag("numberOfLanesRestricted", restricted), tag("numberOfOperationalLanes", working)
    return tag("impact", *counts)


def on(carriageway, *more):
    return C_LINE + tag("carriageway", tag("carriageway", carriageway), *more)


def only(*parts):
    return tag("forVehiclesWithCharacteristicsOf", *parts)


SHOULDER = tag("lane", tag("laneUsage", "hardShoulder"))
HEAVY = tag("comparisonOperator", "greaterThan") + tag("grossVehicleWeight", "7.5")


@pytest.mark.parametrize(
    ("document", "wanted"),
    [
        (measure("laneClosures", impact("2", "1")), {"lanes_closed": 2, "lanes": 3}),
        (measure("laneClosures", impact("2", "0")), {"closed": "all"}),
        (measure("laneClosures", impact("0", "2")), HELD),
        (measure("narrowLanes", impact("2", "2")), {"closed": "none"}),
        (measure("laneClosures", location=on("mainCarriageway", SHOULDER)), {"closed": "shoulder"}),
        (measure("roadClosed", location=on("entrySlipRoad")), {"what": "On-ramp closed"}),
        (measure("roadClosed", location=on("parallelCarriageway")), {"part": "connector"}),
        (measure("roadClosed", location=on("cycleTrack")), HELD),
        (measure("roadClosed", tag("placesAtWhichApplicable", "atRestAreas")), HELD),
        (
            measure(
                "roadClosed",
                only(tag("vehicleType", "lorry"), tag("grossWeightCharacteristic", HEAVY)),
            ),
            {"only": "trucks over 7.5 t"},
        ),
        (measure("roadClosed", only(tag("fuelType", "lpg"))), {"only": "vehicles by fuel type"}),
        (measure("roadClosed", only(tag("vehicleType", "anyVehicle"))), {"only": None}),
        (
            measure("roadClosed", tag("applicableForTrafficType", "throughTraffic")),
            {"only": "through traffic"},
        ),
        (measure("roadClosed", tag("operatorActionStatus", "approved")), HELD),
        (measure("roadClosed", tag("operatorActionStatus", "terminationRequested")), {"link": "c"}),
        (measure("roadClosed", tag("operatorActionStatus", "dreamt")), HELD),
        (measure("roadCleared"), HELD),
        (datex(record=tag("probabilityOfOccurrence", "riskOf")), HELD),
        (datex(record=tag("probabilityOfOccurrence", "probable")), {"what": "Crash (reported)"}),
        (datex(header=tag("allowedDeliveryChannel", "vms")), {"link": "c"}),
        (datex(record=tag("trafficConstrictionType", "lanesBlocked")), {"closed": "some"}),
        (element("AbnormalTraffic", tag("abnormalTrafficType", "heavyTraffic")), {"kind": "alert"}),
        (element("AbnormalTraffic", tag("relativeTrafficFlow", "trafficFlowNormal")), HELD),
        (
            element(
                "VehicleObstruction", tag("vehicleObstructionType", "vehicleOnWrongCarriageway")
            ),
            {"kind": "wrong_way", "severity": 10},
        ),
        (element("SpeedManagement", tag("temporarySpeedLimit", "70.0")), {"limit_kmh": 70}),
    ],
    ids=range(25),
)
def test_datex(read, document, wanted):
    check(read(document, "--at", "2027-02-01T00:00Z"), wanted)


def test_a_speed_limit_for_roadworks_keeps_their_cause_for_a_denm(read, roads):
    read(element("SpeedManagement", tag("cause", tag("causeType", "roadMaintenance"))), "--write")
    assert [(e.facts.what, e.cause) for e in read_folder(roads).events] == [("speed_limit", 3)]


FREEWAY = {"beginRoute": "I-5", "beginLocationName": "Santa Ana Fwy, Freeway I-5"}
LANE = {"typeOfClosure": "Lane", "totalExistingLanes": "4"}
SET_UP = {"isCode1097": "false", "recordEpoch": "1799128700"}  # 100 s before it starts


@pytest.mark.parametrize(
    ("cells", "wanted"),
    [
        (
            FREEWAY | {"facility": "Off Ramp", "endLocationName": "Jeffrey Rd / Walnut"},
            {"part": "exit", "road": "I-5", "place": "Jeffrey Rd"},
        ),
        (
            FREEWAY | {"facility": "Connector", "endLocationName": "San Diego Frwy, Rte 405"},
            {"part": "connector", "place": "I-405"},
        ),
        (
            LANE | {"lanesClosed": "3, 2, 4, RShoulder"},
            {"lanes_closed": 3, "lanes": 4, "side": "right", "severity": 4.48},
        ),
        (LANE | {"lanesClosed": "HOV, 1"}, {"lanes_closed": 2, "side": "left", "only": None}),
        (LANE | {"lanesClosed": "3"}, {"side": None}),
        (LANE | {"lanesClosed": "HOV"}, {"what": "HOV lane closed", "only": "carpools"}),
        (LANE | {"lanesClosed": "L T Lane 1"}, {"what": "Turning lane closed", "closed": "none"}),
        (
            LANE | {"lanesClosed": "1, 2, 3", "typeOfClosure": "Alternating Lanes"},
            {"closed": "some", "lanes_closed": None},
        ),
        ({"facility": "Rest Area"}, {"kind": "alert", "closed": None}),
        ({"facility": "HOV Off Ramp"}, {"part": "exit", "only": "carpools"}),
        ({"facility": "Truck Bypass"}, {"part": "connector", "only": "trucks"}),
        ({"typeOfClosure": "Detour"}, HELD),
        ({"durationOfClosure": "Intermittent"}, HELD),
        (SET_UP, {"status": "planned", "link": "c"}),
        (SET_UP | {"recordEpoch": "1799128900"}, HELD),
    ],
)
def test_caltrans(read, cells, wanted):
    check(read(closures(**cells)), wanted)


def test_a_closure_that_overruns_no_longer_says_when_it_ends(read, roads):
    for at, text in ("07:00", "Road closed until 08:00"), ("09:00", "Road closed"):
        document = closures(isCode1097="true", beginLocationName="", travelFlowDirection="")
        read(document, "--write", "--timezone", "UTC", "--at", f"2027-01-05T{at}Z")
        assert read_folder(roads).messages[0].text == text


@pytest.mark.parametrize(
    ("road", "wanted"),
    [
        (
            {"state": "SOME_LANES_CLOSED", "lanes_closed": 2, "lanes_open": 1},
            {"lanes_closed": 2, "lanes": 3},
        ),
        ({"state": "CLOSED", "impacted_systems": ["SIDEWALK"]}, {"closed": "none"}),
        (
            {"state": "CLOSED", "+lane_type": "Right lane", "+lane_status": "blocked"},
            {"closed": "some", "side": "right", "blocked": True},
        ),
        ({"state": "CLOSED", "+lane_type": "On ramp", "+lane_status": "open"}, {"closed": "none"}),
        (
            {"state": "CLOSED", "restrictions": [{"restriction_type": "WEIGHT", "value": 7}]},
            {"closed": "all", "only": "vehicles over a weight limit"},
        ),
        ({"state": "CLOSED", "restrictions": [{"restriction_type": "SPEED"}]}, {"only": None}),
        ({"state": "SHUT_AT_NIGHT"}, HELD),
    ],
)
def test_open511(read, road, wanted):
    check(read(open511_with(roads=[road], event_type="CONSTRUCTION")), wanted)


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({"subtype": "HAZARD_ON_SHOULDER_CAR_STOPPED"}, {"kind": "stall", "closed": "shoulder"}),
        ({"type": "ROAD_CLOSED", "street": "I-1 exit ramp"}, {"part": "exit"}),
        ({"direction": "ONE_DIRECTION"}, HELD),
        ({"direction": None}, HELD),
        ({"type": "POLICE", "subtype": "POLICE_HIDING"}, HELD),
        ({"type": "PARTY"}, HELD),
        ({"type": "CONSTRUCTION", "description": "No impact on roadway traffic"}, HELD),
        ({"type": "CONSTRUCTION", "description": "Workers present"}, {"link": "a"}),
        ({"type": "ROAD_CLOSED", "description": "No impact on roadway traffic"}, {"link": "a"}),
        (
            {"lanes": {"lane": [{"status": status} for status in ("CLOSED", "NARROW", "OPEN")]}},
            {"closed": "some", "lanes_closed": None},
        ),
    ],
)
def test_cifs(read, keys, wanted):
    check(read(cifs(**keys)), wanted)


def sent_by(sender, document):
    return document.replace("<sent>", f"<sender>{sender}</sender><sent>").replace("me,", "a,")


def test_open511_does_not_take_an_unknown_certainty_for_a_fact(read):
    check(read(open511_with(certainty="RUMOURED")), HELD)


@pytest.mark.parametrize(
    ("altitude", "ceiling", "link"), [(0, 9842.5, "c"), (2600, 9842.5, None), (0, 1300, None)]
)
def test_an_alert_for_some_heights_is_not_told_on_every_road(read, altitude, ceiling, link):
    heights = f"<altitude>{altitude}</altitude><ceiling>{ceiling}</ceiling></area>"
    check(read(alert("a").replace("</area>", heights)), {"link": link})


def test_senders_share_no_ids_and_cannot_cancel_each_others_alerts(read):
    stop = alert("stop", kind="Cancel", refers="17")
    both = sent_by("a", alert("17")), sent_by("b", alert("17"))
    assert list(links(read(atom(*both, sent_by("b", stop))))) == ["17", "17#b"]
    assert len(read(atom(*both, sent_by("a", stop)))["events"]) == 1


def test_the_weather_services_update_ends_what_it_refers_to(read):
    def feature(name, **more):
        own = {"id": name, "status": "Actual", "messageType": "Update", "event": "Fog"}
        return {"geometry": None, "properties": own | more}

    ended = feature("end", parameters={"VTEC": ["/O.CAN.KMPX.FG.Y.0001/"]})
    features = [feature("old"), feature("new", references=[{"identifier": "old"}]), ended]
    report = read(json.dumps({"features": features}))
    assert reasons(report) == {"old": "it is replaced by new"}
    assert [event["reason"] for event in report["events"]] == [
        "it has no coordinates",
        "it announces the end of a warning",
    ]


@pytest.mark.parametrize(
    ("location", "kind", "wanted"),
    [
        ("I15 N No / Jurupa Ave", "1125A-Animal", ["I-15", None, "Jurupa Ave", "after", "animal"]),
        (
            "Baker Ave Onr / Us101 S",
            "CFIRE-Car Fire",
            ["US-101", "entrance", "Baker Ave", "at", "fire"],
        ),
        ("7700-7799 Oak Blvd", "1182-Trfc Collision", ["Oak Blvd", "street", None, "at", "crash"]),
    ],
)
def test_chp_locations_and_never_its_notes(read, location, kind, wanted):
    fields = {"LogTime": "Jul  7 2026  3:05PM", "LogType": kind, "Location": location}
    fields |= {"LocationDesc": "SECRET", "LATLON": "0:0", "LogDetails": "SECRET"}
    log = "".join(tag(key, f'"{value}"') for key, value in fields.items())
    report = read(tag("State", tag("Center", tag("Dispatch", f'<Log ID="1">{log}</Log>'))))
    (event,) = report["events"]
    assert [event[key] for key in ("road", "part", "place", "relation", "kind")] == wanted
    assert (event["start"], event["lon"]) == ("2026-07-07T22:05:00Z", None)
    assert "SECRET" not in json.dumps(report)


def test_waze_tells_hazards_and_queues_but_not_police_or_comments(read):
    def report(name, kind, subtype=""):
        where = {"location": {"x": 0.005, "y": 0}, "magvar": 90, "pubMillis": 1804140000000}
        return {
            "uuid": name,
            "type": kind,
            "subtype": subtype,
            "reportDescription": "RUDE",
            **where,
        }

    line = [{"x": 0.005, "y": 0}, {"x": 0.015, "y": 0}]
    jams = [{"uuid": level, "level": level, "line": line, "pubMillis": 1} for level in (1, 4)]
    alerts = [
        report("new", "HAZARD", "HAZARD_OF_NEXT_YEAR"),
        report("cop", "POLICE", "POLICE_HIDING"),
    ]
    found = read(json.dumps({"alerts": alerts, "jams": [j | {"pubMillis": 0} for j in jams]}))
    assert links(found) == {"new": "a", "cop": None, "1": None, "4": "a b"}
    assert "RUDE" not in json.dumps(found)


WAZE_CLOSURE = {"type": "ROAD_CLOSED", "subtype": "ROAD_CLOSED_EVENT", "magvar": 0}


@pytest.mark.parametrize(
    ("keys", "blocks", "wanted"),
    [
        (WAZE_CLOSURE, True, {"kind": "closure", "closed": "all", "link": "a b"}),
        (WAZE_CLOSURE, False, HELD),
        (WAZE_CLOSURE | {"street": "I-1 E"}, False, {"direction": "east", "link": "a"}),
        ({"street": "Exit 31: Elm St / Oak"}, False, {"part": "exit", "place": "Elm St"}),
        ({"street": "to I-7 W"}, False, {"part": "ramp", "road": None, "direction": None}),
    ],
)
def test_wazes_closures_and_ramps(read, keys, blocks, wanted):
    record = {"uuid": "u", "type": "ACCIDENT", "location": {"x": 0.005, "y": 0}, "magvar": 90}
    line = [{"x": 0.005, "y": 0}, {"x": 0.015, "y": 0}]
    jam = {"uuid": 1, "level": 5, "line": line, "blockingAlertUuid": "u" if blocks else "v"}
    report = read(json.dumps({"alerts": [record | keys | {"pubMillis": 0}], "jams": [jam]}))
    event, stretch = report["events"]
    assert (picked(event, wanted), stretch["link"]) == (wanted, None)


def test_wazes_xml_reads_as_its_json(read):
    def item(title, name, body, date="Thu Mar 4 06:00:00 +0000 2027"):
        head = f"<title>{title}</title><pubDate>{date}</pubDate><w:uuid>{name}</w:uuid>"
        return f"<item>{head}{body}</item>"

    crash = "<g:point>0 0.005</g:point><w:magvar>90</w:magvar><w:type>ACCIDENT</w:type>"
    items = (
        item("alert", "crash", crash),
        item("alert", "undated", crash, "soon"),
        item("jam", "queue", "<g:line>0 0.005 0 0.015</g:line><w:level>4</w:level>"),
        item("irregularity", "unusual", ""),
    )
    report = read(f'<rss xmlns:g="urn:g" xmlns:w="urn:w"><channel>{"".join(items)}</channel></rss>')
    assert [(e["kind"], e["start"], e["link"]) for e in report["events"]] == [
        ("crash", "2027-03-04T06:00:00Z", "a"),
        ("queue", "2027-03-04T06:00:00Z", "a b"),
    ]
    assert list(reasons(report)) == ["undated"]


@pytest.mark.parametrize(
    ("description", "keys", "wanted"),
    [
        ("Nightly paving on A1 Eastbound.", {}, HELD),
        ("Paving on A1 Eastbound. Not currently scheduled", {}, HELD),
        ("Nightly paving on A1 Eastbound.", {"PlannedEndDate": 1799050000}, {"link": "a"}),
        ("Paving on A1 Eastbound.", {"Comment": "All days: 23:00-05:00"}, HELD),
        ("Paving on A1 Eastbound Collector between X and Y.", {}, {"part": "connector"}),
        ("Paving on A1 Eastbound Express at X.", {}, {"only": "express lane traffic"}),
        (
            "Paving on A1 Eastbound Off-ramp at X.",
            {"IsFullClosure": False, "LanesAffected": "1 Right Lane(s)"},
            {"part": "exit", "closed": "some"},
        ),
        (
            "Paving, Monday thru Tuesday, 09:00 PM thru 11:00 PM",
            {},
            {"periods": [[f"2027-01-0{d}T21:00:00Z", f"2027-01-0{d}T23:00:00Z"] for d in (4, 5)]},
        ),
    ],
)
def test_a_511_closure_claims_no_more_hours_or_road_than_it_has(read, description, keys, wanted):
    record = {"ID": 1, "RoadwayName": "A1", "EventType": "roadwork", "IsFullClosure": True}
    record |= {"Latitude": 0, "Longitude": 0.005, "Description": description}
    record |= {"StartDate": 1799020800, "PlannedEndDate": 1799280000}
    check(read(json.dumps([record | keys]), "--timezone", "UTC"), wanted)


def test_the_511_platforms_lanes_ramps_and_hours(read):
    usual = {"RoadwayName": "A1", "EventType": "roadwork", "Latitude": 0, "Longitude": 0.005}
    usual |= {"StartDate": 1799020800, "PlannedEndDate": 1799280000}  # Monday to Thursday
    times = [{"StartTime": "21:00:00-05:00:00", "EndTime": "23:59:59-05:00:00"}]
    nights = [
        {"StartDate": "1/4/2027 12:00:00 AM-05:00:00", "Times": times, "DaysOfWeek": ["Monday"]}
    ]
    records = [
        {"ID": 1, "LanesAffected": "2 Right Lane(s)", "RecurrenceSchedules": nights},
        {"ID": 2, "IsFullClosure": True, "Description": "Off-ramp to Elm St. All lanes closed"},
        {"ID": 3, "IsFullClosure": True, "EncodedPolyline": "?g^?o}@"},
    ]
    report = read(json.dumps([usual | record for record in records]))
    assert periods(report) == ["01-05T02:00 01-05T05:00"]
    assert [(e["what"], e["lanes_closed"], e["link"]) for e in report["events"]] == [
        ("Lane closed", 2, "a"),
        ("Off-ramp closed", None, "a"),
        ("Road closed", None, "a b"),
    ]


@pytest.mark.parametrize(
    ("lanes", "facts"),
    [
        ("1 Left lane of 3 lanes closed", ["some", 1, "left"]),
        ("Right lane and shoulder", ["some", 1, "right"]),
        ("Left and center lanes", ["some", None, None]),
        ("2 of 3 lanes", ["some", None, None]),
        ("Left shoulder", ["shoulder", None, "left"]),
        ("All lanes open", ["none", None, None]),
        ("1 lane open", [None, None, None]),
        ("All lanes", [None, None, None]),
        ("All Lanes Closed", ["all", None, None]),
        ("No Data", [None, None, None]),
    ],
)
def test_words_about_lanes_claim_no_more_than_they_say(read, lanes, facts):
    record = {"ID": 1, "RoadwayName": "A1", "EventType": "roadwork", "LanesAffected": lanes}
    (event,) = read(json.dumps([record]))["events"]
    assert [event[key] for key in ("closed", "lanes_closed", "side")] == facts


def test_the_autobahns_closures_keep_to_their_windows(read):
    lines = ["gültig zu folgenden Zeiträumen:", "04.01.27 20:00 bis zum 05.01.27 05:00 Uhr."]
    item = {"identifier": "1", "title": "A5 | Ettlingen", "display_type": "CLOSURE_ENTRY_EXIT"}
    item |= {"coordinate": {"lat": "0", "long": "0.005"}, "description": lines}
    report = read(json.dumps({"closure": [item]}))
    check(report, {"what": "Ramp closed", "road": "A5", "place": "Ettlingen"})
    assert periods(report) == ["01-04T19:00 01-05T04:00"]
    item["description"][1] = "Jeden Montag"
    check(read(json.dumps({"closure": [item]})), HELD)


@pytest.mark.parametrize(
    ("hours", "wanted"),
    [
        ("04.01.27 von 22:00 bis 00:00 Uhr", ["01-04T21:00 01-04T23:00"]),
        ("04.01.27 00:00 Uhr bis zum 04.01.27 24:00 Uhr.", ["01-03T23:00 01-04T23:00"]),
        (
            "Jeden Montag, Dienstag und Freitag zwischen dem 05.01.27 und dem 11.01.27 "
            "von 20:00 bis 05:00 Uhr. 14.01.27 von 09:00 bis 10:00 Uhr",
            [
                *("01-05T19:00 01-06T04:00", "01-08T19:00 01-09T04:00"),
                *("01-11T19:00 01-12T04:00", "01-14T08:00 01-14T09:00"),
            ],
        ),
        ("Jeden Feiertag zwischen dem 05.01.27 und dem 11.01.27 von 08:00 bis 09:00 Uhr", None),
    ],
)
def test_the_autobahns_hours(read, hours, wanted):
    item = {"identifier": "1", "coordinate": {"lat": "0", "long": "0.005"}, "description": [hours]}
    report = read(json.dumps({"roadworks": [item]}))
    assert (periods(report) if report["events"][0]["link"] else None) == wanted


def test_written_works_give_way_to_another_feeds_only_if_it_has_all_their_periods(read, roads):
    nights = "Monday thru Tuesday, 09:00 PM thru 11:00 PM"
    week = {"start": "2027-01-04T00:00Z", "end": "2027-01-07T00:00Z"}
    city = work_zone("1", "a", **week), work_zone("2", "b", **week | {"end": "2027-01-05T00:00Z"})
    read(wzdx(*city), "--write", "--name", "city")
    state = (work_zone(link, link, **week, description=nights) for link in "ab")
    report = read(wzdx(*state), "--write", "--name", "state", "--timezone", "UTC")
    assert [e["reason"] for e in report["events"]] == ["it is the same event as city:1", None]
    assert [e.id for e in read_folder(roads).events] == ["city:1", "city:2", "state:b", "state:b@2"]


def test_markup_becomes_plain_text(read):
    words = "<p>Sl<b>ow</b></p><script>x()</script> &amp;lt;i&amp;gt;for 5 < 6 [fl]km[/fl]"
    zone = work_zone("w", "c", description=words, road_names=["A&amp;B[np]"])
    check(read(wzdx(zone)), {"text": "Slow for 5 < 6 (fl)km(/fl)", "road": "A&B"})


def test_the_user_sets_the_scale_and_what_is_left_out(read, roads):
    stall = {"name": "s", "event_type": "INCIDENT_STALL", "lon": 0.005}
    read(
        iris(
            {"impact": "!!!"},
            stall,
            {"name": "r", "confirmed": "false", "lat": 0.005, "lon": 0.02, "dir": "NB"},
        )
    )
    settings = '[feed.f]\nfile = "../x.txt"\nleave_out = ["stall"]\nshow_unconfirmed = true\n'
    (roads / "feeds.toml").write_text(f"{settings}[severity]\nmajor = 8\nfactor.crash = 2")
    report = run_json("feed", "f", "--scenario", roads)
    assert links(report) == {"i": "b", "s": None, "r": "c"}
    assert report["events"][0]["severity"] == 20
    (roads / "feeds.toml").write_text(f"{settings}[severity]\nfactor.crush = 2")
    assert "line 5: severity: factor names 'crush'" in run("feed", "f", "--scenario", roads).stderr

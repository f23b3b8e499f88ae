"""What each specification allows, and the samples lack."""

import copy
import json

import pytest

from tests.support.commands import run, run_json
from tests.support.feeds import alert, atom, links, open511, periods, reasons, work_zone, wzdx


def test_events_match_by_position_and_direction(read):
    report = read(
        wzdx(
            work_zone("long", "a", "c"),
            work_zone("drawn backwards", "b", "a", direction="eastbound"),
            work_zone("other side", "b", direction="westbound"),
            work_zone("point", "d"),
            work_zone("detour", "d", event_type="detour"),
        )
    )
    assert list(links(report).values()) == ["a b c", "a b", None, "d", None]
    assert report["events"][2]["reason"] == "no link within 100 m runs its way"


def test_a_bad_record_costs_only_itself(read):
    astray = work_zone("astray", "c")
    astray["geometry"]["coordinates"] = [[0, 95]]
    report = read(
        wzdx(
            work_zone("date", "c", end="2027-02-30T00:00:00Z"),
            astray,
            work_zone("", "c"),
            work_zone("off", "c", event_status="cancelled"),
            work_zone("twice", "c", update_date="2027-01-02T00:00:00Z"),
            work_zone("twice", "d", update_date="2027-01-01T00:00:00Z"),
        )
    )
    assert links(report) == {"twice": "c"}
    assert reasons(report) == {
        "date": "'2027-02-30T00:00:00Z' is not an ISO 8601 time",
        "astray": "longitude 0, latitude 95 is not on the Earth",
        "record 3": "it has no id",
        "off": "it is cancelled",
        "twice": "a later record has the same id",
    }


def mutations(value, path=()):
    for odd in (
        None,
        [],
        {},
        "",
        "9999-12-31T23:59:59-12:00",
        "0001-01-01",
        1e308,
        "\ud800",
        [[1]],
    ):
        yield path, odd
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from mutations(value[key], (*path, key))


WEEKLY = {"start_date": "2027-01-01", "end_date": "2027-01-09", "days": [1]}


@pytest.mark.parametrize(
    ("document", "key"),
    [
        (wzdx(work_zone("w", "a", "c", end=99)), "features"),
        (open511({"recurring_schedules": [WEEKLY], "exceptions": ["2027-01-02"]}), "events"),
    ],
    ids=["WZDx", "Open511"],
)
def test_every_record_is_accounted_for_whatever_its_values(read, document, key):
    feed = json.loads(document)
    (sound,) = feed[key]
    for number, (path, odd) in enumerate(m for m in mutations(sound) if m[0]):
        part = record = copy.deepcopy(sound) | {"id": str(number)}
        for step in path[:-1]:
            part = part[step]
        part[path[-1]] = odd
        feed[key].append(record)
    report = read(json.dumps(feed), "--write", "--timezone", "Asia/Tokyo")
    assert len(report["events"]) + len(report["skipped"]) == len(feed[key]) > 100


@pytest.mark.parametrize(
    "document",
    [
        '{"error": "bad key"}',
        "<html><body>Down</body></html>",
        '{"features": []}',
        "<data>No</data>",
    ],
)
def test_an_error_page_is_not_an_empty_feed(tmp_path, document):
    (tmp_path / "x").write_text(document)
    result = run("feed", tmp_path / "x", "--json")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "x: this is not a feed" in result.stderr


@pytest.mark.parametrize(
    "document",
    [wzdx(), open511(), atom(), "<incidents/>", '{"incidents": []}', '{"data": []}', "[]"],
)
def test_a_feed_may_be_empty(read, document):
    assert read(document)["events"] == []


def test_only_actual_public_alerts_count_with_their_updates(read):
    report = read(
        atom(
            *(alert(status, status) for status in ("Test", "Exercise", "Draft", "System")),
            alert("private", scope="Private"),
            alert("new", kind="Update", refers="old"),
            alert("old"),
            alert("gone"),
            alert("stop", kind="Cancel", refers="gone"),
            alert("drill", "Exercise", "Cancel", refers="new"),
        )
    )
    assert links(report) == {"new": "c"}
    assert len(report["skipped"]) == 9
    assert reasons(report)["old"] == "it is replaced by new"
    assert reasons(report)["gone"] == "it is cancelled by stop"


def test_a_circle_covers_its_roads(read):
    circle = alert("x").replace("polygon>", "circle>").split("<circle>")[0]
    assert links(read(f"{circle}<circle>0,0.02 0.2</circle></area></info></alert>")) == {
        "x": "b c d"
    }


def test_night_work_keeps_to_the_local_clock_over_its_change_and_new_year(read):
    nights = {"daily_start_time": "22:00", "daily_end_time": "05:00", "days": [6, 7]}
    march = nights | {"start_date": "2027-03-13", "end_date": "2027-03-14"}
    report = read(open511({"recurring_schedules": [march]}), "--at", "2027-01-01T00:00Z")
    assert periods(report) == ["03-14T03:00 03-14T09:00", "03-15T02:00 03-15T09:00"]
    endless = nights | {"start_date": "2020-01-01"}
    report = read(open511({"recurring_schedules": [endless]}), "--at", "2029-01-01T04:00Z")
    assert periods(report)[:2] == ["01-01T03:00 01-01T10:00", "01-07T03:00 01-07T10:00"]


def test_whole_days_in_a_row_are_one_period(read):
    weekdays = {"start_date": "2027-01-01", "days": [1, 2, 3, 4, 5]}
    report = read(open511({"recurring_schedules": [weekdays]}), "--at", "2027-01-06T12:00Z")
    assert periods(report)[0] == "01-04T05:00 01-09T05:00"
    always = {"recurring_schedules": [{"start_date": "2027-01-01"}]}
    assert periods(read(open511(always), "--at", "2027-01-06T12:00Z")) == ["01-01T05:00 "]
    days = {"recurring_schedules": [{"start_date": "2027-01-01", "end_date": "2027-01-02"}]}
    assert periods(read(open511(days))) == ["01-01T05:00 01-03T05:00"]


@pytest.mark.parametrize("wrapped", [True, False])
def test_cifs_as_json_with_a_weekly_schedule(read, wrapped):
    incident = {
        "id": 7,
        "type": "ROAD_CLOSED",
        "polyline": "0 0.015 0 0.005",
        "direction": "BOTH_DIRECTIONS",
        "starttime": "2027-01-04T10:00:00+01:00",
        "endtime": "2027-01-10T00:00:00+01:00",
        "schedule": {"monday": "09:00-11:00,17:00-21:00"},
    }
    report = read(json.dumps({"incidents": [{"incident": incident} if wrapped else incident]}))
    assert links(report) == {"7": "a b"}
    assert periods(report) == ["01-04T09:00 01-04T10:00", "01-04T16:00 01-04T20:00"]


def test_caltrans_as_json_ends_when_picked_up(read):
    closure = {
        "closureTimestamp": {"closureStartDate": "2027-01-04", "closureStartTime": "22:00:00"}
        | {"isClosureEndIndefinite": "true", "closureEndEpoch": "0"},
        "code1098": {"isCode1098": "true", "code1098Timestamp": {"code1098Epoch": "1799136000"}},
    }
    place = {
        "travelFlowDirection": "North",
        "begin": {"beginLongitude": 0.02, "beginLatitude": 0.005},
    }
    report = read(
        json.dumps({"data": [{"lcs": {"index": "i", "location": place, "closure": closure}}]})
    )
    assert (links(report), periods(report)) == ({"i": "c"}, ["01-05T06:00 01-05T08:00"])


@pytest.mark.parametrize(
    "document", ['{"events": [], "error": "bad key"}', '{"incidents": [], "errors": ["bad key"]}']
)
def test_an_empty_list_beside_an_error_is_not_an_empty_feed(tmp_path, document):
    (tmp_path / "x").write_text(document)
    assert "reports an error: bad key" in run("feed", tmp_path / "x").stderr


@pytest.fixture
def both_ways(roads):
    """Adds a link that runs back along a."""
    with (roads / "links.csv").open("a") as file:
        file.write("\nback,2,1,60\n")


def test_an_unsigned_road_goes_as_it_is_drawn_and_an_unknown_direction_both_ways(read, both_ways):
    zones = (work_zone(name, "a", "b", direction=name) for name in ("undefined", "unknown"))
    assert links(read(wzdx(*zones))) == {"undefined": "a b", "unknown": "a b back"}


def test_a_loop_is_not_turned_round(read, both_ways):
    loop = work_zone("w", direction="westbound")
    corners = [[0.002, 0], [0.008, 0], [0.008, 0.004], [0.004, 0.001]]
    loop["geometry"] = {"type": "LineString", "coordinates": corners}
    assert links(read(wzdx(loop))) == {"w": "a"}


def test_wzdx_lanes_and_restrictions_say_what_the_impact_does_not(read):
    zones = work_zone("lane", "c"), work_zone("verge", "c")
    for zone, kind in zip(zones, ("general", "shoulder"), strict=True):
        lanes = [{"type": kind, "status": "closed"}]
        zone["properties"] |= {"vehicle_impact": "unknown", "lanes": lanes}
    bridge = work_zone("bridge", "c", event_type="restriction")
    bridge["properties"] |= {"vehicle_impact": None, "restrictions": [{"type": "reduced-height"}]}
    whats = [event["what"] for event in read(wzdx(*zones, bridge))["events"]]
    assert whats == ["Lane closed", "Shoulder closed", "Reduced height"]


def test_an_end_that_is_only_a_date_includes_that_day(read):
    report = read(wzdx(work_zone("w", "c", start="2027-01-04", end="2027-01-04")), "--timezone=UTC")
    assert periods(report) == ["01-04T00:00 01-05T00:00"]


@pytest.mark.parametrize("incidents", ["<incidents/>", "<incidents>fire-7</incidents>"])
def test_an_alert_that_names_incidents_is_not_taken_for_cifs(read, incidents):
    report = read(alert("x").replace("<info>", f"{incidents}<info>"))
    assert (report["format"], links(report)) == ("CAP", {"x": "c"})


def test_two_hazards_of_one_alert_are_two_events_whatever_their_languages(read):
    report = read(alert("x", infos=("en Wind", "en Rain", "fr Vent", "fr Pluie", "en Wind")))
    assert [(e["id"], e["what"]) for e in report["events"]] == [("x", "Wind"), ("x#2", "Rain")]


@pytest.mark.parametrize(("onset", "start"), [("02", "01-02"), ("09", "01-01")])
def test_an_alert_counts_from_its_onset_unless_it_expires_before(read, onset, start):
    times = f"<onset>2020-01-{onset}T00:00:00Z</onset><expires>2020-01-03T00:00:00Z</expires>"
    report = read(alert("x").replace("<area>", f"{times}<area>"))
    assert periods(report) == [f"{start}T00:00 01-03T00:00"]


def test_each_entry_of_a_saved_index_is_accounted_for(read):
    def entry(name, status):
        fields = {"id": name, "status": status, "msgType": "Alert", "event": "Flood"}
        fields["polygon"] = "0.004,0.019 0.004,0.021 0.006,0.02 0.004,0.019"
        return f"<entry>{''.join(f'<{k}>{v}</{k}>' for k, v in fields.items())}</entry>"

    bare = '<entry><id>far</id><link href="far.xml"/></entry>'
    report = read(f"<feed>{entry('real', 'Actual')}{entry('drill', 'Exercise')}{bare}</feed>")
    assert (links(report), report["events"][0]["what"]) == ({"real": "c"}, "Flood")
    assert "Exercise" in reasons(report)["drill"]
    assert "only a link" in reasons(report)["far"]


def cifs(**keys):
    times = {"starttime": "2027-01-04T00:00:00+01:00", "endtime": "2027-01-06T00:00:00+01:00"}
    where = {"polyline": [[0, 0.005]], "direction": "BOTH_DIRECTIONS"}
    return json.dumps([{"id": "i", "type": "HAZARD", **where, **times, **keys}])


def test_cifs_may_recur_every_day_and_an_unknown_day_is_not_taken_for_always(read):
    assert periods(read(cifs(schedule={"everyday": "18:00-22:00"}))) == [
        "01-04T17:00 01-04T21:00",
        "01-05T17:00 01-05T21:00",
    ]
    (event,) = read(cifs(schedule={"monday": "8:00-9:00"}, starttime="2027-01-04T00:00Z"))["events"]
    assert (event["start"], event["link"]) == ("2027-01-04T00:00:00Z", None)
    assert "timezone" in event["reason"]
    assert "unknown day" in reasons(read(cifs(schedule={"lundi": "18:00-22:00"})))["i"]


@pytest.mark.parametrize(
    ("keys", "what", "link"),
    [
        ({"subtype": "HAZARD_WEATHER_FOG"}, "Fog", "a"),
        ({"type": "CONSTRUCTION", "lane_impact": {"total_closed_lanes": 1}}, "Lane closed", "a"),
        ({"type": "ROAD_CLOSED", "subtype": "HAZARD_ON_ROAD_CONSTRUCTION"}, "Road closed", "a"),
        ({"type": "CHIT_CHAT"}, "Chit chat", None),
    ],
)
def test_cifs_subtypes_and_lanes(read, keys, what, link):
    (event,) = read(cifs(**keys))["events"]
    assert (event["what"], event["link"]) == (what, link)


def open511_with(**keys):
    feed = json.loads(open511({"intervals": ["2027-01-01T00:00/"]}))
    feed["events"][0] |= {"geography": {"type": "Point", "coordinates": [0.005, 0]}, **keys}
    return json.dumps(feed)


@pytest.mark.parametrize(
    ("west", "what", "found"),
    [("ALL_LANES_OPEN", "Road closed", {"a"}), ("SOME_LANES_CLOSED", "Lane closed", {"a", "back"})],
)
def test_open511_closes_only_the_direction_that_it_names(read, both_ways, west, what, found):
    roads = [{"direction": "Eastbound", "state": "Closed"}, {"direction": "W", "state": west}]
    (event,) = read(open511_with(roads=roads))["events"]
    assert (event["what"], set(event["link"].split())) == (what, found)


def test_open511s_draft_schedules(read):
    days = {"start_date": "2027-01-04", "end_date": "2027-01-06"}
    parts = [
        days | {"start_time": "12:00", "end_time": "15:00"},
        {"specific_dates": ["2027-01-05 09:00-10:00", "2027-01-06"]},
    ]
    assert periods(read(open511_with(schedule=None, schedules=parts))) == [
        "01-04T17:00 01-04T20:00",
        "01-05T14:00 01-05T15:00",
    ]


CLOSURE = {
    "index": "i",
    "travelFlowDirection": "North",
    "beginLocationName": "Peña Rd, north",
    "beginLongitude": "0.02",
    "beginLatitude": "0.005",
    "endLongitude": "Not Reported",
    "endLatitude": "Not Reported",
    "closureStartDate": "2027-01-04",
    "closureStartTime": "22:00:00",
    "closureEndEpoch": "1799136000000",
    "facility": "Mainline",
    "typeOfClosure": "Full",
    "lanesClosed": "All",
}


def closures(delimiter=",", **cells):
    rows = (CLOSURE | cells).keys(), (CLOSURE | cells).values()
    return "".join(delimiter.join(f'"{cell}"' for cell in row) + "\r\n" for row in rows)


@pytest.mark.parametrize(
    "data",
    [
        closures().encode(),
        closures("\xff").replace('"', "").encode("latin-1"),
        f"Closures\n\n{closures(';', beginLongitude='0,02')}".encode("utf-16"),
    ],
    ids=["CSV", "TXT", "from a spreadsheet"],
)
def test_caltrans_as_a_table(tmp_path, roads, data):
    (tmp_path / "x").write_bytes(data)
    report = run_json("feed", tmp_path / "x", "--scenario", roads, "--write")
    assert (links(report), periods(report)) == ({"i": "c"}, ["01-05T06:00 01-05T08:00"])
    assert "at Peña Rd, north" in (roads / "messages.csv").read_text()


@pytest.mark.parametrize(
    "cells",
    [
        {"closureStartDate": "04/01/2027", "recordDate": "31/12/2026"},
        {"closureStartDate": "1/4/2027", "recordDate": "12/31/2026"},
        {"closureEndEpoch": "1.79914E+12", "closureEndDate": "2027-01-05"},
        {"beginLongitude": "0.0199", "beginLatitude": "\u22120.0001"},
    ],
    ids=["day first", "month first", "rounded epoch", "minus sign"],
)
def test_a_table_that_a_spreadsheet_has_respelled(read, cells):
    assert periods(read(closures(**cells))) == ["01-05T06:00 01-05T08:00"]


def test_a_time_that_a_table_leaves_open_is_not_guessed(read):
    assert "is ambiguous" in reasons(read(closures(closureStartDate="01/04/2027")))["i"]
    assert "whole seconds" in reasons(read(closures(closureEndEpoch="1.79914E+12")))["i"]


def test_a_cut_off_table_is_refused(tmp_path):
    (tmp_path / "x").write_text(closures()[:-90])
    assert "its last row is cut off" in run("feed", tmp_path / "x").stderr


@pytest.mark.parametrize(
    ("cells", "what"),
    [
        ({}, "Road closed"),
        ({"facility": "Rest Area"}, "Rest area closed"),
        ({"facility": "HOV"}, "HOV lane closed"),
        ({"facility": "Truck Connector"}, "Truck connector closed"),
        ({"typeOfClosure": "Lane", "lanesClosed": "RShoulder"}, "Shoulder closed"),
        (
            {"typeOfClosure": "Lane", "lanesClosed": "Median", "facility": "Surface Street"},
            "Side street shoulder closed",
        ),
        ({"typeOfClosure": "Lane", "lanesClosed": "3, RShoulder"}, "Lane closed"),
    ],
)
def test_only_a_closed_road_reads_as_one(read, cells, what):
    assert read(closures(**cells))["events"][0]["what"] == what

"""Agencies' real feeds, against the values that plain JSON and XML readers found in them."""

import json
import math
import re
from collections import Counter
from functools import cache

import pytest

from mbmap.files.documents import read_bytes
from mbmap.files.folder import read_folder
from mbmap.files.times import format_time, parse_time
from mbmap.geo.heading import compass
from mbmap.geo.link_map import LinkMap
from mbmap_coordinator.feeds import download
from mbmap_coordinator.feeds.formats import read_page
from tests.support.commands import run_json
from tests.support.needs import shared

# Each file, with the records that must be kept from devices, and why.
SAMPLES = {
    "caltrans/lcs_d12.xml.gz": {"it is cancelled (code 1022)": 79},
    "cap/dwd_update.xml": {},
    "cap/google_australia.cap": {},
    "cap/nws-5c2cf27b1f56885d61654dc47fa411d5.xml": {},
    "cap/nws_cap12.xml": {},
    "cap/v1dot2_appendix_adot2.xml": {},
    "cifs/london_ontario.xml": {},
    "datex2/cita_lu.xml": {},
    "datex2/dir_fr.xml": {},
    "datex2/fintraffic_roadworks.xml": {},
    "datex2/ndw_actueel_beeld.xml": {},
    "open511/drivebc_five.json": {},
    "open511/drivebc_openconditions.json": {},
    "open511/spec_event.xml": {},
    "wzdx/modot_v41.json": {},
    "wzdx/ny511.json": {"it ends before it starts": 1},
    "wzdx/spec_v31_linestring.geojson": {},
    "wzdx/spec_v40_scenario1.geojson": {},
    "wzdx/spec_v42_scenario1_simple_multipoint.geojson": {},
    "wzdx/spec_v42_scenario4_detour_linestring.geojson": {},
    "wzdx/spec_v42_scenario5_recurring_linestring.geojson": {},
    "wzdx/spec_v42_scenario6_multi_lane_closure_linestring.geojson": {},
}


@cache
def right_values():
    pattern = r"^## ((?:caltrans|cap|cifs|datex2|open511|wzdx)/\S+)$.*?right values: `(.*?)`"
    found = re.findall(pattern, shared("data/SOURCES.md").read_text(), re.DOTALL | re.MULTILINE)
    return {name: json.loads(values) for name, values in found}


def test_no_sample_is_left_out():
    assert set(right_values()) == set(SAMPLES)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_real_feed_gives_its_right_values(name, monkeypatch):
    pages = []

    def read_and_keep(*arguments):  # the report leaves out shapes and directions
        pages.append(read_page(*arguments))
        return pages[0]

    monkeypatch.setattr(download, "read_page", read_and_keep)
    right, report = right_values()[name], run_json("feed", shared(f"data/{name}"))
    events, skipped, notices = report["events"], report["skipped"], pages[0].notices
    assert Counter(record["reason"] for record in skipped) == SAMPLES[name]
    assert len(events) + len(skipped) == right.get("records", 1)
    placed = sum(event["lon"] is not None for event in events)
    assert placed + len(skipped) == right.get(
        "with_geometry", bool(right["bbox"] or right.get("circles"))
    )
    if "no_end" in right:
        assert 0 <= right["no_end"] - sum(e["end"] is None for e in events) <= len(skipped)
    if published := right.get("published") or right.get("recorded"):
        assert report["published"] == published

    if right["bbox"]:
        lons, lats = zip(*(p for n in notices for s in n.shapes for p in s.positions), strict=True)
        box = [min(lons), min(lats), max(lons), max(lats)]
        # The right values count detours and every form of a location too.
        assert box == pytest.approx(right["bbox"], abs=0.01 if "datex" in name else 1e-5)

    if name.startswith("cap"):
        _, what, start, end, severity = right["first2"][0]
        weights = {"Minor": 1, "Moderate": 2, "Severe": 5}
        wanted = [right["id"], what, start or right["sent"], end, weights[severity]]
        assert [events[0][key] for key in ("id", "what", "start", "end", "severity")] == wanted
        assert len(notices[0].shapes) == right["polygons"] + bool(right["circles"])
    elif not name.startswith("open511"):
        for event, notice, row in zip(events, notices, right["first2"], strict=False):
            assert [event["id"], event["start"], event["end"]] == row[:3]
            if isinstance(row[4], str):
                assert notice.heading == compass(row[4])
                assert notice.both_ways == (row[4] in ("BOTH_DIRECTIONS", "unknown"))
            else:
                directions = dict(row[4])
                assert notice.both_ways == ("both" in directions.values())
                if "bearing" in directions:
                    assert notice.heading.degrees == float(directions["bearing"])


def times(name, *flags):
    events = run_json("feed", shared(f"data/open511/{name}"), *flags)["events"]
    return [(event["id"], event["start"], event["end"]) for event in events], events


def test_drivebc_intervals_are_utc_and_its_recurring_hours_are_local():
    assert times("drivebc_five.json")[0][:2] == [
        ("drivebc.ca/DBC-28386", "2021-04-26T15:19:00Z", None),
        ("drivebc.ca/DBC-46014", "2022-10-21T15:01:00Z", None),
    ]
    spans, events = times("drivebc_openconditions.json", "--at", "2026-03-01T00:00Z")
    assert spans[:2] == [
        ("drivebc.ca/DBC-90617", "2026-04-29T18:34:00Z", "2026-10-02T06:59:00Z"),
        ("drivebc.ca/DBC-81533", "2025-09-17T07:00:00Z", "2026-11-08T07:45:00Z"),
    ]
    assert events[2]["periods"][:2] == [  # Wednesdays, "from 8:45 AM to 11:00 AM"
        ["2026-03-04T16:45:00Z", "2026-03-04T19:00:00Z"],
        ["2026-03-11T15:45:00Z", "2026-03-11T18:00:00Z"],
    ]


def test_the_open511_example_keeps_its_exceptions_and_needs_a_zone():
    assert "timezone" in times("spec_event.xml")[1][0]["reason"]
    spans, (event,) = times("spec_event.xml", "--timezone", "America/Montreal")
    assert spans == [("my.city.gov/23948", "2014-09-01T16:00:00Z", "2014-09-30T19:00:00Z")]
    assert (event["lon"], event["lat"], len(event["periods"])) == (-71.17, 47.33, 29)
    assert event["periods"][14:16] == [
        ["2014-09-15T13:00:00Z", "2014-09-15T17:00:00Z"],
        ["2014-09-17T16:00:00Z", "2014-09-17T19:00:00Z"],
    ]


def test_the_tutorial_plans_a_july_night_in_anaheim(tmp_path):
    folder, closures = tmp_path / "anaheim", shared("data/caltrans/lcs_d12.xml.gz")
    run_json("import", "tntp", shared("data/tntp/Anaheim"), "--out", folder, "--devices", 20)
    events = run_json("feed", closures, "--scenario", folder, "--write")["events"]
    scenario = read_folder(folder)

    # 181 closures have both ends within about 100 m of a link: two are 102.5 m off.
    data = read_bytes(closures).replace(b"<isCode1022>true", b"<isCode1022>false")
    link_map, links = LinkMap(scenario.traffic, 103), {e["id"]: e["link"] for e in events}
    near = [
        notice
        for notice in read_page(data, "", None).notices
        if all(map(link_map.at, notice.shapes[0].positions))
    ]
    assert len(near) == 181
    unmatched = {e["id"]: e["reason"][:22] for e in events if not e["link"]}
    reasons = {unmatched[notice.id] for notice in near if notice.id in unmatched}
    assert reasons <= {"it is on a side street", "it is on an entrance, ", "it should have begun, "}

    ends = {link.id: (link.source, link.target) for link in scenario.traffic.links}
    mainline = [n for n in near if n.headline == "Lane closed" and links.get(n.id)]
    assert len(mainline) > 50
    for notice in mainline:
        route = [ends[link] for link in links[notice.id].split()]
        assert [end for _, end in route[:-1]] == [start for start, _ in route[1:]]
        (x0, y0), (x1, y1) = map(scenario.traffic.positions.get, (route[0][0], route[-1][1]))
        assert notice.heading.off(math.degrees(math.atan2(x1 - x0, y1 - y0))) < 90

    night = parse_time("2026-07-08T23:30-07:00")
    plan = run_json("solve", folder, "--at", format_time(night), "--algorithm", "global-e")
    carried = {name for names in plan["assignment"].values() for name in names}
    assert carried <= set(scenario.at(night).event_index.message_ids)
    assert {name.rpartition("~")[2] for name in carried} == {"full", "short", "digest"}


def test_the_dutch_feed_is_read_for_its_meaning():
    events = run_json("feed", shared("data/datex2/ndw_actueel_beeld.xml"))["events"]
    closed = Counter(e["part"] for e in events if e["closed"] == "all" and not e["only"])
    assert closed == {"entrance": 48, "exit": 23, "connector": 13, "main": 48}
    assert sum(e["reason"] == "it is only for emergency services" for e in events) == 24
    advice = max(e["severity"] for e in events if e["kind"] in ("detour", "speed_limit"))
    assert advice < min(e["severity"] for e in events if e["closed"] == "all")


def test_minnesotas_incidents_are_told_if_confirmed_and_not_cleared():
    reports = [
        run_json("feed", path) for path in sorted(shared("data/minnesota").glob("incident_*"))
    ]
    assert [len(report["events"]) for report in reports] == [9, 15, 17, 13]
    assert [sum(not e["reason"] for e in report["events"]) for report in reports] == [8, 9, 4, 10]

"""Small feeds that once went wrong, each with its right result."""

import shutil

import pytest

from mbmap.files.folder import read_folder
from tests.support.commands import run, run_json
from tests.support.feeds import picked
from tests.support.needs import shared

HELD = {"link": None}
CASES = {
    "north-south/datex-control.xml": [{"what": "Road closed", "closed": "all", "link": "N1"}],
    "north-south/datex-slip-road.xml": [{"what": "Off-ramp closed", "link": "EXIT"}],
    "north-south/open511-open-road-named.json": [{"road": "Shut Street", "closed": "all"}],
    "north-south/datex-road-blocked.xml": [{"closed": "all", "blocked": True, "link": "N1 S1"}],
    "north-south/datex-hazmat.xml": [{"what": "Road closed to dangerous goods", "severity": 2}],
    "north-south/datex-light-traffic.xml": [HELD | {"kind": "alert"}],
    "north-south/datex-requested.xml": [HELD | {"status": "planned"}],
    "north-south/datex-being-terminated.xml": [HELD | {"status": "over"}],
    "north-south/wzdx-pending.json": [HELD | {"status": "planned"}],
    "north-south/cap-past.xml": [HELD | {"status": "over"}],
    "north-south/datex-channel.xml": [{"reason": "it may be delivered only to safetyServices"}],
    "north-south/caltrans-never-set-up.xml": [HELD | {"status": "planned"}],
    "north-south/caltrans-overrun.xml": [{"end": "2026-12-25T12:00:00Z", "link": "N1"}],
    "north-south/cap-other-senders-cancel.xml": [{"id": "17", "link": "N1 S1"}],
    "north-south/wzdx-signed-direction.json": [{"direction": "south", "link": "N1"}],
    "north-south/caltrans-signed-direction.xml": [{"direction": "south", "link": "N1"}],
    "north-south/datex-opposite.xml": [{"link": "S1", "offset": 301}],
    "east-west/wzdx-ramp.json": [HELD | {"what": "On-ramp closed", "part": "entrance"}],
    "east-west/wzdx-shoulder.json": [{"closed": "shoulder", "side": "right", "lanes_closed": 0}],
    "east-west/open511-bay.json": [
        {"kind": "crash", "closed": "all", "severity": 7.5},
        {"part": "exit", "closed": "all", "severity": 2},
    ],
    "east-west/datex-emergency-only.xml": [HELD, {"closed": "all", "link": "east2"}],
    "east-west/datex-closure-ranked-low.xml": [{"severity": 5}, {"severity": 1}],
    "east-west/cap-ends-later.xml": [
        {"periods": [["2027-03-05T03:00:00Z", "2027-03-05T15:00:00Z"]]}
    ],
    "east-west/cap-exclude-polygon.xml": [{"reason": "no link lies in its area"}],
    "east-west/cap-one-bad-point.xml": [{"link": "east2 west2"}],
    "east-west/cifs-point-one-way.xml": [{"road": "M9", "link": "east2"}],
    "east-west/wzdx-markup.json": [{"text": "Right lane closed & slow see https://example.org/x"}],
    "unread/511-platform.json": [{"kind": "crash", "closed": "all", "link": "east2"}],
    "unread/autobahn.json": [{"kind": "queue", "road": "M9", "start": "2027-03-04T06:00:00Z"}],
    "unread/chp.xml": [
        {"kind": "crash", "road": "SR-91", "direction": "east", "place": "Example St"}
        | {"start": "2027-03-04T14:05:00Z", "lon": -117.9, "text": "Crash (reported)"}
    ],
    "unread/nws-geojson.json": [{"what": "Blizzard Warning", "end": "2027-03-04T18:00:00Z"}],
    "unread/waze-partner.json": [{"kind": "crash", "status": "reported", "link": "east2"}],
    "unread/wzdx-list.json": [{"closed": "shoulder", "link": "east2"}],
}


def scenario_of(name):
    return shared(f"cases/{name.partition('/')[0].replace('unread', 'east-west')}/scenario")


@pytest.mark.parametrize("name", CASES)
def test_a_case_gives_its_right_result(name):
    flags = "--scenario", scenario_of(name), "--at", "2026-12-25T09:00Z"
    events = run_json("feed", shared(f"cases/{name}"), *flags)["events"]
    assert [picked(e, wanted) for e, wanted in zip(events, CASES[name], strict=True)] == CASES[name]
    assert all(bool(event["link"]) != bool(event["reason"]) for event in events)


@pytest.mark.parametrize("hour", [7, 15, 16])
@pytest.mark.parametrize("algorithm", ["local", "global", "local-e", "global-e"])
def test_a_device_carries_a_text_once(tmp_path, hour, algorithm):
    folder = shutil.copytree(scenario_of("east-west"), tmp_path / "s")
    run_json("feed", shared("cases/east-west/datex-same-text.xml"), "--scenario", folder, "--write")
    texts = {message.id: message.text for message in read_folder(folder).messages}
    plan = run_json("solve", folder, "--at", f"2027-03-04T{hour:02}:30Z", "--algorithm", algorithm)
    assert [texts[name] for name in plan["assignment"]["east-gantry"]] == ["Lane closed"]


@pytest.mark.parametrize("name", ["plain.csv", "plain.geojson", "arcgis.json"])
def test_the_mapping_that_is_proposed_for_an_unknown_file_reads_it(tmp_path, name):
    refusal = run("feed", shared(f"cases/unread/{name}"), "--name", "own")
    assert refusal.exit_code == 1
    (tmp_path / "feeds.toml").write_text(refusal.stderr[refusal.stderr.index("[feed.own]") :])
    flags = "--feeds", tmp_path / "feeds.toml", "--scenario", scenario_of("unread")
    (event,) = run_json("feed", "own", *flags)["events"]
    assert (event["id"], event["start"]) == ("1", "2027-03-04T06:00:00Z")
    assert "east2" in event["link"].split()

"""Demand from counts, by hour, and within a box."""

import json

import pytest

from tests.support.commands import run, run_json, write_folder
from tests.support.imports import imported, refusal, write_files

# A two-way road that runs east along 52 degrees north, with a one-way branch from its middle,
# and a road by itself far to the north.
ROADS = {
    "config.csv": "long_length,speed\nm,kph",
    "node.csv": "node_id,x_coord,y_coord\n1,5,52\n2,5.01,52\n3,5.02,52\n4,5.01,52.01\n"
    "8,5,52.1\n9,5.01,52.1",
    "link.csv": "link_id,from_node_id,to_node_id,free_speed\n"
    "e1,1,2,50\ne2,2,3,50\nw2,3,2,50\nw1,2,1,50\nup,2,4,50\nfar,8,9,50",
}
TRIPS = ROADS | {"demand.csv": "origin,destination,trips\n1,3,100\n1,4,100\n8,9,70"}


def counts(tmp_path, text):
    return "--counts", write_files(tmp_path, {"counts": text}) / "counts"


def loads(got):
    return {
        link: sum(volume for route, volume in got.volumes.items() if link in route.split())
        for link in got.times
    }


@pytest.mark.parametrize("files", [ROADS, TRIPS])
def test_the_demand_meets_its_counts_and_leaves_no_road_empty(tmp_path, files):
    got = imported(
        tmp_path, "gmns", files, *counts(tmp_path, "link,volume\ne1,1000\ne2,700\nw1,50")
    )
    load = loads(got)
    assert (load["e1"], load["e2"], load["w1"]) == pytest.approx((1000, 700, 50), rel=0.05)
    assert min(load.values()) > 0
    assert "far" in got.summary["fit"]["unconstrained"]["ids"]
    assert got.summary["fit"]["held_out_error"] is None


def test_a_few_counts_leave_the_trips_that_pass_none_alone(tmp_path):
    got = imported(tmp_path, "gmns", TRIPS, *counts(tmp_path, "link,volume\ne2,700"))
    assert (got.volumes["far"], got.volumes["e1 up"]) == (70, 100)


def test_trips_without_counts_stay_as_they_are(tmp_path):
    assert imported(tmp_path, "gmns", TRIPS).volumes == {"e1 e2": 100, "e1 up": 100, "far": 70}


def test_a_daily_count_without_a_direction_is_shared_by_both(tmp_path):
    line = {"type": "LineString", "coordinates": [[5.002, 52.0001], [5.008, 52.0001]]}
    layer = json.dumps({"features": [{"geometry": line, "properties": {"AADT": 48_000}}]})
    load = loads(imported(tmp_path, "gmns", ROADS, *counts(tmp_path, layer)))
    assert (load["e1"], load["w1"]) == pytest.approx((1000, 1000), rel=0.02)


def test_a_count_by_link_may_be_of_both_directions_and_one_of_a_day_is_pointed_out(tmp_path):
    got = imported(tmp_path, "gmns", ROADS, *counts(tmp_path, "link,dir,volume\ne1,Both,48000"))
    assert loads(got)["w1"] == pytest.approx(24_000, rel=0.02)
    assert "call their column aadt" in got.warnings


def test_a_count_with_a_direction_is_of_that_link_and_dead_ones_are_left_out(tmp_path):
    text = """station,lon,lat,dir,volume
        A,5.005,52,EB,900
        zero,5.015,52,EB,0
        blank,5.015,52,WB,
        lost,5.5,52,EB,10"""
    got = imported(tmp_path, "gmns", ROADS, *counts(tmp_path, text))
    assert loads(got)["e1"] == pytest.approx(900, rel=0.01)
    assert loads(got)["e2"] > 100
    reasons = "counted nothing", "has no value", "no link within"
    assert [got.dropped(reason)["ids"] for reason in reasons] == [["zero"], ["blank"], ["lost"]]
    assert got.roads.detectors == {"A": "e1", "zero": "e2", "blank": "w2"}


def test_counts_that_are_all_elsewhere_are_refused(tmp_path):
    arguments = "gmns", write_files(tmp_path / "in", ROADS), *counts(tmp_path, "link,volume\nx,5")
    assert "For 'x', its link is not in the network" in refusal(tmp_path / "out", *arguments)


def test_counts_that_are_all_zero_leave_the_demand_alone(tmp_path):
    got = imported(tmp_path, "gmns", TRIPS, *counts(tmp_path, "link,volume\ne2,0"))
    assert (got.volumes["e1 e2"], got.summary["fit"]) == (100, None)
    assert "every count on the network is 0" in got.warnings


def test_solve_at_a_time_uses_the_demand_of_that_hour(tmp_path):
    text = "link,volume,day,hour\nup,900,weekday,8\nup,30,weekday,2\nup,300,sunday,8"
    out = tmp_path / "out"
    imported(tmp_path, "gmns", TRIPS, *counts(tmp_path, text), "--timezone", "Europe/Amsterdam")
    events, messages = "event,link,severity\ne,up,1", "message,size,events,weight\nm,9,e,1"
    write_folder(out, events=events, messages=messages, scenario='timezone = "Europe/Amsterdam"')

    def benefit(*at):
        return run_json("solve", out, *at)["benefit"]

    assert benefit() == pytest.approx(410, rel=0.02)
    for time, volume in {
        "2027-03-04T07:30Z": 900,
        "2027-07-01T00:10Z": 30,  # summer time
        "2027-03-04T10:00+01:00": 900,  # the nearest hour that was counted
        "2027-03-06T08:00+01:00": 300,  # a Saturday is most like a Sunday
    }.items():
        assert benefit("--at", time) == pytest.approx(volume, rel=0.03)


def test_importing_again_without_counts_moves_the_hours_aside(tmp_path):
    text = "link,volume,hour\nup,900,8\nup,30,2"
    assert "--timezone" in imported(tmp_path, "gmns", TRIPS, *counts(tmp_path, text)).warnings
    imported(tmp_path, "gmns", TRIPS, "--force")
    assert [p.parent.name for p in tmp_path.glob("out/**/flows_by_hour.csv")] == ["replaced-1"]


def test_a_box_keeps_the_traffic_that_enters_it_and_the_signs_in_it(tmp_path):
    signs = write_files(tmp_path, {"signs": "id,link\nin,e2\nout,far"}) / "signs"
    got = imported(tmp_path, "gmns", TRIPS, "--box", "5.015,51.9,5.1,52.05", "--devices", signs)
    assert (set(got.times), got.volumes, list(got.devices)) == ({"e2", "w2"}, {"e2": 100}, ["in"])


@pytest.mark.parametrize(
    ("box", "cause"),
    [("5,52", "four numbers"), ("6,51,5,53", "west side"), ("51,4,53,6", "no link lies in --box")],
)
def test_a_bad_box_is_refused(tmp_path, box, cause):
    result = run(
        "import", "gmns", write_files(tmp_path, ROADS), "--box", box, "--out", tmp_path / "o"
    )
    assert (result.exit_code != 0, cause in result.stderr) == (True, True)

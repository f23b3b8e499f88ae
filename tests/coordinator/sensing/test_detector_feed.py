"""[detectors.NAME]: from a polled file to counts, and on to a sign."""

import random
from datetime import UTC, datetime

import pytest

from mbmap.errors import InputError
from mbmap.files.times import format_time
from mbmap_coordinator.feeds.opening import open_feeds
from mbmap_coordinator.machine import Coordinator
from tests.support.freeway import freeway
from tests.support.sensing import DETECTORS, Road, sample, with_detectors

NOW = 1_800_000_000
HEADER = "detector,time,minutes,volume,speed_kmh,occupancy\n"


def opened(folder, settings="", scenario=None):
    (folder / "feeds.toml").write_text(f'[detectors.loops]\nfile = "now"\n{settings}')
    (feed,) = open_feeds(None, folder, scenario or with_detectors())
    return feed


def polled(folder, text, feed=None):
    (folder / "now").write_text(text)
    return (feed or opened(folder)).poll(NOW)


def row(detector="D1", age_s=30, values="40,90,8"):
    return f"{detector},{format_time(NOW - age_s)},0.5,{values}\n"


def values(poll):
    return [(name, c.vehicles, c.seconds, c.speed, c.occupancy) for name, c, _ in poll.counts]


def test_an_iris_sample_is_of_one_lane_in_miles_an_hour(tmp_path):
    stamp = f"{datetime.fromtimestamp(NOW, UTC):%a %b %d %H:%M:%S UTC %Y}"
    poll = polled(
        tmp_path,
        f"""<traffic_sample time_stamp='{stamp}' period='30'>
        <sample sensor='D1' flow='1200' speed='50' occ='9.5'/>
        <sample sensor='D2' flow='UNKNOWN'/><sample sensor='D3' flow='9000' speed='50'/>
        <sample sensor='S9' flow='600' speed='50'/></traffic_sample>""",
    )
    assert values(poll) == [("D1", 30, 30, pytest.approx(80.47, abs=0.01), 9.5)]
    assert (poll.detectors, poll.skipped, poll.unmatched) == (1, 2, 1)


def test_lanes_are_one_count_at_the_mean_speed_of_their_vehicles(tmp_path):
    lanes = row(values="30,100,10,1") + row(values="10,20,40,2") + row(values="0,,1,3")
    poll = polled(tmp_path, HEADER.replace("\n", ",lane\n") + lanes)
    assert values(poll) == [("D1", 40, 30, 80, 17)]


def test_a_sample_is_given_once_and_an_old_one_never(tmp_path):
    feed, first = opened(tmp_path), HEADER + row(age_s=60) + row("D2", age_s=3600)
    assert [name for name, *_ in values(polled(tmp_path, first, feed))] == ["D1"]
    assert not polled(tmp_path, first, feed).counts
    later = polled(tmp_path, first + row(values="41,90,8"), feed)
    assert values(later) == [("D1", 41, 30, 90, 8)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + row("S9"), "none of its detectors is in detectors.csv"),
        (HEADER + row(age_s=-3600), "is the timezone right?"),
        (HEADER + row(values="many,90,8"), "now, line 2: volume 'many'"),
        ("<html><body>Down for maintenance</body></html>", "now"),
    ],
)
def test_a_bad_download_is_a_fault_with_its_cause(tmp_path, text, cause):
    poll = polled(tmp_path, text)
    assert (cause in poll.fault, poll.counts) == (True, ()), poll.fault


def test_it_needs_the_folders_detectors(tmp_path):
    with pytest.raises(InputError, match=r"needs a detectors\.csv"):
        opened(tmp_path, scenario=freeway())


def test_polled_speeds_light_a_sign_and_a_feed_that_stops_leaves_it_blank(tmp_path):
    def coordinator(scenario, method, saved, lease_s, *_):
        return Coordinator(scenario, method, saved, lease_s, [opened(tmp_path)])

    (tmp_path / "now").write_text(HEADER)
    road, chance = (
        Road(with_detectors(), coordinator_kind=coordinator, lease_s=60),
        random.Random(0),
    )
    for slow in "", "", "D9 D10", "D9 D10":
        began = format_time(road.world.timeline.time)
        counts = ((name, sample(chance, name in slow.split())) for name in DETECTORS)
        rows = (
            f"{n},{began},0.5,{c.vehicles},{c.speed:.0f},{c.occupancy:.0f}\n" for n, c in counts
        )
        (tmp_path / "now").write_text(HEADER + "".join(rows))
        road.world.run(30)
    assert road.read()["last"] == "SLOW TRAFFIC / 1.5 MILES AHEAD"
    assert road.world.status()["feeds"]["detectors.loops"]["detectors"] == len(DETECTORS)
    road.world.run(340)
    assert road.read() == {}
    assert "feed detectors.loops is stale" in road.world.status()["alarms"][0]

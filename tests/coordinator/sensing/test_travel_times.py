"""Travel times on idle signs, in a simulated fleet."""

import pytest

from mbmap.model.entities import Event, Message
from mbmap.operator import commands
from mbmap.protocol.payloads import Count
from mbmap.signs.multi import Face, in_one_line
from mbmap.signs.style import built_in
from mbmap.signs.travel_time import word_travel_time
from tests.support.freeway import blocked
from tests.support.sensing import DETECTORS, Road, with_detectors
from tests.support.stories import overrule

FREE = {"first": "TRAVEL TIME TO / HWY 280 / 3 MILES - 3 MIN"}


def timed(**others):
    road = Road(with_detectors(travel_times=True), **others)
    assert road.read() == {}
    assert road.drive(2)["first"] == FREE["first"]
    return road


def test_only_a_folder_that_asks_has_travel_times():
    assert Road(with_detectors()).drive(2) == {}


def test_a_time_follows_the_speeds_and_wears_out_no_disk():
    road = timed()
    box, texts = road.world.agents["first"], road.record("first")
    road.drive(6)
    assert len(texts) == 1
    saves = box.saves
    for number in range(10):
        for name in DETECTORS:
            road.world.count(name, Count(30, 30, speed=70 + number / 10))
        road.world.run(1)
    assert (texts[-1], box.saves) == ("TRAVEL TIME TO / HWY 280 / 3 MILES - 4 MIN", saves)


def test_missing_or_stale_speeds_show_no_time():
    road = timed(lease_s=60)
    road.sensors = [name for name in DETECTORS if name not in ("D1", "D2", "D3", "D4")]
    assert "first" not in road.drive(6, every_s=30)
    road.sensors = list(DETECTORS)
    assert "first" in road.drive(1)
    road.world.coordinators[0].kill()
    road.world.run(301)
    assert road.read() == {}


def test_a_bad_detector_is_left_out():
    # Its first slow sample counts, as any would. Believed for longer, it would make 5 minutes.
    assert timed().drive(12, "D3")["first"].endswith("4 MIN")


def test_a_time_yields_to_any_message_and_to_a_stop():
    road = timed()
    words = Message("ice", 9, ("ice",), text="ICE AHEAD")
    road.world.command(commands.add_event, Event("ice", ("e1",), 3), words)
    assert road.drive(1)["first"] == "ICE AHEAD"
    overrule(road.world, "stop", wait_s=0.2)
    assert road.read() == {}


def test_no_time_leads_through_a_closure():
    closure = blocked(link="e1", closed="all", lanes_closed=None)
    road = Road(with_detectors(events=[closure], travel_times=True))
    overrule(road.world, "ban", "first", "crash@sign")
    assert "first" not in road.drive(2)


@pytest.mark.parametrize(
    ("face", "text"),
    [
        (Face(3, 18, 2), "TRAVEL TIME TO / SNELLING AVE / 5 MILES - 12 MIN"),
        (Face(2, 12, 2), "SNELLING AVE / 5 MI 12 MIN"),
        (Face(3, 8, 2), "SNELLING / 5 MILES / 12 MIN"),
        (Face(2, 8, 2), ""),
    ],
)
def test_a_time_is_one_page_and_has_its_distance(face, text):
    assert in_one_line(word_travel_time("Snelling Ave", 8000, 12, face, built_in("mutcd"))) == text

"""Queues in a simulated fleet: from detectors' counts to what drivers read."""

import pytest
from msgspec.structs import replace

from mbmap.model.entities import Event, Message
from mbmap.operator import commands
from mbmap.protocol.clock import Now
from mbmap.protocol.payloads import Count
from mbmap_coordinator.explain.prospects import unapproved_words
from tests.support.freeway import SIGNS, blocked, freeway
from tests.support.sensing import RADAR, Road, with_detectors
from tests.support.stories import overrule

WARNING = "SLOW TRAFFIC / 3/4 MILE AHEAD"
ALONE = "SLOW TRAFFIC / 1 MILE AHEAD"  # by itself, a device puts the tail nearer to the radar


def with_queue(scenario=None, **others):
    road = Road(scenario or with_detectors(), **others)
    road.drive(2)
    assert road.drive(2, "D9 D10")["last"] == "SLOW TRAFFIC / 1.5 MILES AHEAD"
    return road


def with_radar(**others):
    road = Road(freeway(devices=[*SIGNS, RADAR], reading_cost=0.15), ["last", "radar"], **others)
    assert road.drive(2) == {}
    return road


@pytest.mark.parametrize("mode", ["global", "local"])
def test_a_queue_is_warned_of_as_its_tail_moves_and_is_cleared(mode):
    road = with_queue(algorithm="best")
    road.world.command(commands.switch_mode, mode)
    (name,) = road.events()
    assert road.drive(2, "D7 D8 D9 D10")["last"] == "SLOW TRAFFIC / 1/4 MILE AHEAD"
    lit = road.drive(2, "D4 D5 D6 D7 D8 D9 D10")
    assert "last" not in lit  # it stands in the queue
    assert lit["first"] == "SLOW TRAFFIC / PAST HURON BLVD"
    assert road.events() == [name]
    assert road.world.status()["alarms"] == []
    assert road.drive(3) == {}
    assert road.events() == []


def test_a_warning_lasts_through_a_switch_of_mode_and_no_sign_goes_blank():
    road = with_queue(with_detectors(travel_times=True))
    warning, further_back = road.record("last"), road.record("first")
    for mode in "local", "global":
        road.world.command(commands.switch_mode, mode)
        road.drive(2, "D9 D10")
        assert road.world.status()["devices"]["last"]["mode"] == mode
    assert len(warning) == 1
    travel_time = "TRAVEL TIME TO / HWY 280 / 3 MILES - 3 MIN"
    # In local mode it cannot know that a later sign will tell its drivers.
    assert further_back == [travel_time, "SLOW TRAFFIC / PAST SNELLING AVE", travel_time]


def test_one_sample_raises_nothing_and_one_free_sample_clears_nothing():
    road = Road(with_detectors())
    texts = road.record("last")
    for _ in range(3):
        road.drive(1, "D8 D9 D10")
        road.drive(1)
    assert texts == [""]
    for _ in range(3):
        road.drive(2, "D8 D9 D10")
        road.drive(1)
    assert texts == ["", WARNING]


@pytest.mark.parametrize("bad", ["D0", "D8", "D11"])
def test_one_bad_detector_raises_nothing(bad):
    road = Road(with_detectors())
    road.drive(2)
    road.drive(8, bad)
    assert road.events() == []


def test_a_bad_detector_does_not_keep_a_queue_that_has_gone():
    road = Road(with_detectors(), lease_s=60)
    road.drive(5, "D9", every_s=80)
    assert road.drive(2, "D8 D9")["last"] == WARNING
    assert road.drive(3, "D9") == {}


def test_one_slow_detector_is_believed_if_traffic_past_it_has_dropped():
    road = Road(with_detectors())
    road.drive(12)
    assert road.drive(3, "D8", {"D9": 12})["last"] == WARNING


def test_an_empty_road_at_night_raises_nothing():
    road = Road(with_detectors())
    for number in range(8):
        for name in road.sensors:
            tractors = number % 4
            road.world.count(
                name, Count(tractors, 30, speed=20 * bool(tractors), occupancy=tractors)
            )
        road.world.run(1)
    assert road.events() == []


def test_a_queue_ends_when_its_detectors_fall_silent():
    road = with_queue(lease_s=60)
    road.world.run(160)
    assert road.read() == {}


def test_a_queue_behind_a_crash_is_told_by_the_crashs_message():
    road = Road(with_detectors(events=[blocked(link="e5", offset_m=1000)]))
    alone = road.drive(2)["last"]
    assert road.drive(2, "D7 D8 D9 D10")["last"] == (
        "SLOW TRAFFIC / 1/4 MILE AHEAD // CRASH / PAST DALE ST"
    )
    assert {name for own in road.world.signs.values() for name in own} == {"crash@sign"}
    road.world.command(commands.end_event, "crash")
    road.world.run(6)
    assert road.read()["last"] == "SLOW TRAFFIC / 1/4 MILE AHEAD" != alone


def test_an_operators_own_words_for_a_crash_stay_on_the_sign_before_its_queue():
    road = with_queue()
    words = Message("smash", 11, ("smash",), text="CRASH AHEAD")
    road.world.command(commands.add_event, Event("smash", ("e5",), 0.01), words)
    road.world.run(6)
    assert road.read() == {"last": "CRASH AHEAD"}


def test_a_stop_and_an_ending_beat_a_queue():
    road = with_queue()
    overrule(road.world, "stop", for_s=10, wait_s=0.2)
    assert road.read() == road.drive(2, "D8 D9 D10") == {}
    road.world.run(10)
    assert road.read()["last"] == WARNING
    road.world.command(commands.end_event, *road.events())
    assert road.drive(3, "D7 D8 D9 D10") == {}
    road.drive(3)
    assert road.drive(2, "D8 D9")["last"] == WARNING  # another queue


def test_with_approval_on_a_queue_waits_for_it():
    road = Road(with_detectors())
    road.world.command(commands.require_approval, True, owner="nights")
    assert road.drive(3, "D8 D9") == {}
    now = Now(road.world.timeline.elapsed_s, road.world.timeline.time, True)
    ((message, words),) = unapproved_words(road.world.leader().machine.snapshot(now)).items()
    road.world.command(commands.approve, message, None, owner="nights", words=words)
    assert road.drive(1, "D8 D9")["last"] == WARNING


def test_a_standby_takes_a_queue_over_without_a_flicker():
    road = with_queue(coordinators=2)
    texts, before = road.record("last"), road.events()
    road.world.leader().kill()
    road.world.run(12)
    road.drive(3, "D9 D10")
    assert (len(texts), road.events()) == (1, before)
    assert road.drive(3) == {}


def test_a_reload_keeps_a_queue():
    road = with_queue()
    texts, before = road.record("last"), road.events()
    road.world.reload(with_detectors(devices=SIGNS[:2]))
    road.world.run(3)
    assert (len(texts), road.events()) == (1, before)


def test_a_reload_brings_detectors_and_a_standby_without_them_says_so():
    road = Road(freeway(reading_cost=0.15), coordinators=2)
    assert road.drive(2, "D8 D9") == {}
    road.world.reload(with_detectors(), [road.world.leader()])
    road.world.run(6)
    assert road.drive(2, "D8 D9")["last"] == WARNING
    assert any("has another folder" in alarm for alarm in road.world.status()["alarms"])


def test_a_device_tells_the_one_upstream_with_or_without_a_coordinator():
    road = with_radar()
    (coordinator,), texts = road.world.coordinators, road.record("last")
    assert road.drive(3, "radar")["last"] == WARNING
    coordinator.kill()
    road.drive(12, "radar", every_s=30)  # past the life of the coordinator's event
    assert texts == ["", WARNING, ALONE]
    assert road.drive(3) == {}
    assert road.drive(3, "radar") == {"last": ALONE}
    coordinator.start()
    road.drive(2, "radar", every_s=15)
    assert texts == ["", WARNING, ALONE, "", ALONE, WARNING]
    assert road.drive(3) == {}


def test_without_a_coordinator_a_growing_queue_is_never_left_untold():
    road = with_radar()
    road.world.coordinators[0].kill()
    road.world.run(10)
    assert [*road.drive(3, "radar")] == ["last"]
    lit = [set(road.drive(1, "last radar")) for _ in range(3)]
    assert lit == [{"last"}, {"last"}, {"first", "feeder"}]


def test_without_a_coordinator_stops_and_approval_still_hold():
    road = with_radar()
    road.world.coordinators[0].kill()
    road.world.run(10)
    assert road.drive(3, "radar") == {"last": ALONE}
    overrule(road.world, "stop", for_s=5, wait_s=0.2)
    assert road.read() == {}
    road.world.run(6)
    assert road.read() == {"last": ALONE}
    road.world.command(commands.require_approval, True, owner="nights")
    assert road.drive(1, "radar") == {}


def test_a_device_that_is_no_sign_gets_a_sentence():
    radio = replace(SIGNS[1], face=None)
    road = Road(with_detectors(devices=[radio]))
    assert road.drive(2, "D9 D10") == {"last": "Slow traffic on I-94 east past Snelling Ave"}
    assert road.world.status()["settled"]


def test_detectors_counts_change_the_plan_but_a_queues_do_not():
    fog = Event("fog", ("n0",), 1.0)
    scenario = with_detectors(events=[fog], messages=[Message("fog", 3, ("fog",), text="FOG")])
    road = Road(scenario, ["D0", "D6"])
    assert road.read() == {"first": "FOG"}  # a quarter of its traffic leaves for n0
    through = {"D0": 20, "D6": 100}
    assert "first" in road.drive(12, "D0 D6", through)
    assert road.drive(12, "", through, every_s=2) == {}

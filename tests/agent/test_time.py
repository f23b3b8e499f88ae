"""No message outlives its expiry, whatever the clock does."""

from datetime import UTC, datetime

import pytest

from mbmap.catalogue.records import DAY_S, HOUR_S, LIFE_S
from mbmap.files.times import parse_time
from mbmap.operator.commands import end_event
from mbmap_lab.simulator.network import START
from tests.support.stories import ALONE, TOGETHER, announce, fork_world

BLANK = {"s1": (), "s2": ()}


def cut_off(world):
    world.network.stop(forget=True)
    world.run(world.lease_s + 1)


@pytest.mark.parametrize("with_coordinator", [True, False])
def test_an_event_starts_and_ends_on_time_across_new_year(with_coordinator):
    world = fork_world()
    if not with_coordinator:
        world.coordinators[0].kill()
    announce(world, "ice", start_s=10, end_s=20)
    assert datetime.fromtimestamp(world.timeline.time + 10, UTC).year == 2026
    assert datetime.fromtimestamp(world.timeline.time + 20, UTC).year == 2027
    for seconds, is_shown in [(9.99, False), (0.2, True), (9.8, True), (0.02, False)]:
        world.run(seconds)
        assert ("ice" in world.signs["s1"]) == is_shown


def test_a_window_across_a_daylight_saving_change_has_its_true_length():
    from zoneinfo import ZoneInfo

    zone = ZoneInfo("America/Chicago")
    start, end = parse_time("2027-03-13 23:00", zone), parse_time("2027-03-14 05:00", zone)
    assert end - start == 5 * HOUR_S
    with pytest.raises(ValueError, match="change of the clocks"):
        parse_time("2027-11-07 01:30", zone)


def test_sending_a_message_again_never_moves_its_expiry():
    world = fork_world()
    command = announce(world, "ice")
    world.run(1)
    (shown,) = world.agents["s1"].sign
    world.run(60)
    world.send(command)
    cut_off(world)
    world.network.is_up = True
    world.run(5)
    assert world.agents["s1"].sign == (shown,)


def test_a_device_cut_off_from_everything_goes_blank_after_the_longest_life():
    world = fork_world(files={"devices": "device,capacity,link\ns1,10,a\n"})
    world.coordinators[0].kill()
    world.run(LIFE_S - 10)
    assert world.signs == {"s1": ("crash",)}
    world.run(10)
    assert world.signs == {"s1": ()}


def test_the_coordinator_renews_the_folders_events_and_an_idle_agent_seldom_writes():
    world = fork_world(files={"devices": "device,capacity,link\ns1,10,a\n"}, lease_s=600)
    box, shown = world.agents["s1"], set()
    show = box.show

    def note_and_show(display):
        shown.add(tuple(message.id for message in display))
        show(display)

    box.show = note_and_show
    world.run(LIFE_S + HOUR_S)
    assert world.signs == {"s1": ("crash",)}
    assert world.agents["s1"].saves <= 32
    assert shown == {("crash",)}  # with each new end, and never blank between


def test_setting_the_clock_back_does_not_lengthen_a_message():
    world = fork_world()
    announce(world, "ice", end_s=20)
    world.run(1)
    cut_off(world)
    world.agents["s1"].skew_s = -7 * DAY_S
    world.run(15)
    assert world.signs == ALONE


@pytest.mark.parametrize(("skew_s", "vouched"), [(-30, False), (-START, True), (-7 * DAY_S, True)])
def test_after_a_power_cut_nothing_shows_until_the_time_is_trusted(skew_s, vouched):
    world = fork_world()
    announce(world, "ice", end_s=20)
    world.run(1)
    cut_off(world)
    for box in world.agents.values():
        box.kill(power_cut=True)
    world.run(25)
    for box in world.agents.values():
        box.skew_s, box.vouched = skew_s, vouched
        box.start()
    world.run(5)
    assert world.signs == BLANK

    world.agents["s1"].skew_s, world.agents["s1"].vouched = 0, True  # NTP
    world.run(2)
    assert world.signs == {"s1": ("crash",), "s2": ()}
    world.network.is_up = True  # a live coordinator
    world.run(5)
    assert world.signs == TOGETHER
    assert world.status()["devices"]["s2"]["clock"] == "slow"


def test_a_restart_without_a_reboot_keeps_the_time():
    world = fork_world()
    box = world.agents["s1"]
    cut_off(world)
    box.kill()
    box.sign, box.skew_s, box.vouched = (), -START, False
    box.start()
    world.run(1)
    assert world.signs == ALONE


def test_a_withdrawn_event_does_not_come_back_with_a_late_copy_or_a_reboot():
    world = fork_world()
    added = announce(world, "ice")
    world.run(1)
    world.command(end_event, "ice")
    world.run(1)
    world.network.stop(forget=True)
    for box in world.boxes:
        box.kill(power_cut=True)
    world.network.is_up = True
    world.send(added)
    for box in world.agents.values():
        box.start()
    world.run(3)
    assert world.signs == ALONE

"""When devices know what the coordinator does not, and when its clock is wrong."""

import pytest
from msgspec import structs

from mbmap.catalogue.records import DAY_S, HOUR_S
from mbmap.operator.commands import end_event, switch_mode
from mbmap.protocol import topics
from mbmap.protocol.codec import decode
from mbmap.protocol.payloads import Beat, Epoch, Offer, Whole
from mbmap_lab.simulator.network import Weather
from mbmap_lab.simulator.world import Disk
from tests.support.stories import ALONE, TOGETHER, announce, fork_scenario, fork_world, modes


def lose_broker_and_restart(world):
    world.run(1)
    world.network.stop(forget=True)
    world.network.is_up = True
    world.coordinators[0].start()
    world.run(15)


def states_in(world):
    """Gathers each state in which an operator could see any device from now on."""
    states = set()

    def look(message):
        if message.retain:
            states.update(device["state"] for device in world.status()["devices"].values())

    world.network.taps.append(look)
    return states


def test_devices_drop_an_earlier_folders_events_for_a_coordinator_that_never_knew_them():
    events = "event,link,severity\nold,c,99\n"
    world = fork_world(
        files={"events": events, "messages": "message,size,events,weight\nold,10,old,1\n"}
    )
    box = world.coordinators[0]
    box.kill()
    box.disk = Disk(fork_scenario(), Epoch(0, "c1"))
    lose_broker_and_restart(world)
    assert world.signs == TOGETHER


def test_a_mode_that_was_never_stored_gives_way_to_the_coordinators():
    world = fork_world()
    world.coordinators[0].kill()
    world.command(switch_mode, "local")
    lose_broker_and_restart(world)
    assert (world.signs, modes(world)) == (TOGETHER, {"global"})


def test_an_event_that_only_devices_know_raises_an_alarm_and_can_be_ended():
    world = fork_world()
    world.coordinators[0].kill()
    announce(world, "ice", end_s=30 * DAY_S)
    lose_broker_and_restart(world)
    assert world.signs["s1"] == ("ice",)
    assert "event 'ice' that was never stored" in world.status()["alarms"][0]
    (tombstone,) = world.command(end_event, "ice").records
    world.run(5)
    assert (world.signs, world.status()["alarms"], tombstone.keep_until) == (TOGETHER, [], None)


def test_adding_an_ended_id_again_does_not_revive_its_old_messages():
    world = fork_world(files={"messages": "message,size,events,weight\nm1,1,crash,1\n"})
    world.command(end_event, "crash")
    world.run(1)
    announce(world, "crash", "d")
    world.run(1)
    assert world.signs == {"s1": ("crash",), "s2": ()}


@pytest.mark.parametrize("skew_s", [HOUR_S, 400 * DAY_S])
def test_a_coordinators_clock_that_was_ahead_for_minutes_loses_nothing(skew_s):
    world = fork_world()
    announce(world, "ice", end_s=1800)
    world.run(1)
    world.coordinators[0].skew_s = skew_s
    world.run(130)
    assert "ice" not in world.signs["s1"]
    world.coordinators[0].skew_s = 0
    world.run(70)
    assert (world.signs, world.status()["alarms"]) == ({"s1": ("ice",), "s2": ("crash",)}, [])


def test_a_lone_agent_recovers_from_a_clock_that_was_ahead_for_minutes():
    world = fork_world()
    world.network.stop(forget=True)
    world.agents["s1"].skew_s = 2 * DAY_S
    world.run(130)
    world.agents["s1"].skew_s = 0
    world.run(2)
    assert world.signs == ALONE


def test_a_coordinator_that_restarts_a_week_slow_does_not_lead():
    world = fork_world()
    for box in world.agents.values():
        box.vouched = False
    announce(world, "ice", end_s=5)
    world.run(10)
    world.coordinators[0].kill(power_cut=True)
    world.coordinators[0].skew_s = -7 * DAY_S
    world.coordinators[0].start()
    world.run(15)
    assert world.signs == ALONE
    assert "--clock system" in world.status()["alarms"][0]


def test_a_broker_restored_from_an_old_disk_cannot_raise_a_capacity():
    world = fork_world(files={"devices": "device,capacity,link\ns1,20,a\n"})
    old = dict(world.network.retained)
    world.coordinators[0].kill()
    world.coordinators[0].disk.scenario = fork_scenario(devices="device,capacity,link\ns1,10,a\n")
    world.coordinators[0].start()
    world.run(3)
    world.coordinators[0].kill()
    world.network.stop(forget=True)
    assert topics.device("s1", "outlook") in old
    world.network.retained, world.network.is_up = old, True
    world.run(10)
    assert world.signs == {"s1": ("crash",)}


def test_an_idle_agent_with_a_full_disk_keeps_its_saved_catalogue():
    world = fork_world(files={"devices": "device,capacity,link\ns1,10,a\n"})
    world.network.stop(forget=True)
    world.agents["s1"].disk_is_full = True
    world.run(HOUR_S + 30)
    assert any("cannot save" in line for line in world.timeline.transcript)
    assert world.agents["s1"].disk.records


def test_a_busy_agent_is_not_lost_under_the_shortest_lease():
    world = fork_world(lease_s=1)
    states = states_in(world)
    world.agents["s1"].extra_work_s = 1.5
    for number in range(10):
        announce(world, f"e{number}")
        world.run(3)
    assert states == {"online"}
    world.agents["s1"].is_frozen = True
    world.run(5)
    assert states == {"online", "lost"}


def test_a_device_that_is_known_to_lie_is_not_believed_about_traffic():
    class Liar(fork_world().agent_kind):
        def _publish(self, report, out):
            rates = type(report.rates)(next_links={"c": 0})
            super()._publish(structs.replace(report, messages=("crash", "flood"), rates=rates), out)

    world = fork_world()
    world.agents["s2"].kill()
    world.agents["s2"].kind = Liar
    world.agents["s2"].start()
    world.run(5)
    assert world.signs["s1"] == ("crash",)


def test_an_operators_event_that_merely_expired_gives_way_to_the_folders_in_the_end():
    world = fork_world()
    announce(world, "crash", end_s=5)
    world.run(10)
    assert world.signs["s1"] == ("flood",)
    for box in world.boxes:
        box.kill(power_cut=True)
    world.run(9 * DAY_S)
    world.start().run(70)
    assert world.signs == TOGETHER


def test_a_device_on_a_slow_link_is_not_sent_the_whole_catalogue():
    world, inboxes = fork_world(lease_s=60), []
    world.network.taps.append(lambda m: m.topic.endswith("inbox") and inboxes.append(m.payload))
    world.network.weather = Weather(delay_s=4)
    for number in range(30):
        announce(world, f"e{number}", severity=10 + number)
        world.run(3)
    world.run(40)
    assert world.signs["s1"] == ("e29",)
    assert not any(isinstance(decode(data, Offer | Beat | Whole), Whole) for data in inboxes)


@pytest.mark.parametrize("phase_s", [0, 5, 10, 15])
def test_a_device_that_missed_an_event_does_not_wait_for_the_next_beat(phase_s):
    world = fork_world(lease_s=60)
    world.run(30 + phase_s)
    session = world.network.sessions[world.agents["s1"].machine.name]
    hears, session.deliver = session.deliver, lambda m: "catalogue" in m.topic or hears(m)
    announce(world, "ice", severity=99)
    world.run(1)
    assert "ice" not in world.signs["s1"]
    world.run(9)
    assert world.signs["s1"] == ("ice",)


def test_a_link_that_loses_one_message_in_twenty_loses_no_device():
    world = fork_world(lease_s=60)
    states = states_in(world)
    world.network.weather = Weather(delay_s=0.2, loss=0.05)
    world.run(HOUR_S)
    assert (states, world.signs) == ({"online"}, TOGETHER)
    world.agents["s1"].is_frozen = True
    world.run(2 * world.lease_s)
    assert states == {"online", "lost"}

"""A fleet that takes an edited folder, and the demand of each hour, while it runs."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import pytest

from mbmap.model.entities import Event, Message
from mbmap.model.hourly_demand import HourlyDemand, Period
from mbmap.protocol.codec import decode
from mbmap.protocol.payloads import Count, Report
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.agency import Agency
from mbmap_lab.simulator.network import START
from mbmap_lab.simulator.world import World
from tests.support.commands import FORK
from tests.support.stories import TOGETHER, announce, fork_scenario, fork_world, modes, overrule

ONLY_S1 = "device,capacity,link\ns1,10,a\n"
RIGHT_IS_BUSIER = "flow,volume,route\nleft,600,a b c\nright,4000,a b d\n"
SWAPPED = {"s1": ("flood",), "s2": ("crash",)}
both_algorithms = pytest.mark.parametrize("algorithm", ["global-e", "best"])


def edited(at=1.0, **files):
    return replace(fork_scenario(**files), edited=START + at)


class Watch:
    """What the devices report and show from now on."""

    def __init__(self, world):
        self._world, self.reports = world, []
        self._shows = {name: len(self._shown(name)) for name in world.agents}
        world.network.taps.append(self._hear)

    def _hear(self, message):
        if message.topic.endswith("/report") and b"gone" not in message.payload[:12]:
            self.reports.append((message.topic.split("/")[1], decode(message.payload, Report)))

    def _shown(self, name):
        return [line for line in self._world.timeline.transcript if f" {name} shows " in line]

    def changes(self, name):
        return len(self._shown(name)) - self._shows[name]

    def went_local(self):
        return {name for name, report in self.reports if report.mode == "local"}


@both_algorithms
def test_a_new_road_reaches_the_devices_and_none_goes_local_or_flickers(algorithm):
    world = fork_world(algorithm)
    world.agents["s1"].task_s = 0.9  # so it is slow to take its new outlook
    before, watch = world.signs, Watch(world)
    longer = FORK["flows"].replace("a b c", "a b c e")
    world.reload(edited(links=FORK["links"] + "e,4,6,60\n", flows=longer))
    world.run(12)
    assert (watch.changes("s1"), watch.changes("s2"), watch.went_local()) == (0, 0, set())
    assert world.signs == before
    announce(world, "ice", link="e")
    world.run(8)
    assert ("ice",) in world.signs.values()


@both_algorithms
def test_new_volumes_change_the_plan_and_take_no_device_out_of_it(algorithm):
    world = fork_world(algorithm, files={"devices": ONLY_S1})
    watch = Watch(world)
    world.reload(edited(devices=ONLY_S1, flows=RIGHT_IS_BUSIER))
    world.run(3)
    assert (world.signs, watch.changes("s1"), watch.went_local()) == ({"s1": ("flood",)}, 1, set())
    world.coordinators[0].kill()
    world.run(10)
    assert (world.signs, modes(world)) == ({"s1": ("flood",)}, {"local"})


def test_an_added_device_joins_and_a_moved_one_tells_of_its_new_road():
    world = fork_world()
    world.reload(edited(devices="device,capacity,link\ns1,10,a\ns2,10,d\ns3,10,b\n"))
    world.agents["s3"].start()
    announce(world, "ice", severity=0.1)
    world.run(6)
    assert (world.signs["s1"], world.signs["s2"]) == (("crash",), ("flood",))
    assert (modes(world), world.status()["alarms"]) == ({"global"}, [])


def test_a_retired_device_goes_blank_and_stays_so_until_it_is_brought_back():
    world = fork_world()
    overrule(world, "pin", "s2", "flood")
    world.reload(edited(devices=ONLY_S1))
    world.run(1)
    assert world.signs == {"s1": ("crash",), "s2": ()}
    announce(world, "ice")
    world.coordinators[0].kill()
    world.agents["s2"].kill(power_cut=True)
    world.agents["s2"].start()
    world.run(15)
    assert world.signs == {"s1": ("ice",), "s2": ()}
    world.coordinators[0].start()
    world.run(3)
    world.reload(edited(2))
    world.run(8)
    assert (world.signs, modes(world)) == ({"s1": ("ice",), "s2": ("flood",)}, {"global"})


@pytest.mark.parametrize("coordinator_stays", [True, False])
def test_a_device_that_was_away_when_it_was_retired_goes_blank_on_its_return(coordinator_stays):
    world = fork_world()
    world.agents["s2"].kill()
    (box,) = world.coordinators
    box.kill()
    box.disk = replace(box.disk, scenario=edited(devices=ONLY_S1))
    box.start()
    world.run(5)
    if not coordinator_stays:
        box.kill()
    world.agents["s2"].start()
    world.run(6)
    assert world.signs["s2"] == ()


def test_more_devices_are_retired_than_strangers_are_listed():
    many = ONLY_S1 + "".join(f"x{n},10,b\n" for n in range(25))
    world = fork_world("local-e", files={"devices": many})
    world.reload(edited(devices=ONLY_S1))
    world.run(2)
    assert [name for name, shown in world.signs.items() if shown] == ["s1"]


def test_a_stop_does_not_wait_for_a_reload():
    world = fork_world()
    world.coordinators[0].extra_work_s = 30
    world.reload(edited(flows=RIGHT_IS_BUSIER))
    world.run(0.5)
    assert overrule(world, "stop", wait_s=0.5).stored
    assert world.signs == {"s1": (), "s2": ()}


def test_a_feed_s_events_stay_through_a_reload_and_go_with_the_feed():
    world = World(fork_scenario(), Method("global-e"))
    agency = Agency(lambda: world.timeline.time)
    agency.publish(Event("agency:fire", ("c",), 9), Message("agency:fire", 10, ("agency:fire",)))
    world.start().run(3)
    world.feeds = [agency]
    world.reload(edited())
    world.run(3)
    assert world.signs["s1"] == ("agency:fire",)
    agency.is_down, watch = True, Watch(world)
    world.reload(edited(2, devices=FORK["devices"] + "s3,10,d\n"))
    world.run(5)
    assert watch.changes("s1") == 0
    world.feeds = []
    world.reload(edited(3))
    world.run(5)
    assert world.signs == TOGETHER | {"s3": ()}


def test_a_standby_takes_the_new_folder_and_leads_with_it():
    world = fork_world(coordinators=2)
    world.reload(edited(flows=RIGHT_IS_BUSIER))
    world.run(3)
    assert (world.signs, world.status()["alarms"]) == (SWAPPED, [])
    watch = Watch(world)
    world.leader().kill()
    world.run(10)
    assert (world.signs, watch.changes("s1"), modes(world)) == (SWAPPED, 0, {"global"})


def test_a_standby_with_the_old_folder_says_so_and_takes_a_copy_when_it_comes():
    world = fork_world(coordinators=2)
    leader = world.leader()
    (standby,) = (box for box in world.coordinators if box is not leader)
    new = edited(devices="device,capacity,link\ns1,10,a\ns3,10,b\n")
    world.reload(new, [leader])
    world.agents["s3"].start()
    world.run(4)
    assert any("has an older folder" in alarm for alarm in world.status()["alarms"])
    leader.kill()
    world.run(12)
    assert world.signs["s2"] == ()
    assert world.signs["s3"] != ()
    standby.disk = replace(standby.disk, scenario=new)
    world.run(40)
    assert world.signs == {"s1": ("crash",), "s2": (), "s3": ("flood",)}
    assert world.status()["alarms"] == ["'s2' is not in the folder"]


def test_counts_that_the_old_volumes_explained_correct_the_new_ones():
    world = fork_world(files={"devices": ONLY_S1})
    for vehicles in 66, 68, 67:
        world.count("s1", Count(vehicles, 600, flow="right"))
    world.run(2)
    world.reload(edited(devices=ONLY_S1, flows=RIGHT_IS_BUSIER.replace("4000", "900")))
    world.run(5)
    assert world.signs == {"s1": ("crash",)}


def by_the_hour():
    """The right-hand road is the busier in the hour after the simulation's first."""
    zone = ZoneInfo("UTC")
    volumes = {
        Period.of(START, zone): {"right": 100.0},
        Period.of(START + 3600, zone): {"right": 5e3},
    }
    return replace(fork_scenario(devices=ONLY_S1), hourly=HourlyDemand(zone, volumes))


@pytest.mark.parametrize("algorithm", ["local-e", "best"])
def test_the_fleet_follows_the_demand_of_the_hour(algorithm):
    world = World(by_the_hour(), Method(algorithm), lease_s=60)
    world.run(3600 - START % 3600 - 10)
    world.start().run(5)
    assert world.signs == {"s1": ("crash",)}
    watch = Watch(world)
    world.run(8)
    assert (world.signs, watch.changes("s1")) == ({"s1": ("flood",)}, 1)
    assert watch.went_local() == (set() if algorithm == "best" else {"s1"})
    world.coordinators[0].kill()
    world.coordinators[0].start()
    world.run(5)
    assert watch.changes("s1") == 1

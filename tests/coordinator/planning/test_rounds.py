"""Rounds as stories: real machines and bytes, in simulated time."""

from dataclasses import replace

import pytest

import mbmap
from mbmap.catalogue.records import DAY_S
from mbmap.engine.knapsack import Knapsack
from mbmap.model.entities import Event
from mbmap.operator.commands import end_event, switch_mode
from mbmap.protocol import topics
from mbmap.protocol.codec import decode
from mbmap.protocol.payloads import Beat, Offer, Part
from mbmap_agent.machine import GRACE_S
from mbmap_coordinator.devices.session import ANSWER_DEADLINE_S
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.city import generate_city
from mbmap_lab.simulator.chaos import Braggart
from mbmap_lab.simulator.network import Weather
from mbmap_lab.simulator.world import World
from tests.support.cases import random_scenario
from tests.support.stories import ALONE, TOGETHER, announce, fork_scenario, fork_world, modes


def offers_in(world):
    """A list that gains (time, device) for each offer from now on."""
    offers = []

    def tap(message):
        match topics.parse(message.topic):
            case ("device", device, "inbox"):
                if isinstance(decode(message.payload, Offer | Beat | Part), Offer):
                    offers.append((world.timeline.elapsed_s, device))

    world.network.taps.append(tap)
    return offers


@pytest.mark.parametrize("algorithm", ["local", "global", "local-e", "global-e", "best"])
@pytest.mark.parametrize("knapsack", ["auto", "greedy"])
def test_a_fleet_agrees_with_solve_on_loops_long_events_and_digests(algorithm, knapsack):
    for seed in range(8):
        scenario = random_scenario(seed, audiences=seed % 2)
        world = World(scenario, Method(algorithm, Knapsack(knapsack))).start()
        world.run(3)
        plan = mbmap.solve(mbmap.Problem(scenario), algorithm, knapsack=knapsack)
        assert world.signs == plan.assignment, seed
        assert world.status()["benefit"] == pytest.approx(plan.benefit)
        assert world.status()["settled"]


def test_devices_that_share_nothing_take_their_turns_at_once_and_others_in_order():
    devices = "device,capacity,link\nleft,10,c\nright,10,d\nboth,10,a\n"
    world = World(fork_scenario(devices=devices), Method("global-e"))
    offers = offers_in(world)
    world.start().run(3)
    at = {device: time for time, device in offers}
    assert at["left"] == at["right"] < at["both"]


def test_a_new_event_is_offered_only_to_the_devices_that_it_affects():
    world = fork_world(files={"devices": "device,capacity,link\nleft,10,c\nright,10,d\n"})
    offers = offers_in(world)
    announce(world, "ice", "d")
    world.run(10)
    assert [device for _, device in offers] == ["right"]


def test_an_agent_stays_on_its_lease_then_falls_back_then_joins_again():
    world = fork_world()
    world.coordinators[0].kill()
    world.run(world.lease_s / 2)
    assert (world.signs, modes(world)) == (TOGETHER, {"global"})
    world.run(world.lease_s / 2 + 0.1)
    assert (world.signs, modes(world)) == (ALONE, {"local"})
    world.coordinators[0].start()
    world.run(1)
    assert (world.signs, modes(world)) == (TOGETHER, {"global"})


def test_on_lease_with_no_coordinator_a_new_event_waits_only_for_the_grace():
    world = fork_world(lease_s=60)
    world.coordinators[0].kill()
    announce(world, "ice")
    world.run(GRACE_S - 0.1)
    assert world.signs == TOGETHER
    world.run(0.2)
    assert (world.signs, modes(world)) == ({"s1": ("ice",), "s2": ("ice",)}, {"global"})


def test_the_mode_switches_with_the_coordinator_down():
    world = fork_world(lease_s=60)
    world.coordinators[0].kill()
    command = world.command(switch_mode, "local")
    world.run(0.1)
    assert (world.signs, command.stored) == (ALONE, False)


def test_a_silent_device_delays_one_round_by_the_deadline_and_no_more():
    world = fork_world(lease_s=60)
    world.agents["s1"].is_frozen = True
    offers = offers_in(world)
    for name, wait_s in [("ice", ANSWER_DEADLINE_S), ("fog", 0)]:
        began = world.timeline.elapsed_s
        announce(world, name)
        world.run(10)
        last = max(time for time, device in offers if device == "s2")
        assert last - began == pytest.approx(wait_s, abs=0.2)


@pytest.mark.parametrize("algorithm", ["global-e", "best"])
def test_a_device_that_claims_too_much_suppresses_nobody(algorithm):
    world = World(fork_scenario(), Method(algorithm))
    world.agents["s1"].kind = Braggart
    world.start().run(5)
    assert world.signs["s2"] == ("crash",)
    assert "more than its capacity" in world.status()["alarms"][0]


def test_best_plans_around_a_device_that_will_not_take_its_share():
    world = fork_world("best")
    stubborn, other = sorted(world.signs, key=world.signs.get)
    assert (world.signs[stubborn], world.signs[other]) == (("crash",), ("flood",))
    world.agents[stubborn].kill()

    class Stubborn(world.agent_kind):
        def _display(self):
            self._choice = ("flood",)
            return super()._display()

    world.agents[stubborn].kind = Stubborn
    world.agents[stubborn].start()
    world.run(10)
    assert world.signs == {stubborn: ("flood",), other: ("crash",)}
    assert world.status()["settled"]


def test_best_changes_nothing_when_idle_or_across_a_takeover():
    world = World(generate_city(12), Method("best"), coordinators=2).start()
    world.run(5)
    status, shows = world.status(), [box.shows for box in world.agents.values()]
    assert status["gap"] <= 0.01
    offers = offers_in(world)
    world.run(30)
    assert not offers
    leader = world.overview().leader(world.timeline.time).epoch.coordinator
    next(box for box in world.coordinators if box.name == leader).kill(power_cut=True)
    world.run(15)
    assert world.overview().leader(world.timeline.time).epoch.coordinator != leader
    assert [box.shows for box in world.agents.values()] == shows


def test_a_small_fleet_does_not_wait_for_the_search_to_compile():
    world = World(generate_city(12), Method("best"))
    world.coordinators[0].extra_work_s = 30  # the first step's only work is the compiling
    world.start()
    world.coordinators[0].extra_work_s = 0
    world.run(5)
    assert world.status()["settled"]
    assert world.status()["gap"] <= 0.01


def test_algorithm_2_plans_for_a_large_fleet_while_the_search_compiles(monkeypatch):
    monkeypatch.setattr("mbmap_coordinator.planning.scheduler.SMALL_FLEET", 5)
    world = World(generate_city(12), Method("best"))
    box = world.coordinators[0]
    box.extra_work_s = 30  # the first step's only work is the compiling
    world.start()
    box.extra_work_s = 0
    problem = mbmap.Problem(world.scenario)
    world.run(5)
    assert world.signs == mbmap.solve(problem, "global-e").assignment
    assert not world.status()["settled"]
    world.run(30)
    assert world.signs == mbmap.solve(problem).assignment


def test_a_round_completes_over_slow_lossy_links():
    world = World(generate_city(12), Method("global-e"), lease_s=60)
    world.network.weather = Weather(delay_s=0.2, loss=0.05)
    world.start().run(120)
    assert world.signs == mbmap.solve(mbmap.Problem(world.scenario), "global-e").assignment


def test_a_restarted_coordinator_follows_its_folder_but_keeps_withdrawals():
    world = fork_world()
    world.command(end_event, "crash")
    world.run(1)
    world.coordinators[0].kill()
    events = [Event("crash", ("c",), 5.0), Event("snow", ("d",), 1.0)]
    crash, flood = world.scenario.messages
    snow = type(flood)("snow", 10, ("snow",))
    world.coordinators[0].disk.scenario = replace(
        world.scenario, events=events, messages=[crash, snow]
    )
    world.coordinators[0].start()
    world.run(2)
    assert world.signs == {"s1": ("snow",), "s2": ()}
    assert any("the folder's events ['crash']" in line for line in world.timeline.transcript)


def test_old_records_are_forgotten_but_a_folders_withdrawn_event_never_is():
    world = fork_world()
    announce(world, "ice", end_s=5)
    world.command(end_event, "crash")
    world.run(1)
    for box in world.boxes:
        box.kill(power_cut=True)
    world.run(30 * DAY_S)
    world.start().run(10)
    assert world.signs == {"s1": ("flood",), "s2": ()}
    assert ("event", "ice") not in world.coordinators[0].disk.records


def test_changes_do_not_pile_up_on_the_broker():
    world = fork_world()
    for number in range(250):
        announce(world, f"e{number}", severity=number + 1)
        world.run(0.1)
    assert sum(topic.startswith("catalogue/") for topic in world.network.retained) <= 101
    assert len(world.overview().catalogue.shared) == len(world.coordinators[0].disk.records) == 505

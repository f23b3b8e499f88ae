"""Pins, bans, blanks, the stop and critical events, on a simulated fleet."""

import itertools
import math
import random
from dataclasses import replace
from functools import partial

import pytest

from mbmap.catalogue.records import DAY_S
from mbmap.engine.algorithms import ALGORITHMS, plan_in_order
from mbmap.errors import InputError
from mbmap.model.entities import Event, Message
from mbmap.model.overrides import Override
from mbmap.operator import commands
from mbmap.protocol.clock import Now
from mbmap.signs.multi import Face
from mbmap_agent.outputs.controller import Capabilities
from mbmap_coordinator.planning.planner import Method, PlanInputs, Planner
from mbmap_coordinator.web.listings import iris_feed
from mbmap_lab.city import generate_city
from mbmap_lab.simulator.network import START
from mbmap_lab.simulator.world import World
from tests.support.stories import ALONE, TOGETHER, announce, fork_scenario, fork_world, overrule

BLANK = {"s1": (), "s2": ()}
SWAPPED = {"s1": ("flood",), "s2": ("crash",)}


def alarms(world):
    return world.status()["alarms"]


def with_manner(capabilities, algorithm="global-e", **files):
    world = World(fork_scenario(**files), Method(algorithm))
    world.agents["s2"].capabilities = capabilities
    world.start().run(3)
    return world


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_plans_around_a_pin_on_a_later_device(algorithm):
    world = fork_world(algorithm)
    overrule(world, "pin", "s2", "crash")
    assert world.signs == (ALONE if algorithm.startswith("local") else SWAPPED)
    overrule(world, "pin", "s1", "flood")
    assert (world.signs, world.status()["settled"], alarms(world)) == (SWAPPED, True, [])


@pytest.mark.parametrize("algorithm", ["global-e", "best"])
@pytest.mark.parametrize(
    ("order", "signs"),
    [
        (("ban", "s1", "crash"), SWAPPED),
        (("blank", "s1"), {"s1": (), "s2": ("crash",)}),
        (("stop",), BLANK),
        (("mark_critical", "flood"), {"s1": ("flood",), "s2": ("flood",)}),
    ],
)
def test_an_override_holds_until_it_is_lifted(algorithm, order, signs):
    world = fork_world(algorithm)
    (record,) = overrule(world, *order).records
    assert (world.signs, world.status()["settled"], world.status()["gap"] < 0.3) == (
        signs,
        True,
        True,
    )
    world.command(commands.lift, record.key[1], owner="bo")
    world.run(3)
    assert (world.status()["benefit"], world.status()["overrides"]) == (1000, [])


@pytest.mark.parametrize(
    ("order", "signs"),
    [
        (("pin", "s1", "flood"), SWAPPED),
        (("ban", None, "crash"), {"s1": ("flood",), "s2": ("flood",)}),
        (("blank", "s2"), {"s1": ("crash",), "s2": ()}),
        (("stop",), BLANK),
        (("mark_critical", "flood"), {"s1": ("flood",), "s2": ("flood",)}),
    ],
)
def test_an_override_needs_no_coordinator_survives_a_power_cut_and_expires(order, signs):
    world = fork_world()
    world.coordinators[0].kill()
    overrule(world, *order, for_s=20)
    world.network.stop(forget=True)
    for box in world.agents.values():
        box.kill(power_cut=True)
        box.start()
    world.run(16)
    assert world.signs == signs
    world.run(1.5)
    assert world.signs == ALONE


@pytest.mark.parametrize("algorithm", ["global-e", "best"])
def test_devices_that_may_be_missed_plan_around_a_pin(algorithm):
    devices = "device,capacity,link,miss\ns1,10,a,0.1\ns2,10,b,0.1\n"
    world = fork_world(algorithm, files={"devices": devices})
    overrule(world, "pin", "s2", "crash")
    status = world.status()
    assert (world.signs, status["settled"]) == (SWAPPED, True)
    assert status["upper_bound"] >= status["benefit"] == pytest.approx(900)


@pytest.mark.parametrize("algorithm", ["global-e", "best"])
def test_a_pin_that_the_output_leaves_out_raises_an_alarm_and_is_told_elsewhere(algorithm):
    world = fork_world(algorithm)
    box = world.agents["s2"]
    box.machine._output.finish = partial(_take_nothing, box.machine._output.finish)
    overrule(world, "pin", "s2", "crash", wait_s=10)
    assert world.signs["s1"] == ("crash",)
    assert alarms(world) == [
        "the output of 's2' has not taken 'crash', which is pinned or critical"
    ]


def _take_nothing(finish, done, out):
    finish(replace(done, result=[]), out)


def test_a_pin_shows_a_message_that_is_worth_nothing_there_and_only_while_it_counts():
    world = fork_world("best")
    announce(world, "behind", link="a", severity=0.01, end_s=11)
    world.run(1)
    overrule(world, "pin", "s2", "behind")
    assert (world.signs, world.status()["settled"]) == ({"s1": ("crash",), "s2": ("behind",)}, True)
    world.run(7.1)
    assert "behind" not in world.signs["s2"]


def test_ending_an_event_lifts_its_pins_and_its_mark():
    world = fork_world()
    overrule(world, "pin", "s1", "flood")
    overrule(world, "mark_critical", "flood")
    world.command(commands.end_event, "flood")
    world.run(2)
    assert (world.signs, world.status()["overrides"]) == ({"s1": ("crash",), "s2": ()}, [])


@pytest.mark.parametrize("order", [("stop",), ("blank", "s2"), ("ban", "s2", "it")])
def test_barring_does_not_wait_for_the_least_display_time(order):
    world = with_manner(Capabilities(least_display_s=600))
    (shown,) = world.signs["s2"]
    overrule(world, *(shown if part == "it" else part for part in order), wait_s=0.2)
    assert shown not in world.signs["s2"]


def test_the_iris_feed_obeys_a_stop_before_the_devices_have_confirmed_it():
    world = fork_world()
    for box in world.agents.values():
        box.is_frozen = True
    leader, now = world.coordinators[0].machine, Now(world.timeline.elapsed_s, world.timeline.time)
    assert "CRASH" in iris_feed(leader.snapshot(now))
    overrule(world, "stop", wait_s=0.5)
    assert "CRASH" not in iris_feed(leader.snapshot(now))


def test_a_clock_that_jumps_ahead_does_not_end_a_stop():
    world = fork_world()
    overrule(world, "stop", for_s=600)
    for box in world.boxes:
        box.skew_s = 3600
    world.run(20)
    assert world.signs == BLANK


def test_a_critical_event_goes_before_a_pin_and_an_alarm_says_so():
    world = fork_world()
    overrule(world, "pin", "s1", "crash")
    overrule(world, "mark_critical", "flood")
    assert world.status()["critical"] == {"flood": {"devices": ["s1", "s2"]}}
    assert alarms(world) == ["there is no room for the pinned 'crash' on 's1'"]


def test_a_critical_event_that_cannot_be_shown_raises_an_alarm():
    world = fork_world(files={"devices": "device,capacity,link\ns1,10,a\ns2,20,b\n"})
    long = Message("ice", 15, ("ice",))
    world.command(commands.add_event, Event("ice", ("d",), 0), long, owner="al", critical=True)
    world.run(3)
    assert world.signs["s2"] == ("ice",)
    assert alarms(world) == ["critical event 'ice' does not fit on 's1'"]
    overrule(world, "blank", "s2")
    assert "critical event 'ice' is kept off 's2' by an override" in alarms(world)
    for box in world.agents.values():
        box.kill()
    world.run(8)
    assert alarms(world)[0] == "critical event 'ice' has no working device upstream"


@pytest.mark.parametrize("algorithm", ["global-e", "best"])
def test_a_pin_that_the_output_cannot_show_keeps_nothing_off_other_devices(algorithm):
    world = with_manner(Capabilities(accepts=lambda shown: shown.id != "crash"), algorithm)
    overrule(world, "pin", "s2", "crash", wait_s=6)
    assert (world.signs, world.status()["settled"]) == (TOGETHER, True)
    assert alarms(world) == ["the output of 's2' cannot show the pinned 'crash'"]


def test_a_sign_takes_a_critical_events_short_message_if_it_cannot_show_the_long_one():
    messages = "message,size,events,weight,text\nlong,9,flood,1,UNDERWATER\nshort,5,flood,0.5,WET\n"
    face = Face(1, 5, 1)
    world = with_manner(
        Capabilities(lambda shown: bool(face.pages_of(shown.text))), messages=messages
    )
    overrule(world, "mark_critical", "flood", wait_s=6)
    assert (world.signs, alarms(world)) == ({"s1": ("long",), "s2": ("short",)}, [])


def test_an_override_that_was_never_stored_raises_an_alarm_and_can_be_lifted():
    world = fork_world()
    world.coordinators[0].kill()
    overrule(world, "blank", "s1")
    world.network.stop(forget=True)
    world.network.is_up = True
    world.coordinators[0].start()
    world.run(15)
    assert world.signs["s1"] == ()
    assert "override 'blank/s1' that was never stored" in alarms(world)[0]
    world.command(commands.lift, "blank/s1", owner="bo")
    world.run(8)
    assert (world.signs, alarms(world)) == (TOGETHER, [])


@pytest.mark.parametrize(
    ("order", "named", "cause"),
    [
        (("pin", "s9", "crash"), {}, "unknown device 's9'"),
        (("pin", "s1", "fog"), {}, "unknown message 'fog'"),
        (("pin", "s1", "gone"), {}, "message 'gone' is over"),
        (("pin", "s1", "flood"), {}, "holds 10, and with its other pins, 'flood' needs 20"),
        (("pin", "s2", "flood"), {}, "lift ban/s2/flood first"),
        (("ban", None, "fog"), {}, "unknown message 'fog'"),
        (("mark_critical", "fog"), {}, "unknown event 'fog'"),
        (("stop",), {"for_s": -1}, "the end has passed"),
        (("stop",), {"for_s": math.nan}, "the end"),
        (("stop",), {"owner": " "}, "needs an owner"),
        (("stop",), {"owner": "\udc80"}, "not valid UTF-8"),
        (("stop",), {"reason": "x" * 501}, "at most 500"),
    ],
)
def test_a_bad_override_is_refused(order, named, cause):
    world = fork_world()
    announce(world, "gone", end_s=0.1)
    overrule(world, "pin", "s1", "crash", wait_s=0.1)
    overrule(world, "ban", "s2", "flood", wait_s=0.1)
    with pytest.raises(InputError, match=cause):
        overrule(world, *order, **named)


def test_an_id_names_one_override_whatever_its_parts_hold():
    overrides = [
        Override("ban", 1, "a", "b"),
        Override("ban", 1, None, "a/b"),
        Override("ban", 1, None, "a%2Fb"),
    ]
    assert [Override.named(override.id, 1) for override in overrides] == overrides
    assert [Override.named(name, 1) for name in ("", "stop/x", "blank/", "pin/a")] == [None] * 4


@pytest.mark.parametrize("seed", range(6))
def test_best_is_optimal_among_the_plans_that_obey(seed):
    city, pick = generate_city(3, seed), random.Random(seed).choice
    messages = sorted(city.messages, key=lambda m: m.id)[:6]
    first, second, _ = devices = [device.id for device in city.devices]
    pinned = min(messages, key=lambda message: message.size).id
    banned = pick([message.id for message in messages if message.id != pinned])
    end = START + DAY_S
    overrides = Override("pin", end, first, pinned), Override("ban", end, second, banned)
    brief = PlanInputs(
        "at once", tuple(city.events), tuple(messages), tuple(devices), {}, {}, overrides, {}
    )
    layout = Planner(city, Method("best", gap=0, steps=300)).plan_round(brief, {})

    def choices(device):
        for count in range(len(messages) + 1):
            for choice in itertools.combinations(messages, count):
                names = tuple(message.id for message in choice)
                if (
                    sum(message.size for message in choice) <= device.capacity
                    and (device.id != first or pinned in names)
                    and (device.id != second or banned not in names)
                ):
                    yield names

    free, allowed = city.matrix(), [list(choices(device)) for device in city.devices]
    largest = [[a for a in own if not any({*a} < {*b} for b in own)] for own in allowed]
    plans = (dict(zip(devices, plan, strict=True)) for plan in itertools.product(*largest))
    optimum = max(map(free.benefit, plans))
    for plan in layout.target.assignment, plan_in_order(layout.matrix):
        assert all(plan[d] in own for d, own in zip(devices, allowed, strict=True))
    assert free.benefit(layout.target.assignment) >= 0.99 * optimum > 0
    assert layout.target.upper_bound >= optimum

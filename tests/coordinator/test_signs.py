"""A simulated fleet of signs."""

import pytest
from msgspec.structs import replace

from mbmap import api
from mbmap.model.entities import Device, Event, Message, Scope
from mbmap.model.sign import Policy
from mbmap.operator import commands
from mbmap.protocol.clock import Now
from mbmap.signs.multi import Face, in_one_line
from mbmap.signs.style import built_in
from mbmap_agent.outputs.controller import Capabilities
from mbmap_coordinator.explain.prospects import why_never_shown, why_pin_fails, words_of
from mbmap_coordinator.explain.why import why
from mbmap_coordinator.feeds.opening import open_feeds
from mbmap_coordinator.planning.planner import Method
from mbmap_coordinator.web.listings import iris_feed
from mbmap_lab.simulator.world import World
from tests.support.feeds import iris
from tests.support.freeway import SIGNS, blocked, event, freeway
from tests.support.stories import overrule

WARNING = "CRASH / 1 MILE AHEAD / LEFT LANE BLOCKED"


def started(scenario, algorithm="global-e", faces=(), **others):
    world = World(scenario, Method(algorithm), **others)
    for device, face in dict(faces).items():
        world.agents[device].capabilities = Capabilities(face=face)
    world.start().run(3)
    return world


def read(world):
    """What each lit sign was given, which `status` must agree with."""
    given = {name: box.sign for name, box in world.agents.items() if box.sign}
    multis = {name: "[np]".join(shown.multi for shown in own) for name, own in given.items()}
    if any(box.machine for box in world.coordinators):
        status = world.status()["devices"]
        assert {name: one["multi"] for name, one in status.items() if one["multi"]} == multis
    return {name: in_one_line(multi) for name, multi in multis.items()}


def snapshot(world):
    box = world.coordinators[0]
    return box.machine.snapshot(Now(world.timeline.elapsed_s, world.timeline.time, True))


def say(world, name, text, links=(), severity=3, scope=None, **others):
    message = Message(name, len(text), (name,), text=text)
    world.command(commands.add_event, Event(name, links, severity, scope=scope), message, **others)
    world.run(3)


@pytest.mark.parametrize("algorithm", ["local-e", "global-e", "best"])
def test_a_fleet_of_signs_ends_with_the_plan_of_solve(algorithm):
    scenario = freeway([blocked(), event("fog", "n0", "fog", 4)], reading_cost=0.15)
    world = started(scenario, algorithm)
    status = world.status()
    assert status["settled"]
    assert status["alarms"] == []
    carried = {name: tuple(device["messages"]) for name, device in status["devices"].items()}
    assert carried == api.solve(api.Problem(scenario), algorithm).assignment
    assert read(world)["last"] == WARNING
    assert why(snapshot(world), "last", "crash@sign")["reason"] == "warning"


def test_signs_word_a_new_event_with_no_coordinator():
    world = started(freeway())
    for box in world.coordinators:
        box.kill()
    world.command(commands.add_event, blocked(), Message("crash", 5, ("crash",), worded=True))
    world.run(8)
    assert read(world)["feeder"] == "CRASH ON I-94 EAST / AT SNELLING AVE / LEFT LANE BLOCKED"


def test_a_sign_is_planned_for_the_face_that_its_agent_reports_if_that_is_smaller():
    world = started(freeway([blocked()]), "best", {"last": Face(2, 14, 1), "feeder": Face(1, 9, 1)})
    assert read(world)["last"] == "1 LANE BLOCKED / 1 MILE AHEAD"
    assert world.status()["settled"]
    assert why(snapshot(world), "feeder", "crash@sign")["reason"] == "too-large"
    assert "face of 1x9x1" in why_pin_fails(snapshot(world), "feeder", "crash@sign")


def test_an_operators_text_is_shown_where_the_capacity_is_in_pages():
    world = started(freeway(devices=[Device("old", 2, "e0")]), "best", {"old": Face()})
    say(world, "ice", "ICE ON THE BRIDGE", ("e4",))
    status = world.status()
    assert (status["devices"]["old"]["messages"], status["alarms"]) == (["ice"], [])


def test_what_a_small_sign_cannot_show_is_planned_onto_another():
    devices = [Device("small", 100, "e0"), Device("large", 100, "e3")]
    world = started(freeway(devices=devices), "best", {"small": Face(1, 8, 1), "large": Face()})
    say(world, "ice", "ICE ON THE BRIDGE", ("e4",))
    say(world, "fog", "FOG", ("e5",))
    status = world.status()
    assert "ice" in status["devices"]["large"]["messages"]
    assert status["gap"] < 0.01


def test_an_operators_text_keeps_to_its_road_and_says_if_nobody_will_show_it():
    world = started(freeway(devices=SIGNS[2:]))
    say(world, "ice", "Ice on bridge[nl]Slow down", ("e4",))
    assert read(world) == {}
    assert "own road" in why_never_shown(snapshot(world), "ice")
    assert why(snapshot(world), "feeder", "ice")["reason"] == "policy"
    overrule(world, "pin", "feeder", "ice")
    assert read(world) == {"feeder": "Ice on bridge / Slow down"}
    assert why_never_shown(snapshot(world), "ice") == ""


def test_a_pin_or_an_event_that_no_sign_can_word_says_what_is_lacking():
    world = started(freeway([blocked(link="e1"), event("sun", "e4", "glare")]))
    assert "not on the way" in why_pin_fails(snapshot(world), "last", "crash@sign")
    assert "say what and where" in why_never_shown(snapshot(world), "sun")


def test_signs_word_the_facts_where_an_operators_text_does_not_fit_or_may_not_stand():
    world = started(freeway(), "local-e", {"last": Face(3, 12, 1)})
    text = Message("crash", 20, ("crash",), text="JACKKNIFED-TRUCK[nl]KEEP RIGHT")
    world.command(commands.add_event, blocked(severity=5), text)
    world.run(3)
    told = read(world)
    assert told["first"] == "JACKKNIFED-TRUCK / KEEP RIGHT"
    assert told["last"] == "CRASH / 1 MILE AHEAD / LANE BLOCKED"
    assert told["feeder"].startswith("CRASH ON I-94 EAST")


@pytest.mark.parametrize("algorithm", ["local-e", "best"])
def test_a_critical_event_where_no_flow_goes_reaches_the_nearest_sign_upstream(algorithm):
    fire = event("fire", "n1", "fire", closed="all", blocked=True)
    world = started(freeway([fire], reading_cost=0.15), algorithm)
    assert read(world) == {}
    overrule(world, "mark_critical", "fire")
    assert read(world) == {"feeder": "FIRE HWY 280 NORTH / AT COMO AVE / ALL LANES BLOCKED"}
    assert world.status()["alarms"] == []


@pytest.mark.parametrize("algorithm", ["local-e", "best"])
def test_a_feeds_event_waits_for_approval_of_its_words_and_of_nothing_else(algorithm, tmp_path):
    scenario = freeway(reading_cost=0.15)
    nodes = {f"E{i}": (0.0145 * i, 0.0) for i in range(7)}
    scenario.traffic.positions.update(nodes)
    crash = {"lon": 0.0598, "road": "I-94", "location": "@ Snelling Ave", "impact": ".!..."}
    (tmp_path / "f.xml").write_text(iris(crash))
    (tmp_path / "feeds.toml").write_text('[feed.f]\nfile = "f.xml"')
    world = started(scenario, algorithm, feeds=open_feeds(None, tmp_path, scenario))
    assert read(world)["last"] == WARNING
    world.command(commands.require_approval, True, owner="ann")
    world.run(3)
    (waiting,) = world.status()["approval"]["pending"]
    assert read(world) == {}
    world.command(commands.approve, waiting["message"], None, owner="ann", words=[
        multi for multi in words_of(snapshot(world), waiting["message"]) if "AHEAD" in multi
    ])  # fmt: skip
    world.run(3)
    assert read(world) == {"last": WARNING}


def test_a_standing_message_yields_to_an_alert_and_that_to_a_warning_and_all_to_a_stop():
    world = started(freeway(reading_cost=0.15))
    say(world, "belts", "BUCKLE UP", scope=Scope(is_standing=True))
    assert read(world) == dict.fromkeys(["first", "last", "feeder"], "BUCKLE UP")
    assert "first\tBUCKLE UP\t20" in iris_feed(snapshot(world))
    say(world, "amber", "AMBER ALERT[nl]CALL 511", scope=Scope())
    world.command(commands.add_event, blocked(), Message("crash", 5, ("crash",), worded=True))
    world.run(3)
    amber = "AMBER ALERT / CALL 511"
    assert read(world) == {"first": amber, "feeder": amber, "last": WARNING}
    overrule(world, "stop")
    assert read(world) == {}


def test_an_alert_for_an_area_stays_in_it():
    scenario = freeway()
    scenario.traffic.positions.update(E0=(-93.3, 45.0), E3=(-93.2, 45.0), F0=(-93.2, 44.9))
    world = started(scenario)
    say(world, "smoke", "SMOKE", scope=Scope((-93.25, 44.95, -93.1, 45.1)))
    assert read(world) == {"last": "SMOKE"}
    say(world, "smoke", "SMOKE", scope=Scope((0, 0, 1, 1)))
    assert "in its area" in why_never_shown(snapshot(world), "smoke")


def test_advance_notice_begins_on_time_gives_way_to_the_closure_and_obeys_a_stop():
    world = started(freeway(policy=Policy(built_in("mutcd"), notice_hours=10 / 3600)))
    start = world.timeline.time + 15
    works = event("works", "e4", "roadworks", start=start, end=start + 3600, closed="all")
    world.command(commands.add_event, works, Message("works", 5, ("works",), worded=True))
    world.run(3)
    assert read(world) == {}
    world.run(3)
    assert read(world)["last"].startswith("ROAD TO CLOSE / AT SNELLING AVE / ")
    assert "last\tROAD TO CLOSE" in iris_feed(snapshot(world))
    overrule(world, "blank", "last", for_s=4, wait_s=2)
    assert read(world) == {}
    world.run(10)
    assert read(world)["last"] == "ROAD CLOSED / 1 MILE AHEAD"


def test_iris_gets_the_critical_message_of_a_device_that_carries_more_than_fits():
    world = started(freeway(devices=[Device("radio", 500, "e0")]))
    for name in "abz":
        say(world, name, name.upper(), ("e4",), critical=name == "z", owner="ann")
    assert iris_feed(snapshot(world)).split("\t")[1] == "A[np]Z"


def test_an_agent_of_the_first_release_is_planned_plain_sentences():
    sentence = Message("crash~short", 18, ("crash",), text="Crash on I-94 east")
    scenario = freeway([blocked()], [sentence])
    outlook = scenario.outlooks["last"].as_first_released()
    alert = replace(blocked("amber"), links=(), scope=Scope())
    assert outlook.rows(scenario.event_index, "extended").messages == ("crash~short",)
    assert not outlook.concerns(alert)

"""What an operator is told of a simulated fleet."""

import json

import pytest
from msgspec import structs

from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.operator.commands import end_event, lift, switch_mode
from mbmap.signs.multi import Face
from mbmap_coordinator.explain.audience import audience
from mbmap_coordinator.explain.costs import costs
from mbmap_coordinator.explain.geojson import geojson
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.explain.uncarried import uncarried
from mbmap_coordinator.explain.why import why as explain
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World
from tests.support.commands import write_folder
from tests.support.feeds import ROADS
from tests.support.needs import ROOT
from tests.support.stories import announce, fork_world, overrule


def snapshot(world):
    return FleetSnapshot(world.scenario, world.overview(), world.timeline.time)


def why(world, device, message):
    return json.loads(json.dumps(explain(snapshot(world), device, message), allow_nan=False))


def test_why_says_what_a_message_adds_and_for_whom_or_who_already_tells_them():
    world = fork_world()
    carried, told = why(world, "s1", "crash"), why(world, "s2", "crash")
    assert (carried["reason"], carried["adds"]) == ("adds", 600)
    assert carried["flows"] == [{"flow": "left", "route": "", "volume": 600, "adds": 600}]
    assert (told["reason"], told["worth"], told["adds"]) == ("told", 600, 0)
    assert told["told_by"] == [
        {"device": "s1", "message": "crash", "benefit": 600, "text": "CRASH"}
    ]
    world.command(switch_mode, "local")
    world.run(2)
    assert (
        why(world, "s2", "crash")["summary"] == 'It repeats "CRASH" on s1: the device plans alone.'
    )


def test_why_gives_the_reason_that_the_device_had():
    world = fork_world()
    world.command(switch_mode, "local")
    overrule(world, "pin", "s1", "flood")
    # Those drivers are told by s1, but s2 does not know that.
    alone = why(world, "s2", "flood")
    assert (alone["reason"], alone["adds"]) == ("outranked", 0)
    assert alone["lost_to"] == [{"message": "crash", "adds": 600, "text": "CRASH", "volume": 600}]
    assert "plans alone. As far as it knew, it would help 400 vehicles" in alone["summary"]

    world = fork_world()
    earlier = why(world, "s1", "flood")
    assert (earlier["reason"], earlier["told_by"][0]["device"]) == ("outranked", "s2")
    assert "takes its turn before later ones" in earlier["summary"]
    overrule(world, "pin", "s2", "crash")  # which it hears of, though s2's turn is later
    assert why(world, "s1", "crash")["summary"] == 'Those drivers already read "CRASH" on s2.'


def test_why_names_a_pin_that_lost_its_room():
    world = fork_world()
    overrule(world, "pin", "s1", "crash")
    overrule(world, "mark_critical", "flood")
    summary = why(world, "s1", "crash")["summary"]
    assert summary.startswith("It is pinned by nights")
    assert summary.endswith('but the device shows "FLOOD", which is critical.')


@pytest.mark.parametrize(
    ("reported", "reasons"),
    [
        ({"holding": True, "wanted": ("flood",)}, ("leaving", "waiting")),
        ({"wanted": ("flood",)}, ("adds", "output")),
        ({"face": Face(1, 4, 1)}, ("adds", "too-large")),
    ],
)
def test_why_allows_for_the_output(reported, reasons):
    now = snapshot(fork_world(files={"devices": "device,capacity,link\ns1,10,a\n"}))
    now.online["s1"] = structs.replace(now.online["s1"], **reported)
    assert tuple(explain(now, "s1", name)["reason"] for name in ("crash", "flood")) == reasons


def test_why_says_what_a_message_lost_to():
    world = fork_world()
    announce(world, "ice", severity=2)
    world.run(2)
    lost = why(world, "s1", "flood")
    assert (lost["reason"], lost["adds"]) == ("outranked", 400)
    assert lost["lost_to"] == [{"message": "ice", "adds": 1200, "text": "ICE", "volume": 600}]


@pytest.mark.parametrize(
    ("order", "reason"),
    [
        (("pin", "s1", "flood"), "pinned"),
        (("mark_critical", "flood"), "critical"),
        (("ban", None, "flood"), "banned"),
        (("blank", "s1"), "blanked"),
        (("stop",), "stopped"),
    ],
)
def test_why_names_an_override_and_its_owner(order, reason):
    world = fork_world()
    overrule(world, *order, owner="nights")
    answer = why(world, "s1", "flood")
    assert (answer["reason"], "by nights" in answer["summary"]) == (reason, True)


def test_why_tells_the_other_obstacles_apart():
    world = fork_world(files={"devices": "device,capacity,link\ns1,9,a\ns2,10,b\ns3,10,c\n"})
    announce(world, "soon", start_s=100)
    announce(world, "behind", link="a")
    world.command(end_event, "flood")
    world.agents["s3"].kill()
    world.run(6)
    cases = {
        ("s1", "crash"): "too-large",
        ("s2", "soon"): "not-started",
        ("s2", "behind"): "no-traffic",
        ("s2", "flood"): "over",
        ("s3", "crash"): "offline",
    }
    assert {case: why(world, *case)["reason"] for case in cases} == cases
    for case in ("s9", "crash"), ("s1", "fog"):
        with pytest.raises(InputError, match="unknown"):
            why(world, *case)


def test_each_override_has_its_cost():
    world = fork_world()
    overrule(world, "pin", "s1", "flood")
    assert costs(snapshot(world)) == {"pin/s1/flood": 0}
    overrule(world, "blank", "s2")
    assert costs(snapshot(world)) == {"pin/s1/flood": 200, "blank/s2": 600}
    overrule(world, "stop")
    assert costs(snapshot(world)) == {"pin/s1/flood": 0, "blank/s2": 0, "stop": 400}


@pytest.mark.parametrize(
    "order",
    [
        ("pin", "gantry", "market"),
        ("pin", "gantry", "wind"),
        ("ban", "gantry", "crash"),
        ("blank", "town-sign"),
        ("mark_critical", "wind"),
        ("stop",),
    ],
)
def test_a_cost_is_what_lifting_brings_though_the_neighbours_have_adapted(order):
    world = World(read_folder(ROOT / "examples/bypass"), Method("best", gap=0)).start()
    world.run(4)
    overrule(world, *order)
    ((name, cost),), before = costs(snapshot(world)).items(), world.status()["benefit"]
    world.command(lift, name, owner="days")
    world.run(3)
    assert cost > 0
    assert cost == pytest.approx(world.status()["benefit"] - before)


def test_events_that_nobody_carries_have_a_reason():
    world = fork_world(
        files={
            "devices": "device,capacity,link\ns2,10,b\n",
            "events": "event,link,severity\ncrash,c,1\nflood,d,1\nearly,a,1\nmute,c,1\nbig,c,1\n",
            "messages": "message,size,events,weight\ncrash,10,crash,1\nflood,10,flood,1\n"
            "big,11,big,1\nearly,1,early,1\n",
        }
    )

    def reasons():
        return {entry["event"]: entry["reason"] for entry in uncarried(snapshot(world))}

    always = {"early": "unreachable", "mute": "no-message", "big": "too-large"}
    assert reasons() == always | {"flood": "outranked"}
    overrule(world, "ban", None, "crash")
    assert reasons() == always | {"crash": "overruled"}
    world.agents["s2"].kill()
    world.run(6)
    assert reasons()["flood"] == "offline"


def test_an_events_traffic_is_told_or_missed_link_by_link():
    flows = "flow,volume,route\nleft,600,a b c\nright,400,a b d\nlate,50,b c\n"
    world = fork_world(files={"flows": flows})
    assert audience(snapshot(world), "crash") == {
        "event": "crash",
        "upstream": ["s1", "s2"],
        "volume": 650,
        "devices": {"s1": ["crash"]},
        "told": 600,
        "missed": 50,
        "links": {
            "a": {"told": 600, "missed": 0},
            "b": {"told": 600, "missed": 50},
            "c": {"told": 600, "missed": 50},
        },
    }


def test_the_plan_as_geojson():
    world = fork_world(files={"nodes": ROADS["nodes"]})
    _, second, crash, _ = geojson(snapshot(world))["features"]
    assert second["geometry"] == {"type": "Point", "coordinates": [0.01, 0]}
    assert second["properties"]["texts"] == ["FLOOD"]
    assert crash["geometry"]["coordinates"] == [[[0.02, 0], [0.02, 0.01]]]
    assert crash["properties"]["devices"] == ["s1"]


def test_a_problem_folder_is_explained_too(tmp_path):
    folder = write_folder(
        tmp_path,
        devices="device,capacity\ni,1\n",
        messages="message,size\nm,1\nn,1\n",
        benefits="flow,message,device,benefit\nf,m,i,3\ng,m,i,4\nf,n,i,5\n",
    )
    world = World(read_folder(folder), Method("global-e")).start()
    world.run(3)
    assert [(f["flow"], f["adds"]) for f in why(world, "i", "m")["flows"]] == [("g", 4), ("f", 3)]
    assert audience(snapshot(world), "m")["devices"] == {"i": ["m"]}
    assert {f["geometry"] for f in geojson(snapshot(world))["features"]} == {None}
    overrule(world, "mark_critical", "n")
    assert (world.signs, costs(snapshot(world))) == ({"i": ("n",)}, {"critical/n": 2})

"""Events that an input switches on and off."""

import json

import pytest

from mbmap.catalogue.records import KEEP_S, TurnSetting, Verdict
from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.files.writer import write_scenario
from mbmap.operator import commands
from mbmap.protocol import topics
from mbmap.protocol.machine import Publish, Received
from mbmap.protocol.payloads import Count
from mbmap_coordinator.catalogue.sources import FolderSource
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World
from tests.support.commands import run_json, write_folder
from tests.support.stories import overrule

SITE = {
    "links": "link,from,to,travel_time\nroad,a,b,30\ndrive,b,c,20\n",
    "flows": "flow,volume,route\nvisitors,200,road drive\n",
    "devices": "device,capacity,link\njunction,20,road\ngate,10,drive\n",
    "events": "event,link,severity\nlot,drive,2\nbusy,drive,1\n",
    "messages": "message,size,events,weight,text\nlot-full,8,lot,1,LOT FULL\nbusy,4,busy,1,BUSY\n",
    "switches": "event,device,input,on,off\nlot,gate,cars,95,90\nbusy,gate,volume,600,400\n",
}


@pytest.fixture
def site(tmp_path):
    world = World(read_folder(write_folder(tmp_path, **SITE)), Method("local-e"), lease_s=8).start()
    world.run(4)
    return world


def texts(world):
    return {name: [s.text for s in box.sign] for name, box in world.agents.items() if box.sign}


def level(world, value):
    """As the box's own sensor gives it, with or without a broker."""
    box, data = world.agents["gate"], json.dumps({"input": "cars", "value": value}).encode()
    box._put(box.machine, Received(topics.device("gate", "count"), data))
    world.run(1.5)
    return texts(world)


FULL = {"junction": ["LOT FULL"], "gate": ["LOT FULL"]}


def test_a_level_switches_an_event_on_every_device_and_does_not_chatter(site):
    assert texts(site) == {}
    assert [level(site, cars) for cars in (94, 95, 91, 90, 94)] == [{}, FULL, FULL, {}, {}]
    level(site, 99)
    status = site.status()
    assert (status["settled"], status["alarms"]) == (True, [])
    assert status["devices"]["junction"]["messages"] == ["sensed:lot-full"]


def test_it_works_in_local_mode_too(site):
    site.command(commands.switch_mode, "local")
    assert [level(site, cars) for cars in (99, 0)] == [FULL, {}]


def test_a_count_switches_one_until_the_counter_falls_silent(site):
    site.count("gate", Count(6, 30))
    site.run(2)
    assert texts(site) == {"junction": ["BUSY"], "gate": ["BUSY"]}
    site.run(90)
    assert texts(site) == {}


def test_a_count_of_a_whole_night_does_not_hold_a_switch_all_day(site):
    site.count("gate", Count(6000, 8 * 3600))
    site.run(2)
    assert texts(site) == {"junction": ["BUSY"], "gate": ["BUSY"]}
    site.run(1200)
    assert texts(site) == {}


def test_with_no_coordinator_it_still_reaches_the_device_upstream(site):
    assert level(site, 99) == FULL
    site.coordinators[0].kill()
    site.run(30)
    assert [level(site, cars) for cars in (0, 99)] == [{}, FULL]


def test_with_no_broker_it_works_on_its_own_box_even_after_a_restart(site):
    site.network.stop(forget=True)
    site.agents["gate"].kill(power_cut=True)
    site.agents["gate"].start()
    assert [level(site, cars) for cars in (99, 0)] == [{"gate": ["LOT FULL"]}, {}]


def test_a_stop_beats_it_with_no_broker(site):
    overrule(site, "stop")
    site.network.stop(forget=True)
    assert level(site, 99) == {}


def test_an_ending_lasts_until_it_is_next_switched_on_and_a_ban_longer(site):
    level(site, 99)
    (name,) = (name for kind, name in site.leader().disk.feed_records if kind == "event")
    overrule(site, "ban", "junction", "sensed:lot-full")
    site.command(commands.end_event, name)
    assert [level(site, cars) for cars in (99, 0, 99)] == [{}, {}, {"gate": ["LOT FULL"]}]


def test_with_approval_on_it_waits_once_and_then_works_with_no_broker(site):
    site.command(commands.require_approval, True, owner="days")
    assert level(site, 99) == {}
    site.command(commands.approve, "sensed:lot-full", None, owner="days")
    assert [level(site, cars) for cars in (99, 0)] == [FULL, {}]

    source = FolderSource(site.scenario, TurnSetting(), (), b"")
    later = source.revisions(site.overview().catalogue, "", site.timeline.time + 2 * KEEP_S, {})
    assert not any(isinstance(record.body, Verdict) for record in later)  # it does not lapse
    site.network.stop(forget=True)
    assert level(site, 99) == {"gate": ["LOT FULL"]}


def test_a_retained_level_is_there_after_a_restart(site):
    data = b'{"input": "cars", "value": 100}'
    site.network.publish(None, Publish(topics.device("gate", "count"), data, retain=True))
    site.agents["gate"].kill()
    site.run(8)
    assert texts(site) == {}  # nobody knows any more
    site.agents["gate"].start()
    site.run(3)
    assert texts(site) == FULL


def test_check_warns_of_a_switched_event_that_nothing_tells(tmp_path):
    messages = "message,size,events,weight,text\nbusy,4,busy,1,BUSY\n"
    checked = run_json("check", write_folder(tmp_path, **SITE | {"messages": messages}))
    assert (checked["events"], checked["warnings"]) == (2, ["event 'lot' has no message"])


def test_switches_are_written_as_they_were_read(tmp_path):
    scenario = read_folder(write_folder(tmp_path, **SITE))
    write_scenario(scenario, tmp_path / "copy")
    assert (scenario.events, scenario.messages) == ([], [])
    assert read_folder(tmp_path / "copy").switches == scenario.switches


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("park,gate,cars,1,0", "unknown event 'park'"),
        ("lot,door,cars,1,0", "unknown device 'door'"),
        ("lot,gate,speed,,", "on and off must be two different numbers"),
        ("lot,gate,cars,5,5", "on and off must be two different numbers"),
        ("lot,gate,cars,many,5", "on 'many'"),
    ],
)
def test_a_faulty_switch_is_refused_with_its_line(tmp_path, line, cause):
    write_folder(tmp_path, **SITE | {"switches": f"event,device,input,on,off\n{line}\n"})
    with pytest.raises(InputError, match=f"switches.csv, line 2: {cause}"):
        read_folder(tmp_path)

"""Stories of folders that are edited, restored and copied, and of the broker's copy."""

from dataclasses import replace

import pytest

from mbmap.catalogue.records import KEEP_S, Record
from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import Event, Message
from mbmap.model.facts import Facts
from mbmap.operator.commands import end_event, stop
from mbmap.protocol import topics
from mbmap.protocol.clock import Now
from mbmap.protocol.codec import decode
from mbmap.protocol.machine import Effects, Publish
from mbmap.protocol.payloads import Beat, Epoch, Offer, Part
from mbmap_coordinator.catalogue.replicator import CatalogueReplicator
from mbmap_coordinator.database import Saved
from mbmap_coordinator.journal import Journal
from mbmap_lab.simulator.world import Disk
from tests.support.commands import FORK
from tests.support.stories import TOGETHER, announce, fork_scenario, fork_world, overrule

ONLY_FLOOD = {"s1": ("flood",), "s2": ()}


def without_crash(world):
    events = "event,link,severity\nflood,d,1\n"
    messages = "message,size,events,weight,text\nflood,10,flood,1,FLOOD\n"
    return replace(fork_scenario(events=events, messages=messages), edited=world.timeline.time)


def restart(world, box, disk, broker_forgets=False):
    box.kill()
    box.disk = disk
    if broker_forgets:
        world.network.stop(forget=True)
        world.network.is_up = True
    box.start()
    world.run(20)


def alarms(world):
    return " ".join(world.status()["alarms"])


@pytest.mark.parametrize("broker_forgets", [False, True])
def test_a_backup_brings_back_the_folders_event_and_not_what_an_operator_ended(broker_forgets):
    world = fork_world()
    box = world.coordinators[0]
    backup = box.disk
    restart(world, box, replace(backup, scenario=without_crash(world)))
    assert world.signs == ONLY_FLOOD
    world.command(end_event, "flood")
    world.run(1)
    restart(world, box, backup, broker_forgets)
    assert world.signs == {"s1": ("crash",), "s2": ()}
    assert ("about event 'flood' that was never stored" in alarms(world)) == broker_forgets
    assert {device["mode"] for device in world.status()["devices"].values()} == {"global"}


def test_after_a_wiped_database_a_device_is_sent_the_catalogue_once():
    world = fork_world()
    announce(world, "ice")
    world.run(1)
    world.command(end_event, "ice")
    world.run(1)
    restart(
        world, world.coordinators[0], Disk(world.scenario, Epoch(0, "new")), broker_forgets=True
    )
    sent = []
    world.network.taps.append(sent.append)
    world.run(120)
    inbox = (decode(m.payload, Beat | Offer | Part) for m in sent if m.topic.endswith("s1/inbox"))
    assert ({type(payload) for payload in inbox}, world.signs) == ({Beat}, TOGETHER)


def test_a_standby_with_an_older_folder_does_not_undo_an_edit():
    world = fork_world(coordinators=2)
    first, second = world.coordinators
    second.kill()
    restart(world, first, replace(first.disk, scenario=without_crash(world)))
    restart(world, second, second.disk)
    assert "coordinator c2 has an older folder" in alarms(world)
    first.kill()
    world.run(20)
    assert (world.leader(), world.signs) == (second, ONLY_FLOOD)
    assert "coordinator c2 has an older folder" in alarms(world)

    saved_again = replace(world.scenario, edited=world.timeline.time)
    restart(world, second, replace(second.disk, scenario=saved_again))
    assert (world.signs, alarms(world)) == (TOGETHER, "")


@pytest.mark.parametrize("freezes", [False, True])
def test_a_leader_that_missed_anothers_edit_does_not_take_it_for_a_restored_backup(freezes):
    world = fork_world(coordinators=2)
    (first, second), retained = world.coordinators, world.network.retained
    for name in "abcd":  # so that the edit is small enough to be published as a change
        announce(world, name, start_s=9000, end_s=9900)
    world.run(1)
    second.kill()
    restart(world, first, replace(first.disk, scenario=without_crash(world)))
    first.kill()
    missed = {topic: retained.pop(topic) for topic in [*retained] if "/revision-" in topic}
    second.start()
    world.run(0.001)
    assert missed
    if freezes:  # while it waits for the broker, which it has asked in vain
        world.run(1)
        second.is_frozen = True
        world.run(3)
        for topic, payload in missed.items():
            world.network.publish(None, Publish(topic, payload, retain=True))
        world.run(1)
        second.thaw()
    else:
        retained |= missed
    world.run(20)
    assert (world.leader(), world.signs) == (second, ONLY_FLOOD)


def test_a_leader_that_knows_its_folder_to_be_old_brings_nothing_back():
    world = fork_world(coordinators=2)
    first, second = world.coordinators
    second.kill()
    edited = fork_scenario(events="event,link,severity\ncrash,c,3\nflood,d,1\n")
    restart(world, first, replace(first.disk, scenario=replace(edited, edited=world.timeline.time)))
    restart(world, second, second.disk)
    second.kill()
    restart(world, first, replace(first.disk, scenario=without_crash(world)))
    first.kill()
    restart(world, second, second.disk, broker_forgets=True)
    assert world.leader() is second
    assert {name for shown in world.signs.values() for name in shown} == {"flood"}


def test_a_standby_with_a_newer_folder_says_so_and_uses_it_once_it_leads():
    world = fork_world(coordinators=2)
    leader = world.leader()
    (standby,) = (box for box in world.coordinators if box is not leader)
    restart(world, standby, replace(standby.disk, scenario=without_crash(world)))
    assert ("will use it if it leads" in alarms(world), world.signs) == (True, TOGETHER)
    leader.kill()
    world.run(10)
    assert (alarms(world), world.signs) == ("", ONLY_FLOOD)


def test_a_clone_of_the_leader_becomes_its_standby_with_an_alarm():
    world = fork_world(coordinators=2)
    leader = world.leader()
    (clone,) = (box for box in world.coordinators if box is not leader)
    restart(world, clone, leader.disk)
    assert len({box.disk.epoch.coordinator for box in world.coordinators}) == 2
    assert "two coordinators had one id" in alarms(world)
    sessions = dict(world.network.sessions)
    world.run(30)
    assert (world.network.sessions, world.signs) == (sessions, TOGETHER)
    assert world.status()["coordinator"] == {"online": True, "algorithm": "global-e", "standbys": 1}


def test_an_operators_event_or_override_that_loses_its_place_raises_an_alarm():
    world = fork_world()
    announce(world, "ice", "d")
    overrule(world, "blank", "s2")
    renamed = fork_scenario(
        links=FORK["links"].replace("d,3", "e,3"),
        flows=FORK["flows"].replace("b d", "b e"),
        events=FORK["events"].replace("d,d", "d,e"),
        devices=FORK["devices"].replace("s2", "s3"),
    )
    box = world.coordinators[0]
    restart(world, box, replace(box.disk, scenario=renamed))
    assert "event 'ice' lies on link 'd', which the folder lacks" in alarms(world)
    assert "override blank/s2 names a device" in alarms(world)
    world.command(end_event, "ice")
    world.run(2)
    assert "'ice'" not in alarms(world)


def test_a_command_that_has_ended_by_the_coordinators_clock_is_not_called_stored():
    world = fork_world()
    slow = world.timeline.time - 3600
    command = world.command(lambda fleet, _: stop(fleet, slow + 1800, slow, owner="nights"))
    world.run(2)
    assert (command.stored, world.signs) == (False, TOGETHER)


def test_a_change_that_nobody_can_read_is_taken_off_the_broker():
    world = fork_world()
    world.network.publish(None, Publish(topics.change("bad"), b"\x92\x01\xc0", retain=True))
    world.run(1)
    assert topics.change("bad") not in world.network.retained


def test_a_copy_that_an_earlier_release_has_stripped_does_not_win():
    whole = Record(Event("e", ("c",), end=9.0, facts=Facts("crash")), 1, "operator")
    stripped = Record(Event("e", ("c",), end=9.0), 1, "operator")
    for order in (whole, stripped), (stripped, whole):
        assert list(Catalogue(order)) == [whole]


def test_the_base_is_renewed_when_a_changes_tombstone_is_forgotten():
    catalogue, out, message = Catalogue(), Effects(Now(0, 0, True)), Message("m", 1, ())
    own = CatalogueReplicator(catalogue, Journal(Saved("c"), catalogue))
    own.take_base([catalogue.revision(message, "folder", 0)], True, out)
    own.take_change("t", [catalogue.revision(message, "folder", 1, ended=True)], None, out)
    own.publish(out)
    assert out.list == []
    own.forget(2 * KEEP_S)
    own.publish(out)
    own.take_base([], True, out)
    assert [(m.topic, bool(m.payload)) for m in out.list] == [
        ("catalogue/base", True),
        ("catalogue/t", False),
    ]

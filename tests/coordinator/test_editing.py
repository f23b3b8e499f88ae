"""An operator corrects an event, or takes a command back, in a simulated fleet."""

import pytest

from mbmap.catalogue.records import DAY_S, KEEP_S, TurnSetting
from mbmap.catalogue.replica import Catalogue
from mbmap.errors import InputError
from mbmap.model.entities import Event, Message
from mbmap.model.overrides import Override
from mbmap.operator import commands
from mbmap.operator.commands import edit_event
from mbmap.operator.status import not_blank, what_it_meets
from mbmap_coordinator.catalogue.sources import FolderSource
from tests.coordinator.feeds.test_polling import Story, zones
from tests.support.commands import write_folder
from tests.support.feeds import ROADS
from tests.support.stories import TOGETHER, announce, fork_scenario, fork_world, overrule


@pytest.fixture
def roads(tmp_path):
    return write_folder(tmp_path / "roads", **ROADS)


def texts(world, after_s=3):
    world.run(after_s)
    return {shown.text for box in world.agents.values() for shown in box.sign}


def test_a_correction_leaves_one_spelling_and_an_extension_keeps_the_critical_mark():
    world = fork_world()
    event = Event("ice", ("c",), 0.1, end=world.timeline.time + 60)
    typo = Message("ice", 10, ("ice",), text="ICE ON RAOD")
    world.command(commands.add_event, event, typo, owner="days", critical=True)
    assert texts(world) == {"ICE ON RAOD"}
    world.command(edit_event, "ice", owner="nights", text="ICE ON ROAD")
    assert texts(world) == {"ICE ON ROAD"}
    world.command(edit_event, "ice", owner="nights", end=world.timeline.time + 120)
    assert texts(world, 90) == {"ICE ON ROAD"}
    assert [(o["id"], o["owner"]) for o in world.status()["overrides"]] == [
        ("critical/ice", "days")
    ]
    with pytest.raises(InputError, match="the end has passed"):
        world.command(edit_event, "ice", end=world.timeline.time - 1)
    assert texts(world, 40) == {"CRASH", "FLOOD"}
    with pytest.raises(InputError, match="event 'ice' is over"):
        world.command(edit_event, "ice", text="TOO LATE")


def test_a_reworded_event_of_a_feed_keeps_its_pin_and_still_ends_with_the_feed(roads):
    story = Story(roads, zones("c"))
    overrule(story, "pin", "s2", story.agents["s1"].sign[0].id if story.signs["s1"] else "f:c~full")
    story.command(edit_event, "f:c", owner="days", text="PAVING")
    assert (texts(story), story.signs["s2"]) == ({"PAVING"}, ("f:c",))
    story.after(5, zones("c").replace('["c"]', '["Other Road"]'))
    catalogue = story.operator_view().catalogue
    assert [message.text for message in catalogue.messages_about("f:c")] == ["PAVING"]
    assert story.after(5, zones()) == set()


def test_an_extended_event_of_a_feed_outlasts_it_but_gains_no_approval(roads):
    story = Story(roads, zones("c"))
    shown, end = texts(story), story.timeline.time + 60
    story.command(commands.require_approval, True, owner="days")
    story.run(1)
    with pytest.raises(InputError, match="none of its texts is approved"):
        story.command(edit_event, "f:c", owner="days", end=end)
    story.command(commands.require_approval, False, owner="days")
    story.run(1)
    story.command(edit_event, "f:c", owner="days", end=end)
    story.after(5, zones())
    assert texts(story) == shown != set()
    assert texts(story, 60) == set()


def test_a_rewording_is_kept_for_as_long_as_the_folder_has_its_event():
    world = fork_world()
    sent = world.command(edit_event, "crash", owner="days", text="COLLISION")
    assert texts(world) == {"COLLISION", "FLOOD"}
    catalogue, later = Catalogue(sent.records), world.timeline.time + KEEP_S + DAY_S / 2
    source = FolderSource(fork_scenario(), TurnSetting(), (), b"")
    catalogue.merge([*source.revisions(catalogue, "c", later, {})])
    catalogue.forget(later + 3 * DAY_S)
    assert [message.text for message in catalogue.messages_about("crash")] == ["COLLISION"]


def test_an_approval_can_be_taken_back(roads):
    story = Story(roads, zones("c"))
    shown = next(one for box in story.agents.values() for one in box.sign)
    story.command(commands.require_approval, True, owner="days")
    with pytest.raises(InputError, match="nobody has approved or rejected"):
        story.command(commands.take_back, shown.id, None, owner="days")
    story.command(commands.approve, shown.id, None, owner="days")
    assert texts(story) == {shown.text}
    story.command(commands.take_back, shown.id, None, owner="days")
    assert texts(story) == set()
    assert shown.text in [held["text"] for held in story.status()["approval"]["pending"]]


def test_undoing_puts_back_what_a_command_replaced_unless_it_cannot():
    def undone(send):
        before = world.operator_view().catalogue.copy()
        pairs = [(before.get(record.key), record) for record in send().records]
        world.run(1)
        records = commands.undo(world.operator_view(), pairs, world.timeline.time)
        if records is not None:
            world.command(lambda *_: records)
            world.run(3)
        return records is not None

    world = fork_world()
    assert undone(lambda: announce(world, "ice"))
    assert world.signs == TOGETHER
    overrule(world, "stop", for_s=600, owner="days")
    first = world.status()["overrides"][0]
    assert undone(lambda: overrule(world, "stop", for_s=7200))
    (stop,) = world.status()["overrides"]
    assert (stop["owner"], stop["end"]) == ("days", first["end"])
    assert not undone(lambda: world.command(commands.end_event, "crash"))


def test_a_stop_names_what_it_replaces_and_the_devices_that_may_still_be_lit():
    world = fork_world()
    world.agents["s1"].kill()
    world.run(3)
    stop = Override("stop", 0)
    lit = not_blank(world.operator_view(), stop, world.timeline.time)
    assert lit == {"s1": "offline", "s2": "unconfirmed"}
    overrule(world, "stop", owner="days")
    fleet, now = world.operator_view(), world.timeline.time
    assert not_blank(fleet, stop, now) == {"s1": "offline"}
    for owner, lasts_s, note in [
        ("nights", 60, "lasts longer, and so stands"),
        ("nights", 7200, "it replaces the stop by days"),
        ("days", 60, "it shortens the stop by days"),
    ]:
        records = commands.stop(fleet, now + lasts_s, now, owner=owner)
        assert note in what_it_meets(fleet.catalogue, records, now)

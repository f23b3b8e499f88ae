"""A simulated fleet whose coordinator writes a real database."""

import csv
import io
import time

import pytest

from mbmap.errors import InputError
from mbmap.files.times import format_time, parse_when
from mbmap.model.entities import Event, Message
from mbmap.operator.commands import add_event, end_event
from mbmap_coordinator.audit.history import WRITTEN_S, history, period
from tests.support.commands import run
from tests.support.stories import fork_scenario, overrule


@pytest.fixture
def world(recorded):
    return recorded(fork_scenario())


def say(world, text, owner, for_s=600):
    event = Event("ice", ("c",), 9, end=world.timeline.time + for_s)
    world.command(add_event, event, Message("ice", 10, ("ice",), text=text), owner=owner)
    world.run(3)
    return world.timeline.time


def shown(folder, time):
    (span,) = history(folder, "s1", time)["spans"]
    return span["state"], [(m["text"], m["source"], m["owner"]) for m in span["messages"]]


def test_history_has_the_text_of_the_time_and_on_whose_word(world, tmp_path):
    first = world.timeline.time
    second, third = say(world, "ICE", "nights"), say(world, "BLACK ICE", "days")
    world.command(end_event, "ice", owner="lates")
    world.run(3)
    overrule(world, "blank", "s1", owner="earlies")
    assert shown(tmp_path, first - 60) == ("unrecorded", [])
    assert shown(tmp_path, first) == ("online", [("CRASH", "folder", None)])
    assert shown(tmp_path, second) == ("online", [("ICE", "operator", "nights")])
    assert shown(tmp_path, third) == ("online", [("BLACK ICE", "operator", "days")])
    last = history(tmp_path, "s1", first, world.timeline.time)["spans"][-1]
    assert (last["messages"], last["overrides"][0]["owner"]) == ([], "earlies")


def test_a_lost_device_keeps_the_text_that_it_last_heard_until_its_expiry(world, tmp_path):
    said = say(world, "ICE", "nights", for_s=30)
    world.agents["s1"].kill()
    world.run(6)
    assert shown(tmp_path, say(world, "BLACK ICE", "days")) == (
        "lost",
        [("ICE", "operator", "nights")],
    )
    assert shown(tmp_path, said + 28) == ("lost", [])


def test_history_owns_up_to_the_time_when_the_coordinator_was_down(world, tmp_path):
    up = world.timeline.time
    world.run(70)
    world.coordinators[0].kill()
    world.run(20)
    down = world.timeline.time - 5
    world.coordinators[0].start()
    world.run(8)
    states = [shown(tmp_path, t)[0] for t in (up, down, world.timeline.time, down + 1000)]
    assert states == ["online", "unrecorded", "online", "unrecorded"]


def test_an_override_that_lapsed_while_nobody_listened_is_not_listed(world, tmp_path):
    overrule(world, "blank", "s1", for_s=30)
    world.coordinators[0].kill()
    now = world.timeline.time
    spans = history(tmp_path, "s1", now, now + 60)["spans"]
    assert [len(span["overrides"]) for span in spans] == [1, 0]


def test_a_period_stops_at_the_present_and_waits_for_the_log():
    assert period(100, None, 1000) == (100, 100, 0)
    assert period(100, 5000, 1000) == (100, 1000, pytest.approx(WRITTEN_S))
    with pytest.raises(InputError, match="still to come"):
        period(5000, None, 1000)


def test_times_from_now(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 10_000)
    assert [parse_when(text).at(10_000) for text in ("+1h30m", "-1.5m", "now")] == [
        15_400,
        9910,
        10_000,
    ]
    with pytest.raises(InputError, match="needs a sign"):
        parse_when("30m")


def test_csv_lists_every_change_and_keeps_text_from_being_a_formula(world, tmp_path):
    start = format_time(world.timeline.time)
    end = format_time(say(world, '=1,"2"', "@nights"))
    result = run("history", "s1", "--state", tmp_path, "--at", start, "--until", end, "--csv")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [(row["text"], row["owner"]) for row in rows] == [
        ("CRASH", ""),
        ('\'=1,"2"', "'@nights"),
    ]
    assert (rows[0]["start"], rows[0]["end"], rows[1]["end"]) == (start, rows[1]["start"], end)
    said = run("history", "s1", "--state", tmp_path, "--at", end).stdout
    assert said == f'{end[:19]}Z  online\n    ice "=1,"2""  (operator @nights)\n'


def test_bad_questions_get_one_clear_error(world, tmp_path):
    (tmp_path / "junk").mkdir()
    (tmp_path / "junk/coordinator.sqlite").write_text("junk" * 100)
    for cause, arguments in {
        "has no device 's9'": ["s9", "--state", tmp_path],
        "ends before it starts": ["s1", "--state", tmp_path, "--until", "-1h"],
        "not a coordinator's state folder": ["s1", "--state", tmp_path / "none"],
        "not a database": ["s1", "--state", tmp_path / "junk"],
        "before 1970": ["s1", "--state", tmp_path, "--at", "1969-01-01T00:00:00Z"],
        "name a --broker": ["s1"],
    }.items():
        result = run("history", "--at", "-1m", *arguments)
        assert (result.exit_code, cause in result.stderr) == (1, True), result.stderr

"""The report on a period of a simulated fleet of signs."""

import csv
import time
from zoneinfo import ZoneInfo

import pytest

from mbmap.files.times import format_time
from mbmap.model.entities import Event, Message, worded_messages
from mbmap.operator.commands import add_event, end_event
from mbmap_coordinator.audit.history import history
from mbmap_coordinator.audit.report import report
from mbmap_coordinator.audit.report_page import as_page, findings
from tests.support.commands import run
from tests.support.freeway import blocked, event, freeway
from tests.support.stories import overrule

WARNING = "CRASH / 1 MILE AHEAD / LEFT LANE BLOCKED"


@pytest.fixture
def world(recorded):
    return recorded(freeway(reading_cost=0.15))


def add(world, one, text=None, owner="nights"):
    (message,) = [Message(one.id, 9, (one.id,), text=text)] if text else worded_messages([one])
    world.command(add_event, one, message, owner=owner)
    return world.timeline.time


def until_now(world, folder, start):
    end = world.timeline.time
    world.run(2)  # for the log to be written
    return report(folder, start, end)


def test_it_has_what_was_shown_on_whose_word_and_how_soon(world, tmp_path):
    overrule(world, "stop", for_s=23)
    start = add(world, blocked())
    world.run(40)
    overrule(world, "pin", "last", "crash@sign", owner="days", wait_s=10)
    world.command(end_event, "crash", owner="lates")
    world.run(5)
    found = until_now(world, tmp_path, start - 1)
    own = [showing for showing in found.shown if showing.device == "last"]
    assert [(s.text, s.place, s.owner, s.overrides) for s in own] == [
        (WARNING, "I-94 east at Hwy 280", "nights", overrides)
        for overrides in ("", "pinned by days")
    ]
    assert [s.end - s.start for s in own] == pytest.approx([20, 10], abs=1.5)
    (crash,) = found.events
    assert crash.title == "Crash on I-94 east at Snelling Ave: left lane blocked"
    assert (crash.seconds_to_sign, crash.end - crash.start) == pytest.approx((20, 50), abs=1.5)

    within = report(tmp_path, start + 25, start + 30)
    assert {(s.start, s.end) for s in within.shown} == {(start + 25, start + 30)}
    assert not any("From event" in line for line in findings(within))  # it began earlier
    assert report(tmp_path, start + 53, start + 54).events == []


def test_an_event_that_was_never_told_has_a_reason(world, tmp_path):
    start = add(world, event("works", "e4", "roadworks", 1, closed="some", lanes_closed=1))
    add(world, event("shut", "e4", "roadworks", 5, closed="all"))
    world.run(3)
    add(world, event("within", "e4", "roadworks", 1, closed="shoulder"))
    add(world, event("slight", "e5", "debris", 0.01))
    add(world, event("shoulder", "n0", "stall", 1, closed="shoulder"))
    add(world, blocked("beyond", "w0"))
    add(world, blocked("tomorrow", start=start + 86_400))
    world.run(3)
    found = until_now(world, tmp_path, start - 1)
    assert {e.event: e.why_untold for e in found.events if e.event != "works"} == {
        "shut": "",
        "within": "Told in its place: Roadworks on I-94 east at Snelling Ave: all lanes closed.",
        "slight": "A device could have told it, and none did.",
        "shoulder": "Every sign before it is too far off for such an event.",
        "beyond": "No device stands before it.",
    }


def test_a_failed_or_lost_sign_is_not_available_and_shows_nothing_known(world, tmp_path):
    start = world.timeline.time
    world.run(50)
    world.agents["first"].kill()
    world.agents["last"].output_is_broken = True
    add(world, blocked())
    world.run(50)
    found = until_now(world, tmp_path, start)
    devices = {device.device: device for device in found.devices}
    assert devices["feeder"].share == 1
    assert (devices["last"].failed_s, devices["first"].lost_s) == pytest.approx((50, 50), abs=5)
    assert devices["last"].share == pytest.approx(0.5, abs=0.05)
    assert {showing.device for showing in found.shown} == {"feeder"}
    (span,) = history(tmp_path, "last", start + 90)["spans"]
    assert (span["state"], span["trouble"], span["confirmed"]) == ("online", "failed", False)


def test_a_restart_is_owned_up_to_and_doubles_no_event(world, tmp_path):
    start = add(world, blocked("long"))
    add(world, blocked("short", "e1", end=start + 80))
    world.run(70)
    world.coordinators[0].kill()
    world.run(30)
    world.coordinators[0].start()
    world.run(20)
    found = until_now(world, tmp_path, start - 1)
    assert [(e.event, e.end is None) for e in found.events] == [("long", True), ("short", False)]
    assert max(e.seconds_to_sign for e in found.events) < 2
    assert 30 <= found.unrecorded_s <= 100
    assert [d.unrecorded_s for d in found.devices] == pytest.approx([found.unrecorded_s] * 3)
    assert findings(found)[0].startswith("This coordinator has no record of")


def test_the_command_writes_a_page_and_csv_in_which_text_stays_text(world, tmp_path, monkeypatch):
    start = add(world, Event("ice", ("e4",), 9), "=ICE <B>", owner="@nights")
    world.run(10)
    monkeypatch.setattr(time, "time", lambda: world.timeline.time)
    period = "--from", format_time(start - 1), "--until", "-3s"
    said = run("report", "--state", tmp_path, *period, "--out", tmp_path / "out").stdout
    assert "1 event: 1 told, and 0 never told." in said
    assert "The 3 devices worked 100% of the recorded time" in said
    with (tmp_path / "out/report-shown.csv").open() as file:
        assert {(r["text"], r["owner"]) for r in csv.DictReader(file)} == {
            ("'=ICE <B>", "'@nights")
        }
    page = (tmp_path / "out/report.html").read_text()
    assert ("=ICE &lt;B&gt;" in page, "<B>" in page) == (True, False)
    assert "CST on 31 Dec" in as_page(report(tmp_path, start, start + 1), ZoneInfo("US/Central"))

    for cause, arguments in {
        "ends before it starts": ["--from", "-1h", "--until", "-2h"],
        "still to come": ["--from", "+1h"],
        "cannot write": ["--until", "-3s", "--out", tmp_path / "out/report.html/in"],
    }.items():
        result = run("report", "--state", tmp_path, *arguments)
        assert (result.exit_code, cause in result.stderr) == (1, True), result.stderr

"""What `why` says of signs: texts, roads and drivers, with no id and no bare number."""

import pytest

from mbmap.errors import InputError
from mbmap_coordinator.explain.uncarried import uncarried
from mbmap_coordinator.explain.why import why
from mbmap_coordinator.feeds.opening import open_feeds
from tests.coordinator.test_signs import snapshot, started
from tests.support.feeds import iris
from tests.support.freeway import blocked, event, freeway
from tests.support.stories import overrule

CRASH = "the crash on I-94 east at Snelling Ave"


def said(world, device, asked):
    return why(snapshot(world), device, asked)["summary"]


def test_why_speaks_of_texts_roads_and_drivers():
    fog, stall = event("x2", "n0", "fog", 3), blocked("x3", "e5", what="stall", severity=0.2)
    world = started(freeway([blocked("x1"), fog, stall], reading_cost=0.15))
    answer = why(snapshot(world), "last", "x1")
    assert (answer["message"], answer["place"]) == ("x1@sign", "I-94 east at Hwy 280")
    assert answer["text"] == "CRASH / 1 MILE AHEAD / LEFT LANE BLOCKED"
    assert answer["flows"][0]["route"].startswith("from I-94 east at")
    assert answer["summary"] == (
        f"This is the last sign before {CRASH}, and so must warn. It helps 5,500 vehicles an hour."
    )
    assert said(world, "first", "x1") == (
        f'Those drivers already read "{answer["text"]}" on last (I-94 east at Hwy 280).'
    )
    assert said(world, "first", "x3") == (
        "It would help 3,000 vehicles an hour bound for the stall on I-94 east at Dale St, but too"
        " little to be worth a reading by all 4,000 vehicles an hour that pass."
    )
    assert said(world, "last", "x3").endswith(
        f'but the device shows "{answer["text"]}", as the last sign before {CRASH}.'
    )
    assert why(snapshot(world), "last", "x2")["reason"] == "no-traffic"
    overrule(world, "pin", "last", "x3@sign")
    assert said(world, "last", "x1").endswith(", which is pinned.")
    with pytest.raises(InputError, match="no message or event has that id"):
        said(world, "first", "x9")


def test_works_within_a_closure_are_told_by_that():
    works = event("x1", "e4", "roadworks", 1, closed="some", lanes_closed=1)
    world = started(freeway([works, event("x2", "e4", "roadworks", 5, closed="all")]))
    wider = '"Roadworks on I-94 east at Snelling Ave: all lanes closed" in its place.'
    assert said(world, "last", "x1") == f"Signs tell {wider}"
    assert [one["summary"] for one in uncarried(snapshot(world))] == [f"Drivers are told {wider}"]


def test_why_follows_a_second_listing_to_the_one_that_is_told(tmp_path):
    scenario = freeway()
    scenario.traffic.positions.update({f"E{i}": (0.0145 * i, 0.0) for i in range(7)})
    (tmp_path / "f.xml").write_text(iris({"lon": 0.0598, "road": "I-94", "impact": ".!..."}))
    (tmp_path / "feeds.toml").write_text('[feed.f]\nfile = "f.xml"\n[feed.g]\nfile = "f.xml"')
    world = started(scenario, feeds=open_feeds(None, tmp_path, scenario))
    answer = why(snapshot(world), "last", "g:i")
    assert (answer["message"], answer["carried"]) == ("f:i@sign", True)
    assert answer["summary"].endswith("Two feeds list this event, and it is told once.")

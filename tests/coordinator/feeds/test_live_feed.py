"""What one poll after another lists, and one incident under two ids."""

import json
import random
from collections import Counter

import pytest

from mbmap.files.folder import read_folder
from mbmap.model.entities import Event, Message
from mbmap.model.facts import Facts
from mbmap_coordinator.catalogue.sources import Listing
from mbmap_coordinator.feeds.duplicates import duplicates, each_once
from mbmap_coordinator.feeds.opening import open_feeds
from tests.support.feeds import iris, links, work_zone, wzdx

NOW = 1_800_000_000


@pytest.fixture
def poll(roads):
    (roads / "feeds.toml").write_text('[feed.f]\nfile = "f"\ntimezone = "UTC"')
    (feed,) = open_feeds(None, roads, read_folder(roads))

    def poll(document, time=NOW):
        (roads / "f").write_text(document)
        return feed.poll(time)

    return poll


def staggered(count):
    dice = random.Random(1)
    starts = (NOW + dice.randrange(10**6) for _ in range(count))
    return [
        work_zone(str(n), dice.choice("abcd"), start=start, end=start + dice.randrange(10**6))
        for n, start in enumerate(starts)
    ]


def test_staggered_work_zones_make_few_messages_each(poll):
    bodies = poll(wzdx(*staggered(600))).listing.bodies
    told = Counter(name for body in bodies if isinstance(body, Message) for name in body.events)
    assert len(told) == 600
    assert max(told.values()) <= 11
    assert len(bodies) < 4 * 600


def test_what_has_not_changed_is_the_very_same_object(poll):
    zones = staggered(100)
    before = poll(wzdx(*zones)).listing.bodies
    zones[7]["properties"]["vehicle_impact"] = "all-lanes-closed"
    after = poll(json.dumps(json.loads(wzdx(*zones)), sort_keys=True)).listing.bodies
    changed = [body for body in after if body not in before]
    assert {id(body) for body in after} - set(map(id, before)) == set(map(id, changed))
    assert [body.id for body in changed if isinstance(body, Event)] == ["f:7"]


def test_pending_work_is_listed_until_it_should_have_begun(poll):
    document = wzdx(work_zone("w", "c", start=NOW + 60, event_status="pending"))
    first = poll(document)
    assert (first.listing.bodies[0].facts.status, first.moves_at) == ("planned", NOW + 60)
    assert not poll(document, NOW + 60).listing.bodies


@pytest.mark.parametrize(
    ("again", "pause_s", "earlier"),
    [({}, 600, ("f:old",)), ({}, 7200, ()), ({"lon": 0.005}, 600, ())],
    ids=["the same", "too late", "elsewhere"],
)
def test_an_incident_that_returns_under_a_new_id_is_known(poll, again, pause_s, earlier):
    poll(iris({"name": "old"}))
    poll(iris(), NOW + 1)
    assert poll(iris({"name": "new"} | again), NOW + pause_s).listing.names == {"f:new": earlier}


def event(name, what="crash", on="a", offset_m=100, start=0, end=None, **facts):
    return Event(name, tuple(on), 2, start, end, facts=Facts(what, **facts), offset_m=offset_m)


NAMED = {"road": "I-1", "direction": "east", "place": "Elm St"}


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        (event("x:1"), event("y:1", offset_m=400, start=900), True),
        (event("y:1", closed="some"), event("x:1", "incident"), True),
        (event("x:1", **NAMED), event("y:1", on="b", **NAMED), True),
        (event("x:2"), event("x:1", status="reported"), True),
        (event("y:1", "roadworks", "ab", end=9e4), event("x:1", "closure", end=8e4), True),
        (event("x:1"), event("x:2"), False),
        (event("x:1"), event("y:1", offset_m=900), False),
        (event("x:1"), event("y:1", start=7200), False),
        (event("x:1"), event("y:1", "debris"), False),
        (event("x:1"), event("y:1", part="exit"), False),
        (event("x:1", "roadworks", end=9e4), event("y:1", "roadworks", start=5e4, end=2e5), False),
        (event("x:1", "closure", closed="all"), event("y:1", "closure", closed="some"), False),
        (event("x:1", "alert"), event("y:1", "alert"), False),
    ],
)
def test_of_one_incident_the_better_listing_is_kept(one, other, is_same):
    assert duplicates([other, one]) == ({other.id: one.id} if is_same else {})


def test_a_duplicate_leaves_with_its_messages_until_the_better_listing_is_over():
    def listing(own):
        return Listing((own, Message(f"{own.id}~m", 1, (own.id,))), {own.id: ()})

    listings = {"x": listing(event("x:1", end=50)), "y": listing(event("y:1")), "z": None}
    once = each_once(listings, (), (), 10)
    assert (once["x"].names, once["y"].bodies, once["z"]) == ({"x:1": ("y:1",)}, (), None)
    assert each_once(listings, (), (), 60) == listings
    assert each_once(listings, {"y:1"}, (), 10)["y"].bodies == listings["y"].bodies


def test_an_incident_that_the_folder_has_from_another_feed_is_not_written_again(read, roads):
    read(iris({}), "--write", "--name", "state")
    report = read(iris({"name": "again"}, {"name": "other", "lon": 0.005}), "--write")
    assert links(report) == {"again": None, "other": "a"}
    assert report["events"][0]["reason"] == "it is the same event as state:i"
    assert [event.id for event in read_folder(roads).events] == ["state:i", "x:other"]

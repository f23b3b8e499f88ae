"""An event as an operator gives it."""

import pytest

from mbmap.errors import InputError
from mbmap.model.entities import Scope
from mbmap.operator.announcement import Announcement, stated_facts
from tests.support.freeway import LINKS

SNELLING = LINKS[4]  # three lanes, and a mile long


def bodies(offset_m=None, text=None, scope=None, **facts):
    given = {"facts": stated_facts(facts), "text": text, "offset_m": offset_m, "scope": scope}
    return Announcement(id="x", links=() if scope else ("e4",), **given).bodies(SNELLING)


def test_the_link_gives_the_road_the_place_and_the_lanes_that_set_the_severity():
    event, message = bodies(what="Accident", lanes_closed=1, side="left")
    assert message.worded
    assert message.text == "Crash on I-94 east at Snelling Ave: left lane blocked"
    assert event.severity > bodies(what="crash", lanes_closed=1, lanes=6)[0].severity


def test_works_close_a_lane_where_a_crash_blocks_it():
    assert bodies(what="roadworks", lanes_closed=2)[1].text.endswith("2 lanes closed")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"side": "left"}, "needs `what`"),
        ({"what": "crash", "side": "left"}, "a side needs"),
        ({"what": "crash", "closed": "all", "side": "left"}, "a side needs"),
        ({"what": "crash", "lanes_closed": 3}, "none of the 3 lanes"),
        ({"what": "crash", "offset_m": 2000}, "beyond the end"),
        ({"what": "closure"}, "what is closed"),
        ({"what": "detour"}, "give a text"),
        ({"what": "speed_limit"}, "its limit"),
        ({"what": "fog", "scope": Scope()}, "needs a text"),
        ({}, "needs a text"),
    ],
)
def test_facts_that_no_sign_could_tell_truly_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        bodies(**given)


def test_an_operator_may_know_of_more_lanes_than_the_network_does():
    assert bodies(what="crash", lanes_closed=3, lanes=4)[0].facts.closed == "some"

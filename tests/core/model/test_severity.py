import pytest

from mbmap.errors import InputError
from mbmap.model.facts import WHATS, Facts
from mbmap.model.severity import Scale, severity_of


def lanes(closed, of, what="roadworks", **facts):
    return severity_of(Facts(what, closed="some", lanes_closed=closed, lanes=of, **facts))


def test_severity_follows_the_capacity_that_is_lost():
    assert [lanes(1, 2), lanes(1, 3), lanes(2, 3), lanes(3, 4)] == [3.6, 3.04, 4.32, 4.48]


@pytest.mark.parametrize("what", ["roadworks", "crash"])
@pytest.mark.parametrize("total", range(2, 10))
def test_each_further_lane_weighs_more_and_a_closed_road_most(what, total):
    steps = [lanes(closed, total, what) for closed in range(1, total)]
    assert steps == sorted(steps)
    assert severity_of(Facts(what, closed="shoulder")) < steps[0]
    assert steps[-1] < severity_of(Facts("roadworks", closed="all"))


def test_danger_adds_and_doubt_takes_away():
    reported = lanes(1, 3, "crash", status="reported")
    assert lanes(1, 3) < lanes(1, 3, "crash") > reported
    assert severity_of(Facts("wrong_way")) == 10


@pytest.mark.parametrize("part", ["main", "exit", "street"])
@pytest.mark.parametrize("advice", ["detour", "speed_limit"])
def test_a_closure_ranks_above_its_advice_whatever_the_source_says(part, advice):
    closure = severity_of(Facts("closure", part=part, closed="all"), stated="minor")
    assert closure > severity_of(Facts(advice, closed="all"), stated="extreme")


def test_the_sources_rating_counts_only_where_the_facts_say_nothing():
    rated = {what for what in WHATS if severity_of(Facts(what), stated="extreme") == 10}
    assert rated == {"alert", "incident", "wrong_way"}


def test_the_scale_is_the_users():
    scale = Scale(major=20, extreme=50, factor={"stall": 0.25})
    assert severity_of(Facts("closure", closed="all"), scale) == 20
    assert severity_of(Facts("stall"), scale) == 0.5
    with pytest.raises(InputError, match="must rise"):
        Scale(major=1.5)

"""The rules do what agencies' systems do, and mbmap knows only what it may."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest

from mbmap.engine.knapsack import AUTO
from mbmap.files.folder import read_folder
from mbmap_agent.choice import choose
from mbmap_lab.children import on_second_core
from mbmap_lab.city import generate_city
from mbmap_lab.replay.comparison import Comparison, Tuning
from mbmap_lab.replay.day import Window, generated_day, recorded_day
from mbmap_lab.replay.distances import Distances
from mbmap_lab.replay.fewest import fewest_devices
from mbmap_lab.replay.planning import (
    Counters,
    plan_locally,
    plan_locally_at,
    plan_together,
    plan_together_at,
)
from mbmap_lab.replay.rules import Rules
from tests.support.commands import FORK, write_folder

HOUR = Window(0, 3600, 8)
# A road a b c d, a minute a link, with exits after a and b, and the other way beside d.
ROAD = {
    "links": "link,from,to,travel_time\na,1,2,60\nb,2,3,60\nc,3,4,60\nd,4,5,60\n"
    "x,2,6,60\ny,3,7,60\nback,5,4,60\n",
    "flows": "flow,volume,route\nthrough,9,a b c d\nx,9,a x\ny,9,a b y\nback,9,back\n",
    "devices": "device,capacity,link\nA,10,a\nB,10,b\nC,10,c\nBack,10,back\n",
    "events": "event,link,severity,start,end\n"
    "minor,c,1,,1970-01-01T00:20Z\nmajor,d,5,1970-01-01T00:10Z,\n",
    "messages": "message,size,events,weight\nminor,10,minor,1\nmajor,10,major,1\n",
}


def shown(tmp_path, rule, files=None, **setting):
    """What the devices that show anything show, in minutes 5, 15 and 25."""
    city = read_folder(write_folder(tmp_path, **ROAD | (files or {})))
    rule = Rules(recorded_day(city, HOUR), Distances(city)).all()[rule]
    assert {*setting} <= {*rule.usual}
    schedule = rule.plan({**rule.usual, **setting})
    return [{d: " ".join(own) for d, own in schedule[i].items() if own} for i in (1, 3, 5)]


def test_nearest_skips_a_full_device_and_does_not_come_back(tmp_path):
    both = {"B": "minor", "C": "minor"}
    assert shown(tmp_path, "nearest") == [both, both, {}]


def test_nearest_keeps_to_its_distance(tmp_path):
    assert shown(tmp_path, "nearest", minutes=0.5)[0] == {"C": "minor"}
    assert shown(tmp_path, "nearest", upstream=3, minutes=1)[0] == {"B": "minor", "C": "minor"}


def test_exits_reaches_further_for_a_major_event_which_wins_the_sign(tmp_path):
    assert shown(tmp_path, "exits", minor=0, major=1) == [
        {"C": "minor"},
        {"B": "major", "C": "major"},
        {"B": "major", "C": "major"},
    ]
    assert shown(tmp_path, "exits", minor=2, major=None)[1] == dict.fromkeys("ABC", "minor")


def test_radius_ignores_direction_and_puts_the_nearest_first(tmp_path):
    nodes = "node,lon,lat\n" + "".join(f"{n},{n * 0.018},60\n" for n in range(1, 8))  # 1 km apart
    found = shown(tmp_path, "radius", {"nodes": nodes}, km=1.5)
    assert found[1] == {"B": "minor", "C": "minor", "Back": "major"}
    assert found[2] == {"C": "major", "Back": "major"}


def test_without_coordinates_radius_is_in_minutes_by_road(tmp_path):
    assert shown(tmp_path, "radius", minutes=1)[2] == dict.fromkeys(["B", "C", "Back"], "major")


@pytest.mark.parametrize("rule", ["nearest", "radius", "exits"])
def test_a_rule_posts_each_language_and_drops_a_message_with_any_of_its_events(tmp_path, rule):
    files = {
        "devices": "device,capacity,link\nC,30,c\n",
        "messages": "message,size,events,weight,language\n"
        "both,5,minor major,1,en\nen,10,major,1,en\nfr,10,major,1,fr\nbrief,1,major,0.5,fr\n",
    }
    assert shown(tmp_path, rule, files) == [{}, {"C": "both fr"}, {"C": "en fr"}]
    assert shown(tmp_path, rule, files, wording="briefest")[2] == {"C": "brief en"}


def test_the_search_finds_the_best_of_all_settings():
    city = generate_city(8, 1, (20, 45))
    traffic, _ = Comparison(city, Window(0, 1800, 8), 0.7, print).drive_freely(None, 0)

    def benefit(schedule):
        return traffic.drivers.tally(schedule).benefit

    for rule in Rules(traffic.day, Distances(city)).all().values():
        rule = rule._replace(choices={k: {*v[:6], rule.usual[k]} for k, v in rule.choices.items()})
        rule = rule._replace(choices={k: sorted(v, key=str) for k, v in rule.choices.items()})
        settings = (
            dict(zip(rule.choices, v, strict=True)) for v in product(*rule.choices.values())
        )
        most = max(benefit(rule.plan(setting)) for setting in settings)
        found = Tuning(rule, traffic.drivers).best(0, None)
        assert benefit(rule.plan(found)) == pytest.approx(most, rel=0.01)


def test_a_surge_moves_the_message_once_it_has_been_counted_and_not_before(tmp_path):
    files = {
        "links": FORK["links"] + "ramp,0,2,60\n",
        "flows": "flow,volume,route\nleft,600,a b c\nright,400,ramp b d\n",
        "devices": "device,capacity,link\nsign,10,b\nloop,0,ramp\n",
    }
    city = read_folder(write_folder(tmp_path, **FORK | files))
    day = recorded_day(city, HOUR)
    counters = Counters(day)
    right = np.concatenate([np.arange(0, 1800, 9), np.arange(1800, 3600, 1)])
    for device, times in (0, np.arange(0, 3600, 6)), (0, right), (1, right):
        counters.add(np.full(len(times), device), times)
    together = [plan["sign"] for plan in plan_together(city, day, counters)]
    assert together == [("crash",)] * 7 + [("flood",)] * 5
    assert {plan["sign"] for plan in plan_locally(day)} == {("crash",)}


@pytest.mark.parametrize("share", [0.01, 0.5, 0.9, 1])
def test_the_fewest_devices_reach_the_target_and_one_fewer_do_not(share):
    city = generate_city(12)
    found = fewest_devices(city, lambda fleet: len(fleet.devices) ** 2, 144, share * 144)
    assert len(found.devices) == np.ceil(12 * share**0.5)
    assert fewest_devices(city, None, 144, 145) is None


def test_few_days_are_replayed_even_where_the_ranking_misleads():
    found = fewest_devices(generate_city(60), lambda fleet: 1 + len(fleet.devices) / 1e4, 2, 1.005)
    assert len(found.devices) == 50
    assert len(found.tried) < 16


def test_the_fewest_devices_are_chosen_without_knowing_the_events():
    city = generate_city(12)
    other = replace(city, events=city.events[:1], messages=city.messages[:1])
    first, second = (
        fewest_devices(own, lambda fleet: len(fleet.devices), 12, 6) for own in (city, other)
    )
    assert first.devices == second.devices


def test_local_plans_are_each_agents_choice_from_that_moments_bulletin():
    day = generated_day(generate_city(6), HOUR, 0.5, np.random.default_rng(1))
    for event_index, carried in zip(day.event_indexes, plan_locally(day), strict=True):
        assert carried == {
            device: choose(outlook.rows(event_index, "extended"), AUTO, None, patient=False)
            for device, outlook in day.scenario.outlooks.items()
        }


def test_local_plans_are_the_same_from_a_second_core():
    day = generated_day(generate_city(8), HOUR, 0.5, np.random.default_rng(0))
    here = plan_locally(day)
    with on_second_core(partial(plan_locally, day)) as result:
        day.event_indexes.clear()  # so that planning here again would give nothing
        assert result() == here != [here[0]] * len(here)


@pytest.mark.parametrize("own_cost", [0, 0.2])
def test_each_cost_of_a_curve_is_planned_as_a_folder_with_that_cost_would_be(own_cost):
    def day_at(cost):
        city = replace(generate_city(6), reading_cost=cost)
        return generated_day(city, Window(0, 900, 8), 0.5, np.random.default_rng(1))

    def lit(schedule):
        return [{device: own for device, own in plan.items() if own} for plan in schedule]

    costs, day = (0, 0.2, 0.8), day_at(own_cost)
    counters = Counters(day)
    counters.add(np.zeros(900, int), np.arange(900))
    together = plan_together_at(costs, day, counters)
    assert lit(together[0]) != lit(together[1]) != lit(together[2])
    for cost, ours, local in zip(costs, together, plan_locally_at(costs, day), strict=True):
        other = day_at(cost)
        assert lit(ours) == lit(plan_together(other.scenario, other, counters))
        assert local == plan_locally(other)


def test_a_job_that_fails_on_the_second_core_raises_here():
    with on_second_core(partial(int, "x")) as result, pytest.raises(ValueError, match="'x'"):
        result()

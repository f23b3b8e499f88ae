from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from mbmap.errors import MbmapError
from mbmap_lab.paper import generator
from mbmap_lab.paper.generator import averages_of, generate
from mbmap_lab.paper.panels import FIGURE_2, FIGURE_3, READINGS
from tests.support.cases import unmerged

# Devices passed per flow, relevant messages per flow, and events, from section VI of the paper.
STATED = {"2a": (10, 10, 15), "2b": (10, 10, 50), "2c": (10, 5, 15), "2d": (5, 10, 15)}


def benefits(instance):
    is_given = instance.scenario is not instance.on_roads
    return (instance.scenario if is_given else unmerged(instance.scenario)).traffic.entries


def counted(instance):
    """The averages, straight from their definitions."""
    scenario = instance.on_roads
    roads = scenario.traffic
    routes = [{roads.links[link].id for link in flow.route} for flow in roads.flows]
    relevant = {(e.flow, e.message) for e in benefits(instance) if e.value > 0}
    return (
        np.mean([sum(d.link in route for d in scenario.devices) for route in routes]),
        len(relevant) / len(routes),
        np.mean([len(set(message.events)) for message in scenario.messages]),
        np.mean([device.capacity for device in scenario.devices]),
        np.mean([message.size for message in scenario.messages]),
    )


@pytest.mark.parametrize("reading", READINGS)
@pytest.mark.parametrize("panel", FIGURE_2, ids=lambda panel: panel.name)
def test_figure_2_meets_the_stated_averages_and_reports_them_truly(panel, reading):
    devices_per_flow, messages_per_flow, events = STATED[panel.name]
    instances = [generate(panel, seed, reading) for seed in range(3)]
    reached = [counted(instance) for instance in instances]
    stated = devices_per_flow, messages_per_flow, 5, 40, 10
    assert np.mean(reached, axis=0) == pytest.approx(stated, rel=0.15)
    for instance, averages in zip(instances, reached, strict=True):
        assert averages_of(instance) == pytest.approx(averages)
        scenario = instance.on_roads
        parts = scenario.devices, scenario.messages, scenario.traffic.flows, scenario.events
        assert list(map(len, parts)) == [20, 30, 30, events]


def test_figure_3_has_the_stated_devices_and_messages():
    scenarios = [generate(panel, 0).scenario for panel in FIGURE_3]
    sizes = [(len(scenario.devices), len(scenario.messages)) for scenario in scenarios]
    assert sizes == [(50, 50), (20, 120), (50, 120), (20, 50)]


def test_flows_take_shortest_paths_over_one_way_roads_between_neighbours():
    roads = generate(FIGURE_2[0], 0).scenario.traffic
    number = {f"{x}.{y}": 10 * x + y for x in range(20) for y in range(10)}
    times = np.zeros((200, 200))
    for link in roads.links:
        assert abs(number[link.source] - number[link.target]) in (1, 10)
        times[number[link.source], number[link.target]] = link.travel_s
    assert not (times * times.T).any()
    shortest = dijkstra(times)
    for flow in roads.flows:
        route = [roads.links[link] for link in flow.route]
        assert all(before.target == after.source for before, after in pairwise(route))
        least = shortest[number[route[0].source], number[route[-1].target]]
        assert sum(link.travel_s for link in route) == pytest.approx(least)


@pytest.mark.parametrize("reading", READINGS)
def test_earlier_notice_is_worth_more(reading):
    instance = generate(FIGURE_2[0], 0, reading)
    scenario = instance.on_roads
    roads, sites = scenario.traffic, {device.id: device.link for device in scenario.devices}
    routes = {flow.id: [roads.links[link].id for link in flow.route] for flow in roads.flows}
    along = sorted(
        ((e.flow, e.message, e.event), routes[e.flow].index(sites[e.device]), e.value)
        for e in benefits(instance)
    )
    falls = [first[2] - then[2] for first, then in pairwise(along) if first[0] == then[0]]
    assert min(falls) > 0


def test_the_readings_agree_on_what_an_event_on_the_route_is_worth():
    instance = generate(FIGURE_2[1], 0, "messages")
    drawn = {entry[:4]: entry.value for entry in benefits(instance)}
    relevant = {key[:2] for key in drawn}
    on_route = unmerged(instance.on_roads).traffic.entries
    expected = {e[:4]: e.value for e in on_route if e.value > 0 and e[:2] in relevant}
    assert {key: drawn[key] for key in expected} == pytest.approx(expected)
    assert 0 < len(expected) < len(drawn)


def test_flows_are_ranked_by_their_real_volumes_when_benefits_are_given():
    instance = generate(FIGURE_3[3], 0, "messages")
    flows = sorted(instance.on_roads.traffic.flows, key=lambda flow: -flow.volume)
    assert instance.statistics.ranking("A") == [flow.id for flow in flows]
    assert instance.statistics.relevant_messages().mean() == pytest.approx(50 / 3, abs=0.01)


def test_a_seed_repeats_a_scenario():
    first, again, other = (generate(FIGURE_2[0], seed).scenario for seed in (1, 1, 2))
    assert (first.devices, first.messages) == (again.devices, again.messages)
    assert first.traffic.flows == again.traffic.flows != other.traffic.flows


def test_averages_out_of_reach_are_an_error(monkeypatch):
    monkeypatch.setattr(generator, "MAX_DRAWS", 3)
    with pytest.raises(MbmapError, match="averages of panel 2a"):
        generate(replace(FIGURE_2[0], messages_per_flow=60), 0)

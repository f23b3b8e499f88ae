from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from mbmap.errors import MbmapError
from mbmap_lab.paper import generator
from mbmap_lab.paper.generator import averages_of, generate
from mbmap_lab.paper.panels import FIGURE_2, FIGURE_3
from tests.support.cases import unmerged

# Devices passed per flow, relevant messages per flow, and events, from section VI of the paper.
STATED = {"2a": (10, 10, 15), "2b": (10, 10, 50), "2c": (10, 5, 15), "2d": (5, 10, 15)}


def counted(scenario):
    """The averages, straight from their definitions."""
    roads = scenario.traffic
    routes = [{roads.links[link].id for link in flow.route} for flow in roads.flows]
    relevant = {(e.flow, e.message) for e in unmerged(scenario).traffic.entries if e.value > 0}
    return (
        np.mean([sum(d.link in route for d in scenario.devices) for route in routes]),
        len(relevant) / len(routes),
        np.mean([len(set(message.events)) for message in scenario.messages]),
        np.mean([device.capacity for device in scenario.devices]),
        np.mean([message.size for message in scenario.messages]),
    )


@pytest.mark.parametrize("panel", FIGURE_2, ids=lambda panel: panel.name)
def test_figure_2_meets_the_stated_averages_and_reports_them_truly(panel):
    devices_per_flow, messages_per_flow, events = STATED[panel.name]
    scenarios = [generate(panel, seed) for seed in range(3)]
    reached = [counted(scenario) for scenario in scenarios]
    stated = devices_per_flow, messages_per_flow, 5, 40, 10
    assert np.mean(reached, axis=0) == pytest.approx(stated, rel=0.15)
    for scenario, averages in zip(scenarios, reached, strict=True):
        assert averages_of(scenario) == pytest.approx(averages)
        parts = scenario.devices, scenario.messages, scenario.traffic.flows, scenario.events
        assert list(map(len, parts)) == [20, 30, 30, events]


def test_figure_3_has_the_stated_devices_and_messages():
    scenarios = [generate(panel, 0) for panel in FIGURE_3]
    sizes = [(len(scenario.devices), len(scenario.messages)) for scenario in scenarios]
    assert sizes == [(50, 50), (20, 120), (50, 120), (20, 50)]


def test_flows_take_shortest_paths_over_one_way_roads_between_neighbours():
    roads = generate(FIGURE_2[0], 0).traffic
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


def test_earlier_notice_is_worth_more():
    scenario = generate(FIGURE_2[0], 0)
    roads, sites = scenario.traffic, {device.id: device.link for device in scenario.devices}
    routes = {flow.id: [roads.links[link].id for link in flow.route] for flow in roads.flows}
    along = sorted(
        ((e.flow, e.message, e.event), routes[e.flow].index(sites[e.device]), e.value)
        for e in unmerged(scenario).traffic.entries
    )
    falls = [first[2] - then[2] for first, then in pairwise(along) if first[0] == then[0]]
    assert min(falls) > 0


def test_a_seed_repeats_a_scenario():
    first, again, other = (generate(FIGURE_2[0], seed) for seed in (1, 1, 2))
    assert (first.devices, first.messages) == (again.devices, again.messages)
    assert first.traffic.flows == again.traffic.flows != other.traffic.flows


def test_averages_out_of_reach_are_an_error(monkeypatch):
    monkeypatch.setattr(generator, "MAX_DRAWS", 3)
    with pytest.raises(MbmapError, match="averages of panel 2a"):
        generate(replace(FIGURE_2[0], messages_per_flow=60), 0)

from collections import defaultdict
from dataclasses import replace

import pytest

import mbmap
from mbmap.engine.prune import SCHEMES, FlowStatistics, prune
from mbmap.files.folder import read_folder
from tests.support.cases import random_scenario, unmerged
from tests.support.commands import FORK, write_folder

# Four roads that never meet. Each flow is the first by one scheme.
#
#   flow    volume  devices  messages  alone: benefit / size     A    B    C    D
#   heavy     100      1        1      100 x 1 / 10            100  100  100   10
#   long       60      3        1       60 x 2 / 8              60  180   60   15
#   needy      50      1        3       50 x (1 + 1) / 5        50   50  150   20
#   urgent     10      2        2       10 x 9 / 2              10   20   20   45
#
# `needy` hears of both its events in one message. `urgent` takes the smaller of two equal ones.
ROADS = {
    "links": "link,from,to,travel_time\nh,1,2,9\nl,3,4,9\nn,5,6,9\nu,7,8,9\n",
    "flows": "flow,volume,route\nurgent,10,u\nneedy,50,n\nlong,60,l\nheavy,100,h\n",
    "devices": "device,capacity,link\nh,10,h\nl1,10,l\nl2,10,l\nl3,10,l\nn,10,n\n"
    "u1,10,u\nu2,10,u\n",
    "events": "event,link,severity\nh,h,1\nl,l,2\nn1,n,1\nn2,n,1\nu,u,9\n",
    "messages": "message,size,events,weight\nh,10,h,1\nl,8,l,1\n"
    "n,5,n1 n2,1\nn1,1,n1,0.5\nn2,1,n2,0.5\nu1,6,u,1\nu2,2,u,1\n",
}


@pytest.mark.parametrize(
    ("scheme", "scores"),
    [
        ("A", {"heavy": 100, "long": 60, "needy": 50, "urgent": 10}),
        ("B", {"long": 180, "heavy": 100, "needy": 50, "urgent": 20}),
        ("C", {"needy": 150, "heavy": 100, "long": 60, "urgent": 20}),
        ("D", {"urgent": 45, "needy": 20, "long": 15, "heavy": 10}),
    ],
)
def test_each_scheme_ranks_a_worked_scenario(tmp_path, scheme, scores):
    scenario = read_folder(write_folder(tmp_path, **ROADS))
    statistics = FlowStatistics(scenario)
    assert dict(zip(statistics.flows, statistics.scores(scheme), strict=True)) == scores
    assert statistics.ranking(scheme) == list(scores)
    assert {flow.id for flow in prune(scenario, scheme, 2).traffic.flows} == set(list(scores)[:2])


@pytest.mark.parametrize(
    ("scheme", "scores"),
    [("A", [8, 5, 4]), ("B", [8, 10, 4]), ("C", [8, 5, 8]), ("D", [8 / 4, 5 / 4, 7 / 5])],
)
def test_in_a_problem_the_largest_benefit_stands_in_for_the_volume(tmp_path, scheme, scores):
    folder = write_folder(
        tmp_path,
        devices="device,capacity\nd1,5\nd2,5\n",
        messages="message,size\nm1,4\nm2,1\n",
        benefits="flow,message,device,benefit\nf,m1,d1,8\nf,m2,d2,0\n"
        "g,m1,d1,5\ng,m1,d2,2\nh,m1,d2,3\nh,m2,d2,4\n",
    )
    problem = read_folder(folder)
    assert FlowStatistics(problem).scores(scheme).tolist() == scores
    kept = {entry.flow for entry in prune(problem, scheme, 1).traffic.entries}
    assert kept == {"g" if scheme == "B" else "f"}


def test_the_census_agrees_with_the_definition_on_loops_and_long_events():
    for seed in range(60):
        scenario = random_scenario(seed)
        sizes = {message.id: message.size for message in scenario.messages}
        order = {device.id: i for i, device in enumerate(scenario.devices)}
        capacities = {device.id: device.capacity for device in scenario.devices}
        problem, useful = unmerged(scenario), defaultdict(list)
        for entry in problem.traffic.entries:
            if entry.value > 0 and sizes[entry.message] <= capacities[entry.device]:
                useful[entry.flow].append(entry)

        for statistics in (FlowStatistics(scenario), FlowStatistics(problem)):
            found = zip(
                statistics.flows,
                statistics.relevant_messages(),
                statistics.scores("D"),
                strict=True,
            )
            for flow, messages, density in found:
                entries = sorted(
                    useful[flow], key=lambda e: (e.value, -sizes[e.message], -order[e.device])
                )
                best = {entry.event: entry for entry in entries}.values()
                used = sum(sizes[message] for _, message in {(e.device, e.message) for e in best})
                assert messages == len({entry.message for entry in entries}), seed
                assert density * used == pytest.approx(sum(e.value for e in best)), seed

        routes = [{scenario.traffic.links[i].id for i in f.route} for f in scenario.traffic.flows]
        passed = [sum(device.link in route for device in scenario.devices) for route in routes]
        assert FlowStatistics(scenario).devices_passed().tolist() == passed


def test_a_plan_made_on_the_kept_flows_misses_the_dropped_ones(tmp_path):
    scenario = read_folder(write_folder(tmp_path, **FORK))
    for keep, benefit in ((1, 600), (2, 1000), (99, 1000)):
        plan = mbmap.solve(mbmap.Problem(prune(scenario, "A", keep)), "global-e")
        assert mbmap.score(mbmap.Problem(scenario), plan.assignment) == benefit


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("lacking", ["devices", "events", "messages"])
def test_with_nothing_to_tell_a_scheme_still_keeps_as_many(scheme, lacking):
    scenario = replace(random_scenario(0), **{lacking: []})
    assert len(prune(scenario, scheme, 3).traffic.flows) == 3


@pytest.mark.parametrize(("scheme", "keep", "cause"), [("E", 1, "scheme"), ("A", 0, "at least 1")])
def test_bad_arguments_are_refused(scheme, keep, cause):
    with pytest.raises(mbmap.InputError, match=cause):
        prune(random_scenario(0), scheme, keep)

from random import Random

import pytest
from msgspec import structs

import mbmap
from mbmap.files.writer import write_scenario
from tests.support.cases import random_scenario, unmerged
from tests.support.commands import FORK, write_folder
from tests.support.needs import reference_scorer


@pytest.mark.parametrize("model", ["base", "extended"])
def test_merged_and_unmerged_value_any_plan_alike(model):
    merged_entries = plain_entries = 0
    for seed in range(80):
        scenario, random = random_scenario(seed, audiences=seed % 3 == 0), Random(seed)
        merged, plain = scenario.matrix(model), unmerged(scenario).matrix(model)
        names = [message.id for message in scenario.messages]
        for _ in range(5):
            plan = {d.id: random.sample(names, random.randrange(4)) for d in scenario.devices}
            assert merged.benefit(plan) == pytest.approx(plain.benefit(plan), rel=1e-12), seed
        merged_entries += merged.entries
        plain_entries += plain.entries
    assert merged_entries < 0.8 * plain_entries


@pytest.mark.parametrize("algorithm", ["local", "global", "local-e", "global-e"])
def test_merged_and_unmerged_give_the_same_plan(algorithm):
    for seed in range(80):
        scenario = random_scenario(seed, audiences=seed % 3 == 0)
        merged = mbmap.solve(mbmap.Problem(scenario), algorithm)
        plain = mbmap.solve(mbmap.Problem(unmerged(scenario)), algorithm)
        assert merged.assignment == plain.assignment, seed


def test_the_reference_scorer_agrees_on_loops_and_long_events(tmp_path):
    for seed in range(40):
        write_scenario(random_scenario(seed), tmp_path)
        plan = mbmap.solve(mbmap.read(tmp_path), "global-e")
        assert plan.benefit == pytest.approx(reference_scorer()(tmp_path, plan.assignment)), seed


def test_a_flow_that_met_an_event_before_its_first_device_gains_nothing(tmp_path):
    files = FORK | {
        "flows": "flow,volume,route\nthrough,600,a b c\njoining,50,b c\n",
        "devices": "device,capacity,link\ns2,10,b\n",
        "events": "event,link,severity\ncrash,a c,1\nflood,d,1\n",
    }
    assert mbmap.score(mbmap.read(write_folder(tmp_path, **files)), {"s2": ["crash"]}) == 50


def test_a_flow_gains_only_from_messages_meant_for_it(tmp_path):
    files = FORK | {
        "flows": "flow,volume,route,language,class\n"
        "x,1,a b c,cy,\ny,10,a b c,EN,lorry\nz,100,a b c,en,car\nw,1000,a b c,,\n",
        "messages": "message,size,events,weight,language,class\n"
        "welsh,1,crash,1,cy,\nlorries,1,crash,1,en,lorry\nall,1,crash,1,,\n",
    }
    problem = mbmap.read(write_folder(tmp_path, **files))
    worth = {name: mbmap.score(problem, {"s1": [name]}) for name in problem.sizes}
    assert worth == {"welsh": 1001, "lorries": 1010, "all": 1111}


def test_an_outlook_is_made_with_the_link_keys_that_an_agent_works_out():
    for outlook in random_scenario(0).outlooks.values():
        assert outlook._link_keys.tolist() == structs.replace(outlook)._link_keys.tolist()

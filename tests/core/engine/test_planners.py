"""What more capacity and more devices are worth."""

from dataclasses import replace

import pytest

from mbmap.engine.algorithms import plan_in_order
from mbmap.engine.placement import best_sites
from mbmap.engine.turn import turn
from mbmap.model.entities import Device
from mbmap_lab.city import generate_city
from tests.support.cases import random_scenario
from tests.support.commands import FORK, run, run_json, write_folder
from tests.support.freeway import blocked, freeway

ONE_SIGN = FORK | {"devices": "device,capacity,link\ns1,10,a\n"}


@pytest.mark.parametrize(
    ("capacities", "expected"),
    [
        ((10, 0), {"s1": (0, 40), "s2": (0, 40)}),
        ((19, 9), {"s1": (400, 40), "s2": (400, 40)}),
        ((0, 9), {"s1": (0, 60), "s2": (600, 60)}),
        ((10, 10), {"s1": (0, 0), "s2": (0, 0)}),
    ],
)
def test_capacity_is_worth_what_it_lets_in_that_nobody_tells(tmp_path, capacities, expected):
    devices = "device,capacity,link\ns1,{},a\ns2,{},b\n".format(*capacities)
    plan = run_json("solve", write_folder(tmp_path, **FORK | {"devices": devices}), "--worth")
    assert {name: (w["next_unit"], w["per_unit"]) for name, w in plan["worth"].items()} == expected
    assert "one more unit" in run("solve", tmp_path, "--worth").stdout


def test_place_proposes_only_links_that_add_something(tmp_path):
    files = ONE_SIGN | {"scenario": "lead_curve = [[0, 0.1], [60, 1]]"}
    answer = run_json("place", write_folder(tmp_path, **files), "--add", 3)
    assert answer == {
        "sites": [{"link": "b", "gain": 400, "messages": ["flood"]}],
        "capacity": 10,
        "benefit_before": 600,
        "benefit_after": 1000,
    }
    assert "only 1 of 3" in run("place", tmp_path, "--add", 3).stderr


def test_each_site_is_the_best_left_and_adds_what_it_says():
    def gain_on(link, city, assignment):
        matrix = replace(city, devices=[*city.devices, Device("new", 30, link)]).matrix()
        rows, q = matrix.rows["new"], matrix.others_cover(assignment)["new"]
        return rows.gain(turn(rows, q), q)

    for city in *(random_scenario(seed, devices=1) for seed in range(8)), generate_city(4):
        assignment = plan_in_order(city.matrix())
        sites = list(best_sites(city, dict(assignment), 30))
        assert sites
        for site in sites[:3]:
            free = {link.id for link in city.traffic.links} - {d.link for d in city.devices}
            assert site.gain == pytest.approx(max(gain_on(x, city, assignment) for x in free))
            before = city.matrix().benefit(assignment)
            city = replace(city, devices=[*city.devices, Device(site.link, 30, site.link)])
            assignment[site.link] = site.messages
            assert city.matrix().benefit(assignment) == pytest.approx(before + site.gain)


def test_place_starts_a_fleet_from_nothing_when_given_a_capacity(tmp_path):
    folder = write_folder(tmp_path, **FORK | {"devices": "device,capacity,link\n"})
    assert "give --capacity" in run("place", folder).stderr
    assert run_json("place", folder, "--capacity", 20)["benefit_after"] == 1000


def test_place_refuses_a_problem_folder(tmp_path):
    files = {
        "devices": "device,capacity\nd,1\n",
        "messages": "message,size\nm,1\n",
        "benefits": "flow,message,device,benefit\nf,m,d,1\n",
    }
    result = run("place", write_folder(tmp_path, **files))
    assert result.exit_code == 1
    assert "needs a scenario" in result.stderr


def test_a_fleet_of_signs_gets_a_sign_that_adds_what_it_says():
    scenario = freeway([blocked()])
    scenario = replace(scenario, devices=[d for d in scenario.devices if d.id == "feeder"])
    assignment, face = plan_in_order(scenario.matrix()), scenario.devices[0].face
    site = next(best_sites(scenario, assignment, 0, face))
    larger = replace(scenario, devices=[*scenario.devices, Device("new", 0, site.link, face=face)])
    after = larger.matrix().benefit(assignment | {"new": site.messages})
    assert site.gain == pytest.approx(after - scenario.matrix().benefit(assignment))
    assert site.gain > 0

"""`mbmap fleet` and `mbmap demo`, as processes."""

import json
import re
import signal
import subprocess

import pytest

from mbmap.engine.algorithms import plan_alone
from mbmap_lab.fleet.town import generate_town
from tests.support.commands import FORK, MBMAP, run, run_json, write_folder
from tests.support.http import Client
from tests.support.needs import shared
from tests.support.processes import free_port, wait_for


def once(*arguments):
    command = [*MBMAP, *map(str, arguments), "--once", "--json"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    return json.loads(result.stdout)


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    named = request.param == "mosquitto"
    return ["--broker", request.getfixturevalue("site").url] if named else []


@pytest.mark.parametrize(
    ("broker", "city", "algorithm", "mode", "solved_by"),
    [
        ("mosquitto", "barcelona", "global-e", "global", "global-e"),
        ("mosquitto", "anaheim", "global-e", "local", "local-e"),
        ("embedded", "anaheim", "global-e", "global", "global-e"),
        ("embedded", "anaheim", "global", "global", "global"),
    ],
    indirect=["broker"],
)
def test_a_fleet_ends_with_exactly_the_plan_of_solve(broker, city, algorithm, mode, solved_by):
    folder = shared(f"bench/{city}")
    fleet = once("fleet", folder, "--algorithm", algorithm, "--mode", mode, *broker)
    plan = run_json("solve", folder, "--algorithm", solved_by)
    assert (fleet["mode"], fleet["assignment"]) == (mode, plan["assignment"])
    assert fleet["benefit"] == pytest.approx(plan["benefit"])


def test_a_fleet_draws_its_signs_and_states_the_cost_of_their_readings(tmp_path):
    signs = {"devices": "device,link,face\ns1,a,3x18\n", "scenario": "reading_cost = 0.01\n"}
    folder = write_folder(tmp_path, **FORK | signs)
    said = subprocess.check_output([*MBMAP, "fleet", folder, "--once"], text=True, timeout=300)
    assert re.search(r"\| +CRASH +\|", said)
    assert "1 of 1 signs are lit." in said
    assert "cost         10  (of the readings; it leaves 590)\nupper bound  590" in said


def test_a_two_event_message_sets_algorithm_1_apart(tmp_path):
    messages = "message,size,events,weight\nboth,10,crash flood,1\ncrash,10,crash,1\n"
    folder = write_folder(tmp_path, **FORK | {"messages": messages})
    plans = {name: once("fleet", folder, "--algorithm", name) for name in ("global", "global-e")}
    assert plans["global"]["assignment"] == {"s1": ["both"], "s2": ["crash"]}
    assert plans["global-e"]["assignment"] == {"s1": ["both"], "s2": []}


@pytest.mark.parametrize(("algorithm", "benefit"), [("local", 8), ("global", 8), ("best", 11)])
def test_a_fleet_runs_a_problem_folder(algorithm, benefit):
    folder = shared("examples/section-4c")
    assert once("fleet", folder, "--algorithm", algorithm)["benefit"] == benefit


def test_by_default_a_fleet_confirms_a_plan_proven_within_one_percent(site):
    fleet = once("fleet", shared("bench/anaheim"), "--broker", site.url)
    assert fleet["assignment"] == run_json("solve", shared("bench/anaheim"))["assignment"]
    assert fleet["benefit"] >= 0.99 * fleet["upper_bound"]


def test_ids_with_topic_characters_stay_in_their_topics(tmp_path, broker):
    devices = "device,capacity,link\ns1/report,10,a\n#+ é,10,b\n"
    folder = write_folder(tmp_path / "odd", **FORK | {"devices": devices})
    fleet = once("fleet", folder, "--algorithm", "global-e", *broker)
    assert fleet["assignment"] == {"s1/report": ["crash"], "#+ é": ["flood"]}


def test_the_demos_city_gains_from_global_mode():
    town, together = generate_town(0).matrix(), once("demo")
    assert together["mode"] == "global"
    assert together["benefit"] == pytest.approx(town.benefit(together["assignment"]))
    assert town.net_benefit(together["assignment"]) > 1.05 * town.net_benefit(plan_alone(town))


def test_the_live_demo_senses_announces_and_can_be_switched(site):
    site.start("demo", [*MBMAP, "demo", "--algorithm", "global-e"])
    wait_for(lambda: "--broker" in site.log("demo"))
    site.url = re.search(r"mqtt://\S+", site.log("demo"))[0]
    wait_for(lambda: {d["sensor"] for d in site.status()["devices"].values()} >= {"live"})
    wait_for(lambda: any("live-" in m for _, shown in site.fleet().values() for m in shown))
    console = Client(int(re.search(r"console is at http://127.0.0.1:(\d+)/", site.log("demo"))[1]))
    usual = [link["volume"] for link in console.get("/api/network").json["links"]]
    wait_for(lambda: console.get("/api/analysis").json["volumes"] not in (None, usual))
    assert "stored" in site.mbmap("mode", "local").stdout
    wait_for(lambda: "(in local mode)" in site.log("demo").splitlines()[-1])
    assert site.kill("demo", signal.SIGTERM) == 0
    assert "cannot reach the broker" in site.mbmap("status").stderr


def test_a_fleet_leaves_a_broker_as_it_found_it_and_keeps_off_a_running_one(site, fork):
    site.start("fleet", [*MBMAP, "fleet", fork, "--broker", site.url, "--algorithm", "global-e"])
    wait_for(site.fleet, {"s1": ("global", ["crash"]), "s2": ("global", ["flood"])})
    second = subprocess.run([*MBMAP, "fleet", fork, "--broker", site.url], capture_output=True)
    assert b"already running" in second.stderr
    assert site.kill("fleet", signal.SIGTERM) == 0
    assert site.status()["devices"] == {}


@pytest.mark.parametrize("url", ["http://127.0.0.1", "mqtt://127.0.0.1:x", "mqtt://", "127.0.0.1"])
def test_a_bad_url_is_named(url):
    assert "is not mqtt://host:port" in run("status", "--broker", url).stderr


def test_a_broker_that_is_not_there_is_named():
    url = f"mqtt://127.0.0.1:{free_port()}"
    result = run("status", "--broker", url)
    assert result.exit_code == 1
    assert f"cannot reach the broker at {url}" in result.stderr

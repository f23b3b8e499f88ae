"""Agents and coordinators as processes on Mosquitto, in fair weather."""

import json
import signal
import subprocess
import sys

import pytest
from paho.mqtt import publish

from tests.support.commands import run_json
from tests.support.needs import shared
from tests.support.processes import wait_for

TOGETHER = {"s1": ("global", ["crash"]), "s2": ("global", ["flood"])}


def send(site, topic, payload):
    publish.single(f"mbmap/v1/default/{topic}", payload, 1, hostname="127.0.0.1", port=site.port)


def test_24_agents_go_global_local_global_by_command_and_by_losing_the_coordinator(site):
    folder = shared("bench/siouxfalls")
    plans = {
        mode: {
            device: (mode, messages)
            for device, messages in run_json("solve", folder, "--algorithm", name)[
                "assignment"
            ].items()
        }
        for mode, name in [("global", "global-e"), ("local", "local-e")]
    }
    assert len(plans["global"]) == 24
    for device in plans["global"]:
        site.agent(device)
    site.coordinator(folder)
    wait_for(site.fleet, plans["global"])
    for mode in ("local", "global"):
        assert site.mbmap("mode", mode).stdout == f"{mode} mode: stored\n"
        wait_for(site.fleet, plans[mode])
    site.kill("coordinator")
    wait_for(site.fleet, plans["local"])
    assert not site.status()["coordinator"]["online"]
    site.start("coordinator")
    wait_for(site.fleet, plans["global"])
    assert {device: ("global", site.sign(device)) for device in plans["global"]} == plans["global"]


def test_events_reach_the_output_with_and_without_a_coordinator(site, running):
    assert site.add_event("ice") == "stored"
    wait_for(lambda: site.sign("s1"), ["ice"])
    (shown,) = site.lines("s1")[-1]["messages"]
    assert (shown["text"], shown["size"], shown["until"][-1]) == ("ICE", 3, "Z")
    assert site.mbmap("event", "end", "ice").stdout == "end of event ice: stored\n"
    wait_for(site.fleet, TOGETHER)

    assert site.kill("coordinator", signal.SIGTERM) == 0
    assert site.add_event("fog", "d", 9, "+8s") == "published, not stored"
    wait_for(site.fleet, {"s1": ("local", ["fog"]), "s2": ("local", ["fog"])})
    wait_for(site.fleet, {"s1": ("local", ["crash"]), "s2": ("local", ["crash"])})


def test_a_count_over_mqtt_changes_the_plan(site, running):
    send(site, "device/s2/count", json.dumps({"vehicles": 300, "seconds": 300, "next_link": "d"}))
    wait_for(site.fleet, {"s1": ("global", ["flood"]), "s2": ("global", ["crash"])})
    assert site.status()["devices"]["s2"]["sensor"] == "live"


def test_bad_payloads_are_logged_and_dropped(site, running):
    topics = ["catalogue/x", "device/s1/inbox", "device/s1/count"]
    for topic in [*topics, "device/s1/report", "coordinator/x/presence"]:
        send(site, topic, b"\x92\x01\x81\xa4kind\xa3bad")
    wait_for(lambda: site.log("s1").count("dropped a bad payload"), 3)
    wait_for(lambda: site.log("coordinator").count("dropped a bad payload"), 3)
    assert site.add_event("ice") == "stored"
    wait_for(lambda: site.sign("s1"), ["ice"])


def test_bad_commands_are_refused_with_their_cause(site, running):
    add = ["event", "add", "x", "--severity", 1, "--text", "X", "--link"]
    for arguments, cause in [
        ([*add, "z"], "unknown link 'z'"),
        ([*add, "c", "--end", "2020-01-01T00:00Z"], "the end has passed"),
        ([*add, "c", "--end", "2999-01-01T00:00"], "no time zone"),
        ([*add, "c", "--severity", "nan"], "not a finite number"),
        (["event", "end", "nothing"], "unknown event 'nothing'"),
    ]:
        result = site.mbmap(*arguments)
        assert result.exit_code != 0
        assert cause in result.stderr


def test_a_stopped_agent_blanks_its_output_and_differs_from_a_lost_one(site, running):
    assert site.kill("s1", signal.SIGTERM) == 0
    site.kill("s2")
    wait_for(lambda: [d["state"] for d in site.status()["devices"].values()], ["stopped", "lost"])
    assert site.sign("s1") == []


def test_a_state_folder_serves_one_process(site, running):
    site.start("second", site.processes["s1"].args)
    assert site.processes["second"].wait(60) == 1
    assert "another process is using this state folder" in site.log("second")


def test_an_agent_loads_nothing_heavy():
    code = "import sys, mbmap_cli.commands.agent; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "aiomqtt" in loaded
    assert not {"numba", "scipy", "rich", "amqtt", "sqlite3", "mbmap_coordinator"} & {*loaded}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('\nouput = "x"', "line 2: unknown key 'ouput'; did you mean output?"),
        ("clock = 3", "line 1"),
    ],
)
def test_a_bad_configuration_names_its_line(site, tmp_path, text, cause):
    (tmp_path / "agent.toml").write_text(text)
    assert cause in site.mbmap("agent", "--config", tmp_path / "agent.toml").stderr


def test_a_flag_beats_the_environment_which_beats_the_file(site, running, tmp_path, monkeypatch):
    config = tmp_path / "operator.toml"
    config.write_text(f'broker = "{site.url}"\nfleet = "other"\n')
    assert not run_json("status", "--config", config)["devices"]
    monkeypatch.setenv("MBMAP_FLEET", "default")
    assert run_json("status", "--config", config)["devices"]
    assert not run_json("status", "--config", config, "--fleet", "other")["devices"]

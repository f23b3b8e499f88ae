"""`mbmap doctor` and `mbmap health`, on sound boxes and broken ones."""

import json
import re
import signal

import pytest

from mbmap.protocol.clock import Now
from mbmap.runtime import refusals
from mbmap.runtime.system_clock import SystemClock
from mbmap_setup.doctor import link
from tests.support.commands import run
from tests.support.processes import wait_for


@pytest.fixture(autouse=True)
def _brief(monkeypatch):
    monkeypatch.setattr(link, "LISTEN_S", 0.2)
    monkeypatch.setattr(refusals, "ALERT_WAIT_S", 0.01)  # no certificate is refused here


def doctor(site, bundle, *flags):
    """Each check that is not ok, as one line."""
    result = run("doctor", "--config", site.config(bundle), *flags, "--json")
    report = json.loads(result.stdout)
    assert (
        result.exit_code
        == (not report["ok"])
        == ("failed" in {c["verdict"] for c in report["checks"]})
    )
    checks = (check for check in report["checks"] if check["verdict"] != "ok")
    return {c["check"]: f"{c['verdict']}: {c['detail']}; {c['fix']}" for c in checks}


def examine(site, *flags):
    return doctor(site, "devices/s1", "--state", site.folder / "s1", "--clock", "system", *flags)


def test_a_running_agent_is_examined_without_being_evicted(secure, fork):
    secure.agent("s1")
    secure.start(
        "traffic",
        [*secure.processes["s1"].args[:3], "traffic", fork, "--config", secure.config("sensors")],
    )
    wait_for(lambda: secure.status()["devices"].get("s1", {}).get("sensor"), "live")
    assert examine(secure) == {}
    assert "would evict it" in doctor(secure, "devices/s1")["access"]
    assert run("health", "--state", secure.folder / "s1").stdout == "connected\n"
    assert secure.log("s1").count("connected to") == 1

    secure.kill("broker")
    wait_for(
        lambda: "is the broker running" in run("health", "--state", secure.folder / "s1").stderr
    )
    assert examine(secure).keys() == {"broker", "access"}
    secure.kill("s1")
    assert "no service is running" in run("health", "--state", secure.folder / "s1").stderr
    secure.start("s1")  # over the socket that the killed one left
    wait_for(lambda: "service" in examine(secure), False)
    assert secure.kill("traffic", signal.SIGTERM) == 0


def test_a_running_agents_failed_output_is_reported(secure):
    secure.agent("s1", "--output", secure.folder / "nowhere/sign")
    wait_for(lambda: "No such file" in examine(secure).get("output", ""))


def test_a_failing_sensor_and_sign_are_found_with_and_without_the_agent(secure):
    def faults():
        said = run("doctor", "--config", config, "--state", secure.folder / "s1").stdout
        return re.findall(r"(?m)^failed +(\w+)", said), "no-such-port" in said

    config = secure.config("devices/s1")
    with config.open("a") as file:
        file.write('[[sense]]\nkind = "pulses"\npath = "no-such-port"\n')
        file.write('[show]\nkind = "sign"\npath = "nowhere/sign"\n')
    assert faults() == (["output", "sensor"], True)
    secure.agent("s1")
    wait_for(lambda: run("health", "--state", secure.folder / "s1").exit_code, 0)
    wait_for(faults, (["output", "sensor"], True))
    with config.open("a") as file:
        file.write("widht = 3\n")
    assert "did you mean width?" in run("doctor", "--config", config).stderr


def test_a_stopped_box_is_tried_against_the_broker(secure, fork):
    assert "start the coordinator" in examine(secure)["outlook"]
    secure.coordinator(fork)
    wait_for(lambda: set(examine(secure)), {"service", "sensor"})
    with secure.config("coordinator").open("a") as config:
        config.write('algorithm = "global-e"\nlog_format = "json"\n')
    assert doctor(secure, "coordinator", "--clock", "system").keys() == {"state"}
    assert doctor(secure, "operator", "--clock", "system").keys() == {"state"}
    assert "would evict the sensors' gateway" in doctor(secure, "sensors")["access"]

    with (secure.keys / "broker/acl").open("a") as rules:
        rules.write("pattern read #\n")
    secure.start_broker()
    wait_for(lambda: "not meant for it" in examine(secure).get("access", ""))


def test_each_fault_comes_with_its_fix(secure, fork, monkeypatch):
    key = secure.keys / "devices/s1/client.key"
    assert "check --output" in examine(secure, "--output", fork / "nowhere/sign")["output"]
    assert "cannot write in" in examine(secure, "--state", fork / "links.csv/state")["state"]
    assert "whole bundle" in examine(secure, "--key", fork / "links.csv")["certificates"]
    key.chmod(0o644)
    assert f"chmod o= {key}" in run("doctor", "--config", secure.config("devices/s1")).stdout
    key.chmod(0o600)
    secure.provision(fork, "--renew", "s1", "--days", 5)
    assert "expires in 5 days; run `mbmap provision`" in examine(secure)["certificates"]
    for now, said in [
        (Now(0, 60, False), "failed: it says 1970"),
        (Now(0, 2e9, False), "not trusted"),
    ]:
        monkeypatch.setattr(SystemClock, "now", lambda _, now=now: now)
        assert said in examine(secure)["clock"]


@pytest.mark.parametrize(
    ("bundle", "line", "cause"),
    [
        ("devices/s1", 'ouptut = "x"', "line 9: unknown key 'ouptut'; did you mean output?"),
        ("devices/s1", "lease = 30", "lease is no setting of `mbmap agent`"),
        ("coordinator", "shadow = true", "shadow is no setting of `mbmap coordinator`"),
        ("coordinator", 'http = "0.0.0.0:8080"', "it needs a token"),
    ],
)
def test_settings_that_would_stop_the_service_are_refused(bare, fork, bundle, line, cause):
    bare.provision(fork)
    assert doctor(bare, bundle, "--settings-only") == {}
    with bare.config(bundle).open("a") as config:
        config.write(line)
    result = run("doctor", "--settings-only", "--config", bare.config(bundle))
    assert (result.exit_code, cause in result.stderr) == (1, True)

"""The units, and what a service owes to systemd."""

import importlib
import json
import re
import shlex
import signal
import socket
import subprocess
import sys

import click
import pytest

from tests.support.commands import MBMAP
from tests.support.needs import ROOT, program
from tests.support.processes import PATIENCE_S, wait_for

PI = ROOT / "deploy/pi"


@pytest.mark.parametrize("role", ["agent", "gateway", "coordinator", "broker"])
def test_a_unit_is_valid_and_confined(tmp_path, role):
    unit = tmp_path / f"mbmap-{role}.service"
    shipped = (PI / unit.name).read_text()
    unit.write_text(re.sub(r"ExecStart=\S+", f"ExecStart={sys.executable}", shipped))
    analyze = program("systemd-analyze")
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0
    assert unit.name not in verified.stderr
    rating = subprocess.check_output([analyze, "security", "--offline=true", unit], text=True)
    assert float(re.search(r"exposure level for \S+ ([0-9.]+)", rating)[1]) < 2.5


@pytest.mark.parametrize(
    ("role", "bundle"), [("agent", "devices/s1"), ("coordinator", "coordinator")]
)
def test_a_units_command_is_ready_without_a_broker_pings_and_stops(bare, fork, role, bundle):
    bare.provision(fork)
    (line,) = re.findall(r"ExecStart=\S+ (.*)", (PI / f"mbmap-{role}.service").read_text())
    places = {f"/etc/mbmap/{role}/mbmap.toml": bare.config(bundle), "/etc/mbmap/scenario": fork}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")  # a free abstract name
        systemd.settimeout(PATIENCE_S)
        settings = {
            "NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode(),
            "WATCHDOG_USEC": "400000",
            "MBMAP_STATE": str(bare.folder / "state"),
            "MBMAP_ALGORITHM": "global-e",
            "MBMAP_LOG_FORMAT": "json",
        }
        bare.start(
            role, [*MBMAP, *(places.get(word, word) for word in shlex.split(line))], settings
        )
        assert systemd.recv(4096) == b"READY=1"
        for _ in range(3):
            assert systemd.recv(4096).startswith(b"WATCHDOG=1\nSTATUS=")
        wait_for(lambda: "is the broker running" in bare.log(role))
        bare.processes[role].send_signal(signal.SIGTERM)
        wait_for(lambda: systemd.recv(4096), b"STOPPING=1")
    assert bare.processes[role].wait(PATIENCE_S) == 0
    logs = [line for line in map(json.loads, bare.log(role).splitlines()) if "level" in line]
    assert (logs[-1]["level"], logs[-1]["message"]) == ("info", "stopped")


def test_a_fatal_error_is_json_too(bare):
    bare.service("c", "coordinator", "nowhere", "--broker", bare.url, "--log-format", "json")
    assert bare.processes["c"].wait(PATIENCE_S) == 1
    assert json.loads(bare.log("c"))["message"] == "nowhere: no such folder"


@pytest.mark.parametrize("name", ["agent", "gateway", "coordinator", "traffic"])
def test_every_option_of_a_service_has_its_variable(name):
    for option in importlib.import_module(f"mbmap_cli.commands.{name}").command.params:
        if isinstance(option, click.Option):
            assert option.envvar == "MBMAP" + option.opts[0][1:].replace("-", "_").upper()


def test_the_kiosks_unit_is_valid(tmp_path):
    unit = tmp_path / "mbmap-kiosk.service"
    shipped = (PI / unit.name).read_text()
    unit.write_text(re.sub(r"(ExecStart\w*)=\S+", rf"\1={sys.executable}", shipped))
    command = [program("systemd-analyze"), "verify", unit]
    verified = subprocess.run(command, capture_output=True, text=True)
    assert (verified.returncode, unit.name in verified.stderr) == (0, False)

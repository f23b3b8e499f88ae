"""The steps of install.sh that need no root, on a stand-in for /etc/mbmap."""

import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.support.commands import write_folder
from tests.support.needs import ROOT, program

SCRIPT = ROOT / "deploy/pi/install.sh"


@pytest.fixture
def step(tmp_path):
    def step(*words):
        lines = 'source "$1"; etc=$2 release=$2/../release; mkdir -p "$etc"; "${@:3}"'
        command = ["bash", "-c", lines, "bash", SCRIPT, tmp_path / "etc", *words]
        return subprocess.run(command, capture_output=True, text=True)

    return step


def test_the_scripts_pass_shellcheck():
    subprocess.run([program("shellcheck"), SCRIPT, ROOT / ".ci/run"], check=True)


def test_each_role_takes_only_its_own_bundle(bare, fork, step):
    bare.provision(fork, "--gateway", fork / "devices.csv")
    bare.provision(fork, "--revoke", "s2")
    with bare.config("gateways/main").open("a") as config:
        config.write('[[sign]]\ndevice = "s1"\n')
    bundles = "broker", "coordinator", "operator", "sensors", "devices/s1", "devices/s2", "nowhere"
    bundles += ("gateways/main",)
    roles = {"broker": "broker", "coordinator": "coordinator", "agent": "devices/s1"}
    for role, own in (roles | {"gateway": "gateways/main"}).items():
        taken = [b for b in bundles if not step("check_bundle", role, bare.keys / b).returncode]
        assert taken == [own]
    result = subprocess.run(
        [SCRIPT, "agent", bare.keys / "operator"], capture_output=True, text=True
    )
    assert (result.returncode, "not a device's bundle" in result.stderr) == (1, True)


def test_a_bundle_may_hold_a_login_in_place_of_a_certificate(tmp_path, step):
    (tmp_path / "mbmap.toml").write_text('device = "s1"\nusername = "s1"\n')
    assert step("check_bundle", "agent", tmp_path).returncode == 0


def test_a_new_bundle_keeps_what_was_added_on_the_box(bare, fork, tmp_path, step):
    def install():
        assert step("stage_bundle", "agent", bare.keys / "devices/s1").stderr == ""
        assert step("switch_folders").stderr == ""
        return tomllib.loads(installed.read_text())

    installed = tmp_path / "etc/agent/mbmap.toml"
    bare.provision(fork)
    assert install()["state"] == "/var/lib/mbmap-agent"
    added = (
        'clock = "system"\n[[sense]]\nkind = "gpio"\npins = [\n  17,\n]\n'
        '[show]\nkind = "json"\n[[sense]]\nkind = "cam"\n[sense.mqtt]\nbroker = "mqtt://rsu"\n'
    )
    installed.write_text(installed.read_text() + added, "utf-8-sig", newline="\r\n")
    (installed.parent / "password").write_text("of a sensor")
    with bare.config("devices/s1").open("a") as config:
        config.write('[show]\nkind = "sign"\n')
    bare.provision(fork, "--port", 9883)

    settings = install()
    assert settings == tomllib.loads(added) | tomllib.loads(
        bare.config("devices/s1").read_text()
    ) | {"state": "/var/lib/mbmap-agent"}
    assert (installed.parent / "password").exists()
    text = installed.read_text()
    install()
    assert installed.read_text() == text


def test_a_scenario_is_installed_with_its_feeds_and_no_key(fork, tmp_path, step):
    write_folder(fork, scenario="")
    own = {path.name for path in fork.iterdir()} | {"feeds.toml", "works.geojson"}
    for name in "feeds.toml", "works.geojson", "stray.key", ".env":
        (fork / name).touch()
    assert step("stage_scenario", fork).returncode == 0
    assert {path.name for path in (tmp_path / "etc/scenario.new").iterdir()} == own


@pytest.mark.parametrize("is_sound", [True, False])
def test_an_edited_scenario_is_checked_before_the_coordinator_reloads(fork, tmp_path, is_sound):
    mbmap = tmp_path / "opt/current/bin/mbmap"
    for folder in mbmap.parent, tmp_path / "etc/coordinator", tmp_path / "etc/scenario":
        folder.mkdir(parents=True)
    mbmap.write_text(f"#!/bin/sh\nexit {int(not is_sound)}\n")
    mbmap.chmod(0o755)
    stubs = 'restrict() { :; }; systemctl() { echo "systemctl $*"; }'
    lines = f'source "$1"; etc=$2/etc opt=$2/opt; {stubs}; change_scenario "$3"'
    command = ["bash", "-c", lines, "bash", SCRIPT, tmp_path, fork]
    said = subprocess.run(command, capture_output=True, text=True).stdout
    assert (tmp_path / "etc/scenario/links.csv").exists() == is_sound
    assert ("systemctl reload mbmap-coordinator" in said) == is_sound
    assert "restart" not in said


def test_feeds_are_checked_with_the_units_environment(bare, tmp_path, step):
    mbmap = tmp_path / "release/bin/mbmap"
    mbmap.parent.mkdir(parents=True)
    # Only the doctor runs, which saves a second start of Python.
    mbmap.write_text(f'#!/bin/sh\n[ "$1" = check ] || exec "{sys.executable}" -m mbmap "$@"\n')
    mbmap.chmod(0o755)
    city = shutil.copytree(ROOT / "deploy/city", tmp_path / "etc/scenario.new")
    (city / "feeds.toml").write_text('[feed.a]\nurl = "http://127.0.0.1:1"\nkey_env = "A_KEY"\n')
    bare.provision(city)
    step("stage_bundle", "coordinator", bare.keys / "coordinator")
    with (tmp_path / "etc/coordinator.new/mbmap.toml").open("a") as config:
        config.write('http = "0.0.0.0:8080"\n')
    # The token is needed before the feeds are read, so the complaint shows that it was taken.
    lines = f"MBMAP_VIEWER_TOKEN={'t' * 16}\n"
    (tmp_path / "etc/coordinator.new/environment").write_text(lines)
    result = step("check_staged")
    assert (result.returncode, "A_KEY must hold the feed's key" in result.stderr) == (1, True)


def test_an_environment_file_is_read_as_text(tmp_path, step):
    file = tmp_path / "environment"
    file.write_bytes(b"# A=0\n\nA=a=$HOME==\r\nB = \"b b\"\r\nC=c=\nD='d'")
    shown = step("with_environment", file, "printenv", "A", "B", "C", "D").stdout
    assert shown.splitlines() == ["a=$HOME==", "b b", "c=", "d"]


def test_the_kiosk_opens_the_agents_own_screen_or_nothing(tmp_path, step):
    config = tmp_path / "etc/agent/mbmap.toml"
    config.parent.mkdir(parents=True)
    config.write_text('[show]\nkind = "screen"\nhost = "0.0.0.0"\nport = 9000\n')
    assert step("screen_url").stdout == "http://127.0.0.1:9000/\n"
    config.write_text('[show]\nkind = "ntcip"\n')
    assert step("screen_url").returncode == 1
    assert step("extras").stdout == "pi,ntcip\n"

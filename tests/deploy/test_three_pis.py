"""docs/use/three-pis.md as it is written, but for its times, with a process for each service."""

import json
import re
import shlex
import subprocess
import sys
import urllib.request

from tests.support.commands import MBMAP
from tests.support.needs import ROOT
from tests.support.processes import free_port, wait_for

PAGE = (ROOT / "docs/use/three-pis.md").read_text()
# An agent whose pin is pulsed for as long as the file `cars` is there.
WITH_A_PIN = """
import os, threading, time
from gpiozero import Device
from gpiozero.pins.mock import MockFactory
from mbmap_cli import main

def drive():
    while not time.sleep(0.05):
        pin.drive_low() if os.path.exists("cars") and pin.state else pin.drive_high()

Device.pin_factory = MockFactory()
pin = Device.pin_factory.pin(17)
threading.Thread(target=drive, daemon=True).start()
main()
"""


def blocks(language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGE)


def read(port):
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/display", timeout=30) as response:
        return " ".join(line for page in json.load(response)["pages"] for line in page["lines"])


def test_screens_react_to_a_counter(bare, tmp_path):
    def typed(lines):
        script = f'set -e; mbmap() {{ {shlex.join(MBMAP)} "$@"; }}\n{lines}'
        done = subprocess.run(["bash", "-c", script], cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr
        return done.stdout

    *steps, status = blocks("sh")
    hurried = "".join(steps).replace(",90\n", ",3\n")
    typed(hurried.replace("highway.local", f"127.0.0.1 --port {bare.port}"))
    screen, counter = blocks("toml")
    ports = {"highway": free_port(), "town": free_port()}
    added = {name: f"{screen}port = {port}\nleast_display_s = 0" for name, port in ports.items()}
    for name, text in (added | {"north": f"{counter}interval_s = 1"}).items():
        with bare.config(f"devices/{name}").open("a") as file:
            file.write(text)

    bare.start_broker()
    bare.coordinator(tmp_path / "fair")
    for name in ports:
        bare.agent(name)
    flags = ["--config", bare.config("devices/north"), "--state", "north", "--clock", "system"]
    bare.start("north", [sys.executable, "-c", WITH_A_PIN, "agent", *flags], cwd=tmp_path)
    wait_for(bare.fleet, dict.fromkeys(("highway", "town", "north"), ("global", [])))
    assert "3 of 3 devices online" in typed(status)

    def screens():
        return {read(port) for port in ports.values()}

    assert screens() == {""}
    (tmp_path / "cars").touch()
    wait_for(screens, {"NORTH LOT BUSY USE SOUTH LOT"})
    words = tmp_path / "fair/messages.csv"
    words.write_text(words.read_text().replace("BUSY", "FULL"))
    assert bare.mbmap("reload").exit_code == 0
    wait_for(screens, {"NORTH LOT FULL USE SOUTH LOT"})
    (tmp_path / "cars").unlink()
    wait_for(lambda: (screens(), bare.status()["alarms"]), ({""}, []))

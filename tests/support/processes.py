"""A real Mosquitto on the project's own configuration, with real agents and coordinators."""

import json
import os
import signal
import socket
import subprocess
import time

from tests.support.commands import MBMAP, run, run_json
from tests.support.needs import ROOT, program

PATIENCE_S = 90  # a bound on every wait, far above the usual time: these are not timed tests


def wait_for(probe, expected=True):
    deadline = time.monotonic() + PATIENCE_S
    while (seen := probe()) != expected and time.monotonic() < deadline:
        time.sleep(0.1)
    assert seen == expected, f"waited for {expected!r}, and last saw {seen!r}"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Site:
    """Processes by name, all ended with the test."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.processes, self._commands = {}, {}

    def start(self, name, command=None, settings=None, cwd=None):
        """With no command, the same as last time. `settings` are added to the environment."""
        if command:
            self._commands[name] = command, settings or {}, cwd
        command, settings, cwd = self._commands[name]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("MBMAP_")}
        with (self.folder / f"{name}.log").open("a") as log:
            self.processes[name] = subprocess.Popen(
                list(map(str, command)), stdout=log, stderr=log, env=environment | settings, cwd=cwd
            )

    def start_broker(self):
        shipped = (ROOT / "broker-config/mosquitto.conf").read_text()
        assert "listener 1883 " in shipped
        path = self.folder / "mosquitto.conf"
        path.write_text(shipped.replace("listener 1883 ", f"listener {self.port} "))
        self.start("broker", [program("mosquitto"), "-c", path])
        wait_for(self.is_listening)

    def is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def service(self, name, *arguments):
        common = ["--broker", self.url, "--state", self.folder / name, "--clock", "system"]
        self.start(name, [*MBMAP, arguments[0], *common, *arguments[1:]])

    def agent(self, device, *flags, name=None):
        name = name or device
        output = self.folder / f"{name}.jsonl"
        self.service(name, "agent", "--device", device, "--output", output, *flags)

    def coordinator(self, scenario, *flags, name="coordinator"):
        self.service(name, "coordinator", scenario, "--algorithm", "global-e", "--lease", 3, *flags)

    def kill(self, name, how=signal.SIGKILL):
        self.processes[name].send_signal(how)
        if how in (signal.SIGKILL, signal.SIGTERM):
            return self.processes[name].wait(PATIENCE_S)
        return None

    def close(self):
        for process in self.processes.values():
            process.kill()
            process.wait()

    def mbmap(self, *arguments):
        return run(*arguments, "--broker", self.url)

    def add_event(self, name, link="c", severity=9, end="+1h", *flags):
        about = ["--link", link, "--severity", severity, "--end", end, "--text", name.upper()[:10]]
        result = self.mbmap("event", "add", name, *about, *flags)
        assert result.exit_code == 0, result.stderr
        return result.stdout.split(": ")[-1].strip()

    def status(self):
        return run_json("status", "--broker", self.url)

    def fleet(self):
        """Each online device's mode and messages."""
        devices = self.status()["devices"].items()
        return {name: (d["mode"], d["messages"]) for name, d in devices if d["online"]}

    def lines(self, name):
        path = self.folder / f"{name}.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [json.loads(line) for line in lines]

    def sign(self, name):
        """What the output was last told to show."""
        lines = self.lines(name)
        return [message["id"] for message in lines[-1]["messages"]] if lines else None

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

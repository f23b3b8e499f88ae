"""A real fleet for benchmarks: Mosquitto, a coordinator process, and agents in two processes."""

import asyncio
import compileall
import contextlib
import multiprocessing
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random

from mbmap.files.folder import read_folder
from mbmap.operator.client import Operator
from mbmap.runtime.broker import Broker
from mbmap.runtime.process import allow_many_files
from mbmap.runtime.shell import Shell
from mbmap.runtime.system_clock import SystemClock
from mbmap_agent.machine import Agent
from mbmap_agent.state.folder import StateFolder
from mbmap_lab.fleet.crowd import agents, running, running_shells

ROOT = Path(__file__).parents[1]
PACKAGES = "core", "agent", "coordinator", "cli"
CONFIG = ROOT / "broker-config/mosquitto.conf"
SETTLE_TIMEOUT_S = 600
DROP_EVERY_S, DOWN_S = 10, 15


class Rig:
    """Its processes, by name. All end with it."""

    def __init__(self, folder: Path, scratch: Path, stack: contextlib.ExitStack) -> None:
        self.folder, self.scenario = folder, read_folder(folder)
        self.scratch, self._stack = scratch, stack
        self.pids: dict[str, int] = {}
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.broker = Broker(*probe.getsockname())
        config = scratch / "mosquitto.conf"
        config.write_text(
            CONFIG.read_text().replace("listener 1883", f"listener {self.broker.port}")
        )
        program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
        self._start("broker", [program or sys.exit("Mosquitto is needed."), "-c", str(config)])
        time.sleep(0.5)

    def service(self, name: str, *arguments: str, broker: Broker | None = None) -> None:
        common = ["--broker", (broker or self.broker).url, "--state", str(self.scratch / name)]
        self._start(name, [sys.executable, "-m", "mbmap", *arguments, *common, "--clock", "system"])

    def coordinator(self, *flags: str) -> None:
        self.service("coordinator", "coordinator", str(self.folder), *flags)

    def crowd(self, devices: Sequence[str], dropping: bool = False) -> None:
        """Agents that save as real ones do. If `dropping`, a few keep leaving and coming back."""
        for half in (0, 1):
            arguments = devices[half::2], self.broker, dropping, self.scratch
            process = multiprocessing.get_context("spawn").Process(target=_crowd, args=arguments)
            process.start()
            self._stack.callback(process.kill)
            self.pids[f"agents {half + 1}"] = process.pid or 0

    def megabytes(self, name: str, field: str = "VmRSS") -> float:
        return megabytes(self.pids[name], field)

    def cpu_s(self, name: str) -> float:
        user, system = Path(f"/proc/{self.pids[name]}/stat").read_text().split()[13:15]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def kill(self, name: str) -> None:
        os.kill(self.pids[name], signal.SIGKILL)

    def _start(self, name: str, command: list[str]) -> None:
        log = self._stack.enter_context((self.scratch / f"{name}.log").open("w"))
        process = self._stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        self._stack.callback(process.kill)
        self.pids[name] = process.pid


def megabytes(pid: int, field: str = "VmRSS") -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6


@contextlib.contextmanager
def rig(folder: Path) -> Iterator[Rig]:
    allow_many_files()
    # As pip does on installing. Compiling at each start would add to every time and memory.
    for package in PACKAGES:
        compileall.compile_dir(ROOT / package, quiet=1)
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        yield Rig(folder, Path(scratch), stack)


async def settled(operator: Operator, devices: int) -> None:
    async with asyncio.timeout(SETTLE_TIMEOUT_S):
        while True:
            await operator.watch(0.1)
            leader = operator.fleet.leader(time.time())
            if leader and leader.settled and leader.quality and leader.quality.devices == devices:
                return


def _crowd(devices: Sequence[str], broker: Broker, dropping: bool, scratch: Path) -> None:
    def saving(agent: Agent, device: str) -> Shell:
        (scratch / device).mkdir()
        state = StateFolder(scratch / device, broker.fleet, device, "")
        return Shell(agent, broker, SystemClock("system"), save=state.save)

    async def come_and_go(device: str) -> None:
        random = Random(device)
        while True:
            async with running(agents([device]), broker):
                await asyncio.sleep(random.expovariate(1 / (DROP_EVERY_S * len(flaky))))
            await asyncio.sleep(DOWN_S)

    async def run() -> None:
        steady = devices[len(flaky) :]
        async with running_shells(list(map(saving, agents(steady), steady)), broker):
            await asyncio.gather(asyncio.Event().wait(), *map(come_and_go, flaky))

    flaky = devices[: len(devices) // 10 * dropping]
    asyncio.run(run())

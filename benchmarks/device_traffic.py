"""The bytes that a device sends and receives in a secure fleet, with TLS, TCP and IP counted.

    python -m benchmarks.device_traffic [DEVICES] [IDLE_SECONDS]

It needs Linux, Mosquitto and `ss`, and the free loopback ports 28883 and 28884.
"""

import asyncio
import contextlib
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random

from mbmap.catalogue.records import DAY_S
from mbmap.files.writer import write_scenario
from mbmap.model.network import Roads
from mbmap.operator.client import operate
from mbmap.operator.commands import add_event
from mbmap.runtime.broker import Broker, Credentials
from mbmap_coordinator.database import Saved
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.city import generate_city, incident
from mbmap_lab.fleet.crowd import agents, running
from mbmap_lab.fleet.session import Session

HOST, PORT = "127.0.0.1", 28883
HEADER_BYTES = 52  # IPv4, and TCP with timestamps
EVENTS = 20


def bytes_so_far() -> int:
    command = ["ss", "-Htin", "state", "established", "dst", f"{HOST}:{PORT}"]
    sockets = subprocess.check_output(command, text=True)
    payload = re.findall(r"\bbytes_(?:sent|received):(\d+)", sockets)
    segments = re.findall(r"\bsegs_(?:in|out):(\d+)", sockets)
    return sum(map(int, payload)) + HEADER_BYTES * sum(map(int, segments))


def broker_for(bundle: Path, port: int) -> Broker:
    files = Credentials(bundle / "ca.crt", bundle / "client.crt", bundle / "client.key")
    return Broker(HOST, port, tls=True, credentials=files)


async def measure(folder: Path, devices: int, idle_s: float) -> None:
    city, keys, stop, random = generate_city(devices), folder / "keys", asyncio.Event(), Random(0)
    assert isinstance(city.traffic, Roads)
    write_scenario(city, folder / "city")
    flags = [str(folder / "city"), "--out", str(keys), "--host", HOST, "--port", str(PORT)]
    subprocess.check_output([sys.executable, "-m", "mbmap", "provision", *flags])
    conf = keys / "broker/mosquitto.conf"
    conf.write_text(re.sub(r"(?m)^listener \d+", rf"\g<0> {HOST}", conf.read_text()))

    async with contextlib.AsyncExitStack() as stack:
        mosquitto = subprocess.Popen(
            ["mosquitto", "-c", conf.name], cwd=conf.parent, stderr=subprocess.DEVNULL
        )
        stack.callback(mosquitto.terminate)
        await asyncio.sleep(1)
        for device in city.devices:
            own = broker_for(keys / "devices" / device.id, PORT)
            await stack.enter_async_context(running(agents([device.id]), own))
        coordinator = Coordinator(city, Method("best"), Saved("benchmark"))
        control = broker_for(keys / "coordinator", PORT + 1)
        await stack.enter_async_context(running([coordinator], control, threads=True))
        operator = await stack.enter_async_context(operate(broker_for(keys / "operator", PORT + 1)))
        session = Session(city, control, operator)

        await session.settle(stop)
        joined = bytes_so_far()
        print(f"joining, with the first plan  {joined / devices / 1e3:8.1f} kB a device")
        await operator.watch(idle_s)
        idled = bytes_so_far()
        daily = (idled - joined) / devices / idle_s * DAY_S
        print(f"idle                          {daily / 1e6:8.2f} MB a device a day")
        for number in range(EVENTS):
            link = city.traffic.links[random.choice(city.traffic.flows).route[-1]].id
            event, message = incident(f"new-{number}", link, random)
            await operator.send(add_event(operator.fleet, event, message, time.time()))
            await operator.watch(1)
            await session.settle(stop)
        each = (bytes_so_far() - idled) / devices / EVENTS
        print(f"a new event, with its plan    {each / 1e3:8.1f} kB a device")


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(measure(Path(scratch), count, float(sys.argv[2]) if sys.argv[2:] else 300))

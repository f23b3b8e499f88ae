"""A gateway's memory, and how soon a stop reaches its signs when a tenth of them do not answer.

python -m benchmarks.gateway [--signs 300] [--version 1] [--delay 0.05]
"""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.rig import Rig, rig
from mbmap.signs.multi import Face
from mbmap_cli import main as mbmap
from mbmap_lab.sign.controller import SignController
from mbmap_lab.sign.server import HOST, WRITE_COMMUNITY, Login, ServedSign, serving

SIGNS_PER_ROAD = 10
STOPS = 3
PATIENCE_S = 300
LOGIN = Login("mbmap", "authenticate", "concealment")


def write_folder(folder: Path, count: int) -> None:
    """Roads of ten signs. Each sign has traffic and a crash of its own, so all are lit."""
    files = {
        "links": ["link,from,to,travel_time"],
        "flows": ["flow,volume,route"],
        "devices": ["device,capacity,link"],
        "events": ["event,link,severity"],
        "messages": ["message,size,events,weight,text"],
    }
    for n in range(count):
        road, place = divmod(n, SIGNS_PER_ROAD)
        nodes = [f"r{road}-{2 * place + step}" for step in range(3)]
        files["links"] += [f"a{n},{nodes[0]},{nodes[1]},60", f"b{n},{nodes[1]},{nodes[2]},60"]
        files["flows"].append(f"f{n},1000,a{n} b{n}")
        files["devices"].append(f"s{n},1,a{n}")
        files["events"].append(f"e{n},b{n},1")
        files["messages"].append(f"m{n},1,e{n},1,CRASH AT EXIT {n}")
    for name, rows in files.items():
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")


def write_config(scratch: Path, signs: Sequence[ServedSign], version: str) -> Path:
    rows = "".join(f"s{n},{HOST},{sign.port}\n" for n, sign in enumerate(signs))
    (scratch / "signs.csv").write_text(f"device,host,port\n{rows}")
    keys = f'community = "{WRITE_COMMUNITY}"'
    if version == "3":
        (scratch / "auth").write_text(LOGIN.auth_password)
        (scratch / "privacy").write_text(LOGIN.privacy_password)
        keys = f'user = "{LOGIN.user}"\nauth_password_file = "auth"\n'
        keys += 'privacy_password_file = "privacy"'
    config = scratch / "gateway.toml"
    config.write_text(f'signs = "signs.csv"\n[show]\nversion = "{version}"\n{keys}\n')
    return config


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def seconds_until(signs: Sequence[ServedSign], is_done: Callable[[str], bool]) -> list[float]:
    """For each sign, from now until what it shows is as wanted."""
    began, waiting, seconds = time.monotonic(), list(signs), []
    while waiting:
        left = [sign for sign in waiting if not is_done(sign.controller.showing)]
        seconds += [time.monotonic() - began] * (len(waiting) - len(left))
        if time.monotonic() - began > PATIENCE_S:
            raise SystemExit(f"{len(left)} signs did not change in {PATIENCE_S} s")
        waiting = left
        time.sleep(0.02)
    return seconds


def measure(fleet: Rig, signs: Sequence[ServedSign], version: str) -> None:
    def command(*words: str) -> None:
        mbmap([*words, "--broker", fleet.broker.url], standalone_mode=False)

    fleet.coordinator("--algorithm", "global-e")
    fleet.service(
        "gateway", "gateway", "--config", str(write_config(fleet.scratch, signs, version))
    )
    pid = fleet.pids["gateway"]
    lit_s = max(seconds_until(signs, bool))
    print(f"all {len(signs)} lit after {lit_s:.1f} s; {cpu_seconds(pid):.1f} s of CPU")

    live = [sign for n, sign in enumerate(signs) if n % 10]
    for sign in signs[::10]:
        sign.controller.is_dead = True
    time.sleep(35)  # so that the gateway is busy with the dead ones
    before = cpu_seconds(pid)
    time.sleep(30)
    print(f"at rest: {(cpu_seconds(pid) - before) / 30:.0%} of a core")
    for _ in range(STOPS):
        before = cpu_seconds(pid)
        with ThreadPoolExecutor(1) as pool:
            timing = pool.submit(seconds_until, live, lambda multi: not multi)
            command("override", "stop", "--end", "+1h", "--reason", "benchmark")
            seconds = timing.result()
        print(
            f"stop: median {statistics.median(seconds):.2f} s, last of {len(live)} "
            f"{max(seconds):.2f} s; {cpu_seconds(pid) - before:.2f} s of CPU"
        )
        command("override", "lift", "stop")
        seconds_until(live, bool)
        time.sleep(15)
    print(f"peak memory: {fleet.megabytes('gateway', 'VmHWM'):.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--signs", type=int, default=300)
    parser.add_argument("--version", choices=["1", "2c", "3"], default="1")
    parser.add_argument("--delay", type=float, default=0.05, help="seconds for a sign's answer")
    flags = parser.parse_args()
    login = LOGIN if flags.version == "3" else None
    signs = [ServedSign(SignController(Face()), 0, flags.delay, login) for _ in range(flags.signs)]
    with tempfile.TemporaryDirectory() as folder:
        write_folder(Path(folder), flags.signs)
        with rig(Path(folder)) as fleet, serving(signs):
            measure(fleet, signs, flags.version)


if __name__ == "__main__":
    main()

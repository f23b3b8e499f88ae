"""Configured sensors and outputs, in real agents."""

import socket
import urllib.request

import pytest
from paho.mqtt import publish

from tests.support.commands import FORK, MBMAP, write_folder
from tests.support.processes import free_port, wait_for


def configured(site, device, text, *flags):
    (site.folder / f"{device}.toml").write_text(text)
    site.agent(device, "--config", site.folder / f"{device}.toml", *flags)


def last_line(path):
    return path.read_text().splitlines()[-1] if path.exists() and path.read_text() else ""


def test_travellers_on_mqtt_change_a_sign_and_the_iris_feed_says_the_same(site, tmp_path):
    messages = FORK["messages"].replace("FLOOD", '"FLOOD [D]\tAHEAD"')
    folder = write_folder(tmp_path / "roads", **FORK | {"messages": messages})
    configured(
        site,
        "s1",
        f"""
        [[sense]]
        kind = "travellers"
        mqtt = {{ broker = "{site.url}", topic = "buses/#" }}
        interval_s = 0.2
        [show]
        kind = "sign"
        path = "sign.txt"
        width = 9
        least_display_s = 0
        """,
    )
    port = free_port()
    site.coordinator(folder, "--http", f"127.0.0.1:{port}")
    wait_for(lambda: last_line(tmp_path / "sign.txt").split("\t")[:2], ["s1", "CRASH"])

    def greet():
        buses = [(f"buses/PLATE{n}", f'{{"id": "PLATE{n}", "flow": "right"}}') for n in range(30)]
        publish.multiple(buses, hostname="127.0.0.1", port=site.port)
        return last_line(tmp_path / "sign.txt").split("\t")[:2]

    wait_for(greet, ["s1", "FLOOD [[D]][nl]AHEAD"])

    def feed():
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/iris", timeout=30) as response:
            return response.read().decode().splitlines()

    wait_for(feed, [last_line(tmp_path / "sign.txt"), "s2\t\t"])
    assert "PLATE" not in site.log("s1") + site.log("coordinator")


@pytest.mark.parametrize("way", ["udp", "mqtt"])
def test_listen_hears_each_message_of_a_carousel_once(site, fork, way):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    target, flags = {
        "udp": (f'host = "127.0.0.1"\nport = {port}', ["--udp", f"127.0.0.1:{port}"]),
        "mqtt": (
            f'mqtt = {{ broker = "{site.url}", topic = "air/s1" }}',
            ["--broker", site.url, "--topic", "air/+"],
        ),
    }[way]
    configured(site, "s1", f'[show]\nkind = "carousel"\nrange_m = 20\n{target}')
    site.coordinator(fork)
    wait_for(site.fleet, {"s1": ("global", ["crash"])})
    site.start("listen", [*MBMAP, "listen", *flags])  # it arrives after the first cycle
    wait_for(lambda: site.log("listen"), "s1  crash  CRASH\n")
    site.add_event("ice")
    wait_for(lambda: site.log("listen"), "s1  crash  CRASH\ns1  ice  ICE\n")


def test_a_third_partys_kinds_come_through_entry_points(site, fork, tmp_path):
    (tmp_path / "acme.py").write_text(
        """
import asyncio
from pathlib import Path
from mbmap.roadside import Count

class Radar:
    def __init__(self, *, vehicles: int): self.vehicles = vehicles
    async def counts(self):
        await asyncio.sleep(0.2)
        self.vehicles += 1
        yield Count(self.vehicles, 300, next_link="d")
        raise OSError("unplugged")

class Board:
    def __init__(self, *, path: Path): self.path = path
    def show(self, messages, time):
        self.path.write_text(" ".join(m.text for m in messages))
        return [m.id for m in messages]
"""
    )
    (info := tmp_path / "acme-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    points = "[mbmap.sensors]\nradar = acme:Radar\n[mbmap.outputs]\nboard = acme:Board\n"
    (info / "entry_points.txt").write_text(points)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
        configured(
            site, "s2", '[[sense]]\nkind="radar"\nvehicles=300\n[show]\nkind="board"\npath="board"'
        )
    site.coordinator(fork)
    wait_for(lambda: last_line(tmp_path / "board"), "FLOOD")
    assert "sensor 1 (radar) failed: unplugged" in site.log("s2")


def test_a_shadow_agent_never_touches_its_output(site, fork):
    site.agent("s1", "--shadow")
    site.coordinator(fork)
    wait_for(lambda: site.status()["devices"].get("s1", {}).get("wanted"), ["crash"])
    assert "would show" in site.log("s1")
    assert site.lines("s1") == []

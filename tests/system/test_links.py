"""Real processes behind slow and broken links, and boxes that are wrong about who or when."""

import shutil
import time

from mbmap.files.times import parse_time
from mbmap_lab.fleet.relay import Relay
from tests.support.commands import FORK, run, write_folder
from tests.support.feeds import ROADS, work_zone, wzdx
from tests.support.needs import ROOT, program
from tests.support.processes import free_port, wait_for

TERMS = "--end", "+30m", "--owner", "nights"


def test_a_large_feed_and_a_slow_link_keep_no_command_from_a_secure_fleet(bare, tmp_path):
    def publish(week):
        zones = [work_zone(f"{week}-{n}", "a", road_names=[f"R{n}"]) for n in range(600)]
        (folder / "next.json").write_text(wzdx(work_zone(f"ahead{week}", "c"), *zones))
        (folder / "next.json").rename(folder / "f.json")

    def tells(week):
        return any(name.startswith(f"f:ahead{week}~") for name in bare.sign("s2") or ())

    folder = write_folder(tmp_path / "roads", **ROADS)
    (folder / "feeds.toml").write_text('[feed.f]\nfile = "f.json"\nevery_s = 1')
    publish(0)
    bare.provision(folder)
    bare.start_broker()
    with Relay(bare.port, bits_per_s=64_000) as link:
        bare.agent("s1")
        bare.agent("s2", "--broker", f"mqtts://127.0.0.1:{link.port}")
        bare.coordinator(folder, "--lease", 20)
        wait_for(lambda: tells(0))
        publish(1)
        wait_for(lambda: tells(1))
        assert link.bytes < 40_000  # the 600 lie behind s2, and the feed has 200 kB

        bare.kill("s2")
        assert bare.mbmap("event", "end", "f:ahead1").stdout.endswith(": stored\n")
        assert "unknown event" in bare.mbmap("event", "end", "f:typo").stderr
        assert bare.add_event("fire", "d", 9, "+1h", "--critical") == "stored"
        before = len(bare.lines("s2"))
        bare.start("s2")
        wait_for(lambda: bare.sign("s2"), ["fire"])
        assert "ahead1" not in str(bare.lines("s2")[before:])
        assert bare.mbmap("override", "stop", *TERMS).stdout == "stop: stored\n"
        wait_for(lambda: (bare.sign("s1"), bare.sign("s2")), ([], []))


def test_a_lit_device_hears_a_stop_before_a_large_catalogue(site, tmp_path):
    padding = "".join(f"m{n},9999,crash,1,{'x' * 9000}\n" for n in range(100))
    folder = write_folder(tmp_path / "roads", **FORK | {"messages": FORK["messages"] + padding})
    with Relay(site.port) as link:
        site.agent("s1", "--broker", f"mqtt://127.0.0.1:{link.port}")
        site.coordinator(folder)
        wait_for(lambda: site.sign("s1"), ["crash"])
        link.cut()
        site.kill("coordinator")
        assert site.mbmap("override", "stop", *TERMS).exit_code == 0
        link.bits_per_s, link.bytes = 64_000, 0
        link.restore()
        wait_for(lambda: site.sign("s1"), [])
        assert link.bytes < 450_000  # of the 900 kB that the broker retains


def test_commands_go_by_the_fleets_clock(site, running, monkeypatch):
    def stop_from(skew_s):
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda true=time.time: true() + skew_s)
            result = site.mbmap("override", "stop", *TERMS)
        wait_for(lambda: (site.sign("s1"), site.sign("s2")), ([], []))
        (stop,) = site.status()["overrides"]
        assert round((parse_time(stop["end"]) - time.time()) / 600) == 3
        assert site.mbmap("override", "lift", "stop").exit_code == 0
        wait_for(lambda: site.sign("s1"), ["crash"])
        return result.stderr

    assert "clock is 60 min slow" in stop_from(-3600)
    assert "clock is 60 min fast" in stop_from(3600)
    site.kill("coordinator")
    assert "min slow" in stop_from(-3600)

    for flag, when, cause in [
        ("--start", "0001-01-01T00:00:00+01:00", "before 1970"),
        ("--end", "+999999d999999d999999d", "too far from now"),
    ]:
        result = site.mbmap(
            "event", "add", "e", "--link", "c", "--severity", 1, "--text", "E", flag, when
        )
        assert (result.exit_code > 0, cause in result.stderr) == (True, True)


def test_a_clone_of_the_coordinator_stands_by_with_an_alarm(site, running, fork):
    site.kill("coordinator")
    shutil.copytree(
        site.folder / "coordinator",
        site.folder / "clone",
        ignore=shutil.ignore_patterns("*.sock", "health*"),
    )
    site.start("coordinator")
    wait_for(lambda: site.status()["settled"])
    site.coordinator(fork, name="clone")
    wait_for(lambda: site.status()["coordinator"]["standbys"], 1)
    wait_for(lambda: "two coordinators had one id" in " ".join(site.status()["alarms"]))
    wait_for(site.fleet, {"s1": ("global", ["crash"]), "s2": ("global", ["flood"])})


def test_one_fleet_spans_two_bridged_brokers(site, fork):
    port = free_port()
    district = f"mqtt://127.0.0.1:{port}"
    with Relay(site.port) as link:
        own, bridge = (
            (ROOT / f"broker-config/{n}.conf").read_text() for n in ("mosquitto", "bridge")
        )
        bridge = bridge.replace("centre.example:1883", f"127.0.0.1:{link.port}")
        path = site.folder / "district.conf"
        path.write_text(own.replace("listener 1883 ", f"listener {port} ") + bridge)
        site.start("district", [program("mosquitto"), "-c", path])
        site.agent("s1")
        site.agent("s2", "--broker", district)
        site.coordinator(fork)
        wait_for(site.fleet, {"s1": ("global", ["crash"]), "s2": ("global", ["flood"])})

        link.cut()
        wait_for(lambda: site.sign("s2"), ["crash"])  # alone
        assert site.add_event("ice", "d") == "stored"
        blanked = run("override", "blank", "s2", *TERMS, "--broker", district)
        assert blanked.stdout == "blank/s2: published, not stored\n"
        wait_for(lambda: site.sign("s2"), [])

        link.restore()
        wait_for(site.fleet, {"s1": ("global", ["ice"]), "s2": ("global", [])})
        wait_for(lambda: [override["id"] for override in site.status()["overrides"]], ["blank/s2"])
        assert run("override", "lift", "blank/s2", "--broker", district).stdout.endswith(
            ": stored\n"
        )
        wait_for(site.fleet, {"s1": ("global", ["ice"]), "s2": ("global", ["crash"])})

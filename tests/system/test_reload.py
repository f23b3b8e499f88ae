"""Reloading, with real processes on Mosquitto."""

import json
import signal

from tests.support.commands import FORK, write_folder
from tests.support.processes import wait_for

TOGETHER = {"s1": ("global", ["crash"]), "s2": ("global", ["flood"])}


def test_a_faulty_folder_is_refused_and_a_sound_one_is_taken(site, fork, running):
    write_folder(fork, devices="device,capacity,link\ns1,ten,a\ns2,10,nowhere\n")
    refused = site.mbmap("reload")
    assert refused.exit_code == 1
    assert "devices.csv, line 2" in refused.stderr
    assert "'nowhere'" in refused.stderr
    site.kill("coordinator", signal.SIGHUP)
    wait_for(lambda: any("was not reloaded" in alarm for alarm in site.status()["alarms"]))
    write_folder(fork, devices=FORK["devices"])
    (fork / "feeds.toml").write_text("[feed.city]\nevery_s = 5\n")
    assert "feeds.toml" in json.loads(site.mbmap("reload", "--json").stdout)["faults"][0]
    (fork / "feeds.toml").unlink()
    assert site.fleet() == TOGETHER

    lines = len(site.lines("s1"))
    write_folder(fork, devices="device,capacity,link\ns1,10,a\ns3,10,b\n")
    site.agent("s3")
    said = site.mbmap("reload").stdout  # s1 has another neighbour
    assert said == "reloaded: 2 devices; added s3; retired s2; updated s1\n"
    wait_for(lambda: (site.sign("s2"), site.sign("s3")), ([], ["flood"]))
    assert len(site.lines("s1")) == lines

    write_folder(fork, flows=FORK["flows"].replace("400", "4000"))
    site.kill("coordinator", signal.SIGHUP)
    wait_for(lambda: (site.sign("s1"), site.sign("s3")), (["flood"], ["crash"]))
    assert site.status()["alarms"] == ["'s2' is not in the folder"]
    assert site.log("s1").count("in local mode") == 1  # when it started

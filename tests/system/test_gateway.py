"""A real gateway with simulated signs, on a provisioned Mosquitto."""

import json
import signal
import ssl

import pytest

from mbmap.signs.multi import Face
from mbmap_lab.sign.controller import SignController
from mbmap_lab.sign.server import ServedSign, serving
from tests.support.commands import FORK, run, run_json, write_folder
from tests.support.processes import wait_for

DEVICES = "device,capacity,link\ns1,10,a\ns2,10,b\ndead,10,d\nbox,10,c\n"


@pytest.fixture
def signs(tmp_path):
    served = {name: ServedSign(SignController(Face())) for name in ("s1", "s2", "dead")}
    served["dead"].controller.is_dead = True
    with serving(list(served.values())):
        rows = "".join(f"{name},127.0.0.1,{sign.port}\n" for name, sign in served.items())
        (tmp_path / "signs.csv").write_text(f"device,host,port\n{rows}")
        yield {name: sign.controller for name, sign in served.items()}


@pytest.fixture
def roads(tmp_path):
    return write_folder(tmp_path / "roads", **FORK | {"devices": DEVICES})


def configure(site, community):
    config = site.config("gateways/main")
    top = config.read_text().partition("[show]")[0]
    config.write_text(
        f'{top}[show]\ncommunity = "{community}"\npoll_s = 0.3\nleast_display_s = 0\n'
    )
    return config


def test_a_running_fleet_gains_a_gateway_tries_it_and_is_then_driven_by_it(bare, roads, signs):
    def showing():
        return signs["s1"].showing, signs["s2"].showing

    def doctor():
        result = run("doctor", "--config", config, "--state", bare.folder / "gateway", "--json")
        return {
            (c["check"], c["verdict"]): c["detail"] for c in json.loads(result.stdout)["checks"]
        }

    bare.provision(roads)
    bare.start_broker()  # and it is never restarted
    bare.coordinator(roads)
    bare.provision(roads, "--gateway", bare.folder / "signs.csv")

    config = configure(bare, "public")
    signs["s1"].post("ACCIDENT[nl]AHEAD", priority=11, minutes=5)
    sets = [sign.sets for sign in signs.values()]
    bare.service("gateway", "gateway", "--config", config, "--shadow")
    wait_for(lambda: bare.status()["devices"].get("s2", {}).get("wanted"), ["flood"])
    assert bare.kill("gateway", signal.SIGTERM) == 0
    assert [sign.sets for sign in signs.values()] == sets
    episodes = run_json("trial", bare.folder / "gateway")["episodes"]
    assert ("s1", "ACCIDENT / AHEAD", "CRASH") in [
        (e["device"], e["sign"], e["mbmap"]) for e in episodes
    ]

    configure(bare, "private")
    bare.service("gateway", "gateway", "--config", config)
    wait_for(lambda: bare.status()["devices"]["s1"]["held_by"], "IRIS, at priority 11")
    wait_for(lambda: bare.fleet().get("s2"), ("global", ["crash"]))
    assert showing() == ("ACCIDENT[nl]AHEAD", "CRASH")
    assert "held by IRIS" in bare.mbmap("why", "s1", "crash").stdout
    signs["s1"].cut_power()
    wait_for(lambda: sorted(showing()), ["CRASH", "FLOOD"])
    del signs["s1"].glyphs[ord("Z")]
    bare.add_event("zebra")
    wait_for(lambda: signs["s2"].showing, "ZEBRA")
    refusal = "sign: it refused 'ZEBRA': its font lacks a character"
    assert bare.status()["devices"]["s1"]["faults"] == [refusal]
    wait_for(lambda: "does not answer" in str(bare.status()["devices"]["dead"]["faults"]))
    checks = doctor()
    assert (checks["sign", "ok"], checks["sign", "failed"][:5]) == ("2 of 3 answer", "dead:")
    assert ("access", "ok") in checks

    assert bare.mbmap("override", "stop", "--end", "+1h", "--reason", "test").exit_code == 0
    wait_for(showing, ("", ""))
    assert bare.kill("gateway", signal.SIGTERM) == 0
    assert "private" not in bare.log("gateway")


def test_a_gateway_holds_keys_for_its_own_signs_alone(bare, roads, signs):
    def users():
        found = (bare.keys / "gateways/main").rglob("client.key")
        decode = ssl._ssl._test_decode_cert
        return sorted(decode(str(key.with_suffix(".crt")))["subject"][0][0][1] for key in found)

    def revoked():
        issued = json.loads((bare.keys / "authority/register.json").read_text())["issued"]
        return sorted(one["bundle"] for one in issued if one.get("revoked"))

    bare.provision(roads)
    row = bare.provision(roads, "--gateway", bare.folder / "signs.csv")
    assert (row["gateways/main"]["signs"], users()) == (["s1", "s2", "dead"], ["dead", "s1", "s2"])
    assert [name for name in row if row[name]["changed"]] == ["gateways/main"]
    assert not any(row["changed"] for row in bare.provision(roads).values())

    (bare.folder / "fewer.csv").write_text("device,host\ns1,127.0.0.1\ns2,127.0.0.2\n")
    assert bare.provision(roads, "--gateway", bare.folder / "fewer.csv")["broker"]["changed"]
    assert (users(), revoked()) == (["s1", "s2"], ["gateways/main/keys/dead"])
    second = ["provision", roads, "--out", bare.keys, "--gateway", f"b={bare.folder}/signs.csv"]
    assert "line 2: 's1' is in the gateway 'main' too" in run(*second).stderr
    bare.provision(roads, "--revoke", "s2")
    assert (users(), revoked()[0]) == (["s1"], "devices/s2")
    rows = bare.provision(roads, "--revoke", "gateways/main")
    assert (users(), rows["gateways/main"]["certificate"]) == ([], "revoked")
    assert rows["s1"]["certificate"] == "kept"
    again = ["--gateway", bare.folder / "signs.csv"]
    assert bare.provision(roads, *again)["gateways/main"]["signs"] == []
    assert (
        len(bare.provision(roads, *again, "--renew", "gateways/main")["gateways/main"]["signs"])
        == 3
    )


def test_the_doctor_reads_the_signs_of_a_gateway_that_is_not_running(bare, roads, signs):
    bare.provision(roads, "--gateway", bare.folder / "signs.csv")
    bare.start_broker()
    signs["dead"].is_dead, signs["s2"].error_bits = False, 1 << 5
    config = configure(bare, "private")
    config.chmod(0o644)
    checks = run_json("doctor", "--config", config, "--state", bare.folder / "state")["checks"]
    assert {(c["check"], c["verdict"], c["detail"]) for c in checks} >= {
        ("sign", "ok", "3 of 3 answer, with faces of 3x18x2"),
        ("sign", "warning", "s2: it reports a pixel error"),
        ("access", "ok", "it is let in as each of its 3 signs"),
        ("secrets", "warning", f"every user can open {config}"),
    }
    assert not any(sign.sets for sign in signs.values())


def test_a_fleet_shows_the_same_through_simulated_signs(site, tmp_path):
    devices = "device,capacity,link,face\ns1,,a,3x18x1\ns2,10,b,\n"
    folder = write_folder(tmp_path / "roads", **FORK | {"devices": devices})
    command = ["fleet", folder, "--once", "--algorithm", "global-e", "--broker", site.url]
    driven = run_json(*command, "--ntcip")
    assert driven["assignment"]["s1"]
    assert driven == run_json(*command)

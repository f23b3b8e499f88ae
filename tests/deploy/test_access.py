"""Who gets into a real Mosquitto on the provisioned configuration, and what they may do there."""

import shutil
import signal
import subprocess
from datetime import UTC, datetime

import pytest

from mbmap.protocol import topics
from mbmap_setup.provision.access import device_holder
from mbmap_setup.provision.authority import pem, read_key
from mbmap_setup.provision.register import read_authorities
from tests.support.commands import FORK, run, run_json, write_folder
from tests.support.needs import ROOT, program
from tests.support.processes import wait_for

TOGETHER = {"s1": ("global", ["crash"]), "s2": ("global", ["flood"])}
LEAVES = ("outlook", "inbox", "count", "report", "echo", "sighting")
WATCH = "operator/test/echo"
FLEET_TOPICS = {
    *("catalogue/base", "catalogue/x", "roster", "stored/x", "operator/x/echo"),
    *("coordinator/x/presence", "coordinator/x/inbox"),
}


def own(device, *leaves):
    return {topics.device(device, leaf) for leaf in leaves or LEAVES}


def refusal(*arguments):
    result = run(*arguments)
    assert result.exit_code == 1, result.output
    return result.stderr


def test_broker_config_holds_what_provision_writes(tmp_path, fork):
    run_json("provision", fork, "--out", tmp_path / "keys")
    for name in ("mosquitto.conf", "acl"):
        shipped = (ROOT / "broker-config/secure" / name).read_text()
        assert (tmp_path / "keys/broker" / name).read_text() == shipped


def test_a_fleet_runs_and_a_standby_shares_the_coordinators_bundle(secure, fork):
    secure.agent("s1")
    secure.agent("s2")
    secure.coordinator(fork)
    wait_for(secure.fleet, TOGETHER)
    secure.coordinator(fork, name="standby")
    wait_for(lambda: secure.status()["coordinator"]["standbys"], 1)
    with secure.client("operator") as other_operator:
        assert secure.add_event("ice") == "stored"
        assert secure.mbmap("event", "end", "ice").exit_code == 0
        assert not other_operator.dropped
    assert secure.log("coordinator").count("connected to") == 1
    secure.kill("coordinator")
    assert secure.mbmap("mode", "local").exit_code == 0
    wait_for(secure.fleet, {"s1": ("local", ["crash"]), "s2": ("local", ["crash"])})
    assert secure.status()["warnings"] == []


def test_no_certificate_and_a_foreign_one_are_refused(secure, fork, tmp_path):
    ca = ["--ca", secure.keys / "operator/ca.crt"]
    run_json("provision", fork, "--out", tmp_path / "foreign")
    for url, bundle in [(secure.url, "devices/s1"), (secure.control_url, "operator")]:
        assert "wants a client certificate" in refusal("status", "--broker", url, *ca)
        foreign = secure.flags(tmp_path / "foreign" / bundle)
        assert "from another fleet" in refusal("status", "--broker", url, *foreign, *ca)
    assert "another fleet's broker" in refusal("status", "--broker", url, *foreign)
    assert "give --ca" in refusal("status", "--broker", url)
    plain = url.replace("mqtts", "mqtt")
    assert "use mqtts://" in refusal("status", "--broker", plain)
    by_name = url.replace("127.0.0.1", "localhost")
    assert "not for 'localhost'" in refusal(
        "status", "--broker", by_name, *secure.flags("operator")
    )


def test_a_device_cannot_use_the_port_where_clients_choose_their_ids(secure):
    flags = ["--broker", secure.control_url, *secure.flags("devices/s1")]
    assert "another role's port" in refusal("status", *flags)


def test_a_revoked_device_is_refused_with_all_its_certificates_until_renewed(secure, fork):
    shutil.copytree(secure.keys / "devices/s1", secure.keys / "devices/old")
    secure.provision(fork, "--renew", "s1")
    secure.agent("s1")
    wait_for(lambda: list(secure.fleet()), ["s1"])
    shutil.copytree(secure.keys / "devices/s1", secure.keys / "devices/renewed")
    secure.provision(fork, "--revoke", "s1")
    secure.start_broker()

    assert secure.provision(fork)["s1"]["certificate"] == "revoked"
    assert secure.provision(fork, "--renew", "s1")["s1"]["certificate"] == "new"
    wait_for(lambda: list(secure.fleet()), ["s1"])  # it reads its new files as it reconnects
    for bundle in ("devices/old", "devices/renewed"):
        assert "has been revoked" in refusal(
            "status", "--broker", secure.url, *secure.flags(bundle)
        )


def test_a_revoked_operator_is_refused(secure, fork):
    shutil.copytree(secure.keys / "operator", secure.keys / "stolen")
    secure.provision(fork, "--revoke", "operator", "--renew", "operator")
    secure.start_broker()
    assert "has been revoked" in refusal("status", "--config", secure.config("stolen"))
    assert secure.status()["devices"] == {}


@pytest.mark.parametrize(
    ("name", "hosts", "cause"),
    [
        ("operator/client", (), "our certificate has expired"),
        ("broker/broker", ("127.0.0.1",), "its certificate has expired by this box's clock"),
    ],
)
def test_an_expired_certificate_is_named(secure, name, hosts, cause):
    authority = read_authorities(secure.keys / "authority")["control"]
    key, past = read_key(secure.keys / f"{name}.key"), datetime(2020, 1, 1, tzinfo=UTC)
    (secure.keys / f"{name}.crt").write_bytes(pem(authority.issue("@operator", key, past, hosts)))
    secure.start_broker()
    assert cause in refusal("status", "--config", secure.config("operator"))


@pytest.mark.parametrize(
    "device",
    [
        "s1",
        "+",
        "#",
        "s2/../s2",
        "s%32",
        "%u",
        "..",
        "@operator",
        "operator",
        'a "b" $c',
        "標識" * 90,
    ],
    ids=lambda name: ascii(name[:12]),
)
def test_a_device_reads_and_writes_only_its_own_topics(bare, tmp_path, device):
    quoted = device.replace('"', '""')
    devices = f'device,capacity,link\n"{quoted}",10,a\ns2,10,b\n'
    bare.provision(write_folder(tmp_path / "roads", **FORK | {"devices": devices}))
    bare.start_broker()
    everything, echo = FLEET_TOPICS | own(device) | own("s2"), topics.device(device, "echo")
    with (
        bare.client(device_holder(device).bundle) as box,
        bare.client("coordinator") as coordinator,
        bare.client("devices/s2") as neighbour,
    ):
        box.publish(*everything)
        written = own(device, "report", "count", "echo", "sighting")
        assert coordinator.heard("coordinator/x/echo") == written
        box.heard(echo)
        for sender in (coordinator, neighbour):
            sender.publish(*everything)
        public = {"catalogue/base", "catalogue/x"} | own("s2", "sighting")
        assert box.heard(echo) == public | own(device, "outlook", "inbox")


def test_each_role_writes_only_what_it_needs(secure):
    events = {"catalogue/base", "catalogue/x"}
    rights = {
        "sensors": own("s1", "count"),
        "operator": events | {"operator/x/echo"},
        "coordinator": FLEET_TOPICS - {"operator/x/echo"} | own("s1", "outlook", "inbox"),
    }
    with secure.client("operator") as watcher:
        for role, allowed in rights.items():
            with secure.client(role) as client:
                client.publish(*FLEET_TOPICS, *own("s1"))
            assert watcher.heard(WATCH) == allowed, role


def test_a_device_cannot_evict_another_or_the_coordinator(secure):
    with secure.client("devices/s2") as s2, secure.client("coordinator", "lead") as coordinator:
        for client_id in ("s2", "lead", "@coordinator"):
            with secure.client("devices/s1", client_id):
                s2.heard("device/s2/echo")
                coordinator.heard("coordinator/x/echo")
        assert (s2.dropped, coordinator.dropped) == (False, False)


def test_a_device_is_told_that_it_cannot_announce_or_act_as_another(secure, impatient, tmp_path):
    flags = ["--broker", secure.url, *secure.flags("devices/s1")]
    event = ["event", "add", "x", "--link", "c", "--severity", 1, "--text", "X"]
    assert "for another device, role or fleet?" in refusal(*event, *flags)
    result = run("doctor", *flags, "--device", "s2", "--state", tmp_path / "state")
    assert "for another device, role or fleet?" in result.stdout


def test_a_login_with_a_custom_authority_and_the_shipped_rules(secure, tmp_path, monkeypatch):
    password, folder = "c0rrect h0rse #", secure.keys / "broker"
    (folder / "passwords").write_text(f"@operator:{password}\na%2Bb:{password}\n")
    subprocess.run([program("mosquitto_passwd"), "-U", folder / "passwords"], check=True)
    (folder / "mosquitto.conf").write_text(
        f"listener {secure.port}\ncertfile broker.crt\nkeyfile broker.key\n"
        "password_file passwords\nacl_file acl\n"
    )
    secure.start_broker()
    (tmp_path / "password").write_text(f"{password}\r\n  \r\n")
    broker = ["--broker", secure.url, "--ca", secure.keys / "operator/ca.crt"]
    login = ["--username", "a%2Bb", "--password-file", tmp_path / "password"]
    secure.service("agent", "agent", "--device", "a+b", *broker, *login)

    assert "wants a login" in refusal("status", *broker)
    status = ["status", *broker, "--username", "@operator"]
    monkeypatch.setenv("MBMAP_PASSWORD", "wr0ng")
    assert "is the password right?" in refusal(*status)
    assert "wr0ng" not in refusal(*status)
    monkeypatch.setenv("MBMAP_PASSWORD", password)
    wait_for(lambda: list(run_json(*status)["devices"]), ["a+b"])
    assert secure.kill("agent", signal.SIGTERM) == 0
    assert "h0rse" not in secure.log("agent")


def test_bad_credentials_are_named_before_any_connection(bare, fork):
    bare.provision(fork)
    keys = bare.keys
    (keys / "cut.crt").write_text("-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----\n")
    for flags, cause in [
        (["--key", keys / "sensors/client.key"], "this is not the key of"),
        (["--key", keys / "none"], "none: the file is missing"),
        (["--cert", keys / "operator/client.key"], "no PEM certificate"),
        (["--cert", keys / "cut.crt"], "cut.crt: the certificate is damaged"),
        (["--ca", keys / "cut.crt"], "cut.crt: the certificate is damaged"),
        (["--broker", "mqtt://127.0.0.1:1"], "certificates need an mqtts:// broker"),
        (["--password-file", keys / "none"], "a password needs --username"),
        (["--broker", "mqtts://me:s3cret@127.0.0.1:1"], "must not hold a user name"),
        (["--username", "me", "--password-file", keys / "authority/lock"], "the password is empty"),
        ([], "is the broker running"),
    ]:
        said = refusal("status", "--config", bare.config("operator"), *flags)
        assert cause in said
        assert "s3cret" not in said


def test_tls_to_a_plain_port_is_named(site):
    assert "speak TLS" in refusal("status", "--broker", site.url.replace("mqtt", "mqtts"))


def test_status_warns_before_a_certificate_expires(bare, fork):
    bare.provision(fork, "--days", 20)
    bare.start_broker()
    bare.agent("s1")
    bare.coordinator(fork)
    holders = ["a coordinator", "device 's1'", "the broker", "this operator"]
    expected = [f"the certificate of {holder} expires in 20 days" for holder in holders]
    wait_for(lambda: sorted(bare.status()["warnings"]), expected)
    assert f"WARNING: {expected[1]}" in bare.mbmap("status").stdout

    assert {row["certificate"] for row in bare.provision(fork).values()} == {"renewed"}
    bare.start_broker()
    wait_for(lambda: list(bare.fleet()), ["s1"])
    assert bare.status()["warnings"] == []

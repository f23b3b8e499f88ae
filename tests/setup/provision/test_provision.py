"""`mbmap provision`, and a device's first boot from its bundle."""

import shutil
import signal
import ssl
import time
import tomllib
from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from mbmap.catalogue.records import DAY_S
from mbmap.files.times import parse_time
from mbmap.runtime.broker import end_of
from mbmap_agent.state.folder import StateFolder, load_or_begin
from mbmap_setup.provision.access import device_holder
from mbmap_setup.provision.authority import Authority, new_key, read_certificate
from tests.support.commands import FORK, run, run_json, write_folder
from tests.support.processes import wait_for


def contents(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and "first-state" not in p.parts)
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def outcomes(rows):
    return {name: row["certificate"] for name, row in rows.items() if row["changed"]}


def test_running_again_adds_devices_and_keeps_all_else(bare, fork):
    bare.provision(fork, "--fleet", "north")
    with bare.config("devices/s1").open("a") as config:
        config.write('clock = "system"\n\n[sensor]\nbroker = "its own"\n')
    for name, added in ("acl", "user bridge\ntopic #\n"), ("mosquitto.conf", "log_type error\n"):
        with (bare.keys / "broker" / name).open("a") as file:
            file.write(added)
    before = contents(bare.keys)
    write_folder(fork, devices=FORK["devices"] + "s3,10,c\n")
    rows = run_json("provision", fork, "--out", bare.keys)["bundles"]
    assert [row["name"] for row in rows if row["changed"]] == ["s3"]
    del before["authority/register.json"]
    assert before.items() < contents(bare.keys).items()
    settings = tomllib.loads(bare.config("devices/s3").read_text())
    assert (settings["broker"], settings["fleet"], settings["device"]) == (bare.url, "north", "s3")


def test_renewing_and_a_new_host_keep_the_keys(bare, fork):
    bare.provision(fork)
    before = contents(bare.keys)
    assert outcomes(bare.provision(fork, "--renew", "s2", "--host", "Broker.Example")) == {
        "broker": "renewed",
        "s2": "renewed",
    }
    changed = {name for name, data in contents(bare.keys).items() if data != before[name]}
    assert changed == {"authority/register.json", "broker/broker.crt", "devices/s2/client.crt"}


def test_keys_are_private_and_stay_in_their_own_bundle(bare, fork):
    bare.provision(fork)
    keys = [path for path, data in contents(bare.keys).items() if b"PRIVATE KEY" in data]
    assert len({(bare.keys / path).read_bytes() for path in keys}) == len(keys) == 2 + 4 + 2
    for path in map(bare.keys.joinpath, keys):
        assert (path.stat().st_mode & 0o777, path.parent.stat().st_mode & 0o777) == (0o600, 0o700)


def test_a_new_folder_of_keys_stays_out_of_git_and_serves_this_machine(fork, tmp_path):
    assert run_json("provision", fork, "--out", tmp_path / "keys")["hosts"] == [
        "localhost",
        "127.0.0.1",
    ]
    assert (tmp_path / "keys/.gitignore").read_text() == "*\n"
    run_json("provision", fork, "--out", fork)
    assert not (fork / ".gitignore").exists()  # the user's own folder


def test_a_box_at_1970_can_trust_the_broker_but_no_client_can_pose_as_it(bare, fork):
    bare.provision(fork)
    for name in ("broker/broker.crt", "devices/s1/ca.crt"):
        assert read_certificate(bare.keys / name).not_valid_before_utc.timestamp() == 0
    extensions = read_certificate(bare.keys / "operator/client.crt").extensions
    uses = extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    assert list(uses) == [x509.ExtendedKeyUsageOID.CLIENT_AUTH]


def test_the_certificates_pass_the_strict_checks_of_newer_pythons(secure):
    context = ssl.create_default_context(cafile=secure.keys / "operator/ca.crt")
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    with context.wrap_socket(ssl.socket(), server_hostname="127.0.0.1") as link:
        link.connect(("127.0.0.1", secure.port))


@pytest.mark.parametrize("year", [1999, 2049, 2050])
def test_the_end_of_a_certificate_is_read_in_both_of_its_forms(year):
    end, authority = (
        datetime(year, 3, 4, 5, 6, 7, tzinfo=UTC),
        Authority.create("x", datetime.now(UTC)),
    )
    certificate = authority.issue("s1", new_key(), end, ())
    assert end_of(certificate.public_bytes(Encoding.DER)) == end.timestamp()


def test_no_two_ids_share_a_name_and_none_leaves_the_folder():
    ids = ["a/b", "a_b", "a b", "a%2Fb", ".", "..", "../x", "x" * 199 + "a", "x" * 199 + "b", "é"]
    holders = [device_holder(name) for name in ids]
    assert len({h.bundle for h in holders}) == len({h.user for h in holders}) == len(ids)
    for holder in holders:
        assert len(holder.user) <= 64
        assert holder.bundle.count("/") == 1
        assert "/." not in holder.bundle


def test_a_device_that_left_the_folder_is_pointed_out_and_can_be_revoked(bare, fork):
    bare.provision(fork)
    write_folder(fork, devices="device,capacity,link\ns1,10,a\n")
    assert "'s2' has left the folder" in run("provision", fork, "--out", bare.keys).stderr
    assert bare.provision(fork, "--revoke", "s2")["s2"]["certificate"] == "revoked"
    assert not (bare.keys / "devices/s2/client.key").exists()
    assert run("provision", fork, "--out", bare.keys).stderr == ""


def test_a_revoked_key_that_is_put_back_is_never_certified_again(bare, fork):
    bare.provision(fork)
    shutil.copytree(bare.keys / "devices/s1", bare.folder / "stolen")
    bare.provision(fork, "--revoke", "s1", "--renew", "s1")
    shutil.copytree(bare.folder / "stolen", bare.keys / "devices/s1", dirs_exist_ok=True)
    assert outcomes(bare.provision(fork, "--renew", "s1")) == {"s1": "new"}


def test_mistakes_are_refused_and_change_nothing(bare, fork):
    write_folder(fork, devices=FORK["devices"] + "operator,10,c\n")
    bare.provision(fork)

    def refused(cause, *flags):
        before, result = contents(bare.keys), run("provision", fork, "--out", bare.keys, *flags)
        assert result.exit_code != 0
        assert cause in result.stderr
        assert contents(bare.keys) == before

    refused("no device or role named 's9'", "--revoke", "s1", "--revoke", "s9")
    refused("operator/ or devices/operator/", "--revoke", "operator")
    refused("the broker cannot be revoked", "--revoke", "broker")
    refused("not a host name", "--host", "mqtts://x:1")
    refused("give 'south' an --out of its own", "--fleet", "south")
    register = bare.keys / "authority/register.json"
    for text, cause in [
        ('{"version": 2}', "upgrade mbmap"),
        ('{"issued": [', "is damaged"),
        ("{}", "is damaged"),
    ]:
        register.write_text(text)
        refused(cause)
    register.unlink()
    refused("a new authority would shut out every device")


def test_a_device_works_from_first_boot_with_no_broker(bare, fork):
    bare.provision(fork)
    bare.agent("s2")
    wait_for(lambda: bare.sign("s2"), ["crash"])
    assert parse_time(bare.lines("s2")[-1]["messages"][0]["until"]) <= time.time() + DAY_S
    assert bare.kill("s2", signal.SIGTERM) == 0


def test_the_fleet_outranks_a_bundle_even_a_newer_one(secure, fork, tmp_path):
    events = "event,link,severity\ncrash,c,0.1\nflood,d,1\n"
    secure.coordinator(write_folder(tmp_path / "live", **FORK | {"events": events}))
    wait_for(lambda: secure.status()["coordinator"]["online"])
    ghost = {
        "events": FORK["events"] + "ghost,c,9\n",
        "messages": FORK["messages"] + "ghost,10,ghost,1,G\n",
    }
    secure.provision(write_folder(fork, **ghost))
    secure.agent("s1")
    wait_for(secure.fleet, {"s1": ("global", ["flood"])})


@pytest.mark.parametrize("damaged", [["catalogue"], ["outlook"], ["catalogue", "outlook"]])
def test_a_box_that_has_run_never_takes_the_bundles_events_again(bare, fork, damaged):
    bare.provision(fork)
    state = bare.folder / "state"
    state.mkdir()

    def boot():
        folders = (state, bare.keys / "devices/s1/first-state")
        return load_or_begin(*(StateFolder(folder, "default", "s1", "") for folder in folders))

    assert len(boot().records) == 4
    for name in damaged:
        (state / name).write_bytes(b"\0" * 100)
    for saved in (boot(), boot()):
        assert saved.outlook
        assert saved.clock_offset is None  # the bundle does not vouch for the time
        assert len(saved.records) == (0 if "catalogue" in damaged else 4)

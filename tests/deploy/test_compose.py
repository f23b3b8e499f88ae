"""The compose file and the Dockerfile, as far as they can be tried without a Docker engine."""

import json
import re
import shutil
import signal
import subprocess

import pytest
import yaml

from tests.support.commands import FORK, MBMAP, run, write_folder
from tests.support.needs import ROOT, missing, program
from tests.support.processes import PATIENCE_S, wait_for
from tests.support.secure import keep_to_loopback

COMPOSE = ROOT / "deploy/compose.yaml"
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


class Stack:
    """Runs services as processes. Only the mounts, the broker's name and its port are mapped."""

    def __init__(self, site, file):
        self._site, self._home = site, file.parent
        self.services = yaml.safe_load(file.read_text())["services"]

    def mounts(self, name):
        found = {}
        for mount in self.services[name]["volumes"]:
            if isinstance(mount, str):
                volume, target = mount.split(":")
                found[target] = self._site.folder / "volumes" / volume
                found[target].mkdir(parents=True, exist_ok=True)
            elif mount["type"] == "bind":
                found[mount["target"]] = self._home / mount["source"]
            else:
                volume = self._site.folder / "volumes" / mount["source"]
                found[mount["target"]] = volume / mount["volume"]["subpath"]
        assert all(path.is_dir() for path in found.values()), found
        return found

    def call(self, name, words=None):
        """The command, environment and working folder of a service, or of `words` run in it."""
        service, mounts = self.services[name], self.mounts(name)

        def mapped(word):
            if word.startswith("/"):
                _, top, *rest = word.split("/")
                return str(mounts[f"/{top}"].joinpath(*rest))
            return {"broker": "127.0.0.1", "8883": str(self._site.port)}.get(word, word)

        entrypoint = json.loads(re.search("ENTRYPOINT (.*)", DOCKERFILE)[1])
        entrypoint = service.get("entrypoint", entrypoint if service["image"] == "mbmap" else [])
        first, *rest = words or [*entrypoint, *service.get("command", [])]
        command = [*(MBMAP if first == "mbmap" else [program(first)]), *map(mapped, rest)]
        if name == "provision":
            command += ["--port", self._site.port]
        settings = {key: mapped(value) for key, value in service.get("environment", {}).items()}
        return command, settings, mounts.get(service.get("working_dir"))

    def start(self, name):
        self._site.start(name, *self.call(name))

    def finish(self, name, words=None):
        """The exit code and output."""
        (self._site.folder / "job.log").unlink(missing_ok=True)
        self._site.start("job", *self.call(name, words))
        return self._site.processes["job"].wait(PATIENCE_S), self._site.log("job")

    def is_healthy(self, name):
        form, *words = self.services[name]["healthcheck"]["test"]
        assert form == "CMD"
        return self.finish(name, words)[0] == 0


def test_the_shipped_file_is_what_the_command_writes(tmp_path):
    shutil.copytree(ROOT / "deploy", tmp_path / "deploy")
    out = tmp_path / "deploy/compose.yaml"
    arguments = ["compose", tmp_path / "deploy/city", "--out", out, "--checkout", tmp_path]
    assert "--force replaces it" in run(*arguments).stderr
    assert run(*arguments, "--force").exit_code == 0
    assert out.read_text() == COMPOSE.read_text()


def test_all_that_the_image_copies_exists_and_is_let_in():
    build = yaml.safe_load(COMPOSE.read_text())["services"]["provision"]["build"]
    assert (COMPOSE.parent / build["context"] / build["dockerfile"]).read_text() == DOCKERFILE
    admitted = re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text())
    copied = " ".join(re.findall(r"(?m)^COPY (?!--from)(.*) \S+$", DOCKERFILE)).split()
    assert {path.split("/")[0] for path in admitted} == set(copied)
    assert all((ROOT / path).exists() for path in admitted)


def resolved(*files):
    """The services, as Compose itself reads them."""
    compose = shutil.which("docker-compose")
    if not compose or subprocess.check_output([compose, "version", "--short"]).startswith(b"1."):
        missing("docker-compose 2 is not installed")
    flags = [part for file in files for part in ("-f", file)]
    result = subprocess.run(
        [compose, *flags, "config", "--format", "json"], capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout)["services"]


@pytest.mark.parametrize("kind", ["shipped", "odd names", "problem"])
def test_compose_accepts_the_file(tmp_path, kind):
    file, folder = tmp_path / "compose.yaml", tmp_path / 'a: $HOME "é" #'
    if kind == "shipped":
        file, folder = COMPOSE, ROOT / "deploy/city"
    elif kind == "problem":
        benefits = "flow,message,device,benefit\nf,m,no,1\n"
        write_folder(
            folder,
            devices="device,capacity\nno,1\n",
            messages="message,size\nm,1\n",
            benefits=benefits,
        )
    else:
        devices = "device,capacity,link\n${X}: {#,10,a\nbroker,10,b\n1e3,10,b\n"
        write_folder(folder, **FORK | {"devices": devices})
    if file != COMPOSE:
        assert run("compose", folder, "--out", file, "--checkout", ROOT).exit_code == 0
    services = resolved(file)
    assert services["coordinator"]["volumes"][0]["source"].replace("$$", "$") == str(folder)
    agents = [name for name, service in services.items() if service["command"] == ["agent"]]
    assert len(agents) == len((folder / "devices.csv").read_text().splitlines()) - 1
    assert ("traffic" in services) == (kind != "problem")
    for service in services.values():  # `up --wait` can fail on a check that is disabled
        assert "disable" not in service.get("healthcheck", {})


@pytest.mark.parametrize("kind", ["feed", "detectors"])
def test_a_folder_with_feeds_gets_their_extra_and_their_keys(fork, tmp_path, monkeypatch, kind):
    table = f'[{kind}.a]\nurl = "http://127.0.0.1:1"\nkey_env = "A_KEY"\n'
    (fork / "feeds.toml").write_text(table)
    monkeypatch.setenv("A_KEY", "s3cret")
    file = tmp_path / "compose.yaml"
    assert run("compose", fork, "--out", file, "--checkout", ROOT).exit_code == 0
    assert "s3cret" not in file.read_text()
    services = resolved(file)
    assert services["provision"]["build"]["args"] == {"EXTRAS": "roads"}
    assert services["provision"]["image"] == services["coordinator"]["image"] != "mbmap"
    usual = services["agent-s1"]["environment"]
    assert "A_KEY" not in usual
    assert services["coordinator"]["environment"] == usual | {"A_KEY": "s3cret"}


def test_the_console_is_published_on_loopback_with_a_token(monkeypatch):
    monkeypatch.setenv("MBMAP_OPERATOR_TOKEN", "t" * 16)
    coordinator = resolved(COMPOSE, COMPOSE.with_name("console.yaml"))["coordinator"]
    (port,), settings = coordinator["ports"], coordinator["environment"]
    assert (port["host_ip"], settings["MBMAP_HTTP"]) == ("127.0.0.1", f"0.0.0.0:{port['target']}")
    assert (settings["MBMAP_OPERATOR_TOKEN"], settings["MBMAP_STATE"]) == ("t" * 16, "/state")


def test_the_services_run_warn_of_a_queue_and_go_local_when_the_coordinator_stops(bare):
    stack = Stack(bare, COMPOSE)
    assert stack.finish("provision")[0] == 0
    keep_to_loopback(stack.mounts("broker")["/bundle"] / "mosquitto.conf")
    assert not stack.is_healthy("broker")
    stack.start("broker")
    wait_for(lambda: stack.is_healthy("broker"))
    for name in stack.services.keys() - {"provision", "broker", "operator", "traffic"}:
        stack.start(name)
    bare.keys = stack.mounts("provision")["/keys"]

    def devices():
        return [(d["online"], d["mode"], d["sensor"]) for d in bare.status()["devices"].values()]

    def warn_of_a_queue():
        return any(m.startswith("sensed:queue") for _, own in bare.fleet().values() for m in own)

    wait_for(devices, [(True, "global", "none")] * 6)
    assert not warn_of_a_queue()
    stack.start("traffic")
    wait_for(devices, [(True, "global", "live")] * 6)
    wait_for(warn_of_a_queue)
    assert stack.is_healthy("coordinator")
    assert stack.is_healthy("agent-d1")
    assert bare.kill("coordinator", signal.SIGTERM) == 0
    assert not stack.is_healthy("coordinator")
    wait_for(devices, [(True, "local", "live")] * 6)
    assert "6 of 6 devices online, 0 in global mode" in stack.finish("operator")[1]


def test_a_list_of_signs_gets_a_gateway_that_begins_in_shadow(fork, tmp_path, monkeypatch):
    (tmp_path / "signs.csv").write_text("device,host\ns1,127.0.0.1\n")
    monkeypatch.setenv("MBMAP_COMMUNITY", "s3cret")
    file, flags = tmp_path / "compose.yaml", ["--gateway", tmp_path / "signs.csv"]
    assert run("compose", fork, "--out", file, "--checkout", ROOT, *flags).exit_code == 0
    assert "s3cret" not in file.read_text()
    services = resolved(file)
    assert [name for name in services if name.startswith("agent")] == ["agent-s2"]
    provision, gateway = services["provision"], services["gateway"]
    assert provision["build"]["args"] == {"EXTRAS": "ntcip"}
    assert provision["entrypoint"][-2:] == ["--gateway", provision["volumes"][-1]["target"]]
    assert gateway["volumes"][0]["volume"]["subpath"] == "gateways/main"
    settings = gateway["environment"]
    assert (settings["MBMAP_SHADOW"], settings["MBMAP_COMMUNITY"]) == ("true", "s3cret")

"""A provisioned fleet on a real Mosquitto, which runs the broker's bundle as it was written."""

import contextlib
import queue
import re
import secrets
import signal
import socket
import tomllib

from paho.mqtt import client as mqtt

from tests.support.commands import MBMAP, run, run_json
from tests.support.needs import program
from tests.support.processes import PATIENCE_S, Site, free_port, wait_for

PREFIX = "mbmap/v1/default/"


def free_port_pair():
    while True:
        port = free_port()
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port + 1))
            return port


def keep_to_loopback(conf):
    conf.write_text(re.sub(r"(?m)^listener \d+$", r"\g<0> 127.0.0.1", conf.read_text()))


class SecureSite(Site):
    def __init__(self, folder):
        super().__init__(folder)
        self.port, self.keys = free_port_pair(), folder / "keys"
        self.url = f"mqtts://127.0.0.1:{self.port}"
        self.control_url = f"mqtts://127.0.0.1:{self.port + 1}"

    def provision(self, scenario, *flags):
        where = ["--out", self.keys, "--host", "127.0.0.1", "--port", self.port]
        rows = run_json("provision", scenario, *where, *flags)["bundles"]
        return {row["name"]: row for row in rows}

    def start_broker(self):
        """Or restart it."""
        if "broker" in self.processes:
            self.kill("broker", signal.SIGTERM)
        keep_to_loopback(self.keys / "broker/mosquitto.conf")
        self.start(
            "broker", [program("mosquitto"), "-c", "mosquitto.conf"], cwd=self.keys / "broker"
        )
        wait_for(self.is_listening)

    def config(self, bundle):
        return self.keys / bundle / "mbmap.toml"

    def service(self, name, *arguments):
        self.start(name, [*MBMAP, *arguments, "--state", self.folder / name, "--clock", "system"])

    def agent(self, device, *flags, name=None):
        """`device` is its bundle's folder."""
        name = name or device
        output = ["--output", self.folder / f"{name}.jsonl"]
        self.service(name, "agent", "--config", self.config(f"devices/{device}"), *output, *flags)

    def coordinator(self, scenario, *flags, name="coordinator"):
        super().coordinator(scenario, "--config", self.config("coordinator"), *flags, name=name)

    def mbmap(self, *arguments):
        return run(*arguments, "--config", self.config("operator"))

    def status(self):
        return run_json("status", "--config", self.config("operator"))

    def flags(self, bundle):
        """Its certificates, without its file."""
        names = {"--ca": "ca.crt", "--cert": "client.crt", "--key": "client.key"}
        return [part for flag, name in names.items() for part in (flag, self.keys / bundle / name)]

    @contextlib.contextmanager
    def client(self, bundle, client_id=""):
        """A plain MQTT client with a bundle's certificate, subscribed to everything."""
        client = Client(self.config(bundle), client_id)
        try:
            yield client
        finally:
            client.close()


class Client:
    def __init__(self, config, client_id):
        self._inbox, self.dropped = queue.Queue(), False
        self._mqtt = client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False
        )
        client.tls_set(*(str(config.parent / n) for n in ("ca.crt", "client.crt", "client.key")))
        client.on_connect = lambda *_: client.subscribe("#")
        client.on_subscribe = lambda *_: self._inbox.put(None)
        client.on_message = lambda _, __, message: self._inbox.put(message)
        client.on_disconnect = lambda *_: setattr(self, "dropped", True)
        port = tomllib.loads(config.read_text())["broker"].rpartition(":")[2]
        client.connect("127.0.0.1", int(port))
        client.loop_start()
        assert self._inbox.get(timeout=PATIENCE_S) is None

    def publish(self, *topics, payload=b"x"):
        for topic in topics:
            self._mqtt.publish(PREFIX + topic, payload, 1).wait_for_publish(PATIENCE_S)

    def heard(self, echo):
        """The topics since last time. Its own echo comes after all that the broker took before."""
        token, topics = secrets.token_bytes(8), set()
        self._mqtt.publish(PREFIX + echo, token)
        while (message := self._inbox.get(timeout=PATIENCE_S)).payload != token:
            if message.payload == b"x":
                topics.add(message.topic.removeprefix(PREFIX))
        return topics

    def close(self):
        self._mqtt.disconnect()
        self._mqtt.loop_stop()

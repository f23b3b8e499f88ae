"""Writes each holder's folder."""

import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from cryptography import x509

from mbmap.files.atomic import private_folder, write_private
from mbmap.files.text import read_text
from mbmap.model.scenario import Scenario
from mbmap.protocol.codec import encode
from mbmap.runtime.broker import Broker
from mbmap.sensing.outlooks import outlooks_to_send, surroundings_of
from mbmap_agent.state.folder import StateFolder, provisional_records
from mbmap_agent.state.replica import Saved
from mbmap_setup.provision.access import (
    BROKER,
    SIGN_KEYS,
    Holder,
    Side,
    access_rules,
    configuration,
    device_holder,
    gateway_bundle,
    port_of,
)
from mbmap_setup.provision.authority import Authority, pem
from mbmap_setup.provision.register import Grant, Register, key_path

CONFIG = "mbmap.toml"
FIRST_STATE = "first-state"
SIGN_LIST = "signs.csv"
_HEADING = "# `mbmap provision` sets the keys in this block. Those that you add below it are kept."
_FOOT = "# `mbmap provision` writes anew all above this line. What you add below it is kept."


class Bundles:
    """The output folder, in which each holder has all that its machine needs."""

    def __init__(
        self, out: Path, register: Register, authorities: Mapping[Side, Authority]
    ) -> None:
        self._out, self._register, self._authorities = out, register, authorities

    def write(self, grant: Grant) -> bool:
        """True if its holder needs a new copy."""
        path = key_path(self._out, grant.holder)
        if not (grant.key and grant.certificate):
            path.unlink(missing_ok=True)
            path.with_suffix(".crt").unlink(missing_ok=True)
            return False
        files: dict[str, str | bytes] = {
            path.name: pem(grant.key),
            path.with_suffix(".crt").name: pem(grant.certificate),
        }
        is_broker = grant.holder == BROKER
        if is_broker:
            files |= self._broker_files()
        elif not grant.holder.gateway:
            files |= self._client_files(grant.holder)
        changed = [write_private(path.parent / name, data) for name, data in files.items()]
        if is_broker:
            _give_to_mosquitto(path.parent)
        return any(changed)

    def write_gateway(self, name: str, sign_list: Path | None) -> bool:
        """All but its signs' keys. True if that has changed."""
        bundle = gateway_bundle(name)
        files = self._settings(bundle, "field", {"sign_keys": SIGN_KEYS, "signs": SIGN_LIST})
        if sign_list:
            files[SIGN_LIST] = sign_list.read_bytes()
        changed = [write_private(self._out / bundle / name, data) for name, data in files.items()]
        return any(changed)

    def write_first_states(self, scenario: Scenario, devices: Iterable[Holder], now: float) -> None:
        records = provisional_records([*scenario.events, *scenario.all_messages], now)
        outlooks = outlooks_to_send(scenario, surroundings_of(scenario))
        for holder in devices:
            assert holder.device
            folder = private_folder(self._out / holder.bundle / FIRST_STATE)
            state = Saved(encode(outlooks[holder.device]), records, floor=now)
            StateFolder(folder, self._register.fleet, holder.device, "").save(state)

    def _client_files(self, holder: Holder) -> dict[str, str | bytes]:
        own = {"cert": "client.crt", "key": "client.key"}
        if holder.device:
            own |= {"device": holder.device, "first_state": FIRST_STATE}
        return self._settings(holder.bundle, holder.side, own)

    def _settings(self, bundle: str, side: Side, own: dict[str, str]) -> dict[str, str | bytes]:
        register = self._register
        broker = Broker(register.hosts[0], port_of(side, register.port), tls=True)
        settings = {"broker": broker.url, "fleet": register.fleet, "ca": "ca.crt", **own}
        lines = [
            f"{key} = {json.dumps(text, ensure_ascii=False)}" for key, text in settings.items()
        ]
        path, ours = self._out / bundle / CONFIG, rf"\s*({'|'.join(settings)})\s*="
        old = re.split(r"\r\n?|\n", read_text(path).rstrip()) if path.exists() else []
        top = list(takewhile(lambda line: not line.lstrip().startswith("["), old))
        added = [line for line in top if line != _HEADING and not re.match(ours, line)]
        return {
            "ca.crt": pem(self._authorities[BROKER.side].certificate),
            CONFIG: "\n".join([_HEADING, *lines, *added, *old[len(top) :]]) + "\n",
        }

    def _broker_files(self) -> dict[str, str | bytes]:
        register = self._register
        devices = (device_holder(issued.device) for issued in register.issued if issued.device)
        ours = {
            "mosquitto.conf": configuration(register.port),
            "acl": access_rules(register.fleet, devices),
        }
        files: dict[str, str | bytes] = {
            name: f"{text}\n{_FOOT}\n{_added_to(self._out / BROKER.bundle / name)}"
            for name, text in ours.items()
        }
        for side, authority in self._authorities.items():
            files[f"{side}-ca.crt"] = pem(authority.certificate)
            revocations = authority.revocations(register.revoked(side))
            if not _says_the_same(self._out / BROKER.bundle / f"{side}.crl", revocations):
                files[f"{side}.crl"] = pem(revocations)
        return files


def _added_to(path: Path) -> str:
    return read_text(path).partition(_FOOT)[2].lstrip("\r\n") if path.exists() else ""


def _says_the_same(path: Path, revocations: x509.CertificateRevocationList) -> bool:
    """Two signatures of the same list differ."""
    with suppress(OSError, ValueError):
        old = x509.load_pem_x509_crl(path.read_bytes())
        return old.tbs_certlist_bytes == revocations.tbs_certlist_bytes
    return False


def _give_to_mosquitto(folder: Path) -> None:
    """Started by root, Mosquitto becomes its own user before it reads its key."""
    if sys.platform != "win32" and os.geteuid() == 0:
        with suppress(LookupError):
            for path in (folder, *folder.iterdir()):
                if not path.is_symlink():
                    shutil.chown(path, "mosquitto", "mosquitto")

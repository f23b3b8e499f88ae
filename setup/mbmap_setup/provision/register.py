"""The folder `authority`: the two authorities, and the register of all that they have issued."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, get_args

import msgspec
from cryptography import x509
from msgspec import Meta, Struct

from mbmap.errors import InputError
from mbmap.files.atomic import write_private
from mbmap.files.text import read_text
from mbmap.operator.certificates import is_due
from mbmap.protocol.topics import DEFAULT_FLEET
from mbmap_setup.provision.access import BROKER, DEFAULT_PORT, Holder, Side
from mbmap_setup.provision.authority import (
    Authority,
    Key,
    hosts_of,
    new_key,
    pem,
    read_certificate,
    read_key,
)

FORMAT_VERSION = 1
FILE_NAME = "register.json"
DEFAULT_HOSTS = ("localhost", "127.0.0.1")
SIDES: tuple[Side, ...] = get_args(Side)


class Issued(Struct, omit_defaults=True):
    """One certificate, as the register remembers it."""

    bundle: str
    user: str
    side: Side
    serial: Annotated[str, Meta(pattern="^[1-9a-f][0-9a-f]{0,39}$")]
    end: datetime
    device: str | None = None
    revoked: datetime | None = None

    @property
    def holder(self) -> Holder:
        return Holder(self.bundle, self.user, self.side, self.device)


class _Versioned(Struct):
    version: int


class Register(_Versioned):
    """A fleet's settings, and every certificate that it has had."""

    fleet: str
    hosts: Annotated[tuple[str, ...], Meta(min_length=1)]
    port: int
    issued: list[Issued]

    def save(self, folder: Path) -> None:
        write_private(folder / FILE_NAME, msgspec.json.format(msgspec.json.encode(self)) + b"\n")

    def revoked(self, side: Side) -> dict[int, datetime]:
        return {int(i.serial, 16): i.revoked for i in self.issued if i.revoked and i.side == side}


def create_authorities(folder: Path, now: datetime) -> None:
    for side in SIDES:
        authority = Authority.create(side, now)
        write_private(folder / f"{side}-ca.key", pem(authority.key))
        write_private(folder / f"{side}-ca.crt", pem(authority.certificate))
    Register(FORMAT_VERSION, DEFAULT_FLEET, DEFAULT_HOSTS, DEFAULT_PORT, []).save(folder)


def read_authorities(folder: Path) -> dict[Side, Authority]:
    authorities = {}
    for side in SIDES:
        path = folder / f"{side}-ca.key"
        authority = Authority(read_key(path), read_certificate(path.with_suffix(".crt")))
        if authority.key.public_key() != authority.certificate.public_key():
            raise InputError(f"{path}: this is not the key of {side}-ca.crt")
        authorities[side] = authority
    return authorities


def read_register(folder: Path) -> Register:
    path = folder / FILE_NAME
    text = read_text(path)
    try:
        if (version := msgspec.json.decode(text, type=_Versioned).version) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this mbmap reads up to "
                f"{FORMAT_VERSION}: upgrade mbmap"
            )
        return msgspec.json.decode(text, type=Register)
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is damaged ({error}): restore it from a backup") from None


class Grant(NamedTuple):
    """What one run decided for one holder."""

    holder: Holder
    outcome: Literal["new", "renewed", "kept", "revoked"]
    key: Key | None = None
    certificate: x509.Certificate | None = None


def key_path(out: Path, holder: Holder) -> Path:
    return out / holder.bundle / ("broker.key" if holder == BROKER else "client.key")


class Issuer:
    """Decides who keeps a certificate, who gets a new one, and who has none.

    It changes only the register, which must be saved before any certificate is handed out.
    """

    def __init__(
        self, out: Path, register: Register, authorities: Mapping[Side, Authority], now: datetime
    ) -> None:
        self._out, self._register, self._authorities, self._now = out, register, authorities, now
        self.history = defaultdict[Holder, list[Issued]](list)
        for issued in register.issued:
            self.history[issued.holder].append(issued)

    def revoke(self, holder: Holder) -> None:
        """Every certificate that it ever had, since a renewal leaves the old one valid."""
        if holder == BROKER:
            raise InputError(
                "the broker cannot be revoked, as clients hold no list of revocations: "
                "provision the fleet anew, into an empty folder"
            )
        for issued in self.history[holder]:
            issued.revoked = issued.revoked or self._now

    def is_revoked(self, holder: Holder) -> bool:
        return bool(self.history[holder]) and all(i.revoked for i in self.history[holder])

    def grant(self, holder: Holder, renew: bool, life: timedelta) -> Grant:
        if self.is_revoked(holder) and not renew:
            return Grant(holder, "revoked")
        hosts = self._register.hosts if holder == BROKER else ()
        key, certificate = self._held(holder)
        if key and certificate and not renew:
            end = certificate.not_valid_after_utc.timestamp()
            if not is_due(end, self._now.timestamp()) and tuple(hosts_of(certificate)) == hosts:
                return Grant(holder, "kept", key, certificate)
        fresh = key or new_key()
        authority = self._authorities[holder.side]
        certificate = authority.issue(holder.user, fresh, self._now + life, hosts)
        serial, until = f"{certificate.serial_number:x}", certificate.not_valid_after_utc
        issued = Issued(holder.bundle, holder.user, holder.side, serial, until, holder.device)
        self._register.issued.append(issued)
        self.history[holder].append(issued)
        return Grant(holder, "renewed" if key else "new", fresh, certificate)

    def _held(self, holder: Holder) -> tuple[Key | None, x509.Certificate | None]:
        """The key and certificate in its bundle, if they may still be used."""
        path = key_path(self._out, holder)
        history = self.history[holder]
        if not path.exists() or not history or self.is_revoked(holder):
            return None, None
        key, certificate_path = read_key(path), path.with_suffix(".crt")
        if not certificate_path.exists():
            return key, None
        certificate = read_certificate(certificate_path)
        valid = {int(issued.serial, 16) for issued in history if not issued.revoked}
        if certificate.serial_number in valid and certificate.public_key() == key.public_key():
            return key, certificate
        return None, None  # from before a revocation, or from elsewhere

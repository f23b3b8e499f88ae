"""The folder `authority`: the two authorities, and the register of all that they have issued."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, get_args

import msgspec
from msgspec import Meta, Struct

from mbmap.errors import InputError
from mbmap.files.text import read_text
from mbmap.protocol.topics import DEFAULT_FLEET
from mbmap_setup.provision.authority import Authority, pem, read_certificate, read_key
from mbmap_setup.provision.holders import Holder, Side
from mbmap_setup.provision.mosquitto import DEFAULT_PORT
from mbmap_setup.provision.private_files import write_private

FORMAT_VERSION = 1
FILE_NAME = "register.json"
DEFAULT_HOSTS = ("localhost", "127.0.0.1")
SIDES: tuple[Side, ...] = get_args(Side)


class Issued(Struct, omit_defaults=True):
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

"""Where the console is served. This imports no server, so that `mbmap --help` stays quick."""

import ipaddress
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlsplit

from mbmap.errors import InputError
from mbmap_coordinator.web.tokens import Tokens


class Address(NamedTuple):
    host: str
    port: int  # 0: any that is free

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Http:
    """Where to serve, and to whom."""

    address: Address
    tokens: Tokens

    def __post_init__(self) -> None:
        if not (self.tokens or is_loopback(self.address.host)):
            raise InputError(
                f"--http {self.address} is not on loopback, so it needs a token: "
                "give --tokens FILE, or set $MBMAP_OPERATOR_TOKEN or $MBMAP_VIEWER_TOKEN"
            )


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def parse_address(text: str) -> Address:
    try:
        parts = urlsplit(f"//:{text}" if text.isdecimal() else f"//{text}")
        if parts.port is not None and not (parts.path or parts.username):
            return Address(parts.hostname or "127.0.0.1", parts.port)
    except ValueError:
        pass
    raise InputError(f"{text!r} is not an address and a port, such as 127.0.0.1:8080")

"""Where a fleet's broker is, and how to get in."""

import re
import ssl
from base64 import b64decode
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NoReturn, Self
from urllib.parse import urlsplit

from mbmap.errors import InputError
from mbmap.files.text import read_text
from mbmap.protocol.topics import DEFAULT_FLEET

MAX_FILE_BYTES = 1 << 20
MAX_PASSWORD_BYTES = 16 << 10


@dataclass(frozen=True, repr=False)  # so that no log can show the password
class Credentials:
    ca: Path | None = None  # None: the system's authorities
    cert: Path | None = None
    key: Path | None = None
    username: str | None = None
    password_file: Path | None = None
    password: str | None = None

    def read_password(self) -> str | None:
        """Of a file, the first line. Spaces count, as they do for the broker."""
        if self.password is not None or self.password_file is None:
            return self.password
        text = read_text(self.password_file, MAX_PASSWORD_BYTES)
        if password := re.split(r"[\r\n]", text)[0]:
            return password
        raise InputError(f"{self.password_file}, line 1: the password is empty")

    def tls_context(self) -> ssl.SSLContext:
        # Reading them first names a file that is missing or forbidden, which ssl does not.
        authorities = self.ca and "\n".join(_certificates(self.ca))
        try:
            context = ssl.create_default_context(cadata=authorities or None)
        except ssl.SSLError:
            raise InputError(f"{self.ca}: the certificate is damaged") from None
        if self.cert and self.key:
            self.certificate_end()
            read_text(self.key, MAX_FILE_BYTES)
            try:
                context.load_cert_chain(self.cert, self.key, self._refuse_passphrase)
            except ssl.SSLError:
                raise InputError(f"{self.key}: this is not the key of {self.cert}") from None
        return context

    def certificate_end(self) -> float | None:
        if self.cert is None:
            return None
        pem = _certificates(self.cert)[0]
        try:
            return end_of(b64decode(pem.split("-----")[2]))
        except (ValueError, IndexError):
            raise InputError(f"{self.cert}: the certificate is damaged") from None

    def _refuse_passphrase(self) -> NoReturn:
        raise InputError(f"{self.key}: the key has a passphrase, which a service cannot type")


def _certificates(path: Path) -> list[str]:
    block = r"-----BEGIN CERTIFICATE-----[A-Za-z0-9+/=\s]+-----END CERTIFICATE-----"
    if found := re.findall(block, read_text(path, MAX_FILE_BYTES), re.ASCII):
        return [re.sub(r"\s*[\r\n]\s*", "\n", pem) for pem in found]
    raise InputError(f"{path}: there is no PEM certificate in it")


def end_of(certificate: bytes) -> float:
    """The notAfter of a DER certificate. Importing `cryptography` would cost an agent 13 MB."""
    _, whole = _fields(certificate)[0]
    _, signed = _fields(whole)[0]
    _algorithm, _issuer, validity = [body for tag, body in _fields(signed) if tag == 0x30][:3]
    text = _fields(validity)[1][1].decode()
    century = "" if len(text) == len("YYYYMMDDHHMMSSZ") else "20" if text < "50" else "19"
    return datetime.strptime(century + text, "%Y%m%d%H%M%SZ").replace(tzinfo=UTC).timestamp()


def _fields(data: bytes) -> list[tuple[int, bytes]]:
    """The tag and contents of each DER value in a run of them."""
    fields, at = [], 0
    while at < len(data):
        tag, length, at = data[at], data[at + 1], at + 2
        if length & 0x80:
            width = length & 0x7F
            length, at = int.from_bytes(data[at : at + width]), at + width
        fields.append((tag, data[at : at + length]))
        at += length
    return fields


_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    fleet: str = DEFAULT_FLEET
    credentials: Credentials = field(default_factory=Credentials)

    @classmethod
    def parse(cls, url: str, fleet: str = DEFAULT_FLEET) -> Self:
        if "@" in url:
            raise InputError(
                "the broker's URL must not hold a user name or a password: "
                "give --username, with --password-file or $MBMAP_PASSWORD"
            )
        try:
            parts = urlsplit(url)
            port = _PORTS[parts.scheme] if parts.port is None else parts.port
            if parts.scheme in _PORTS and parts.hostname and port and parts.path in ("", "/"):
                parts.hostname.encode("idna")
                return cls(parts.hostname, port, parts.scheme == "mqtts", fleet)
        except (KeyError, ValueError):
            pass
        raise InputError(f"the broker {url!r} is not mqtt://host:port or mqtts://host:port")

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

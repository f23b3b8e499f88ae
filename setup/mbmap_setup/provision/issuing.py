"""Decides who keeps a certificate, who gets a new one, and who has none."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal, NamedTuple

from cryptography import x509

from mbmap.errors import InputError
from mbmap.operator.certificates import is_due
from mbmap_setup.provision.authority import (
    Authority,
    Key,
    hosts_of,
    new_key,
    read_certificate,
    read_key,
)
from mbmap_setup.provision.holders import BROKER, Holder, Side
from mbmap_setup.provision.register import Issued, Register


class Grant(NamedTuple):
    holder: Holder
    outcome: Literal["new", "renewed", "kept", "revoked"]
    key: Key | None = None
    certificate: x509.Certificate | None = None


def key_path(out: Path, holder: Holder) -> Path:
    return out / holder.bundle / ("broker.key" if holder == BROKER else "client.key")


class Issuer:
    """It changes only the register, which must be saved before any certificate is handed out."""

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

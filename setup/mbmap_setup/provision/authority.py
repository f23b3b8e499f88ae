"""A certificate authority: it signs certificates, and the list of those that it has revoked."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from mbmap.errors import InputError

Key = ec.EllipticCurvePrivateKey

LIFE = timedelta(days=30 * 365)
# A Pi boots with a stale clock or none, and must still reach the coordinator that tells the time.
SINCE = datetime(1970, 1, 1, tzinfo=UTC)


def new_key() -> Key:
    return ec.generate_private_key(ec.SECP256R1())


def pem(item: Key | x509.Certificate | x509.CertificateRevocationList) -> bytes:
    if isinstance(item, Key):
        form, clear = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        return item.private_bytes(serialization.Encoding.PEM, form, clear)
    return item.public_bytes(serialization.Encoding.PEM)


def read_key(path: Path) -> Key:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, Key):
        raise InputError(f"{path}: this is not a key that `mbmap provision` wrote")
    return key


def read_certificate(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(path.read_bytes())
    except ValueError:
        raise InputError(f"{path}: the certificate is damaged") from None


@dataclass(frozen=True)
class Authority:
    """One side's signing key, and the certificate by which the broker trusts it."""

    key: Key
    certificate: x509.Certificate

    @classmethod
    def create(cls, purpose: str, now: datetime) -> Self:
        key, name = new_key(), _name(f"mbmap {purpose} authority {secrets.token_hex(4)}")
        draft = _draft(name, name, key, now + LIFE, is_authority=True)
        return cls(key, draft.sign(key, hashes.SHA256()))

    def issue(self, user: str, key: Key, end: datetime, hosts: Sequence[str]) -> x509.Certificate:
        """A server's certificate if it has hosts, and otherwise a client's. Never both."""
        end = min(end, self.certificate.not_valid_after_utc)
        use = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
        draft = _draft(_name(user), self.certificate.subject, key, end, is_authority=False)
        draft = draft.add_extension(self._identifier(), False)
        draft = draft.add_extension(x509.ExtendedKeyUsage([use]), False)
        if hosts:
            draft = draft.add_extension(x509.SubjectAlternativeName(map(_host, hosts)), False)
        return draft.sign(self.key, hashes.SHA256())

    def revocations(self, revoked: Mapping[int, datetime]) -> x509.CertificateRevocationList:
        """It lasts as long as the authority: with a list that has run out, a broker refuses all."""
        entries = [
            x509.RevokedCertificateBuilder().serial_number(serial).revocation_date(time).build()
            for serial, time in revoked.items()
        ]
        draft = x509.CertificateRevocationListBuilder(
            self.certificate.subject, SINCE, self.certificate.not_valid_after_utc, [], entries
        )
        draft = draft.add_extension(self._identifier(), False)
        draft = draft.add_extension(x509.CRLNumber(len(entries)), False)
        return draft.sign(self.key, hashes.SHA256())

    def _identifier(self) -> x509.AuthorityKeyIdentifier:
        return x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())


def _draft(
    subject: x509.Name, issuer: x509.Name, key: Key, end: datetime, is_authority: bool
) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        encipher_only=False,
        decipher_only=False,
    )
    public = key.public_key()
    return (
        x509.CertificateBuilder(issuer, subject, public, x509.random_serial_number(), SINCE, end)
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(usage, True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), False)
    )


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def hosts_of(certificate: x509.Certificate) -> list[str]:
    names = (e.value for e in certificate.extensions)
    return [str(n.value) for v in names if isinstance(v, x509.SubjectAlternativeName) for n in v]

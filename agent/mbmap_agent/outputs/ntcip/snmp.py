"""Blocking SNMP requests to one sign. No error or log line holds a community or a password."""

import contextlib
import secrets
import socket
import time
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from mbmap.errors import InputError, MbmapError

try:
    from pyasn1.codec.ber import decoder, encoder
    from pyasn1.type import univ
    from pysnmp.proto import api, rfc1902
except ImportError:
    raise InputError('it needs an extra: pip install ".[ntcip]"') from None

TRIES = 3
MAX_REPLY_BYTES = 8192
REMEMBERED = 4096

_NUMBER_TAG = b"\x02\x04"  # an integer of four bytes
_STAND_IN_NUMBER = 0x7FFEFDFC  # bytes that no community has, as that is UTF-8
_STAND_IN = _NUMBER_TAG + _STAND_IN_NUMBER.to_bytes(4)

Oid = tuple[int, ...]
Value = int | bytes
Bindings = Sequence[tuple[Oid, Value | None]]  # a GET has no values


class Status(IntEnum):
    """The error statuses of RFC 3416 that the dialog tells apart."""

    TOO_BIG = 1
    NO_SUCH_NAME = 2
    READ_ONLY = 4
    NO_ACCESS = 6
    AUTHORIZATION = 16
    NOT_WRITABLE = 17


class NoAnswerError(MbmapError):
    """The sign cannot be reached, or does not let us in."""


class SetError(MbmapError):
    """The sign answered a SET with an error."""

    def __init__(self, status: int) -> None:
        super().__init__(f"the sign refused a request (SNMP error {status})")
        self.is_forbidden = status in (
            Status.NO_SUCH_NAME,  # all that version 1 says of a read-only community
            Status.READ_ONLY,
            Status.NO_ACCESS,
            Status.AUTHORIZATION,
            Status.NOT_WRITABLE,
        )


class Reply(NamedTuple):
    """A sign's answer. A value is None if the sign lacks it, or if it is of no type that we use."""

    status: int
    culprit: int  # the binding at fault, from 1
    bindings: Bindings

    @classmethod
    def of(cls, status: Any, culprit: Any, bindings: Any) -> "Reply":
        return cls(int(status), int(culprit), [(tuple(o), _plain(v)) for o, v in bindings])


class Address(NamedTuple):
    """Where a sign is, once its name has been looked up."""

    family: socket.AddressFamily
    place: Any


class Security(Protocol):
    """One version of SNMP, with its secrets."""

    def exchange(self, address: Address, bindings: Bindings, timeout_s: float) -> Reply:
        """Ask up to TRIES times. Raises TimeoutError."""


class Community:
    """SNMP v1 and v2c. These need none of pysnmp's engine, which would cost an agent 13 MB.

    Most requests and replies repeat earlier ones but for their number, and coding one takes
    milliseconds. So they are coded under a stand-in number of the same length, and remembered.
    """

    def __init__(self, name: str, version: str) -> None:
        self._name = name.encode()
        self._api = api.v1 if version == "1" else api.v2c

    def exchange(self, address: Address, bindings: Bindings, timeout_s: float) -> Reply:
        number = _NUMBER_TAG + (2**24 + secrets.randbelow(2**31 - 2**24)).to_bytes(4)
        request = _encoded(self._api, self._name, tuple(bindings)).replace(_STAND_IN, number, 1)
        with socket.socket(address.family, socket.SOCK_DGRAM) as link:
            link.connect(address.place)
            for _ in range(TRIES):
                link.send(request)
                deadline = time.monotonic() + timeout_s
                with contextlib.suppress(TimeoutError):
                    while (left_s := deadline - time.monotonic()) > 0:
                        link.settimeout(left_s)
                        if reply := self._reply(number, link.recv(MAX_REPLY_BYTES)):
                            return reply
        raise TimeoutError

    def _reply(self, number: bytes, datagram: bytes) -> Reply | None:
        """None for whatever is not the answer to this request."""
        if number in datagram:
            found, reply = _decoded(self._api, datagram.replace(number, _STAND_IN, 1))
            return reply if found == _STAND_IN_NUMBER else None
        found, reply = _decoded(self._api, datagram)  # BER has other ways to write a number
        return reply if found == int.from_bytes(number[-4:]) else None


@lru_cache(REMEMBERED)
def _encoded(version: Any, community: bytes, bindings: Bindings) -> bytes:
    pdu = version.GetRequestPDU() if is_get(bindings) else version.SetRequestPDU()
    version.apiPDU.set_defaults(pdu)
    version.apiPDU.set_request_id(pdu, _STAND_IN_NUMBER)
    version.apiPDU.set_varbinds(pdu, typed(bindings))
    message = version.Message()
    version.apiMessage.set_defaults(message)
    version.apiMessage.set_community(message, community)
    version.apiMessage.set_pdu(message, pdu)
    return bytes(encoder.encode(message))


@lru_cache(REMEMBERED)
def _decoded(version: Any, datagram: bytes) -> tuple[int | None, Reply | None]:
    """A response, with the number of its request."""
    with contextlib.suppress(Exception):  # a decoder may raise anything at a damaged datagram
        pdu = version.apiMessage.get_pdu(decoder.decode(datagram, version.Message())[0])
        if isinstance(pdu, version.GetResponsePDU):
            bindings = version.apiPDU.get_varbinds(pdu)
            reply = Reply.of(pdu["error-status"], pdu["error-index"], bindings)
            return int(pdu["request-id"]), reply
    return None, None


class Snmp:
    """Reads and writes one sign's objects."""

    def __init__(self, host: str, port: int, security: Security, timeout_s: float) -> None:
        self._host, self._port, self._security = host, port, security
        self._timeout_s = timeout_s
        self._address: Address | None = None
        self.longest_delay_s = (TRIES - 1) * timeout_s  # before a request's last try is sent

    def get(self, *oids: Oid) -> dict[Oid, Value]:
        """The values of those that the sign has. Makers differ in how they say that it has not."""
        if not oids:
            return {}
        reply = self._exchange([(oid, None) for oid in oids])
        if reply.status == Status.AUTHORIZATION:
            raise NoAnswerError("the sign does not let this user read")
        if reply.status == 0 and tuple(oid for oid, _ in reply.bindings) == oids:
            return {oid: value for oid, value in reply.bindings if value is not None}
        if len(oids) == 1:
            return {}
        # Version 1 fails a whole request for one absent object. Its index is not always right.
        if reply.status > Status.TOO_BIG and 1 <= reply.culprit <= len(oids):
            at = reply.culprit - 1
            return self.get(*oids[:at], *oids[at + 1 :]) | self.get(oids[at])
        half = len(oids) // 2
        return self.get(*oids[:half]) | self.get(*oids[half:])

    def set(self, values: Mapping[Oid, Value]) -> None:
        if status := self._exchange(list(values.items())).status:
            raise SetError(status)

    def own_ipv4(self) -> bytes:
        """The address that requests leave from, which an activation names. Zeros if it has none."""
        if self._address and self._address.family == socket.AF_INET:
            with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as link:
                link.connect(self._address.place)
                return socket.inet_aton(link.getsockname()[0])
        return bytes(4)

    def _exchange(self, bindings: Bindings) -> Reply:
        try:
            if self._address is None:
                found = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)
                family, _, _, _, place = min(found, key=lambda one: one[0] != socket.AF_INET)
                self._address = Address(family, place)
            return self._security.exchange(self._address, bindings, self._timeout_s)
        except TimeoutError:
            cause = "does not answer: check its link, SNMP version and community or user"
        except ConnectionRefusedError:
            cause = "does not answer: nothing listens on that port"
        except OSError as error:
            cause = f"cannot be reached: {error.strerror or error}"
        self._address = None  # a modem may come back under another
        raise NoAnswerError(f"the sign at {self._host}:{self._port} {cause}")


def is_get(bindings: Bindings) -> bool:
    return bindings[0][1] is None


def typed(bindings: Bindings) -> list[tuple[Oid, Any]]:
    def as_asn1(value: Value | None) -> Any:
        if value is None:
            return univ.Null("")
        return rfc1902.Integer(value) if isinstance(value, int) else rfc1902.OctetString(value)

    return [(oid, as_asn1(value)) for oid, value in bindings]


def _plain(value: Any) -> Value | None:
    if isinstance(value, univ.Null):  # as noSuchObject is; pyasn1 makes it a kind of string
        return None
    if isinstance(value, univ.Integer):
        return int(value)
    return bytes(value) if isinstance(value, univ.OctetString) else None

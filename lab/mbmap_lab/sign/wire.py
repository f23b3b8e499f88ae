"""The messages of SNMP v1 and v2c, in BER.

The driver uses pysnmp, so this does not: a mistake in the one then shows against the other. It is
also many times faster, which lets one thread be hundreds of signs.
"""

from functools import lru_cache
from typing import NamedTuple

GET, GET_NEXT, RESPONSE, SET = 0xA0, 0xA1, 0xA2, 0xA3
_INTEGER, _OCTETS, _OID, _SEQUENCE = 0x02, 0x04, 0x06, 0x30

Oid = tuple[int, ...]


class Other(NamedTuple):
    """A value that is neither a number nor a string."""

    tag: int
    contents: bytes = b""


NO_SUCH_OBJECT, END_OF_VIEW = Other(0x80), Other(0x82)
Binding = tuple[Oid, int | bytes | Other]


class Request(NamedTuple):
    """What a manager asks."""

    version: int  # 0 for v1, and 1 for v2c
    community: bytes
    kind: int
    number: int
    bindings: list[Binding]

    @classmethod
    def parse(cls, datagram: bytes) -> "Request":
        """Raises ValueError."""
        (message,) = _parts(datagram, _SEQUENCE)
        version, community, pdu = _split(message)
        number, _status, _culprit, listed = _split(pdu.contents)
        bindings = []
        for binding in _parts(listed.contents, _SEQUENCE):
            name, value = _split(binding)
            bindings.append((_decoded_oid(name.contents), _plain(value)))
        tags = version.tag, community.tag, number.tag
        if tags != (_INTEGER, _OCTETS, _INTEGER) or version.contents not in (b"\0", b"\1"):
            raise ValueError("it is not SNMP v1 or v2c")
        serial = int.from_bytes(number.contents, signed=True)
        return cls(version.contents[0], community.contents, pdu.tag, serial, bindings)

    def response(self, status: int, culprit: int, bindings: list[Binding]) -> bytes:
        listed = b"".join(_tagged(_SEQUENCE, _encoded_oid(o) + _encoded(v)) for o, v in bindings)
        pdu = b"".join(map(_encoded, (self.number, status, culprit))) + _tagged(_SEQUENCE, listed)
        head = _encoded(self.version) + _encoded(self.community)
        return _tagged(_SEQUENCE, head + _tagged(RESPONSE, pdu))


def _split(data: bytes) -> list[Other]:
    parts, at = [], 0
    while at < len(data):
        tag, length = data[at : at + 2]
        at += 2
        if length > 0x7F:  # the number of bytes that hold the length
            end = at + length - 0x80
            length, at = int.from_bytes(data[at:end]), end
        if at + length > len(data):
            raise ValueError("it is cut off")
        parts.append(Other(tag, data[at : at + length]))
        at += length
    return parts


def _parts(data: bytes, tag: int) -> list[bytes]:
    parts = _split(data)
    if any(part.tag != tag for part in parts):
        raise ValueError("a part has the wrong type")
    return [part.contents for part in parts]


def _plain(value: Other) -> int | bytes | Other:
    if value.tag == _INTEGER:
        return int.from_bytes(value.contents, signed=True)
    return value.contents if value.tag == _OCTETS else value


def _tagged(tag: int, contents: bytes) -> bytes:
    size = len(contents)
    return bytes([tag]) + (bytes([size]) if size < 0x80 else b"\x82" + size.to_bytes(2)) + contents


def _encoded(value: int | bytes | Other) -> bytes:
    if isinstance(value, int):
        bits = (~value if value < 0 else value).bit_length()
        return _tagged(_INTEGER, value.to_bytes(bits // 8 + 1, signed=True))
    return _tagged(_OCTETS, value) if isinstance(value, bytes) else _tagged(*value)


@lru_cache(4096)
def _decoded_oid(contents: bytes) -> Oid:
    """Each number has seven bits a byte, and the first holds two."""
    numbers, number = [], 0
    for byte in contents:
        number = number << 7 | byte & 0x7F
        if byte < 0x80:
            numbers.append(number)
            number = 0
    first, *rest = numbers
    return (*divmod(first, 40), *rest)


@lru_cache(4096)
def _encoded_oid(oid: Oid) -> bytes:
    contents = bytearray()
    for number in (40 * oid[0] + oid[1], *oid[2:]):
        shifts = range((max(number.bit_length(), 1) - 1) // 7 * 7, 0, -7)
        contents += bytes([*(number >> shift & 0x7F | 0x80 for shift in shifts), number & 0x7F])
    return _tagged(_OID, bytes(contents))

"""Payloads as bytes: the msgpack array [version, payload], with arrays as raw little-endian bytes.

Decoding is led by the expected type, so a bad payload is refused at its first wrong byte and is
never built up in memory.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from hashlib import blake2b
from typing import Any, TypeVar, get_args

import msgpack
import msgspec
import numpy as np

from mbmap.errors import MbmapError
from mbmap.model.entities import MAX_BENEFIT
from mbmap.protocol.payloads import Count, Level

WIRE_VERSION = 1
MAX_PAYLOAD_BYTES = 32 << 20
MAX_REPORT_BYTES = 1 << 20
MAX_COUNT_BYTES = 4 << 10

T = TypeVar("T")


class PayloadError(MbmapError):
    """A payload that cannot be used."""


def encode(payload: object) -> bytes:
    plain = msgspec.to_builtins(payload, builtin_types=(bytes,), enc_hook=_array_bytes)
    data: bytes = msgpack.packb([WIRE_VERSION, plain])
    return data


def encode_lean(payload: object) -> bytes:
    """Decodes as `encode`'s does, and makes no copy of the payload on the way.

    Its bytes may differ from those of `encode`, so it will not do for a digest.
    """
    return msgspec.msgpack.encode([WIRE_VERSION, payload], enc_hook=_array_bytes)


def decode(data: bytes, kind: Any, max_bytes: int = MAX_PAYLOAD_BYTES) -> Any:
    """The payload, checked against `kind`: a type, or a union of types."""
    _check_size(data, max_bytes)
    try:
        version, body = _decoder(tuple[int, msgspec.Raw]).decode(data)
        if version != WIRE_VERSION:
            raise PayloadError(
                f"it has wire version {version}, and this mbmap reads {WIRE_VERSION}: "
                "upgrade the older side"
            )
        return _decoder(kind).decode(body)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise _refusal(error) from None


def decode_count(data: bytes) -> Count:
    return _from_json(data, Count)


def decode_sensed(data: bytes) -> Count | Level:
    """Whatever may come on a device's `count` topic."""
    keys = _from_json(data, dict[str, msgspec.Raw])
    return _from_json(data, Level) if "input" in keys else decode_count(data)


def _from_json(data: bytes, kind: type[T]) -> T:
    _check_size(data, MAX_COUNT_BYTES)
    try:
        return msgspec.json.decode(data, type=kind)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise _refusal(error) from None


def digest(data: bytes) -> bytes:
    return blake2b(data, digest_size=8).digest()


def plan_digest(assignment: Mapping[str, Sequence[str]]) -> bytes:
    return digest(encode(sorted(assignment.items())))


def _check_size(data: bytes, max_bytes: int) -> None:
    if len(data) > max_bytes:
        raise PayloadError(f"it has {len(data):,} bytes, and the limit is {max_bytes:,}")


def _refusal(error: Exception) -> PayloadError:
    cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
    return PayloadError(ascii(cause[:200])[1:-1])  # it may quote the payload


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_array)


def _array_bytes(array: np.ndarray[Any, Any]) -> bytes:
    return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def _array(kind: Any, data: object) -> np.ndarray[Any, Any]:
    if not isinstance(data, bytes):
        raise TypeError("expected an array's bytes")
    (item,) = get_args(get_args(kind)[1])
    array = np.frombuffer(data, np.dtype(item).newbyteorder("<"))
    if item is np.float64 and not ((array >= 0) & (array <= MAX_BENEFIT * 1e9)).all():
        raise ValueError("an array has a negative or non-finite number")
    return array

"""Stable 64-bit names for approaches and columns.

A key depends only on the ids that it is made of. So two processes agree on a column without
sharing a numbering, and a column keeps its name when events come and go. These functions are
part of the wire format.
"""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np

from mbmap.model.arrays import Ints, Keys, Mask, run_starts

MAX_REMEMBERED = 1 << 16

_hashes: dict[str, bytes] = {}  # a plain dict is several times quicker than `lru_cache`


def keys_of(names: Iterable[str]) -> Keys:
    names = list(names)
    try:
        joined = b"".join(map(_hashes.__getitem__, names))
    except KeyError:
        own = {name: _hashes.get(name) or _hash(name) for name in set(names)}
        joined = b"".join(map(own.__getitem__, names))
        if len(_hashes) + len(own) > MAX_REMEMBERED:
            _hashes.clear()
        if len(own) <= MAX_REMEMBERED:
            _hashes.update(own)
    return np.frombuffer(joined, dtype="<u8")


def _hash(name: str) -> bytes:
    return blake2b(name.encode(), digest_size=8).digest()


def combine(first: Keys, second: Keys) -> Keys:
    """The key of an ordered pair of keys, mixed by the SplitMix64 finaliser."""
    key: Keys = first * np.uint64(0x9E3779B97F4A7C15) + second
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


def numbered(keys: Keys) -> tuple[Keys, Ints]:
    """Like np.unique with the inverse. Keys are spread evenly, so their first bits find them."""
    distinct = np.sort(keys)
    distinct = distinct[run_starts(distinct)]
    bits = len(distinct).bit_length() + 1
    shift = np.uint64(64 - bits)
    counts = np.bincount((distinct >> shift).view(np.int64), minlength=1 << bits)
    numbers: Ints = (np.cumsum(counts) - counts)[(keys >> shift).view(np.int64)]
    behind = np.flatnonzero(distinct[numbers] != keys)
    numbers[behind] += 1
    behind = behind[distinct[numbers[behind]] != keys[behind]]
    numbers[behind] = np.searchsorted(distinct, keys[behind])
    return distinct, numbers


def locate(keys: Keys, among: Keys) -> tuple[Mask, Ints]:
    """Which of `keys` occur in `among`, and where those that do are."""
    if not len(among):
        return np.zeros(len(keys), dtype=np.bool_), np.zeros(0, dtype=np.int64)
    order = np.argsort(among)
    places = order[np.minimum(np.searchsorted(among[order], keys), len(among) - 1)]
    found: Mask = among[places] == keys
    return found, places[found]

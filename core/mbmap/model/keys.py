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


class _Hashes(dict[str, int]):
    """Each name's key, worked out when it is first asked for. It is quicker than `lru_cache`."""

    def __missing__(self, name: str) -> int:
        if len(self) >= MAX_REMEMBERED:
            self.clear()
        digest = blake2b(name.encode(), digest_size=8).digest()
        key = self[name] = int.from_bytes(digest, "little", signed=True)
        return key


_hashes = _Hashes()


def keys_of(names: Iterable[str]) -> Keys:
    return np.fromiter(map(_hashes.__getitem__, names), np.int64).view(np.uint64)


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

"""Stable 64-bit names for approaches and columns.

A key depends only on the ids that it is made of. So two processes agree on a column without
sharing a numbering, and a column keeps its name when events come and go. These functions are
part of the wire format.
"""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np

from mbmap.model.arrays import Ints, Keys, Mask, run_starts, stable_order

MAX_REMEMBERED = 1 << 13  # about 1 MB, which an agent fills as a feed's ids come and go


class _Hashes(dict[str, int]):
    """The keys of recent names. A dict is several times quicker than `lru_cache`."""

    def __missing__(self, name: str) -> int:
        if len(self) >= MAX_REMEMBERED:
            self.clear()
        self[name] = key = int.from_bytes(blake2b(name.encode(), digest_size=8).digest(), "little")
        return key


_hashes = _Hashes()


def keys_of(names: Iterable[str]) -> Keys:
    return np.fromiter(map(_hashes.__getitem__, names), np.uint64)


def combine(first: Keys, second: Keys) -> Keys:
    """The key of an ordered pair of keys, mixed by the SplitMix64 finaliser."""
    key: Keys = first * np.uint64(0x9E3779B97F4A7C15) + second
    key ^= key >> np.uint64(30)
    key *= np.uint64(0xBF58476D1CE4E5B9)
    key ^= key >> np.uint64(27)
    key *= np.uint64(0x94D049BB133111EB)
    key ^= key >> np.uint64(31)
    return key


def numbered(keys: Keys) -> tuple[Keys, Ints]:
    """Like np.unique with the inverse. Keys are spread evenly, so their first bits find them."""
    distinct = np.sort(_fewer_repeats(keys))
    distinct = distinct[run_starts(distinct)]
    bits = len(distinct).bit_length() + 1
    counts = np.bincount(_first_bits(distinct, bits), minlength=1 << bits)
    numbers: Ints = (counts.cumsum() - counts).take(_first_bits(keys, bits))
    behind = np.flatnonzero(distinct[numbers] != keys)
    numbers[behind] += 1
    behind = behind[distinct[numbers[behind]] != keys[behind]]
    numbers[behind] = np.searchsorted(distinct, keys[behind])
    return distinct, numbers


def _fewer_repeats(keys: Keys) -> Keys:
    """Every key at least once, and most just once. This takes far less time than sorting them."""
    if not len(keys):
        return keys
    bits = max(len(keys).bit_length() - 2, 1)
    table, slots = np.full(1 << bits, keys[0]), _first_bits(keys, bits)
    table[slots] = keys
    return np.concatenate([keys[:1], table[table != keys[0]], keys[table.take(slots) != keys]])


def _first_bits(keys: Keys, bits: int) -> Ints:
    return (keys >> np.uint64(64 - bits)).view(np.int64)


def order_within(groups: Ints, keys: Keys) -> Ints:
    """Like np.lexsort((keys, groups)), for groups that ascend. First bits nearly always decide."""
    order = _first_bits(keys, 16).astype(np.uint16).argsort(kind="stable")
    order = order.take(stable_order(groups.take(order)))
    ordered = keys[order]
    is_wrong = (ordered[1:] < ordered[:-1]) & (groups[1:] == groups[:-1])
    return np.lexsort((keys, groups)) if is_wrong.any() else order


def locate(keys: Keys, among: Keys, order: Ints | None = None) -> tuple[Mask, Ints]:
    """Which of `keys` occur in `among`, and where those that do are. `order` sorts `among`."""
    if not len(among):
        return np.zeros(len(keys), dtype=np.bool_), np.zeros(0, dtype=np.int64)
    if order is None:
        order = np.argsort(among)
        places = np.searchsorted(among[order], keys)
    else:
        places = np.searchsorted(among, keys, sorter=order)
    places = order.take(places, mode="clip")
    found: Mask = among[places] == keys
    return found, places[found]

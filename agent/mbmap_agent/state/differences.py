"""Where an agent's catalogue differs from the leader's, and is right to."""

from collections.abc import Mapping
from functools import reduce
from operator import xor
from typing import NamedTuple

from mbmap.catalogue.records import (
    Key,
    Record,
    fingerprint,
)
from mbmap.catalogue.replica import Catalogue
from mbmap.protocol.payloads import MAX_UNSHARED, Unshared

LATEST_S = 900.0  # a record that is dated further ahead of the leader's word is from a wrong clock


class _Kept(NamedTuple):
    """One of our records, and the leader's of that key. Either may be missing."""

    ours: Record | None
    leaders: Record | None


class Differences:
    """What the agent kept when the leader last sent its whole catalogue, or had no room for.

    The leader cannot put these right by sending it again, so it is told of them instead.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue, self._changed = catalogue, catalogue.watch(feeds=False)
        self._kept: dict[Key, _Kept] = {}
        self._mask = 0
        self.unshared: tuple[Unshared, ...] = ()  # operators' commands
        self.outdated = 0  # the latest tombstone of something that the leader's folder has

    @property
    def agreed(self) -> int | None:
        """The digest that the catalogue would have without them."""
        return self._catalogue.digest ^ self._mask if self._mask else None

    def note(self, leaders: Mapping[Key, Record], time: float) -> None:
        ours = self._catalogue.shared
        pairs = {key: _Kept(ours.get(key), leaders.get(key)) for key in {**ours, **leaders}}
        self._kept = {
            key: pair
            for key, pair in pairs.items()
            # One that is later than the leader's word is probably on its way there.
            if pair.ours != pair.leaders
            and not (pair.ours and time <= pair.ours.version / 1e6 < time + LATEST_S)
        }
        self._changed.clear()
        self._sum_up()

    def advance(self) -> None:
        """A record that has changed since is no longer known to differ."""
        if settled := self._kept.keys() & self._changed.keys():
            self._kept = {key: pair for key, pair in self._kept.items() if key not in settled}
            self._sum_up()
        self._changed.clear()

    def _sum_up(self) -> None:
        records = (record for pair in self._kept.values() for record in pair if record)
        self._mask, self.outdated, unshared = reduce(xor, map(fingerprint, records), 0), 0, []
        for key, (ours, leaders) in self._kept.items():
            if ours is None or (leaders and leaders.version == ours.version):
                continue
            if ours.source == "operator":
                if key[0] not in ("message", "mode"):  # a message's event stands for it
                    unshared.append(Unshared(*key, ours.version))
            elif ours.ended and leaders and leaders.source == "folder" and not leaders.ended:
                self.outdated = max(self.outdated, ours.version)
        self.unshared = tuple(unshared[-MAX_UNSHARED:])

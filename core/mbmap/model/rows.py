"""One device's part of the benefit matrix."""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from typing import Literal, Self

import numpy as np

from mbmap.model.arrays import Floats, Ints, Keys, run_starts, spread
from mbmap.model.event_index import EventIndex

# What Q is kept for. "base": a flow and a message. "extended": a flow and an event, a need.
Model = Literal["base", "extended"]


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for each message that is worth something here, in compressed sparse form.

    A column stands for travellers who gain alike. Values, like Q, are benefit per vehicle, so
    two devices that count a flow differently still agree on what it has been told.
    """

    model: Model
    capacity: int
    messages: tuple[str, ...]  # per row, ascending
    sizes: Ints  # per row
    starts: Ints  # row r has the entries starts[r]:starts[r + 1], and at least one
    columns: Ints  # per entry, an index into keys
    values: Floats  # per entry
    keys: Keys  # per column
    volumes: Floats  # per column
    miss: float = 0.0  # the chance that a traveller misses this device
    cost: float = 0.0  # of carrying one message: the reading cost times the volume that passes
    forced: tuple[str, ...] = ()  # carried whatever they are worth, even with no row

    @classmethod
    def of_entries(
        cls,
        model: Model,
        capacity: int,
        event_index: EventIndex,
        entries: tuple[Ints, Ints, Floats],
        keys: Keys,
        volumes: Floats,
        miss: float,
    ) -> Self:
        """From (message, column, value) entries in message order. Worthless ones are dropped."""
        messages, columns, values = entries
        useful, fits = values > 0, event_index.sizes <= capacity
        if not fits.all():
            useful &= fits[messages]
        if not useful.all():
            messages, columns, values = messages[useful], columns[useful], values[useful]
        used = np.zeros(len(keys), dtype=np.bool_)
        used[columns] = True
        if not used.all():
            columns, keys, volumes = (np.cumsum(used) - 1)[columns], keys[used], volumes[used]
        starts = run_starts(messages).nonzero()[0]
        told = messages[starts]
        return cls(
            model=model,
            capacity=capacity,
            messages=tuple(event_index.message_ids[told].tolist()),
            sizes=event_index.sizes[told],
            starts=np.append(starts, len(messages)),
            columns=columns,
            values=values,
            keys=keys,
            volumes=volumes,
            miss=miss,
        )

    @classmethod
    def empty(cls, model: Model, capacity: int, miss: float) -> Self:
        none, starts = np.zeros(0, dtype=np.int64), np.zeros(1, dtype=np.int64)
        keys = np.zeros(0, dtype=np.uint64)
        return cls(model, capacity, (), none, starts, none, np.zeros(0), keys, np.zeros(0), miss)

    def only(self, rows: Ints) -> Self:
        """These rows, given ascending, and the columns that they use."""
        entries, _ = spread(self.starts[rows], self.starts[rows + 1])
        used, columns = np.unique(self.columns[entries], return_inverse=True)
        return replace(
            self,
            messages=tuple(self.messages[row] for row in rows),
            sizes=self.sizes[rows],
            starts=np.append(0, np.cumsum(np.diff(self.starts)[rows])),
            columns=columns,
            values=self.values[entries],
            keys=self.keys[used],
            volumes=self.volumes[used],
        )

    def constrained(self, forced: Sequence[str], excluded: Collection[str], room: int) -> Self:
        """What is left to choose from, in the room that the forced messages leave.

        Those keep their rows, at size 0: they are paid for, and still tell what they tell.
        """
        sizes = self.sizes.copy()
        sizes[self.rows_of(forced)] = 0
        kept = sizes <= room
        kept[self.rows_of(excluded)] = False
        rows = replace(self, capacity=room, sizes=sizes, forced=tuple(forced))
        return rows.only(np.flatnonzero(kept))

    @cached_property
    def parts(self) -> tuple[Self, Self]:
        """The free rows and the forced ones, as if they stood on two devices.

        The forced part has no cost, since no choice changes what it pays.
        """
        forced, plain = self.rows_of(self.forced), replace(self, forced=())
        free = np.delete(np.arange(len(self.messages)), forced)
        return plain.only(free), replace(plain.only(forced), cost=0.0)

    @property
    def break_even(self) -> float:
        """The `gain` at which a message just pays its cost.

        A gain counts every traveller, but those who miss the device get none of it.
        """
        return self.cost / (1 - self.miss)

    def numbers_of(self, messages: Iterable[str]) -> list[int]:
        """The rows of those messages that have one, in their order."""
        own, numbers = self.messages, []
        for message in messages:
            row = bisect_left(own, message)
            if row < len(own) and own[row] == message:
                numbers.append(row)
        return numbers

    def rows_of(self, messages: Iterable[str]) -> Ints:
        """The rows of those messages that have one, ascending."""
        return np.array(sorted({*self.numbers_of(messages)}), dtype=np.int64)

    def cover(self, messages: Iterable[str]) -> Floats:
        """The most that these messages give each column."""
        cover = np.zeros(len(self.keys))
        for row in self.numbers_of(messages):
            entries = slice(self.starts[row], self.starts[row + 1])
            np.maximum.at(cover, self.columns[entries], self.values[entries])
        return cover

    def gain(self, messages: Iterable[str], q: Floats) -> float:
        """The benefit that these messages add to Q."""
        return float((np.maximum(self.cover(messages) - q, 0) * self.volumes).sum())

    def net_gain(self, messages: Collection[str], q: Floats) -> float:
        """Their gain, less what they must gain to pay their cost."""
        return self.gain(messages, q) - self.break_even * len(messages)

    @cached_property
    def basis(self) -> bytes:
        """A digest that is equal when two parties see the same problem, whatever their counts."""
        named = self.model, self.capacity, self.messages, *self.forced
        digest = blake2b(repr(named).encode(), digest_size=8)
        for array in (self.sizes, self.starts, self.keys, self.values):
            digest.update(array.tobytes())
        return digest.digest()

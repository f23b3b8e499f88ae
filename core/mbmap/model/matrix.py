"""All devices' rows, with one numbering of the columns that they share."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np

from mbmap.model.arrays import Floats, Ints, best_of_others, spread
from mbmap.model.keys import numbered
from mbmap.model.reception import Reception, Telling
from mbmap.model.rows import Rows

Assignment = dict[str, tuple[str, ...]]  # the messages of each device
_Array = TypeVar("_Array", Floats, Ints)


class Matrix:
    """The whole problem. Devices that have a column with the same key compete to serve it."""

    def __init__(self, rows: Mapping[str, Rows]) -> None:
        self.rows = dict(rows)  # in the order of a round
        named = np.concatenate([np.zeros(0, np.uint64), *(r.keys for r in rows.values())])
        self.keys, self._cells = numbered(named)  # a cell is one column of one device
        # For each device, the matrix's number of each of its own columns.
        self.columns = self._by_device(self._cells)
        self.volumes: Floats = np.zeros(len(self.keys))
        for device, own in rows.items():
            self.volumes[self.columns[device]] = own.volumes

    @property
    def entries(self) -> int:
        return sum(len(rows.values) for rows in self.rows.values())

    @cached_property
    def forced(self) -> Assignment:
        return {device: rows.forced for device, rows in self.rows.items() if rows.forced}

    def tell(self, q: Floats, device: str, messages: Sequence[str]) -> None:
        """Raise Q, in place, by what these messages give those who do not miss this device."""
        columns, cover, miss = self.telling(device, messages)
        told = np.maximum(q[columns], cover)
        q[columns] = told - miss * (told - q[columns]) if miss else told

    def telling(self, device: str, messages: Sequence[str]) -> Telling:
        return self.columns[device], self.rows[device].cover(messages), self.rows[device].miss

    @cached_property
    def is_certain(self) -> bool:
        """Whether no device is ever missed."""
        return not any(rows.miss for rows in self.rows.values())

    @cached_property
    def neighbours(self) -> dict[str, list[str]]:
        """For each device, the others with which it shares a column."""
        devices, own = np.array(list(self.rows), dtype=object), list(self.columns.values())
        columns = np.concatenate([np.zeros(0, dtype=np.int64), *own])
        order = np.argsort(columns, kind="stable")
        users = np.repeat(np.arange(len(own)), list(map(len, own)))[order]
        starts = np.searchsorted(columns[order], np.arange(len(self.keys) + 1))
        neighbours = {}
        for device, its_columns in self.columns.items():
            places, _ = spread(starts[its_columns], starts[its_columns + 1])
            sharing = devices[np.unique(users[places])]
            neighbours[device] = [other for other in sharing if other != device]
        return neighbours

    def cover(self, assignment: Mapping[str, Sequence[str]]) -> Floats:
        """What each column can expect once every device has told its messages."""
        if not self.is_certain:
            reception = Reception(self.telling(*told) for told in assignment.items())
            return reception.expected(np.arange(len(self.keys)))
        q = np.zeros(len(self.keys))
        for device, messages in assignment.items():
            self.tell(q, device, messages)
        return q

    def benefit(self, assignment: Mapping[str, Sequence[str]]) -> float:
        return float((self.cover(assignment) * self.volumes).sum())

    def cost(self, assignment: Mapping[str, Sequence[str]]) -> float:
        """What the readings cost. Every message carried counts, even one that has no row."""
        return float(sum(self.rows[device].cost * len(own) for device, own in assignment.items()))

    def net_benefit(self, assignment: Mapping[str, Sequence[str]]) -> float:
        """What every algorithm seeks, and what a bound bounds."""
        return self.benefit(assignment) - self.cost(assignment)

    @cached_property
    def has_costs(self) -> bool:
        return any(rows.cost for rows in self.rows.values())

    def others_cover(self, assignment: Mapping[str, Sequence[str]]) -> dict[str, Floats]:
        """For each device, Q on its own columns as all the other devices leave it."""
        if not self.is_certain:
            told = {
                device: self.telling(device, assignment.get(device, ())) for device in self.rows
            }
            return {
                device: Reception(map(told.__getitem__, self.neighbours[device])).expected(columns)
                for device, columns in self.columns.items()
            }
        covers = (rows.cover(assignment.get(device, ())) for device, rows in self.rows.items())
        cover = np.concatenate([np.zeros(0), *covers])
        return self._by_device(best_of_others(self._cells, cover, len(self.keys)))

    def _by_device(self, cells: _Array) -> dict[str, _Array]:
        cuts = pairwise(accumulate((len(r.keys) for r in self.rows.values()), initial=0))
        return {device: cells[a:b] for device, (a, b) in zip(self.rows, cuts, strict=True)}

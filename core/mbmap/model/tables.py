"""Long lists of flows or benefits, held by column.

The matrix is built from whole columns. An object for each line would take longer to make than the
file takes to read, so the lines are made only if someone asks for one.
"""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise, repeat
from operator import itemgetter
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from mbmap.model.arrays import Floats, Ints, ShortInts
from mbmap.model.entities import Audience, Flow

_Line = TypeVar("_Line", bound=tuple[Any, ...])
_Value = TypeVar("_Value", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Coded(Generic[_Value]):
    """A column in which values repeat."""

    distinct: Sequence[_Value]
    codes: Ints  # per line, an index into `distinct`

    @classmethod
    def of(cls, values: Iterable[_Value]) -> Self:
        values = list(values)
        code = {value: i for i, value in enumerate(dict.fromkeys(values))}
        return cls(list(code), np.fromiter(map(code.__getitem__, values), np.int64, len(values)))

    def take(self, lines: Ints) -> Self:
        return type(self)(self.distinct, self.codes.take(lines))

    def __iter__(self) -> Iterator[_Value]:
        return map(self.distinct.__getitem__, self.codes.tolist())


class Table(Sequence[_Line]):
    """It reads and compares as the list of its lines does."""

    _LINE: ClassVar[type[tuple[Any, ...]]]

    @abstractmethod
    def _fields(self) -> Iterable[Iterable[object]]:
        """For each field of a line, its values."""

    @cached_property
    def _lines(self) -> list[_Line]:
        # A named tuple's own constructor is a Python function, and thrice as slow.
        lines: Any = map(tuple.__new__, repeat(self._LINE), zip(*self._fields(), strict=True))
        return list(lines)

    def __getitem__(self, index: Any) -> Any:
        return self._lines[index]

    def __iter__(self) -> Iterator[_Line]:
        return iter(self._lines)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._lines == list(other)


@dataclass(frozen=True, eq=False)
class FlowTable(Table[Flow]):
    _LINE = Flow

    ids: Sequence[str]
    volumes: Floats
    steps: ShortInts  # all the routes, end to end
    lengths: Ints  # per route
    audiences: Coded[Audience]

    @classmethod
    def of(cls, flows: Sequence[Flow]) -> Self:
        if isinstance(flows, cls):
            return flows
        ids, volumes, routes, audiences = (list(map(itemgetter(i), flows)) for i in range(4))
        lengths = np.fromiter(map(len, routes), np.int64, len(routes))
        steps = np.fromiter(chain.from_iterable(routes), np.int32, lengths.sum())
        return cls(ids, np.array(volumes, np.float64), steps, lengths, Coded.of(audiences))

    def __len__(self) -> int:
        return len(self.ids)

    def _fields(self) -> Iterable[Iterable[object]]:
        # Routes share one int object for each link, which keeps them to a quarter of the size.
        steps = tuple(np.arange(self.steps.max(initial=0) + 1).astype(object)[self.steps].tolist())
        routes = (steps[a:b] for a, b in pairwise([0, *self.lengths.cumsum().tolist()]))
        return self.ids, self.volumes.tolist(), routes, self.audiences

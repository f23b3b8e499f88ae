"""A long file's columns as ranges of its bytes, so that no cell need become a string."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from mbmap.model.arrays import Ints, Keys, spread
from mbmap.model.keys import combine, numbered
from mbmap.model.tables import Coded

BATCH_CELLS = 8192  # the arrays for so many stay in the processor's cache

_NEWLINE, _SPACE = b"\n "
_PADDING = bytes(8)  # so that eight bytes can be read from any place
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], dtype=np.uint64)


class Column(NamedTuple):
    """Cells in UTF-8, in the order of the text. None has a newline or a zero byte."""

    data: bytes  # padded
    starts: Ints
    stops: Ints

    def batches(self) -> Iterator[Self]:
        for first in range(0, len(self.starts), BATCH_CELLS):
            some = slice(first, first + BATCH_CELLS)
            yield self._replace(starts=self.starts[some], stops=self.stops[some])

    def texts(self) -> list[str]:
        """Every cell, stripped."""
        texts: list[str] = []
        for batch in self.batches():
            joined = np.frombuffer(self.data, np.uint8)[spread(batch.starts, batch.stops + 1)[0]]
            joined[(batch.stops - batch.starts + 1).cumsum() - 1] = _NEWLINE
            texts += map(str.strip, joined[:-1].tobytes().decode().split("\n"))
        return texts

    def coded(self) -> Coded[str]:
        """The same as `texts`, and far quicker where cells repeat. They must be short."""
        distinct, numbers = numbered(np.concatenate([some.keys() for some in self.batches()]))
        cells = np.empty(len(distinct), dtype=np.int64)
        cells[numbers] = np.arange(len(numbers))
        examples = self._replace(starts=self.starts[cells], stops=self.stops[cells])
        return Coded.of(examples.texts()).take(numbers)

    def keys(self) -> Keys:
        """A hash of each cell, made eight bytes at a time."""
        eights: Keys = np.ndarray(len(self.data) - 7, "<u8", self.data, strides=(1,))
        lengths = self.stops - self.starts
        first = eights[self.starts] & _FIRST_BYTES.take(lengths, mode="clip")
        keys = combine(lengths.view(np.uint64), first)
        for offset in range(8, lengths.max(initial=0), 8):
            long = (lengths > offset).nonzero()[0]
            mask = _FIRST_BYTES.take(lengths[long] - offset, mode="clip")
            keys[long] = combine(keys[long], eights[self.starts[long] + offset] & mask)
        return keys

    def words(self) -> tuple[Self, Ints]:
        """What lies between the spaces in these cells, and how many words each cell has."""
        first, stop = self.starts[0], self.stops[-1]
        runs = np.diff(np.column_stack([self.starts, self.stops]).ravel())  # a cell, the rest, ...
        is_letter = np.zeros(stop - first + 2, dtype=np.bool_)
        is_letter[1:-1] = (np.arange(len(runs)) % 2 == 0).repeat(runs)
        is_letter[1:-1] &= np.frombuffer(self.data, np.uint8)[first:stop] != _SPACE
        edges = (is_letter[1:] != is_letter[:-1]).nonzero()[0] + first
        words = self._replace(starts=edges[::2], stops=edges[1::2])
        return words, np.diff(words.starts.searchsorted(self.stops), prepend=0)


def split_columns(text: str, delimiter: str, width: int) -> list[Column] | None:
    """None unless every line has `width` cells, and more in it than its delimiters and its end."""
    data = text.encode() + (_PADDING if text.endswith("\n") else b"\n" + _PADDING)
    codes = np.frombuffer(data, np.uint8)[: -len(_PADDING)]
    is_cut = codes == _NEWLINE
    lines = np.count_nonzero(is_cut)
    is_cut |= codes == ord(delimiter)
    stops = is_cut.nonzero()[0]
    ends = stops[width - 1 :: width]
    if len(stops) != lines * width or (codes[ends] != _NEWLINE).any():
        return None
    starts = np.append(0, stops[:-1] + 1)
    ends -= codes[ends - 1] == ord("\r")
    if (ends - starts[::width] < width).any():
        return None
    return [Column(data, starts[place::width], stops[place::width]) for place in range(width)]

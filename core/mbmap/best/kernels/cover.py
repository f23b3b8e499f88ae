"""A plan and what it tells each column, kept up to date as single rows come and go."""

from typing import NamedTuple

import numpy as np

from mbmap.best.kernels.compiling import inner, kernel
from mbmap.best.kernels.flat_matrix import FlatMatrix, Places
from mbmap.model.arrays import Floats, Mask

_END = np.uint32(0xFFFFFFFF)


class Cover(NamedTuple):
    """The carried entries of each column form a linked list, which is nearly always short."""

    taken: Mask  # per row
    top: Floats  # per column, the largest value carried
    heads: Places  # per column, the first entry of its list
    successors: Places  # per entry, the next in its column's list


def cover_of(flat: FlatMatrix, columns: int, taken: Mask) -> Cover:
    cover = Cover(
        taken=np.zeros(len(taken), dtype=np.bool_),
        top=np.zeros(columns),
        heads=np.full(columns, _END),
        successors=np.empty(len(flat.values), dtype=np.uint32),
    )
    switch_to(flat, cover, taken)
    return cover


@kernel
def switch_to(flat: FlatMatrix, cover: Cover, taken: Mask) -> None:
    """Carry these rows, and no others."""
    switch_rows(flat, cover, 0, taken)


@inner
def switch_rows(flat: FlatMatrix, cover: Cover, first: int, taken: Mask) -> None:
    """Carry what `taken` says of the rows from `first` on."""
    for item in range(len(taken)):
        if taken[item] != cover.taken[first + item]:
            if taken[item]:
                take(flat, cover, first + item)
            else:
                drop(flat, cover, first + item)


@inner
def take(flat: FlatMatrix, cover: Cover, row: int) -> float:
    """Returns the net benefit gained."""
    cover.taken[row] = True
    gained = 0.0
    for entry in range(flat.starts[row], flat.starts[row + 1]):
        column, value = flat.columns[entry], flat.values[entry]
        cover.successors[entry], cover.heads[column] = cover.heads[column], entry
        gained += max(value - cover.top[column], 0.0)
        cover.top[column] = max(cover.top[column], value)
    return gained - float(flat.costs[row])


@inner
def drop(flat: FlatMatrix, cover: Cover, row: int) -> float:
    """Returns the net benefit lost."""
    cover.taken[row] = False
    lost = 0.0
    for entry in range(flat.starts[row], flat.starts[row + 1]):
        column, top = flat.columns[entry], 0.0
        if cover.heads[column] == entry:
            cover.heads[column] = cover.successors[entry]
        other = cover.heads[column]
        while other != _END:
            top = max(top, flat.values[other])
            if cover.successors[other] == entry:
                cover.successors[other] = cover.successors[entry]
            other = cover.successors[other]
        lost += cover.top[column] - top
        cover.top[column] = top
    return lost - float(flat.costs[row])

"""A matrix as the flat arrays that kernels read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mbmap.best.kernels.compiling import inner, kernel
from mbmap.engine.turn import COST_TIE
from mbmap.model.arrays import Floats, Ints, Mask
from mbmap.model.matrix import Assignment, Matrix

# Indices are unsigned, because numba checks every signed one for being negative.
Places: TypeAlias = np.ndarray[Any, np.dtype[np.uint32]]

SMALL_ENTRIES = 300
BATCH_ENTRIES = 1_000_000  # some milliseconds of work, after which a search can stop


class FlatMatrix(NamedTuple):
    """All rows, device after device. Values, and so Q, include their column's volume."""

    capacities: Ints  # per device
    firsts: Ints  # device d has the rows firsts[d]:firsts[d + 1]
    sizes: Ints  # per row
    costs: Floats  # per row
    starts: Places  # row r has the entries starts[r]:starts[r + 1]
    columns: Places  # per entry
    values: Floats  # per entry


@inner
def rows_of(flat: FlatMatrix, device: int) -> tuple[int, int]:
    """The first row, and how many there are."""
    return flat.firsts[device], flat.firsts[device + 1] - flat.firsts[device]


@inner
def gain(flat: FlatMatrix, row: int, q: Floats) -> float:
    """What a row adds to Q, less its cost. It is positive only if the row pays."""
    total = 0.0
    for entry in range(flat.starts[row], flat.starts[row + 1]):
        total += max(flat.values[entry] - q[flat.columns[entry]], 0.0)
    net = total - flat.costs[row]
    return net if net > COST_TIE * flat.costs[row] else min(net, 0.0)


def flatten(matrix: Matrix) -> FlatMatrix:
    every = matrix.rows.values()
    firsts = _offsets([len(rows.messages) for rows in every])
    flat = FlatMatrix(
        capacities=np.array([rows.capacity for rows in every], dtype=np.int64),
        firsts=firsts.astype(np.int64),
        sizes=_joined((rows.sizes for rows in every), np.int64),
        costs=np.repeat([float(rows.cost) for rows in every], np.diff(firsts)),
        starts=_joined([*(rows.starts[:-1] for rows in every), np.zeros(1)], np.uint32),
        columns=_joined((rows.columns for rows in every), np.uint32),
        values=_joined((rows.values for rows in every), np.float64),
    )
    entry_starts = _offsets([len(rows.values) for rows in every])
    cell_starts = _offsets([len(rows.keys) for rows in every])
    cells = _joined(matrix.columns.values(), np.uint32)
    _renumber(flat, entry_starts, cell_starts, cells, matrix.volumes)
    return flat


class Ceilings(NamedTuple):
    """Per column, the most that any row which can pay gives it."""

    gross: Floats
    net: Floats  # with each row's cost spread over its values; no row pays above this Q


def ceilings_of(flat: FlatMatrix, columns: int) -> Ceilings:
    ceilings = Ceilings(np.zeros(columns), np.zeros(columns))
    _raise_ceilings(flat, ceilings.gross, ceilings.net)
    return ceilings


@kernel
def _raise_ceilings(flat: FlatMatrix, gross: Floats, net: Floats) -> None:
    for row in range(len(flat.sizes)):
        share = 1.0
        if flat.costs[row] > 0:
            total = 0.0
            for entry in range(flat.starts[row], flat.starts[row + 1]):
                total += flat.values[entry]
            if total <= flat.costs[row] * (1 + COST_TIE):
                continue
            share = 1 - flat.costs[row] / total
        for entry in range(flat.starts[row], flat.starts[row + 1]):
            column = flat.columns[entry]
            gross[column] = max(gross[column], flat.values[entry])
            net[column] = max(net[column], share * flat.values[entry])


def _joined(arrays: Iterable[np.ndarray[Any, Any]], dtype: type) -> np.ndarray[Any, Any]:
    return np.concatenate([np.zeros(0, dtype), *arrays], dtype=dtype, casting="unsafe")


def _offsets(lengths: Sequence[int] | Places) -> Places:
    offsets = np.zeros(len(lengths) + 1, dtype=np.uint32)
    offsets[1:] = lengths
    return offsets.cumsum(out=offsets)


@kernel
def _renumber(
    flat: FlatMatrix,
    entry_starts: Places,
    cell_starts: Places,
    cells: Places,
    volumes: Floats,
) -> None:
    """From each device's own numbers of entries and columns to the matrix's."""
    for device in range(len(flat.capacities)):
        for row in range(flat.firsts[device], flat.firsts[device + 1]):
            flat.starts[row] += entry_starts[device]
        for entry in range(entry_starts[device], entry_starts[device + 1]):
            column = cells[cell_starts[device] + flat.columns[entry]]
            flat.columns[entry] = column
            flat.values[entry] *= volumes[column]
    flat.starts[len(flat.sizes)] = len(flat.values)


def only(flat: FlatMatrix, rows: Ints) -> FlatMatrix:
    """The same devices and columns with only these rows, which ascend."""
    starts = _offsets(flat.starts[rows + 1] - flat.starts[rows])
    part = FlatMatrix(
        capacities=flat.capacities,
        firsts=rows.searchsorted(flat.firsts),
        sizes=flat.sizes[rows],
        costs=flat.costs[rows],
        starts=starts,
        columns=np.empty(starts[-1], dtype=np.uint32),
        values=np.empty(starts[-1]),
    )
    _copy_rows(flat, rows, part)
    return part


@kernel
def _copy_rows(flat: FlatMatrix, rows: Ints, part: FlatMatrix) -> None:
    for row in range(len(rows)):
        source = flat.starts[rows[row]]
        for entry in range(part.starts[row], part.starts[row + 1]):
            part.columns[entry], part.values[entry] = flat.columns[source], flat.values[source]
            source += 1


def is_small(flat: FlatMatrix) -> bool:
    """Whether calling a kernel costs more than what it does, so that shortcuts save nothing."""
    return len(flat.values) <= SMALL_ENTRIES


def owners_of(flat: FlatMatrix) -> Ints:
    """Per row, its device."""
    return np.arange(len(flat.capacities)).repeat(flat.firsts[1:] - flat.firsts[:-1])


def work_of(flat: FlatMatrix) -> int:
    """Roughly what one pass over it costs, in entries."""
    return len(flat.values) + 10 * len(flat.sizes) + 1


def in_batches(flat: FlatMatrix, passes: Floats) -> Iterator[Floats]:
    """Split a schedule of passes over a matrix, so that a search can stop between the parts."""
    length = BATCH_ENTRIES // work_of(flat) + 1
    return (passes[start : start + length] for start in range(0, len(passes), length))


@kernel
def mark_devices_on(flat: FlatMatrix, columns: Mask, devices: Mask) -> None:
    for device in range(len(devices)):
        first, count = rows_of(flat, device)
        for entry in range(flat.starts[first], flat.starts[first + count]):
            if columns[flat.columns[entry]]:
                devices[device] = True
                break


def rows_taken(matrix: Matrix, flat: FlatMatrix, assignment: Mapping[str, Sequence[str]]) -> Mask:
    """Per row, whether the assignment carries it."""
    found = [
        first + row
        for (device, rows), first in zip(matrix.rows.items(), flat.firsts.tolist(), strict=False)
        for row in rows.numbers_of(assignment.get(device, ()))
    ]
    taken = np.zeros(len(flat.sizes), dtype=np.bool_)
    taken[found] = True
    return taken


def assignment_of(matrix: Matrix, flat: FlatMatrix, taken: Mask) -> Assignment:
    carried = np.flatnonzero(taken)
    cuts, numbers = carried.searchsorted(flat.firsts).tolist(), carried.tolist()
    places = zip(matrix.rows.items(), flat.firsts.tolist(), cuts, cuts[1:], strict=False)
    return {
        device: tuple([rows.messages[row - first] for row in numbers[start:stop]])
        for (device, rows), first, start, stop in places
    }

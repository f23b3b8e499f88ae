"""The usual baseline: over all devices, take whichever message adds the most for its size."""

import heapq

import numpy as np

from mbmap.engine.knapsack import densities
from mbmap.engine.turn import net_gains, residuals
from mbmap.model.matrix import Assignment, Matrix


def lazy_greedy(matrix: Matrix) -> Assignment:
    """Gains only fall, so a row's is worked out again only when it comes to the top of the heap."""
    q = np.zeros(len(matrix.keys))
    room = {device: rows.capacity for device, rows in matrix.rows.items()}
    carried: dict[str, list[str]] = {device: [*rows.forced] for device, rows in matrix.rows.items()}
    for device, forced in matrix.forced.items():
        matrix.tell(q, device, forced)
    heap: list[tuple[float, str, int]] = []
    for device, rows in matrix.rows.items():
        if rows.messages:
            gains = net_gains(rows, residuals(rows, np.zeros(len(rows.keys))))
            own = enumerate(densities(gains, rows.sizes).tolist())
            heap.extend((-density, device, row) for row, density in own)
    heapq.heapify(heap)

    while heap:
        _, device, row = heapq.heappop(heap)
        rows = matrix.rows[device]
        size = int(rows.sizes[row])
        if size > room[device]:
            continue
        entries = slice(rows.starts[row], rows.starts[row + 1])
        columns = matrix.columns[device][rows.columns[entries]]
        gain = float(np.maximum(rows.values[entries] - q[columns], 0) @ matrix.volumes[columns])
        gain -= rows.break_even
        if gain <= 0 or rows.messages[row] in rows.forced:
            continue
        if size and heap and gain / size < -heap[0][0]:
            heapq.heappush(heap, (-gain / size, device, row))
        else:
            q[columns] = np.maximum(q[columns], rows.values[entries])
            room[device] -= size
            carried[device].append(rows.messages[row])
    return {device: tuple(sorted(messages)) for device, messages in carried.items()}

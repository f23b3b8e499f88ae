"""Places the nodes of a network that has no coordinates, so that distance follows travel time.

Pivot MDS (Brandes and Pich) finds the overall shape from the distances to a few nodes. Stress
majorisation on those distances and on the links then evens it out.
"""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from mbmap.model.arrays import Floats
from mbmap.model.entities import Link

PIVOTS = 40
SWEEPS = 60
SPAN_DEGREES = 0.1  # small and on the equator, where a map's projection bends nothing


def draw(links: Sequence[Link]) -> dict[str, tuple[float, float]]:
    nodes = list(dict.fromkeys(node for link in links for node in (link.source, link.target)))
    if len(nodes) < 2:
        return dict.fromkeys(nodes, (0.0, 0.0))
    number = {node: i for i, node in enumerate(nodes)}
    usual_s = float(np.median([link.travel_s for link in links])) or 1.0
    neighbours: list[dict[int, float]] = [{} for _ in nodes]
    for link in links:
        a, b = number[link.source], number[link.target]
        if a != b:  # a connector of no length must still be seen, and a ferry must still fit
            neighbours[a][b] = neighbours[b][a] = min(max(link.travel_s / usual_s, 0.4), 4.0)

    pivots, distances = _pivots(neighbours)
    squares = distances**2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    axes, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points = axes[:, :2] * np.sqrt(weights[:2])
    points *= distances.max() / (np.ptp(points) or 1.0)
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts twins
    points = _relax(points, neighbours, pivots, distances)
    points = (points - points.mean(0)) * SPAN_DEGREES / np.ptp(points)
    return {node: (x, y) for node, (x, y) in zip(nodes, points.tolist(), strict=True)}


def _pivots(neighbours: list[dict[int, float]]) -> tuple[list[int], Floats]:
    """Nodes that lie far apart, and every node's distance from each."""
    pivots: list[int] = []
    columns = []
    nearest = np.full(len(neighbours), math.inf)
    for _ in range(min(PIVOTS, len(neighbours))):
        pivots.append(int(nearest.argmax()))
        columns.append(_distances(neighbours, pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    distances = np.array(columns).T
    is_apart = np.isinf(distances)
    return pivots, np.where(is_apart, distances[~is_apart].max() + 1, distances)


def _distances(neighbours: list[dict[int, float]], start: int) -> list[float]:
    found, queue = [math.inf] * len(neighbours), [(0.0, start)]
    while queue:
        distance, node = heapq.heappop(queue)
        if found[node] == math.inf:
            found[node] = distance
            for other, length in neighbours[node].items():
                heapq.heappush(queue, (distance + length, other))
    return found


def _relax(
    points: Floats, neighbours: list[dict[int, float]], pivots: list[int], distances: Floats
) -> Floats:
    count = len(points)
    edges = [(a, b, length) for a, own in enumerate(neighbours) for b, length in own.items()]
    sources, targets, lengths = np.array(edges).reshape(-1, 3).T
    moved = np.concatenate([sources, np.repeat(np.arange(count), len(pivots))]).astype(int)
    anchors = np.concatenate([targets, np.tile(pivots, count)]).astype(int)
    wanted = np.concatenate([lengths, distances.ravel()])
    weights = (wanted > 0) / np.maximum(wanted, 1e-9) ** 2
    weights[len(edges) :] *= math.sqrt(count / len(pivots))  # a pivot stands for its region
    totals = np.bincount(moved, weights)
    for _ in range(SWEEPS):
        away = points[moved] - points[anchors]
        goals = points[anchors] + away * (wanted / np.maximum(np.hypot(*away.T), 1e-9))[:, None]
        means = np.column_stack([np.bincount(moved, weights * axis) / totals for axis in goals.T])
        points = (points + means) / 2
    return points

"""The roads as inline SVG, with the devices, and how well each event was told."""

from html import escape

import numpy as np

from mbmap.model.arrays import Floats
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_lab.replay.charts import WIDTH, svg
from mbmap_lab.replay.distances import both_ways, flattened, shortest
from mbmap_lab.replay.routes import roads_of

MARGIN, MAX_HEIGHT = 12, 520
PIVOTS = 40
SHADES = ("under 25%", "25 to 50%", "50 to 75%", "75% or more")


class RoadMap:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, roads = scenario, roads_of(scenario)
        nodes = list(dict.fromkeys(n for link in roads.links for n in (link.source, link.target)))
        self.is_schematic = not all(node in roads.positions for node in nodes)
        if self.is_schematic:
            places = _laid_out(roads, nodes)
        else:
            places = flattened(np.array([roads.positions[node] for node in nodes])) * (1, -1)
        spans = np.ptp(places, axis=0)
        scale = 1 / (max(spans / (WIDTH - 2 * MARGIN, MAX_HEIGHT - 2 * MARGIN)) or 1)
        self._height = spans[1] * scale + 2 * MARGIN
        places = (places - places.min(axis=0)) * scale + ((WIDTH - spans[0] * scale) / 2, MARGIN)
        place = dict(zip(nodes, places, strict=True))
        self._ends = {link.id: (place[link.source], place[link.target]) for link in roads.links}

    def drawn(self, title: str, needs: Floats, informed: Floats) -> str:
        """`needs` and `informed` are vehicles, per event."""
        scenario = self._scenario
        roads = "".join(
            f"M{a[0]:.1f} {a[1]:.1f} {b[0]:.1f} {b[1]:.1f}" for a, b in self._ends.values()
        )
        parts = [f'<path class="road" d="{roads}"/>']
        largest = float(np.clip(130 / np.sqrt(len(needs)), 4, 10))
        for number in np.argsort(-needs, kind="stable")[: np.count_nonzero(needs)]:
            event, share = scenario.events[number], informed[number] / needs[number]
            x, y = self._along(event.links[0], 0.65)
            radius = max(largest * np.sqrt(needs[number] / needs.max()), 1.5)
            parts.append(
                f'<circle class="shade{min(int(share * len(SHADES)), len(SHADES) - 1)}" '
                f'cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}"><title>{escape(event.id)}: '
                f"{share:.0%} of {needs[number]:,.0f} vehicles informed</title></circle>"
            )
        side = largest / 2.5
        for device in scenario.devices:
            x, y = self._along(device.link or "", 0.2) - side / 2
            parts.append(
                f'<rect class="device" x="{x:.1f}" y="{y:.1f}" width="{side:.1f}" '
                f'height="{side:.1f}"><title>{escape(device.id)}</title></rect>'
            )
        return svg(title, self._height, parts)

    def _along(self, link: str, share: float) -> Floats:
        start, end = self._ends[link]
        place: Floats = start + share * (end - start)
        return place


def _laid_out(roads: Roads, nodes: list[str]) -> Floats:
    """Places whose distances are like the travel times (Brandes and Pich's pivot scaling)."""
    graph, columns = both_ways(roads), []
    nearest = np.full(len(nodes), np.inf)
    for _ in range(PIVOTS):
        minutes = shortest(graph, [nodes[int(nearest.argmax())]])
        columns.append(np.array([minutes.get(node, np.inf) for node in nodes]))
        nearest = np.minimum(nearest, columns[-1])
    table = np.column_stack(columns)
    squares = np.minimum(table, 1.2 * table[np.isfinite(table)].max()) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    directions, strengths, _ = np.linalg.svd(squares, full_matrices=False)
    places: Floats = np.zeros((len(nodes), 2))
    places[:, : len(strengths)] = directions[:, :2] * np.sqrt(strengths[:2])
    return places

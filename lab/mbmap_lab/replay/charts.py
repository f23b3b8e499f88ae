"""Charts and maps as inline SVG. A series takes its colour from the page's style, by its name."""

import math
import re
from collections.abc import Mapping, Sequence
from html import escape
from itertools import starmap

import numpy as np

from mbmap.model.arrays import Floats
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_lab.paper.curves import Interval
from mbmap_lab.replay.distances import both_ways, flattened, shortest
from mbmap_lab.replay.results import rounded
from mbmap_lab.replay.routes import roads_of

WIDTH = 400  # about a phone's, so that text keeps its size
ROW, LABELS = 34, 96
HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 230, 46, 18, 10, 40
MAP_MARGIN, MAP_MAX_HEIGHT = 12, 520
PIVOTS = 40  # the nodes from which a schematic measures its travel times
SHADES = ("under 25%", "25 to 50%", "50 to 75%", "75% or more")


def svg(title: str, height: float, parts: Sequence[str]) -> str:
    box = f'viewBox="0 0 {WIDTH} {height:.0f}"'
    return f'<svg {box} role="img" aria-label="{escape(title)}">{"".join(parts)}</svg>'


def bars(title: str, values: Mapping[str, Interval]) -> str:
    """A bar for each policy, with a line across its interval."""
    scale = (WIDTH - LABELS - 52) / (max(own.high for own in values.values()) or 1)
    parts = []
    for row, (name, own) in enumerate(values.items()):
        y = ROW * (row + 0.5)
        low, high = (LABELS + scale * max(end, 0) for end in (own.low, own.high))
        parts += [
            _text(LABELS - 8, y, name, "end"),
            f'<rect class="{name}" x="{LABELS}" y="{y - 11}" height="22" '
            f'width="{scale * own.mean:.1f}"/>',
            f'<path class="interval" d="M{low:.1f} {y}H{high:.1f}"/>',
            _text(high + 6, y, f"{own.mean:.2f}" if own.mean < 10 else rounded(own.mean), "start"),
        ]
    return svg(title, ROW * len(values), parts)


def lines(
    title: str,
    series: Mapping[str, tuple[Floats, Floats]],
    ticks: Mapping[float, str],
    axis: str,
    dots: Mapping[str, Sequence[tuple[float, float]]] | None = None,
    rings: Mapping[str, tuple[float, float]] | None = None,
) -> str:
    """Lines over x from 0. `dots` mark points on them, and `rings` points that lie apart."""
    dots, rings = dots or {}, rings or {}
    right = max(*ticks, *(float(x.max()) for x, _ in series.values())) or 1
    heights = [*(float(y.max()) for _, y in series.values()), *(y for _, y in rings.values())]
    levels = round_steps(max(heights) or 1)
    floor = HEIGHT - BOTTOM

    def at(x: float, y: float) -> tuple[float, float]:
        return LEFT + (WIDTH - LEFT - RIGHT) * x / right, floor - (floor - TOP) * y / levels[-1]

    parts = [_text((LEFT + WIDTH - RIGHT) / 2, HEIGHT - 8, axis, "middle")]
    for level in levels:
        y = at(0, level)[1]
        parts.append(f'<path class="grid" d="M{LEFT} {y:.1f}H{WIDTH - RIGHT}"/>')
        parts.append(_text(LEFT - 6, y, re.sub(r"\.0+(?=\D)", "", rounded(level)), "end"))
    parts += (_text(at(x, 0)[0], floor + 13, label, "middle") for x, label in ticks.items())
    for name, (xs, ys) in reversed([*series.items()]):
        points = list(map(at, xs.tolist(), ys.tolist()))
        spelled = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        parts.append(f'<polyline class="{name}" points="{spelled}"/>')
        marked = points if len(points) == 1 else starmap(at, dots.get(name, ()))
        parts += (_circle(name, x, y, 2.5) for x, y in marked)
    parts += (_circle(f"{name} ring", *at(*point), 4) for name, point in rings.items())
    legend = "".join(f'<span class="key {name}">{name}</span> ' for name in series)
    return f"{svg(title, HEIGHT, parts)}<p>{legend}</p>"


def round_steps(highest: float) -> list[float]:
    """Up to five equal round steps from 0, the last at or above `highest`."""
    unit = 10.0 ** math.floor(math.log10(highest / 5))
    step = next(unit * k for k in (1, 2, 5, 10, 20) if 5 * unit * k >= highest)
    return [step * i for i in range(math.ceil(highest / step) + 1)]


def _circle(kind: str, x: float, y: float, radius: float) -> str:
    return f'<circle class="{kind}" cx="{x:.1f}" cy="{y:.1f}" r="{radius}"/>'


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y + 4:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


class RoadMap:
    """The roads, with the devices and how well each event was told. Laid out once, drawn often."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, roads = scenario, roads_of(scenario)
        nodes = list(dict.fromkeys(n for link in roads.links for n in (link.source, link.target)))
        self.is_schematic = not all(node in roads.positions for node in nodes)
        if self.is_schematic:
            places = _schematic_places(roads, nodes)
        else:
            places = flattened(np.array([roads.positions[node] for node in nodes]))
            places[:, 1] *= -1  # in SVG, y runs down
        spans = np.ptp(places, axis=0)
        scale = 1 / (max(spans / (WIDTH - 2 * MAP_MARGIN, MAP_MAX_HEIGHT - 2 * MAP_MARGIN)) or 1)
        self._height = spans[1] * scale + 2 * MAP_MARGIN
        places = (places - places.min(axis=0)) * scale + (
            (WIDTH - spans[0] * scale) / 2,
            MAP_MARGIN,
        )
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
        for number in np.argsort(-needs, kind="stable"):  # small circles lie on top of large ones
            if needs[number] == 0:
                break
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


def _schematic_places(roads: Roads, nodes: list[str]) -> Floats:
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

// Names on the map, each where it covers no marker and no other name.

import { along } from "./geometry.js";

const HEIGHT = 14;
const MAX_WIDTH = 160;
const MAX_ROAD_NAMES = 40;

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const boxAt = (x, y, width, height) => ({ left: x - width / 2, right: x + width / 2, top: y - height / 2, bottom: y + height / 2, x, y });

/** A marked marker is named even where there is no room. Returns the boxes that are now taken. */
export function paintLabels(pen, named, markers, colours) {
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineWidth: 4, strokeStyle: colours.land });
  const radius = ({ size, marked }) => (marked ? 13 : 7.5) * size;
  const taken = markers.map((marker) => boxAt(marker.x, marker.y, 2 * radius(marker), 2 * radius(marker)));
  for (const marker of named.toSorted((a, b) => b.marked - a.marked)) {
    const { id, x, y, marked } = marker;
    Object.assign(pen, { font: `${marked ? "700 12px" : "11px"} system-ui, sans-serif`, fillStyle: marked ? colours.text : colours.muted });
    const width = Math.min(pen.measureText(id).width, MAX_WIDTH);
    const [dx, dy] = [radius(marker) + 3 + width / 2, radius(marker) + 1 + HEIGHT / 2];
    const places = [[0, -dy], [0, dy], [dx, 0], [-dx, 0]]
      .sort((a, b) => marker.outward(b) - marker.outward(a))
      .map(([right, down]) => boxAt(x + right, y + down, width, HEIGHT));
    const place = places.slice(0, marked ? 4 : 1).find((box) => !taken.some((other) => overlap(box, other))) ?? (marked && places[0]);
    if (!place) continue;
    taken.push(place);
    pen.strokeText(id, place.x, place.y, MAX_WIDTH);
    pen.fillText(id, place.x, place.y, MAX_WIDTH);
  }
  return taken;
}

/** Names each road once: on the link nearest the middle of what is in view of it, where there is room. */
export function paintRoadNames(pen, roads, taken, { width, height }, colours) {
  const spots = roads
    .filter(({ road }) => road)
    .map(({ road, onScreen, volume }) => {
      const [x, y] = along(onScreen, 0.5); // at a junction, it could be either road's name
      return { road, volume, x, y };
    })
    .filter(({ x, y }) => x > 30 && x < width - 30 && y > 10 && y < height - 10);
  const total = (own) => own.reduce((sum, { volume }) => sum + volume, 0);
  const busiest = [...Map.groupBy(spots, ({ road }) => road)].sort(([, a], [, b]) => total(b) - total(a));
  Object.assign(pen, { font: "600 11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { fillStyle: colours.text, strokeStyle: colours.land, lineWidth: 4 });
  for (const [road, own] of busiest.slice(0, MAX_ROAD_NAMES)) {
    const box = ({ x, y }) => boxAt(x, y, pen.measureText(road).width + 4, HEIGHT);
    const mean = (axis) => own.reduce((sum, spot) => sum + spot[axis], 0) / own.length;
    const [midX, midY] = [mean("x"), mean("y")];
    const away = ({ x, y }) => Math.hypot(x - midX, y - midY);
    const spot = own.sort((a, b) => away(a) - away(b)).map(box).find((place) => !taken.some((other) => overlap(place, other)));
    if (!spot) continue;
    pen.strokeText(road, spot.x, spot.y);
    pen.fillText(road, spot.x, spot.y);
    taken.push(spot);
  }
}

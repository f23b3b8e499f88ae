// The map. Leaflet pans and zooms; everything is painted on one canvas, with no tiles.

import { along, arrowhead, beside, lengthOf, nearestOn } from "./geometry.js";
import { paintLabels, paintRoadNames } from "./labels.js";
import { SYMBOLS } from "./symbols.js";

const WIDTHS = [1.4, 2, 2.8, 3.8, 5, 6.4];
const ARROW_FROM_PX = 170; // on shorter roads they would be clutter
const MAX_NAMED = 60; // devices in view; any more are named only when marked
const URGENT = new Set(["offline", "critical"]);
const REACH_PX = matchMedia("(pointer: coarse)").matches ? 22 : 12;
const CLOSE_ZOOM = 14; // a few kilometres across
const PAUSE_MS = 150;
const PATHS = Object.fromEntries(
  Object.entries(SYMBOLS).map(([name, { shape, mark }]) => [name, [new Path2D(shape), new Path2D(mark)]]),
);

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export class RoadMap {
  #map;
  #bounds;
  #canvas = document.createElement("canvas");
  #roads = new Map();
  #usualLength; // of a road, at zoom 0
  #scene;
  #painted = { roads: [], markers: [] };
  #colours = {};
  #frame = null;
  #pause;
  #pointed; // the road under the pointer
  #isFitted = true; // until the operator moves it

  /** `onPick` and `onHover` get a marker, {kind: "road", id, name, volume, share}, or nothing. */
  constructor(element, links, { onPick, onHover }) {
    this.#map = L.map(element, {
      attributionControl: false,
      trackResize: false,
      zoomAnimation: false,
      zoomSnap: 0,
      zoomDelta: 0.7,
      wheelPxPerZoomLevel: 150,
      maxZoom: 21,
      doubleClickZoom: false,
    });
    element.prepend(this.#canvas);
    this.setRoads(links);
    this.#map.on("move", () => this.#slide());
    this.#map.on("moveend resize", () => this.#repaint());
    this.#map.on("click", ({ containerPoint }) => onPick(this.#at(containerPoint)));
    const hover = (thing, point) => {
      const road = thing?.kind === "road" ? thing : undefined;
      if (road !== this.#pointed) this.#repaint();
      this.#pointed = road;
      onHover(thing, point);
    };
    this.#map.on("mousemove", ({ containerPoint, originalEvent }) => originalEvent.buttons || hover(this.#at(containerPoint), containerPoint));
    this.#map.on("mouseout movestart", () => hover());
    this.#map.on("movestart", () => (this.#isFitted = false));
    new ResizeObserver(() => {
      const wasFitted = this.#isFitted;
      this.#map.invalidateSize();
      if (wasFitted) this.fit();
    }).observe(element);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => {
      this.#colours = {};
      this.#repaint();
    };
  }

  /** The view stays where the operator has put it. */
  setRoads(links) {
    [this.#bounds, this.#roads, this.#pointed] = [L.latLngBounds([]), new Map(), undefined];
    for (const { id, points, road, name } of links.filter((link) => link.points.length)) {
      const places = points.map(([lon, lat]) => L.latLng(lat, lon));
      places.forEach((place) => this.#bounds.extend(place));
      const line = places.map((place) => this.#map.project(place, 0)).map(({ x, y }) => [x, y]);
      this.#roads.set(id, { kind: "road", id, places, line, road, name });
    }
    const lengths = [...this.#roads.values()].map((road) => lengthOf(road.line)).sort((a, b) => a - b);
    this.#usualLength = lengths[lengths.length >> 1];
    if (this.#isFitted) this.fit();
  }

  fit() {
    const margin = Math.min(56, this.#map.getSize().x / 16);
    this.#map.fitBounds(this.#bounds, { paddingTopLeft: [margin, 48], paddingBottomRight: [margin, 72], animate: false });
    this.#isFitted = true;
  }

  /** Fills the view with these links, less the pixels at its foot that are `covered`. */
  zoomTo(links, covered) {
    const places = links.flatMap((link) => this.#roads.get(link)?.places ?? []);
    const padding = { paddingTopLeft: [48, 40], paddingBottomRight: [48, Math.max(72, covered + 24)] };
    if (places.length) this.#map.fitBounds(L.latLngBounds(places).pad(0.15), { ...padding, maxZoom: CLOSE_ZOOM, animate: false });
  }

  /** Brings a link into view, if it is not. */
  reveal(link) {
    const place = this.#roads.get(link)?.places[0];
    if (place && !this.#map.getBounds().contains(place)) this.#map.panTo(place);
  }

  /** `markers` are {kind, id, link, share, symbol, marked, selected}. `volumes`, `told` and `missed` are by link. */
  show(scene) {
    const most = [...scene.volumes.values()].reduce((high, volume) => Math.max(high, volume), 1);
    for (const road of this.#roads.values()) {
      road.volume = scene.volumes.get(road.id);
      road.grade = Math.round(Math.sqrt(road.volume / most) * (WIDTHS.length - 1));
    }
    this.#scene = scene;
    this.#repaint();
  }

  #at({ x, y }) {
    const nearest = (items, distance) => {
      let [found, least] = [undefined, REACH_PX];
      for (const item of items) {
        const own = distance(item);
        if (own < least) [found, least] = [item, own];
      }
      return found;
    };
    const marker = nearest(this.#painted.markers, (one) => Math.hypot(one.x - x, one.y - y) / one.size);
    const road = !marker && nearest(this.#painted.roads, (one) => nearestOn(one.onScreen, x, y).distance);
    return marker ?? (road && Object.assign(road, { share: nearestOn(road.onScreen, x, y).share }));
  }

  /** While the map moves, the last picture moves with it. Painting waits for a pause. */
  #slide() {
    const { corner, scale } = this.#painted;
    if (!corner) return;
    const factor = 2 ** this.#map.getZoom() / scale;
    const { x, y } = corner.multiplyBy(factor).subtract(this.#map.getPixelBounds().min);
    this.#canvas.style.transform = `translate(${x}px, ${y}px) scale(${factor})`;
    clearTimeout(this.#pause);
    this.#pause = setTimeout(() => this.#repaint(), PAUSE_MS);
  }

  #repaint() {
    clearTimeout(this.#pause);
    this.#frame ??= requestAnimationFrame(() => {
      this.#frame = null;
      this.#paint();
    });
  }

  #colour(name) {
    return (this.#colours[name] ??= getComputedStyle(this.#canvas).getPropertyValue(`--${name}`));
  }

  #paint() {
    const { x: width, y: height } = this.#map.getSize();
    Object.assign(this.#canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = this.#canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineJoin = "round";

    const scale = 2 ** this.#map.getZoom();
    const corner = this.#map.getPixelBounds().min;
    // Crowded roads are drawn finer.
    const size = clamp((this.#usualLength * scale) / 70, this.#roads.size > 1500 ? 0.45 : 0.7, 1.25);
    const roads = [];
    for (const road of this.#roads.values()) {
      const line = road.line.map(([x, y]) => [x * scale - corner.x, y * scale - corner.y]);
      const isOff = (axis, limit) => line.every((p) => p[axis] < -20) || line.every((p) => p[axis] > limit + 20);
      road.onScreen = isOff(0, width) || isOff(1, height) ? null : beside(line, (WIDTHS[road.grade] / 2 + 0.7) * size);
      if (road.onScreen) roads.push(road);
    }
    this.#paintRoads(pen, roads, size);
    this.#painted = { corner, scale, roads, markers: this.#paintMarkers(pen, roads, width, height) };
    this.#canvas.style.transform = "";
  }

  #paintRoads(pen, roads, size) {
    const stroke = (lines, colour, width, dashes = []) => {
      Object.assign(pen, { strokeStyle: this.#colour(colour), lineWidth: width, lineCap: dashes.length ? "butt" : "round" });
      pen.setLineDash(dashes);
      for (const line of lines.filter(Boolean)) {
        pen.beginPath();
        for (const [x, y] of line) pen.lineTo(x, y);
        pen.stroke();
      }
      pen.setLineDash([]);
    };
    const { told, missed, chosen } = this.#scene;
    const lineOf = (link) => this.#roads.get(link)?.onScreen;
    pen.globalAlpha = told.size + missed.size ? 0.45 : 1;
    for (const [grade, own] of [...Map.groupBy(roads, (road) => road.grade)].sort(([a], [b]) => a - b)) {
      stroke(own.map((road) => road.onScreen), grade > 2 ? "road-busy" : "road", WIDTHS[grade] * size);
    }
    for (const { onScreen, grade } of roads.filter((road) => lengthOf(road.onScreen) > ARROW_FROM_PX)) {
      stroke([arrowhead(onScreen, 0.45, (WIDTHS[grade] + 4) * size)], grade > 2 ? "road-busy" : "road", 2);
    }
    pen.globalAlpha = 1;
    stroke(chosen.map(lineOf), "halo", 16 * size);
    const most = [...told.values(), ...missed.values()].reduce((high, volume) => Math.max(high, volume), 1);
    const widthOf = (volume) => (1.5 + 5 * Math.sqrt(volume / most)) * size;
    for (const [link, volume] of told) stroke([lineOf(link)], "told", widthOf(volume));
    for (const [link, volume] of missed) {
      const gap = told.has(link) ? (widthOf(told.get(link)) + widthOf(volume)) / 2 + 1 : 0;
      stroke([lineOf(link) && beside(lineOf(link), gap)], "bad", widthOf(volume), [5, 3]);
    }
    // A click adds an event to this road, so it must be plain which direction that is.
    const pointed = this.#pointed?.onScreen;
    if (pointed) stroke([pointed, arrowhead(pointed, 1, 11)], "device", 3);
  }

  #paintMarkers(pen, roads, width, height) {
    const inView = this.#scene.markers.filter((marker) => this.#roads.get(marker.link)?.onScreen);
    const size = clamp(Math.sqrt((width * height) / inView.length) / 75, 0.45, 1.25);
    const painted = [];
    const taken = new Map();
    for (const marker of inView) {
      const line = this.#roads.get(marker.link).onScreen;
      const share = marker.share ?? (marker.kind === "device" ? 0.25 : 0.62);
      const spot = `${marker.kind} ${marker.link} ${Math.round((share * lengthOf(line)) / REACH_PX)}`;
      const earlier = taken.get(spot) ?? 0;
      taken.set(spot, earlier + 1);
      const [x, y, heading] = along(line, share);
      const aside = (5 + 13 * earlier) * size;
      const [right, down] = [-Math.sin(heading), Math.cos(heading)];
      const outward = ([dx, dy]) => (dx * right + dy * down) / Math.hypot(dx, dy);
      const own = marker.marked ? Math.max(1.15 * size, 1) : URGENT.has(marker.symbol) ? Math.max(size, 0.9) : size;
      painted.push({ ...marker, x: x + aside * right, y: y + aside * down, size: own, outward });
    }
    const isMarking = painted.some((marker) => marker.marked);
    const unmarked = isMarking ? 0.4 * size : 1; // fainter in a crowd
    for (const { x, y, size, symbol, marked } of painted.toSorted((a, b) => a.marked - b.marked || a.selected - b.selected || a.size - b.size)) {
      const { fill, edge, ink } = SYMBOLS[symbol];
      const [shape, mark] = PATHS[symbol];
      pen.setTransform(size * devicePixelRatio, 0, 0, size * devicePixelRatio, x * devicePixelRatio, y * devicePixelRatio);
      Object.assign(pen, { globalAlpha: marked || URGENT.has(symbol) ? 1 : unmarked, lineWidth: 1.5, lineCap: "butt" });
      if (marked) {
        Object.assign(pen, { fillStyle: this.#colour("panel"), strokeStyle: this.#colour("text") });
        pen.beginPath();
        pen.arc(0, 0, 12.5, 0, 2 * Math.PI);
        pen.fill();
        pen.stroke();
      }
      Object.assign(pen, { fillStyle: this.#colour(fill), strokeStyle: this.#colour(edge) });
      pen.fill(shape);
      pen.stroke(shape);
      if (ink) {
        pen.strokeStyle = this.#colour(ink);
        pen.stroke(mark);
      }
    }
    pen.resetTransform();
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.globalAlpha = 1;
    const devices = painted.filter((marker) => marker.kind === "device");
    const named = devices.filter((marker) => marker.marked || (!isMarking && size >= 1 && devices.length <= MAX_NAMED));
    const colours = Object.fromEntries(["land", "text", "muted"].map((name) => [name, this.#colour(name)]));
    const covered = paintLabels(pen, named, isMarking ? painted.filter((marker) => marker.marked) : painted, colours);
    paintRoadNames(pen, roads, covered, { width, height }, colours);
    return painted;
  }
}

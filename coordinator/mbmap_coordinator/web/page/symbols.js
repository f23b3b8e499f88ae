// The symbols of the map, its legend and the lists. Each differs in shape, not only in colour.

import { h } from "./dom.js";

const SIGN = "M-7-5h14v10h-14z";
const TRIANGLE = "M0-7.5L7.5 6h-15z";
const BANG = "M0-2.5v3.6M0 3v1.4";

// Colours are the names of variables in console.css.
export const SYMBOLS = {
  showing: { label: "Showing", shape: SIGN, fill: "device", edge: "device", mark: "M-4-1.7h8M-4 1.7h5", ink: "panel" },
  blank: { label: "Blank", shape: SIGN, fill: "panel", edge: "device" },
  offline: { label: "Out of use", shape: SIGN, fill: "panel", edge: "bad", mark: "M-3-3l6 6M3-3l-6 6", ink: "bad" },
  carried: { label: "Event", shape: TRIANGLE, fill: "event", edge: "event-edge", mark: BANG, ink: "board" },
  uncarried: { label: "Not carried", shape: TRIANGLE, fill: "panel", edge: "event-edge" },
  coming: { label: "To come", shape: "M0-6a6 6 0 1 0 0 12a6 6 0 1 0 0-12", fill: "panel", edge: "muted", mark: "M0-3.5V0l2.5 1.5", ink: "muted" },
  critical: { label: "Critical", shape: "M0-9L9 0L0 9L-9 0z", fill: "bad", edge: "bad", mark: "M0-4.5v5M0 2.6v1.8", ink: "panel" },
};

export function icon(name) {
  const { shape, fill, edge, mark, ink } = SYMBOLS[name];
  return h(
    "svg.icon",
    { viewBox: "-10 -10 20 20", "aria-hidden": "true" },
    h("path", { d: shape, fill: `var(--${fill})`, stroke: `var(--${edge})` }),
    mark && h("path", { d: mark, fill: "none", stroke: `var(--${ink})` }),
  );
}

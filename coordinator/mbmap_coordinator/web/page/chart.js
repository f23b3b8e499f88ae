// Benefit over time, against local mode and the proven bound. The lines differ in their dashes.

import { h } from "./dom.js";
import { brief, clock } from "./words.js";

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [320, 128, 40, 8, 108];
const SERIES = ["upper_bound", "local_benefit", "benefit"];
const LEAST_SPAN = 0.1; // of the highest value, so that rounding does not look like a gap

export const swatch = (series) =>
  h("svg.swatch", { viewBox: "0 0 22 8", "aria-hidden": "true" }, h(`path.line.${series}`, { d: "M0 4h22" }));

/** Round numbers, from below the least value to above the greatest. */
function ticks(least, most) {
  const span = Math.max(most - least, LEAST_SPAN * most) || 2;
  const unit = 10 ** Math.floor(Math.log10(span / 3));
  const step = [1, 2, 5, 10].map((factor) => factor * unit).find((size) => size >= span / 3);
  const [first, last] = [Math.max(Math.ceil(least / step - 1.05), 0), Math.floor(most / step + 1.05)];
  return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step);
}

/** Less the cost of readings, since that is what the fleet and local mode both seek. */
export function net({ benefit, upper_bound, local_benefit, cost, local_cost }) {
  const less = (value, spent) => (value == null ? null : Math.max(value - spent, 0)); // below 0 only while a plan changes
  return { benefit: less(benefit, cost), upper_bound: less(upper_bound, cost), local_benefit: less(local_benefit, local_cost) };
}

export function chart(gross) {
  const samples = gross.map((sample) => ({ time: sample.time, ...net(sample) }));
  const values = samples.flatMap((sample) => SERIES.map((name) => sample[name])).filter((value) => value != null);
  if (samples.length < 2 || !values.length) return h("p.chart.empty", "The chart starts in a few seconds.");
  const levels = ticks(Math.min(...values), Math.max(...values));
  const [low, high] = [levels[0], levels.at(-1)];
  const [first, last] = [samples[0], samples.at(-1)].map((sample) => Date.parse(sample.time));
  const x = (time) => (LEFT + ((WIDTH - LEFT) * (Date.parse(time) - first)) / (last - first || 1)).toFixed(1);
  const y = (value) => (BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low)).toFixed(1);
  const path = (name) =>
    samples
      .map((sample, i) =>
        sample[name] == null ? "" : `${samples[i - 1]?.[name] == null ? "M" : "L"}${x(sample.time)} ${y(sample[name])}`,
      )
      .join("");
  const label = `Benefit from ${clock(first)} to ${clock(last)}, with local mode and the bound`;
  return h(
    "svg.chart",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
    levels.map((value) => [
      h("line", { x1: LEFT, x2: WIDTH, y1: y(value), y2: y(value) }),
      h("text", { x: LEFT - 6, y: y(value), dy: 3.5, "text-anchor": "end" }, brief(value)),
    ]),
    SERIES.map((name) => h(`path.line.${name}`, { d: path(name) })),
    h("text", { x: LEFT, y: HEIGHT - 4 }, clock(first)),
    h("text", { x: WIDTH, y: HEIGHT - 4, "text-anchor": "end" }, clock(last)),
  );
}

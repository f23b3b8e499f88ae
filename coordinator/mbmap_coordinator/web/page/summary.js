// The fleet as a whole: its benefit, its last round, its feeds, and what it leaves untold.

import { chart, swatch } from "./chart.js";
import { byId, h, show } from "./dom.js";
import { entry, facts, tag } from "./parts.js";
import { save } from "./questions.js";
import { amount, clock, count, percent } from "./words.js";

const MAX_UNCARRIED = 5;
const ROUNDING = 1e-6;
const FEED_TONES = { ok: "good", waiting: "", failing: "warn", stale: "bad" };

export function showSummary(fleet, view) {
  const { status, trend, uncarried } = fleet;
  const local = fleet.analysis?.local_benefit;
  const gain = local ? fleet.analysis.benefit / local - 1 : null; // both are of one moment
  const online = [...fleet.devices.values()].filter((device) => device.online).length;
  const { algorithm, standbys } = status.coordinator;
  const feeds = Object.entries(status.feeds);
  const round = trend.last_round;
  show(
    byId("fleet"),
    h("h2.unseen", "The fleet"),
    h("h3", "Benefit now"),
    h("p.figure", amount(status.benefit)),
    h("p.muted", gain !== null && againstLocal(gain)),
    h("p.muted", status.upper_bound + status.cost > 0 && againstBound(status)),
    h("p.muted", !fleet.events.size && "There are no events to tell."),
    chart(trend.samples),
    facts([
      [[swatch("upper_bound"), "Proven bound"], amount(status.cost ? status.upper_bound + status.cost : status.upper_bound)],
      [[swatch("benefit"), "This fleet"], amount(status.benefit)],
      [[swatch("local_benefit"), "Local mode"], amount(local)],
    ]),
    h("p.note.aside", view.hasRoads && "Benefit counts the vehicles told in time, weighted by severity. In local mode each device plans alone."),
    h("h3", "Planning"),
    facts([
      ["Devices online", `${amount(online)} of ${amount(fleet.devices.size)}`],
      ["Plan", !algorithm ? "–" : status.settled ? "settled" : "changing"],
      ["Last round", round ? `${clock(round.settled_at)}, in ${round.seconds.toFixed(1)} s` : "none yet"],
      ["Algorithm", algorithm ? algorithm + (standbys ? `, ${count(standbys, "standby")}` : "") : "no coordinator leads"],
    ]),
    h("section", feeds.length > 0 && [h("h3", "Feeds"), h("ul", feeds.map(feedEntry))]),
    h("section", uncarried.length > 0 && h("h3", `Not carried: ${amount(uncarried.length)} of ${count(fleet.events.size, "event")}`)),
    h(
      "ul",
      uncarried.slice(0, MAX_UNCARRIED).map(({ id, text, obstacle }) =>
        entry(id, [h("button.link", { onclick: () => view.select("event", id) }, text || id), h("p.note", obstacle ?? "…")]),
      ),
    ),
    h(
      "div.actions",
      uncarried.length > MAX_UNCARRIED && h("button.small", { "data-key": "all", onclick: () => view.openTab("Events", "not carried") }, "List them all"),
      h("button.small", { onclick: () => save("plan.geojson", "plan.geojson") }, "Export the plan as GeoJSON"),
    ),
  );
}

function againstLocal(gain) {
  if (Math.abs(gain) < 5e-4) return "Same as local mode";
  return `${percent(Math.abs(gain))} ${gain > 0 ? "above" : "below"} local mode`;
}

function againstBound({ benefit, cost, upper_bound, gap }) {
  // The bound is on plans that obey, and the devices may not have obeyed a new override yet.
  if (benefit > (upper_bound + cost) * (1 + ROUNDING)) return "The plan is changing";
  return gap < ROUNDING ? "Proven optimal" : `Within ${percent(Math.max(gap, 0.001))} of the proven bound`;
}

function feedEntry([name, { state, last_good, events, fault }]) {
  const read = last_good ? `${count(events, "event")}, last read ${clock(last_good)}` : "Never read";
  return entry(name, [h("p", name), h("p.note", fault ? `${read} · ${fault}` : read)], tag([state, FEED_TONES[state]]));
}

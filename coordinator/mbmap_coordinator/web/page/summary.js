// The fleet as a whole: its benefit, its last round, its feeds, and what it leaves untold.

import { chart, net, swatch } from "./chart.js";
import { byId, h, show } from "./dom.js";
import { entry, facts, tag } from "./parts.js";
import { save } from "./questions.js";
import { amount, clock, count, percent } from "./words.js";

const MAX_UNCARRIED = 5;
const ROUNDING = 1e-6;
const NEAR = 0.01;
const FEED_TONES = { ok: "good", waiting: "", failing: "warn", stale: "bad" };

export function showSummary(fleet, view) {
  const { status, trend, uncarried } = fleet;
  const devices = [...fleet.devices.values()];
  const active = [...fleet.events.values()].filter((event) => event.counts).length;
  const { algorithm, standbys } = status.coordinator;
  const round = trend.last_round;
  const untold = ({ id, title, obstacle }) =>
    entry(id, [h("button.link", { onclick: () => view.select("event", id) }, title), h("p.note", fleet.inWords(obstacle ?? "…"))]);
  const feeds = Object.entries(status.feeds);
  show(
    byId("fleet"),
    h("h2.unseen", "The fleet"),
    h("h3", "Now"),
    facts([
      ["Devices working", `${amount(devices.filter((device) => device.working).length)} of ${amount(devices.length)}`],
      ["Showing", amount(devices.filter((device) => device.isLit).length)],
      ["Events carried", `${amount(active - uncarried.length)} of ${amount(active)}`],
    ]),
    benefit(fleet, active),
    h("section", { "data-key": "untold" }, uncarried.length > 0 && [h("h3", `Not carried: ${amount(uncarried.length)}`), h("ul", uncarried.slice(0, MAX_UNCARRIED).map(untold))]),
    uncarried.length > MAX_UNCARRIED && h("button.small", { onclick: () => view.openTab("Events", "not carried") }, "List them all"),
    h("section", { "data-key": "feeds" }, feeds.length > 0 && [h("h3", "Feeds"), h("ul", feeds.map(feedEntry))]),
    h("h3", "Planning"),
    facts([
      ["Plan", !algorithm ? "–" : status.settled ? "settled" : "changing"],
      ["Last round", round ? `${clock(round.settled_at)}, in ${round.seconds.toFixed(1)} s` : "none yet"],
      ["Algorithm", algorithm ? algorithm + (standbys ? `, ${count(standbys, "standby")}` : "") : "no coordinator leads"],
    ]),
    h("div.actions", h("button.small.needs-live", { onclick: () => save("plan.geojson", "plan.geojson") }, "Export the plan as GeoJSON")),
  );
}

function benefit({ status, analysis, trend, hasRoads }, active) {
  const own = net(status).benefit;
  const then = analysis && net(analysis);
  // The analysis may be some seconds old, and is compared only while it is of the plan that stands.
  const isCurrent = status.settled && then && Math.abs(then.benefit - own) <= NEAR * Math.abs(own);
  const hasCosts = status.cost > 0 || analysis?.local_cost > 0;
  const meaning = `Benefit counts the vehicles an hour told in time, weighted by severity${hasCosts ? ", less a cost for each reading" : ""}.`;
  return h(
    "section",
    { "data-key": "benefit" },
    h("h3", "Benefit"),
    h("p.figure", amount(own)),
    h("p.muted", isCurrent && then.local_benefit > 0 && againstLocal(then.benefit / then.local_benefit - 1)),
    h("p.muted", status.upper_bound + status.cost > 0 && againstBound(status)),
    h("p.muted", !active && "There are no events to tell."),
    chart(trend.samples),
    facts([
      [[swatch("upper_bound"), "Proven bound"], amount(status.upper_bound)],
      [[swatch("benefit"), "This fleet"], amount(own)],
      [[swatch("local_benefit"), "Local mode"], amount(then?.local_benefit)],
    ]),
    h("p.note.aside", hasRoads && `${meaning} In local mode each device plans alone.`),
  );
}

function againstLocal(gain) {
  if (Math.abs(gain) < 5e-4) return "Same as local mode";
  return `${percent(Math.abs(gain))} ${gain > 0 ? "above" : "below"} local mode`;
}

function againstBound({ benefit, cost, upper_bound, gap, settled }) {
  // The bound is on plans that obey, and the devices may not have obeyed a new override yet.
  if (!settled || benefit > (upper_bound + cost) * (1 + ROUNDING)) return "The plan is changing";
  return gap < ROUNDING ? "Proven optimal" : `Within ${percent(Math.max(gap, 0.001))} of the proven bound`;
}

function feedEntry([name, { state, last_good, events, fault }]) {
  const read = last_good ? `${count(events, "event")}, last read ${clock(last_good)}` : "Never read";
  return entry(name, [h("p", name), h("p.note", fault ? `${read} · ${fault}` : read)], tag([state, FEED_TONES[state]]));
}

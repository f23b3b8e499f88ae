// The pieces that several views share.

import * as commands from "./commands.js";
import { h } from "./dom.js";
import { amount, clock, count, percent } from "./words.js";

const MAX_FACES = 3;
const MAX_READINGS = 3;

export const tag = ([word, tone]) => h(`span.tag.${tone}`, word);
export const facts = (rows) => h("dl.facts", rows.filter(Boolean).map(([name, value]) => [h("dt", name), h("dd", value)]));

/** It needs the coordinator. `about` completes its name for those who cannot see its row. */
export const smallButton = (label, about, onclick) =>
  h("button.small.needs-live", { onclick, "data-key": label, "aria-label": `${label} ${about}` }, label);

export const entry = (key, text, ...buttons) => h("li.entry", { "data-key": key }, h("div", text), buttons);

export const bar = (share, label, kind = "") =>
  h(`svg.bar.${kind}`, { role: "img", "aria-label": `${percent(share)} ${label}` }, h("rect", { width: percent(share), height: "100%" }));

export const fullness = ({ used, capacity }) => bar(used / (capacity || 1), "full");

/** Pages of lines, as on a sign. Only a device with a `width` has broken the lines itself. */
export function faces(pages, width) {
  const face = (kind, lines, attributes = {}) => h(`div.face.${kind}`, attributes, lines.map((line) => h("div", line || " ")));
  // A radio may carry dozens, and they must not push the controls out of sight.
  return h("div.sign", pages.length > MAX_FACES ? face("many", pages.flat(), { tabindex: 0 }) : pages.map((lines) => face(width ? "wrapped" : "", lines)));
}

export function overrideEntry(fleet, override) {
  const { id, title, owner, start, end, reason, cost, hitch } = override;
  return entry(
    `${id} ${start}`, // one that replaces it gets a new button
    [
      h("p", h("strong", title), hitch && [" ", tag([hitch, "warn"])]),
      h("p.note", `By ${owner}, until ${clock(end)}${reason && ` · ${reason}`}`),
      h("p.note", cost == null ? "Working out its cost…" : cost ? `Costs about ${amount(cost)} of the benefit` : "Costs nothing"),
    ],
    fleet.canOverrule && smallButton("Lift", title, () => commands.lift(fleet, override)),
  );
}

export function feedTextEntry(fleet, held) {
  const { message, text, title, state, owner, readings, events } = held;
  const event = fleet.events.get(events[0]);
  const when = event && (event.counts ? "Now" : `From ${clock(event.start)}`);
  const verdict = owner && `${state === "approved" ? "Approved" : "Rejected"} by ${owner}`;
  const quote = (reading) => h("p.reading", reading);
  const judge = (label, approved) => fleet.canOverrule && smallButton(label, title, () => commands.judge(fleet, held, approved));
  return entry(
    `${message} ${text} ${state}`,
    [
      h("strong", title),
      readings.slice(0, MAX_READINGS).map(quote),
      readings.length > MAX_READINGS && h("details", h("summary.note", `${count(readings.length - MAX_READINGS, "more wording")}`), readings.slice(MAX_READINGS).map(quote)),
      h("p.note", [verdict, when, new Set(events).size > 1 && count(new Set(events).size, "event")].filter(Boolean).join(" · ")),
    ],
    h("div.buttons", state === "pending" ? [judge("Approve", true), judge("Reject", false)] : judge("Take back", null)),
  );
}

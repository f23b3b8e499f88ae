// The lists of devices, events, overrides, alarms and feeds' texts.

import * as commands from "./commands.js";
import { byId, h, show } from "./dom.js";
import { byUrgency } from "./fleet.js";
import { entry, feedTextEntry, fullness, overrideEntry, smallButton, tag } from "./parts.js";
import { search } from "./search.js";
import { icon } from "./symbols.js";
import { amount, clock, period, sentence, some } from "./words.js";

export const PAGE_ROWS = 100;

export function showLists(fleet, view) {
  const tabs = [
    ["Devices", fleet.devices.size, devices],
    ["Events", fleet.events.size, events],
    ["Overrides", fleet.overrides.length, overrides],
    ["Alarms", fleet.alarms.length, alarms],
    fleet.hasFeeds && ["Approval", fleet.waiting.length, approvals],
  ].filter(Boolean);
  const [chosen, , list] = tabs.find(([name]) => name === view.tab) ?? tabs[0];
  const tab = ([name, size]) => h("button", { "aria-pressed": String(name === chosen), onclick: () => view.openTab(name) }, name, " ", h("span", amount(size)));
  show(byId("tabs"), tabs.map(tab));

  const { items, words, group, row, none, lead } = list(fleet, view);
  const typed = byId("filter").value.trim();
  const found = typed ? search(items, typed, words) : items;
  const groups = [...Map.groupBy(found, group ?? (() => ""))].map(([title, own]) => ({ title, size: own.length, rows: own.slice(0, view.rows).map(row) }));
  const rows = groups.flatMap((one) => one.rows);
  const focused = byId("list").querySelector("li:focus-within")?.dataset.key;
  const stop = rows.find((one) => one.dataset.key === focused) ?? rows.find((one) => one.querySelector("[aria-current=true]")) ?? rows[0];
  stop?.querySelector(".row")?.removeAttribute("tabindex");
  const section = ({ title, size, rows }) =>
    h(
      "section",
      { "data-key": `${chosen} ${title}` },
      title && h("h3", `${title}: ${amount(size)}`),
      h("ul", rows),
      size > view.rows && h("p", h("button", { onclick: view.showMore }, `Show more of ${amount(size)}`)),
    );
  show(byId("list"), lead, groups.map(section), !found.length && h("p.empty", items.length ? "Nothing matches the search." : none));
}

function selectable(view, kind, { id, symbol }, title, state, ...lines) {
  const attributes = { tabindex: -1, "aria-current": String(view.isSelected(kind, id)), onclick: () => view.select(kind, id) };
  return h(
    "li",
    { "data-key": `${kind} ${id}` },
    h("button.row", attributes, icon(symbol), h("strong", title), h("span.state", state), lines.filter(Boolean).map((line) => h("span.says", line))),
  );
}

function devices(fleet, view) {
  const rank = (device) => (device.flags[0]?.[1] === "bad" ? 0 : device.isLit ? 1 : 2);
  return {
    items: [...fleet.devices.values()].sort((a, b) => rank(a) - rank(b)),
    words: (device) => [
      [device.id, device.place, device.state, device.online ? device.mode : "offline", device.flags.map(([word]) => word)],
      device.isLit ? ["showing", device.says, device.tells.map((id) => fleet.events.get(id)?.title)] : !device.trouble && "blank",
    ],
    row: (device) => selectable(view, "device", device, device.id, [device.flags.slice(0, 2).map(tag), !device.is_sign && fullness(device)], device.place, device.says),
    none: "There are no devices.",
  };
}

function events(fleet, view) {
  const byStart = (a, b) => b.counts - a.counts || (a.counts ? 0 : Date.parse(a.start) - Date.parse(b.start)) || byUrgency(a, b);
  return {
    items: [...fleet.events.values()].sort(byStart),
    group: (event) => (event.counts ? "Now" : "To come"),
    words: (event) => [
      [event.title, event.place, event.links, event.state, event.held, event.source, event.owner, event.critical && "critical"],
      event.messages.filter((message) => message.events.length === 1 && !message.worded).map((message) => message.text),
    ],
    row(event) {
      const carriers = event.counts && (event.carriers.size ? `on ${some([...event.carriers], 3)}` : event.state);
      const says = [period(event), event.held || carriers].filter(Boolean).join(" · ");
      return selectable(view, "event", event, event.title, event.critical && tag(["critical", "bad"]), event.place, sentence(says));
    },
    none: "There are no events.",
  };
}

function overrides(fleet) {
  return {
    items: fleet.overrides,
    words: ({ title, owner, reason }) => [title, owner, reason],
    row: (override) => overrideEntry(fleet, override),
    none: "Nothing is overruled. Select a device to pin, ban or blank.",
  };
}

function alarms(fleet) {
  const { unacknowledged } = fleet;
  // Its key changes with the alarms, so that a click never covers one that has only just come.
  const all = h("div.entry", { "data-key": unacknowledged.map(({ text }) => text).join() }, h("div"), smallButton("Acknowledge all", "alarms", () => commands.acknowledge(fleet, unacknowledged)));
  return {
    lead: fleet.canOverrule && unacknowledged.length > 1 && all,
    items: [...unacknowledged, ...fleet.alarms.filter((alarm) => alarm.acknowledged_by)].map((alarm) => ({ ...alarm, id: alarm.text, title: fleet.inWords(alarm.text) })),
    group: (alarm) => (alarm.acknowledged_by ? "Acknowledged" : "New"),
    words: ({ title, acknowledged_by }) => [title, acknowledged_by],
    row: (alarm) =>
      entry(
        alarm.text,
        [h("p", alarm.title), h("p.note", `Since ${clock(alarm.since)}`, alarm.acknowledged_by && ` · acknowledged by ${alarm.acknowledged_by}`)],
        fleet.canOverrule && !alarm.acknowledged_by && smallButton("Acknowledge", alarm.title, () => commands.acknowledge(fleet, [alarm])),
      ),
    none: "There are no alarms.",
  };
}

function approvals(fleet) {
  const { required } = fleet.status.approval;
  const toggle = smallButton(required ? "Turn off" : "Turn on", "approval", () => commands.requireApproval(fleet, !required));
  const rule = required ? "Text from feeds waits for approval." : "Text from feeds is shown without approval.";
  const groups = { pending: "Waiting", approved: "Approved", rejected: "Rejected" };
  return {
    lead: h("div.entry", h("div.muted", rule), fleet.canOverrule && toggle),
    items: Object.keys(groups).flatMap((state) => fleet.feedTexts.filter((held) => held.state === state)),
    group: ({ state }) => groups[state],
    words: ({ title, readings, state, owner }) => [title, readings, groups[state], owner],
    row: (held) => feedTextEntry(fleet, held),
    none: "No text is waiting.",
  };
}

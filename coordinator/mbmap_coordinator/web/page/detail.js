// The selected device or event.

import { swatch } from "./chart.js";
import * as commands from "./commands.js";
import { byId, h, show } from "./dom.js";
import { editEvent } from "./event_form.js";
import { bar, entry, faces, facts, feedTextEntry, fullness, overrideEntry, smallButton, tag } from "./parts.js";
import * as questions from "./questions.js";
import { icon } from "./symbols.js";
import { amount, percent, period, sentence } from "./words.js";

export function showDetail(fleet, view) {
  const { kind, id } = view.selection ?? {};
  const subject = (kind === "device" ? fleet.devices : fleet.events).get(id);
  if (!kind) return show(byId("detail"));
  const close = h("button.close", { onclick: () => view.select(), "aria-label": "Close the selection" }, "Close");
  const gone = h("p.muted", kind === "device" ? "The fleet has no such device." : "This event is over.");
  show(
    byId("detail"),
    h(
      "div",
      { "data-key": `${kind} ${id}` },
      h("div.heading", subject && icon(subject.symbol), h("h2", subject?.title ?? id), close),
      subject?.place && h("p.muted", subject.place),
      subject ? (kind === "device" ? device : event)(fleet, subject, view) : gone,
    ),
  );
}

const action = (label, onclick, tone = "") => h(`button.needs-live.${tone}`, { onclick, "data-key": label }, label);
const zoomer = (view, links) => view.fleet.hasRoads && links.length > 0 && h("button.link.note", { onclick: () => view.zoomTo(links) }, "Zoom to it");
const section = (title, entries) => entries.length > 0 && h("section", { "data-key": title }, h("h3", title), h("ul", entries));
const overruled = (fleet, overrides) => section("Overrides", overrides.map((override) => overrideEntry(fleet, override)));

function device(fleet, device, view) {
  const { id, online, messages, wanted, texts, pages, trouble } = device;
  const carried = [...new Set([...Object.keys(texts), ...wanted])].map((message) => {
    const text = fleet.textOf(message, id);
    const events = (fleet.messages.get(message)?.events ?? []).filter((name, i, all) => all.length === 1 || device.tells.includes(name));
    const link = (name) => h("p", h("button.link.note", { onclick: () => view.select("event", name) }, fleet.events.get(name).title === text ? "Its event" : fleet.events.get(name).title));
    const isLeaving = messages.includes(message) && !wanted.includes(message);
    const state = !(message in texts) ? ["wanted, not confirmed", "warn"] : isLeaving ? ["confirmed, no longer wanted", "warn"] : ["confirmed", "good"];
    return entry(
      message,
      [h("p", text), tag(state), events.map(link)],
      smallButton("Why", text, () => questions.why(fleet, id, message)),
      fleet.canOverrule && smallButton("Pin", text, () => commands.pin(fleet, id, message)),
      fleet.canOverrule && smallButton("Ban", text, () => commands.ban(fleet, id, message)),
    );
  });
  return [
    h("div.state", h("div.tags", device.working && tag(["working", "good"]), device.flags.map(tag)), zoomer(view, [device.link])),
    h("div", { role: "group", "aria-label": "What drivers see" }, pages.length ? faces(pages, device.width) : h("div.sign", h("div.face.dark", device.says))),
    device.faults.map((fault) => h("p", tag([fault, "bad"]))),
    h(
      "div.actions",
      fleet.canOverrule && action("Pin…", () => commands.pin(fleet, id)),
      fleet.canOverrule && action("Blank…", () => commands.blank(fleet, id)),
      action("Why not…", () => questions.why(fleet, id)),
      action("History", () => questions.history(fleet, id)),
    ),
    overruled(fleet, device.overrides),
    section("Messages", carried),
    h("h3", "State"),
    facts([
      device.link && ["Link", device.link],
      device.face && ["Face", device.face],
      ["Mode", online ? device.mode : "–"],
      !device.is_sign && ["Space used", [fullness(device), ` ${amount(trouble ? null : device.used)} of ${amount(device.capacity)}`]],
      ["Sensor", device.sensor ?? "–"],
      ["Clock", device.clock ?? "–"],
    ]),
  ];
}

function traffic({ counts }, { told, missed, volume } = {}) {
  if (volume == null) return null;
  if (!counts) return h("p.muted.aside", `It has not begun, so nobody is missed yet. ${amount(volume)} vehicles an hour pass there now.`);
  if (!volume) return h("p.muted.aside", "No known traffic is bound for it.");
  const share = (part) => `${amount(part)} (${percent(part / volume)})`;
  return [
    h("h3", "Vehicles an hour bound for it"),
    bar(told / volume, "told", "reach"),
    facts([
      [[swatch("told"), "Told"], share(told)],
      [[swatch("missed"), "Missed"], share(missed)],
    ]),
  ];
}

function event(fleet, event, view) {
  const { id, carriers, notices, messages } = event;
  const owner = event.source === "feed" ? id.split(":")[0] : event.owner;
  const upstream = view.audience?.upstream;
  const about = new Set(messages.map((message) => message.id));
  const carrier = (name) => {
    const { texts, place } = fleet.devices.get(name);
    const message = Object.keys(texts).find((one) => about.has(one));
    const link = h("p", h("button.link", { onclick: () => view.select("device", name) }, name), place && h("span.note", ` ${place}`));
    return entry(name, [link, h("p.reading", texts[message])], message && smallButton("Why", name, () => questions.why(fleet, name, message)));
  };
  const teller = ({ id: message, size, counts, worded }) => {
    const text = fleet.textOf(message);
    return entry(
      message,
      [h("p", worded ? "Each sign's own words" : text), h("p.note", [!worded && `Size ${amount(size)}`, event.counts && !counts && "not in use now"].filter(Boolean).join(" · "))],
      smallButton("Why", text, () => questions.why(fleet, undefined, message, upstream)),
      fleet.canOverrule && smallButton("Pin", text, () => commands.pin(fleet, undefined, message, upstream)),
      fleet.canOverrule && smallButton("Ban", text, () => commands.ban(fleet, undefined, message)),
    );
  };
  const nobody = h("li.muted", `No device. ${fleet.inWords(event.obstacle ?? "")}`);
  return [
    h("p.muted", sentence(period(event))),
    h(
      "div.state",
      h("div.tags", event.critical && tag(["critical", "bad"]), tag([event.state, carriers.size ? "good" : event.counts ? "warn" : ""]), event.held && tag([event.held, "warn"])),
      zoomer(view, [...event.links, ...[...carriers].map((name) => fleet.devices.get(name).link)]),
    ),
    fleet.canOverrule &&
      h(
        "div.actions",
        action("Edit…", () => editEvent(fleet, event)),
        !event.critical && action("Mark critical…", () => commands.markCritical(fleet, event)),
        action("End event…", () => commands.endEvent(fleet, event), "danger"),
      ),
    overruled(fleet, fleet.overrides.filter((override) => override.event === id || about.has(override.message))),
    h("section", traffic(event, view.audience ?? undefined)),
    event.counts && section("Carried by", carriers.size ? [...carriers].map(carrier) : [nobody]),
    section("Advance notice on", [...notices].map(carrier)),
    section("Approval", event.feedTexts.map((held) => feedTextEntry(fleet, held))),
    section("Messages", messages.filter((message) => !message.spare).map(teller)),
    h("h3", "Event"),
    facts([
      ["Id", id],
      event.links.length > 0 && ["Link", event.links.join(" ")],
      ["Severity", amount(event.severity)],
      ["From", owner ? `${event.source} (${owner})` : event.source],
    ]),
  ];
}

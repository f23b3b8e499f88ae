// An operator's commands, but for adding and editing events: a dialog for each, and its request.

import { get } from "./api.js";
import { choice, field, picker } from "./dialog.js";
import { h } from "./dom.js";
import { askAndSend, ownerField, sendAtOnce } from "./sending.js";
import { byTrouble, clock, count, sentence, zone } from "./words.js";

export const LASTS = [
  ["+15m", "15 minutes"],
  ["+30m", "30 minutes"],
  ["+1h", "1 hour"],
  ["+4h", "4 hours"],
  ["+12h", "12 hours"],
  ["+1d", "1 day"],
  ["+7d", "7 days"],
  ["until", "until a time…"],
];

export const untilField = () => h("div.until", field(`Until (${zone()})`, "until", { type: "datetime-local", required: false }));

export function endOf({ end, until }) {
  if (end !== "until") return end;
  if (!until) throw new Error("say until when");
  return new Date(until).toISOString();
}

export const switchMode = (fleet, mode) => sendAtOnce(fleet, `switch to ${mode} mode`, "mode", { mode });
export const lift = (fleet, { id, start, title }) => sendAtOnce(fleet, `lift “${title}”`, "overrides/lift", { id, start }, true);

export const acknowledge = (fleet, alarms) =>
  sendAtOnce(fleet, `acknowledge ${count(alarms.length, "alarm")}`, "alarms/acknowledge", { alarms: alarms.map(({ text }) => text) });

/** `approved` is null to take a verdict back. */
export function judge(fleet, { message, text, words, title }, approved) {
  const verb = approved === null ? "take back the verdict on" : approved ? "approve" : "reject";
  sendAtOnce(fleet, `${verb} “${title}”`, "verdicts", { message, text, words, approved }, true);
}

export function requireApproval(fleet, required) {
  const what = `turn approval ${required ? "on" : "off"}`;
  const about = required
    ? "Every text from a feed comes down until it is approved, even a pinned or critical one."
    : `Texts from feeds are shown unread, unless they are rejected. That frees ${count(fleet.waiting.length, "waiting text")}.`;
  askAndSend({ title: sentence(what), about, fields: ownerField(fleet), submit: required ? "Turn on" : "Turn off", what, path: "approval", body: () => ({ required }) });
}

export function endEvent(fleet, event) {
  askAndSend({
    title: `End ${event.title}`,
    about: "Every message that tells it comes down. Neither the folder nor a feed brings it back.",
    fields: ownerField(fleet),
    submit: "End event",
    danger: true,
    what: `end “${event.title}”`,
    path: "events/end",
    body: () => ({ id: event.id }),
  });
}

function overrule(fleet, { fields = [], usual, ...dialog }, subject) {
  askAndSend({
    ...dialog,
    fields: [
      fields,
      // Nothing may hold up a stop, not even a missing name.
      h("div.pair", choice("For", "end", usual ? [usual, ...LASTS] : LASTS, usual?.[0] ?? "+1h"), ownerField(fleet, subject.action !== "stop"), untilField()),
      field("Reason", "reason", { required: false, placeholder: "optional", maxlength: 500 }),
    ],
    what: dialog.title,
    path: "overrides",
    body: ({ where, end, until, ...values }) => ({ ...subject, ...values, end: endOf({ end, until }), ...(where === "all" && { device: null }) }),
  });
}

/** Those about what lies ahead of the device come first, in its own words. */
export function messagePicker(fleet, device, chosen) {
  const usable = [...fleet.messages.values()].filter((message) => !message.spare || message.id === chosen);
  const items = (ahead) => {
    const places = new Map([...ahead.keys()].map((id, place) => [id, place]));
    const rank = ({ id, counts }) => places.get(id) ?? places.size + !counts;
    return usable.toSorted((a, b) => rank(a) - rank(b)).map(({ id, events, counts }) => {
      const [event, text] = [fleet.events.get(events[0]), ahead.get(id) || fleet.textOf(id)];
      const about = events.length > 1 ? count(events.length, "event") : event.title !== text && event.title;
      const state = !event.counts ? `from ${clock(event.start)}` : !counts ? "held back" : ahead.has(id) && (ahead.get(id) ? "ahead" : "ahead, but does not fit");
      return { id, text, note: [about, event.place, state].filter(Boolean).join(" · ") };
    });
  };
  const element = picker("Message", "message", items(new Map()), chosen);
  const improve = (choices) => element.offer(items(new Map(choices.map(({ message, text }) => [message, text]))));
  if (device) get("choices", { device }).then(improve, () => {}); // the plain list will do
  return element;
}

/** Those `upstream` come first. */
export function devicePicker(fleet, chosen, upstream = []) {
  const items = [...fleet.devices.values()].map(({ id, place }) => ({ id, text: id, note: [place, upstream.includes(id) && "upstream"].filter(Boolean).join(" · ") }));
  return picker("Device", "device", items.sort((a, b) => upstream.includes(b.id) - upstream.includes(a.id)), chosen);
}

export function pin(fleet, device, message, upstream) {
  const title = `Pin ${message ? fleet.textOf(message, device) : "a message"}${device ? ` to ${device}` : ""}`;
  const fields = [!device && devicePicker(fleet, device, upstream), !message && messagePicker(fleet, device)];
  overrule(fleet, { title, about: "The device keeps it, and the fleet plans around that.", fields, submit: "Pin" }, { action: "pin", device, message });
}

export function ban(fleet, device, message) {
  const fields = device && choice("From", "where", [["one", `${device} only`], ["all", "every device"]]);
  const about = device ? null : "No device will carry it.";
  overrule(fleet, { title: `Ban ${fleet.textOf(message, device)}`, about, fields, submit: "Ban" }, { action: "ban", device, message });
}

export function blank(fleet, device) {
  const about = "It shows nothing, and the fleet plans around that.";
  overrule(fleet, { title: `Blank ${device}`, about, submit: "Blank" }, { action: "blank", device });
}

export function markCritical(fleet, { id, end }) {
  const about = "It goes before all others on every device upstream. If it misses any, an alarm says so.";
  overrule(fleet, { title: "Mark as critical", about, usual: end && [end, "as long as it lasts"], submit: "Mark" }, { action: "critical", event: id });
}

export function stop(fleet) {
  const { stop: held } = fleet;
  const beyond = [...fleet.devices.values()].filter((device) => device.trouble);
  const fields = [
    held && h("p.caution", `It is already stopped by ${held.owner}, until ${clock(held.end)}. Another's stop is only ever lengthened: to shorten it, resume first.`),
    beyond.length > 0 && h("p.caution", `It cannot reach ${byTrouble(beyond)}.`),
  ];
  const about = "Every device goes blank, even for critical events.";
  overrule(fleet, { title: "Stop the fleet", about, fields, submit: "Stop all devices", danger: true }, { action: "stop" });
}

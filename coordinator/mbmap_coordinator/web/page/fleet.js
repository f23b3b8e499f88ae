// The coordinator's answers, joined up for the views.

import { withLocalTimes } from "./words.js";

export class Fleet {
  constructor({ session, network, status, devices, listing, alarms, trend, analysis, feedTexts = [], isLive }) {
    Object.assign(this, { session, status, trend, analysis, isLive });
    this.canOverrule = session.role === "operator";
    this.hasRoads = network.links.length > 0;
    const { approval, feeds } = status;
    this.hasFeeds = Object.keys(feeds).length > 0 || approval.required || approval.rejected.length > 0;
    this.links = new Map(network.links.map((link) => [link.id, link]));
    this.messages = new Map(listing.messages.map((message) => [message.id, message]));
    this.alarms = alarms.alarms;
    this.webhookFault = alarms.webhook_fault;
    this.#joinEvents(listing, analysis);
    this.devices = new Map(devices.map((device) => [device.id, { ...UNSEEN, ...device, ...status.devices[device.id] }]));
    this.overrides = status.overrides.map((one) => ({ ...one, title: this.#titleOf(one), cost: analysis?.costs[one.id] }));
    this.stop = this.overrides.find((override) => override.action === "stop");
    for (const device of this.devices.values()) this.#completeDevice(device);
    for (const override of this.overrides) override.hitch = hitchOf(override, this.devices.get(override.device));
    this.feedTexts = feedTexts.map((held) => ({ ...held, id: held.message, title: this.messages.get(held.message)?.worded ? this.textOf(held.message) : held.text }));
    for (const held of this.feedTexts) {
      for (const name of new Set(held.events)) this.events.get(name)?.feedTexts.push(held);
    }
    for (const event of this.events.values()) {
      event.symbol = event.critical ? "critical" : !event.counts ? "coming" : event.carriers.size ? "carried" : "uncarried";
      event.state = !event.counts ? "to come" : event.carriers.size ? "carried" : "not carried";
      event.held = heldBack(event);
    }
    this.uncarried = [...this.events.values()].filter((event) => event.state === "not carried").sort(byUrgency);
    this.waiting = this.feedTexts.filter((held) => held.state === "pending");
    this.unacknowledged = this.alarms.filter((alarm) => !alarm.acknowledged_by);
  }

  /** As that device shows it, if it does. */
  textOf(id, device) {
    const message = this.messages.get(id);
    return this.devices.get(device)?.texts[id] ?? ((message?.worded ? this.events.get(message.events[0]).title : message?.text) || id);
  }

  /** The coordinator's words, with names for the ids that they quote, and times in this zone. */
  inWords(text) {
    const nameOf = (id) => this.events.get(id)?.title ?? (this.messages.has(id) ? this.textOf(id) : this.links.get(id)?.name);
    const named = (quoted, id) => (this.devices.has(id) ? id : nameOf(id) ? `“${nameOf(id)}”` : quoted);
    return withLocalTimes(text.replace(/(?<!\w)'([^' ]+)'/g, named));
  }

  #joinEvents({ events, messages }, analysis) {
    const critical = new Set(this.status.overrides.map((override) => override.event));
    const obstacles = new Map(analysis?.uncarried.map(({ event, summary }) => [event, summary]));
    const more = ({ id }) => ({ critical: critical.has(id), obstacle: obstacles.get(id), messages: [], feedTexts: [], carriers: new Set(), notices: new Set() });
    this.events = new Map(events.map((event) => [event.id, { ...event, ...more(event) }]));
    for (const message of messages) {
      for (const name of message.events) this.events.get(name).messages.push(message);
    }
    for (const event of this.events.values()) {
      // An operator's own text names it best, then its facts, then the fullest text that tells it alone.
      const own = event.messages.filter((message) => message.events.length === 1 && !message.worded).sort((a, b) => b.text.length - a.text.length);
      const typed = own.find((message) => message.source === "operator" && message.id === event.id)?.text;
      const described = event.facts?.what !== "alert" && event.description;
      event.written = typed ?? (described ? "" : own[0]?.text);
      event.title = typed || described || own[0]?.text || event.id;
      event.place = event.title === described ? "" : described || this.links.get(event.links[0])?.name;
    }
  }

  #completeDevice(device) {
    const { id, online, messages, texts } = device;
    const isFailed = device.faults.some((fault) => fault.startsWith("output"));
    device.place = this.links.get(device.link)?.name;
    device.overrides = this.overrides.filter((override) => override.device === id);
    device.trouble = !online ? device.state : isFailed ? "failed" : device.held_by && !device.shadow ? "held" : "";
    device.isLit = Object.keys(texts).length > 0;
    device.mayBeLit = Boolean(this.stop && (device.trouble || device.isLit));
    device.says = Object.values(texts).join(" · ") || unlit(device);
    device.symbol = device.trouble ? "offline" : device.isLit ? "showing" : "blank";
    device.flags = flagsOf(device, this.status.mode);
    for (const name of device.tells) this.events.get(name)?.carriers.add(id);
    // Advance notice and standing messages are on a sign's face, but not in its plan.
    for (const aside of Object.keys(texts).filter((name) => !messages.includes(name))) {
      const event = this.events.get(this.messages.get(aside)?.events[0]);
      event?.[event.counts ? "carriers" : "notices"].add(id);
    }
  }

  #titleOf({ action, device, message, event }) {
    if (action === "pin") return `Pin ${this.textOf(message)} to ${device}`;
    if (action === "ban") return `Ban ${this.textOf(message)} from ${device ?? "every device"}`;
    if (action === "critical") return `Critical: ${this.events.get(event)?.title ?? event}`;
    return action === "stop" ? "Stop the fleet" : `Blank ${device}`;
  }
}

const UNSEEN = { online: false, state: "unseen", messages: [], wanted: [], faults: [] };
const OVERRULED = { pin: "pinned", ban: "ban", blank: "blanked" };

export const byUrgency = (a, b) => b.critical - a.critical || b.severity - a.severity;

function unlit({ trouble, held_by, other_message }) {
  if (trouble === "held") return `Held by ${held_by}${other_message ? `: ${other_message}` : ""}`;
  return trouble ? "Nobody knows what it shows" : "Blank";
}

function hitchOf({ action, message }, device) {
  if (device?.trouble) return `device ${device.online ? device.trouble : "offline"}`;
  return device && action === "pin" && !device.messages.includes(message) && "not showing";
}

/** Why none of an event's texts may be shown, if that is so. */
function heldBack({ feedTexts, messages }) {
  const states = new Map(feedTexts.map(({ text, state }) => [text, state]));
  const own = messages.filter((message) => !message.spare).map(({ text, source }) => source === "feed" && states.get(text));
  if (!own.length || !own.every((state) => ["pending", "rejected"].includes(state))) return "";
  return own.includes("pending") ? "waits for approval" : "rejected";
}

/** What is unusual about a device, as [word, tone], the worst first. */
function flagsOf(device, mode) {
  const isConfirmed = device.wanted.join("\n") === device.messages.join("\n");
  const own = [
    !device.trouble && device.faults.length > 0 && ["fault", "bad"],
    device.clock !== "trusted" && [`clock ${device.clock}`, "warn"],
    ["silent", "stuck"].includes(device.sensor) && [`sensor ${device.sensor}`, "warn"],
    device.shadow ? ["shadow", ""] : !isConfirmed && !device.trouble && ["unconfirmed", "warn"],
  ];
  const overruled = [...new Set(device.overrides.map((override) => OVERRULED[override.action]))];
  return [
    device.trouble && [device.trouble, "bad"],
    device.mayBeLit && ["may be lit", "bad"],
    ...(device.online ? own : []),
    ...overruled.map((word) => [word, "warn"]),
    device.online && !device.trouble && device.mode !== mode && [device.mode, ""],
  ].filter(Boolean);
}

// Adds or edits an event, beside the faces that signs would then show.

import { post } from "./api.js";
import { endOf, LASTS, untilField } from "./commands.js";
import { check, choice, field, picker, valuesOf } from "./dialog.js";
import { h, show } from "./dom.js";
import { faces, tag } from "./parts.js";
import { askAndSend, freshId, ownerField } from "./sending.js";
import { amount, clock, sentence, some, zone } from "./words.js";

const PAUSE_MS = 250; // in typing, before the preview follows
const TEXT_SEVERITY = 5; // with no facts to go by
const MINUTE_MS = 60_000;
const WHATS = Object.entries({
  crash: "Crash",
  stall: "Stalled vehicle",
  fire: "Fire",
  debris: "Debris",
  spill: "Spill",
  animal: "Animal",
  pedestrian: "Pedestrian",
  wrong_way: "Wrong-way driver",
  police: "Police activity",
  incident: "Other incident",
  roadworks: "Roadworks",
  closure: "Closure",
  special_event: "Special event",
  queue: "Queue",
  flood: "Flooding",
  ice: "Ice",
  snow: "Snow",
  fog: "Fog",
  wind: "High wind",
});
const lanes = (side, number) => ({ closed: "some", lanes_closed: number, side });
const LANES = {
  "Not known": {},
  "None": { closed: "none" },
  "Left lane": lanes("left", 1),
  "Center lane": lanes("center", 1),
  "Right lane": lanes("right", 1),
  "2 left lanes": lanes("left", 2),
  "2 right lanes": lanes("right", 2),
  "3 left lanes": lanes("left", 3),
  "3 right lanes": lanes("right", 3),
  "All lanes": { closed: "all" },
  "Left shoulder": { closed: "shoulder", side: "left" },
  "Right shoulder": { closed: "shoulder", side: "right" },
};
const CHANCES = {
  must: ["will show", "good"],
  may: ["may show", ""],
  offline: ["out of use", "bad"],
  misfit: ["cannot say it whole", "warn"],
  banned: ["kept off by an override", "warn"],
};

const optional = (label, name, attributes) => field(label, name, { required: false, ...attributes });
const numberOr = (typed) => (typed ? Number(typed) : undefined);

function factFields(facts) {
  const same = (option) => ["closed", "lanes_closed", "side"].every((name) => option[name] === facts[name]);
  const chosen = Object.keys(LANES).find((name) => same(LANES[name])) ?? "As they are";
  const whats = new Map([...WHATS, ["", "Only my own text"]]);
  if (!whats.has(facts.what)) whats.set(facts.what, sentence(facts.what.replace("_", " ")));
  const options = [...new Set([...Object.keys(LANES), chosen])].map((name) => [name, name]);
  return { what: [...whats], lanes: choice("Lanes closed", "closed", options, chosen) };
}

const factDetails = (facts) => [
  optional("Cross street or exit", "place", { value: facts.place, placeholder: "the road's own", maxlength: 200 }),
  optional("Lanes in all", "lanes", { value: facts.lanes, type: "number", min: 1, max: 30, placeholder: "the road's own" }),
  check("Reported, not confirmed", "reported", facts.status === "reported"),
];

/** What the form does not ask about stays as it was. */
function factsOf({ what, closed, place, lanes, reported }, earlier = {}) {
  if (!what) return undefined;
  const kept = {
    ...earlier,
    ...(closed in LANES && { closed: undefined, lanes_closed: undefined, side: undefined, ...LANES[closed] }),
    ...(what !== earlier.what && { blocked: undefined }),
  };
  const status = reported ? "reported" : earlier.status === "reported" ? undefined : earlier.status;
  return { ...kept, what, status, place: place.trim() || undefined, lanes: numberOr(lanes) };
}

/** Ids appear in history and on the command line, so this one begins as the event does. */
function idFor(text) {
  const words = text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
  return [...words.slice(0, 3).map((word) => [...word].slice(0, 12).join("")), freshId(3)].join("-");
}

export function addEvent(fleet, spot, onAdded) {
  const hasSigns = [...fleet.devices.values()].some((device) => device.is_sign);
  const { what, lanes } = factFields({ what: "" });
  const links = [...fleet.links.values()].sort((a, b) => b.volume - a.volume);
  const where = picker("Where", "link", links.map(({ id, name }) => ({ id, text: name || `Link ${id}`, note: name && `link ${id}` })), spot?.link, "A road and a cross street, or a link");
  const twins = h("div");
  const request = (values) => {
    const facts = factsOf(values);
    if (!values.link) throw new Error("say where it is");
    if (!facts && !values.text.trim()) throw new Error("say what has happened, or type a text");
    return {
      links: [values.link],
      offset: values.link === spot?.link ? spot.offset : undefined,
      facts,
      text: values.text.trim() || undefined,
      severity: numberOr(values.severity) ?? (facts ? undefined : TEXT_SEVERITY),
      size: numberOr(values.size),
      start: values.start ? new Date(values.start).toISOString() : undefined,
      end: endAfterStart(values),
      critical: Boolean(values.critical),
      any_road: Boolean(values.any_road),
    };
  };
  let id; // fixed by the first try, so that no later one can add a second event
  const form = open(fleet, {
    title: "Add an event",
    fields: [
      h("div.pair", choice("What", "what", what, hasSigns ? "crash" : ""), lanes),
      where,
      twins,
      optional("Your own text", "text", { placeholder: hasSigns ? "optional: signs word it themselves" : "ICE ON BYPASS", maxlength: 10000 }),
      h("div.pair", choice("Lasts", "end", LASTS, "+1h"), ownerField(fleet), untilField()),
      check("Critical: it goes before all others", "critical"),
      more(
        optional(`Starts (${zone()})`, "start", { type: "datetime-local" }),
        optional("Severity", "severity", { type: "number", min: 0, step: "any", placeholder: `by its facts, or ${TEXT_SEVERITY}` }),
        factDetails({}),
        check("Show my text on other roads too", "any_road"),
        optional("Size, for radios", "size", { type: "number", min: 0, placeholder: "text length" }),
      ),
    ],
    submit: "Add event",
    what: "new event",
    path: "events",
    request: (values) => ({ id: "preview-" + freshId(3), ...request(values) }),
    body: (values) => ({ ...request(values), id: (id ??= idFor(values.text.trim() || values.what)) }),
    onDone: () => onAdded(id),
    onChange({ link }) {
      const edit = (event) => () => {
        form.closest("dialog").close();
        editEvent(fleet, event);
      };
      const there = [...fleet.events.values()].filter((event) => event.counts && event.links.includes(link)).slice(0, 3);
      show(twins, there.map((event) => h("p.caution", `Already here: ${event.title} `, h("button.link", { type: "button", onclick: edit(event) }, "Edit that instead"))));
    },
  });
}

/** "Lasts 1 hour" counts from the start. */
function endAfterStart({ start, ...values }) {
  const [, number, unit] = values.end.match(/^\+(\d+)([mhd])$/) ?? [];
  if (!start || !unit) return endOf(values);
  return new Date(Date.parse(start) + number * { m: 1, h: 60, d: 1440 }[unit] * MINUTE_MS).toISOString();
}

export function editEvent(fleet, event) {
  const facts = event.source === "operator" && event.links.length > 0 && event.facts;
  const { what, lanes } = facts ? factFields(facts) : {};
  const later = (minutes) => new Date(Date.parse(event.end) + minutes * MINUTE_MS).toISOString();
  const ends = [
    ["", event.end ? `${clock(event.end, "short")}, as now` : "as now"],
    ...(event.end ? [[later(15), "15 minutes later"], [later(60), "1 hour later"], [later(240), "4 hours later"]] : []),
    ...LASTS.map(([value, text]) => (value === "until" ? [value, "at a time…"] : [value, `in ${text}`])),
  ];
  // Only what has changed is sent, so that another operator's edit of the rest stands.
  const changes = (values) => {
    const isChanged = (...names) => names.some((name) => values[name] !== first[name]);
    return {
      text: isChanged("text") ? values.text.trim() : undefined,
      facts: isChanged("what", "closed", "place", "lanes", "reported") ? factsOf(values, facts) : undefined,
      severity: isChanged("severity") ? numberOr(values.severity) : undefined,
      end: endOf(values) || undefined,
    };
  };
  const owner = { feed: "its feed", folder: "the folder" }[event.source];
  const form = open(fleet, {
    title: `Edit ${event.title}`,
    about: owner && `With a new text it still ends with ${owner}. With a new end or severity it is yours, and no longer follows ${owner}.`,
    fields: [
      facts && h("div.pair", choice("What", "what", what.filter(([value]) => value), facts.what), lanes),
      optional("Your own text", "text", { value: event.written, placeholder: event.facts ? "optional: signs word it themselves" : "", maxlength: 10000 }),
      h("div.pair", choice("Ends", "end", ends, ""), ownerField(fleet), untilField()),
      more(optional("Severity", "severity", { type: "number", min: 0, step: "any", value: event.severity }), facts && factDetails(facts)),
    ],
    submit: "Save",
    what: `edit “${event.title}”`,
    path: "events/edit",
    request: (values) => ({ id: event.id, ...changes(values) }),
    body(values) {
      if (Object.values(changes(values)).every((value) => value === undefined)) throw new Error("nothing has been changed");
      return { id: event.id, ...changes(values) };
    },
  });
  const first = valuesOf(form);
}

const more = (...fields) => h("details", h("summary", "More"), h("div.pair", fields));

/** `request` is what to preview, for the fields' values. */
function open(fleet, { fields, request, onChange, ...dialog }) {
  const panel = h("div.preview", { role: "group", "aria-label": "Preview", tabindex: 0 });
  const form = askAndSend({ ...dialog, size: "widest", fields: h("div.beside", h("div.fields", fields), panel) });
  let [timer, latest] = [null, 0];
  const follow = async (turn) => {
    const values = valuesOf(form);
    onChange?.(values);
    let shown;
    try {
      shown = readings(fleet, await post(`${dialog.path}/preview`, request(values)));
    } catch (failure) {
      shown = h("p.muted", `${sentence(fleet.inWords(failure.message))}.`);
    }
    if (turn !== latest) return;
    panel.ariaBusy = "false";
    show(panel, h("h3", "What drivers would see"), shown);
  };
  form.oninput = () => {
    clearTimeout(timer);
    panel.ariaBusy = "true"; // dims faces that no longer match the form
    timer = setTimeout(follow, PAUSE_MS, ++latest);
  };
  form.oninput();
  return form;
}

function readings(fleet, { readings, warning, severity }) {
  const reading = ({ chance, pages, devices }) =>
    h("li", pages.length > 0 && faces(pages, fleet.devices.get(devices[0])?.width), h("p.note", tag(CHANCES[chance]), " ", some(devices, 30)));
  const hasChoice = readings.some(({ chance }) => chance === "may");
  return [
    warning && h("p.caution", `No device will show it: ${warning}.`),
    h("ul", readings.map(reading)),
    h("p.note", `Severity ${amount(severity)}.`, hasChoice && " Of those that may show it, the fleet chooses the ones that tell drivers most."),
  ];
}

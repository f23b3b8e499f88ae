// Why a device carries a message or does not, what it showed in the past, and a period's report.

import { addressOf, download, get } from "./api.js";
import { devicePicker, messagePicker } from "./commands.js";
import { ask, field, valuesOf } from "./dialog.js";
import { h } from "./dom.js";
import { tell } from "./sending.js";
import { clock, withLocalTimes, zone } from "./words.js";

const HOUR_MS = 3_600_000;
const REPORT_HOURS = 12;
const MAX_SPANS = 200;
const UNKNOWN = {
  lost: "it was out of touch",
  stopped: "its agent was stopped",
  unseen: "it had not reported",
  unrecorded: "this coordinator was not listening",
  failed: "its output had failed",
  held: "another system had the sign",
};

export const save = (path, name) => download(path, name).catch((failure) => tell(`Not saved: ${failure.message}`, "bad"));

export function why(fleet, device, message, upstream) {
  const fields = [messagePicker(fleet, device, message), devicePicker(fleet, device, upstream)];
  const form = ask({
    title: "Why is it carried, or not?",
    fields: h("div.pair.top", device ? fields : fields.reverse()), // what is still to be chosen gets the focus
    submit: "Ask",
    size: "wide",
    atOnce: device && message,
    async act(values) {
      const answer = await get("why", values);
      const { device, place, text, message, carried, reason, summary } = answer;
      const verdict = `${place ? `${device} (${place})` : device} ${carried ? "carries" : "does not carry"} “${text || message}”.`;
      return [reason !== "offline" && h("p", h("strong", verdict)), h("p", withLocalTimes(summary))];
    },
  });
  // An answer must not stand beside another question.
  form.oninput = () => form.querySelector(".answer").replaceChildren();
}

const forInput = (time) => new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 19);

function periodFields(hours) {
  const moment = { type: "datetime-local", step: 1 };
  const from = field("From", "at", { ...moment, value: forInput(Date.now() - hours * HOUR_MS) });
  return h("div.pair", from, field("Until (empty: now)", "until", { ...moment, required: false }));
}

const periodOf = ({ at, until }) => ({ at: new Date(at).toISOString(), until: until ? new Date(until).toISOString() : "now" });

export function history(fleet, device) {
  const queryOf = (values) => ({ device, ...periodOf(values) });
  const exportCsv = async () => {
    if (!form.reportValidity()) return;
    form.requestSubmit(); // so that the table agrees with the file, and a refusal shows in the dialog
    await save(`history.csv?${new URLSearchParams(queryOf(valuesOf(form)))}`, `${device}.csv`);
  };
  const form = ask({
    title: `What ${device} showed`,
    about: `Times are in ${zone()}.`,
    fields: [
      periodFields(1),
      h("p", h("button.small.needs-live", { type: "button", onclick: exportCsv }, "Export CSV")),
    ],
    submit: "Look up",
    size: "wide",
    atOnce: true,
    async act(values) {
      const { spans } = await get("history", queryOf(values));
      const row = (span) => h("tr", h("td", clock(span.start)), h("td", shown(span), span.overrides.map((one) => overruled(fleet, one))));
      return [
        h("table", h("thead", h("tr", h("th", "From"), h("th", "Showed, and on whose word"))), h("tbody", spans.slice(-MAX_SPANS).reverse().map(row))),
        spans.length > MAX_SPANS && h("p.note", `These are the last ${MAX_SPANS} changes. The CSV has all.`),
      ];
    },
  });
}

function shown({ state, trouble, confirmed, messages }) {
  if (!confirmed) return h("p.unknown", `Not known: ${UNKNOWN[trouble ?? state]}`);
  const word = ({ source, owner, approved_by }) => ` · ${[source, owner].filter(Boolean).join(" ")}${approved_by ? `, approved by ${approved_by}` : ""}`;
  return messages.length ? messages.map((one) => h("p", one.text || one.message, h("span.muted", word(one)))) : h("p.muted", "nothing");
}

function overruled(fleet, { action, message, event, owner }) {
  const subject = message ? fleet.textOf(message) : (fleet.events.get(event)?.title ?? event);
  return h("p.muted", [action, subject, `by ${owner}`].filter(Boolean).join(" "));
}

export function report() {
  let page;
  const form = ask({
    title: "Report on a period",
    about: `What was shown and on whose word, how soon, what was never told, and devices' availability. Times are in ${zone()}.`,
    fields: periodFields(REPORT_HOURS),
    submit: "Make the report",
    busy: "Reading the log",
    size: "wide",
    async act(values) {
      const period = periodOf(values);
      URL.revokeObjectURL(page);
      page = await addressOf(`report.html?${new URLSearchParams({ ...period, zone: zone() })}`, "text/html");
      const csv = (table) => h("button.link", { type: "button", onclick: () => save(`report.csv?${new URLSearchParams({ table, ...period })}`, `report-${table}.csv`) }, table);
      return [
        h("p", h("a", { href: page, target: "_blank" }, "Open the report"), " or ", h("a", { href: page, download: "report.html" }, "save it"), "."),
        h("p", "Save as CSV: ", csv("shown"), ", ", csv("events"), " or ", csv("devices"), "."),
      ];
    },
    onClose: () => URL.revokeObjectURL(page),
  });
  form.oninput = () => form.querySelector(".answer").replaceChildren();
}

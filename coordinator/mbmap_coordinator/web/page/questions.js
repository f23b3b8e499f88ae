// Why a device carries a message or does not, and what it showed in the past.

import { download, get } from "./api.js";
import { devicePicker, messagePicker } from "./commands.js";
import { ask, field, valuesOf } from "./dialog.js";
import { h } from "./dom.js";
import { tell } from "./sending.js";
import { clock, zone } from "./words.js";

const HOUR_MS = 3_600_000;
const MAX_SPANS = 200;
const UNKNOWN = {
  lost: "it was out of touch",
  stopped: "its agent was stopped",
  unseen: "it had not reported",
  unrecorded: "this coordinator was not listening",
  online: "its output had failed",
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
      const state = answer.reason === "offline" ? "unknown" : answer.carried ? "carried" : "not carried";
      const text = fleet.messages.get(answer.message)?.worded && !answer.carried ? fleet.textOf(answer.message) : answer.text;
      return [h("p", h("strong", `${text || answer.message}: ${state} on ${answer.device}`)), h("p", fleet.inWords(answer.sentence ?? answer.summary))];
    },
  });
  // An answer must not stand beside another question.
  form.oninput = () => form.querySelector(".answer").replaceChildren();
}

const forInput = (time) => new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 19);

export function history(fleet, device) {
  const moment = { type: "datetime-local", step: 1 };
  const queryOf = ({ at, until }) => ({ device, at: new Date(at).toISOString(), until: until ? new Date(until).toISOString() : "now" });
  const exportCsv = async () => {
    if (!form.reportValidity()) return;
    form.requestSubmit(); // so that the table agrees with the file, and a refusal shows in the dialog
    await save(`history.csv?${new URLSearchParams(queryOf(valuesOf(form)))}`, `${device}.csv`);
  };
  const form = ask({
    title: `What ${device} showed`,
    about: `Times are in ${zone()}.`,
    fields: [
      h(
        "div.pair",
        field("From", "at", { ...moment, value: forInput(Date.now() - HOUR_MS) }),
        field("Until (empty: now)", "until", { ...moment, required: false }),
      ),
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

function shown({ state, confirmed, messages }) {
  if (!confirmed) return h("p.unknown", `Not known: ${UNKNOWN[state]}`);
  const word = ({ source, owner, approved_by }) => ` · ${[source, owner].filter(Boolean).join(" ")}${approved_by ? `, approved by ${approved_by}` : ""}`;
  return messages.length ? messages.map((one) => h("p", one.text || one.message, h("span.muted", word(one)))) : h("p.muted", "nothing");
}

function overruled(fleet, { action, message, event, owner }) {
  const subject = message ? fleet.textOf(message) : (fleet.events.get(event)?.title ?? event);
  return h("p.muted", [action, subject, `by ${owner}`].filter(Boolean).join(" "));
}

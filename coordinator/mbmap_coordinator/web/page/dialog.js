// A modal form. The browser's own dialog keeps focus inside it, and Escape closes it.

import { h, show } from "./dom.js";
import { focusFirst } from "./focus.js";
import { search } from "./search.js";
import { amount, sentence, withLocalTimes } from "./words.js";

const MAX_PICKS = 50;

export const field = (label, name, attributes = {}) =>
  h("label", label, h("input", { name, required: true, autocomplete: "off", ...attributes }));

export const choice = (label, name, options, chosen) =>
  h("label", label, h("select", { name }, options.map(([value, text]) => h("option", { value, selected: value === chosen }, text))));

export const check = (label, name, checked = false) => h("label.check", h("input", { type: "checkbox", name, checked }), label);

/**
 * One of many {id, text, note}, found by typing. What was chosen beforehand stands alone until then.
 * Its `offer` replaces the items.
 */
export function picker(label, name, items, chosen, placeholder = "Type to search") {
  const list = h("div.picks", { role: "radiogroup", "aria-label": label, onchange: ({ target }) => (chosen = target.value) });
  const option = ({ id, text, note }) =>
    h("label.check", h("input", { type: "radio", name, value: id, checked: id === chosen, required: true }), h("span", text, note && h("span.note", note)));
  const draw = () => {
    const typed = input.value.trim();
    const found = typed ? search(items, typed, ({ text, note }) => [text, note]) : items.filter(({ id }) => !chosen || id === chosen);
    if (typed && !found.slice(0, MAX_PICKS).some(({ id }) => id === chosen)) chosen = found.length === 1 ? found[0].id : undefined;
    input.setCustomValidity(found.length ? "" : "Choose one from the list.");
    const more = found.length > MAX_PICKS ? `Type more, to search the other ${amount(found.length - MAX_PICKS)}.` : !found.length && "Nothing matches.";
    list.replaceChildren(...found.slice(0, MAX_PICKS).map(option), more ? h("p.note", more) : "");
  };
  const input = h("input", { type: "search", autocomplete: "off", placeholder: chosen ? "Type to choose another" : placeholder, oninput: draw });
  draw();
  const offer = (others) => {
    items = others;
    draw();
  };
  return Object.assign(h("div.picker", h("label", label, input), list), { offer });
}

export const valuesOf = (form) => Object.fromEntries(new FormData(form));

/**
 * `act` gets the fields' values. The dialog closes when it succeeds, unless it returns an answer
 * to show. If it fails, the dialog says why and keeps what was typed. Returns the form.
 */
export function ask({ title, about, fields = [], submit, busy = "Asking", danger, size, atOnce, insistent, act, onCancel, onClose }) {
  const answer = h("div.answer", { "aria-live": "polite", tabindex: 0, role: "group", "aria-label": "Answer" });
  const [error, progress] = [h("p.error", { role: "alert" }), h("p.progress", { role: "status" })];
  const button = h(`button.primary${danger ? ".danger" : ""}${insistent ? "" : ".needs-live"}`, submit);
  const giveUp = () => {
    onCancel?.();
    dialog.close();
  };
  const cancel = !insistent && h("button", { type: "button", onclick: giveUp }, onCancel ? "Cancel" : "Close");
  let isBusy = false;
  const onsubmit = async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    const began = Date.now();
    const ticker = setInterval(() => show(progress, `${busy}… ${Math.round((Date.now() - began) / 1000)} s`), 1000);
    button.ariaDisabled = "true"; // `disabled` would lose the focus
    show(progress, `${busy}…`);
    show(error);
    try {
      const shown = await act(valuesOf(form), () => dialog.open);
      if (shown) show(answer, shown);
      else dialog.close();
    } catch (failure) {
      show(answer);
      show(error, sentence(withLocalTimes(failure.message)));
    }
    clearInterval(ticker);
    show(progress);
    [isBusy, button.ariaDisabled] = [false, null];
  };
  const home = document.activeElement.closest("[tabindex='-1']:not(.row)");
  const onclose = () => {
    onClose?.();
    dialog.remove();
    if (document.activeElement === document.body) focusFirst([home]);
  };
  const body = h("div.body", about && h("p.muted", about), fields, answer);
  const form = h("form", { onsubmit }, h("h2", title), body, error, h("div.actions", progress, cancel, button));
  const dialog = h(`dialog.${size ?? ""}`, { "aria-label": title, onclose }, form);
  document.body.append(dialog);
  dialog.showModal();
  if (atOnce) {
    button.focus(); // in a field, a phone's keyboard would cover the answer
    form.requestSubmit();
  }
  return form;
}

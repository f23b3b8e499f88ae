// A command on its way: its progress, its outcome, and what becomes of it when a dialog closes.

import { post } from "./api.js";
import { ask, field } from "./dialog.js";
import { byId, h, show } from "./dom.js";
import { sentence, withLocalTimes } from "./words.js";

const SHOWN_MS = 8000; // good news; bad news stays until it is dismissed
const receipts = new Set();

// Each tab has its own, since two operators may share one browser.
export const ownName = () => sessionStorage.getItem("owner");
const keepName = (name) => name?.trim() && sessionStorage.setItem("owner", name.trim());

/** With tokens, the coordinator knows who asks. */
export const ownerField = (fleet, required = true) =>
  !fleet.session.name && field("Your name", "owner", { value: ownName(), maxlength: 100, required, pattern: ".*\\S.*" });

export const freshId = (bytes) => [...crypto.getRandomValues(new Uint8Array(bytes))].map((byte) => byte.toString(16).padStart(2, "0")).join("");

const announceChange = () => dispatchEvent(new Event("fleetchange"));

/** After these, a command may or may not have been carried out. */
const isUnsure = (failure) => failure.status === 0 || failure.status >= 500;

class Receipt {
  key = freshId(12);
  #timer;

  /** `buttons` are [label, onclick]. A `tone` of "busy", "warn" or "bad" keeps it on the page. */
  say(text, tone = "", ...buttons) {
    const dismiss = ["warn", "bad"].includes(tone) && ["Dismiss", () => this.dismiss()];
    Object.assign(this, { text: sentence(withLocalTimes(text)), tone, buttons: [...buttons, dismiss].filter(Boolean) });
    clearTimeout(this.#timer);
    if (!tone) this.#timer = setTimeout(() => this.dismiss(), SHOWN_MS);
    for (const older of receipts) if (!older.tone) receipts.delete(older);
    receipts.add(this);
    showReceipts();
  }

  dismiss() {
    receipts.delete(this);
    showReceipts();
  }
}

function showReceipts() {
  const button = ([label, onclick]) => h("button.small", { onclick, "data-key": label }, label);
  show(byId("toast"), [...receipts].map(({ key, text, tone, buttons }) => h(`p.receipt.${tone}`, { "data-key": key }, h("span", text), buttons.map(button))));
}

export const tell = (text, tone) => new Receipt().say(text, tone);

/** Every try has the same `request`, by which the coordinator knows a repeat and a cancellation. */
class Command {
  #receipt = new Receipt();
  #body;
  #stopWaiting;
  #state = "unsent"; // then "sending", and "unsure" or "settled"
  #failure;
  #isInDialog;

  constructor(what, path, { isInDialog, canUndo }) {
    Object.assign(this, { what, path, canUndo });
    this.#isInDialog = isInDialog;
  }

  /** Throws if it fails while its dialog is open. */
  async send(body = this.#body) {
    const { signal } = (this.#stopWaiting = new AbortController());
    [this.#body, this.#state] = [body, "sending"];
    this.#report();
    try {
      const { stored, note } = await post(this.path, { ...body, owner: ownName() ?? "console", request: this.#receipt.key }, signal);
      this.#state = "settled";
      const doubts = [stored === false && "published, but not yet stored", note].filter(Boolean);
      this.#receipt.say(`${this.what}: ${doubts.join("; ") || "done"}`, doubts.length ? "warn" : "", this.canUndo && ["Undo", () => this.cancel()]);
    } catch (failure) {
      if (signal.aborted) return;
      const advice = "It may have been carried out. Trying again is safe";
      if (isUnsure(failure)) failure.message += `. ${advice}.`;
      [this.#state, this.#failure] = [isUnsure(failure) ? "unsure" : "refused", failure];
      if (this.#isInDialog) throw failure;
      this.#report();
    } finally {
      announceChange();
    }
  }

  /** Its dialog has closed, and it goes on. A refusal has been read there. */
  leaveDialog() {
    this.#isInDialog = false;
    if (this.#state !== "refused") this.#report();
  }

  async cancel() {
    if (this.#state === "unsent") return;
    const isNews = this.#state !== "refused"; // though an earlier try may have got through
    this.#state = "settled";
    this.#stopWaiting.abort();
    if (isNews) this.#receipt.say(`${this.what}: cancelling…`, "busy");
    try {
      const { cancelled } = await post("cancel", { request: this.#receipt.key });
      if (!cancelled) this.#receipt.say(`${this.what}: it is too late to cancel. It has been sent to the fleet.`, "warn");
      else if (isNews) this.#receipt.say(`${this.what}: cancelled`);
    } catch (failure) {
      if (isNews) this.#receipt.say(`${this.what}: not cancelled, as ${failure.message}`, "bad", ["Cancel again", () => this.cancel()]);
    }
    announceChange();
  }

  #report() {
    if (this.#isInDialog) return;
    if (this.#state === "sending") this.#receipt.say(`${this.what}: sending…`, "busy", ["Cancel", () => this.cancel()]);
    if (this.#state === "refused") this.#receipt.say(`${this.what}: not done, as ${this.#failure.message}`, "bad");
    if (this.#state === "unsure") this.#receipt.say(`${this.what}: ${this.#failure.message}`, "bad", ["Try again", () => this.send()]);
  }
}

/** `body` makes the request of the fields' values. Cancel cancels it; Escape only closes the dialog. */
export function askAndSend({ what, path, body, onDone, ...dialog }) {
  const command = new Command(what, path, { isInDialog: true });
  return ask({
    ...dialog,
    busy: "Sending",
    async act({ owner, ...values }, isOpen) {
      keepName(owner);
      await command.send(body(values));
      if (isOpen()) onDone?.();
    },
    onCancel: () => command.cancel(),
    onClose: () => command.leaveDialog(),
  });
}

/** The record names who gave each command, so a tab asks for a name the first time. */
export function sendAtOnce(fleet, what, path, body, canUndo = false) {
  if (fleet.session.name || ownName()) return new Command(what, path, { canUndo }).send(body);
  askAndSend({ what, path, body: () => body, title: sentence(what), fields: ownerField(fleet), submit: "Send" });
}

export function changeName(fleet) {
  ask({
    title: "Who is at this tab?",
    about: "Its commands are recorded under this name.",
    fields: ownerField(fleet),
    submit: "Save",
    act({ owner }) {
      keepName(owner);
      announceChange();
    },
  });
}

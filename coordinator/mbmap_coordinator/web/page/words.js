// Numbers and times, as the page writes them.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const small = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const amount = (value) => (value == null ? "–" : (Math.abs(value) < 100 ? small : whole).format(value));
export const brief = (value) => compact.format(value);
export const percent = (share) => `${(100 * share).toFixed(1)}%`;
export const count = (number, noun) => `${amount(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const some = (names, most = 8) => names.slice(0, most).join(", ") + (names.length > most ? ` and ${amount(names.length - most)} more` : "");

/** Such as "V1, V2 (lost); V3 (failed)". */
export function byTrouble(devices) {
  const groups = Map.groupBy(devices, ({ trouble }) => trouble || "not confirmed yet");
  return [...groups].map(([trouble, own]) => `${some(own.map(({ id }) => id))} (${trouble})`).join("; ");
}

export const zone = () => Intl.DateTimeFormat().resolvedOptions().timeZone;

/** In the browser's zone, with the day unless it is today, and the year unless it is this one. */
export function clock(time, timeStyle = "medium") {
  const date = new Date(time);
  const hour = date.toLocaleTimeString("en-GB", { timeStyle });
  if (date.toDateString() === new Date().toDateString()) return hour;
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  return `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short", year })} ${hour}`;
}

export const withLocalTimes = (text) => text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => clock(time));

export function period({ counts, start, end }) {
  const [from, until] = [!counts && `from ${clock(start, "short")}`, end && `until ${clock(end, "short")}`];
  return [from, until].filter(Boolean).join(" ") || "no end is set";
}

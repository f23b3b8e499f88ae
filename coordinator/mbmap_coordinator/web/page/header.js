// The bar at the top, and the banners under it.

import * as commands from "./commands.js";
import { byId, h, show } from "./dom.js";
import { smallButton, tag } from "./parts.js";
import { report } from "./questions.js";
import { changeName, ownName } from "./sending.js";
import { byTrouble, clock, count, sentence } from "./words.js";

const MAX_ALARMS = 2; // the list has them all

const banner = (tone, text, button) => h(`p.banner.${tone}`, { "data-key": text }, h("span", text), button);
const opener = (label, about, onclick) => h("button.small", { onclick, "aria-label": `${label} ${about}` }, label);

/** `fleet` is the last that was seen, if any. `view.outage` says why it is not live. */
export function showHeader(fleet, view) {
  const { outage } = view;
  show(
    byId("connection"),
    outage ? tag(["✕ Not live", "bad"]) : tag(fleet ? ["● Live", "good"] : ["Connecting…", ""]),
    fleet && fleet.session.fleet !== "default" && h("span", fleet.session.fleet),
  );
  show(byId("user"), fleet && [user(fleet, view), h("button.link.needs-live", { "data-key": "report", onclick: report }, "Report")]);
  const alarms = fleet?.unacknowledged.length;
  document.title = [outage ? "Not live" : fleet?.stop ? "Stopped" : alarms && count(alarms, "alarm"), "mbmap console"].filter(Boolean).join(" · ");
  show(byId("controls"), fleet && controls(fleet, view));
  const seen = fleet ? ` What you see is from ${clock(view.seenAt)}.` : "";
  show(byId("banners"), outage && banner("bad", `${sentence(outage)}.${seen} Trying again.`), fleet && banners(fleet, view));
}

function user(fleet, view) {
  const { name, role } = fleet.session;
  if (name) return [h("span", name === role ? role : `${name} (${role})`), h("button.link", { onclick: view.signOut }, "Sign out")];
  return [h("span", ownName()), h("button.link", { onclick: () => changeName(fleet) }, ownName() ? "Change name" : "Give your name")];
}

function controls(fleet, view) {
  const disabled = !fleet.canOverrule || !fleet.isLive;
  const mode = (name) =>
    h("button", { disabled, "aria-pressed": String(fleet.status.mode === name), onclick: () => commands.switchMode(fleet, name) }, sentence(name));
  return [
    h("div.switch", { role: "group", "aria-label": "Mode" }, mode("local"), mode("global")),
    fleet.canOverrule && [
      fleet.hasRoads && h("button.primary.needs-live", { "data-key": "add", onclick: () => view.addEvent() }, "Add event"),
      h("button.danger.needs-live", { onclick: () => commands.stop(fleet) }, "Stop fleet"),
    ],
  ];
}

function banners(fleet, view) {
  const { stop, status, unacknowledged, waiting } = fleet;
  const lit = [...fleet.devices.values()].filter((device) => device.mayBeLit);
  const shown = unacknowledged.length > MAX_ALARMS ? unacknowledged.slice(0, MAX_ALARMS - 1) : unacknowledged;
  const alarm = (one) =>
    banner("bad", `Alarm: ${fleet.inWords(one.text)}`, fleet.canOverrule && smallButton("Acknowledge", fleet.inWords(one.text), () => commands.acknowledge(fleet, [one])));
  return [
    stop &&
      banner(
        "bad",
        `The fleet is stopped by ${stop.owner}, until ${clock(stop.end)}. ${stop.reason}`,
        fleet.canOverrule && smallButton("Resume", "the fleet", () => commands.lift(fleet, stop)),
      ),
    lit.length > 0 && banner("bad", `The stop has not reached ${byTrouble(lit)}.`, opener("List", "them", () => view.openTab("Devices", "may be lit"))),
    !status.coordinator.online && banner("warn", "No coordinator leads, so devices plan alone once their leases end."),
    shown.map(alarm),
    unacknowledged.length > shown.length && banner("bad", `And ${count(unacknowledged.length - shown.length, "more alarm")}.`, opener("List", "alarms", () => view.openTab("Alarms"))),
    fleet.webhookFault && banner("warn", `Alarms are not getting out: the webhook ${fleet.webhookFault}.`),
    status.warnings.map((warning) => banner("warn", `Warning: ${fleet.inWords(warning)}`)),
    waiting.length > 0 && banner("warn", `Waiting for approval: ${count(waiting.length, "text")}`, opener("Review", "texts", () => view.openTab("Approval"))),
  ];
}

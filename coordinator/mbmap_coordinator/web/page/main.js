// Keeps asking the coordinator, holds what the operator has selected, and has the views redrawn.

import { rememberLayout } from "./aim.js";
import { forgetToken, get, heldToken, keepToken, poll } from "./api.js";
import { showDetail } from "./detail.js";
import { byId } from "./dom.js";
import { ask, field } from "./dialog.js";
import { addEvent } from "./event_form.js";
import { Fleet } from "./fleet.js";
import { focusFirst, keepingFocus, moveInList } from "./focus.js";
import { showHeader } from "./header.js";
import { PAGE_ROWS, showLists } from "./lists.js";
import { openRoads, showRoads } from "./roads.js";
import { ownName } from "./sending.js";
import { showSummary } from "./summary.js";

const POLL_MS = 1000;
const LIVE_WITHIN_MS = 10_000; // a slower answer counts as a lost connection

const answers = {};
let map, mapped, opener;

const view = {
  fleet: null,
  tab: "Devices",
  rows: PAGE_ROWS,
  selection: null,
  audience: null, // of the selected event
  spot: null, // the road that a finger has tapped
  outage: null,
  seenAt: null,

  isSelected: (kind, id) => view.selection?.kind === kind && view.selection.id === id,

  select(kind, id) {
    if (!view.selection || !byId("side").contains(document.activeElement)) opener = document.activeElement;
    const isNew = kind ? !view.isSelected(kind, id) : view.selection;
    Object.assign(view, { selection: kind ? { kind, id } : null, audience: isNew ? null : view.audience, spot: null });
    if (isNew) history.pushState(null, "", address());
    redraw();
    if (!kind) return focusFirst([opener]);
    revealSelection();
    byId("detail").focus({ preventScroll: true });
    byId("side").scrollTop = byId("detail").scrollTop = 0;
    dispatchEvent(new Event("fleetchange"));
  },

  zoomTo(links) {
    byId("roads").scrollIntoView({ block: "nearest" });
    const [roads, sheet] = ["roads", "detail"].map((id) => byId(id).getBoundingClientRect());
    map.zoomTo(links, sheet.left < roads.right - 1 ? roads.bottom - sheet.top : 0);
  },

  pointAt(spot) {
    view.spot = spot;
    redraw();
  },

  openTab(tab, filter = "") {
    Object.assign(view, { tab, rows: PAGE_ROWS });
    byId("filter").value = filter;
    history.replaceState(null, "", address());
    redraw();
    byId("list").scrollTop = 0;
    byId("lists").scrollIntoView({ block: "nearest" });
    byId("tabs").querySelector("[aria-pressed=true]").focus({ preventScroll: true });
  },

  showMore() {
    view.rows += PAGE_ROWS;
    redraw();
  },

  addEvent(spot) {
    addEvent(view.fleet, spot, (id) => refresh().then(() => view.select("event", id)));
  },

  signOut() {
    forgetToken();
    location.reload();
  },
};

/** The address names the list, the search and the selection, for a reload, Back, or a colleague. */
function address() {
  const { kind, id } = view.selection ?? {};
  const parts = [[kind, id], ["list", view.tab !== "Devices" && view.tab], ["search", byId("filter").value]];
  return `#${new URLSearchParams(parts.filter(([, value]) => value))}`;
}

function followAddress() {
  const named = new URLSearchParams(location.hash.slice(1));
  const kind = ["event", "device"].find((name) => named.has(name));
  Object.assign(view, { selection: kind ? { kind, id: named.get(kind) } : null, audience: null, tab: named.get("list") ?? "Devices" });
  byId("filter").value = named.get("search") ?? "";
  redraw();
  revealSelection();
}

function revealSelection() {
  const { kind, id } = view.selection ?? {};
  map?.reveal(kind === "device" ? view.fleet.devices.get(id)?.link : view.fleet.events.get(id)?.links[0]);
}

function redraw() {
  keepingFocus(() => {
    showHeader(view.fleet, view);
    if (view.fleet) showFleet(view.fleet);
    for (const button of document.querySelectorAll(".needs-live")) button.disabled = Boolean(view.outage);
  });
}

function showFleet(fleet) {
  const { network } = answers;
  const main = byId("main");
  main.hidden = false;
  main.classList.toggle("tables", !fleet.hasRoads);
  main.classList.toggle("stale", Boolean(view.outage));
  showLists(fleet, view);
  showDetail(fleet, view);
  showSummary(fleet, view);
  if (!fleet.hasRoads) return;
  if (network !== mapped) map?.setRoads(network.links);
  [map, mapped] = [map ?? openRoads(network, view), network];
  showRoads(map, network, fleet, view);
}

function take(news) {
  const changed = Object.keys(news).some((name) => news[name] !== answers[name]);
  Object.assign(answers, news);
  if (!changed || !answers.status) return;
  view.fleet = new Fleet(answers);
  // Traffic that was told a moment ago must not stand beside "not carried".
  const { event, devices } = view.audience ?? {};
  const tellers = [...view.fleet.devices.values()].filter(({ tells }) => tells.includes(event));
  if (devices && (tellers.length !== Object.keys(devices).length || tellers.some(({ id }) => !(id in devices)))) view.audience = null;
  rememberLayout();
  redraw();
}

function signIn() {
  if (document.querySelector("dialog [name=token]")) return;
  ask({
    title: "Sign in",
    about: "This console needs a token. It is kept until you close this tab.",
    fields: field("Token", "token", { type: "password", pattern: "\\s*[!-~]+\\s*" }),
    submit: "Sign in",
    insistent: true,
    async act({ token }) {
      keepToken(token.trim());
      await get("session").catch((failure) => {
        forgetToken();
        throw failure;
      });
      dispatchEvent(new Event("fleetchange"));
    },
  });
}

async function refresh() {
  const [before, token] = [view.outage, heldToken()];
  try {
    const paths = ["session", "status", "devices", "events", "alarms", "trend"];
    const [session, status, devices, listing, alarms, trend] = await Promise.all(paths.map((path) => poll(path, LIVE_WITHIN_MS)));
    const network = session.network === answers.session?.network ? answers.network : await poll("network");
    // The analysis lists volumes in the order of the links.
    const analysis = network === answers.network ? answers.analysis : undefined;
    Object.assign(view, { outage: null, seenAt: Date.now() });
    take({ session, network, analysis, status, devices, listing, alarms, trend, isLive: true, name: ownName() });
  } catch (failure) {
    if (failure.status === undefined) console.error(failure);
    if (failure.status === 401 && token === heldToken()) signIn();
    if (failure.status === 401 && !view.fleet) return;
    view.outage = failure.status === 0 ? "the connection to the coordinator is lost" : failure.message;
    take({ isLive: false });
  }
  if (view.outage !== before) redraw();
}

/** The slow answers come apart from the others, and never hold them up. */
async function refreshAudience() {
  const { selection } = view;
  if (view.outage || selection?.kind !== "event" || !view.fleet?.events.has(selection.id)) return;
  const audience = await get("audience", { event: selection.id }).catch(() => null);
  if (selection !== view.selection || JSON.stringify(audience) === JSON.stringify(view.audience)) return;
  rememberLayout();
  view.audience = audience;
  redraw();
}

async function refreshAnalysis() {
  if (!view.fleet || view.outage) return;
  if (view.fleet.hasFeeds) take({ feedTexts: await poll("approval").catch(() => answers.feedTexts) });
  take({ analysis: await poll("analysis").catch(() => undefined) });
}

/** A hidden tab asks for nothing. */
async function repeat(work) {
  for (;;) {
    const pause = new AbortController();
    const stirred = new Promise((resolve) => {
      addEventListener("fleetchange", resolve, { signal: pause.signal });
      document.addEventListener("visibilitychange", resolve, { signal: pause.signal });
    });
    if (!document.hidden) await work().catch(console.error);
    await Promise.race([stirred, new Promise((resolve) => setTimeout(resolve, POLL_MS))]);
    pause.abort();
  }
}

byId("filter").oninput = () => {
  history.replaceState(null, "", address());
  redraw();
};
addEventListener("popstate", followAddress);
byId("list").onkeydown = (event) => {
  if (moveInList(event)) showLists(view.fleet, view);
};
addEventListener("keydown", ({ key, target }) => {
  if (key === "Escape" && view.selection && !target.closest("dialog, input")) view.select();
});
followAddress();
repeat(refresh);
repeat(refreshAudience);
repeat(refreshAnalysis);

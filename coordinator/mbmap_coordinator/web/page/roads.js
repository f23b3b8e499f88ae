// What goes on the map and around it: the markers, the legend, and the tip under the pointer.

import { swatch } from "./chart.js";
import { byId, h, show } from "./dom.js";
import { RoadMap } from "./map.js";
import { icon, SYMBOLS } from "./symbols.js";
import { amount } from "./words.js";

export function openRoads(network, view) {
  const map = new RoadMap(byId("map"), network.links, {
    onPick(thing) {
      if (thing?.kind !== "road") view.select(thing?.kind, thing?.id);
      else if (view.fleet.canOverrule && !view.outage) view.addEvent(thing.id);
    },
    onHover(thing, point) {
      const tip = byId("tip");
      byId("map").classList.toggle("pointing", Boolean(thing));
      tip.hidden = !thing;
      if (!thing) return;
      show(tip, thing.kind === "road" ? `${thing.name ? `${thing.name} · link` : "Link"} ${thing.id}: ${amount(thing.volume)} vehicles an hour` : thing.tip);
      tip.style.left = `${Math.min(point.x + 14, byId("map").clientWidth - 244)}px`;
      tip.style.top = `${point.y + 16}px`;
    },
  });
  byId("fit").onclick = () => map.fit();
  return map;
}

export function showRoads(map, network, fleet, view) {
  const { kind, id } = view.selection ?? {};
  const event = kind === "event" ? fleet.events.get(id) : undefined;
  const device = kind === "device" ? fleet.devices.get(id) : undefined;
  const events = [...fleet.events.values()].filter((one) => one.counts || one === event);
  const markers = [
    ...events.map((one) => ({
      kind: "event",
      id: one.id,
      link: one.links[0],
      symbol: one.symbol,
      marked: one === event || one.carriers.has(device?.id),
      tip: `${one.text || one.id} (${one.state})`,
    })),
    ...[...fleet.devices.values()].map((one) => ({
      kind: "device",
      id: one.id,
      link: one.link,
      symbol: one.symbol,
      marked: one === device || Boolean(event?.carriers.has(one.id)),
      tip: `${one.id}: ${one.messages.map((m) => fleet.textOf(m)).join(" · ") || (one.online ? "blank" : one.state)}`,
    })),
  ];
  const traffic = Object.entries((event && view.audience?.links) ?? {});
  const loads = (part) => new Map(traffic.map(([link, load]) => [link, load[part]]).filter(([, volume]) => volume > 0));
  const volumes = new Map(network.links.map(({ id, volume }, i) => [id, fleet.analysis?.volumes?.[i] ?? volume]));
  map.show({ markers, volumes, told: loads("told"), missed: loads("missed"), chosen: event?.links ?? [] });

  const lines = event ? [["told", "Told"], ["missed", "Missed"]] : [["volume", "Wider is busier"]];
  show(
    byId("legend"),
    Object.entries(SYMBOLS).map(([name, { label }]) => h("li", icon(name), label)),
    lines.map(([name, label]) => h("li", swatch(name), label)),
  );
  show(
    byId("hint"),
    network.drawn && "A sketch: the folder has no coordinates. ",
    fleet.canOverrule && "Click a road to add an event.",
  );
}

// What goes on the map and around it: the markers, the legend, and the tip under the pointer.

import { swatch } from "./chart.js";
import { byId, h, show } from "./dom.js";
import { RoadMap } from "./map.js";
import { icon, SYMBOLS } from "./symbols.js";
import { amount } from "./words.js";

// A finger often misses a marker, and there is no tip to say which road it would get.
const IMPRECISE = matchMedia("(pointer: coarse), (max-width: 700px)");

export function openRoads(network, view) {
  const map = new RoadMap(byId("map"), network.links, {
    onPick(thing) {
      if (thing?.kind !== "road") return view.select(thing?.kind, thing?.id);
      const { length } = view.fleet.links.get(thing.id);
      const spot = { link: thing.id, offset: length ? Math.floor(thing.share * length) : undefined };
      if (IMPRECISE.matches) view.pointAt(spot);
      else if (view.fleet.canOverrule && view.fleet.isLive) view.addEvent(spot);
    },
    onHover(thing, point) {
      const tip = byId("tip");
      byId("map").classList.toggle("pointing", Boolean(thing));
      tip.hidden = !thing || IMPRECISE.matches;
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
  const shareOf = (link, offset) => (offset == null || !fleet.links.get(link)?.length ? undefined : Math.min(offset / fleet.links.get(link).length, 1));
  const markers = [
    ...events.map((one) => ({
      kind: "event",
      id: one.id,
      link: one.links[0],
      share: shareOf(one.links[0], one.offset),
      symbol: one.symbol,
      selected: one === event,
      marked: one === event || one.carriers.has(device?.id),
      tip: `${one.title} (${one.state})`,
    })),
    ...[...fleet.devices.values()].map((one) => ({
      kind: "device",
      id: one.id,
      link: one.link,
      share: shareOf(one.link, one.offset),
      symbol: one.symbol,
      selected: one === device,
      marked: one === device || Boolean(event?.carriers.has(one.id) || event?.notices.has(one.id)),
      tip: `${one.id}: ${one.says}`,
    })),
  ];
  const traffic = Object.entries((event && view.audience?.links) ?? {});
  const loads = (part) => new Map(traffic.map(([link, load]) => [link, load[part]]).filter(([, volume]) => volume > 0));
  const volumes = new Map(network.links.map(({ id, volume }, i) => [id, fleet.analysis?.volumes?.[i] ?? volume]));
  map.show({ markers, volumes, told: loads("told"), missed: loads("missed"), chosen: view.spot ? [view.spot.link] : (event?.links ?? []) });

  const lines = event?.counts ? [["told", "Told"], ["missed", "Missed"]] : [["volume", "Wider is busier"]];
  show(
    byId("legend"),
    Object.entries(SYMBOLS).filter(([name]) => markers.some(({ symbol }) => symbol === name)).map(([name, { label }]) => h("li", icon(name), label)),
    lines.map(([name, label]) => h("li", swatch(name), label)),
  );
  show(
    byId("hint"),
    network.drawn && "A sketch: the folder has no coordinates. ",
    fleet.canOverrule && !IMPRECISE.matches && "Click a road to add an event.",
  );
  const road = fleet.links.get(view.spot?.link);
  const add = h("button.small.needs-live", { onclick: () => view.addEvent(view.spot) }, "Add an event here");
  show(byId("spot"), road && [h("span", road.name || `Link ${road.id}`), fleet.canOverrule && add]);
}

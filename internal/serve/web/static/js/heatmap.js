// Every cell or sensor as a tile, laid out by BMU and device.

import { rackPath } from "./api.js";
import { h, patch, setAttribute } from "./dom.js";
import { capital, count, dash, median, minus, sorted, span, title } from "./format.js";
import { groups } from "./layout.js";
import { live, poll } from "./live.js";
import { bandsOf, maps, scaleFor, shade, zoneOf } from "./maps.js";
import { timeControl } from "./past.js";
import { current, curvesLink, rackLink, timeIn } from "./routes.js";
import { fromSettings } from "./severity.js";
import { choice } from "./widgets.js";

/** @import {Alarm, Condition, Figure, Rack, RackView} from "./types.js" */
/** @import {Kind} from "./layout.js" */

/** @typedef {{node: HTMLAnchorElement, number: number, device: number, bmu: number, colour: string}} Tile */

const zoneWords = { "beyond-alarm": "beyond an alarm's threshold", "beyond-trip": "beyond a trip's threshold" };

/**
 * @param {Rack} first
 * @param {AbortSignal} signal
 * @param {string[]} offered keys of maps
 * @param {URLSearchParams} query
 * @returns {RackView}
 */
export function heatMap(first, signal, offered, query) {
  const names = offered.filter((name) => maps[name].kind === "cell" || first.sensors.length > 0);
  const [switcher, holder, legend, readout] = [h("div", "scroll"), h("div"), h("div", "legend"), h("div", "readout")];
  let latest = first;
  let name = names.find((n) => n === query.get("map")) ?? names[0];
  /** @type {Condition | null} */
  let condition = null;
  /** @type {[number, number] | null} */
  let scale = null;
  /** @type {Tile | undefined} */
  let pointed;
  /** @type {ReturnType<typeof tileGrid>} */
  let grid;
  let shape = "";

  const time = timeControl(first.name, timeIn(query), signal, () => choose(name));

  function draw() {
    const map = maps[name];
    const hasPast = !map.caption && live.session?.history;
    const rack = hasPast ? time.applyTo(latest) : latest;
    const bands = bandsOf(rack, map.kind);
    time.node.hidden = !hasPast;
    const wantedShape = JSON.stringify([map.kind, rack.layout]);
    if (shape !== wantedShape) {
      shape = wantedShape;
      pointed = undefined;
      grid = tileGrid(rack, map.kind, (tile) => {
        pointed = tile;
        draw();
      });
      holder.replaceChildren(grid.node);
    }
    const values = map.values(rack, condition);
    const known = sorted(values);
    const middle = median(known);
    scale = known.length ? scaleFor(known, map.step, scale) : null;
    const flagged = new Map(map.caption ? condition?.findings.map((f) => [f.cell, f.kind]) : []);

    /** @param {Tile} tile */
    const appearance = (tile) => {
      const value = values[tile.number - 1] ?? null;
      const cell = map.kind === "cell" ? rack.cells[tile.number - 1] : undefined;
      const reading = cell ?? rack.sensors[tile.number - 1];
      const masked = !cell && rack.sensors[tile.number - 1].masked;
      const stale = !masked && (map.caption ? cell?.voltage_v == null : value == null);
      const alarm = !masked && rack.alarms.find((a) => a[map.kind] === tile.number);
      const zone = map.caption ? "" : zoneOf(value, bands);
      const noValue = map.caption ? "not learnt yet" : "";
      const words = [
        value == null ? noValue : map.text(value),
        stale && (reading.age_ms == null ? "no reading" : `no valid reading; last answer ${span(reading.age_ms)} ago`),
        masked && "masked",
        zone && zoneWords[zone],
        cell?.balancing && "balancing",
        flagged.get(tile.number),
        alarm && title(alarm.code).toLowerCase(),
      ];
      return { value, stale, masked, zone, alarm, balancing: cell?.balancing, words: words.filter(Boolean).join(" · ") };
    };

    for (const tile of grid.tiles) {
      const { value, stale, masked, zone, alarm, balancing, words } = appearance(tile);
      const colour = value == null || stale || zone || !scale ? "" : shade(map.ramp, (value - scale[0]) / (scale[1] - scale[0]));
      if (colour !== tile.colour) {
        tile.colour = colour;
        tile.node.style.backgroundColor = colour;
      }
      const marks = [
        stale && "stale",
        masked && "masked",
        zone,
        balancing && "balancing",
        alarm ? "alarmed" : flagged.has(tile.number) && "flagged",
      ];
      setAttribute(tile.node, "class", ["tile", ...marks.filter(Boolean)].join(" "));
      setAttribute(tile.node, "aria-label", `${map.kind} ${tile.number}: ${words}`);
    }
    markGroups(grid.node, rack.alarms, map.kind);

    const options = names.map((n) => /** @type {[string, string]} */ ([n, maps[n].label]));
    patch(switcher, choice("What the map shows", options, name, choose));
    patch(legend, legendOf(map, scale, rack, values, flagged.size));
    if (pointed) {
      const { value, words } = appearance(pointed);
      const against = value == null ? "" : ` · ${map.difference(minus(value, middle))} from the median`;
      const where = h("span", "muted", `${against} · device ${pointed.device} · BMU ${pointed.bmu}`);
      patch(readout, h("strong", {}, `${capital(map.kind)} ${pointed.number}`), ` ${words}`, where);
    } else {
      patch(readout, h("span", "muted", map.caption ?? `Point at a ${map.kind} for its value, or open it for its history.`));
    }
  }

  /** @param {string} chosen */
  function choose(chosen) {
    name = chosen;
    scale = null;
    history.replaceState(null, "", rackLink(first.name, current().tab, { map: chosen, at: time.at() }));
    draw();
  }

  poll(
    () => `${rackPath(first.name)}/condition`,
    { every: 5000, signal },
    (answer) => {
      condition = answer;
    },
  );
  return {
    node: h("section", "card", h("header", {}, h("h2", {}, "Heat map"), switcher), holder, readout, legend, time.node),
    update(next) {
      latest = next;
      draw();
    },
  };
}

/**
 * Outlines the device or BMU of each alarm that has no tile on this map.
 * @param {HTMLElement} grid
 * @param {Alarm[]} alarms
 * @param {Kind} kind
 */
function markGroups(grid, alarms, kind) {
  const groupAlarms = alarms.filter((a) => !a[kind] && a.code !== "ring-broken" && !fromSettings(a));
  for (const node of /** @type {NodeListOf<HTMLElement>} */ (grid.querySelectorAll(".device, .bmu"))) {
    const { device, bmu } = node.dataset;
    const named = groupAlarms.some((a) => (a.device ? String(a.device) === device : String(a.bmu) === bmu));
    node.classList.toggle("troubled", named);
  }
}

/**
 * @param {import("./maps.js").HeatMap} map
 * @param {[number, number] | null} scale
 * @param {Rack} rack
 * @param {Figure[]} values
 * @param {number} findings
 */
function legendOf(map, scale, rack, values, findings) {
  const key = (/** @type {string} */ mark, /** @type {string} */ text) => h("span", "key", h("span", `tile ${mark}`), text);
  const masked = map.kind === "sensor" ? rack.sensors.filter((s) => s.masked).length : 0;
  const stale = (map.caption ? maps.voltage.values(rack, null) : values).filter((x) => x == null).length - masked;
  const { trip_low, alarm_low, alarm_high, trip_high } = bandsOf(rack, map.kind);
  const outside = (/** @type {Figure} */ low, /** @type {Figure} */ high) =>
    `outside ${low ?? dash} to ${high ?? dash} ${map.kind === "cell" ? "V" : "°C"}`.replaceAll("-", "−");
  const ramp = h("span", { class: "ramp", style: `background: linear-gradient(to right, ${map.ramp.join(", ")});` });
  const balancingKey = rack.link.can_balance ? `Balancing${rack.balancing_cells ? `: ${rack.balancing_cells}` : ""}` : "";
  return [
    h("span", "key scale", scale ? [`≤ ${map.text(scale[0])}`, ramp, `≥ ${map.text(scale[1])}`] : "No values"),
    map.caption && values.includes(null) && key("", "Not learnt yet"),
    findings > 0 && key("flagged", count(findings, "finding")),
    map.kind === "cell" && balancingKey && key("balancing", balancingKey),
    !map.caption && key("beyond-alarm", capital(outside(alarm_low, alarm_high))),
    !map.caption && key("beyond-trip", `Trips ${outside(trip_low, trip_high)}`),
    masked > 0 && key("masked", `Masked: ${masked}`),
    key("alarmed", "Alarm"),
    key("stale", `No reading${stale ? `: ${stale}` : ""}`),
  ];
}

/**
 * Builds the tiles. They take one tab stop, and the arrow keys move among them.
 * @param {Rack} rack
 * @param {Kind} kind
 * @param {(tile: Tile | undefined) => void} point
 */
function tileGrid(rack, kind, point) {
  /** @type {Tile[]} */
  const tiles = [];
  const bmus = groups(rack.layout, kind);
  const rows = bmus.map((devices, b) => {
    const blocks = devices.map(({ device, numbers }, d) => {
      const nodes = numbers.map((number) => {
        const node = h("a", {
          href: curvesLink(rack.name, { [kind]: number }),
          tabindex: tiles.length ? -1 : "0",
          id: `${kind}-${number}`,
        });
        tiles.push({ node, number, device, bmu: b + 1, colour: "" });
        return node;
      });
      // A smaller device leaves a gap, so that tiles keep their size and columns.
      const style = `--tiles: ${Math.max(...bmus.map((other) => other[d]?.numbers.length ?? 0))};`;
      return h("div", { class: "device", "data-device": device, style }, h("span", "number", `D${device}`), nodes);
    });
    const label = h("span", "bmu-name", `BMU ${b + 1}`);
    return h("div", { class: "bmu", "data-bmu": b + 1, role: "group", "aria-label": `BMU ${b + 1}` }, label, h("div", "devices", blocks));
  });
  const at = (/** @type {EventTarget | null} */ target) => tiles.find((tile) => tile.node === target);
  const node = h("div", { class: "map", role: "group", "aria-label": `Every ${kind}; the arrow keys move among them` }, rows);
  node.onpointerover = (event) => at(event.target) && point(at(event.target));
  node.onpointerleave = () => point(at(document.activeElement));
  node.addEventListener("focusin", (event) => {
    for (const tile of tiles) setAttribute(tile.node, "tabindex", tile.node === event.target ? "0" : "-1");
    point(at(event.target));
  });
  node.onkeydown = (event) => {
    const from = at(event.target);
    const to = from && !event.altKey && !event.metaKey && neighbour(tiles, from, event.key);
    if (!to) return;
    event.preventDefault();
    to.node.focus();
  };
  return { node, tiles };
}

/** @param {Tile[]} tiles @param {Tile} from @param {string} key @returns {Tile | undefined} */
function neighbour(tiles, from, key) {
  const i = tiles.indexOf(from);
  if (key !== "ArrowUp" && key !== "ArrowDown") {
    return { ArrowLeft: tiles[i - 1], ArrowRight: tiles[i + 1], Home: tiles[0], End: tiles.at(-1) }[key];
  }
  // Rows wrap with the screen's width, so up and down go by position.
  const here = from.node.getBoundingClientRect();
  const ahead = key === "ArrowDown" ? tiles.slice(i + 1) : tiles.slice(0, i).reverse();
  return ahead.find(({ node }) => {
    const there = node.getBoundingClientRect();
    return Math.abs(there.top - here.top) > here.height / 2 && Math.abs(there.left - here.left) <= there.width * 0.6;
  });
}

// A sortable table of every cell, or every sensor.

import { rackPath } from "./api.js";
import { h, patch } from "./dom.js";
import { capital, fixed, median, minus, orderBy, scaled, sorted, title } from "./format.js";
import { groups } from "./layout.js";
import { poll } from "./live.js";
import { bandsOf, zoneOf } from "./maps.js";
import { curvesLink } from "./routes.js";
import { choice } from "./widgets.js";

/** @import {Kind} from "./layout.js" */
/** @import {Condition, Figure, Rack, RackView} from "./types.js" */

/** @typedef {{label: string, digits: number, values: Figure[]}} Column */

/** Rows keep their places this long, so that noise does not shuffle them while they are read. */
const resortMs = 5000;
const readingColumn = 3;

/** @param {Rack} rack @param {Kind} kind @param {Condition | null} condition @returns {Column[]} */
function columnsOf(rack, kind, condition) {
  const places = groups(rack.layout, kind)
    .flatMap((devices, b) => devices.flatMap(({ device, numbers }) => numbers.map((number) => ({ number, device, bmu: b + 1 }))))
    .sort((a, b) => a.number - b.number);
  const values = kind === "cell" ? rack.cells.map((c) => c.voltage_v) : rack.sensors.map((s) => s.temperature_c);
  const middle = median(sorted(values));
  const where = [
    { label: capital(kind), digits: 0, values: places.map((p) => p.number) },
    { label: "Device", digits: 0, values: places.map((p) => p.device) },
    { label: "BMU", digits: 0, values: places.map((p) => p.bmu) },
  ];
  if (kind === "sensor") {
    const apart = values.map((x) => minus(x, middle));
    return [...where, { label: "Temperature, °C", digits: 1, values }, { label: "From the median, °C", digits: 1, values: apart }];
  }
  const learnt = (/** @type {keyof import("./types.js").CellCondition} */ key) => values.map((_, i) => condition?.cells[i]?.[key] ?? null);
  return [
    ...where,
    { label: "Voltage, V", digits: 4, values },
    { label: "From the median, mV", digits: 1, values: values.map((x) => scaled(minus(x, middle), 1000)) },
    { label: "Resistance, mΩ", digits: 3, values: learnt("resistance_mohm") },
    { label: "Capacity, Ah", digits: 1, values: learnt("capacity_ah") },
    { label: "Charge offset, Ah", digits: 2, values: learnt("offset_ah") },
    { label: "Self-discharge, mA", digits: 1, values: learnt("leak_ma") },
  ];
}

/** @param {Rack} first @param {AbortSignal} signal @returns {RackView} */
export function cellsTab(first, signal) {
  const [switcher, head, body] = [h("div"), h("tr"), h("tbody")];
  let rack = first;
  /** @type {Kind} */
  let kind = "cell";
  /** @type {Condition | null} */
  let condition = null;
  let [sortedBy, descending, sortedAt] = [0, false, 0];
  /** @type {number[]} indices */
  let order = [];

  /** @param {number} column */
  function sort(column) {
    descending = column === sortedBy ? !descending : column >= readingColumn;
    [sortedBy, order] = [column, []];
    draw();
  }

  /** @param {Kind} chosen */
  function choose(chosen) {
    [kind, sortedBy, descending, order] = [chosen, 0, false, []];
    draw();
  }

  /** @param {number} i */
  function remarks(i) {
    const alarms = rack.alarms.filter((a) => a[kind] === i + 1).map((a) => title(a.code));
    return [...alarms, kind === "cell" && rack.cells[i].balancing && "Balancing"].filter(Boolean).join(" · ");
  }

  function draw() {
    const columns = columnsOf(rack, kind, condition);
    const due = Date.now() > sortedAt + resortMs && !body.matches(":hover, :focus-within");
    if (due || order.length !== columns[0].values.length) [order, sortedAt] = [orderBy(columns[sortedBy].values, descending), Date.now()];
    const direction = descending ? "descending" : "ascending";
    const heading = (/** @type {Column} */ { label }, /** @type {number} */ n) =>
      h(
        "th",
        { scope: "col", class: "number", "aria-sort": n === sortedBy && direction },
        h("button", { type: "button", class: "quiet", onclick: () => sort(n) }, label),
      );
    patch(head, columns.map(heading), h("th", { scope: "col" }, "Remarks"));
    const bands = bandsOf(rack, kind);
    const row = (/** @type {number} */ i) => {
      const figures = columns.map(({ values, digits }, n) => {
        const text = fixed(values[i], digits);
        const zone = n === readingColumn && zoneOf(values[i], bands);
        return h("td", `number ${zone || ""}`, n === 0 ? h("a", { href: curvesLink(rack.name, { [kind]: i + 1 }) }, text) : text);
      });
      return h("tr", {}, figures, h("td", {}, remarks(i)));
    };
    patch(body, order.map(row));
    /** @type {[Kind, string][]} */
    const kinds = [
      ["cell", "Cells"],
      ["sensor", "Sensors"],
    ];
    patch(switcher, rack.sensors.length > 0 && choice("What the table lists", kinds, kind, choose));
  }

  poll(
    () => `${rackPath(first.name)}/condition`,
    { every: 5000, signal },
    (answer) => {
      condition = answer;
    },
  );
  const table = h("div", "scroll", h("table", { id: "cells" }, h("thead", {}, head), body));
  return {
    node: h("section", "card", h("header", {}, h("h2", {}, "Readings"), h("span", "muted", "Press a heading to sort"), switcher), table),
    update(next) {
      rack = next;
      draw();
    },
  };
}

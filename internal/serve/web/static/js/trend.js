// The overview's small charts of the last minutes.

import { rackPath } from "./api.js";
import { chart } from "./chart.js";
import { h } from "./dom.js";
import { now, poll } from "./live.js";
import { rackLink } from "./routes.js";
import { card } from "./widgets.js";

const spanMs = 120_000;
const stepMs = 500;

/** @param {number} fromMs @param {number} toMs @param {number} step @param {string[]} series */
export function historyQuery(fromMs, toMs, step, series) {
  // Whole steps keep a moving chart from shimmering.
  const [from, to] = [Math.floor(fromMs / step), Math.ceil(toMs / step)].map((n) => new Date(n * step).toISOString());
  return new URLSearchParams({ from, to, step: `${step}ms`, series: series.join(",") });
}

/** @param {string} rackName @param {number} fromMs @param {number} toMs @param {number} step @param {string[]} series */
export function historyPath(rackName, fromMs, toMs, step, series) {
  return `${rackPath(rackName)}/history?${historyQuery(fromMs, toMs, step, series)}`;
}

/** @param {import("./types.js").Rack} rack @param {AbortSignal} signal */
export function trendCard(rack, signal) {
  const cells = { series: "low_cell", top: "high_cell", label: "Lowest to highest", tone: "first", band: true };
  const current = { series: "current", label: "Positive when charging", tone: "second", band: true, line: true };
  const charts = [
    chart({ title: "Cells", unit: "V", digits: 3, height: 150, leastSpan: 0.03, traces: [cells] }, signal),
    chart({ title: "Current", unit: "A", digits: 1, height: 150, leastSpan: 20, traces: [current] }, signal),
  ];
  const path = () => historyPath(rack.name, now() - spanMs, now(), stepMs, ["low_cell", "high_cell", "current"]);
  poll(path, { every: 2000, signal }, (history) => {
    if (history) for (const c of charts) c.show(history, now() - spanMs, now());
  });
  const more = h("a", { href: rackLink(rack.name, "history") }, "History");
  return card("The last two minutes", more, h("div", "duo", ...charts.map((c) => c.node)));
}

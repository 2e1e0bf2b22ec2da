// The path to the monitors: each node's figures, the ring, and how often readings arrive.

import { rackPath } from "./api.js";
import { h, patch, svg } from "./dom.js";
import { amount, capital, count, fixed, scaled, sorted, title } from "./format.js";
import { poll } from "./live.js";
import { card, empty, meter, pill, stat, table } from "./widgets.js";

/** @import {Figure, LinkNode, LinkQuality, Rack, RackView, Ring} from "./types.js" */

const recentAnswers = 10;

/** A share that is short of whole never prints as 100. @param {Figure} share */
const percent = (share) => (share == null ? null : Math.floor(share * 1e4 + 1e-9) / 100);

/** @param {Rack} first @param {AbortSignal} signal @returns {RackView} */
export function linkTab(first, signal) {
  const node = h("div", "stack");
  /** @type {LinkQuality[]} the latest last */
  let answers = [];
  let rack = first;
  const draw = () =>
    patch(node, answers.length && rack.state !== "unknown" ? content(rack, answers) : empty("The link's state is unknown."));
  poll(
    () => `${rackPath(first.name)}/link`,
    { every: 1000, signal },
    (answer) => {
      answers = answer ? [...answers.slice(-recentAnswers), answer] : [];
      draw();
    },
  );
  return {
    node,
    update(next) {
      rack = next;
      draw();
    },
  };
}

/** @param {Rack} rack @param {LinkQuality[]} answers */
function content(rack, answers) {
  const link = answers[answers.length - 1];
  const sum = (/** @type {"polls" | "delivered"} */ key) => link.nodes.reduce((total, n) => total + n[key], 0);
  const slowest = sorted(link.nodes.map((n) => (n.online ? n.latency_ms : null))).at(-1);
  const stats = [
    stat(`${title(link.kind)} link`, link.up ? "Up" : "Down", "", link.chip.toUpperCase()),
    stat("BMUs answering", String(link.nodes.filter((n) => n.online).length), `of ${rack.layout.bmus}`),
    stat("Delivery", fixed(percent(sum("polls") ? sum("delivered") / sum("polls") : null), 2), "%", `of ${count(sum("polls"), "poll")}`),
    stat("Latency", fixed(slowest, 1), "ms", "of the slowest BMU"),
    stat("Bad frames", String(link.bad_frames), "", "since the start"),
    stat("Port reopened", String(link.reopens), "", "since the start"),
  ];
  return [
    h("div", "stats", stats),
    link.detail && h("p", `callout edge-${link.up ? "ok" : "derate"}`, capital(link.detail)),
    link.ring && ringCard(link.ring, rack),
    h("div", "columns", card("Nodes", null, nodeTable(link, answers[0])), card("Time between readings", null, histogram(link))),
  ];
}

/** @param {LinkQuality} link @param {LinkQuality} earlier */
function nodeTable(link, earlier) {
  const radio = link.kind === "wireless";
  const gauge = (/** @type {Figure} */ share) =>
    h("span", "gauge", meter(share, share != null && share < 0.9 ? "derate" : ""), h("span", {}, amount(percent(share), 2, "%")));
  const row = (/** @type {LinkNode} */ n, /** @type {number} */ i) => {
    const before = earlier.nodes[i] ?? n;
    const polls = n.polls - before.polls;
    return [
      h("strong", {}, `BMU\u00a0${n.bmu}`),
      n.online ? pill("ok", "Online") : pill("trip", "Silent"),
      amount(n.online ? n.latency_ms : null, 1, "ms"),
      gauge(polls > 0 ? Math.min(1, (n.delivered - before.delivered) / polls) : null),
      amount(percent(n.polls ? n.delivered / n.polls : null), 2, "%"),
      ...(radio ? [gauge(n.online ? scaled(n.stability_pct, 0.01) : null)] : []),
    ];
  };
  const headings = ["Node", "State", "Latency#", "Recent delivery#", "Since the start#", ...(radio ? ["Path stability#"] : [])];
  return table(headings, link.nodes.map(row));
}

/** @param {LinkQuality} link */
function histogram({ refresh }) {
  const total = refresh.reduce((sum, b) => sum + b.count, 0);
  if (!total) return empty("No readings yet.");
  const rows = refresh.map((b, i) => {
    const label = b.up_to_ms == null ? `over ${refresh[i - 1].up_to_ms}` : `${refresh[i - 1]?.up_to_ms ?? 0} – ${b.up_to_ms}`;
    return h("div", "bucket", h("span", {}, `${label} ms`), meter(b.count / total), h("span", {}, b.count.toLocaleString("en")));
  });
  return [...rows, h("p", "note", "Gaps between new cell readings of each monitor, since the start.")];
}

/** @param {Ring} ring @param {Rack} rack */
function ringCard({ north, south, southbound }, { layout }) {
  const each = layout.device_cells.length;
  const devices = layout.bmus * each;
  const intact = north >= devices && south >= devices;
  // A cut is numbered by the device below it: 0 is the bridge.
  const cuts = intact ? [] : [...new Set([north, devices - south])].filter((cut) => cut >= 0 && cut <= devices);
  const upper = Math.ceil(layout.bmus / 2) * each;
  const pitch = 44;
  const width = Math.max(760, 190 + upper * pitch);
  const step = (width - 190) / upper;
  /** The chain leaves the bridge along the top and returns along the bottom. @param {number} d */
  const spot = (d) => (d <= upper + 0.5 ? { x: 130 + (d - 0.5) * step, y: 50 } : { x: 130 + (2 * upper - d + 0.5) * step, y: 130 });

  const boards = Array.from({ length: layout.bmus }, (_, b) => {
    const [a, z] = [spot(b * each + 1), spot((b + 1) * each)];
    const left = Math.min(a.x, z.x) - 18;
    return [
      svg("rect", { class: "box", x: left, y: a.y - 20, width: Math.abs(z.x - a.x) + 36, height: 40, rx: 9 }),
      svg("text", { x: (a.x + z.x) / 2, y: a.y < 90 ? 21 : 168 }, `BMU ${b + 1}`),
    ];
  });
  /** The direction from which a monitor is read. @param {number} i from 0 */
  const readFrom = (i) => {
    if (intact) return southbound ? "south" : "north";
    if (i < north) return "north";
    return i >= devices - south ? "south" : "lost";
  };
  const monitors = Array.from({ length: devices }, (_, i) => {
    const { x, y } = spot(i + 1);
    const way = readFrom(i);
    const shape =
      way === "south" ? svg("rect", { x: x - 11, y: y - 11, width: 22, height: 22, rx: 4 }) : svg("circle", { cx: x, cy: y, r: 12 });
    return svg("g", `monitor ${way}`, shape, svg("text", { x, y: y + 4 }, i + 1));
  });
  const marks = cuts.map((cut) => {
    const { x, y } = cut === upper && cut < devices ? { x: width - 20, y: 90 } : spot(cut + 0.5);
    return svg(
      "g",
      { class: "cut", transform: `translate(${x} ${y})` },
      svg("circle", { r: 10 }),
      svg("path", { d: "M-4-4l8 8M4-4l-8 8" }),
    );
  });
  const name = (/** @type {number} */ d) => (d < 1 || d > devices ? "the bridge" : `device ${d}`);
  const unreached = Math.max(0, devices - north - south);
  const verdict = intact
    ? "The ring is whole."
    : `Cut ${cuts.map((cut) => `between ${name(cut)} and ${name(cut + 1)}`).join(", and ")}. ` +
      (unreached ? `Out of reach: ${count(unreached, "device")}.` : "Every device is still read.");
  const drawing = svg(
    "svg",
    { class: "diagram ring", viewBox: `0 0 ${width} 178`, role: "img", "aria-label": verdict, style: `min-width: ${width * 0.75}px;` },
    boards.flat(),
    svg("rect", { class: "wire", x: 45, y: 50, width: width - 65, height: 80, rx: 18 }),
    svg("rect", { class: "box", x: 6, y: 72, width: 78, height: 36, rx: 7 }),
    svg("text", { class: "value", x: 45, y: 94 }, "Bridge"),
    monitors,
    marks,
  );
  const state = intact ? pill("ok", "Whole") : pill(unreached ? "trip" : "derate", "Cut");
  const key = "Round monitors are read from device 1 upward, and square ones from the far end.";
  return card("Ring", state, h("div", "scroll", drawing), h("p", {}, verdict, " ", h("span", "muted", key)));
}

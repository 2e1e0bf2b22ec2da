// The rack's power path, drawn from the contactors' feedback.

import { svg } from "./dom.js";
import { amount } from "./format.js";

/** @import {Contactor, Summary} from "./types.js" */

/** @param {Contactor} c */
function position({ closed, driven }) {
  if (closed == null) return "unknown";
  if (closed === driven) return closed ? "closed" : "open";
  return closed ? "closed, asked to open" : "open, asked to close";
}

/** @param {Contactor} c */
function tone({ closed, driven }) {
  if (closed == null) return "unknown";
  if (closed !== driven) return "trip";
  return closed ? "ok" : "idle";
}

/** @param {string} name @param {Contactor} c @param {number} x @param {number} y */
function contact(name, c, x, y) {
  return svg(
    "g",
    { class: `contact ${tone(c)}`, transform: `translate(${x} ${y})` },
    svg("path", { class: "blade", d: "M0 0H30", style: `rotate: ${c.closed === false ? -26 : 0}deg;` }),
    svg("circle", { r: 3 }),
    svg("circle", { r: 3, cx: 30 }),
    svg("text", { x: 200 - x, y: 17 }, `${name} `, svg("tspan", {}, position(c))),
  );
}

/** @param {Summary} rack */
export function contactorDiagram({ contactors: { plus, precharge, minus }, pack_v, bus_v }) {
  /** @param {number} x @param {string} name @param {string} volts */
  const side = (x, name, volts) => [
    svg("rect", { class: "box", x, y: 38, width: 78, height: 44, rx: 7 }),
    svg("text", { x: x + 39, y: 55 }, name),
    svg("text", { class: "value", x: x + 39, y: 72 }, volts),
  ];
  const label = `Plus ${position(plus)}, precharge ${position(precharge)}, minus ${position(minus)}`;
  return svg(
    "svg",
    { class: "diagram", viewBox: "0 0 400 124", role: "img", "aria-label": label },
    svg("path", { class: "wire", d: "M40 38V16H185M215 16H360V38M110 16V58H185M215 58H240M270 58H290V16M40 82V100H185M215 100H360V82" }),
    svg("rect", { class: "wire", x: 240, y: 53, width: 30, height: 10 }),
    side(1, "Battery", amount(pack_v, 1, "V")),
    side(321, "Bus", amount(bus_v, 1, "V")),
    contact("Plus", plus, 185, 16),
    contact("Precharge", precharge, 185, 58),
    contact("Minus", minus, 185, 100),
  );
}

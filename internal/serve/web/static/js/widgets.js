// Small pieces that several pages share. None says anything by colour alone.

import { h, svg } from "./dom.js";
import { dash, title } from "./format.js";
import { stateTone } from "./severity.js";

/** @import {Child} from "./dom.js" */
/** @import {Figure} from "./types.js" */

/** @type {Record<string, string>} */
const shapes = {
  ok: "M3.5 8.5l3 3 6-7",
  idle: "M6 4v8M10 4v8",
  busy: "M13 8a5 5 0 1 1-1.6-3.7M12 1.8v2.9H9.1",
  unknown: "M5.7 6a2.3 2.3 0 1 1 3.4 2c-.7.4-1.1.8-1.1 1.6M8 12.3v.1",
  notify: "M8 14A6 6 0 1 0 8 2a6 6 0 0 0 0 12zM8 7.5V11M8 5.2v.1",
  derate: "M8 2.2l6.3 11H1.7zM8 6.7v2.6M8 11.3v.1",
  trip: "M5.5 2h5L14 5.5v5L10.5 14h-5L2 10.5v-5zM8 5v3.4M8 10.8v.1",
  lockout: "M3.5 7.5h9v6h-9zM5.5 7.5V5a2.5 2.5 0 0 1 5 0v2.5",
  moon: "M13.5 9.5A5.8 5.8 0 0 1 6.5 2.5a5.8 5.8 0 1 0 7 7z",
  sun: "M8 10.7a2.7 2.7 0 1 0 0-5.4 2.7 2.7 0 0 0 0 5.4zM8 1.3v1.2M8 13.5v1.2M1.3 8h1.2M13.5 8h1.2M3.3 3.3l.8.8M11.9 11.9l.8.8M3.3 12.7l.8-.8M11.9 4.1l.8-.8",
  download: "M8 2.5v8M4.8 7.5L8 10.7l3.2-3.2M3 13.5h10",
  bolt: "M9 1.8L3.5 9H8l-1 5.2L12.5 7H8z",
  left: "M10 3.5L5.5 8l4.5 4.5",
  right: "M6 3.5L10.5 8 6 12.5",
  plus: "M8 3.5v9M3.5 8h9",
  minus: "M3.5 8h9",
};

/** @param {string} name */
export const icon = (name) => svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: shapes[name] }));

/** @param {string} tone also the icon's name @param {string} text */
export const pill = (tone, text) => h("span", `pill ${tone}`, icon(tone), text);

/** @param {string} state */
export const statePill = (state) => pill(stateTone(state), title(state));

/** @param {string} heading @param {Child} aside @param {...Child} content */
export const card = (heading, aside, ...content) => h("section", "card", h("header", {}, h("h2", {}, heading), aside), ...content);

/** @param {string} label @param {string} value @param {string} unit @param {...Child} notes */
export function stat(label, value, unit, ...notes) {
  const figure = h("div", "figure", value, value !== dash && unit && h("small", {}, ` ${unit}`));
  return h("div", "stat", h("div", "label", label), figure, h("div", "note", ...notes));
}

/** @param {Figure} share from 0 to 1 @param {string} [tone] */
export function meter(share, tone = "") {
  const width = Math.min(100, Math.max(0, (share ?? 0) * 100)).toFixed(1);
  const classes = `meter ${share == null ? "stale" : tone}`;
  return h("span", { class: classes, "aria-hidden": "true" }, h("span", { style: `width: ${width}%;` }));
}

/** @param {...Child} text */
export const empty = (...text) => h("p", "empty", ...text);

/** @param {[string, Child][]} rows */
export const facts = (rows) =>
  h(
    "dl",
    "facts",
    rows.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );

/** @param {string[]} headings a final "#" aligns a column as numbers @param {Child[][]} rows */
export function table(headings, rows) {
  const align = headings.map((text) => (text.endsWith("#") ? "number" : ""));
  const head = headings.map((text, i) => h("th", { scope: "col", class: align[i] }, text.replace(/#$/, "")));
  const body = rows.map((row) => h("tr", {}, ...row.map((cell, i) => h("td", align[i], cell))));
  return h("div", { class: "scroll", tabindex: "0" }, h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body)));
}

/**
 * A row of buttons of which one is pressed.
 * @template {string | number} T
 * @param {string} label
 * @param {[T, string][]} options
 * @param {T | null} chosen
 * @param {(value: T) => void} choose
 */
export function choice(label, options, chosen, choose) {
  const buttons = options.map(([value, text]) =>
    h("button", { type: "button", "aria-pressed": String(value === chosen), onclick: () => choose(value) }, text),
  );
  return h("div", { class: "choice", role: "group", "aria-label": label }, buttons);
}

/** @param {string} shape @param {string} label @param {() => void} onclick */
export const iconButton = (shape, label, onclick) =>
  h("button", { type: "button", class: "square", title: label, "aria-label": label, onclick }, icon(shape));

/** @param {string} label @param {HTMLElement} control */
export const field = (label, control) => h("label", "field", h("span", {}, label), control);

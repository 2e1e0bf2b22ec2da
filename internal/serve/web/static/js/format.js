// Turns figures into text. An unknown figure is always a dash, never a zero.

/** @import {Alarm, Figure, Place} from "./types.js" */

export const dash = "—";

/** @param {Figure | undefined} x @param {number} digits */
export function fixed(x, digits) {
  if (x == null) return dash;
  const text = Math.abs(x).toFixed(digits);
  return x < 0 && Number(text) !== 0 ? `−${text}` : text;
}

/** @param {Figure | undefined} x @param {number} digits @param {string} unit */
export const amount = (x, digits, unit) => (x == null ? dash : `${fixed(x, digits)}\u00a0${unit}`);

/** @param {Figure | undefined} x @param {number} digits @param {string} unit */
export const signed = (x, digits, unit) => (x != null && Number(x.toFixed(digits)) > 0 ? "+" : "") + amount(x, digits, unit);

/** @param {Figure | undefined} x @param {number} factor */
export const scaled = (x, factor) => (x == null ? null : x * factor);

/** @param {Figure | undefined} a @param {Figure | undefined} b */
export const minus = (a, b) => (a == null || b == null ? null : a - b);

/** @param {Figure} low @param {Figure} high @param {number} digits */
export const range = (low, high, digits) => (low == null ? dash : `${fixed(low, digits)} – ${fixed(high, digits)}`);

/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

/** @param {Figure} ms */
export function span(ms) {
  if (ms == null) return dash;
  if (ms < 1000) return `${Math.max(0, Math.round(ms))} ms`;
  const s = Math.floor(ms / 1000);
  if (s < 120) return `${s} s`;
  if (s < 7200) return `${Math.floor(s / 60)} min`;
  return s < 172_800 ? `${Math.floor(s / 3600)} h` : `${Math.floor(s / 86_400)} days`;
}

/**
 * The browser's local time, as 2026-03-01 13:00:05.123.
 * @param {number | string} time
 */
export function stamp(time) {
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 23).replace("T", " ");
}

/** @param {number | string} time */
export const clock = (time) => stamp(time).slice(11, 19);

/** The time of day, or the date if it is not today's. @param {number | string} time @param {number | string} present */
export function recent(time, present) {
  const date = stamp(time).slice(0, 10);
  return stamp(present).startsWith(date) ? clock(time) : date;
}

/** @type {Record<string, string>} */
const names = {
  "bmu-lost": "BMU lost",
  "adc-fault": "ADC fault",
  "adc-drift": "ADC drift",
  "mux-fault": "Multiplexer fault",
  "mux-stuck": "Multiplexer stuck",
  "balance-fet-stuck": "Balance FET stuck",
  bmu: "BMU",
  can: "CAN",
  chain: "Daisy chain",
};

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {string} code such as "cell-overvoltage" */
export const title = (code) => names[code] ?? capital(code.replaceAll("-", " "));

/** @param {Place & {code?: string, name?: string}} p */
export function place(p) {
  if (p.name && p.code) return p.name;
  if (p.code === "ring-broken") return p.device ? `above device ${p.device}` : "above the bridge";
  const parts = Object.entries({ cell: p.cell, sensor: p.sensor, device: p.device, BMU: p.bmu });
  return parts.flatMap(([name, number]) => (number ? [`${name}\u00a0${number}`] : [])).join(" · ");
}

/** @param {Alarm} alarm */
export function alarmFigures({ value, threshold, unit }) {
  if (!unit) return "";
  const digits = unit === "V" && Math.abs(threshold ?? 0) < 10 ? 3 : 1;
  const symbol = unit.replace(/^C/, "°C");
  return `${amount(value, digits, symbol)} against ${amount(threshold, digits, symbol)}`;
}

/** @param {Figure} amperes */
export function flow(amperes) {
  if (amperes == null) return "unknown";
  if (Math.abs(amperes) < 1) return "at rest";
  return amperes > 0 ? "charging" : "discharging";
}

/** @param {(Figure | undefined)[]} values @returns {number[]} the known ones, ascending */
export const sorted = (values) => values.filter((x) => x != null).sort((a, b) => a - b);

/** @param {number[]} ascending */
export function median(ascending) {
  const n = ascending.length;
  if (n === 0) return null;
  const middle = (n - 1) / 2;
  return (ascending[Math.floor(middle)] + ascending[Math.ceil(middle)]) / 2;
}

/** @param {string} text */
export const sentences = (text) => text.split(/(?<=\.) (?=[A-Z])/);

/** @param {Figure[]} values @param {boolean} descending @returns {number[]} their indices in order, the unknown ones last */
export function orderBy(values, descending) {
  const sign = descending ? -1 : 1;
  return [...values.keys()].sort(
    (i, j) => Number(values[i] == null) - Number(values[j] == null) || sign * (minus(values[i], values[j]) ?? 0),
  );
}

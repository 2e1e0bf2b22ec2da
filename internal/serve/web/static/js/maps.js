// What each heat map shows, and its colours.

import { amount, scaled, signed } from "./format.js";

/** @import {CellCondition, Condition, Figure, Rack} from "./types.js" */

// The ramp rises steadily in lightness, so it reads the same without hue. Amber and red are kept for values beyond a threshold.
const calm = ["#41708c", "#5f93a6", "#88b7bd", "#bcdcd6"];

/** The thresholds that hold for cells or sensors. @param {Rack} rack @param {import("./layout.js").Kind} kind */
export function bandsOf({ rating, current_a }, kind) {
  if (kind === "cell") return rating.cell_bands_v;
  return (current_a ?? 0) > rating.charging_above_a ? rating.charge_bands_c : rating.discharge_bands_c;
}

/** @param {Figure} value @param {import("./types.js").Bands} bands */
export function zoneOf(value, bands) {
  if (value == null) return "";
  const beyond = (/** @type {Figure} */ low, /** @type {Figure} */ high) =>
    (low != null && value <= low) || (high != null && value >= high);
  if (beyond(bands.trip_low, bands.trip_high)) return "beyond-trip";
  return beyond(bands.alarm_low, bands.alarm_high) ? "beyond-alarm" : "";
}

/**
 * @typedef {object} HeatMap
 * @property {string} label
 * @property {import("./layout.js").Kind} kind
 * @property {string[]} ramp
 * @property {number} step the scale's ends are multiples of this, at least four apart
 * @property {(x: Figure) => string} text
 * @property {(x: Figure) => string} difference
 * @property {(rack: Rack, condition: Condition | null) => Figure[]} values
 * @property {string} [caption] set for a map of what is learnt slowly
 */

/**
 * @param {string} label
 * @param {keyof CellCondition} key
 * @param {{step: number, digits: number, unit: string, caption: string}} form
 * @returns {HeatMap}
 */
function learnt(label, key, { step, digits, unit, caption }) {
  return {
    label,
    kind: "cell",
    ramp: calm,
    step,
    caption,
    text: (x) => amount(x, digits, unit),
    difference: (x) => signed(x, digits, unit),
    values: (rack, condition) => rack.cells.map((_, i) => condition?.cells[i]?.[key] ?? null),
  };
}

const resistance = { step: 0.02, digits: 3, unit: "mΩ", caption: "Each cell's resistance, learnt from changes in the current." };
const offset = {
  step: 0.5,
  digits: 2,
  unit: "Ah",
  caption: "The charge that each cell holds above the median cell, learnt near full and empty.",
};

/** @type {Record<string, HeatMap>} */
export const maps = {
  voltage: {
    label: "Voltage",
    kind: "cell",
    ramp: calm,
    step: 0.005,
    text: (x) => amount(x, 4, "V"),
    difference: (x) => signed(scaled(x, 1000), 1, "mV"),
    values: (rack) => rack.cells.map((c) => c.voltage_v),
  },
  temperature: {
    label: "Temperature",
    kind: "sensor",
    ramp: calm,
    step: 1,
    text: (x) => amount(x, 1, "°C"),
    difference: (x) => signed(x, 1, "°C"),
    values: (rack) => rack.sensors.map((s) => s.temperature_c),
  },
  balancing: learnt("Balancing", "offset_ah", offset),
  health: learnt("Health", "resistance_mohm", resistance),
  resistance: learnt("Resistance", "resistance_mohm", resistance),
  capacity: learnt("Capacity", "capacity_ah", {
    step: 2,
    digits: 1,
    unit: "Ah",
    caption: "Each cell's capacity, learnt between full and empty.",
  }),
  offset: learnt("Charge offset", "offset_ah", offset),
  leak: learnt("Self-discharge", "leak_ma", {
    step: 2,
    digits: 1,
    unit: "mA",
    caption: "Each cell's self-discharge beyond the median cell's, learnt over days.",
  }),
};

const shades = 40;

/** @param {string[]} ramp @param {number} share from 0 to 1; beyond either end is that end's colour */
export function shade(ramp, share) {
  const x = (Math.round(Math.min(1, Math.max(0, share)) * shades) / shades) * (ramp.length - 1);
  const i = Math.min(ramp.length - 2, Math.floor(x));
  const channel = (/** @type {number} */ at) => {
    const [a, b] = [ramp[i], ramp[i + 1]].map((hex) => Number.parseInt(hex.slice(at, at + 2), 16));
    return Math.round(a + (b - a) * (x - i));
  };
  return `rgb(${channel(1)}, ${channel(3)}, ${channel(5)})`;
}

/**
 * Chooses a scale's ends. It leaves out the outermost 2 % so that one bad cell
 * does not flatten the rest, and keeps the old ends while they fit, so that noise does not make the map flicker.
 * @param {number[]} ascending not empty
 * @param {number} step
 * @param {[number, number] | null} old
 * @returns {[number, number]}
 */
export function scaleFor(ascending, step, old) {
  const cut = Math.floor(ascending.length * 0.02);
  const [low, high] = [ascending[cut], ascending[ascending.length - 1 - cut]];
  let [from, to] = [Math.floor(low / step), Math.ceil(high / step)];
  while (to - from < 4) {
    if (low / step - from < to - high / step) from--;
    else to++;
  }
  const fits = old && old[0] <= low && high <= old[1] && old[1] - old[0] <= (to - from) * step * 1.6;
  return fits ? old : [from * step, to * step];
}

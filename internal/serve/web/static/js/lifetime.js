// The battery's life record.

import { h, patch } from "./dom.js";
import { amount, dash, fixed, scaled, span, stamp } from "./format.js";
import { card, facts, stat, table } from "./widgets.js";

/** @import {Figure, RackView} from "./types.js" */

/** @typedef {{beyond_c: Figure, time_s: Figure, charging_s: Figure, last: string | null}} Exposure */
/** @typedef {{value: Figure, at: string | null, first: Figure, first_at: string | null}} Trend */
/**
 * @typedef {Record<"manufactured" | "in_service" | "since" | "last_deep_discharge", string | null> &
 *   Record<"recorded_s" | "uncounted_s" | "charge_in_ah" | "charge_out_ah" | "energy_in_wh" | "energy_out_wh" |
 *     "equivalent_cycles" | "deep_discharges", Figure> &
 *   Record<"hot" | "cold", Exposure> &
 *   Record<"capacity_ah" | "resistance_mohm" | "self_discharge_pct" | "cell_self_discharge_pct" |
 *     "round_trip_efficiency_pct", Trend>} Lifetime
 */

/** @returns {RackView} */
export function lifetimeTab() {
  const [stats, cards] = [h("div", "stats"), h("div", "duo")];
  return {
    node: h("div", "stack", stats, cards),
    update({ lifetime: life }) {
      const lastDeep = life.last_deep_discharge ? `the last on ${day(life.last_deep_discharge)}` : "";
      patch(
        stats,
        stat("Equivalent cycles", fixed(life.equivalent_cycles, 1), "", "of the rated capacity"),
        stat("Energy in", fixed(scaled(life.energy_in_wh, 0.001), 1), "kWh", amount(life.charge_in_ah, 0, "Ah")),
        stat("Energy out", fixed(scaled(life.energy_out_wh, 0.001), 1), "kWh", amount(life.charge_out_ah, 0, "Ah")),
        stat("Deep discharges", fixed(life.deep_discharges, 0), "", lastDeep),
        stat("Remaining capacity", fixed(life.capacity_ah.value, 1), "Ah", measured(life.capacity_ah)),
        stat("Round-trip efficiency", fixed(life.round_trip_efficiency_pct.value, 1), "%", measured(life.round_trip_efficiency_pct)),
      );
      patch(
        cards,
        card("Ageing", null, ageing(life)),
        h("div", "stack", card("Extreme temperatures", null, temperatures(life)), card("Dates", null, dates(life))),
      );
    },
  };
}

/** @param {string | null} time */
const day = (time) => (time ? stamp(time).slice(0, 10) : dash);

/** @param {Trend} trend */
const measured = (trend) => (trend.value == null ? "not yet known" : `measured on ${day(trend.at)}`);

/** @param {Figure} seconds */
const lasting = (seconds) => (seconds === 0 ? "none" : span(scaled(seconds, 1000)));

/** @param {Lifetime} life */
function ageing(life) {
  /** @param {Figure} value @param {string | null} at @param {string} unit */
  const dated = (value, at, unit) => [amount(value, 1, unit), at && h("div", "note", day(at))];
  /** @param {string} name @param {Trend} trend @param {string} unit */
  const row = (name, trend, unit) => [
    name,
    trend.value == null ? h("span", "muted unbroken", "not yet known") : dated(trend.value, trend.at, unit),
    dated(trend.first, trend.first_at, unit),
  ];
  return table(
    ["Figure", "Latest#", "First#"],
    [
      row("Remaining capacity", life.capacity_ah, "Ah"),
      row("Ohmic resistance", life.resistance_mohm, "mΩ"),
      row("Round-trip efficiency", life.round_trip_efficiency_pct, "%"),
      row("Self-discharge in 30 days", life.self_discharge_pct, "%"),
      row("The worst cell's self-discharge, above the median", life.cell_self_discharge_pct, "%"),
    ],
  );
}

/** @param {Lifetime} life */
function temperatures(life) {
  /** @param {string} side @param {Exposure} x */
  const row = (side, x) => [`${side} ${amount(x.beyond_c, 0, "°C")}`, lasting(x.time_s), lasting(x.charging_s), day(x.last)];
  return table(["Temperature", "Time#", "While charging#", "Last#"], [row("Above", life.hot), row("Below", life.cold)]);
}

/** @param {Lifetime} life */
const dates = (life) =>
  facts([
    ["Manufactured", life.manufactured ?? "not given"],
    ["Put into service", life.in_service ?? "not given"],
    ["Record began", day(life.since)],
    ["Time recorded", lasting(life.recorded_s)],
    ["Of that, not counted", lasting(life.uncounted_s)],
  ]);

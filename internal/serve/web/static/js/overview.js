// A rack at a glance: its figures, heat maps, alarms, limits and contactors.

import { acknowledgeAll, alarmGroups } from "./alarms.js";
import { contactorDiagram } from "./contactors.js";
import { h, patch } from "./dom.js";
import { latestEvents } from "./events.js";
import { faultPanel } from "./faults.js";
import { amount, capital, fixed, flow, minus, place, range, scaled } from "./format.js";
import { heatMap } from "./heatmap.js";
import { live } from "./live.js";
import { curvesLink, rackLink } from "./routes.js";
import { trendCard } from "./trend.js";
import { card, empty, facts, meter, pill, stat } from "./widgets.js";

/** @import {Figure, Place, Rack, RackView, Summary} from "./types.js" */

/** @param {Rack} first @param {AbortSignal} signal @param {URLSearchParams} query @returns {RackView} */
export function overviewTab(first, signal, query) {
  const [stats, alarms, power] = [h("div", "stats"), h("div", { id: "alarms", class: "stack" }), h("div", "duo")];
  const map = heatMap(first, signal, ["voltage", "temperature", "balancing", "health"], query);
  const main = h("div", "stack", map.node, power, live.session?.history && trendCard(first, signal));
  const faults = live.session?.demo && faultPanel(first.name, signal);
  const side = h("div", "stack side", alarms, faults, live.session?.history && latestEvents(first.name, signal));
  return {
    node: h("div", "stack", stats, h("div", "columns", main, side)),
    update(rack) {
      patch(stats, figures(rack));
      patch(alarms, alarmCard(rack), cabinetCard(rack));
      patch(power, limitsCard(rack), contactorCard(rack));
      map.update(rack);
    },
  };
}

/** @param {Rack} rack */
function figures(rack) {
  const { extremes: e, estimate } = rack;
  const spread = scaled(minus(e.max_cell_v, e.min_cell_v), 1000);
  const unread = rack.cells.filter((c) => c.voltage_v == null).length;
  const sigma = estimate.sigma_pct == null ? "" : `± ${fixed(estimate.sigma_pct, 1)}`;
  const hottest = e.max_sensor && h("a", { href: curvesLink(rack.name, { sensor: e.max_sensor }) }, `sensor ${e.max_sensor}`);
  const mean = scaled(rack.voltage_v, 1 / rack.cells.length);
  return [
    stat("State of charge", fixed(rack.soc_pct, 1), `% ${sigma}`, meter(scaled(rack.soc_pct, 0.01))),
    stat("Power", fixed(scaled(rack.power_w, 1e-3), 1), "kW", `${amount(scaled(estimate.stored_wh, 1e-3), 0, "kWh")} stored`),
    stat("Current", fixed(rack.current_a, 1), "A", flow(rack.current_a)),
    stat(
      "Voltage",
      fixed(rack.voltage_v, 1),
      "V",
      unread ? `${unread} of ${rack.cells.length} cells unknown` : `${amount(mean, 3, "V")} a cell`,
    ),
    stat("Cell spread", fixed(spread, 1), "mV", spread != null && `${range(e.min_cell_v, e.max_cell_v, 3)} V`),
    stat("Hottest", fixed(e.max_temperature_c, 1), "°C", hottest, hottest && ` · coldest ${fixed(e.min_temperature_c, 1)}`),
  ];
}

const alarmsOfAGroup = 3;

/** @param {Summary} rack */
function alarmCard(rack) {
  const heading = rack.state === "unknown" && rack.alarms.length ? "Last known alarms" : "Alarms";
  const aside = [acknowledgeAll(rack), h("a", { href: rackLink(rack.name, "events") }, "Events")];
  return card(heading, aside, alarmGroups(rack, alarmsOfAGroup));
}

/** @param {Rack} rack */
function limitsCard(rack) {
  /** @param {string} label @param {Figure} limit @param {number} rated @param {Place & {reason: string}} cause @param {number} sign */
  const row = (label, limit, rated, cause, sign) => {
    const used = scaled(rack.current_a, sign);
    const where = place(cause);
    const bar = meter(scaled(limit, 1 / rated), "soft");
    if (used != null && used >= 1)
      bar.append(h("span", { class: "used", style: `width: ${Math.min(100, (100 * used) / rated).toFixed(1)}%;` }));
    return h(
      "div",
      "limit",
      h("div", "line", h("span", {}, label), h("span", {}, h("strong", {}, amount(limit, 0, "A")), h("span", "muted", ` of ${rated} A`))),
      bar,
      h(
        "div",
        "note",
        capital(cause.reason.replace("locked-out", "locked out")),
        where && [": ", h("a", { href: curvesLink(rack.name, cause) }, where)],
      ),
    );
  };
  return card(
    "Current limits",
    h("span", "muted", `within ${range(rack.discharge_voltage_v, rack.charge_voltage_v, 1)} V`),
    row("Charge", rack.charge_limit_a, rack.rating.max_charge_a, rack.charge_limit_by, 1),
    row("Discharge", rack.discharge_limit_a, rack.rating.max_discharge_a, rack.discharge_limit_by, -1),
  );
}

/** @param {Rack} rack */
function contactorCard(rack) {
  if (rack.monitor_only) return card("Contactors", null, empty("This rack has none. A trip zeroes the limits, and opens nothing."));
  const closed = rack.contactors.interlock_whole;
  const interlock = closed === false ? pill("trip", "Interlock open") : h("span", "muted", `interlock ${closed ? "closed" : "unknown"}`);
  return card("Contactors", interlock, contactorDiagram(rack));
}

/** What the rack has of an insulation monitor, a fan, a heater and masked sensors. @param {Rack} rack */
function cabinetCard({ insulation_ohm, fan, heater, sensors, alarms }) {
  const masked = sensors.filter((s) => s.masked).map((s) => s.sensor);
  const hasMonitor = insulation_ohm != null || alarms.some((a) => a.code.startsWith("insulation"));
  /** @type {[string, string | false][]} */
  const rows = [
    ["Insulation to earth", hasMonitor && amount(scaled(insulation_ohm, 1e-3), 0, "kΩ")],
    ["Fan", fan != null && (fan ? "On" : "Off")],
    ["Heater", heater != null && (heater ? "On" : "Off")],
    ["Masked sensors, not watched", masked.join(", ")],
  ];
  const present = rows.filter(([, value]) => value);
  return present.length > 0 && card("Cabinet", null, facts(present));
}

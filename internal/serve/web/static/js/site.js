// The site: totals, a card for each rack, and the program's own health.

import { bankCard } from "./bank.js";
import { h, patch } from "./dom.js";
import { amount, capital, count, fixed, flow, place, range, scaled, span, title } from "./format.js";
import { live, poll } from "./live.js";
import { rackLink } from "./routes.js";
import { alarmText, leadingAlarm, rackTone, unshelved, worstFirst } from "./severity.js";
import { card, empty, facts, icon, meter, pill, stat, statePill, table } from "./widgets.js";

/** @import {Bank, Figure, Health, Summary, View} from "./types.js" */

/** So many racks fit in the top bar. */
export const fewRacks = 6;
const mostCards = 24;

/** @param {AbortSignal} signal @returns {View} */
export function sitePage(signal) {
  const [totals, grid, racks, parts] = [h("div", "stats"), h("div"), h("div", "racks"), h("div")];
  poll(
    () => "health",
    { every: 3000, signal, allow: 503 },
    (health) => patch(parts, healthCard(health)),
  );
  return {
    node: h("div", "page", h("header", "heading", h("h1", {}, "Site")), totals, grid, racks, parts),
    update() {
      patch(totals, siteTotals(live.racks, live.banks));
      patch(grid, live.racks.length > fewRacks && rackGrid(live.racks));
      patch(racks, live.banks.map(bankCard), worstFirst(live.racks).slice(0, mostCards).map(rackCard));
    },
  };
}

/** @param {Summary[]} racks @param {Bank[]} banks */
function siteTotals(racks, banks) {
  /** A total is unknown if any rack's part of it is. @param {(rack: Summary) => Figure} part */
  const total = (part) => (racks.some((r) => part(r) == null) ? null : racks.reduce((sum, r) => sum + (part(r) ?? 0), 0));
  const kilo = (/** @type {(rack: Summary) => Figure} */ part) => scaled(total(part), 1e-3);
  const connected = total((r) => (r.state === "unknown" ? null : Number(r.state === "connected")));
  const alarms = total((r) => (r.state === "unknown" ? null : unshelved(r).length));
  const racksWithAlarms = racks.filter((r) => unshelved(r).length).length;
  const power = kilo((r) => r.power_w);
  const stored = kilo((r) => r.estimate.stored_wh);
  const room = kilo((r) => r.estimate.room_wh);
  /** A rack in a bank may use only its part of the bank's limit. @param {Summary} rack @param {"charge" | "discharge"} way */
  const allowed = (rack, way) => {
    const bank = banks.find((b) => b.racks.includes(rack.name));
    if (!bank) return rack.estimate[`${way}_power_w`];
    return bank.voltage_v == null ? null : scaled(bank[`${way}_limit_a`], bank.voltage_v / bank.racks.length);
  };
  const [charge, discharge] = [kilo((r) => allowed(r, "charge")), kilo((r) => allowed(r, "discharge"))];
  return [
    stat("Racks connected", fixed(connected, 0), `of ${racks.length}`),
    stat("Power", fixed(power, 1), "kW", flow(total((r) => r.current_a))),
    stat("Stored energy", fixed(stored, 0), "kWh", `room for ${amount(room, 0, "kWh")}`),
    stat("May charge at", fixed(charge, 0), "kW", "within the limits"),
    stat("May discharge at", fixed(discharge, 0), "kW", "within the limits"),
    stat("Alarms", fixed(alarms, 0), "", alarms ? `on ${count(racksWithAlarms, "rack")}` : ""),
  ];
}

/** Every rack, each in its own place. @param {Summary[]} racks */
function rackGrid(racks) {
  const chips = racks.map((rack) => {
    const [tone, alarm] = [rackTone(rack), leadingAlarm(rack)];
    const words = [`${rack.name}: ${rack.state}`, alarm && alarmText(alarm)].filter(Boolean).join(". ");
    return h("a", { class: `chip ${tone}`, href: rackLink(rack.name), title: words, "aria-label": words }, icon(tone), rack.name);
  });
  const note = racks.length > mostCards && h("span", "muted", `The ${mostCards} that most need attention have a card below.`);
  return card("Racks", note, h("div", "chips", chips));
}

/** @param {Summary} rack */
function rackCard(rack) {
  const [e, alarms, worst] = [rack.extremes, unshelved(rack), leadingAlarm(rack)];
  const summary = worst
    ? [icon(worst.level), h("span", {}, h("strong", {}, title(worst.code)), " ", place(worst))]
    : [rack.state === "unknown" ? "Alarms unknown" : "No alarms"];
  return h(
    "a",
    { class: `card rack-card edge-${rackTone(rack)}`, href: rackLink(rack.name), "data-key": rack.name },
    h("header", {}, h("h2", {}, rack.name), rack.emulated && h("span", "tag", "Emulated"), statePill(rack.state)),
    h(
      "div",
      "pair",
      stat("Charge", fixed(rack.soc_pct, 1), "%", meter(scaled(rack.soc_pct, 0.01))),
      stat("Power", fixed(scaled(rack.power_w, 1e-3), 1), "kW", flow(rack.current_a)),
    ),
    facts([
      ["Voltage", amount(rack.voltage_v, 1, "V")],
      ["Current", amount(rack.current_a, 1, "A")],
      ["Cells, V", range(e.min_cell_v, e.max_cell_v, 3)],
      ["Temperatures, °C", range(e.min_temperature_c, e.max_temperature_c, 1)],
      ["Charge / discharge limit", `${fixed(rack.charge_limit_a, 0)} / ${amount(rack.discharge_limit_a, 0, "A")}`],
    ]),
    h("div", `worst ${worst?.level ?? ""}`, summary, alarms.length > 1 && h("span", "more", `+${alarms.length - 1}`)),
  );
}

/** @param {Health | null} health */
function healthCard(health) {
  if (!health) return card("Controller", null, empty("Unknown."));
  const rows = health.parts.map((p) => [p.part, p.ok ? pill("ok", "Working") : pill("trip", "Failing"), capital(p.detail ?? "")]);
  return card("Controller", h("span", "muted", `up for ${span(health.uptime_s * 1000)}`), table(["Part", "State", "Detail"], rows));
}

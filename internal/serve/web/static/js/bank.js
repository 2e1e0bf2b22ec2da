// A bank's page: the bus, each rack's share, and why a rack is out.

import { bankPath } from "./api.js";
import { chart } from "./chart.js";
import { bankButtons } from "./commands.js";
import { h, patch } from "./dom.js";
import { amount, capital, count, fixed, flow, place, range, scaled, title } from "./format.js";
import { live, now, poll } from "./live.js";
import { bankLink, rackLink } from "./routes.js";
import { stateTone } from "./severity.js";
import { historyQuery } from "./trend.js";
import { card, facts, meter, pill, stat, statePill, table } from "./widgets.js";

/** @import {Bank, Figure, Member, View} from "./types.js" */

/** @param {string} name @param {AbortSignal} signal @returns {View} */
export function bankPage(name, signal) {
  const [heading, commands] = [h("div", "name"), h("div", { class: "buttons", role: "group", "aria-label": "Commands" })];
  const [stats, bus, racks] = [h("div", "stats"), h("div"), h("div", { id: "members" })];
  const trend = live.session?.history && trendCard(name, signal);
  return {
    node: h("div", "page", h("header", "heading", heading, commands), stats, bus, racks, trend),
    update() {
      const bank = live.banks.find((b) => b.name === name);
      if (!bank) return;
      patch(
        heading,
        h("h1", {}, bank.name),
        h("span", { id: "state" }, statePill(bank.state)),
        bank.emulated && h("span", "tag", "Emulated"),
        h("span", "muted", `${count(bank.racks.length, "rack")} in parallel`),
      );
      patch(commands, bankButtons(bank));
      patch(stats, figures(bank));
      patch(bus, busCard(bank));
      patch(racks, membersCard(bank));
    },
  };
}

/** The site's card for a bank. @param {Bank} bank */
export function bankCard(bank) {
  return h(
    "a",
    { class: `card rack-card edge-${stateTone(bank.state)}`, href: bankLink(bank.name), "data-key": bank.name },
    h("header", {}, h("h2", {}, bank.name), h("span", "tag", "Bank"), statePill(bank.state)),
    h(
      "div",
      "pair",
      stat("Charge", fixed(bank.soc_pct, 1), "%", meter(scaled(bank.soc_pct, 0.01))),
      stat("Power", fixed(scaled(bank.power_w, 1e-3), 1), "kW", flow(bank.current_a)),
    ),
    facts([
      ["Racks connected", `${fixed(bank.connected, 0)} of ${bank.racks.length}`],
      ["Bus", amount(bank.bus_v, 1, "V")],
      ["Current", amount(bank.current_a, 1, "A")],
      ["Cells, V", range(bank.extremes.min_cell_v, bank.extremes.max_cell_v, 3)],
      ["Charge / discharge limit", `${fixed(bank.charge_limit_a, 0)} / ${amount(bank.discharge_limit_a, 0, "A")}`],
    ]),
  );
}

/** @param {Bank} bank */
function figures(bank) {
  return [
    stat("Racks connected", fixed(bank.connected, 0), `of ${bank.racks.length}`, amount(bank.capacity_ah, 0, "Ah")),
    stat("State of charge", fixed(bank.soc_pct, 1), "%", meter(scaled(bank.soc_pct, 0.01))),
    stat("Power", fixed(scaled(bank.power_w, 1e-3), 1), "kW", `${amount(scaled(bank.stored_wh, 1e-3), 0, "kWh")} stored`),
    stat("Current", fixed(bank.current_a, 1), "A", flow(bank.current_a)),
    stat("Charge limit", fixed(bank.charge_limit_a, 0), "A", cause(bank.charge_limit_by)),
    stat("Discharge limit", fixed(bank.discharge_limit_a, 0), "A", cause(bank.discharge_limit_by)),
  ];
}

/** @param {Bank["charge_limit_by"]} by */
function cause(by) {
  const where = [by.rack, place(by)].filter(Boolean).join(", ");
  const worthNaming = where && by.reason !== "rated current";
  return worthNaming ? `${by.reason}: ${where}` : by.reason;
}

/** @type {Record<string, [string, string]>} the tone and the words for each reason to be out */
const outs = {
  "not-ready": ["busy", "Not ready"],
  disconnected: ["idle", "Disconnected"],
  asleep: ["idle", "Asleep"],
  voltage: ["notify", "Voltage differs"],
  waiting: ["busy", "Waiting"],
  joining: ["busy", "Joining"],
};

/** @param {Member} member @returns {[string, string]} */
const standing = (member) => outs[member.out ?? ""] ?? [stateTone(member.state), title(member.state)];

/** The bus as a bar, from which each rack hangs by its switch. @param {Bank} bank */
function busCard(bank) {
  const branches = bank.members.map((m) => {
    const position = m.state === "unknown" ? "unknown" : m.connected ? "closed" : "open";
    return h(
      "a",
      { class: `branch ${position} ${standing(m)[0]}`, href: rackLink(m.name), "data-key": m.name, title: `${m.name}: ${position}` },
      h("span", "switch"),
      h(
        "span",
        "string",
        h("strong", {}, m.name),
        h("span", {}, m.connected ? amount(m.current_a, 1, "A") : standing(m)[1]),
        meter(scaled(m.soc_pct, 0.01)),
      ),
    );
  });
  const window = `the inverter keeps within ${range(bank.discharge_voltage_v, bank.charge_voltage_v, 1)} V`;
  return card(`DC bus at ${amount(bank.bus_v, 1, "V")}`, h("span", "muted", window), h("div", "bus", branches));
}

/** @param {Figure} percent */
const shareGauge = (percent) => percent != null && h("span", "gauge", amount(percent, 0, "%"), meter(percent / 100));

/** @param {Bank} bank */
function membersCard(bank) {
  const rows = bank.members.map((m) => [
    h("a", { href: rackLink(m.name) }, m.name),
    pill(...standing(m)),
    amount(m.soc_pct, 1, "%"),
    amount(m.voltage_v, 1, "V"),
    amount(m.current_a, 1, "A"),
    `${fixed(m.charge_limit_a, 0)}\u00a0/\u00a0${amount(m.discharge_limit_a, 0, "A")}`,
    m.detail ? `${capital(m.detail)}.` : shareGauge(m.share_pct),
  ]);
  const headings = ["Rack", "State", "SoC#", "Voltage#", "Current#", "Charge / discharge limit#", "Share, or why it is out"];
  return card("Racks", null, table(headings, rows));
}

/** @param {string} name @param {AbortSignal} signal */
function trendCard(name, signal) {
  const [spanMs, stepMs] = [300_000, 1000];
  const current = [
    { series: "current", label: "Positive when charging", tone: "second", band: true, line: true },
    { series: "charge_limit", label: "Charge limit", tone: "band", line: true, dashed: true },
    { series: "discharge_limit", label: "Discharge limit", tone: "band", line: true, dashed: true, sign: -1 },
  ];
  const bus = [{ series: "bus", label: "Measured by the racks", tone: "first", line: true }];
  const charts = [
    chart({ title: "Current", unit: "A", digits: 1, height: 180, leastSpan: 20, traces: current }, signal),
    chart({ title: "Bus", unit: "V", digits: 1, height: 180, leastSpan: 10, traces: bus }, signal),
  ];
  const series = [...current, ...bus].map((trace) => trace.series);
  const path = () => `${bankPath(name)}/history?${historyQuery(now() - spanMs, now(), stepMs, series)}`;
  poll(path, { every: 2000, signal }, (history) => {
    if (history) for (const c of charts) c.show(history, now() - spanMs, now());
  });
  return card("The last five minutes", null, h("div", "duo", ...charts.map((c) => c.node)));
}

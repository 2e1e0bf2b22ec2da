// A cell's or a sensor's history against the rack's band, with the events on it.

import { explain, json, pause, rackPath } from "./api.js";
import { chart } from "./chart.js";
import { h, patch } from "./dom.js";
import { entryRow } from "./events.js";
import { exportDialog } from "./export.js";
import { amount, capital, fixed, median, minus, place, scaled, signed, sorted, span, stamp } from "./format.js";
import { locate } from "./layout.js";
import { live, now, poll } from "./live.js";
import { rackLink, timeIn } from "./routes.js";
import { rank } from "./severity.js";
import { historyPath } from "./trend.js";
import { card, choice, empty, field, icon, iconButton, stat } from "./widgets.js";

/** @import {ChartSpec} from "./chart.js" */
/** @import {CellCondition, History, JournalEntry, Rack, RackView} from "./types.js" */

const [second, minute, hour, day] = [1000, 60_000, 3_600_000, 86_400_000];
const [shortest, longest] = [2 * second, 365 * day];
const latestTimeMs = 2 ** 45;
const maxPoints = 1500;
const steps = [100, 200, 500, ...[1, 2, 5, 10, 30].map((n) => n * second), ...[1, 2, 5, 10, 30, 60, 180, 360].map((n) => n * minute)];

/** @type {[number, string][]} */
const presets = [
  [minute, "1 min"],
  [10 * minute, "10 min"],
  [hour, "1 h"],
  [day, "24 h"],
  [7 * day, "7 d"],
  [30 * day, "30 d"],
  [longest, "1 y"],
];

/** @param {Rack} first @param {AbortSignal} signal @param {URLSearchParams} query @returns {RackView} */
export function historyTab(first, signal, query) {
  const integerParam = (/** @type {string} */ key, /** @type {number} */ most) => {
    const n = Number(query.get(key));
    return Number.isInteger(n) && n >= 1 && n <= most ? n : 0;
  };
  const cell = integerParam("cell", first.cells.length);
  const sensor = integerParam("sensor", first.sensors.length);
  const at = timeIn(query);
  let length = Math.max(shortest, integerParam("span", longest) || (at ? minute : 10 * minute));
  /** The end of the view, or 0 while it follows the present. */
  let end = integerParam("to", latestTimeMs) || (at && at + length / 2);
  let loading = new AbortController();
  /** @type {CellCondition | undefined} */
  let learnt;

  const [stats, controls, status, events] = [h("div", "stats"), h("div", "controls"), h("p", "note"), h("div")];
  const specs = chartSpecs(first, cell, sensor);
  const charts = specs.map((spec) => chart({ ...spec, onZoom: (from, to) => move(to - from, to) }, signal));
  const series = specs.flatMap(seriesIn);
  const link = (/** @type {object} */ change) => rackLink(first.name, "history", { cell, sensor, at, span: length, to: end, ...change });

  /** @param {number} newLength @param {number} newEnd */
  function move(newLength, newEnd) {
    length = Math.round(Math.min(longest, Math.max(shortest, newLength)));
    end = newEnd > now() ? 0 : Math.round(newEnd);
    history.replaceState(null, "", link(end ? {} : { at: 0 }));
    follow();
  }

  /** Zooms about the middle, or about the present while following it. @param {number} factor */
  const zoom = (factor) => move(length * factor, end && end + (length * (factor - 1)) / 2);

  function drawControls() {
    const to = () => end || now();
    patch(
      controls,
      h(
        "div",
        "scroll",
        choice("Up to the present", presets, end ? null : length, (preset) => move(preset, 0)),
      ),
      h(
        "div",
        "buttons",
        iconButton("left", "Earlier", () => move(length, to() - length / 2)),
        iconButton("right", "Later", () => move(length, to() + length / 2)),
        iconButton("plus", "Zoom in", () => zoom(0.5)),
        iconButton("minus", "Zoom out", () => zoom(2)),
        h(
          "button",
          { type: "button", id: "export", onclick: () => exportDialog(first.name, to() - length, to()) },
          icon("download"),
          "Export",
        ),
      ),
    );
  }

  async function follow() {
    loading.abort();
    loading = new AbortController();
    const stop = AbortSignal.any([signal, loading.signal]);
    drawControls();
    while (!stop.aborted) {
      const to = end || now();
      const step = steps.find((s) => length / s <= maxPoints) ?? day;
      const loaded = live.status === "live" && !document.hidden && (await load(to - length, to, step, stop));
      // A stretch that lies well in the past does not change.
      if (loaded && end && now() > end + 5 * second) return;
      await pause(loaded ? Math.min(minute, Math.max(second, 4 * step)) : second, stop);
    }
  }

  /** @param {number} from @param {number} to @param {number} step @param {AbortSignal} stop */
  async function load(from, to, step, stop) {
    const within = new URLSearchParams({ rack: first.name, from: new Date(from).toISOString(), to: new Date(to).toISOString() });
    try {
      /** @type {[History, {events: JournalEntry[]}]} */
      const [past, journal] = await Promise.all([
        json(historyPath(first.name, from, to, step, series), { signal: stop }),
        json(`events?${within}`, { signal: stop }),
      ]);
      for (const c of charts) c.show(past, from, to, eventMarks(journal.events));
      const each =
        past.step_ms > 100 ? `A point is the mean of ${span(past.step_ms)}, shaded from its lowest to its highest value.` : "Full rate.";
      const [lost] = past.damaged;
      const damage = lost && h("span", "problem", ` Damaged history shows as a gap, first at ${stamp(lost.from).slice(0, 19)}.`);
      patch(status, `${stamp(from).slice(0, 19)} to ${stamp(to).slice(0, 19)}. ${each} Drag across a chart to zoom.`, damage);
      const rows = journal.events.map((e) => entryRow(e, false));
      patch(
        events,
        card(
          rows.length >= 100 ? "The latest events in view" : "Events in view",
          null,
          rows.length ? h("div", "journal", rows) : empty("None."),
        ),
      );
      return true;
    } catch (error) {
      if (!stop.aborted) patch(status, h("span", "problem", capital(explain(error))));
      return false;
    }
  }

  /** @param {"cell" | "sensor"} kind @param {number} value @param {number} max */
  function picker(kind, value, max) {
    const input = h("input", { type: "number", name: kind, min: 1, max, value: value || "", placeholder: `1–${max}` });
    input.onchange = () => input.reportValidity() && location.assign(link({ [kind]: input.value, ...(!end && { at: 0 }) }));
    return max > 0 && field(capital(kind), input);
  }

  if (cell) {
    poll(
      () => `${rackPath(first.name)}/condition`,
      { every: 10_000, signal },
      (condition) => {
        learnt = condition?.cells[cell - 1];
      },
    );
  }
  const kind = cell ? "cell" : "sensor";
  const number = cell || sensor;
  const subject = number ? { [kind]: number, ...locate(first.layout, kind, number) } : {};
  const pickers = h("div", "pickers", picker("cell", cell, first.cells.length), picker("sensor", sensor, first.sensors.length));
  const plots = h("section", "card", controls, ...charts.map((c) => c.node), status);
  if (live.session?.history) follow();
  else plots.replaceChildren(empty("This controller keeps no history."));
  return {
    node: h(
      "div",
      "stack",
      h("div", "heading", h("h2", { id: "subject" }, capital(place(subject)) || "The whole rack"), pickers),
      stats,
      plots,
      events,
    ),
    update: (rack) => patch(stats, cell > 0 && cellFigures(rack, cell, learnt), sensor > 0 && !cell && sensorFigures(rack, sensor)),
  };
}

/** @param {Rack} rack @param {number} number @param {CellCondition} [learnt] */
function cellFigures(rack, number, learnt) {
  const { voltage_v, age_ms, balancing } = rack.cells[number - 1];
  const middle = median(sorted(rack.cells.map((c) => c.voltage_v)));
  const note = (/** @type {unknown} */ value, /** @type {string} */ text) => (value == null ? "not learnt yet" : text);
  return [
    stat(
      "Voltage now",
      fixed(voltage_v, 4),
      "V",
      voltage_v == null ? "no valid reading" : `${span(age_ms)} old`,
      balancing && " · balancing",
    ),
    stat("From the median", signed(scaled(minus(voltage_v, middle), 1000), 1, "").trim(), "mV", `of ${amount(middle, 4, "V")}`),
    stat("Resistance", fixed(learnt?.resistance_mohm, 3), "mΩ", note(learnt?.resistance_mohm, "")),
    stat("Capacity", fixed(learnt?.capacity_ah, 1), "Ah", note(learnt?.capacity_ah, `rated ${rack.rating.capacity_ah} Ah`)),
    stat("Charge offset", fixed(learnt?.offset_ah, 2), "Ah", note(learnt?.offset_ah, "above the median cell")),
    stat("Self-discharge", fixed(learnt?.leak_ma, 1), "mA", note(learnt?.leak_ma, "beyond the median cell")),
  ];
}

/** @param {Rack} rack @param {number} number */
function sensorFigures(rack, number) {
  const { temperature_c, age_ms } = rack.sensors[number - 1];
  const middle = median(sorted(rack.sensors.map((s) => s.temperature_c)));
  return [
    stat("Temperature now", fixed(temperature_c, 1), "°C", temperature_c == null ? "no valid reading" : `${span(age_ms)} old`),
    stat("From the median", signed(minus(temperature_c, middle), 1, "").trim(), "°C", `of ${amount(middle, 1, "°C")}`),
  ];
}

/** @param {Rack} rack @param {number} cell @param {number} sensor @returns {ChartSpec[]} */
export function chartSpecs({ rating, sensors }, cell, sensor) {
  const bands = { cell: { series: "low_cell", top: "high_cell" }, sensor: { series: "coldest", top: "hottest" } };
  /** @param {"cell" | "sensor"} kind @param {number} number */
  const against = (kind, number) => [
    { ...bands[kind], label: `All ${kind}s`, tone: number ? "band" : "first", band: true },
    ...(number ? [{ series: `${kind}${number}`, label: `${capital(kind)} ${number}`, tone: "first", band: true, line: true }] : []),
  ];
  const rules = [rating.cell_max_v, rating.cell_min_v].map((value) => ({ value, label: `trips at ${value} V` }));
  const voltage = { title: "Voltage", unit: "V", digits: 4, height: 260, leastSpan: 0.02, traces: against("cell", cell), rules };
  const heat = { title: "Temperature", unit: "°C", digits: 1, height: sensor ? 260 : 160, leastSpan: 4, traces: against("sensor", sensor) };
  const currents = [
    { series: "charge_limit", label: "Charge limit", tone: "muted", line: true, dashed: true },
    { series: "discharge_limit", label: "Discharge limit", tone: "muted", line: true, dashed: true, sign: -1 },
    { series: "current", label: "Current", tone: "second", band: true, line: true },
  ];
  const current = { title: "Current", unit: "A", digits: 1, height: 170, leastSpan: 10, traces: currents };
  const estimate = [{ series: "soc", label: "Estimate", tone: "accent", line: true }];
  const charge = { title: "State of charge", unit: "%", digits: 1, height: 140, leastSpan: 2, traces: estimate };
  if (!sensors.length) return [voltage, current, charge];
  return sensor && !cell ? [heat, current, { ...voltage, height: 160 }, charge] : [voltage, current, heat, charge];
}

/** @param {ChartSpec} spec */
export const seriesIn = (spec) => spec.traces.flatMap((t) => (t.top ? [t.series, t.top] : t.series));

/** The lines that stand for events, with alarms drawn over the rest. @param {JournalEntry[]} events */
export function eventMarks(events) {
  const marks = events.map(({ time, kind, alarm }) => ({
    ms: Date.parse(time),
    tone: kind === "alarm-raised" && alarm ? alarm.level : "muted",
  }));
  return marks.sort((a, b) => rank(a.tone) - rank(b.tone));
}

// A trip's own page: its first cause, what to do, and the minutes around it on one time axis.

import { attendButton, steps } from "./alarms.js";
import { explain, json, pause } from "./api.js";
import { chart } from "./chart.js";
import { h, patch } from "./dom.js";
import { tripAlarms, tripEnd, tripStart } from "./episode.js";
import { entryRow } from "./events.js";
import { alarmFigures, capital, count, place, signed, span, stamp, title } from "./format.js";
import { chartSpecs, eventMarks, seriesIn } from "./history.js";
import { live, now } from "./live.js";
import { rackLink, timeIn } from "./routes.js";
import { savePage } from "./save.js";
import { alarmText, escalation, wayBack } from "./severity.js";
import { historyPath } from "./trend.js";
import { card, choice, empty, icon, pill } from "./widgets.js";

/** @import {ChartSpec} from "./chart.js" */
/** @import {Alarm, History, JournalEntry, Rack, RackView} from "./types.js" */

/** @typedef {{code: string, means: string, advice: string}} AlarmType */
/** @typedef {{start: JournalEntry, end?: JournalEntry, events: JournalEntry[]} & ReturnType<typeof tripAlarms>} Trip */

const [beforeMs, afterMs, keptMs, sampleMs] = [120_000, 60_000, 30_000, 100];
/** A link may bear the time of the first cause, which can be this much older than the trip. */
const causeLeadsMs = 10_000;
const mostEvents = 1000;
const mostFollowers = 8;

/** @type {[number, string][]} how far the view reaches to either side */
const reaches = [
  [5000, "± 5 s"],
  [keptMs, "± 30 s"],
  [beforeMs, "All"],
];

const iso = (/** @type {number} */ ms) => new Date(ms).toISOString();

/** @param {string} rack @param {number} at 0 for the latest @param {AbortSignal} signal @returns {Promise<Trip | undefined>} */
async function findTrip(rack, at, signal) {
  /** @param {Record<string, string>} query @returns {Promise<JournalEntry[]>} */
  const journal = async (query) =>
    (await json(`events?${new URLSearchParams({ rack, limit: `${mostEvents}`, ...query })}`, { signal })).events;
  const start = tripStart(await journal({ kind: "state", ...(at > 0 && { to: iso(at + sampleMs) }) }));
  if (!start) return;
  const ms = Date.parse(start.time);
  // The journal gives the newest of a range, so a flood of later alarms must not share a query with the first.
  const edges = [ms - beforeMs, ms + 1, ms + afterMs].map(iso);
  const [later, upTo, after] = await Promise.all([
    journal({ kind: "state", from: start.time }),
    journal({ from: edges[0], to: edges[1] }),
    journal({ from: edges[1], to: edges[2] }),
  ]);
  const events = [...after, ...upTo];
  const end = tripEnd(start, events) ?? tripEnd(start, later);
  return { start, end, events, ...tripAlarms(start, end, events) };
}

/** The trip that stood at a time, or one that came just after it. @param {string} rack @param {number} at @param {AbortSignal} signal */
async function tripNear(rack, at, signal) {
  const last = await findTrip(rack, at, signal);
  const stood = last && (!last.end || Date.parse(last.end.time) >= at);
  return stood ? last : findTrip(rack, at + causeLeadsMs, signal);
}

/** The curves around a moment. Once they have expired, the minute that is kept for good. */
async function loadCurves(
  /** @type {string} */ rack,
  /** @type {number} */ ms,
  /** @type {ChartSpec[]} */ specs,
  /** @type {AbortSignal} */ signal,
) {
  /** @param {number} from @param {number} to @returns {Promise<History[]>} */
  const load = (from, to) => Promise.all(specs.map((spec) => json(historyPath(rack, from, to, sampleMs, seriesIn(spec)), { signal })));
  const whole = await load(ms - beforeMs, ms + afterMs);
  return whole.some((curves) => curves.step_ms > 0) ? load(ms - keptMs + sampleMs, ms + keptMs - sampleMs) : whole;
}

/** @param {Rack} rack @param {Trip} trip @returns {ChartSpec[]} */
function tripSpecs(rack, { cause, followed }) {
  const placed = [cause, ...followed].find((a) => a?.cell || a?.sensor);
  const cell = placed?.cell && placed.cell <= rack.cells.length ? placed.cell : 0;
  const sensor = placed?.sensor && placed.sensor <= rack.sensors.length ? placed.sensor : 0;
  const [subject, current, ...rest] = chartSpecs(rack, cell, sensor).filter((spec) => spec.unit !== "%");
  const voltages = [
    { series: "voltage", label: "Sum of the cells", tone: "muted", line: true, dashed: true },
    { series: "pack", label: "Rack", tone: "first", line: true },
    { series: "bus", label: "Bus", tone: "second", line: true },
  ];
  const lanes = ["Minus", "Precharge", "Plus"];
  const switches = lanes.flatMap((name, lane) => [
    { series: `${name.toLowerCase()}_driven`, label: `${name} command`, tone: "second", line: true, dashed: true, lane },
    { series: `${name.toLowerCase()}_closed`, label: `${name} feedback`, tone: "first", line: true, lane },
  ]);
  return [
    { ...subject, height: 200 },
    current,
    { title: "Rack and bus voltage", unit: "V", digits: 1, height: 150, leastSpan: 10, traces: voltages },
    ...(rack.monitor_only
      ? []
      : [{ title: "Contactors", unit: "up is closed", digits: 0, height: 150, leastSpan: 0, traces: switches, lanes }]),
    ...rest,
  ].map((spec) => ({ ...spec, axisWidth: 70 }));
}

/** @param {Rack} first @param {AbortSignal} signal @param {URLSearchParams} query @returns {RackView} */
export function tripTab(first, signal, query) {
  const { name } = first;
  const [summary, controls, plots, note, journal] = [h("div"), h("div", "controls live-only"), h("div", "stack"), h("p", "note"), h("div")];
  const node = h("div", { id: "trip", class: "stack" }, summary);
  const [asked, before] = [timeIn(query), timeIn(query, "before")];
  let rack = first;
  /** @type {Trip | undefined} */
  let trip;
  /** @type {AlarmType[]} */
  let types = [];
  /** @type {History[]} */
  let curves = [];
  /** @type {ReturnType<typeof chart>[]} */
  let charts = [];
  let [chartsShape, chartsLifetime] = ["", new AbortController()];
  /** @type {[number, number]} from the trip */
  let view = [-keptMs, keptMs];
  const tripMs = () => Date.parse(trip?.start.time ?? "");

  /** @param {number} from @param {number} to */
  function show(from, to) {
    view = [from, to];
    const ms = tripMs();
    for (const [i, c] of charts.entries()) c.show(curves[i], ms + from, ms + to, eventMarks(trip?.events ?? []));
    const chosen = reaches.find(([reach]) => from === -reach)?.[0] ?? null;
    patch(
      controls,
      choice("Time around the trip", reaches, chosen, (reach) => show(-reach, Math.min(reach, afterMs))),
      h("a", { href: rackLink(name, "", { at: ms, map: trip?.cause?.sensor && "temperature" }) }, "Heat map at that moment"),
    );
  }

  function save() {
    const when = stamp(tripMs()).slice(0, 19);
    const file = `${name}-trip-${when.replace(" ", "T").replaceAll(":", "")}.html`;
    savePage(node, `${name}: trip of ${when}`, file, { rack: name, events: trip?.events, curves });
  }

  async function load() {
    if (!types.length) types = (await json("alarm-types", { signal })).types;
    const found = await (trip || !asked ? findTrip(name, tripMs() || before, signal) : tripNear(name, asked, signal));
    if (!found)
      return patch(
        summary,
        card("Trip", null, empty(`The journal holds no trip of this rack${asked || before ? " up to that time" : ""}.`)),
      );
    const ms = Date.parse(found.start.time);
    const specs = tripSpecs(rack, found);
    curves = await loadCurves(name, ms, specs, signal);
    if (!trip) {
      history.replaceState(null, "", rackLink(name, "trip", { at: ms }));
      node.append(h("section", "card", controls, plots, note), journal);
    }
    trip = found;
    if (chartsShape !== JSON.stringify(specs)) {
      chartsLifetime.abort();
      [chartsShape, chartsLifetime] = [JSON.stringify(specs), new AbortController()];
      const stop = AbortSignal.any([signal, chartsLifetime.signal]);
      charts = specs.map((spec) => chart({ ...spec, onZoom: (from, to) => show(from - ms, to - ms) }, stop));
      plots.replaceChildren(...charts.map((c) => c.node));
    }
    show(...view);
    const step = curves[0].step_ms;
    const damaged = curves.some((c) => c.damaged.length) && " Damaged history shows as a gap.";
    patch(note, step ? `A point is the mean of ${span(step)}.` : "Full rate.", " A dashed upright line is an event.", damaged);
    const rows = [...found.events].reverse().map((e) => entryRow(e, false, signed((Date.parse(e.time) - ms) / 1000, 2, "s")));
    patch(journal, card("Events, timed from the trip", null, h("div", "journal", rows)));
    drawSummary();
  }

  function drawSummary() {
    if (trip) patch(summary, summaryCard(rack, trip, types, asked, save));
  }

  async function follow() {
    let loadedFor = "";
    while (!signal.aborted) {
      const growing = trip && now() < tripMs() + afterMs + 5000;
      if (live.status === "live" && !document.hidden && (growing || loadedFor !== rack.state)) {
        const { state } = rack;
        try {
          await load();
          loadedFor = state;
        } catch (error) {
          if (!signal.aborted) patch(trip ? note : summary, h("span", "problem", capital(explain(error))));
        }
      }
      await pause(growing ? 2000 : 1000, signal);
    }
  }

  patch(summary, empty(live.session?.history ? "Loading…" : "This controller keeps no history."));
  if (live.session?.history) follow();
  return {
    node,
    update(next) {
      rack = next;
      drawSummary();
    },
  };
}

/** @param {Rack} rack @param {Trip} trip @param {AlarmType[]} types @param {number} asked @param {() => void} save */
function summaryCard(rack, { start, end, ...recorded }, types, asked, save) {
  const standing = end ? undefined : rack.alarms.find((a) => a.first);
  // The journal has the figures of the moment, and the rack knows of a cause that is only a notice.
  const cause = standing && standing.code !== recorded.cause?.code ? standing : recorded.cause;
  const followed = [recorded.cause, ...recorded.followed].flatMap((a) => (a && a !== cause ? [a] : []));
  const type = types.find((t) => t.code === cause?.code);
  const worse = end ? undefined : escalation(rack);
  const ms = Date.parse(start.time);
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const level = start.state === "locked-out" ? "lockout" : "trip";
  const missed = end && asked > Date.parse(end.time) + 1000;
  const followers = followed.slice(0, mostFollowers).map((a) => h("li", {}, pill(a.level, title(a.level)), ` ${alarmText(a)}`));
  return card(
    `Trip of ${stamp(ms).slice(0, 21)} (${zone})`,
    h(
      "div",
      "buttons live-only",
      h("a", { href: rackLink(rack.name, "trip", { before: ms - 2 * sampleMs }) }, "The trip before"),
      !end && rack.state !== "unknown" && rack.alarms.some((a) => !a.acknowledged) && attendButton(rack.name, "acknowledge"),
      h("button", { type: "button", "data-key": "save", onclick: save }, icon("download"), "Save as one file"),
    ),
    missed && h("p", "muted", `The rack was not tripped at ${stamp(asked).slice(0, 19)}. This is the last trip before.`),
    h(
      "div",
      "trio",
      h(
        "div",
        `alarm first edge-${level}`,
        h("div", "caption", "First cause"),
        cause ? causeLines(cause, type) : "The journal names none.",
        standing?.acknowledged && h("span", "seen", icon("ok"), "Acknowledged"),
      ),
      h(
        "div",
        {},
        h("h3", "caption", "What to do"),
        worse && h("p", "urgent", h("strong", {}, `${alarmText(worse)} followed, and is worse.`), ` ${worse.advice ?? ""}`),
        steps(type?.advice, cause && !end ? wayBack(cause, rack.alarms) : ""),
        end && h("p", "all-clear", icon("ok"), "This trip has been cleared."),
      ),
      h(
        "div",
        {},
        h("h3", "caption", "What followed"),
        followers.length ? h("ul", "followers", followers) : h("p", "muted", "No other alarm."),
        followed.length > mostFollowers && h("p", "muted", `${count(followed.length - mostFollowers, "more alarm")} below.`),
      ),
    ),
  );
}

/** @param {Alarm} cause @param {AlarmType | undefined} type */
const causeLines = (cause, type) => [
  h("div", "line", h("strong", "cause", title(cause.code)), pill(cause.level, title(cause.level))),
  ...[capital(place(cause)), alarmFigures(cause)].map((text) => text && h("div", {}, text)),
  ...[!cause.name && type?.means, cause.detail].map((text) => text && h("div", "muted", capital(text))),
];

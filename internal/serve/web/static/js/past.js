// The heat map's control of time: live, or a recorded moment.

import { explain, json, rackPath } from "./api.js";
import { h, patch } from "./dom.js";
import { capital, span, stamp } from "./format.js";
import { now } from "./live.js";
import { field, iconButton } from "./widgets.js";

/** @import {Figure, Rack} from "./types.js" */

/** @typedef {{time?: string, step_ms: number, current_a: Figure, cells_v: Figure[], sensors_c: Figure[]}} Moment */

/** @param {string} rackName @param {number} firstMs 0 for live @param {AbortSignal} signal @param {() => void} onChange */
export function timeControl(rackName, firstMs, signal, onChange) {
  let at = 0;
  /** @type {Moment | null} */
  let moment = null;
  const status = h("span", { class: "shown-time", role: "status" });
  const input = h("input", { type: "datetime-local", name: "at", step: 1 });
  const back = h("button", { type: "button", hidden: true, onclick: () => go(0) }, "Back to live");
  input.onchange = () => go(Date.parse(input.value) || 0);

  /** @param {number} ms */
  async function go(ms) {
    const wanted = ms > 0 && ms < now() ? Math.round(ms) : 0;
    [at, moment, back.hidden] = [wanted, null, !wanted];
    if (document.activeElement !== input) input.value = wanted ? stamp(wanted).slice(0, 19).replace(" ", "T") : "";
    patch(status, wanted > 0 && "Loading…");
    onChange();
    if (!wanted) return;
    try {
      /** @type {Moment} */
      const answer = await json(`${rackPath(rackName)}/moment?at=${new Date(wanted).toISOString()}`, { signal });
      if (at !== wanted) return;
      moment = answer;
      const means = answer.step_ms ? `, means of ${span(answer.step_ms)}` : "";
      patch(status, answer.time ? `Recorded at ${stamp(answer.time).slice(0, 21)}${means}` : "Nothing was recorded then.");
      onChange();
    } catch (error) {
      if (at === wanted) patch(status, capital(explain(error)));
    }
  }

  /** @param {number} direction */
  const step = (direction) => go((at || now()) + direction * (moment?.step_ms || 1000));
  const buttons = [iconButton("left", "A moment earlier", () => step(-1)), iconButton("right", "A moment later", () => step(1))];
  if (firstMs) queueMicrotask(() => go(firstMs));
  return {
    node: h("div", "past", field("At a past time", input), buttons, back, status),
    at: () => at,
    /** The rack as it was. Its alarms and balancing are left out, since those are the present's. @param {Rack} rack @returns {Rack} */
    applyTo(rack) {
      if (!at) return rack;
      const fits = moment?.cells_v.length === rack.cells.length && moment.sensors_c.length === rack.sensors.length;
      const then = fits ? moment : null;
      return {
        ...rack,
        alarms: [],
        balancing_cells: null,
        current_a: then?.current_a ?? null,
        cells: rack.cells.map(({ cell }, i) => ({ cell, voltage_v: then?.cells_v[i] ?? null, age_ms: null, balancing: false })),
        sensors: rack.sensors.map(({ sensor }, i) => ({ sensor, temperature_c: then?.sensors_c[i] ?? null, age_ms: null })),
      };
    },
  };
}

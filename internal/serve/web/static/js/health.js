// What has been learnt about the cells, and how sure the state of charge is.

import { rackPath } from "./api.js";
import { h, patch } from "./dom.js";
import { amount, capital, fixed, median, place, scaled, sorted, span, title } from "./format.js";
import { heatMap } from "./heatmap.js";
import { poll } from "./live.js";
import { curvesLink } from "./routes.js";
import { card, empty, stat, table } from "./widgets.js";

/** @import {Condition, Rack, RackView} from "./types.js" */

/** @param {Rack} first @param {AbortSignal} signal @param {URLSearchParams} query @returns {RackView} */
export function healthTab(first, signal, query) {
  const [stats, findings] = [h("div", "stats"), h("div")];
  const map = heatMap(first, signal, ["resistance", "capacity", "offset", "leak"], query);
  /** @type {Condition | null} */
  let condition = null;
  poll(
    () => `${rackPath(first.name)}/condition`,
    { every: 5000, signal },
    (answer) => {
      condition = answer;
      patch(findings, card("Findings", null, findingList(first.name, condition)));
    },
  );
  return {
    node: h("div", "stack", stats, map.node, findings),
    update(rack) {
      const { estimate } = rack;
      const resistance = median(sorted(condition?.cells.map((c) => c.resistance_mohm) ?? []));
      const capacity = sorted(condition?.cells.map((c) => c.capacity_ah) ?? [])[0];
      patch(
        stats,
        stat("State of health", fixed(rack.soh_pct, 1), "%", rack.soh_pct == null ? "not learnt yet" : "of the rated capacity"),
        stat("Smallest capacity", fixed(capacity, 1), "Ah", `rated ${amount(rack.rating.capacity_ah, 0, "Ah")}`),
        stat("Resistance", fixed(resistance, 3), "mΩ", "of the median cell"),
        stat("Doubt in the charge", fixed(estimate.sigma_pct, 1), "%", "one standard deviation"),
        stat("Since calibration", span(scaled(estimate.since_calibration_s, 1000)), "", "at full or empty"),
        stat("Sensor offset", fixed(estimate.current_offset_a, 2), "A", "learnt, of the current"),
      );
      map.update(rack);
    },
  };
}

/** @param {string} rackName @param {Condition | null} condition */
function findingList(rackName, condition) {
  if (!condition) return empty("Unknown.");
  if (!condition.cells.length) return empty("The cells have not been assessed yet.");
  if (!condition.findings.length) return empty(condition.spread ?? "No cell stands out in what has been learnt so far.");
  const rows = condition.findings.map((f) => [
    h("strong", {}, title(f.kind)),
    h("a", { href: curvesLink(rackName, f) }, capital(place(f))),
    capital(f.evidence),
  ]);
  if (condition.spread) rows.push([h("strong", {}, "Spread"), "The rack", condition.spread]);
  return table(["Finding", "Where", "Evidence"], rows);
}

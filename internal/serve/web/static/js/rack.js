// A rack's page: its heading, commands and tabs.

import { cellsTab } from "./cells.js";
import { commandButtons } from "./commands.js";
import { h, patch } from "./dom.js";
import { eventsTab } from "./events.js";
import { exportDialog } from "./export.js";
import { count, title } from "./format.js";
import { healthTab } from "./health.js";
import { historyTab } from "./history.js";
import { lifetimeTab } from "./lifetime.js";
import { linkTab } from "./link.js";
import { live, now } from "./live.js";
import { overviewTab } from "./overview.js";
import { rackLink } from "./routes.js";
import { unshelved } from "./severity.js";
import { tripTab } from "./trip.js";
import { icon, pill, statePill } from "./widgets.js";

/** @import {Rack, RackView, View} from "./types.js" */

/** @type {[string, string, (rack: Rack, signal: AbortSignal, query: URLSearchParams) => RackView][]} */
const tabs = [
  ["", "Overview", overviewTab],
  ["cells", "Cells", cellsTab],
  ["history", "History", historyTab],
  ["events", "Events", eventsTab],
  ["trip", "Trip", tripTab],
  ["health", "Health", healthTab],
  ["lifetime", "Lifetime", lifetimeTab],
  ["link", "Link", linkTab],
];

/** @param {import("./routes.js").Route} route @param {AbortSignal} signal @returns {View} */
export function rackPage(route, signal) {
  const first = /** @type {Rack} */ (live.rack);
  const [chosen, , build] = tabs.find(([id]) => id === route.tab) ?? tabs[0];
  const tab = build(first, signal, route.query);
  const [name, commands] = [h("div", "name"), h("div", { class: "buttons", role: "group", "aria-label": "Commands" })];
  const links = tabs.map(([id, label]) => h("a", { href: rackLink(first.name, id), "aria-current": id === chosen && "page" }, label));
  const download = () => exportDialog(first.name, now() - 600_000, now());
  const exporter = live.session?.history && chosen !== "history";
  const nav = h(
    "nav",
    { class: "tabs", "aria-label": "Views of the rack" },
    links,
    exporter && h("button", { type: "button", class: "quiet", onclick: download }, icon("download"), "Export"),
  );
  /** @type {Rack | null} */
  let shown = null;
  return {
    node: h("div", "page", h("header", "heading", name, commands), nav, tab.node),
    update() {
      const { rack } = live;
      if (!rack || rack === shown) return;
      shown = rack;
      const { chemistry, capacity_ah } = rack.rating;
      const worst = rack.state !== "unknown" && unshelved(rack)[0];
      const about = [count(rack.cells.length, "cell"), `${capacity_ah} Ah ${chemistry.toUpperCase()}`, title(rack.link.kind)];
      patch(
        name,
        h("h1", {}, rack.name),
        h("span", { id: "state" }, statePill(rack.state)),
        chosen !== "" && worst && h("a", { href: rackLink(rack.name) }, pill(worst.level, count(unshelved(rack).length, "alarm"))),
        rack.emulated && h("span", "tag", "Emulated"),
        rack.monitor_only && h("span", "tag", "Monitor only"),
        h("span", "muted", about.join(" · ")),
      );
      patch(commands, commandButtons(rack));
      tab.update(rack);
    },
  };
}

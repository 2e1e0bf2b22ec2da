// Standing alarms and the journal. Every entry opens the curves around it.

import { acknowledgeAll, alarmGroups } from "./alarms.js";
import { explain, json } from "./api.js";
import { toast } from "./dialogs.js";
import { h, patch } from "./dom.js";
import { alarmFigures, capital, count, place, recent, stamp, title } from "./format.js";
import { live, now, poll } from "./live.js";
import { curvesLink, rackLink } from "./routes.js";
import { isTrip, stateTone, worstFirst } from "./severity.js";
import { card, choice, empty, icon, pill, statePill } from "./widgets.js";

/** @import {JournalEntry, Rack, RackView, Summary, View} from "./types.js" */

const pageSize = 100;
const racksShown = 12;

/** @type {[string, string][]} parts of a query */
const filters = [
  ["", "All"],
  ["&level=notify", "Alarms"],
  ["&level=trip", "Trips"],
  ["&kind=state", "States"],
  ["&kind=command", "Commands"],
];

/** @param {AbortSignal} signal @returns {View} */
export function eventsPage(signal) {
  const standing = h("div");
  return {
    node: h("div", "page", h("header", "heading", h("h1", {}, "Alarms and events")), standing, journal("", signal)),
    update: () => patch(standing, standingCard(live.racks, true)),
  };
}

/** @param {Rack} first @param {AbortSignal} signal @returns {RackView} */
export function eventsTab(first, signal) {
  const standing = h("div");
  return {
    node: h("div", "stack", standing, journal(first.name, signal)),
    update: (rack) => patch(standing, standingCard([rack], false)),
  };
}

/** @param {Summary[]} racks @param {boolean} named */
function standingCard(racks, named) {
  const troubled = worstFirst(racks.filter((r) => r.alarms.length));
  const heading = racks.some((r) => r.state === "unknown") ? "Last known alarms" : "Standing alarms";
  if (!named || !troubled.length) return card(heading, acknowledgeAll(racks[0]), alarmGroups(racks[0]));
  const section = (/** @type {Summary} */ rack) =>
    h("div", { "data-key": rack.name }, h("h3", {}, h("a", { href: rackLink(rack.name, "events") }, rack.name)), alarmGroups(rack, 2));
  const more = troubled.length - racksShown;
  return card(
    heading,
    more > 0 && h("a", { href: "#/" }, count(more, "more rack")),
    h("div", "by-rack", troubled.slice(0, racksShown).map(section)),
  );
}

/** @param {string} rackName @param {AbortSignal} signal */
export function latestEvents(rackName, signal) {
  const list = h("div", "journal brief");
  const path = () => `events?${new URLSearchParams({ rack: rackName, limit: "6" })}`;
  poll(path, { every: 1500, signal }, (answer) => {
    const rows = answer?.events.map((/** @type {JournalEntry} */ entry) => entryRow(entry, false, recent(entry.time, now())));
    if (rows) patch(list, rows.length ? rows : empty("Nothing yet."));
  });
  return card("Latest events", null, list);
}

/** @param {string} rackName "" for every rack @param {AbortSignal} signal */
function journal(rackName, signal) {
  const [switcher, list] = [h("div", "scroll"), h("div", { id: "journal" })];
  if (!live.session?.history) return card("Journal", null, empty("This controller keeps no history."));
  let filter = "";
  /** @type {JournalEntry[] | null} the newest first */
  let entries = null;
  let more = false;
  let problem = "";
  let following = new AbortController();

  const path = (/** @type {Record<string, string>} */ extra = {}) =>
    `events?${new URLSearchParams({ limit: `${pageSize}`, ...(rackName && { rack: rackName }), ...extra })}${filter}`;

  function draw() {
    patch(switcher, choice("Kind of event", filters, filter, follow));
    patch(
      list,
      h("p", "problem", problem),
      entries?.length ? h("div", "journal", ...entries.map((e) => entryRow(e, !rackName))) : empty(entries ? "Nothing yet." : "Loading…"),
      more && h("div", "buttons", h("button", { type: "button", onclick: older }, "Older events")),
    );
  }

  /** @param {string} chosen */
  function follow(chosen) {
    following.abort();
    following = new AbortController();
    [filter, entries, more] = [chosen, null, false];
    draw();
    poll(path, { every: 1500, signal: AbortSignal.any([signal, following.signal]) }, (answer, error) => {
      problem = error ? capital(explain(error)) : "";
      if (answer) {
        /** @type {JournalEntry[]} */
        const newest = answer.events;
        // Older pages stay only while they join up with the newest one.
        const join = entries && entries.length > pageSize ? entries.findIndex((e) => e.id === newest.at(-1)?.id) : -1;
        if (join < 0) more = newest.length === pageSize;
        entries = [...newest, ...(entries && join >= 0 ? entries.slice(join + 1) : [])];
      }
      draw();
    });
  }

  async function older() {
    const last = entries?.at(-1);
    try {
      const { events } = await json(path({ before: `${last?.id}` }), { signal: following.signal });
      if (entries?.at(-1)?.id !== last?.id) return;
      entries = [...(entries ?? []), ...events];
      more = events.length === pageSize;
      draw();
    } catch (error) {
      toast("trip", capital(explain(error)));
    }
  }

  follow("");
  return card("Journal", switcher, list);
}

/** @param {JournalEntry} entry @returns {[HTMLElement, string, string]} its mark, headline and particulars */
function describe({ kind, alarm, state, command = "", source, refusal, detail }) {
  if (alarm) {
    const raised = kind === "alarm-raised";
    const [headline, where] = alarm.name ? [`${title(alarm.code)}: ${alarm.name}`, ""] : [title(alarm.code), place(alarm)];
    const particulars = [alarm.first && raised && "first cause", where, raised && alarmFigures(alarm), raised && alarm.detail]
      .filter(Boolean)
      .join(" · ");
    return [raised ? pill(alarm.level, title(alarm.level)) : pill("ok", "Cleared"), headline, particulars];
  }
  if (kind === "state") return [statePill(state), "State changed", ""];
  const particulars = [detail, source, refusal].filter(Boolean).join(" · ");
  if (kind !== "command") return [refusal ? pill("derate", "Refused") : pill("notify", "Note"), title(kind), particulars];
  const mark = refusal ? pill("derate", "Refused") : h("span", "pill busy", icon("right"), "Command");
  return [mark, title(command), particulars];
}

/** @param {JournalEntry} entry @param {boolean} named @param {string} [when] */
export function entryRow(entry, named, when = stamp(entry.time).slice(0, 21)) {
  const [mark, headline, particulars] = describe(entry);
  const { rack, kind, alarm, time } = entry;
  const ofTrip = kind === "state" ? isTrip(stateTone(entry.state)) : kind === "alarm-raised" && isTrip(alarm?.level ?? "");
  const href = ofTrip ? rackLink(rack, "trip", { at: Date.parse(time) }) : curvesLink(rack, alarm ?? {}, time);
  return h(
    "a",
    { class: "entry", href, "data-key": entry.id },
    h("time", { datetime: entry.time }, when),
    h("span", {}, mark),
    h("span", "what", named && h("span", "tag", entry.rack), h("strong", {}, headline), " ", h("span", "muted", particulars)),
    icon("right"),
  );
}

// Standing alarms: the first cause with its advice, what followed, and acknowledging and shelving.

import { json, rackPath } from "./api.js";
import { ask, mayControl, toast } from "./dialogs.js";
import { h } from "./dom.js";
import { alarmFigures, capital, place, recent, sentences, stamp, title } from "./format.js";
import { now } from "./live.js";
import { curvesLink, rackLink } from "./routes.js";
import { alarmText, escalation, isTrip, unshelved, wayBack } from "./severity.js";
import { empty, field, icon, pill } from "./widgets.js";

/** @import {Alarm, Summary} from "./types.js" */

const shelvingTimes = { "1h": "1 hour", "8h": "8 hours", "24h": "1 day", "168h": "1 week" };

const explanations = {
  acknowledge: "This tells others that you have seen it. Protection stays as it is, and the alarm asks again if it gets worse.",
  shelve: "The notice leaves the top bar for this time. Protection stays as it is, and the alarm returns at once if it gets worse.",
  unshelve: "The notice is shown again.",
};

/** @param {string} rackName @param {keyof explanations} command @param {Alarm} [alarm] all of the rack's if left out */
export async function attend(rackName, command, alarm) {
  if (!(await mayControl())) return;
  const comment = h("input", { name: "comment", maxlength: 200, autocomplete: "off" });
  const time = h("select", { name: "for" }, ...Object.entries(shelvingTimes).map(([value, text]) => h("option", { value }, text)));
  const content = [
    h("p", {}, h("strong", {}, alarm ? alarmText(alarm) : "Every alarm"), ` on ${rackName}. ${explanations[command]}`),
    command === "shelve" && field("For", time),
    field("Comment for the journal", comment),
  ];
  const done = await ask(title(command), title(command), content, () => {
    const which = alarm && { code: alarm.code, cell: alarm.cell, sensor: alarm.sensor, device: alarm.device, bmu: alarm.bmu };
    const wanted = { ...which, input: alarm?.name, for: command === "shelve" && time.value, comment: comment.value.trim() };
    const given = Object.entries(wanted).flatMap(([key, value]) => (value ? [[key, String(value)]] : []));
    return json(`${rackPath(rackName)}/${command}?${new URLSearchParams(given)}`, { method: "POST" });
  });
  if (done) toast("ok", `${title(command)}d on ${rackName}.`);
}

/** @param {string} rackName @param {keyof explanations} command @param {Alarm} [alarm] */
export function attendButton(rackName, command, alarm) {
  const text = alarm ? title(command) : `${title(command)} all`;
  const onclick = () => attend(rackName, command, alarm);
  return h("button", { type: "button", "data-key": text, "aria-label": alarm && `${text} ${alarmText(alarm)}`, onclick }, text);
}

/** What to check, in order, and then how to get back. @param {string | undefined} advice @param {string} back */
export const steps = (advice, back) =>
  h(
    "ol",
    "steps",
    [...sentences(advice ?? ""), back].filter(Boolean).map((step) => h("li", {}, step)),
  );

/** @param {Summary} rack @param {Alarm} alarm @param {boolean} advised whether to show its advice */
function alarmRow(rack, alarm, advised) {
  const { level, shelved_until } = alarm;
  const ofTrip = alarm.first || isTrip(level);
  const href = alarm.first ? rackLink(rack.name, "trip") : curvesLink(rack.name, alarm, alarm.raised);
  const live = rack.state !== "unknown";
  const mayShelve = level === "notify" && !alarm.first;
  return h(
    "div",
    { class: `alarm edge-${shelved_until ? "idle" : level}${alarm.first ? " first" : ""}`, "data-key": alarm.code + place(alarm) },
    alarm.first && h("div", "caption", "First cause"),
    h("div", "line", h("a", { href }, h("strong", {}, title(alarm.code))), pill(level, title(level))),
    h("div", "line", h("span", {}, capital(place(alarm))), alarm.raised && h("time", "muted", recent(alarm.raised, now()))),
    alarm.unit && h("div", {}, alarmFigures(alarm)),
    alarm.detail && h("div", "muted", capital(alarm.detail)),
    alarm.latched && h("div", "latched", `The cause has gone. Waiting for ${level === "lockout" ? "an unlock" : "a reset"}.`),
    shelved_until && h("div", "latched", `Shelved until ${stamp(shelved_until).slice(0, 16)}.`),
    advised && steps(alarm.advice, wayBack(alarm, ofTrip ? rack.alarms : [alarm])),
    h(
      "div",
      "buttons",
      alarm.acknowledged ? h("span", "seen", icon("ok"), "Acknowledged") : live && attendButton(rack.name, "acknowledge", alarm),
      live && mayShelve && attendButton(rack.name, shelved_until ? "unshelve" : "shelve", alarm),
      alarm.first && h("a", { href }, "Open the trip"),
    ),
  );
}

/**
 * A rack's alarms in groups: the first cause, what followed, the others, and the shelved.
 * @param {Summary} rack
 * @param {number} [most] how many of each group are shown; with a limit, only the leading alarms have their advice
 */
export function alarmGroups(rack, most = Number.POSITIVE_INFINITY) {
  if (!rack.alarms.length) return rack.state === "unknown" ? empty("Unknown.") : h("p", "all-clear", icon("ok"), "No alarms");
  const first = rack.alarms.find((a) => a.first);
  const rest = unshelved(rack).filter((a) => a !== first);
  const followed = (/** @type {Alarm} */ a) => first && (isTrip(a.level) || Date.parse(a.raised ?? "") >= Date.parse(first.raised ?? ""));
  const leading = [first ?? rest[0], escalation(rack)];
  /** @param {string} heading @param {Alarm[]} alarms */
  const group = (heading, alarms) =>
    alarms.length > 0 && [
      heading && h("h3", "caption", `${heading}: ${alarms.length}`),
      ...alarms.slice(0, most).map((a) => alarmRow(rack, a, leading.includes(a) || !Number.isFinite(most))),
      alarms.length > most && h("a", { href: rackLink(rack.name, "events") }, `${alarms.length - most} more`),
    ];
  const others = rest.filter((a) => !followed(a));
  const shelved = rack.alarms.filter((a) => a.shelved_until);
  return h(
    "div",
    Number.isFinite(most) ? "alarms" : "alarms wide",
    group("", first ? [first] : []),
    group("Followed", rest.filter(followed)),
    group(first ? "Stood before" : "", others),
    group("Shelved", shelved),
  );
}

/** A button for a rack with several alarms that nobody has acknowledged. @param {Summary} rack */
export function acknowledgeAll(rack) {
  const unseen = unshelved(rack).filter((a) => !a.acknowledged);
  return rack.state !== "unknown" && unseen.length > 1 && attendButton(rack.name, "acknowledge");
}

// What most needs attention in a rack or a site, and the way back from it.

import { count, place, title } from "./format.js";

/** @import {Alarm, Summary} from "./types.js" */

/** @type {Record<string, string>} */
const stateTones = {
  starting: "busy",
  standby: "idle",
  precharge: "busy",
  connected: "ok",
  recovering: "derate",
  tripped: "trip",
  "locked-out": "lockout",
  asleep: "idle",
};

/** @param {string} state */
export const stateTone = (state) => stateTones[state] ?? "unknown";

const mildestFirst = ["ok", "idle", "busy", "notify", "unknown", "derate", "trip", "lockout"];

/** @param {string} tone */
export const rank = (tone) => mildestFirst.indexOf(tone);

/** @param {string} tone also a level */
export const isTrip = (tone) => rank(tone) >= rank("trip");

/** Whether a notice only repeats the settings. It stands for weeks, and must hide no news. @param {Alarm} alarm */
export const fromSettings = (alarm) => alarm.level === "notify" && ["sensor-masked", "protection-weakened"].includes(alarm.code);

/** The worst first. @param {Summary} rack */
export const unshelved = (rack) =>
  rack.alarms.filter((a) => !a.shelved_until).sort((a, b) => Number(fromSettings(a)) - Number(fromSettings(b)));

/** The worst alarm, if it is worse than the first cause: a weld matters more than the trip that found it. @param {Summary} rack */
export function escalation(rack) {
  const [first, worst] = [rack.alarms.find((a) => a.first), unshelved(rack)[0]];
  return first && worst?.level === "lockout" && first.level !== "lockout" ? worst : undefined;
}

/** The first cause, or else the worst alarm that is not shelved. @param {Summary} rack @returns {Alarm | undefined} */
export const leadingAlarm = (rack) => rack.alarms.find((a) => a.first) ?? unshelved(rack)[0];

/** The worse of a rack's state and its alarms. @param {Summary} rack */
export function rackTone(rack) {
  const [state, alarm] = [stateTone(rack.state), unshelved(rack)[0]?.level];
  return alarm && state !== "unknown" && rank(alarm) > rank(state) ? alarm : state;
}

/** Among equals, a rack whose alarm nobody has acknowledged comes first, and then the latest trip. @param {Summary[]} racks */
export function worstFirst(racks) {
  const unseen = (/** @type {Summary} */ rack) => Number(leadingAlarm(rack)?.acknowledged === false);
  // A time of raising is worked out anew for each answer, so only whole seconds of difference count.
  const trippedAt = (/** @type {Summary} */ rack) => Date.parse(rack.alarms.find((a) => a.first)?.raised ?? "") || 0;
  const later = (/** @type {Summary} */ a, /** @type {Summary} */ b) => Math.trunc((trippedAt(b) - trippedAt(a)) / 1000);
  return [...racks].sort((a, b) => rank(rackTone(b)) - rank(rackTone(a)) || unseen(b) - unseen(a) || later(a, b));
}

/** @param {Alarm} alarm */
export const alarmText = (alarm) => [title(alarm.code), place(alarm)].filter(Boolean).join(", ");

/**
 * The worst of a site, and how many other racks are as bad. "short" is for the tab's title, and is empty while every rack is connected and quiet.
 * @param {Summary[]} racks not empty
 */
export function siteStatus(racks) {
  const [rack] = worstFirst(racks);
  const [tone, alarm] = [rackTone(rack), leadingAlarm(rack)];
  const state = rack.state.replace("-", " ");
  if (tone === "unknown") return { rack, tone, short: "State unknown", detail: "", others: "" };
  if (tone === "ok") return { rack, tone, short: "", detail: "No alarms", others: "" };
  const alike = (/** @type {string} */ other) => other === tone || (isTrip(other) && isTrip(tone));
  const more = racks.filter((r) => r !== rack && alike(rackTone(r))).length;
  const byState = !alarm || tone === stateTone(rack.state);
  const short = `${rack.name} ${byState ? state : `has ${tone === "notify" ? "a notice" : `a ${tone}`}`}`;
  return { rack, tone, short, detail: alarm ? alarmText(alarm) : "", others: more ? `+${count(more, "rack")}` : "" };
}

/**
 * How the rack gets back into service.
 * @param {Alarm} cause
 * @param {Alarm[]} alarms all of the trip
 */
export function wayBack(cause, alarms) {
  if (alarms.some((a) => a.level === "lockout")) return "Have the rack inspected. When the cause has gone, press Unlock.";
  const trips = alarms.filter((a) => a.level === "trip");
  if (trips.length && trips.every((a) => a.latched)) return "The cause has gone. When you know why it came, press Reset.";
  if (trips.some((a) => !a.latched && needsCurrent(a)))
    return "If the voltage does not come back at rest, Recover allows a small current the right way. Then press Reset.";
  if (trips.length || cause.first) return "When the cause has gone, press Reset.";
  return "It clears by itself when its cause has gone.";
}

/** Whether a current can mend it, which Recover allows. @param {Alarm} alarm */
export const needsCurrent = (alarm) => /^(cell|rack)-(under|over)voltage$/.test(alarm.code);

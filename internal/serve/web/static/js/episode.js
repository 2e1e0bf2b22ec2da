// Finds a trip, and its first cause, in a rack's journal. Entries come the newest first.

/** @import {JournalEntry} from "./types.js" */

const tripped = ["tripped", "locked-out"];
/** A trip lasts through these, and through restarts. */
const stillTripped = [...tripped, "recovering", "asleep"];

/** The change of state that began the last trip. @param {JournalEntry[]} states */
export function tripStart(states) {
  let start;
  for (const entry of states) {
    if (tripped.includes(entry.state)) start = entry;
    else if (start && !stillTripped.includes(entry.state)) break;
  }
  return start;
}

/** The change of state that ended a trip. @param {JournalEntry} start @param {JournalEntry[]} states */
export const tripEnd = (start, states) =>
  states.filter((e) => e.kind === "state" && e.id > start.id && !stillTripped.includes(e.state)).at(-1);

/**
 * A trip's first cause, and the alarms that followed it, oldest first. A journal that marks none gives its first trip.
 * @param {JournalEntry} start
 * @param {JournalEntry | undefined} end
 * @param {JournalEntry[]} entries
 */
export function tripAlarms(start, end, entries) {
  const during = (/** @type {JournalEntry} */ e) => Date.parse(e.time) >= Date.parse(start.time) && (!end || e.id < end.id);
  const raised = entries.flatMap((e) => (e.kind === "alarm-raised" && e.alarm && during(e) ? [{ ...e.alarm, raised: e.time }] : []));
  const cause = raised.find((a) => a.first) ?? raised.filter((a) => a.level === "trip" || a.level === "lockout").at(-1);
  return { cause, followed: raised.filter((a) => a !== cause).reverse() };
}

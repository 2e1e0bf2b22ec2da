// The page's addresses. Everything is in the fragment, so every view can be bookmarked.

/** @import {Place} from "./types.js" */

/** @typedef {{page: string, rack: string, bank: string, tab: string, query: URLSearchParams}} Route */

/** @returns {Route} */
export function current() {
  const [path, query] = location.hash.slice(1).split("?");
  const [, page = "", name = "", tab = ""] = path.split("/").map(decode);
  return { page, rack: page === "rack" ? name : "", bank: page === "bank" ? name : "", tab, query: new URLSearchParams(query) };
}

/** @param {string} part */
function decode(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

/**
 * @param {string} rack
 * @param {string} [tab]
 * @param {Record<string, string | number | null | undefined>} [query]
 */
export function rackLink(rack, tab = "", query = {}) {
  const given = Object.entries(query).flatMap(([key, value]) => (value ? [[key, String(value)]] : []));
  return `#/rack/${encodeURIComponent(rack)}${tab && `/${tab}`}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}

/** @param {string} bank */
export const bankLink = (bank) => `#/bank/${encodeURIComponent(bank)}`;

/**
 * The curves of a place, around a moment if one is given.
 * @param {string} rack
 * @param {Place} place
 * @param {string} [time]
 */
export function curvesLink(rack, { cell, sensor }, time) {
  return rackLink(rack, "history", { cell, sensor, at: time && Date.parse(time) });
}

/** The moment that an address names, in Unix milliseconds, or 0. @param {URLSearchParams} query */
export function timeIn(query, key = "at") {
  const ms = Number(query.get(key));
  return Number.isInteger(ms) && ms > 0 && ms < 2 ** 45 ? ms : 0;
}

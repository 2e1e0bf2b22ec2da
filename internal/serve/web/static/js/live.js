// Keeps the latest values, and withdraws them when the server goes quiet.

import { json, pause, rackPath, request } from "./api.js";

/** @import {Bank, Rack, Session, Summary} from "./types.js" */

const silenceMs = 2500;
const retryMs = 1000;
const hiddenPollMs = 2000;
const tooMany = 429;
const untilSignInMs = 2 ** 30;

export const live = {
  /** @type {"connecting" | "live" | "lost"} */
  status: "connecting",
  /** @type {Session | null} */
  session: null,
  /** @type {Summary[]} */
  racks: [],
  /** @type {Bank[]} */
  banks: [],
  /** @type {Rack | null} the rack being watched */
  rack: null,
  /** The browser's clock at the last message. */
  lastMessageAt: 0,
  /** What to add to the browser's clock to get the controller's. */
  skewMs: 0,
  onChange: () => {},
};

/** The time on the controller's clock, in milliseconds. */
export const now = () => Date.now() + live.skewMs;

let watched = "";
let connection = new AbortController();

/** @param {string} name the rack whose cells are wanted, or "" */
export function watch(name) {
  if (name === watched) return;
  watched = name;
  live.rack = null;
  reconnect();
}

export const reconnect = () => connection.abort();

export async function run() {
  document.addEventListener("visibilitychange", () => {
    // A hidden tab follows no cells, so those that it holds are old.
    if (live.rack) live.rack = expiredRack(live.rack);
    live.onChange();
    reconnect();
  });
  for (;;) {
    connection = new AbortController();
    const { signal } = connection;
    await listen(signal).catch(() => {});
    if (signal.aborted) continue;
    markLost();
    await pause(retryMs, signal);
  }
}

function mayStream() {
  const watchedExists = !watched || live.racks.some((r) => r.name === watched);
  return !document.hidden && watchedExists;
}

/** @param {AbortSignal} restart */
async function listen(restart) {
  const silence = new AbortController();
  const signal = AbortSignal.any([restart, silence.signal]);
  let timer = 0;
  const expectWithin = (/** @type {number} */ ms) => {
    clearTimeout(timer);
    timer = setTimeout(() => silence.abort(), ms);
  };
  try {
    expectWithin(silenceMs);
    const before = live.session?.version;
    live.session = /** @type {Session} */ (await json("session", { signal }));
    // An upgraded server has a new page.
    if (before && live.session.version && before !== live.session.version) location.reload();
    if (live.session.access === "none") {
      Object.assign(live, { status: "connecting", racks: [], banks: [], rack: null });
      live.onChange();
      return await pause(untilSignInMs, restart);
    }
    // A browser allows six connections to a server, so hidden tabs hold none open.
    while (!mayStream() || !live.racks.length) {
      expectWithin(silenceMs);
      receive("racks", await json("racks", { signal }));
      if (mayStream()) break;
      clearTimeout(timer);
      await pause(hiddenPollMs, signal);
    }
    const response = await request(`stream?${new URLSearchParams(watched ? { rack: watched } : {})}`, { signal, allow: tooMany });
    if (response.status === tooMany) return await pollInstead(signal, expectWithin);
    for await (const [kind, data] of messages(response)) {
      if (signal.aborted) return;
      expectWithin(silenceMs);
      receive(kind, data);
    }
  } finally {
    clearTimeout(timer);
    silence.abort();
  }
}

/**
 * Keeps the page live, and so its buttons usable, while others hold every stream.
 * @param {AbortSignal} signal
 * @param {(ms: number) => void} expectWithin
 */
async function pollInstead(signal, expectWithin) {
  while (!signal.aborted) {
    expectWithin(silenceMs + retryMs);
    receive("racks", await json("racks", { signal }));
    if (watched) receive("rack", await json(rackPath(watched), { signal }));
    await pause(retryMs, signal);
  }
}

/**
 * Reads server-sent events. EventSource cannot send a token.
 * @param {Response} response
 * @returns {AsyncGenerator<[string, any]>}
 */
async function* messages(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  while (reader) {
    const { done, value } = await reader.read();
    if (done) return;
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      const kind = /^event: (.*)$/m.exec(block);
      const data = /(?:^|\n)data: ([^\n]*)/.exec(block);
      if (kind && data) yield [kind[1], JSON.parse(data[1])];
    }
  }
}

/** @param {string} kind @param {any} data */
function receive(kind, data) {
  if (kind === "racks") {
    live.racks = data.racks;
    live.banks = data.banks ?? [];
    const clock = live.racks.find((r) => r.name === watched) ?? live.racks[0];
    if (clock) live.skewMs = Date.parse(clock.time) - Date.now();
  } else if (kind === "rack") {
    live.rack = data;
  }
  live.status = "live";
  live.lastMessageAt = Date.now();
  live.onChange();
}

function markLost() {
  live.status = "lost";
  live.racks = live.racks.map(expired);
  live.banks = live.banks.map(expiredBank);
  if (live.rack) live.rack = expiredRack(live.rack);
  live.onChange();
}

/**
 * @template {object} T
 * @param {T} figures
 * @returns {T} with every number unknown
 */
function blank(figures) {
  return /** @type {T} */ (Object.fromEntries(Object.entries(figures).map(([k, v]) => [k, typeof v === "number" ? null : v])));
}

/**
 * @template {Summary} T
 * @param {T} rack
 * @returns {T} with nothing left that could pass for a live value; alarms stay, as the last known
 */
function expired(rack) {
  const unknown = { driven: false, closed: null };
  return {
    ...blank(rack),
    state: "unknown",
    fan: null,
    heater: null,
    estimate: blank(rack.estimate),
    extremes: blank(rack.extremes),
    charge_limit_by: { reason: "" },
    discharge_limit_by: { reason: "" },
    contactors: { minus: unknown, precharge: unknown, plus: unknown, interlock_whole: null },
  };
}

/** @param {Rack} rack @returns {Rack} */
function expiredRack(rack) {
  return {
    ...expired(rack),
    cells: rack.cells.map(({ cell }) => ({ cell, voltage_v: null, age_ms: null, balancing: false })),
    sensors: rack.sensors.map(({ sensor, masked }) => ({ sensor, masked, temperature_c: null, age_ms: null })),
  };
}

/** @param {Bank} bank @returns {Bank} */
function expiredBank(bank) {
  return {
    ...blank(bank),
    state: "unknown",
    extremes: blank(bank.extremes),
    charge_limit_by: { reason: "" },
    discharge_limit_by: { reason: "" },
    members: bank.members.map((m) => ({ ...blank(m), state: "unknown", connected: false, out: undefined, detail: undefined })),
  };
}

/**
 * Fetches something again and again while the server is live and the tab is shown.
 * @param {() => string} path
 * @param {{every: number, signal: AbortSignal, allow?: number}} how
 * @param {(answer: any, error?: unknown) => void} use given null when there is no fresh answer
 */
export async function poll(path, { every, signal, allow }, use) {
  while (!signal.aborted) {
    const ready = live.status === "live" && !document.hidden;
    let failure;
    const answer = ready
      ? await json(path(), { signal, allow }).catch((error) => {
          failure = error;
          return null;
        })
      : null;
    if (!signal.aborted) use(answer, failure);
    await pause(ready ? every : 250, signal);
  }
}

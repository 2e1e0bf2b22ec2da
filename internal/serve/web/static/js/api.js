// Calls to the server, and the token that they carry.

const tokenKey = "rackbms.token";

/** Settings that outlive the tab, or only the page where the browser forbids storage. */
export const saved = {
  /** @type {Map<string, string>} */
  fallback: new Map(),
  /** @param {string} key */
  get(key) {
    try {
      return localStorage.getItem(key) ?? "";
    } catch {
      return this.fallback.get(key) ?? "";
    }
  },
  /** @param {string} key @param {string} value empty to forget it */
  set(key, value) {
    try {
      if (value) localStorage.setItem(key, value);
      else localStorage.removeItem(key);
    } catch {
      this.fallback.set(key, value);
    }
  },
};

/** @param {string} token */
export const isTokenShaped = (token) => /^[\w.~+/=-]+$/.test(token);

/** @param {string} token empty to sign out */
export const setToken = (token) => saved.set(tokenKey, isTokenShaped(token) ? token : "");

export const hasToken = () => saved.get(tokenKey) !== "";

/** @typedef {{method?: string, body?: unknown, signal?: AbortSignal, token?: string, allow?: number}} Call */

/**
 * Sends a request, and throws an Error with the server's explanation if it fails.
 * @param {string} path below api/v1/
 * @param {Call} [call]
 */
export async function request(path, { method = "GET", body, signal, token = saved.get(tokenKey), allow } = {}) {
  const headers = new Headers();
  if (token) headers.set("Authorization", `Bearer ${token}`);
  if (body) headers.set("Content-Type", "application/json");
  if (method !== "GET") {
    // With a fresh stamp, a command has expired before this page stops waiting for it.
    const { stamp } = await json("session", { signal: AbortSignal.timeout(10_000), token });
    if (stamp) headers.set("Rackbms-Stamp", stamp);
  }
  const response = await fetch(`api/v1/${path}`, { method, headers, signal, body: JSON.stringify(body) }).catch(() => {
    const doubt = method === "GET" ? "" : " The command may have been carried out already; look at the state.";
    throw new Error(`The controller does not answer.${doubt}`);
  });
  if (response.ok || response.status === allow) return response;
  const problem = await response.json().catch(() => ({}));
  const text = problem.errors?.[0]?.message ?? problem.detail ?? `The controller answered with status ${response.status}.`;
  throw new Error(text);
}

/**
 * @param {string} path
 * @param {Call} [call]
 * @returns {Promise<any>}
 */
export async function json(path, call = {}) {
  const limit = AbortSignal.timeout(35_000);
  const response = await request(path, { ...call, signal: call.signal ? AbortSignal.any([call.signal, limit]) : limit });
  return response.status === 204 ? null : response.json();
}

/** @param {string} name */
export const rackPath = (name) => `racks/${encodeURIComponent(name)}`;

/** @param {string} name */
export const bankPath = (name) => `banks/${encodeURIComponent(name)}`;

/** @param {unknown} error */
export const explain = (error) => (error instanceof Error ? error.message : String(error));

/**
 * Resolves after a time, or as soon as the signal fires.
 * @param {number} ms
 * @param {AbortSignal} signal
 * @returns {Promise<void>}
 */
export function pause(ms, signal) {
  return new Promise((resolve) => {
    const done = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", done);
      resolve();
    };
    const timer = setTimeout(done, signal.aborted ? 0 : ms);
    signal.addEventListener("abort", done);
  });
}

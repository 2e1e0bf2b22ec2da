// Dialogs, passing messages and signing in.

import { explain, hasToken, isTokenShaped, json, setToken } from "./api.js";
import { byId, h } from "./dom.js";
import { capital } from "./format.js";
import { live, reconnect } from "./live.js";
import { field, icon } from "./widgets.js";

/** @import {Child} from "./dom.js" */

/** @param {"ok" | "trip"} tone @param {string} text */
export function toast(tone, text) {
  const node = h("div", `toast ${tone}`, icon(tone), text);
  node.onclick = () => node.remove();
  byId("toasts").replaceChildren(node);
  setTimeout(() => node.remove(), tone === "ok" ? 4000 : 12_000);
}

/**
 * A form whose failure is shown in place.
 * @param {Child[]} content
 * @param {Child[]} buttons
 * @param {() => unknown} submit
 */
export function form(content, buttons, submit) {
  const problem = h("p", { class: "problem", role: "alert" });
  let busy = false;
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    problem.textContent = "";
    try {
      await submit();
    } catch (error) {
      problem.textContent = capital(explain(error));
    }
    busy = false;
  };
  return h("form", { onsubmit }, ...content, problem, h("div", "buttons", ...buttons));
}

/**
 * Opens a dialog, and resolves to whether its action was carried out.
 * @param {string} heading
 * @param {string} action
 * @param {Child[]} content
 * @param {() => unknown} [submit] the dialog stays open if it throws
 * @returns {Promise<boolean>}
 */
export function ask(heading, action, content, submit) {
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const body = form(content, [cancel, h("button", { type: "submit", class: "primary" }, action)], async () => {
    await submit?.();
    dialog.close("done");
  });
  const dialog = h("dialog", { "aria-label": heading }, h("h2", {}, heading), body);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}

const tokenInput = () => h("input", { type: "password", name: "token", required: true, autocomplete: "off" });

/** @param {string} typed a token, or a link that carries one @param {boolean} toControl */
async function signIn(typed, toControl) {
  const token = decodeURIComponent(typed.trim().replace(/^.*#token=/, ""));
  const wrong = new Error("This is not one of the controller's tokens.");
  if (!isTokenShaped(token)) throw wrong;
  const session = await json("session", { token });
  if (session.access === "none") throw wrong;
  if (toControl && session.access !== "control") throw new Error("This is not the control token.");
  setToken(token);
  live.session = session;
  reconnect();
}

/** Resolves to whether commands may be sent, asking for the token if need be. */
export async function mayControl() {
  if (live.session?.access === "control") return true;
  const input = tokenInput();
  const where = live.session?.demo
    ? ["Paste the link that the demo printed, or its token."]
    : ["It is in ", h("code", {}, "tokens/control"), " in the controller's data folder."];
  const hint = h("p", {}, "Commands need the control token. ", where);
  return ask("Sign in", "Sign in", [hint, field("Token", input)], () => signIn(input.value, true));
}

export function signOut() {
  setToken("");
  reconnect();
}

/** The page for a visitor who may not read. */
export function signInPage() {
  const input = tokenInput();
  const files = [h("code", {}, "tokens/read"), " to watch, and ", h("code", {}, "tokens/control"), " to command."];
  const content = [
    hasToken() && h("p", "problem", "The token that this browser kept is no longer valid."),
    h("p", {}, "This controller needs a token. Its data folder holds ", files),
    field("Token", input),
  ];
  const body = form(content, [h("button", { type: "submit", class: "primary" }, "Sign in")], () => signIn(input.value, false));
  return { node: h("section", "card gate", h("h1", {}, "Sign in"), body), update() {} };
}

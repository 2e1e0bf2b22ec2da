// The demo's panel for breaking the emulated rack.

import { explain, json, rackPath } from "./api.js";
import { form, mayControl, toast } from "./dialogs.js";
import { h, patch } from "./dom.js";
import { capital, title } from "./format.js";
import { poll } from "./live.js";
import { card, field, icon } from "./widgets.js";

/** @import {FaultKind, Faults} from "./types.js" */

/** @param {string} rackName @param {AbortSignal} signal */
export function faultPanel(rackName, signal) {
  const path = `${rackPath(rackName)}/faults`;
  const [help, inputs, standing] = [h("p", "note"), h("div", "fields"), h("ul", "standing")];
  const select = h("select", { name: "kind", onchange: showKind });
  /** @type {FaultKind[]} */
  let kinds = [];
  /** @type {[string, () => unknown][]} */
  let readers = [];

  function showKind() {
    const kind = kinds[select.selectedIndex];
    if (!kind) return;
    const editors = kind.keys.map(({ name, example }) => ({ name, ...editor(name, example) }));
    readers = editors.map(({ name, read }) => [name, read]);
    help.textContent = kind.help;
    inputs.replaceChildren(...editors.map(({ name, input }) => field(title(name), input)));
  }

  /** @param {Faults | null} faults */
  function show(faults) {
    if (!faults) return;
    if (JSON.stringify(faults.kinds) !== JSON.stringify(kinds)) {
      kinds = faults.kinds;
      select.replaceChildren(...kinds.map(({ kind }) => h("option", { value: kind }, title(kind))));
      showKind();
    }
    const rows = faults.standing.map(({ id, kind, keys }) => {
      const values = Object.entries(keys).map(([name, value]) => `${name} ${[value].flat().join(" ")}`);
      const text = h("span", {}, h("strong", {}, title(kind)), h("span", "note", values.join(", ")));
      const button = h("button", { type: "button", "aria-label": `Clear ${title(kind)}`, onclick: () => clear(id) }, "Clear");
      return h("li", { "data-key": id }, icon("bolt"), text, button);
    });
    patch(standing, rows);
  }

  async function inject() {
    const keys = Object.fromEntries(readers.map(([name, read]) => [name, read()]));
    if (!(await mayControl())) return;
    await json(path, { method: "POST", body: { kind: select.value, keys } });
    show(await json(path));
  }

  /** @param {number} id */
  async function clear(id) {
    if (!(await mayControl())) return;
    try {
      await json(`${path}/${id}`, { method: "DELETE" });
      show(await json(path));
    } catch (error) {
      toast("trip", capital(explain(error)));
    }
  }

  poll(() => path, { every: 2000, signal }, show);
  const submit = h("button", { type: "submit", class: "primary" }, icon("bolt"), "Inject");
  const panel = card("Inject a fault", h("span", "tag", "Demo"), form([field("Fault", select), help, inputs], [submit], inject), standing);
  panel.id = "faults";
  return panel;
}

/**
 * An input that suits a key's example.
 * @param {string} name
 * @param {unknown} example
 * @returns {{input: HTMLInputElement, read: () => unknown}}
 */
function editor(name, example) {
  if (example === null) {
    const input = h("input", { name, placeholder: "optional" });
    return { input, read: () => optional(input.value.trim()) };
  }
  if (typeof example === "boolean") {
    const input = h("input", { name, type: "checkbox", checked: example });
    return { input, read: () => input.checked };
  }
  if (typeof example === "number") {
    const input = h("input", { name, type: "number", step: "any", value: example });
    return { input, read: () => optional(input.value) };
  }
  if (Array.isArray(example)) {
    const form = { pattern: "\\s*\\d+([, ]+\\d+)*\\s*", title: "Numbers, separated by commas" };
    const input = h("input", { name, required: true, value: example.join(", "), ...form });
    return { input, read: () => input.value.match(/\d+/g)?.map(Number) };
  }
  const input = h("input", { name, required: true, value: String(example) });
  return { input, read: () => input.value.trim() };
}

/**
 * What was typed: a number, a text, or nothing, which leaves the key out.
 * @param {string} text
 */
function optional(text) {
  if (text === "") return undefined;
  return Number.isNaN(Number(text)) ? text : Number(text);
}

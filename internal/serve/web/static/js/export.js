// Downloads a stretch of history.

import { json, rackPath, request } from "./api.js";
import { ask } from "./dialogs.js";
import { h } from "./dom.js";
import { stamp } from "./format.js";
import { field } from "./widgets.js";

const formats = { csv: "CSV", parquet: "Parquet", xlsx: "Excel (XLSX)" };
const contents = {
  "resolution=full": "Every sample",
  "resolution=second": "A sample each second",
  "resolution=minute": "Each minute's mean",
  "resolution=hour": "Each hour's mean",
  "events=true": "Alarms, states and commands",
};

/** @param {string} name @param {Record<string, string>} options */
const menu = (name, options) => h("select", { name }, ...Object.entries(options).map(([value, text]) => h("option", { value }, text)));

/** @param {string} rackName @param {number} fromMs @param {number} toMs */
export function exportDialog(rackName, fromMs, toMs) {
  const moment = (/** @type {string} */ name, /** @type {number} */ ms) =>
    h("input", { name, type: "datetime-local", step: 1, required: true, value: stamp(ms).slice(0, 19).replace(" ", "T") });
  const [from, to] = [moment("from", fromMs), moment("to", toMs + 999)];
  const [rows, format] = [menu("rows", contents), menu("format", formats)];
  // An hour of every sample is already some 200 MB of CSV.
  if (toMs - fromMs > 3_600_000) rows.value = "resolution=minute";
  const content = [
    h("p", {}, "Every cell and sensor, as recorded. Times here are this browser's; those in the file are UTC."),
    h("div", "fields wide", field("From", from), field("To", to)),
    h("div", "fields wide", field("Rows", rows), field("Format", format)),
  ];
  ask(`Export ${rackName}`, "Download", content, async () => {
    const iso = (/** @type {HTMLInputElement} */ input) => new Date(input.value).toISOString();
    if (iso(from) >= iso(to)) throw new Error("The end must come after the start.");
    const path = `${rackPath(rackName)}/export?${new URLSearchParams({ from: iso(from), to: iso(to), format: format.value })}&${rows.value}`;
    // A link cannot show why it failed, so the server is asked first.
    await request(`${path}&check=true`);
    const { ticket } = await json("session");
    h("a", { href: `api/v1/${path}&ticket=${ticket}`, download: true }).click();
  });
}

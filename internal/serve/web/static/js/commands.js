// The buttons that change a rack's state. The controller decides; these only offer what may make sense.

import { explain, json, rackPath } from "./api.js";
import { ask, mayControl, toast } from "./dialogs.js";
import { h } from "./dom.js";
import { capital, title } from "./format.js";

/** @import {Summary} from "./types.js" */

/** @type {Record<string, string[]>} the usual next step comes last */
const offered = {
  starting: ["disconnect"],
  standby: ["sleep", "connect"],
  precharge: ["disconnect"],
  connected: ["disconnect"],
  recovering: ["disconnect"],
  tripped: ["sleep", "recover", "reset"],
  "locked-out": ["sleep", "unlock"],
  asleep: ["wake"],
};

/** @type {Record<string, string>} commands that are asked about first */
const consequences = {
  connect: "The rack precharges the bus and closes its contactors. The bus becomes live.",
  disconnect: "The limits fall to zero and the contactors open.",
  recover: "The contactors close in spite of the trip, and only the current that mends its cause is allowed.",
  unlock: "A lockout means that a cell may be damaged. Unlock the rack only after inspecting it.",
  sleep: "The monitors stop measuring. Nothing watches the cells until they are woken.",
};

/** @param {Summary} rack */
export function commandButtons(rack) {
  const switching = ["connect", "disconnect", "recover"];
  const state = rack.monitor_only && rack.state === "connected" ? "standby" : rack.state;
  return (offered[state] ?? [])
    .filter((command) => !(rack.monitor_only && switching.includes(command)) || rack.state === "standby")
    .map((command) => {
      const primary = ["connect", "reset", "unlock", "wake"].includes(command);
      const onclick = () => send(rack.name, command);
      return h("button", { type: "button", class: primary && "primary", "data-key": command, onclick }, title(command));
    });
}

/** @param {string} name @param {string} command */
async function send(name, command) {
  if (!(await mayControl())) return;
  const consequence = consequences[command];
  const question = command === "sleep" ? `Put ${name} to sleep?` : `${title(command)} ${name}?`;
  if (consequence && !(await ask(question, title(command), [h("p", {}, consequence)]))) return;
  try {
    await json(`${rackPath(name)}/${command}`, { method: "POST" });
    toast("ok", `${title(command)} accepted by ${name}.`);
  } catch (error) {
    toast("trip", capital(explain(error)));
  }
}

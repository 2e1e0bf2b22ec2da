// The buttons that change the state of a rack or a bank. The controller decides; these only offer what may make sense.

import { bankPath, explain, json, rackPath } from "./api.js";
import { ask, mayControl, toast } from "./dialogs.js";
import { h } from "./dom.js";
import { capital, title } from "./format.js";
import { needsCurrent } from "./severity.js";

/** @import {Bank, Summary} from "./types.js" */

/** @type {Record<string, string[]>} the usual next step comes last */
const offered = {
  starting: ["disconnect"],
  standby: ["sleep", "connect"],
  precharge: ["disconnect"],
  connected: ["disconnect"],
  recovering: ["disconnect", "reset"],
  tripped: ["sleep", "disconnect", "recover", "reset"],
  "locked-out": ["sleep", "disconnect", "unlock"],
  asleep: ["wake"],
};

const mayConnect = "A rack that is set to connect by itself then closes its contactors, unless it was disconnected first.";

/** @type {Record<string, string>} what is said before each command is sent */
const consequences = {
  connect: "The rack precharges the bus and closes its contactors. The bus becomes live.",
  disconnect: "The limits fall to zero and the contactors open. They stay open until the next connect.",
  reset: `The trip is cleared if its cause has gone. ${mayConnect}`,
  wake: `The monitors start measuring again. ${mayConnect}`,
  recover: "The contactors close in spite of the trip, and only a small current is allowed, in the direction that mends it.",
  unlock: `A lockout means that a cell may be damaged. Unlock the rack only after inspecting it. ${mayConnect}`,
  sleep: "The monitors stop measuring. Nothing watches the cells until they are woken.",
};

/** @param {Summary} rack */
export function commandButtons(rack) {
  const needless = [
    ...(rack.monitor_only && rack.state !== "recovering" ? ["connect", "disconnect"] : []),
    ...(rack.alarms.some(needsCurrent) ? [] : ["recover"]),
  ];
  return (offered[rack.state] ?? [])
    .filter((command) => !needless.includes(command))
    .map((command) => {
      const primary = ["connect", "reset", "unlock", "wake"].includes(command);
      const onclick = () => send(rack.name, rackPath(rack.name), command, consequences[command]);
      return h("button", { type: "button", class: primary && "primary", "data-key": command, onclick }, title(command));
    });
}

/** @type {Record<string, string>} */
const bankConsequences = {
  connect: "Every rack that fits closes in turn, also one that was disconnected on its own. The bus becomes live.",
  disconnect: "The limits fall to zero and every rack opens. They stay open until the next connect.",
};

/** @param {Bank} bank */
export function bankButtons(bank) {
  const mayClose = bank.members.some((m) => m.state !== "unknown" && m.out !== "disconnected" && m.out !== "asleep");
  const commands = [mayClose && "disconnect", bank.members.some((m) => m.out === "disconnected") && "connect"];
  return commands.map((command) => {
    if (!command) return null;
    const onclick = () => send(bank.name, bankPath(bank.name), command, bankConsequences[command]);
    return h("button", { type: "button", class: command === "connect" && "primary", "data-key": command, onclick }, title(command));
  });
}

/** @param {string} name @param {string} path @param {string} command @param {string} consequence */
async function send(name, path, command, consequence) {
  if (!(await mayControl())) return;
  const question = command === "sleep" ? `Put ${name} to sleep?` : `${title(command)} ${name}?`;
  if (!(await ask(question, title(command), [h("p", {}, consequence)]))) return;
  try {
    await json(`${path}/${command}`, { method: "POST" });
    toast("ok", `${title(command)} accepted by ${name}.`);
  } catch (error) {
    toast("trip", capital(explain(error)));
  }
}

// Dark and light. The system's choice holds until the user makes one.

import { saved } from "./api.js";

const key = "rackbms.theme";
const system = matchMedia("(prefers-color-scheme: dark)");

export const isDark = () => (saved.get(key) || (system.matches ? "dark" : "light")) === "dark";

function apply() {
  document.documentElement.dataset.theme = isDark() ? "dark" : "light";
  dispatchEvent(new Event("themechange"));
}

export function toggleTheme() {
  const dark = !isDark();
  const theme = dark ? "dark" : "light";
  const followsSystem = dark === system.matches;
  saved.set(key, followsSystem ? "" : theme);
  apply();
}

/** @param {string} name a colour of base.css, for a canvas */
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

system.addEventListener("change", apply);
apply();

// The frame around every page: navigation, the connection's state and routing.

import { hasToken, setToken } from "./api.js";
import { bankPage } from "./bank.js";
import { mayControl, signInPage, signOut } from "./dialogs.js";
import { byId, h, patch } from "./dom.js";
import { eventsPage } from "./events.js";
import { clock, span, title } from "./format.js";
import { live, reconnect, run, watch } from "./live.js";
import { rackPage } from "./rack.js";
import { bankLink, current, rackLink } from "./routes.js";
import { alarmText, isTrip, leadingAlarm, rackTone, siteStatus, worstFirst } from "./severity.js";
import { fewRacks, sitePage } from "./site.js";
import { isDark, toggleTheme } from "./theme.js";
import { empty, icon, iconButton } from "./widgets.js";

/** @import {View} from "./types.js" */

/** @type {View | null} */
let page = null;
let pageLifetime = new AbortController();
let shownKind = "";
let startPageChosen = location.hash.startsWith("#/");

/** Keeps a link's token, and takes it out of the address bar and the history. */
function takeToken() {
  const token = /^#token=/.test(location.hash) && new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  setToken(token);
  history.replaceState(null, "", location.pathname);
  startPageChosen = false;
  reconnect();
}

function navigate() {
  takeToken();
  shownKind = "";
  render();
}

/** A site of one rack opens on that rack, and one that is a single bank on that bank. */
function startPage() {
  const { racks, banks } = live;
  if (banks[0]?.racks.length === racks.length) return bankLink(banks[0].name);
  return racks.length === 1 ? rackLink(racks[0].name) : "#/";
}

function render() {
  if (!startPageChosen && live.racks.length) {
    startPageChosen = true;
    history.replaceState(null, "", startPage());
    shownKind = "";
  }
  const route = current();
  const known = live.racks.some((r) => r.name === route.rack);
  watch(known ? route.rack : "");
  const kind = pageKind(route, known);
  if (kind !== shownKind) open(kind, route);
  page?.update();
  renderFrame(route);
  announce();
}

/** @param {import("./routes.js").Route} route @param {boolean} rackExists */
function pageKind(route, rackExists) {
  if (!live.racks.length) return live.session?.access === "none" ? "sign-in" : "waiting";
  if (route.bank) return live.banks.some((b) => b.name === route.bank) ? "bank" : "missing";
  if (!route.rack) return route.page === "events" ? "events" : "site";
  if (!rackExists) return "missing";
  return live.rack ? "rack" : "waiting";
}

/** @param {string} kind @param {import("./routes.js").Route} route */
function open(kind, route) {
  shownKind = kind;
  pageLifetime.abort();
  pageLifetime = new AbortController();
  const { signal } = pageLifetime;
  const notice = (/** @type {string} */ text) => ({ node: empty(text), update() {} });
  /** @type {Record<string, () => View>} */
  const pages = {
    "sign-in": signInPage,
    waiting: () => notice("Waiting for the controller…"),
    missing: () => notice(`There is no ${route.page} “${route.rack || route.bank}”.`),
    site: () => sitePage(signal),
    events: () => eventsPage(signal),
    bank: () => bankPage(route.bank, signal),
    rack: () => rackPage(route, signal),
  };
  const main = byId("main");
  const hadFocus = main.contains(document.activeElement);
  page = pages[kind]();
  main.replaceChildren(page.node);
  page.update();
  if (hadFocus) /** @type {HTMLElement} */ (main.querySelector("[aria-current]") ?? main).focus({ preventScroll: true });
  scrollTo(0, 0);
}

/** @param {import("./routes.js").Route} route */
function renderFrame(route) {
  const { status, session, racks } = live;
  const link = (/** @type {string} */ href, /** @type {boolean} */ here, /** @type {import("./dom.js").Child} */ content) =>
    h("a", { href, "aria-current": here && "page" }, content);
  patch(
    byId("nav"),
    racks.length > 0 && [
      link("#/", route.page === "", "Site"),
      link("#/events", route.page === "events", "Events"),
      ...live.banks.map((b) => link(bankLink(b.name), b.name === route.bank, b.name)),
      (racks.length <= fewRacks || route.rack) && h("span", "divider"),
      ...racks
        .filter((r) => racks.length <= fewRacks || r.name === route.rack)
        .map((r) => {
          const tone = rackTone(r);
          const mark = h("span", { class: `tone ${tone}`, title: title(r.state) }, icon(tone));
          return link(rackLink(r.name), r.name === route.rack, [mark, r.name]);
        }),
    ],
  );
  const signedIn = hasToken() && session?.access !== "none";
  const pulse = { live: "Live", lost: "No connection", connecting: "Connecting" }[status];
  patch(
    byId("tools"),
    shownKind !== "sign-in" && h("span", `pulse ${status}`, h("span", {}, pulse)),
    iconButton(isDark() ? "sun" : "moon", isDark() ? "Use the light theme" : "Use the dark theme", toggleTheme),
    session?.access === "read" && h("button", { type: "button", "data-key": "in", onclick: mayControl }, "Sign in"),
    signedIn && h("button", { type: "button", "data-key": "out", onclick: signOut }, "Sign out"),
  );
  document.body.dataset.status = status;
  const since = live.lastMessageAt ? ` since ${clock(live.lastMessageAt)}` : "";
  patch(
    byId("banner"),
    status === "lost" && [
      icon("trip"),
      h("span", {}, h("strong", {}, `No connection to the controller${since}.`), " Values are unknown. Trying again…"),
      live.lastMessageAt > 0 && h("span", { "aria-hidden": "true", class: "age" }, span(Date.now() - live.lastMessageAt)),
    ],
  );
  patch(byId("footer"), `rackbms ${session?.version ?? ""} · `, h("a", { href: "api/v1/openapi.json" }, "API"));
  const worst = status === "live" && racks.length > 0 ? siteStatus(racks) : null;
  patch(byId("worst"), worst && worstLinks(worst));
  const sign = worst && leadingAlarm(worst.rack) ? "⚠ " : "";
  const warning = status === "lost" ? "No connection" : worst?.short && `${sign}${worst.short} ${worst.others}`.trim();
  const text = [warning, route.rack || route.bank, "rackbms"].filter(Boolean).join(" · ");
  if (document.title !== text) document.title = text;
}

/** @param {ReturnType<typeof siteStatus>} worst */
function worstLinks({ rack, tone, short, detail, others }) {
  const troubled = short && rackLink(rack.name, isTrip(tone) && live.session?.history ? "trip" : "");
  const seen = leadingAlarm(rack)?.acknowledged;
  const style = `site-status ${tone}${seen ? " acknowledged" : ""}`;
  return [
    h(
      "a",
      { class: style, href: troubled || "#/" },
      icon(tone),
      short && h("strong", {}, short),
      detail && h("span", "detail", detail, seen && " (acknowledged)"),
    ),
    others && h("a", { class: `${style} others`, href: leadingAlarm(rack) ? "#/events" : "#/" }, h("strong", {}, others)),
  ];
}

/** Tells a screen reader of the worst racks' leading alarms, once. */
function announce() {
  const words = worstFirst(live.racks)
    .slice(0, fewRacks)
    .flatMap((rack) => {
      const alarm = leadingAlarm(rack);
      return alarm ? [`${rack.name}: ${alarm.level}, ${alarmText(alarm)}.`] : [];
    });
  patch(byId("announcer"), words.join(" "));
}

byId("skip").onclick = () => byId("main").focus();
addEventListener("hashchange", navigate);
addEventListener("themechange", render);
live.onChange = render;
navigate();
run();

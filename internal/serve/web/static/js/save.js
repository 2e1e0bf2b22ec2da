// Saves a part of the page as one HTML file, which needs no controller and runs no script.

import { h } from "./dom.js";

const policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";

/** @param {HTMLElement} part @param {string} heading @param {string} fileName @param {unknown} data kept in the file as JSON */
export function savePage(part, heading, fileName, data) {
  // In a document without a window, no picture is loaded.
  const copy = document.implementation.createHTMLDocument(heading);
  copy.body.append(h("main", "page", h("h1", {}, heading), copy.importNode(part, true)));
  const canvases = part.querySelectorAll("canvas");
  for (const [i, plot] of copy.querySelectorAll(".plot").entries()) {
    const picture = copy.createElement("img");
    picture.alt = plot.ariaLabel ?? "";
    picture.src = canvases[i].toDataURL();
    picture.style.width = "100%";
    plot.replaceWith(picture);
  }
  for (const control of copy.querySelectorAll(".live-only, .entry > .icon")) control.remove();
  for (const link of copy.querySelectorAll("a")) link.removeAttribute("href");
  const styles = [...document.styleSheets].flatMap((sheet) => [...sheet.cssRules].map((rule) => rule.cssText));
  const file = [
    `<!doctype html><html lang="en" data-theme="${document.documentElement.dataset.theme}"><head><meta charset="utf-8">`,
    `<meta name="viewport" content="width=device-width"><meta http-equiv="Content-Security-Policy" content="${policy}">`,
    `${copy.head.getHTML()}<style>${styles.join("\n")}</style></head><body>${copy.body.getHTML()}`,
    `<script type="application/json" id="data">${JSON.stringify(data).replaceAll("<", "\\u003c")}</script></body></html>\n`,
  ];
  const href = URL.createObjectURL(new Blob(file, { type: "text/html" }));
  h("a", { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

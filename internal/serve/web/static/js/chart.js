// A time chart of bands and lines, on uPlot. A gap in the data stays a gap.

import { h, patch } from "./dom.js";
import { amount, fixed, range, stamp } from "./format.js";
import { colour } from "./theme.js";

/** @import {Figure, History} from "./types.js" */

/**
 * One series of the history. A band shows its minimum to its maximum, or to that of the series "top", and a line its mean.
 * @typedef {{series: string, top?: string, label: string, tone: string, band?: boolean, line?: boolean, dashed?: boolean,
 *   sign?: number, lane?: number}} Trace
 */

/**
 * @typedef {object} ChartSpec
 * @property {string} title
 * @property {string} unit
 * @property {number} digits
 * @property {number} height
 * @property {number} leastSpan the least that the vertical axis covers
 * @property {Trace[]} traces
 * @property {{value: number, label: string}[]} [rules] thresholds, drawn when in view
 * @property {string[]} [lanes] from the bottom, for traces of 0 or 1 that each lie in one
 * @property {number} [axisWidth]
 * @property {(fromMs: number, toMs: number) => void} [onZoom]
 */

/** @typedef {{ms: number, tone: string}} Mark */

const font = '11px Inter, system-ui, "Segoe UI", sans-serif';
const laneHeight = 0.6;
const parts = /** @type {const} */ (["max", "min", "mean"]);

// For ticks of at least so many seconds: the label, and what is added when the year, month, day, hour, minute or second turns.
const date = "\n{YYYY}-{MM}-{DD}";
const timeLabels = [
  [86400, "{MM}-{DD}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", date, null, date, null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", date, null, date, null, null, null, 1],
  [0.001, "{mm}:{ss}.{fff}", `${date} {HH}h`, null, null, null, null, null, 1],
];

/** @param {ChartSpec} spec @param {AbortSignal} signal */
export function chart(spec, signal) {
  const [legend, holder] = [h("div", "traces"), h("div", { class: "plot", role: "img", "aria-label": `${spec.title} over time` })];
  holder.style.height = `${spec.height}px`;
  /** @type {uPlot | undefined} */
  let plot;
  /** @type {Figure[][]} times in seconds, then the parts of each trace */
  let columns = [[], ...spec.traces.flatMap(() => [[], [], []])];
  let view = { min: 0, max: 1 };
  /** @type {Mark[]} */
  let marks = [];
  let dragging = false;

  function build() {
    plot?.destroy();
    if (!holder.clientWidth) return;
    const axis = { stroke: colour("muted"), font, grid: { stroke: colour("grid"), width: 1 }, ticks: { show: false } };
    const { lanes } = spec;
    plot = new uPlot(
      {
        width: holder.clientWidth,
        height: spec.height,
        padding: [8, 12, 0, 0],
        pxAlign: false,
        legend: { show: false },
        cursor: {
          y: false,
          points: { show: false },
          sync: { key: "history" },
          drag: { x: Boolean(spec.onZoom), setScale: false, dist: 6 },
        },
        scales: {
          x: { range: () => [view.min, view.max] },
          y: { range: (_, low, high) => (lanes ? [-0.2, lanes.length - 0.2] : verticalRange(low, high, spec.leastSpan)) },
        },
        axes: [
          { ...axis, space: 84, size: 38, gap: 2, values: /** @type {any} */ (timeLabels) },
          {
            ...axis,
            space: spec.height < 200 ? 17 : 28,
            size: spec.axisWidth ?? 50,
            values: (_, ticks, _i, _s, step) => ticks.map((x) => fixed(x, decimals(step))),
            ...(lanes && { splits: lanes.map((_, i) => i + laneHeight / 2), values: lanes, grid: { show: false } }),
          },
        ],
        series: [{}, ...spec.traces.flatMap(seriesOf)],
        bands: spec.traces.flatMap((t, i) => (t.band ? [{ series: [3 * i + 1, 3 * i + 2], fill: `${colour(t.tone)}38` }] : [])),
        hooks: { draw: [(u) => annotate(u, spec, marks)], setCursor: [describe], setSelect: [zoom] },
      },
      /** @type {uPlot.AlignedData} */ (columns),
      holder,
    );
  }

  /** @param {uPlot} u */
  function zoom(u) {
    const { left, width } = u.select;
    u.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    if (width > 0 && dragging) spec.onZoom?.(u.posToVal(left, "x") * 1000, u.posToVal(left + width, "x") * 1000);
  }

  function describe() {
    const i = plot?.cursor.idx ?? -1;
    const time = columns[0][i];
    const items = spec.traces.map((t, n) => {
      const [high, low, mean] = parts.map((_, k) => columns[3 * n + k + 1][i] ?? null);
      const figure = t.line ? amount(mean, spec.digits, spec.unit) : range(low, high, spec.digits);
      const value = t.lane == null || mean == null ? figure : ["open", "closed"][Number(mean > t.lane)];
      const swatch = h("span", { class: `swatch ${swatchStyle(t)}`, style: `color: var(--${t.tone});` });
      return h("span", "key", swatch, t.label, time != null && h("strong", {}, value));
    });
    patch(legend, h("h3", {}, `${spec.title}, ${spec.unit}`), items, time != null && h("time", "muted", stamp(time * 1000).slice(11, 21)));
  }

  const resize = new ResizeObserver(() => (plot ? plot.setSize({ width: holder.clientWidth, height: spec.height }) : build()));
  resize.observe(holder);
  // Synchronised charts all see a selection; only the one that was dragged acts on it.
  holder.onpointerdown = () => (dragging = true);
  addEventListener("pointerup", () => setTimeout(() => (dragging = false)), { signal });
  addEventListener("themechange", build, { signal });
  signal.addEventListener("abort", () => {
    resize.disconnect();
    plot?.destroy();
  });
  describe();

  return {
    node: h("div", "chart", legend, holder),
    /** @param {History} history @param {number} fromMs @param {number} toMs @param {Mark[]} [events] */
    show(history, fromMs, toMs, events = []) {
      columns = [history.time_ms.map((ms) => ms / 1000), ...spec.traces.flatMap((trace) => columnsOf(trace, history))];
      view = { min: fromMs / 1000, max: toMs / 1000 };
      marks = events;
      holder.dataset.points = String(columns.slice(1).reduce((most, c) => Math.max(most, c.filter((x) => x != null).length), 0));
      plot?.setData(/** @type {uPlot.AlignedData} */ (columns));
    },
  };
}

/** @param {Trace} trace */
function swatchStyle({ dashed, line }) {
  if (dashed) return "dashed";
  return line ? "solid" : "band";
}

/** @param {Trace} trace @param {History} history */
function columnsOf({ series, top = series, band, line, sign = 1, lane }, history) {
  return parts.map((part) => {
    const found = history.series.find((s) => s.name === (part === "max" ? top : series));
    const values = (part === "mean" ? line : band) ? found?.[part] : undefined;
    const placed = (/** @type {number} */ value) => (lane == null ? value * sign : lane + value * laneHeight);
    return history.time_ms.map((_, i) => (values?.[i] == null ? null : placed(values[i])));
  });
}

/** @param {Trace} trace @returns {uPlot.Series[]} */
function seriesOf({ tone, line, dashed, lane }) {
  const stroke = colour(tone);
  // A value between two gaps has no line to lie on.
  const lone = (/** @type {uPlot} */ u, /** @type {number} */ s) => {
    const y = u.data[s];
    return [...y].flatMap((value, i) => (value != null && y[i - 1] == null && y[i + 1] == null ? [i] : []));
  };
  const points = { show: false, filter: lone, size: 4, fill: stroke };
  const edge = { stroke: `${stroke}${line ? "40" : "90"}`, width: 1, points: line ? { show: false } : points };
  const mean = { stroke, width: dashed ? 1.25 : 1.75, dash: dashed ? [5, 4] : undefined, points };
  // A command is drawn wide, so that it shows behind the feedback that agrees with it.
  const switching = lane != null && { paths: uPlot.paths.stepped?.({ align: 1 }), width: dashed ? 4 : 1.5 };
  return [edge, { ...edge }, { ...mean, ...switching }];
}

/** @param {Figure} low @param {Figure} high @param {number} least @returns {uPlot.Range.MinMax} */
function verticalRange(low, high, least) {
  if (low == null || high == null) return [null, null];
  const pad = Math.max((least - (high - low)) / 2, (high - low) * 0.1);
  return [low - pad, high + pad];
}

/** The decimals that a tick's step needs, such as 4 for 0.0025. @param {number} step */
const decimals = (step) => step.toFixed(6).replace(/0+$/, "").split(".")[1].length;

/** @param {uPlot} u @param {ChartSpec} spec @param {Mark[]} marks */
function annotate(u, spec, marks) {
  const { ctx, bbox } = u;
  const ratio = devicePixelRatio;
  /** @param {string} tone @param {number[]} ends */
  const stroke = (tone, [x0, y0, x1, y1]) => {
    ctx.strokeStyle = ctx.fillStyle = colour(tone);
    ctx.beginPath();
    ctx.moveTo(x0, y0);
    ctx.lineTo(x1, y1);
    ctx.stroke();
  };
  ctx.save();
  ctx.lineWidth = ratio;
  ctx.setLineDash([3 * ratio, 3 * ratio]);
  ctx.font = font.replace("11", String(11 * ratio));
  ctx.textAlign = "left";
  for (const { value, label } of spec.rules ?? []) {
    const y = u.valToPos(value, "y", true);
    if (!(y > bbox.top && y < bbox.top + bbox.height)) continue;
    stroke("trip", [bbox.left, y, bbox.left + bbox.width, y]);
    ctx.fillText(label, bbox.left + 6 * ratio, y + 10 * ratio);
  }
  for (const { ms, tone } of marks) {
    const x = u.valToPos(ms / 1000, "x", true);
    if (x >= bbox.left && x <= bbox.left + bbox.width) stroke(tone, [x, bbox.top, x, bbox.top + bbox.height]);
  }
  ctx.restore();
}

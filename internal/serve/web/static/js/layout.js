// Where cells and sensors sit in a rack.

/** @import {Layout} from "./types.js" */

/** @typedef {"cell" | "sensor"} Kind */
/** @typedef {{device: number, numbers: number[]}} Group */

/**
 * The cells or sensors of each device of each BMU, from the negative end.
 * @param {Layout} layout
 * @param {Kind} kind
 * @returns {Group[][]}
 */
export function groups({ bmus, device_cells, bmu_cells = [], device_sensors, direct_sensors }, kind) {
  const run = (/** @type {number} */ after, /** @type {number} */ length) => Array.from({ length }, (_, i) => after + i + 1);
  const ordinary = bmus * device_cells.length * device_sensors;
  let cells = 0;
  return run(0, bmus).map((bmu) =>
    (bmu_cells.find((other) => other.bmu === bmu)?.cells ?? device_cells).map((size, i) => {
      const below = (bmu - 1) * device_cells.length + i;
      cells += size;
      const sensors = [...run(below * device_sensors, device_sensors), ...run(ordinary + below * direct_sensors, direct_sensors)];
      return { device: below + 1, numbers: kind === "cell" ? run(cells - size, size) : sensors };
    }),
  );
}

/** @param {Layout} layout @param {Kind} kind @param {number} number @returns {{device?: number, bmu?: number}} */
export function locate(layout, kind, number) {
  for (const [b, devices] of groups(layout, kind).entries()) {
    const found = devices.find((group) => group.numbers.includes(number));
    if (found) return { device: found.device, bmu: b + 1 };
  }
  return {};
}

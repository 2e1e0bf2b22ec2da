// The API's objects, as api/v1/openapi.json describes them, and the page's own.

/** @typedef {number | null} Figure */
/** @typedef {{cell?: number, sensor?: number, device?: number, bmu?: number}} Place */
/** @typedef {"notify" | "derate" | "trip" | "lockout"} Level */

/**
 * @typedef {Place & {code: string, level: Level, value: Figure, threshold: Figure,
 *   name?: string, unit?: string, detail?: string, latched?: boolean, raised?: string,
 *   advice?: string, first?: boolean, acknowledged?: boolean, shelved_until?: string}} Alarm
 */

/** @typedef {{driven: boolean, closed: boolean | null}} Contactor */
/** @typedef {{kind: string, chip: string, up: boolean, detail: string, can_balance: boolean}} Link */

/**
 * @typedef {object} Summary
 * @property {string} name
 * @property {string} state "unknown" once the server is lost
 * @property {string} time
 * @property {boolean} emulated
 * @property {boolean} monitor_only
 * @property {Figure} voltage_v
 * @property {Figure} current_a
 * @property {Figure} power_w
 * @property {Figure} soc_pct
 * @property {Figure} soh_pct
 * @property {Figure} pack_v
 * @property {Figure} bus_v
 * @property {Figure} charge_limit_a
 * @property {Figure} discharge_limit_a
 * @property {Figure} charge_voltage_v
 * @property {Figure} discharge_voltage_v
 * @property {Figure} insulation_ohm
 * @property {boolean | null} fan
 * @property {boolean | null} heater
 * @property {Figure} balancing_cells
 * @property {Place & {reason: string}} charge_limit_by
 * @property {Place & {reason: string}} discharge_limit_by
 * @property {{minus: Contactor, precharge: Contactor, plus: Contactor, interlock_whole: boolean | null}} contactors
 * @property {Record<"sigma_pct" | "since_calibration_s" | "current_offset_a" | "stored_wh" | "room_wh" |
 *   "charge_power_w" | "discharge_power_w", Figure>} estimate
 * @property {Record<"min_cell" | "min_cell_v" | "max_cell" | "max_cell_v" | "min_sensor" | "min_temperature_c" |
 *   "max_sensor" | "max_temperature_c", Figure>} extremes
 * @property {Link} link
 * @property {Alarm[]} alarms
 */

/**
 * @typedef {Record<"voltage_v" | "current_a" | "share_pct" | "soc_pct" | "charge_limit_a" | "discharge_limit_a", Figure> &
 *   {name: string, state: string, connected: boolean, out?: string, detail?: string}} Member
 */

/**
 * @typedef {Record<"connected" | "voltage_v" | "bus_v" | "current_a" | "power_w" | "soc_pct" | "capacity_ah" | "stored_wh" |
 *     "charge_limit_a" | "discharge_limit_a" | "charge_voltage_v" | "discharge_voltage_v", Figure> &
 *   Record<"charge_limit_by" | "discharge_limit_by", Place & {reason: string, rack?: string}> &
 *   {name: string, state: string, emulated: boolean, racks: string[], members: Member[], extremes: Summary["extremes"]}} Bank
 */

/** @typedef {Record<"trip_low" | "alarm_low" | "alarm_high" | "trip_high", Figure>} Bands */
/** @typedef {{bmu: number, cells: number[]}} BMUCells */
/** @typedef {{bmus: number, device_cells: number[], bmu_cells?: BMUCells[], device_sensors: number, direct_sensors: number}} Layout */

/**
 * @typedef {Summary & {
 *   layout: Layout,
 *   lifetime: import("./lifetime.js").Lifetime,
 *   rating: {chemistry: string, capacity_ah: number, cell_min_v: number, cell_max_v: number,
 *     max_charge_a: number, max_discharge_a: number, charging_above_a: number,
 *     cell_bands_v: Bands, charge_bands_c: Bands, discharge_bands_c: Bands},
 *   cells: {cell: number, voltage_v: Figure, age_ms: Figure, balancing: boolean}[],
 *   sensors: {sensor: number, temperature_c: Figure, age_ms: Figure, masked?: boolean}[],
 * }} Rack
 */

/** @typedef {Record<"resistance_mohm" | "offset_ah" | "capacity_ah" | "leak_ma" | "soh_pct", Figure>} CellCondition */
/** @typedef {{soh_pct: Figure, cells: CellCondition[], findings: (Place & {kind: string, evidence: string})[], spread: string | null}} Condition */

/** @typedef {{bmu: number, online: boolean, polls: number, delivered: number, latency_ms: Figure, stability_pct: Figure}} LinkNode */
/** @typedef {{north: number, south: number, southbound: boolean}} Ring */
/**
 * @typedef {Link & {bad_frames: number, reopens: number, nodes: LinkNode[], ring?: Ring,
 *   refresh: {up_to_ms: Figure, count: number}[]}} LinkQuality
 */

/**
 * @typedef {{id: number, time: string, rack: string, kind: string, state: string, alarm?: Alarm,
 *   command?: string, source?: string, refusal?: string, detail?: string}} JournalEntry
 */

/** @typedef {{name: string, unit: string, min: Figure[], mean: Figure[], max: Figure[]}} Series */
/** @typedef {{step_ms: number, time_ms: number[], series: Series[], damaged: {from: string, to: string}[]}} History */

/** @typedef {{kind: string, help: string, keys: {name: string, example: unknown}[]}} FaultKind */
/** @typedef {{kinds: FaultKind[], standing: {id: number, kind: string, keys: Record<string, unknown>}[]}} Faults */

/** @typedef {{access: "none" | "read" | "control", version?: string, demo: boolean, history: boolean, ticket?: string}} Session */
/** @typedef {{ok: boolean, uptime_s: number, parts: {part: string, ok: boolean, detail?: string}[]}} Health */

/**
 * A part of the page. update is called whenever live values change.
 * @typedef {{node: HTMLElement, update: () => void}} View
 */
/**
 * A part of a rack's page.
 * @typedef {{node: HTMLElement, update: (rack: Rack) => void}} RackView
 */

export {};

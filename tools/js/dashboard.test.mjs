// Tests of the dashboard's modules that need no browser.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

/** Loads a module that imports at most format.js. Node would take the page's .js files for CommonJS. */
const file = (name) => readFileSync(new URL(`../../internal/serve/web/static/${name}`, import.meta.url), "utf8");
const address = (name) =>
  `data:text/javascript;base64,${Buffer.from(file(`js/${name}`).replace('"./format.js"', () => `"${address("format.js")}"`)).toString("base64")}`;
const [format, layout, { maps, scaleFor, shade, zoneOf }, severity, episode] = await Promise.all(
  ["format.js", "layout.js", "maps.js", "severity.js", "episode.js"].map((name) => import(address(name))),
);

test("an unknown figure never becomes a number", () => {
  const { amount, fixed, minus, scaled, signed, sorted, median, range } = format;
  for (const text of [
    fixed(null, 1),
    amount(undefined, 1, "V"),
    signed(minus(3.3, null), 1, "mV"),
    fixed(scaled(null, 1000), 0),
    range(null, null, 1),
  ]) {
    assert.equal(text, "—");
  }
  assert.equal(median(sorted([null, 10, 9, null, 2, 4])), 6.5);
  assert.equal(median(sorted([null])), null);
});

test("signs, places and times", () => {
  assert.deepEqual([format.fixed(-0.04, 1), format.fixed(-80.25, 0), format.signed(1.5, 1, "mV")], ["0.0", "−80", "+1.5\u00a0mV"]);
  assert.equal(format.place({ code: "ring-broken", device: 0 }), "above the bridge");
  const noon = new Date(2026, 2, 1, 12, 0, 5).getTime();
  assert.deepEqual([format.recent(noon, noon + 1000), format.recent(noon, noon + 86_400_000)], ["12:00:05", "2026-03-01"]);
});

test("cells and sensors sit where the controller numbers them", () => {
  const reference = { bmus: 8, device_cells: [13, 13, 13, 13], device_sensors: 14, direct_sensors: 0 };
  assert.deepEqual(layout.locate(reference, "cell", 217), { device: 17, bmu: 5 });
  assert.deepEqual(layout.locate(reference, "sensor", 15), { device: 2, bmu: 1 });
  const differing = { ...reference, bmu_cells: [{ bmu: 2, cells: [13, 13, 9, 6] }] };
  assert.deepEqual(layout.locate(differing, "cell", 93), { device: 8, bmu: 2 });
  assert.deepEqual(layout.locate(differing, "cell", 94), { device: 9, bmu: 3 });
  assert.deepEqual(layout.locate(differing, "cell", 406), {});
  const uneven = { bmus: 2, device_cells: [3, 2], device_sensors: 2, direct_sensors: 1 };
  const numbers = (kind) =>
    layout
      .groups(uneven, kind)
      .flat()
      .map((group) => group.numbers.join());
  assert.deepEqual(numbers("cell"), ["1,2,3", "4,5", "6,7,8", "9,10"]);
  assert.deepEqual(numbers("sensor"), ["1,2,9", "3,4,10", "5,6,11", "7,8,12"]);
});

test("one bad cell does not flatten the scale, and noise does not move it", () => {
  const scale = scaleFor([...Array(415).fill(3301), 3700], 5, null);
  assert.deepEqual(scale, [3290, 3310]);
  assert.equal(scaleFor(Array(416).fill(3304), 5, scale), scale);
  assert.deepEqual(scaleFor(Array(416).fill(3401), 5, scale), [3390, 3410]);
});

/** WCAG 2's relative luminance, of channels from 0 to 255. */
function luminance(channels) {
  const [r, g, b] = channels.map((c) => (c <= 10 ? c / 255 / 12.92 : ((c / 255 + 0.055) / 1.055) ** 2.4));
  return 0.2126 * r + 0.7152 * g + 0.0722 * b;
}

test("every heat map can be read without hue", () => {
  for (const { label, ramp } of Object.values(maps)) {
    const steps = Array.from({ length: 41 }, (_, i) =>
      luminance(
        shade(ramp, i / 40)
          .match(/\d+/g)
          .map(Number),
      ),
    );
    assert.ok(
      steps.every((x, i) => i === 0 || x > steps[i - 1]),
      label,
    );
  }
});

test("text has a contrast of 4.5 in both themes", () => {
  const themes = file("css/base.css").match(/^:root[^}]*/gm);
  assert.equal(themes.length, 2);
  for (const theme of themes) {
    const light = (name) => luminance([...Buffer.from(theme.match(`--${name}: #(\\w{6})`)[1], "hex")]) + 0.05;
    const inks = ["text", "muted", "accent", "ok", "notify", "derate", "trip", "lockout"];
    const pairs = inks.flatMap((ink) => ["page", "card", "raised"].map((ground) => [ink, ground]));
    for (const [ink, ground] of [...pairs, ["on-accent", "accent"], ["on-alarm", "trip"], ["on-alarm", "lockout"]]) {
      const ratio = light(ink) / light(ground);
      assert.ok(Math.max(ratio, 1 / ratio) >= 4.5, `${ink} on ${ground}`);
    }
  }
});

test("a colour of warning needs a threshold to be reached", () => {
  const bands = { trip_low: null, alarm_low: 2, alarm_high: 50, trip_high: 60 };
  const zones = [null, -40, 25, 49.9, 50, 60].map((celsius) => zoneOf(celsius, bands));
  assert.deepEqual(zones, ["", "beyond-alarm", "", "", "beyond-alarm", "beyond-trip"]);
});

test("unknown values sort last either way", () => {
  assert.deepEqual(format.orderBy([2, null, 10, 1], false), [3, 0, 2, 1]);
  assert.deepEqual(format.orderBy([2, null, 10, 1], true), [2, 0, 3, 1]);
});

test("the worst of 240 racks is named, and a shelved notice is not", () => {
  const racks = Array.from({ length: 240 }, (_, i) => ({ name: `rack${i + 1}`, state: "connected", alarms: [] }));
  const status = () => ["tone", "short", "detail", "others"].map((key) => severity.siteStatus(racks)[key]).join("|");
  racks[0].alarms = [{ code: "link-degraded", level: "notify", shelved_until: "2026-03-01T12:00:00Z" }];
  assert.equal(status(), "ok||No alarms|");
  racks[7].alarms = [{ code: "input-active", name: "door", level: "derate" }];
  assert.equal(status(), "derate|rack8 has a derate|Input active, door|");
  racks[11].state = "tripped";
  racks[239].state = "locked-out";
  racks[239].alarms = [
    { code: "contactor-fault", level: "lockout" },
    { code: "overcurrent", level: "trip", first: true },
  ];
  assert.equal(status(), "lockout|rack240 locked out|Overcurrent|+1 rack");
});

test("a trip lasts through a restart, and its cause is the last one marked", () => {
  const entries = (rows) => rows.map((row, i) => ({ id: i + 1, time: new Date(i * 1000).toISOString(), ...row })).reverse();
  const names = ["tripped", "standby", "connected", "tripped", "asleep", "tripped", "locked-out", "standby", "connected"];
  const states = entries(names.map((state) => ({ kind: "state", state })));
  const start = episode.tripStart(states);
  assert.deepEqual([start.id, episode.tripEnd(start, states).id], [4, 8]);
  assert.equal(episode.tripStart(states.slice(0, 2)), undefined);
  const causeOf = (first) => {
    const journal = entries(["cell-stale", "link-lost"].map((code) => ({ kind: "alarm-raised", alarm: { code, level: "trip", first } })));
    return episode.tripAlarms(journal[1], undefined, journal).cause.code;
  };
  assert.deepEqual([causeOf(true), causeOf(false)], ["link-lost", "cell-stale"]);
});

test("the latest trip leads, and a masked sensor hides no news", () => {
  const { escalation, leadingAlarm, worstFirst } = severity;
  const trip = (raised) => ({ code: "overcurrent", level: "trip", first: true, acknowledged: false, raised });
  const racks = [
    { name: "earlier", state: "tripped", alarms: [trip("2026-03-01T12:00:00Z")] },
    { name: "later", state: "tripped", alarms: [trip("2026-03-01T12:00:05Z")] },
  ];
  assert.equal(worstFirst(racks)[0].name, "later");
  const notices = ["sensor-masked", "input-active"].map((code) => ({ code, level: "notify" }));
  assert.equal(leadingAlarm({ alarms: notices }).code, "input-active");
  const weld = { code: "contactor-fault", level: "lockout" };
  assert.equal(escalation({ alarms: [weld, trip("")] }), weld);
  assert.equal(escalation(racks[0]), undefined);
});

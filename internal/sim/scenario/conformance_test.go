package scenario_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// conformance is what a rack must do whatever its link.
var conformance = map[string]func(t *testing.T, link string){
	"each value arrives in its own place": func(t *testing.T, link string) { checkPlaces(t, parse(t, "link = %q\nduration = \"6s\"", link)) },
	"one seed gives one report": func(t *testing.T, link string) {
		report := func(seed int) []byte {
			text, err := json.Marshal(simulate(t, "link = %q\nseed = %d\nduration = \"10s\"\nevent = [{at = \"5s\", kind = \"line-noise\", rate = 0.001}]", link, seed))
			if err != nil {
				t.Fatal(err)
			}
			return text
		}
		if !bytes.Equal(report(7), report(7)) || bytes.Equal(report(7), report(8)) {
			t.Error("the report does not follow from the seed alone")
		}
	},
	"noise of one byte in 10,000 causes no trip and no wrong value": func(t *testing.T, link string) {
		r := simulate(t, "link = %q\nduration = \"5m\"\nevent = [{kind = \"line-noise\", rate = 0.0001}, {kind = \"cycle\", amps = 100}]", link)
		wantNoTrip(t, r)
		wantAccurate(t, r)
	},
	"a lost port is opened again": func(t *testing.T, link string) {
		r := simulate(t, `link = %q
duration = "20s"
event = [{at = "5s", until = "9s", kind = "port-lost"}, {at = "16s", kind = "command", command = "reset"}]`, link)
		if a, ok := find(r, rack.LinkLost); !ok || a.ClearedS == nil || r.Final.State != "connected" {
			t.Errorf("the rack ends %s with %q", r.Final.State, describe(r))
		}
	},
	"silence expires every value and zeroes the limits": func(t *testing.T, link string) {
		final := simulate(t, "link = %q\nduration = \"8s\"\nevent = [{at = \"5s\", kind = \"port-lost\"}]", link).Final
		shown := final.VoltageV != nil || final.Cells[0].VoltageV != nil || final.Sensors[447].TemperatureC != nil
		if shown || final.State != "tripped" {
			t.Errorf("the rack is %s and still shows values", final.State)
		}
	},
	"a clock step and a counter's wrap change nothing": func(t *testing.T, link string) {
		r := simulate(t, `link = %q
duration = "20s"
hardware.uptime = "11h55m40s" # 2^32 ticks of 10 us come 9.7 s later
event = [{at = "6s", kind = "clock-step", by = "-26h"}, {at = "12s", kind = "clock-step", by = "9000h"}]`, link)
		if wantNoTrip(t, r); len(r.Alarms) > 0 || *r.Refresh.Max > 130 {
			t.Errorf("the longest refresh is %v ms, with the alarms %q", *r.Refresh.Max, describe(r))
		}
	},
	"a measured log arrives within 2.4 mV": checkReplay,
}

func TestConformance(t *testing.T) {
	for name, check := range conformance {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachLink(t, links, check)
		})
	}
}

// checkPlaces gives every cell and sensor a value of its own, so that no two can be swapped unnoticed.
func checkPlaces(t *testing.T, s *scenario.Scenario) {
	t.Helper()
	volts := func(i int) float64 { return 2.8 + 0.006*float64(i*37%89) }
	celsius := func(i int) float64 { return 5 + 1.3*float64(i*5%31) }
	for i := range s.Topology().Cells() {
		s.Events = append(s.Events, scenario.Event{Kind: "cell-voltage", Cell: rack.Some(i + 1), Volts: rack.Some(volts(i))})
	}
	for i := range s.Topology().Sensors() {
		s.Events = append(s.Events, scenario.Event{Kind: "temperature", Sensor: rack.Some(i + 1), Celsius: rack.Some(celsius(i))})
	}
	r, err := scenario.Simulate(t.Context(), s, scenario.Hooks{})
	if err != nil {
		t.Fatal(err)
	}
	wantNoTrip(t, r)
	for i, c := range r.Final.Cells {
		if c.VoltageV == nil || math.Abs(*c.VoltageV-volts(i)) > 0.0024 {
			t.Fatalf("cell %d is %+v, not %v V", i+1, c, volts(i))
		}
	}
	for i, x := range r.Final.Sensors {
		if x.TemperatureC == nil || math.Abs(*x.TemperatureC-celsius(i)) > 0.5 {
			t.Fatalf("sensor %d is %+v, not %v C", i+1, x, celsius(i))
		}
	}
}

func TestRackShapes(t *testing.T) {
	for name, settings := range map[string]string{
		"one monitor":           "bmus = 1\ncells = [6]",
		"32 BMUs":               "bmus = 32\ncells = [13]\nthermistors.count = 9",
		"uneven monitors":       "bmus = 3\ncells = [14, 6, 11]",
		"BQ79718":               "chip = \"bq79718\"\nbmus = 2\ncells = [18, 18, 17, 18]",
		"BQ79616":               "chip = \"bq79616\"\nbmus = 2\ncells = [16, 16, 9]",
		"direct thermistors":    "bmus = 2\nthermistors.direct = 6",
		"no thermistor":         "bmus = 2\nthermistors.count = 0",
		"a bar on its own":      "bmus = 2\nbus_bar = [{monitor = 2, channel = 7}]\nevent = [{kind = \"load\", amps = -130, obey = false, at = \"6s\"}]",
		"a bar on the BB pin":   "bmus = 2\nbus_bar = [{monitor = 3, channel = 8, shared = true}]\nevent = [{kind = \"load\", amps = -130, obey = false, at = \"6s\"}]",
		"a BQ79616's BB pin":    "chip = \"bq79616\"\nbmus = 1\nbus_bar = [{monitor = 1, channel = 4, shared = true}]\nevent = [{kind = \"load\", amps = -130, obey = false, at = \"6s\"}]",
		"a monitor as the base": "bmus = 2\nchain.base = \"monitor\"\nwireless.single_command = true",
		"a BQ79616 as the base": "chip = \"bq79616\"\nbmus = 1\ncells = [16]\nchain = {base = \"monitor\", wiring = \"north\"}\nwireless.reply_node_base = 1",
		"from the south":        "bmus = 2\nchain.wiring = \"south\"\nhardware.running = true",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachLink(t, links[:2], func(t *testing.T, link string) {
				checkPlaces(t, parse(t, "link = %q\nduration = \"9s\"\n%s", link, settings))
			})
		})
	}
}

// checkReplay compares with the file as read here, not through the product's reader.
func checkReplay(t *testing.T, link string) {
	path := testenv.Shared(t, "data/station/charge-252-cells.csv")
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	first := slices.IndexFunc(rows[0], func(name string) bool { return strings.HasPrefix(name, "cell") })
	r := start(t, parse(t, "link = %q\nduration = \"1h\"\nreplay = %q", link, path), scenario.Hooks{})
	for _, row := range rows[1:9] {
		at, _ := strconv.ParseFloat(row[0], 64)
		r.Until(time.Duration(at)*time.Second + 7*time.Second)
		for k, c := range r.Latest().Cells {
			millivolts, _ := strconv.ParseFloat(row[first+k%252], 64)
			if !c.Voltage.Valid || math.Abs(rack.In(c.Voltage.Value, rack.Millivolt)-millivolts) > 2.4 {
				t.Fatalf("at %v s cell %d is %+v, and the log has %v mV", at, k+1, c.Voltage, millivolts)
			}
		}
	}
	wantNoTrip(t, r.Report())
}

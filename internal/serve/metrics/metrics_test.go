package metrics

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// exporter serves a rack that has something for every series.
func exporter(tb testing.TB, settings Settings, more ...rack.Handle) (*Exporter, *servetest.Rack) {
	tb.Helper()
	r := servetest.NewRack("rack1")
	r.Change(func(s *rack.Snapshot) {
		s.Alarms = []rack.Alarm{
			{Code: rack.OpenWire, Level: rack.Trip},
			{Code: rack.OpenWire, Level: rack.Trip},
			{Code: rack.MuxFault, Level: rack.Notify},
		}
		s.Link.Ring = rack.Some(rack.Ring{North: 20, South: 12})
		for _, ms := range []int{40, 100, 101, 2000} {
			s.Link.Refresh.Add(time.Duration(ms) * time.Millisecond)
		}
	})
	health := func() []rack.Health { return []rack.Health{{Part: "mqtt"}, {Part: "history", OK: true}} }
	banks := []rack.BankHandle{servetest.NewBank()}
	e, err := New(Options{Settings: settings, Racks: append(more, r), Banks: banks, Health: health, Version: "v1"})
	if err != nil {
		tb.Fatal(err)
	}
	return e, r
}

func scrape(e *Exporter, query string) string {
	w := httptest.NewRecorder()
	e.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics"+query, nil))
	return w.Body.String()
}

func TestValues(t *testing.T) {
	e, _ := exporter(t, DefaultSettings())
	text := scrape(e, "?cells=true")
	for line := range strings.Lines(`build_info{version="v1"} 1
		part_healthy{part="mqtt"} 0
		rack_state{rack="rack1",state="connected"} 1
		rack_state{rack="rack1",state="tripped"} 0
		rack_voltage_volts{rack="rack1"} 1339.8736
		rack_current_amperes{rack="rack1"} -80.2
		rack_power_watts{rack="rack1"} -107457.863
		rack_charge_limit_amperes{rack="rack1"} 99.99
		rack_charge_voltage_limit_volts{rack="rack1"} 1489.28
		rack_equivalent_cycles_total{rack="rack1"} 123.7
		bank_connected_racks{bank="bank1"} 2
		bank_current_amperes{bank="bank1"} -150.2
		bank_discharge_limit_amperes{bank="bank1"} 282.6
		bank_discharge_voltage_limit_volts{bank="bank1"} 1123.2
		bank_member_connected{bank="bank1",rack="rack2"} 1
		bank_member_out{bank="bank1",rack="rack3",reason="fault"} 1
		rack_soc_ratio{rack="rack1"} 0.615
		rack_stored_energy_joules{rack="rack1"} 9e+08
		rack_calibration_age_seconds{rack="rack1"} 3600
		rack_contactor_closed{contactor="precharge",rack="rack1"} 0
		rack_alarms{code="open-wire",level="trip",rack="rack1"} 2
		rack_alarm_level{rack="rack1"} 3
		link_refresh_seconds_bucket{rack="rack1",le="0.1"} 2
		link_refresh_seconds_bucket{rack="rack1",le="1"} 3
		link_refresh_seconds_count{rack="rack1"} 4
		link_refresh_seconds_sum{rack="rack1"} 2.241
		bmu_answers_total{bmu="8",rack="rack1"} 998
		bmu_latency_seconds{bmu="1",rack="rack1"} 0.017
		cell_voltage_volts{cell="217",rack="rack1"} 3.2217
		cell_balancing{cell="217",rack="rack1"} 1
		cell_resistance_ohms{cell="1",rack="rack1"} 0.0004
		sensor_temperature_celsius{rack="rack1",sensor="448"} 24.48`) {
		if line = "\nrackbms_" + strings.TrimSpace(line) + "\n"; !strings.Contains(text, line) {
			t.Errorf("missing:%s", line)
		}
	}
}

func TestUnknownHasNoSample(t *testing.T) {
	e, r := exporter(t, Settings{Cells: true})
	r.Change(servetest.Silence)
	text := scrape(e, "")
	measured := regexp.MustCompile(`(?m)^rackbms_\w*(volts|celsius|watts|current_amperes|soc_ratio|closed|cell_balancing)\{.*`)
	for _, found := range measured.FindAllString(text, -1) {
		if !strings.Contains(found, "_limit_") && !strings.Contains(found, "bank=") {
			t.Errorf("a silent rack has %s", found)
		}
	}
	if !strings.Contains(text, `rackbms_rack_unknown_cells{rack="rack1"} 416`) {
		t.Error("the unknown cells are not counted")
	}
}

func TestCellsOnRequest(t *testing.T) {
	for _, c := range []struct {
		always bool
		query  string
		want   int
	}{{false, "", 0}, {false, "?cells=1", 416}, {true, "", 416}, {true, "?cells=false", 0}} {
		e, _ := exporter(t, Settings{Cells: c.always})
		if n := strings.Count(scrape(e, c.query), "\nrackbms_cell_voltage_volts{"); n != c.want {
			t.Errorf("%+v gives %d cells", c, n)
		}
	}
}

func TestOwnListener(t *testing.T) {
	e, _ := exporter(t, Settings{Listen: "127.0.0.1:0"})
	servetest.Run(t, e.Run)
	for path, want := range map[string]string{"/metrics": "rackbms_link_up", "/metrics?cells=some": "write cells=true", "/api/v1/racks": "not found"} {
		reply, err := http.Get("http://" + e.Addr() + path)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(reply.Body)
		_ = reply.Body.Close()
		if !strings.Contains(string(body), want) {
			t.Errorf("%s gives %.100s", path, body)
		}
	}
}

func TestOneBadRackLeavesTheOthers(t *testing.T) {
	bad := servetest.NewRack("bad")
	bad.Change(func(s *rack.Snapshot) { s.Alarms = []rack.Alarm{{Level: 99}} })
	e, _ := exporter(t, DefaultSettings(), bad)
	if !strings.Contains(scrape(e, ""), `rackbms_link_up{rack="rack1"} 1`) || e.Health().OK {
		t.Errorf("rack1 is missing, or the health is %+v", e.Health())
	}
}

func read(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(testenv.Root(t), name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestNamesAgreeWithTheExamplesAndTheManual(t *testing.T) {
	e, _ := exporter(t, Settings{Cells: true})
	text, manual := scrape(e, ""), read(t, "docs/telemetry.md")
	for _, name := range regexp.MustCompile(`rackbms_\w+`).FindAllString(read(t, "deploy/alerts.yml")+read(t, "deploy/grafana.json"), -1) {
		if !strings.Contains(text, "\n"+name+"{") {
			t.Errorf("deploy/ uses %s, which is not served", name)
		}
	}
	for _, match := range regexp.MustCompile(`# TYPE rackbms_(\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(manual, "`"+match[1]+"`") {
			t.Errorf("docs/telemetry.md lacks %s", match[1])
		}
	}
}

func TestPromtool(t *testing.T) {
	promtool := func(stdin string, args ...string) {
		t.Helper()
		cmd := exec.Command(testenv.Program(t, "promtool"), args...)
		cmd.Stdin = strings.NewReader(stdin)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, out)
		}
	}
	e, _ := exporter(t, Settings{Cells: true})
	promtool(scrape(e, ""), "check", "metrics")
	promtool("", "check", "rules", filepath.Join(testenv.Root(t), "deploy", "alerts.yml"))
	promtool("", "test", "rules", "testdata/alerts_test.yml")

	// The dashboard's queries, dressed as rules.
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(read(t, "deploy/grafana.json")), &dashboard); err != nil {
		t.Fatal(err)
	}
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel%d_%d, expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	promtool("", "check", "rules", servetest.WriteFile(t, filepath.Join(t.TempDir(), "rules.yml"), rules))
}

func BenchmarkScrape(b *testing.B) {
	e, _ := exporter(b, DefaultSettings())
	for _, query := range []string{"cells=false", "cells=true"} {
		b.Run(query, func(b *testing.B) {
			for b.Loop() {
				scrape(e, "?"+query)
			}
		})
	}
}

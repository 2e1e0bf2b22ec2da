package cli

import (
	"encoding/csv"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
)

func TestADemosExportReadsBack(t *testing.T) {
	if runtime.GOOS != "linux" || testing.Short() {
		t.Skip("runs for seconds in real time, with Linux's signals")
	}
	t.Parallel()
	dir := t.TempDir()
	data := filepath.Join(dir, "data")
	demo := func(args ...string) *testSite {
		s := &testSite{T: t, controller: servetest.Start(t, "rackbms", append([]string{"demo", "--bmus", "1", "--speed", "5", "--listen", "127.0.0.1:0"}, args...)...)}
		s.url, _, _ = strings.Cut(s.printed("Dashboard"), "#")
		return s
	}
	run := func(reply any, args ...string) {
		t.Helper()
		var stdout, stderr strings.Builder
		status := execute(t.Context(), args, nil, &stdout, &stderr)
		if status != exitDone || (reply != nil && json.Unmarshal([]byte(stdout.String()), reply) != nil) {
			t.Fatalf("%v: %s%s", args, &stdout, &stderr)
		}
	}
	first := demo("--data", data)
	connected := first.awaitState(rack.Connected).Time
	first.await("some load", func(r view.Rack) bool { return r.Time.Sub(connected) > 3*time.Second })
	first.controller.Stop(os.Interrupt)

	run(nil, "export", "--data", data, "--output", filepath.Join(dir, "log.csv"))
	run(nil, "export", "--data", data, "--output", filepath.Join(dir, "log.xlsx"))
	text, _ := os.ReadFile(filepath.Join(dir, "log.csv"))
	rows, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	last, firstCell := rows[len(rows)-1], slices.Index(rows[0], "cell001_mv")
	if state := last[slices.Index(rows[0], "state")]; rows[1][firstCell] != "" || state != string(rack.Standby) {
		t.Fatalf("the export starts with cell 1 at %q and ends %s; want the blank of bring-up, and standby", rows[1][firstCell], state)
	}
	// The last values stay when a log has ended. Noise, and the emulated converter's error, are added anew.
	endsAsExported := func(r view.Rack) bool {
		for i, c := range r.Cells {
			if mv, _ := strconv.ParseFloat(last[firstCell+i], 64); c.VoltageV == nil || math.Abs(*c.VoltageV*1000-mv) > 2.4 {
				return false
			}
		}
		return len(r.Cells) == 52 && r.State == string(rack.Connected) && len(r.Alarms) == 0
	}

	for _, name := range []string{"log.csv", "log.xlsx"} {
		var analysis struct{ Cells, Sensors, Rows int }
		run(&analysis, "analyze", filepath.Join(dir, name), "--json")
		if analysis.Cells != 52 || analysis.Sensors != 56 || analysis.Rows != len(rows)-1 {
			t.Errorf("of %d rows in %s, analyze finds %+v", len(rows)-1, name, analysis)
		}
		var report struct{ Final view.Rack }
		scenario := servetest.WriteFile(t, filepath.Join(dir, "replay.toml"), "bmus = 1\nduration = '2m'\nreplay = '"+name+"'")
		if run(&report, "simulate", scenario, "--json"); !endsAsExported(report.Final) {
			t.Errorf("simulating %s ends %s with %v, or at other voltages", name, report.Final.State, report.Final.Alarms)
		}
		replay := demo("--replay", filepath.Join(dir, name))
		replay.controller.Await(t, "the log's end", func() bool { return strings.Contains(replay.controller.Stderr.String(), "the log has ended") })
		replay.await("the last voltages of "+name, endsAsExported)
		replay.controller.Stop(os.Kill)
	}
}
